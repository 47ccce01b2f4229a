"""Columns that only some jobs want, such as epochs and velocities. The job says which, and how they are spelled."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gridforge._support.arrays import Floats
from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.geodesy.epochs import HOW_TO_WRITE, decimal_year
from gridforge.geodesy.headings import Side
from gridforge.geodesy.units import LENGTH_UNITS
from gridforge.tables.table import Table

_RATE_UNIT = re.compile(r"(?<![a-z])(mm|cm|m)[\s_]*(?:/|per|_|p)?[\s_]*(?:years?|yrs?|y|a)(?:\^?-1)?\W*$")
_BARE_LENGTH = re.compile(r"[\s_(\[](mm|cm|m)\W*$")


class Extra(NamedTuple):
    """A column that a job asks for beside the coordinates."""

    name: str
    """The heading that always works, and that --column takes."""
    spellings: str
    """A pattern for its other headings, in lower case, with no unit, spaces or punctuation."""
    read: Callable[[Table, int], Floats] = Table.numbers
    side: Side | None = None
    """Where two files are joined, the one that has it; None for either."""


@dataclass(frozen=True, eq=False)
class ExtraColumn:
    """What was read for an `Extra`."""

    values: Floats
    """One for each mark; NaN where the cell is blank."""
    heading: str


def find_extras(table: Table, extras: tuple[Extra, ...], given: Mapping[str, int]) -> dict[Extra, int]:
    """The column of each that the table has. `given` are the columns that the user named, whatever for."""
    found = {extra: given[extra.name] for extra in extras if extra.name in given}
    headings = [re.sub(r"[\W_]", "", without_rate_unit(text)[0]) for text in table.header]
    for by_own_name in (True, False):
        for extra in extras:
            pattern = extra.name.replace("_", "") if by_own_name else extra.spellings
            taken = {*found.values(), *given.values()}
            columns = [k for k, text in enumerate(headings) if k not in taken and re.fullmatch(pattern, text)]
            if extra in found or not columns:
                continue
            if len(columns) > 1:
                first, second = (quoted(table.label(column)) for column in columns[:2])
                raise InputError(
                    f"{table.origin}: columns {first} and {second} could each be {extra.name}. "
                    f"Say which, as in --column {extra.name}={columns[0] + 1}."
                )
            found[extra] = columns[0]
    return found


def without_rate_unit(heading: str) -> tuple[str, str | None]:
    """A heading in lower case, less its unit; and the length in that unit, as `m` in m/yr, if it names one."""
    text = heading.lower().strip()
    if match := _RATE_UNIT.search(text) or _BARE_LENGTH.search(text):
        return text[: match.start()], match[1]
    return re.sub(r"\s*[(\[].*", "", text), None


def millimetres_per_year(table: Table, column: int) -> Floats:
    """A column of velocities or their sigmas, converted from any unit that its heading names."""
    unit = without_rate_unit(table.label(column))[1] or "mm"
    return table.numbers(column) * (LENGTH_UNITS[unit] / LENGTH_UNITS["mm"])


def _epochs(table: Table, column: int) -> Floats:
    def parse(cell: str) -> float:
        if (year := decimal_year(cell)) is None:
            raise InputError(f"{quoted(cell)} is not an epoch. {HOW_TO_WRITE}")
        return year

    return table.parsed(column, table.text(column), parse)


EPOCH = Extra(
    "epoch", r"(?:obs|observation|coord|coordinate|survey|source|target)?(?:epoch|date)|t|(?:dec|decimal)?year", _epochs
)
