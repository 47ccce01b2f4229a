"""Writing vector files, whole or not at all."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge._support.output import refuse_overwriting, replacing_file
from gridforge._support.partial import scratch_beside
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, crs_label, own_code
from gridforge.geodesy.same_datum import has_same_plan
from gridforge.tables.layers import MISREAD_IN_PATHS, VectorFile, library
from gridforge.tables.wkb import point_shapes
from gridforge.tables.writing import Column

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".fgb": "FlatGeobuf"}
OTHER_ENDINGS = (".kml", ".kmz", ".gpx", ".json", ".gml", ".dxf", ".zip", ".xlsx", ".xls", ".ods")
"""Of formats that are not written, and that a CSV must not pass for."""
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")


def driver_for(path: Path) -> str:
    if path.suffix.lower() not in DRIVERS:
        raise InputError(f"{path}: the extension chooses the format of a layer. Use .gpkg, .geojson, .shp or .fgb.")
    return DRIVERS[path.suffix.lower()]


@dataclass(frozen=True)
class Destination:
    """A vector file that is being written."""

    path: Path
    scratch: Path
    pyogrio: Any
    warnings: list[str] = field(default_factory=list)
    """Of what the format could not hold."""

    def settings(self, name: str, crs: CRS | None) -> dict[str, Any]:
        """pyogrio's keywords for one layer."""
        driver = driver_for(self.path)
        if driver == "GeoJSON" and crs is not None and not own_code(crs):
            plan = System(crs).horizontal.to_2d()
            if (code := plan.to_authority(min_confidence=90)) is None:
                raise InputError(
                    f"{self.path}: GeoJSON names a CRS by its code, and {crs.name} has none, so programs would take "
                    "it for WGS 84. Write a .gpkg instead."
                )
            self.warnings.append(f"GeoJSON cannot name {crs.name}, so {self.path.name} says {plan.name}.")
            crs = CRS.from_authority(*code)
        # FlatGeobuf's index would reorder the features, and drop those with no geometry.
        options = {"SPATIAL_INDEX": "NO"} if driver == "FlatGeobuf" else {}
        text = None if crs is None else own_code(crs) or crs.to_wkt()
        return {"layer": name, "driver": driver, "crs": text, "layer_options": options}

    def compare_crs(self, name: str, crs: CRS | None) -> None:
        """Warn if the layer that was written does not say where it is."""
        written = VectorFile.of(self.scratch, self.path.name)
        if crs is None or written is None or self.path.suffix.lower() == ".geojson":
            return
        found = written.crs(name if written.format == "GeoPackage" else next(iter(written.layers(None))))
        if found is None or not has_same_plan(System(found), System(crs)):
            self.warnings.append(
                f"{self.path.name} cannot state {crs_label(crs)} exactly. Assign that CRS to it in the GIS."
            )


@contextmanager
def writing_layers(path: Path, inputs: Sequence[Path]) -> Iterator[Destination]:
    """The file takes the place of `path`, with any other layers of that, only if the block completes."""
    is_shapefile = driver_for(path) == "ESRI Shapefile"
    pyogrio = library("pyogrio", f"Writing {path.name}")
    refuse_overwriting([path.with_suffix(end) for end in _SHAPEFILE_PARTS] if is_shapefile else [path], inputs)
    replacing = _replacing_shapefile if is_shapefile else replacing_file
    with replacing(path) as beside, _plainly_named(beside) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        destination = Destination(path, scratch, pyogrio)
        try:
            yield destination
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            reason = str(error).replace(str(scratch), path.name).strip(" .")[:200]
            remedy = "Choose another place." if path.suffix.lower() == ".gpkg" else "A .gpkg holds more."
            raise InputError(f"{path} cannot be written ({reason}). {remedy}") from None
    losses = dict.fromkeys(str(each.message).rstrip(". ") for each in caught if each.category is RuntimeWarning)
    destination.warnings.extend(f"{path.name}: {loss}." for loss in list(losses)[:10])


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """The path itself; or if pyogrio would misread it, another, whose files then move there."""
    if not MISREAD_IN_PATHS.search(str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield Path(folder, f"layer{path.suffix}")
        for part in Path(folder).iterdir():
            shutil.move(part, path.with_suffix(part.suffix))


@contextmanager
def _replacing_shapefile(path: Path) -> Iterator[Path]:
    """An earlier Shapefile's indexes go too, since they would hide the new features."""
    with scratch_beside(path.resolve()) as folder:
        folder.mkdir()
        yield folder / path.with_suffix(".shp").name
        for ending in _SHAPEFILE_PARTS:
            if (part := folder / path.with_suffix(ending).name).exists():
                part.replace(path.with_suffix(ending))
            else:
                path.with_suffix(ending).unlink(missing_ok=True)


def write_points(
    path: Path, crs: CRS, points: Floats, columns: Sequence[Column], inputs: Sequence[Path]
) -> tuple[str, ...]:
    """Write a layer named after the file, from rows of x, y and perhaps z. Returns warnings."""
    fields, masks = zip(*map(_field, columns), strict=True)
    with writing_layers(path, inputs) as out:
        out.pyogrio.raw.write(
            str(out.scratch),
            np.array(point_shapes(points), dtype=object),
            fields,
            [column.name for column in columns],
            masks,
            geometry_type="Point Z" if points.shape[1] == 3 else "Point",
            **out.settings(path.stem, crs),
        )
        out.compare_crs(path.stem, crs)
    return tuple(out.warnings)


def _field(column: Column) -> tuple[Any, Any]:
    """The values, and which are missing."""
    if not isinstance(column.values, np.ndarray):
        return np.array(column.values, dtype=object), None
    missing = ~np.isfinite(column.values)
    values = np.where(missing, 0, column.values).round(column.decimals)
    return values if column.decimals else values.astype(np.int32), missing
