"""What a user can say about a file that the file does not say itself."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import Flag, Option, Settings, option
from gridforge._support.parsing import one_of, switch, text
from gridforge.geodesy.units import unit_named

TRUST_COORDINATES = Option(switch, "Only warn of coordinates that look like an input error.", False)
DESCRIPTION = "description"
"""Among `columns`, a last one of free text. It is not read, and may hold the separator."""
_LETTERS = {"P": "id", "N": "north", "E": "east", "Z": "height", "D": DESCRIPTION}


@parsing.value("Mapping[str, str | int] | Sequence[str] | str", "A,B,...", repeats=True)
def _columns(given: Any) -> dict[str, str]:
    """A table of name = heading; or items that are each NAME=HEADING, or names in the file's order."""
    if isinstance(given, Mapping):
        return {str(name): text.parse(heading) for name, heading in given.items()}
    items = [text.parse(item) for item in parsing.listed(given)]
    in_order = [name.strip() for item in items if "=" not in item for name in _spelled_out(item)]
    if len(set(in_order) - {"-", ""}) != sum(name not in ("-", "") for name in in_order):
        raise ValueError("Name each column once.")
    numbered = {name: str(number) for number, name in enumerate(in_order, start=1) if name not in ("-", "")}
    return numbered | {
        name.strip(): heading for name, _, heading in (item.partition("=") for item in items if "=" in item)
    }


def _spelled_out(item: str) -> list[str]:
    """Names between commas, or the letters by which survey software knows a file's order."""
    letters = survey_letters(item)
    return [_LETTERS[letter] for letter in letters] if letters else item.split(",")


def survey_letters(columns: Any) -> str | None:
    """Such as PNEZD, if that is how the option `columns` was given."""
    if isinstance(columns, list | tuple) and len(columns) == 1:
        columns = columns[0]
    found = re.fullmatch("P?(NE|EN)Z?D?", columns.strip().upper()) if isinstance(columns, str) else None
    return found[0] if found else None


def _require_pair(given: str) -> None:
    if "=" not in given:
        raise ValueError("It takes NAME=HEADER, as in --column source_lon=X_OLD.")


@parsing.value("str", "NAME")
def _encoding(given: Any) -> str:
    try:
        "a".encode(codecs.lookup(text.parse(given)).name)
    except LookupError, ValueError:
        raise ValueError("That is not a text encoding. Give one such as utf-8, cp1252 or cp932.") from None
    return str(given)


@parsing.value("str", "m|cm|mm|ft|us-ft")
def _length_unit(given: Any) -> float:
    """The metres in it. It may have been parsed before."""
    if isinstance(given, float) and 0 < given <= 1000:
        return given
    unit = unit_named(text.parse(given))
    if unit is None or unit.is_angle:
        raise ValueError("Give a unit of length, such as m, cm, mm, ft or us-ft.")
    return unit.size


SOURCE_HEIGHT_UNIT = Option(_length_unit, "The unit of the source heights. Default: the file's, or else the CRS's.")
TARGET_HEIGHT_UNIT = Option(_length_unit, "The unit of the target heights. Default: the file's, or else the CRS's.")
_DECIMAL = one_of({"point": ".", "comma": ",", "dot": ".", ".": ".", ",": ","}).named("point|comma")
_X_AXIS = one_of(
    {word + ending: axis for axis, words in (("east", "east west"), ("north", "north south"))
     for word in words.split() for ending in ("", "ing")}
).named("east|north")  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Settings):
    """How to read a table. The defaults detect everything that can be detected."""

    columns: Mapping[str, str] = option(
        _columns,
        "Which column holds what: each of our names with its heading or number, or our names in the table's order.",
        {},
        flags=(
            Flag("--column", "Say which column holds NAME. May repeat.", "NAME=HEADER", check=_require_pair),
            Flag("--columns", "Name the columns in order (`-` skips one), or give PNEZD or PENZD.", "A,B,..."),
        ),
    )
    packed_angles: bool = option(switch, "Plain numbers in angle columns are DDD.MMSS.", False)
    west_positive: bool = option(switch, "Longitudes with no hemisphere letter count westward.", False)
    x_axis: str | None = option(_X_AXIS, "What columns headed X hold. Default: the evidence decides.")
    decimal: str | None = option(_DECIMAL, "The decimal mark. Default: detected.")
    encoding: str | None = option(_encoding, "The file's encoding, such as cp1252. Default: detected.")
    sheet: str | None = option(text.named("NAME"), "A workbook's sheet, by name or number. Default: the first table.")
    layer: str | None = option(
        text.named("NAME"), "A GIS file's layer, by name or number. Default: the first of points."
    )
    join_by_row: bool = option(switch, "Pair the marks of two files by their order, not by id.", False)
    source_height_unit: float | None = SOURCE_HEIGHT_UNIT.field()
    target_height_unit: float | None = TARGET_HEIGHT_UNIT.field()
    trust_coordinates: bool = TRUST_COORDINATES.field()
    skipped_ids: tuple[str, ...] = ()
    """Set by a fit: the marks whose rows are passed over unread."""
    fitted_height_units: Mapping[str, float] = field(default_factory=dict, hash=False)
    """Set for a bundle's points: the `height_units` of its own marks."""
    ignores_layer_crs: bool = False
    """Set where the user has said which CRS the file is in."""

    def __post_init__(self) -> None:
        self._parse_in_place()

    def height_unit(self, side: str) -> float | None:
        """The metres in the unit that was given for the `source` or `target` heights."""
        return self.source_height_unit if side == "source" else self.target_height_unit


DEFAULT_OPTIONS = ReadOptions()
