"""The command by which PDAL moves a point cloud, or ogr2ogr a drawing."""

import json
from pathlib import Path

from gridforge._support.other_files import OtherFormat
from gridforge._support.output import FilePath
from gridforge._support.shells import Shell
from gridforge.bundle import Bundle
from gridforge.bundle.subjects import opened_operation
from gridforge.clients.forms import pipeline_form
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind
from gridforge.geodesy.units import length_spelling
from gridforge.operation.sides import input_system
from gridforge.operation.terms import Heights
from gridforge.settings.transforming import FileSettings

_WRITTEN = {"pdal": (".laz", ".las"), "ogr2ogr": (".gpkg", ".dxf", ".geojson", ".shp", ".fgb")}
"""The first of each serves where the user names none of them."""


def referral(
    bundle: Bundle | FilePath, path: Path, found: OtherFormat, out: Path | None, settings: FileSettings, inverse: bool
) -> InputError:
    """The refusal of such a file, with the whole command. Its last line can be pasted into a shell."""
    opening = f"{path} is {found.name}, which {found.program} moves.{found.first_step()}"
    with opened_operation(bundle, settings.labels) as operation:
        start, end = operation.sides(inverse=inverse)
        if settings.from_crs is not None:
            start = input_system(settings.from_crs, start, operation.heights)
        if operation.needs_epoch and settings.epoch is None:
            return InputError(f"{opening} For the command, give the epoch of its coordinates, as in --epoch 2025.5.")
    how = {"inverse": inverse, "epoch": settings.epoch, "from_crs": settings.from_crs, **settings.labels}
    try:
        text = pipeline_form(bundle, found.program, **how).text
    except InputError as error:
        return InputError(f"{opening} {error}")
    path, endings = path.with_suffix(".dxf") if found.must_become_dxf else path, _WRITTEN[found.program]
    if out is None or out.suffix.lower() not in endings or out.resolve() == path.resolve():
        out = path.with_name(f"{path.stem}-moved{path.suffix if path.suffix.lower() in endings else endings[0]}")
    # A name that starts with a hyphen would be taken for an option.
    given, written = (str(each.absolute() if str(each).startswith("-") else each) for each in (path, out))
    if found.program == "pdal":
        words = ["pdal", "translate", given, written, *_pdal_options(text, in_degrees=end.kind is CrsKind.GEOGRAPHIC)]
        command = Shell.named(None).command(words)
    else:
        # The printed form ends where more words may follow. A command of one plain word gives their quoting.
        command = text + Shell.named(None).command(["ogr2ogr", written, given]).removeprefix("ogr2ogr")
    remarks = [f"This command takes it from {start.label} to {end.label}, whatever CRS the file names."]
    if operation.heights is not Heights.CARRIED:
        remarks.append(f"Its heights must be in {length_spelling(abs(start.height_unit))}.")
    if settings.to or settings.has_height_unit:
        remarks.append("It takes no --to, and no other unit of heights.")
    if start.kind is not CrsKind.LOCAL and settings.from_crs is None:
        remarks.append("If the file is in another CRS on that datum, give --from.")
    remarks.append(f"See also `gridforge pipeline BUNDLE --for {found.program}`.")
    return InputError(f"{opening} {' '.join(remarks)}\n{command}")


def _pdal_options(pipeline: str, *, in_degrees: bool) -> list[str]:
    """With the cloud's own format and attributes, and steps of a millimetre in place of PDAL's 0.01 of a unit."""
    (stage,) = json.loads(pipeline)
    name, plan = stage.pop("type"), "0.00000001" if in_degrees else "0.001"
    writer = {"forward": "header", "extra_dims": "all", "scale_x": plan, "scale_y": plan, "scale_z": "0.001"}
    writer |= {f"offset_{axis}": "auto" for axis in "xyz"}
    options = [f"--{name}.{key}={value}" for key, value in stage.items()]
    return [name, *options, *(f"--writers.las.{key}={value}" for key, value in writer.items())]
