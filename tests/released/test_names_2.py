"""Every name in a package's `__all__` at the second release, and the values that they return, with their members."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import frozen
import pytest
from released.names import members, returned_values

import gridforge
from gridforge._released import RENAMED

KEPT = json.loads(Path(__file__).with_name("names-2.json").read_text())


def call_fault(function, released):
    """Why a call that the release took would now fail or mean something else; None if none would."""
    renamed = RENAMED.get(getattr(function, "__name__", ""), {})
    in_order, _, by_keyword = (part.split() for part in released.partition("*"))
    now = {word: renamed.get(word.rstrip("="), word.rstrip("=")) for word in in_order + by_keyword}
    signature = inspect.signature(function)
    try:
        named = signature.bind(*map(now.get, in_order), **{now[word]: now[word] for word in by_keyword}).arguments
        signature.bind(**{name: name for word, name in now.items() if not word.endswith("=")})
    except TypeError as error:
        return str(error)
    moved = [name for name in now.values() if named.get(name) != name]
    return f"{moved} are gone or out of order" if moved else None


def faults(subject, kept):
    found = {}
    for name, parameters in kept.items():
        if name != "()" and name not in members(subject) and not hasattr(subject, name):
            found[name] = "gone"
        elif parameters is not None:
            found[name] = call_fault(subject if name == "()" else getattr(subject, name), parameters)
    return {name: fault for name, fault in found.items() if fault}


@pytest.fixture(scope="module")
def returned(tmp_path_factory):
    parent = tmp_path_factory.mktemp("frozen")
    return returned_values({name: gridforge.open_bundle(frozen.unpacked(name, parent)) for name in frozen.NAMES})


@pytest.mark.parametrize("name", KEPT["names"])
def test_a_released_name_keeps_its_members_and_parameters(name):
    package, _, attribute = name.rpartition(".")
    assert faults(getattr(import_module(package), attribute), KEPT["names"][name]) == {}


@pytest.mark.parametrize("name", KEPT["returned"])
def test_a_returned_value_keeps_its_members_and_parameters(name, returned):
    assert faults(returned[name], KEPT["returned"][name]) == {}


@pytest.mark.parametrize("released", ["a c=", "b a", "a", "a= b", "a b * d="])
def test_a_broken_call_is_seen(released):
    def today(a, b, c=0, *, e=0): ...

    assert call_fault(today, released)
    assert call_fault(today, "a b c=") is None
