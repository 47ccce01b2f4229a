"""Whether a column headed X is the easting or the northing, decided by the evidence.

GIS programs write x for the easting. In much of the world's surveying, X is the northing.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import Heading, Side
from gridforge.geodesy.places import Area, apart, locate, typical
from gridforge.points.checks.areas import FAR, INSIDE, NEAR, Placed
from gridforge.points.checks.figures import is_mirrored
from gridforge.points.checks.findings import sample_of
from gridforge.points.checks.gaps import WIDE_GAP
from gridforge.points.checks.known_shift import PublishedShift
from gridforge.points.point_file import PointFile

type Reading = tuple[bool, ...]
"""For each pair of columns, whether the two are exchanged."""


@dataclass(frozen=True)
class ExpectedArea:
    """Where coordinates are expected to lie."""

    name: str
    outside: Callable[[Floats], Floats]
    """Metres from each row of coordinates to the region."""
    inside: float = INSIDE
    """Metres outside it that still count as within."""
    far: float = NEAR
    """Metres outside it that no right reading reaches while a wrong one lies within."""
    lost: float = FAR
    """Metres outside it past which the order of the axes is not the fault, and other checks speak."""

    @classmethod
    def of(cls, system: System) -> Self:
        area = Area.of_projection(system)
        return cls(f"the area of use of {system.label}", lambda values: area.outside(locate(values, system)))


@dataclass(frozen=True, eq=False)
class ColumnPair:
    """One side's coordinate columns, taken as x and y of its CRS until the evidence says otherwise."""

    file: PointFile
    side: Side
    system: System
    headings: tuple[Heading, ...]
    values: Floats
    prefix: str = ""
    """Of the columns' roles in the file's notes, such as `source_`."""
    used: Indices | None = None
    """The rows that will be used, if not all."""
    region: ExpectedArea | None = None
    """The default is the CRS's area of use."""
    usual_x_axis: str | None = None
    """`east` or `north`, if X is known to have been that in related files."""

    @property
    def is_open(self) -> bool:
        """Whether the headings are ambiguous. East and north do where the CRS's first axis points south."""
        return len(self.headings) == 2 and (self.headings[0].quantity == "x" or self.system.north_first)

    @property
    def counts_pixels(self) -> bool:
        """Whether X is an image's column, which no program takes for its row. Rows may count down, as in a mirror."""
        label = self.file.table.label(self.headings[0].column).lower()
        return "pixel" in label or (
            self.file.is_from_gis and self.side == "source" and self.system.kind is CrsKind.LOCAL
        )

    @property
    def expects_exchange(self) -> bool:
        """Whether the CRS's own names for its axes, or related files, speak for exchanging the columns."""
        if self.usual_x_axis and self.x_axis(exchanged=True) == self.usual_x_axis:
            return True
        return self.system.names_x_second if self.headings[0].quantity == "x" else self.system.north_first

    def x_axis(self, *, exchanged: bool) -> str:
        return "north" if exchanged != self.system.north_first else "east"

    def exchanges_for(self, x_axis: str) -> bool:
        return self.x_axis(exchanged=True) == x_axis


def in_xy_order(pairs: Sequence[ColumnPair]) -> list[Floats]:
    """Each pair's values in x/y order. The choice goes into its file's notes, and any ambiguity into its warnings."""
    choices = [_choices(pair) for pair in pairs]
    evidence = _Evidence.of(pairs)
    readings, reasons = evidence.narrowed(list(product(*choices)))
    usual = tuple(bool(pair.usual_x_axis and pair.exchanges_for(pair.usual_x_axis)) for pair in pairs)
    # Where one side must be exchanged, it is more likely a site grid than a CRS that names its axes.
    costs = [1 if pair.system.kind is CrsKind.LOCAL or pair.expects_exchange else 2 for pair in pairs]
    chosen = min(readings, key=lambda reading: np.not_equal(reading, usual) @ costs)
    for index, (pair, exchanged) in enumerate(zip(pairs, chosen, strict=True)):
        if pair.is_open:
            otherwise = "as for the marks of the fit" if pair.usual_x_axis else "by default"
            reason = reasons.get(index, otherwise)
            if len(choices[index]) == 1:
                reason = "as --x-axis says" if pair.file.options.x_axis else "as in any image"
            undecided = len({reading[index] for reading in readings}) > 1
            _record(pair, exchanged, reason, ambiguous=undecided and evidence.is_ambiguous(index))
    return [
        pair.file.position(pair.headings[::-1], pair.system, pair.prefix) if exchanged else pair.values
        for pair, exchanged in zip(pairs, chosen, strict=True)
    ]


def _choices(pair: ColumnPair) -> tuple[bool, ...]:
    x_axis = pair.file.options.x_axis
    if not pair.is_open or (pair.counts_pixels and not x_axis):
        return (False,)
    return (pair.exchanges_for(x_axis),) if x_axis else (False, True)


