"""Asking a fresh process what PROJ does inside and outside a bundle's area."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats, Mask
from gridforge.clients.route import TOLERANCE, in_own_order, own_closure
from gridforge.errors import CheckError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System, own_code
from gridforge.geodesy.longitudes import wrapped
from gridforge.operation.motion import Motion
from gridforge.operation.reference import projection_closure
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation
from gridforge.plugin.editions import renamed
from gridforge.plugin.offers import Offer
from gridforge.plugin.open_databases import VARIABLE
from gridforge.plugin.pairs import served_bounds
from gridforge.proj.codes import short_text
from gridforge.proj.registration import Pair, has_ellipsoidal_heights

_INSIDE_POINTS = 60
_OUTSIDE_MARGINS = (0.05, 1.0, 5.0)
"""Degrees."""
_SECONDS = 300
_YEARS_OF_MOTION = 10.0
"""The span over which a velocity model's accuracy is stated."""


@dataclass(frozen=True, eq=False)
class Moved:
    points: Floats
    """In x/y order."""
    winners: list[tuple[str, float | None]]
    """For each point, the name and stated accuracy of the operation that PROJ used; no name if none worked."""


@dataclass(frozen=True, eq=False)
class Answer:
    offered: list[Offer]
    forward: Moved
    back: Moved
    others: dict[str, Floats]
    """The forward results of other programs, by their names."""
    others_offered: dict[str, list[Offer]]


@dataclass(frozen=True, eq=False)
class Question:
    """Points to send between two CRSs, in x/y order."""

    source: System
    target: System
    start: Floats
    end: Floats
    """Inside the area, where the model sends `start`. Outside it, the same places in the target CRS."""
    inside: Mask
    beyond: Mask
    """The points outside the area of use of either datum."""
    closure: Floats
    """Metres by which the bundle's own inverse fails to close."""
    heights: bool
    """Whether the model has a say in heights between these CRSs."""
    epochs: tuple[float, float] | None = None
    """Those of the two sides, for a point motion."""
    twins: tuple[tuple[str, str], ...] = ()
    """See `Pair.twins`."""
    other_programs: bool = False
    """Whether cs2cs and rasterio are asked too."""

    @classmethod
    def of(cls, operation: Operation, source: System, target: System, *, heights: bool) -> Self:
        assert operation.bounds is not None
        west, south, east, north = operation.bounds
        bounds = west, south, east, north
        start, end = operation.reference.source, operation.reference.target
        # Not all the programs can give an epoch, and a Helmert with rates then acts at its own.
        epoch, epochs = operation.step.reference_epoch, None
        if isinstance(operation.step, Motion) and source.crs == target.crs:
            epoch = operation.step.reference_epoch + _YEARS_OF_MOTION
            epochs = epoch, operation.step.reference_epoch
        if epoch is not None:
            end = operation.through_proj(np.column_stack([start[:, :3], np.full(len(start), epoch)]))
        start, end = operation.source.to_geodetic(start), operation.target.to_geodetic(end)
        start[:, 0], end[:, 0] = wrapped(start[:, 0]), wrapped(end[:, 0])
        closure = own_closure(operation)
        # Far from its zone a projection may not close, and then says nothing about the transformation.
        sides = (operation.source, start), (operation.target, end)
        closes = np.add(*(projection_closure(side, side.from_geodetic(at)) for side, at in sides)) < TOLERANCE / 4
        usable = np.flatnonzero(area.contains(bounds, start[:, 0], start[:, 1]) & closes & np.isfinite(closure))
        chosen = np.random.default_rng(0).permutation(usable)[:_INSIDE_POINTS]
        if not len(chosen):
            raise CheckError(f"{operation.name} has no test points inside its own bounds. Build it again.")
        outside = _surroundings(served_bounds(operation))
        beyond = np.append(np.zeros(len(chosen), dtype=bool), _beyond(source, outside) | _beyond(target, outside))
        start, end = (
            side.from_geodetic(np.vstack([at[chosen], outside])) for side, at in ((source, start), (target, end))
        )
        kept = np.isfinite(start + end).all(axis=1)
        inside = np.arange(len(start)) < len(chosen)
        closure = np.append(closure[chosen], np.zeros(len(outside)))
        return cls(
            source=source,
            target=target,
            start=start[kept],
            end=end[kept],
            inside=inside[kept],
            beyond=beyond[kept],
            closure=closure[kept],
            heights=heights,
            epochs=epochs,
        )

    @property
    def label(self) -> str:
        return " to ".join(self._texts if self.twins or self.epochs else (self.source.label, self.target.label))

    @property
    def _texts(self) -> list[str]:
        texts = [renamed(_lookup_text(side.crs), self.twins) for side in (self.source, self.target)]
        return [f"{text}@{epoch!r}" for text, epoch in zip(texts, self.epochs, strict=True)] if self.epochs else texts

    def to_dict(self) -> dict[str, Any]:
        return {
            "source": self._texts[0],
            "target": self._texts[1],
            "other_programs": self.other_programs,
            "dated": self.epochs is not None,
            "swaps": [self.source.swaps_axes, self.target.swaps_axes],
            "in_degrees": all(
                side.kind is not CrsKind.GEOGRAPHIC or side.unit == 1 for side in (self.source, self.target)
            ),
            "forward": in_own_order(self.source, self.start).tolist(),
            "back": in_own_order(self.target, self.end).tolist(),
        }

    def answer_from(self, data: dict[str, Any]) -> Answer:
        def moved(system: System, way: dict[str, Any]) -> Moved:
            return Moved(in_own_order(system, np.array(way["points"])), [(name, m) for name, m in way["winners"]])

        others = {name: in_own_order(self.target, np.array(points)) for name, points in data["others"].items()}
        offered = {name: [Offer(**offer) for offer in found] for name, found in data["offered"].items()}
        ways = moved(self.target, data["forward"]), moved(self.source, data["back"])
        return Answer(offered.pop("pyproj", []), *ways, others, offered)


