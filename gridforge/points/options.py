"""What a user can say about a file that the file does not say itself."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field

from gridforge.errors import InputError

_DECIMAL_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_X_AXES = {"east": "east", "west": "east", "north": "north", "south": "north"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table. The defaults detect everything that can be detected."""

    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    """Our name for a column -> its heading in the file, or its number counted from 1."""
    packed_angles: bool = False
    """Plain numbers in angle columns are DDD.MMSS."""
    encoding: str | None = None
    sheet: str | None = None
    """A workbook's sheet, by name or by number counted from 1."""
    decimal: str | None = None
    """The decimal mark: `.` or `,` (or the words `point` and `comma`)."""
    west_positive: bool = False
    """Longitudes with no hemisphere letter count westward."""
    x_axis: str | None = None
    """What columns headed X hold: `east` or `north`. By default the evidence decides."""
    trust_coordinates: bool = False
    """Warn of what looks like a slip, where it would be refused."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", {name: str(heading) for name, heading in self.columns.items()})
        if self.decimal is not None:
            if self.decimal.lower() not in _DECIMAL_MARKS:
                raise InputError(f"--decimal is {self.decimal!r}. Give `point` or `comma`.")
            object.__setattr__(self, "decimal", _DECIMAL_MARKS[self.decimal.lower()])
        if self.x_axis is not None:
            if self.x_axis.lower().removesuffix("ing") not in _X_AXES:
                raise InputError(f"--x-axis is {self.x_axis!r}. Give `east` or `north`.")
            object.__setattr__(self, "x_axis", _X_AXES[self.x_axis.lower().removesuffix("ing")])
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is not a text encoding. Give one such as utf-8, cp1252 or cp932."
                ) from None


DEFAULT_OPTIONS = ReadOptions()
