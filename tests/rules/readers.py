"""Each way in which a command reads points. A command joins the rules by an entry in READERS. Marks are simulated."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import sites
from gravity.simulated import model_of, write_model
from pyproj import Transformer
from support import ROOT
from synthetic import DATUM_SHIFT, old_to_new, scatter
from velocity.ground import fault_velocity

import gridforge
from gridforge.gravity import normal
from gridforge.jobs.commands import commands
from gridforge.jobs.fit_job import FitJob
from gridforge.jobs.geoid.computing import compute
from gridforge.jobs.geoid.job import GeoidJob
from gridforge.points import ReadOptions

GEOID = ROOT / "grids" / "egm96-victoria.tif"
COUNT, LAST = 18, "M17"
IDS = [f"M{number}" for number in range(COUNT)]
NOISE = np.random.default_rng(0).normal(0, 0.003, (3, COUNT))
HEIGHTS = np.random.default_rng(1).uniform(0, 900, COUNT)


def named(side, names, rows):
    return {f"{side}_{name}": column for name, column in zip(names.split(), rows, strict=False)}


def datum():
    lon, lat = scatter(COUNT, (10, 48, 11, 49))
    return named("source", "lon lat", (lon, lat)) | named("target", "lon lat", old_to_new(lon, lat))


def in_space():
    source = *scatter(COUNT, (10, 48, 11, 49)), HEIGHTS
    target = Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform(
        *Transformer.from_pipeline(DATUM_SHIFT).transform(*source)
    )
    return named("source", "lon lat height", source) | named("target", "x y z", target + NOISE)


def drifting():
    source = np.array(
        Transformer.from_crs(7912, 7789, always_xy=True).transform(*scatter(COUNT, (0, 40, 20, 60)), HEIGHTS)
    )
    epoch = np.linspace(2000, 2020, COUNT)
    return (
        named("source", "x y z", source)
        | named("target", "x y z", source + NOISE + 0.002 * (epoch - 2010))
        | {"epoch": epoch}
    )


def levelled():
    lon, lat = scatter(COUNT, (144, -37.5, 145, -36.5))
    separation = Transformer.from_pipeline(f'+proj=vgridshift +grids="{GEOID}" +multiplier=1').transform(
        lon, lat, 0 * lon
    )[2]
    return {
        "lon": lon,
        "lat": lat,
        "source_height": HEIGHTS,
        "target_height": HEIGHTS - separation - 0.1 * np.sin(3 * lon) + NOISE[0],
    }


def on_site():
    site = sites.scattered(COUNT, reach=1500)
    return named("source", "east north height", site.T + NOISE) | named("target", "lon lat height", sites.truth(site).T)


def moving():
    lon, lat = scatter(COUNT, (178.8, -40.5, 179.9, -39.5))
    return {"lon": lon, "lat": lat} | named("v", "east north up", fault_velocity(lon, lat).T + 30 * NOISE)


def in_plan():
    return {name: values for name, values in on_site().items() if "height" not in name}


def to_move():
    return {name: values for name, values in levelled().items() if name != "target_height"}


def control():
    columns = to_move()
    return {"lon": columns["lon"], "lat": columns["lat"], "height": HEIGHTS, "fix": ["all"] * COUNT}


def gravity():
    lon, lat = scatter(COUNT, (144, -37.5, 145, -36.5))
    observed = normal.normal_gravity(lat, HEIGHTS) + 10 * np.sin(3 * lon) + 100 * NOISE[0]
    return {"lon": lon, "lat": lat, "height": HEIGHTS, "gravity": observed}


def write(path, columns):
    """A CSV file, with the ids M0, M1 and so on unless the columns have their own."""
    columns = columns if "id" in columns else {"id": IDS[: len(next(iter(columns.values())))]} | columns
    rows = zip(*([str(cell) for cell in cells] for cells in columns.values()), strict=True)
    path.write_text("\n".join(",".join(row) for row in [columns, *rows]), encoding="utf-8")
    return path


@dataclass(frozen=True)
class Outcome:
    """Numbers in metres by name, and what the command said."""

    numbers: dict
    notes: tuple = ()
    warnings: tuple = ()


@dataclass(frozen=True)
class Reader:
    command: str
    columns: Callable
    options: dict = field(default_factory=dict)
    geometry: tuple = ()
    """The CRS of the columns that a layer holds as its points, and their names."""
    heights: dict = field(default_factory=dict)
    """The column of heights that it uses, by the side whose unit flag applies."""

    @property
    def is_fit(self):
        return self.command not in RUNS

    def job(self, path, **options):
        return FitJob.of(commands()[self.command], {"points": [path], **self.options, **options})

    def run(self, path, scratch, **options):
        """`scratch` is a folder that lasts for all the tests."""
        if not self.is_fit:
            return RUNS[self.command](path, scratch, **self.options, **options)
        fit = self.job(path, **options).fit()
        parts = [fit.residuals, *(part.residuals for part in fit.parts.values())]
        residuals = np.hstack([each for part in parts for each in (part.trend, part.fitted, part.one_out.residual)])
        numbers = {
            name: row for name, row, used in zip(fit.marks.ids, residuals, fit.residuals.placed, strict=True) if used
        }
        return Outcome(numbers | {"bounds": np.multiply(fit.bounds, 1e5)}, fit.marks.notes, fit.warnings)


@cache
def geoid_bundle(scratch):
    path = write(scratch / "levelled.csv", levelled())
    return gridforge.vertical(path, 4939, 5711, scratch / "geoid", collocation=False, spacing="10min")


def _transform(path, scratch, **options):
    moved = gridforge.transform(geoid_bundle(scratch), path, **options)
    metres = moved.result.coordinates * [1e5, 1e5, 1]
    return Outcome(dict(zip(moved.points.ids, metres, strict=True)), moved.notes, moved.warnings)


def _validate(path, scratch, **options):
    found = gridforge.validate_grid(GEOID, points=path, source=4939, options=ReadOptions(**options))
    (accuracy,) = (check.details for check in found.checks if check.name == "accuracy")
    return Outcome({name: accuracy[name] for name in ("points", "rms", "max", "mean_height")}, tuple(found.notes))


def _sweep(path, scratch, **options):
    found = gridforge.sweep(path, 4939, 5711, lengths="20km,40km", **options)
    numbers = {"rms": [row["leave_one_out_rms_m"] for row in found["lengths"]]}
    return Outcome(numbers, tuple(found["notes"]), tuple(found["warnings"]))


def _adjust(path, scratch, **options):
    rows = [f"baseline,{name},new{name},10,20,30,0.01" for name in IDS[:-1]]
    (scratch / "baselines.csv").write_text("\n".join(["type,from,to,dx,dy,dz,sigma", *rows]))
    files = path, scratch / "baselines.csv"
    network = gridforge.network.read_network(*files, crs=4939, options=ReadOptions(**options))
    numbers = {mark.id: [1e5 * mark.lon, 1e5 * mark.lat, mark.height] for mark in network.stations if mark.fix}
    return Outcome(numbers, network.notes, network.warnings)


def _geoid(path, scratch, role, **options):
    write_model(scratch / "model.gfc", model_of(np.zeros((2, 3, 3))))
    area = {"bounds": (144, -37.5, 145, -36.5), "spacing": "10min", "model": scratch / "model.gfc"}
    found = compute(GeoidJob.of(commands()["geoid"], {role: path, **area, **_LEVELS, **options}).inputs)
    numbers = dict(zip(found.fields.ids, found.fields.marks[:, 2], strict=True)) | {"grid": found.solution.total}
    return Outcome(numbers, tuple(found.section["notes"]), tuple(found.warnings))


RUNS = {"transform": _transform, "validate": _validate, "sweep": _sweep, "adjust": _adjust, "geoid": _geoid}
"""The commands that are no fits."""

_BOTH = {"source": "source_height", "target": "target_height"}
_SOURCE = {"source": "source_height"}
_SITE = {"source": "local", "target": 7843}
_SITE_LAYER = 7843, "target_lon target_lat target_height"
_LEVELS = {"source": 4939, "target": 5711}
_LEVELS_LAYER = 4939, "lon lat source_height"
READERS = {
    "horizontal": Reader(
        "horizontal", datum, {"source": 4230, "target": 4258, "spacing": "3min"}, (4230, "source_lon source_lat")
    ),
    "geocentric": Reader(
        "horizontal",
        in_space,
        {"source": 4230, "target": 4936, "collocation": False},
        (4230, "source_lon source_lat source_height"),
        _SOURCE,
    ),
    "rates": Reader(
        "horizontal",
        drifting,
        {"source": 7789, "target": 5332, "rates": True, "epoch": 2010},
        (7789, "source_x source_y source_z"),
    ),
    "local side": Reader("horizontal", in_plan, {"source": "local", "target": 7844}, (7844, "target_lon target_lat")),
    "vertical": Reader("vertical", levelled, _LEVELS | {"spacing": "3min"}, _LEVELS_LAYER, _BOTH),
    "hybrid geoid": Reader("vertical", levelled, _LEVELS | {"geoid": GEOID}, _LEVELS_LAYER, _BOTH),
    "site": Reader("site", on_site, _SITE, _SITE_LAYER, _BOTH),
    "site on a geoid": Reader("site", on_site, _SITE | {"geoid": GEOID}, _SITE_LAYER, _BOTH),
    "site in space": Reader("site", on_site, _SITE | {"position": "similarity3d"}, _SITE_LAYER, _BOTH),
    "velocity": Reader("velocity", moving, {"crs": "EPSG:9000@2020", "spacing": "3min"}, (9000, "lon lat")),
    "sweep": Reader("sweep", levelled, {}, _LEVELS_LAYER, _BOTH),
    "transform": Reader("transform", to_move, {}, _LEVELS_LAYER, _SOURCE),
    "validate": Reader("validate", levelled, {}, _LEVELS_LAYER, _BOTH),
    "geoid's marks": Reader("geoid", levelled, {"role": "marks"}, _LEVELS_LAYER, _BOTH),
    "gravity": Reader("geoid", gravity, {"role": "gravity", "cap": "1deg"}, (4283, "lon lat"), {"target": "height"}),
    "adjust": Reader("adjust", control, {}, (), {"source": "height"}),
}
