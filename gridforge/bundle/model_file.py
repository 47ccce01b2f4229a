"""The fitted model on disk: model.json for its parameters, and model.npz for its arrays. Nothing is pickled."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge.bundle.manifest import DamagedBundleError, blaming, read_json, write_json
from gridforge.collocation.saving import (
    StoredMarks,
    load_signal,
    saved_arrays,
    saved_covariances,
    with_format_2_coupling,
)
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.models.kinds import model_class
from gridforge.models.model import Model
from gridforge.operation.reference import Reference
from gridforge.operation.step import Step

_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, EOFError, MemoryError, zipfile.BadZipFile)


def write_model(folder: Path, model: Model) -> None:
    covariances = saved_covariances(model.field)
    write_json(
        folder / "model.json",
        {"format_version": model.format_version, "kind": model.kind, "covariances": covariances} | model.to_dict(),
    )
    arrays = saved_arrays(model.whole_signal) | {f"model_{name}": array for name, array in model.to_arrays().items()}
    np.savez(folder / "model.npz", **arrays)  # type: ignore[arg-type]


def _arrays(folder: Path, prefix: str = "") -> dict[str, NDArray[Any]]:
    path = folder / "model.npz"
    with zipfile.ZipFile(path) as archive:
        # Ours is stored plain, so it cannot unpack to more than its own size.
        if sum(member.file_size for member in archive.infolist()) > path.stat().st_size:
            raise ValueError("compressed")
    with np.load(path, allow_pickle=False) as arrays:
        return {name: arrays[name] for name in arrays.files if name.startswith(prefix)}


def _damaged(folder: Path) -> InputError:
    return DamagedBundleError(
        f"{folder}: model.json or model.npz is missing or damaged. Copy or build the bundle again."
    )


def read_reference(folder: Path) -> Reference:
    """The test points of a bundle of format 1 or 2."""
    try:
        arrays = _arrays(folder, "reference_")
        return Reference.of_rows(arrays["reference_source"], arrays["reference_target"])
    except _DAMAGE:
        raise _damaged(folder) from None


def read_model(folder: Path, source: System, target: System) -> Model:
    return _read(folder, source, target, load_signal)


def derived_step(folder: Path, source: System, target: System, *, with_tin: bool) -> Step:
    """The step of a bundle of format 1 or 2, which did not store it. No engine is loaded."""
    model = _read(folder, source, target, StoredMarks)
    with blaming(folder / "model.json"):
        return model.exported_step(with_tin=with_tin)


def _read(folder: Path, source: System, target: System, read_signal: Callable[..., Any]) -> Model:
    data = read_json(folder / "model.json")
    try:
        arrays = _arrays(folder)
        field = read_signal(data["covariances"], with_format_2_coupling(arrays, data.get("elastic_share")))
        own = {name.removeprefix("model_"): array for name, array in arrays.items() if name.startswith("model_")}
        saved = data | {"arrays": own, "read_signal": read_signal}
        return model_class(data["kind"]).from_dict(source, target, field, saved)
    except InputError:
        raise
    except _DAMAGE:
        raise _damaged(folder) from None
