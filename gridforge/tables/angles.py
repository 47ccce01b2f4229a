"""Angles as people write them."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import Literal

from gridforge._support.wording import quoted
from gridforge.errors import InputError

type Axis = Literal["lon", "lat"]

# Applied before NFKC, which would turn the ordinal sign into `o` and the ring into a blank.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u00ba\u02da\u2070", "°")
    | dict.fromkeys("\u2032\u2019\u2018\u00b4\u02b9`", "'")
    | dict.fromkeys("\u2033\u201d\u201c\u02ba", '"')
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_PLAIN = re.compile(rf"{_NUMBER}(?:[eE][+-]?\d{{1,3}})?", re.ASCII)
_SEXAGESIMAL = re.compile(
    rf"""({_NUMBER})
    (?: (?:\ ?(?:°|deg|d|:|-)\ ?|\ ) ({_NUMBER})
        (?: (?:\ ?(?:'|min|m|:|-)\ ?|\ ) ({_NUMBER}) \ ?(?:"|''|sec|s)? | \ ?(?:'|min|m) )?
      | \ ?(?:°|deg|d) )""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
# In 38d21m13s the last letter means seconds. In 38d21m13S it means south.
_ENDS_IN_SECONDS = re.compile(r"(?:m ?[\d.]+ ?s|M ?[\d.]+ ?S)$")
QUADRANT = re.compile(r"([NS]) ?(\d.*?) ?([EW])", re.IGNORECASE)
"""A bearing such as N 45 30 00 E."""
_FORMS = "Write it like -38.353650, -38 21 13.14 or 38°21'13.14\"S."
_LONGEST = 64


def plain_characters(text: str) -> str:
    """`text` with typographic signs, full-width digits and odd spaces made plain, and trimmed."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES))
    return " ".join(text.split())


def parse_angle(
    text: str, *, axis: Axis | None = None, packed: bool = False, unit: float = 1.0, west_positive: bool = False
) -> float:
    """Read an angle as people write it.

    It takes decimal degrees; degrees, minutes and seconds with symbols, spaces, colons or hyphens; a hemisphere letter
    before or after; and NGS's N365943.10100. A comma is a decimal mark.

    Parameters
    ----------
    text
        The angle.
    axis
        If given, the other axis's hemisphere letters are refused.
    packed
        Whether a plain number is DDD.MMSS.
    unit
        Otherwise, the degrees in which a plain number counts: 0.9 for grads.
    west_positive
        Negate an angle that has no letter.

    Returns
    -------
    float
        Degrees, north and east positive.

    Raises
    ------
    InputError
        It names the text, the cause and the remedy; the caller adds the place.

    Examples
    --------
    >>> parse_angle("-0 30 00"), parse_angle("W1053000.0"), parse_angle("12.3000", packed=True)
    (-0.5, -105.5, 12.5)
    """
    try:
        letter, body = _split_hemisphere(plain_characters(text).replace(",", "."))
        negative = body.startswith("-")
        size = _magnitude(body[1:].lstrip() if body.startswith(("+", "-")) else body, bool(letter), packed, unit)
        _check_hemisphere(letter, negative, axis)
    except ValueError as error:
        raise InputError(f"{quoted(text.strip())} {error}") from None
    if letter:
        return -size if letter in "SW" else size
    return -size if negative != west_positive else size


def _split_hemisphere(text: str) -> tuple[str, str]:
    if text.startswith(tuple("NSEWnsew")):
        return text[0].upper(), text[1:].lstrip()
    if text.endswith(tuple("NSEWnsew")) and not _ENDS_IN_SECONDS.search(text):
        return text[-1].upper(), text[:-1].rstrip()
    return "", text


def _check_hemisphere(letter: str, negative: bool, axis: Axis | None) -> None:
    if negative and letter in ("N", "E"):
        raise ValueError(f"has both a minus sign and the letter {letter}. Keep the one that is right.")
    if letter and axis and (letter in "NS") != (axis == "lat"):
        found, wanted = ("longitude", "latitude") if axis == "lat" else ("latitude", "longitude")
        raise ValueError(
            f"is a {found}, where a {wanted} belongs: latitude and longitude are swapped. "
            "Exchange the values, or name the columns with --column NAME=HEADER."
        )


def _magnitude(body: str, has_letter: bool, packed: bool, unit: float) -> float:
    if len(body) <= _LONGEST and _PLAIN.fullmatch(body) and math.isfinite(float(body)):
        if has_letter and len(body.partition(".")[0]) > 3:
            return _run_together(body)
        return _unpacked(body) if packed else float(body) * unit
    match = _SEXAGESIMAL.fullmatch(body) if len(body) <= _LONGEST else None
    if match is None:
        raise ValueError(f"is not an angle. {_FORMS}")
    parts = [part for part in match.groups() if part]
    if not all(float(part).is_integer() for part in parts[:-1]):
        raise ValueError(f"has a fraction before its last part. {_FORMS}")
    return _from_parts(*map(float, parts))


def _from_parts(degrees: float, minutes: float = 0.0, seconds: float = 0.0, *, remedy: str = "Correct it.") -> float:
    # Programs that round the seconds without carrying do print 60.000.
    if minutes >= 60 or seconds > 60:
        raise ValueError(f"has {'minutes' if minutes >= 60 else 'seconds'} of 60 or more. {remedy}")
    return degrees + minutes / 60 + seconds / 3600


def _run_together(body: str) -> float:
    match = re.fullmatch(r"(\d{2,3})(\d\d)(\d\d(?:\.\d*)?)", body)
    if match is None:
        raise ValueError(f"is not DDMMSS.sss, which has 6 or 7 digits before the point. {_FORMS}")
    return _from_parts(float(match[1]), float(match[2]), float(match[3]))


def _unpacked(body: str) -> float:
    # A spreadsheet holds 12.3 as 12.299999999999999, which would read as 29 minutes and 99 seconds.
    degrees, _, digits = format(Decimal(f"{float(body):.15g}"), "f").partition(".")
    digits = digits.ljust(4, "0")
    remedy = "It is not packed DDD.MMSS: correct it, or leave out --packed-angles."
    return _from_parts(float(degrees), float(digits[:2]), float(f"{digits[2:4]}.{digits[4:]}"), remedy=remedy)
