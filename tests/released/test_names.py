"""Every name in a package's `__all__` at the first release, with its arguments and members."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from gridforge._released import RENAMED

NAMES = json.loads((Path(__file__).parent / "names-1.json").read_text())


@pytest.mark.parametrize("name", NAMES)
def test_a_released_name_imports_with_its_arguments_and_members(name):
    module, _, attribute = name.rpartition(".")
    found = getattr(import_module(module), attribute)
    arguments, members = (part.split() for part in NAMES[name].split("|"))
    arguments = [RENAMED.get(getattr(found, "__name__", ""), {}).get(key, key) for key in arguments]
    parameters = inspect.signature(found).parameters if arguments else {}
    assert set(arguments) <= set(parameters)
    in_order = [key for key, parameter in parameters.items() if parameter.kind is not parameter.KEYWORD_ONLY]
    assert [key for key in arguments if key in in_order] == in_order[: sum(key in in_order for key in arguments)]
    assert [member for member in members if not hasattr(found, member)] == []


def test_collocation_runs_under_its_released_names():
    from gridforge.collocation import LinearTrend, Method, Weighing, collocate, weigh

    positions = np.random.default_rng(0).uniform(0, 1e4, (12, 3))
    trend = LinearTrend(np.sin(positions[:, :1] / 5e3), np.ones((12, 1, 1)))
    weighing = weigh(positions, trend, None, Method())
    assert isinstance(weighing, Weighing)
    assert collocate(trend=trend, weighing=weighing).weighing is weighing
