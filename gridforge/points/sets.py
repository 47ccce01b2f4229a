"""Marks as the readers give them to the fits."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from gridforge._support import wording
from gridforge._support.arrays import Floats, Indices, Mask, as_numbers
from gridforge._support.wording import listed, quoted, row_list
from gridforge.errors import InputError
from gridforge.points.headings.extras import ExtraColumn


@dataclass(frozen=True, kw_only=True, eq=False)
class Marks:
    """What every set of marks has. Coordinates are in x/y order and their CRS's own units."""

    ids: tuple[str, ...]
    origin: str = "points"
    """The file's name, for messages."""
    rows: Indices | None = None
    """Each mark's row in that file, counted from 1 as an editor shows it."""
    notes: tuple[str, ...] = ()
    """How the file and its columns were understood."""
    warnings: tuple[str, ...] = ()
    unpartnered: tuple[str, ...] = ()
    """Where two files were joined, the ids found in only one of them."""
    x_axes: Mapping[str, str] = field(default_factory=dict)
    """For each side that had columns headed X and Y, whether X was read as `east` or `north`."""
    height_units: Mapping[str, float] = field(default_factory=dict)
    """For each side whose heights had a unit that the user or the file named, the metres in that unit."""
    skipped: tuple[str, ...] = ()
    """The ids of excluded marks whose rows were passed over unread."""
    extras: Mapping[str, ExtraColumn] = field(default_factory=dict)
    """By name, those of the further columns that the reader was asked for and found."""

    def __post_init__(self) -> None:
        if isinstance(self.ids, str) or not isinstance(self.ids, Iterable):
            raise InputError(f"{self.origin}: ids is {self.ids!r}. Give a sequence with a name for each mark.")
        object.__setattr__(self, "ids", tuple(map(str, self.ids)))

    def _store(self, name: str, *widths: int) -> None:
        """Keep a field as floats: a row for each mark, of one of these `widths`, where 0 means a single number."""
        values = as_numbers(getattr(self, name), f"{self.origin}: {name}")
        if not values.ndim and 0 in widths:
            values = np.full(len(self), values)
        shapes = [(len(self), width) if width else (len(self),) for width in widths]
        if values.shape not in shapes:
            raise InputError(
                f"{self.origin}: {name} has shape {values.shape}, but there are {len(self)} ids. "
                f"Give it the shape {' or '.join(map(str, shapes))}."
            )
        if np.isinf(values).any():
            raise InputError(f"{self.place(np.argwhere(np.isinf(values))[0, 0])}: {name} is infinite. Correct it.")
        object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def source_positions(self) -> Floats:
        """Where the marks are in the source CRS."""
        raise NotImplementedError

    def place(self, index: int) -> str:
        """Where a mark came from, to open a message with."""
        row = "" if self.rows is None else f", row {self.rows[index]}"
        return f"{self.origin}{row} (mark {self.ids[index]})"

    def where(self, marks: Indices) -> str:
        """The rows of some marks, or their ids if they came from no file."""
        if self.rows is None:
            return wording.marks([self.ids[index] for index in marks])
        return row_list(self.rows[marks])

    def require_distinct_ids(self) -> None:
        """Refuse an id that is blank or repeated."""
        if "" not in self.ids and len(set(self.ids)) == len(self):
            return
        rows_of = defaultdict(list)
        for name, row in zip(self.ids, range(len(self)) if self.rows is None else self.rows.tolist(), strict=True):
            rows_of[name].append(row)
        if "" in rows_of:
            raise InputError(f"{self.origin}, {row_list(rows_of[''])}: the id is missing. Give every mark a name.")
        repeats = [f"{quoted(name)} in {row_list(rows)}" for name, rows in rows_of.items() if len(rows) > 1]
        raise InputError(
            f"{self.origin}: repeated {'id' if len(repeats) == 1 else 'ids'} {listed(repeats, most=5)}. "
            "Remove the repeats, or give each mark its own id."
        )

    def require_values(self, blank: Mask, names: Sequence[str]) -> None:
        """Refuse the marks that lack a value. `blank` has a column for each of `names`."""
        marks = np.flatnonzero(blank.any(axis=1))
        if len(marks):
            others = f" Values are also missing in {self.where(marks[1:])}." if len(marks) > 1 else ""
            lacking = listed(list(compress(names, blank[marks[0]])))
            raise InputError(
                f"{self.place(marks[0])}: the value is missing in column {lacking}."
                f"{others} Fill it in, or remove the {'mark' if self.rows is None else 'row or put # before it'}."
            )

    def usable_sigmas(self, sigma: Floats, name: str, unit: str = "metres") -> tuple[Floats, list[str]]:
        """A column of sigmas with its largest value in each blank, and a warning of that. Refuses a negative one."""
        if len(negative := np.flatnonzero(sigma < 0)):
            others = f" See also {self.where(negative[1:])}." if len(negative) > 1 else ""
            raise InputError(
                f"{self.place(negative[0])}: {name} is negative ({sigma[negative[0]]:g}). "
                f"Give a standard deviation in {unit}, or 0 for a fixed mark.{others}"
            )
        blank = np.isnan(sigma)
        if blank.all() or not blank.any():
            return sigma, []
        return np.where(blank, np.nanmax(sigma), sigma), [
            f"{self.origin}, {self.where(np.flatnonzero(blank))}: {name} is missing, "
            f"so the column's largest value, {np.nanmax(sigma):g}, stands in."
        ]