def _lookup_text(crs: CRS) -> str:
    """As a user would ask for it, also where one part has a code of the user's own."""
    codes = [own_code(part) or "" for part in crs.sub_crs_list]
    return "+".join(codes) if codes and all(codes) and not own_code(crs) else short_text(crs)


def _beyond(system: System, geodetic: Floats) -> Mask:
    datum = system.horizontal.geodetic_crs
    if datum is None or datum.area_of_use is None:
        return np.zeros(len(geodetic), dtype=bool)
    west, south, east, north = datum.area_of_use.bounds
    return ~area.contains((west, south, east + 360 if east < west else east, north), geodetic[:, 0], geodetic[:, 1])


def _surroundings(bounds: tuple[float, ...]) -> Floats:
    """Rings of geodetic points round an area."""
    west, south, east, north = bounds
    rings = [area.sample((west - by, south - by, east + by, north + by), 3) for by in _OUTSIDE_MARGINS]
    lon, lat = np.hstack(rings)
    kept = (np.abs(lat) < 90) & ~area.contains((west, south, east, north), lon, lat)
    return np.column_stack([wrapped(lon[kept]), lat[kept], np.full(kept.sum(), 100.0)])


def questions_for(operation: Operation, pairs: Sequence[Pair]) -> list[Question]:
    """One for each registered pair, in order, and then one for the bundle's own CRSs if they are others."""
    sides = [(pair.source, pair.target) for pair in pairs]
    own = operation.source, operation.target
    is_served = not (isinstance(operation.step, Motion) and operation.source.is_plane)
    if is_served and not any(all(a.crs == b.crs for a, b in zip(own, pair, strict=True)) for pair in sides):
        sides.append(own)
    vertical, spatial = operation.heights is Heights.ALONE, any(pair.is_spatial for pair in pairs)
    questions = [
        Question.of(operation, *pair, heights=vertical or (spatial and all(map(has_ellipsoidal_heights, pair))))
        for pair in sides
    ]
    for index, pair in enumerate(pairs):
        questions[index] = replace(questions[index], twins=pair.twins, other_programs=not index or bool(pair.twins))
    return [*questions[:-1], replace(questions[-1], other_programs=True)]


def neighbouring_questions(operation: Operation, pair: Pair) -> list[Question]:
    """Routes from WGS 84 to each side. They are not the bundle's, but PROJ meets its rows in looking for them."""
    found, sides = [], dict.fromkeys(short_text(side.crs) for side in (pair.source, pair.target))
    for text in sides:
        ends = "EPSG:4326", text
        if operation.heights is Heights.ALONE:
            height = text.partition("+")[2] if text.startswith("EPSG:") else ""
            ends = "EPSG:4979", f"EPSG:4326+{height}" if height else "EPSG:4979"
        if ends[0] != ends[1] and {*ends} != {*sides}:
            question = Question.of(operation, System(CRS(ends[0])), System(CRS(ends[1])), heights=False)
            found.append(replace(question, other_programs=True))
    return found


def ask(
    questions: Sequence[Question], databases: Sequence[str], *, offers: int = 0, other_offers: int = 0
) -> list[Answer]:
    """What stock programs do with these auxiliary databases.

    Listing operations is slow. pyproj does it for the first `offers` questions, and other PROJs for `other_offers`.
    """
    asked = [
        each.to_dict() | {"offers": k < offers, "other_offers": k < other_offers} for k, each in enumerate(questions)
    ]
    answers = run_probe(asked, databases)
    return [question.answer_from(answer) for question, answer in zip(questions, answers, strict=True)]


def run_probe(asked: list[dict[str, Any]], databases: Sequence[str]) -> list[dict[str, Any]]:
    """The answers of `plugin.probe`, in a fresh process."""
    variables = {key: value for key, value in os.environ.items() if key != VARIABLE} | {"PROJ_NETWORK": "OFF"}
    variables |= {VARIABLE: os.pathsep.join(databases)} if databases else {}
    variables["PYTHONPATH"] = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)  # noqa: PTH100
    try:
        with tempfile.TemporaryDirectory(prefix="gridforge-") as folder:
            reply = Path(folder, "answers.json")
            subprocess.run(
                [sys.executable, "-P", "-m", "gridforge.plugin.probe", reply],
                input=json.dumps(asked),
                capture_output=True,
                text=True,
                errors="replace",
                env=variables,
                timeout=_SECONDS,
                check=True,
            )
            return list(json.loads(reply.read_text()))
    except subprocess.SubprocessError as error:
        output = str(getattr(error, "stderr", None) or error).strip().splitlines()
        raise CheckError(
            f"PROJ failed when tried in a fresh process ({output[-1][:300]}). Nothing was installed. "
            "Give programs the pipeline: see `gridforge pipeline --help`."
        ) from None