def _record(pair: ColumnPair, exchanged: bool, reason: str, *, ambiguous: bool) -> None:
    file, x_axis = pair.file, pair.x_axis(exchanged=exchanged)
    first, second = (file.table.label(heading.column) for heading in pair.headings)
    names = pair.system.axis_words[::-1] if exchanged else pair.system.axis_words
    choice = f"{first} is read as the {names[0]} and {second} as the {names[1]}"
    file.remark(f"{choice}, {reason}")
    file.take_x_as(pair.side, x_axis)
    other = "east" if x_axis == "north" else "north"
    if ambiguous and not file.is_from_gis:
        file.warnings.append(
            f"{file.table.origin}: {choice}, but the other order is as likely in {pair.system.label}. "
            f"Settle it with --x-axis {x_axis}, or with --x-axis {other} if {first} is the {names[1]}."
        )
    elif exchanged and not pair.expects_exchange and not file.options.x_axis:
        file.warnings.append(f"{file.table.origin}: {choice}, {reason}. If that is wrong, add --x-axis {other}.")


type Test = Callable[[list[Reading]], list[Reading]]
"""The readings that pass; none, if it cannot tell."""


@dataclass(frozen=True, eq=False)
class _Evidence:
    pairs: Sequence[ColumnPair]
    """With a sample of the marks that are whole."""

    @classmethod
    def of(cls, pairs: Sequence[ColumnPair]) -> Self:
        used = [pair.values if pair.used is None else pair.values[pair.used] for pair in pairs]
        whole = np.flatnonzero(np.isfinite(np.hstack(used)).all(axis=1))
        sample = whole[sample_of(len(whole))]
        return cls([replace(pair, values=values[sample]) for pair, values in zip(pairs, used, strict=True)])

    def narrowed(self, readings: list[Reading]) -> tuple[list[Reading], dict[int, str]]:
        """The readings that are left standing, and for each pair that is settled, the evidence that did it."""
        reasons: dict[int, str] = {}
        for reason, test in self._tests() if len(readings) > 1 and len(self.pairs[0].values) else ():
            readings = test(readings) or readings
            for index in range(len(self.pairs)):
                if len({reading[index] for reading in readings}) == 1:
                    reasons.setdefault(index, f"going by {reason}")
            if len(readings) == 1:
                break
        return readings, reasons

    def is_ambiguous(self, index: int) -> bool:
        """Whether anything speaks for exchanging a pair that was not settled."""
        if index not in self._outside:
            return self.pairs[index].expects_exchange
        region, straight, exchanged = self._outside[index]
        if min(straight, exchanged) > region.lost:
            return False
        return self.pairs[index].expects_exchange or exchanged <= region.inside < straight

    @cached_property
    def _outside(self) -> dict[int, tuple[ExpectedArea, float, float]]:
        """For each open pair that has a region: the metres outside it as it stands, and exchanged."""
        found = {}
        for index, pair in enumerate(self.pairs):
            if pair.is_open and len(pair.values) and (pair.region or pair.system.kind is not CrsKind.LOCAL):
                region = pair.region or ExpectedArea.of(pair.system)
                straight, exchanged = (typical(region.outside(v)) for v in (pair.values, pair.values[:, ::-1]))
                found[index] = region, straight, exchanged
        return found

    def _tests(self) -> Iterator[tuple[str, Test]]:
        """The strongest first."""
        on_earth = [pair.system.kind is not CrsKind.LOCAL for pair in self.pairs]
        in_image = any(pair.counts_pixels for pair in self.pairs)
        yield from self._within(far=True)
        if on_earth == [True, True]:
            yield "where the other side puts the marks", self._sides_meet
            yield "the shift that PROJ knows between the datums", self._shift_is_published
        elif len(self.pairs) == 2 and not in_image and (any(on_earth) or not all(p.is_open for p in self.pairs)):
            yield "the figure that the marks make on the other side", self._figures_match
        yield from self._within(far=False)

    def _within(self, *, far: bool) -> Iterator[tuple[str, Test]]:
        for index, (region, *outside) in self._outside.items():
            exchanged = outside[1] < outside[0]
            # It takes the stronger evidence to overturn both the default and the CRS's own names.
            admissible = far or self.pairs[index].expects_exchange or not exchanged
            if admissible and min(outside) <= region.inside and max(outside) > (region.far if far else region.inside):
                yield region.name, _with_choice(index, exchanged)

    def _placed(self, reading: Reading) -> list[Placed]:
        return [
            Placed(pair.side, pair.system, pair.values[:, ::-1] if exchanged else pair.values)
            for pair, exchanged in zip(self.pairs, reading, strict=True)
        ]

    def _sides_meet(self, readings: list[Reading]) -> list[Reading]:
        gaps = [typical(apart(*(side.places for side in self._placed(reading)))) for reading in readings]
        return [r for r, gap in zip(readings, gaps, strict=True) if gap <= WIDE_GAP or min(gaps) > WIDE_GAP / 2]

    def _shift_is_published(self, readings: list[Reading]) -> list[Reading]:
        shifts = [PublishedShift.between(*self._placed(reading)) for reading in readings]
        best = min(shifts, key=lambda shift: shift.misfit)
        return [r for r, shift in zip(readings, shifts, strict=True) if not shift.is_ruled_out_by(best)]

    def _figures_match(self, readings: list[Reading]) -> list[Reading]:
        return [reading for reading in readings if not is_mirrored(*self._placed(reading))]


def _with_choice(index: int, exchanged: bool) -> Test:
    return lambda readings: [reading for reading in readings if reading[index] == exchanged]