def among[M: Marks](marks: M, which: Mask) -> M:
    """Some of the marks, each with its own row, for the checks. Their further columns are left behind."""
    arrays: dict[str, Any] = {key: each[which] for key, each in vars(marks).items() if isinstance(each, np.ndarray)}
    return replace(marks, ids=tuple(compress(marks.ids, which)), extras={}, **arrays)


def only_adds_to(whole: Marks, rest: Marks) -> bool:
    """Whether the rows that were skipped for `rest` lack no further column, and change nothing in the other marks."""
    kept = ~np.isin(whole.ids, rest.skipped)
    arrays = {key: each for key, each in vars(among(whole, kept)).items() if isinstance(each, np.ndarray)}
    return (
        set(rest.skipped) <= set(whole.ids)
        and all(
            np.array_equal(each, getattr(rest, key), equal_nan=getattr(rest, key) is not None)
            for key, each in arrays.items()
        )
        and not any(
            np.isnan(c.values[~kept]).any() and not np.isnan(c.values[kept]).any() for c in whole.extras.values()
        )
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class CommonPoints(Marks):
    """Marks known in two coordinate systems."""

    source: Floats
    """(n, 2), or (n, 3) with heights or geocentric z. A blank height is NaN."""
    target: Floats
    sigma: Floats | None = None
    """(n, 3) east, north and height standard deviations of target minus source, in metres; NaN if not given.

    One number, or one for each mark, serves for all three, and two columns are east and north.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store("source", 2, 3)
        self._store("target", 2, 3)
        if self.sigma is not None:
            self._store("sigma", 3, 2, 1, 0)
            columns = self.sigma.reshape(len(self), -1).T
            full = [*columns, np.full(len(self), np.nan)][:3] if len(columns) > 1 else [*columns] * 3
            object.__setattr__(self, "sigma", np.column_stack(full))

    @property
    def source_positions(self) -> Floats:
        """The source coordinates."""
        return np.nan_to_num(self.source)

    def variances(self, components: int) -> Floats | None:
        """The first few columns of `sigma`, squared. A component that is not given takes the largest that is."""
        if self.sigma is None or np.isnan(self.sigma[:, :components]).all():
            return None
        sigma = self.sigma[:, :components]
        largest = np.fmax.reduce(sigma, axis=1, keepdims=True)
        return np.asarray(np.nan_to_num(np.where(np.isnan(sigma), largest, sigma)) ** 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class HeightPoints(Marks):
    """Marks known in two height systems."""

    position: Floats
    """(n, 2), in the source's horizontal CRS."""
    source_height: Floats
    target_height: Floats
    sigma: Floats | None = None
    """(n,) standard deviations of the height difference, in metres."""
    stated_units: tuple[float | None, float | None] = (None, None)
    """Metres in a unit of the source and target heights, where the user or the file names the unit."""
    unweighted: Mask | None = None
    """Where several files are pooled, the marks of those that give no sigmas. Their `sigma` is 0."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store("position", 2)
        self._store("source_height", 0)
        self._store("target_height", 0)
        if self.sigma is not None:
            self._store("sigma", 0)

    @property
    def source_positions(self) -> Floats:
        """The marks' positions in the source CRS."""
        return self.position

    @property
    def fixed(self) -> Mask | None:
        """The marks that were given a sigma of 0; None if there are no sigmas."""
        if self.sigma is None:
            return None
        is_zero: Mask = self.sigma == 0
        return is_zero if self.unweighted is None else is_zero & ~self.unweighted

    def in_units(self, source: float, target: float) -> Self:
        """The marks with any heights of a stated unit converted to the CRSs' own, which are given in metres."""
        start, end = (
            1.0 if own is None else own / abs(unit)
            for own, unit in zip(self.stated_units, (source, target), strict=True)
        )
        return replace(
            self,
            source_height=self.source_height * start,
            target_height=self.target_height * end,
            stated_units=(None, None),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Positions(Marks):
    """Points to transform."""

    coordinates: Floats
    """(n, 2), or (n, 3) with heights or geocentric z. A blank height is NaN."""
    other_columns: tuple[tuple[str, list[str]], ...] = ()
    """The heading and cells of each column that was not used, if they were asked for."""
