"""The fitted model on disk: model.json for its parameters, and model.npz for its arrays. Nothing is pickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge.bundle.manifest import read_json, write_json
from gridforge.collocation.saving import load_signal, saved_arrays, saved_covariances, with_format_2_coupling
from gridforge.errors import InputError
from gridforge.export.reference import Reference
from gridforge.geodesy.crs import System
from gridforge.models.kinds import model_class
from gridforge.models.model import Model

_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, EOFError, MemoryError, zipfile.BadZipFile)


def write_model(folder: Path, model: Model, reference: Reference) -> None:
    covariances = saved_covariances(model.field)
    write_json(
        folder / "model.json",
        {"format_version": model.format_version, "kind": model.kind, "covariances": covariances} | model.to_dict(),
    )
    arrays = saved_arrays(model.whole_signal) | {f"model_{name}": array for name, array in model.to_arrays().items()}
    arrays |= {"reference_source": reference.source, "reference_target": reference.target}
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
    return InputError(f"{folder}: model.json or model.npz is missing or damaged. Copy or build the bundle again.")


def read_reference(folder: Path) -> Reference:
    try:
        arrays = _arrays(folder, "reference_")
        source, target = (arrays[f"reference_{side}"].astype(float) for side in ("source", "target"))
    except _DAMAGE:
        raise _damaged(folder) from None
    if source.shape != target.shape or source.shape[1:] not in ((3,), (4,)) or not len(source):
        raise _damaged(folder)
    return Reference(source, target)


def read_model(folder: Path, source: System, target: System) -> Model:
    data = read_json(folder / "model.json")
    try:
        arrays = _arrays(folder)
        field = load_signal(data["covariances"], with_format_2_coupling(arrays, data.get("elastic_share")))
        own = {name.removeprefix("model_"): array for name, array in arrays.items() if name.startswith("model_")}
        return model_class(data["kind"]).from_dict(source, target, field, data | {"arrays": own})
    except InputError:
        raise
    except _DAMAGE:
        raise _damaged(folder) from None
