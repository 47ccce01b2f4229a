"""Signals as plain arrays, under the name and version of the engine that made them."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge.collocation.covariance.functions import Covariance, plain_amplitude
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.signal import Arrays, Signal
from gridforge.errors import InputError

SIGNALS = {
    ("stationary", 1): "gridforge.collocation.stationary.field:Field",
    ("local", 1): "gridforge.collocation.local.format2_field:StoredLocalField",
    ("local", 2): "gridforge.collocation.local.field:LocalField",
    ("elastic", 1): "gridforge.collocation.coupled:CoupledSignal",
    ("held", 1): "gridforge.collocation.held:HeldSignal",
}
"""The class for each engine and version. One that a release has written is never taken out."""


def saved_arrays(signal: Signal, prefix: str = "") -> dict[str, NDArray[Any]]:
    """With `saved_covariances`, all that `load_signal` needs. Each key begins with `prefix`."""
    arrays = signal.to_arrays() | {"engine": np.array(signal.engine), "engine_version": np.array(signal.version)}
    return {prefix + key: array for key, array in arrays.items()}


def saved_covariances(signal: Signal) -> list[dict[str, Any]]:
    return [covariance.to_dict() for covariance in signal.sites.covariances]


def load_signal(covariances: Sequence[Covariance | dict[str, Any]], arrays: Arrays, prefix: str = "") -> Signal:
    """Raises InputError for an engine that this release lacks, and ValueError or KeyError for damaged arrays."""
    own = {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
    if "engine" in own:
        engine, version = str(own["engine"]), int(own["engine_version"])
    else:  # Formats 1 and 2 do not name their engine.
        engine, version = "local" if "local_members" in own else "stationary", 1
    if (engine, version) not in SIGNALS:
        raise InputError(
            f"The model was made by version {version} of the engine {engine!r:.40}, which this gridforge lacks. "
            "Upgrade gridforge. The bundle's pipeline and grids work without it."
        )
    module, _, name = SIGNALS[engine, version].partition(":")
    kind: type[Signal] = getattr(import_module(module), name)
    given = tuple(each if isinstance(each, Covariance) else Covariance.from_dict(each) for each in covariances)
    return kind.from_arrays(given, own)


def with_format_2_coupling(arrays: Arrays, share: float | None) -> Arrays:
    """Format 2 kept an elastic field and its share among the model's own entries. Now they are part of the signal."""
    if not share:
        return arrays
    return (
        {**arrays, "engine": np.array("elastic"), "engine_version": np.array(1), "share": np.array(share)}
        | {f"uncoupled_{key}": array for key, array in arrays.items()}
        | {key.removeprefix("model_"): array for key, array in arrays.items() if key.startswith("model_elastic_")}
    )


class StoredMarks:
    """Stands in for a saved signal where only its marks and covariances are wanted. No engine is loaded."""

    engine = "unread"

    def __init__(self, covariances: Sequence[dict[str, Any]], arrays: Arrays, prefix: str = "") -> None:
        positions = arrays[f"{prefix}positions"][arrays.get(f"{prefix}used", slice(None))]
        given = tuple(map(Covariance.from_dict, covariances))
        self.sites = Sites(positions, given, arrays[f"{prefix}noise"], plain_amplitude(len(positions)))
