"""Units as headings and cells spell them."""

import math
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    name: str
    size: float
    """In metres, or in degrees for an angle."""
    is_angle: bool = False


METRES = Unit("metres", 1.0)
FEET = Unit("feet", 0.3048)
US_FEET = Unit("US survey feet", 1200 / 3937)
DEGREES = Unit("degrees", 1.0, is_angle=True)
PACKED = Unit("packed DDD.MMSS", 1.0, is_angle=True)
ARC_SECONDS = Unit("arc-seconds", 1 / 3600, is_angle=True)
GRADS = Unit("grads", 0.9, is_angle=True)
CENTESIMAL_SECONDS = Unit("centesimal seconds", 0.9e-4, is_angle=True)
ARC_SECOND = math.pi / 648_000
"""In radians."""

_SPELLINGS = {
    METRES: "m metre metres meter meters mètre mètres metro metros м 米",
    Unit("millimetres", 0.001): "mm millimetre millimetres millimeter millimeters мм 毫米",
    Unit("centimetres", 0.01): "cm centimetre centimetres centimeter centimeters см 厘米",
    Unit("decimetres", 0.1): "decimetre decimetres decimeter decimeters",
    Unit("kilometres", 1000.0): "km kilometres kilometers",
    FEET: "ft feet foot ift intft intlft",
    US_FEET: "usft ftus sft usfeet usfoot ussurveyfeet ussurveyfoot",
    Unit("inches", 0.0254): "inch inches",
    Unit("links", 0.201168): "link links",
    Unit("yards", 0.9144): "yd yard yards",
    Unit("fathoms", 1.8288): "fathom fathoms",
    Unit("chains", 20.1168): "chains",
    DEGREES: "град 度 degrés grados graus "
    "° º deg degs degree degrees dd dec decimal decdeg decimaldegrees dms ddm degminsec ddmmss °'\"",
    PACKED: "hp packed dd.mmss ddd.mmss d.mmss d.ms",
    GRADS: "gon gons grad grads gr",
    Unit("milligons", 0.9e-3, is_angle=True): "mgon milligon milligons",
    CENTESIMAL_SECONDS: "cc dmgon",
    Unit("radians", math.degrees(1), is_angle=True): "rad radian radians",
    Unit("arc-minutes", 1 / 60, is_angle=True): "arcmin arcminutes",
    ARC_SECONDS: 'arcsec arcsecond arcseconds "',
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
LENGTH_UNITS = {name: _UNITS[name.replace("-", "")].size for name in ("m", "cm", "mm", "ft", "us-ft")}
"""Metres in each unit that an option may name."""


def unit_named(text: str) -> Unit | None:
    """The unit that `text` spells, with or without brackets."""
    word = re.sub(r"[\s()\[\]_-]", "", text.lower())
    if re.fullmatch(r"d+\.mmss[s.]*", word):
        return PACKED
    return _UNITS.get(word) or _UNITS.get(word.replace(".", ""))


def unit_of_values(text: str) -> Unit | None:
    """As `unit_named`, with the spellings that in a table's heading would mean a part of an angle."""
    word = text.strip().lower()
    return unit_named({"dm": "decimetre", "second": "arcsec", "seconds": "arcsec"}.get(word, word))


def _nearest_length(size: float) -> Unit:
    return min((unit for unit in _SPELLINGS if not unit.is_angle), key=lambda unit: abs(unit.size - abs(size)))


def length_name(size: float) -> str:
    """The name, in the plural, of the unit that is so many metres long."""
    unit = _nearest_length(size)
    return unit.name if same_length(unit.size, size) else f"units of {abs(size):g} m"


def length_spelling(size: float) -> str:
    """How an option spells the unit that is nearest to so many metres."""
    unit = _nearest_length(size)
    return "us-ft" if unit is US_FEET else _SPELLINGS[unit].split()[0]


def same_length(one: float, other: float) -> bool:
    """Whether two units of length go by one name: a heading's `ft` stands for any country's foot."""
    return math.isclose(abs(one), abs(other), rel_tol=1e-3)
