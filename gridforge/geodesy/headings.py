"""What a column's heading says: which quantity, on which side, in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise
from typing import Literal

from gridforge.geodesy.languages import in_english, spaced, without_accents
from gridforge.geodesy.units import Unit, unit_named

type Side = Literal["source", "target"]
SIDES: tuple[Side, Side] = ("source", "target")

_SIDED = ("lon", "lat", "east", "north", "x", "y", "z", "height", "sigma", "sigma_east", "sigma_north", "sigma_height")
OWN_NAMES = (
    "id",
    "orthometric_height",
    "geoid_height",
    *_SIDED,
    *(f"{side}_{name}" for side in SIDES for name in _SIDED),
)
"""The names that always work, and that --column takes."""


class Rank(IntEnum):
    """Of two columns that claim one role, the lower wins."""

    GIVEN = 0
    OWN_NAME = 1
    WORD = 2
    LETTER = 3
    LAST_RESORT = 4


@dataclass(frozen=True)
class Heading:
    column: int
    quantity: str
    """One of our own names, without a side."""
    rank: Rank
    side: Side | None = None
    tag: str = ""
    """The words left over, such as a datum's name, run together in lower case."""
    surface: Literal["ellipsoid", "geoid", ""] = ""
    """What a height is counted from, where the heading says."""
    reversed_sign: bool = False
    """The heading says degrees west or degrees south."""


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


def _any_of(spellings: str) -> frozenset[str]:
    return frozenset(spellings.split())


_WORDS = _meanings(
    lon="lon long lng longitude lambda λ",
    lat="lat latitude phi φ",
    height="height heights ht hgt alt altitude",
    east="east easting eastings westing",
    north="north northing northings southing",
)
_LETTERS = _meanings(height="h", east="e", north="n", x="x", y="y", z="z", lat="b", lon="l")
# Words that only repeat a coordinate's name, as in "Latitude N" or "North (X)", and those that turn it round.
_SIGN_WORDS = {
    "lon": ("e east l", "w west"),
    "lat": ("n north b", "s south"),
    "east": ("e x y", ""),
    "north": ("n x y", ""),
}
_SURFACES = _meanings(
    ellipsoid="ell ellip ellips ellipsoid ellipsoidal hae eht ellht hell gps gnss",
    geoid="ortho orth orthometric oht orthoht hortho normal elevation elev ele rl level levelled leveled levelling "
    "leveling lev msl amsl",
)
_HEIGHT_ALONE = frozenset(_SURFACES) - {"gps", "gnss", "normal", "ell", "lev"}
_HEIGHT_DATUM = re.compile(
    r"(?:ahd|navd|ngvd|cgvd|nzvd|dhhn|evrf|dvr|igld|lhn|ngf|ign|nap|odn)\d*|n(?:43|60|2000)|nn\d{2,4}|rh\d{2,4}"
)
_SIDE_WORDS = _meanings(
    source="source src old from input in orig original before initial pixel",
    target="target tgt trg dst dest destination new to output out after final map",
)
_SIGMA_WORDS = _any_of("sigma sig \u03c3 sd std stdev stddev sdev stderr standard deviation uncertainty")
_SIGMA_AXES = _meanings(
    east="e east easting lon long longitude",
    north="n north northing lat latitude",
    height="h height ht hgt u up v vert vertical elev elevation",
    plan="horizontal horiz hor hz plan pos position xy en",
    x="x",
    y="y",
    z="z",
)
_FILLERS = _any_of("coord coords coordinate coordinates value geodetic geographic grid of the dev above")
_SOMETHING_ELSE = _any_of(
    "d delta diff difference res resid residual shift offset err error correction corr cv fitted misfit geoid "
    "separation undulation anomaly antenna instrument min max minutes sec seconds hem hemi hemisphere dir accuracy "
    "acc rms cov var vel velocity order class datum method type unit units flag scale"
)
_ID = re.compile(r"(?:station|stn|sta|point|pt|pnt|mark|marker|site|benchmark|bm|monument|gcp|trig)")
_ID_RANKS = (
    (re.compile(rf"(?:{_ID.pattern}(?:id|no|num|number|name)?|id|pid|identifier)"), Rank.WORD),
    (re.compile(rf"(?:id|no|number|name)(?:of)?{_ID.pattern}"), Rank.WORD),
    (re.compile(rf"(?:name|designation|label|{_ID.pattern}code)"), Rank.LETTER),
    (re.compile(r"(?:no|num|number|code|fid|objectid|#)"), Rank.LAST_RESORT),
)
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
"""As Chinese and Japanese keyboards write them."""
_RUN_TOGETHER = re.compile(
    r"(source|target|src|tgt|dst|old|new|map|pixel|from|to|sigma|sig|std|sd|ellip|ell|ortho)"
    r"(lon|long|lat|longitude|latitude|east|north|easting|northing|height|[xyzenhu])"
    r"|(lon|long|lat|longitude|latitude|east|north|easting|northing|height|[xyzenh])(source|target|src|tgt|dst|old|new)"
    r"|(rechts|hoch|ost|nord|[xyzenhbl])(alt|neu)"
)


def unit_of(text: str) -> Unit | None:
    """The unit that a heading names, in brackets or as its last word."""
    return _without_unit(text)[1]


def own_heading(column: int, name: str, rank: Rank) -> Heading:
    """The meaning of one of OWN_NAMES."""
    if name == "orthometric_height":
        return Heading(column, "height", rank, surface="geoid")
    side = next((side for side in SIDES if name.startswith(side)), None)
    return Heading(column, name.removeprefix(f"{side}_"), rank, side)


def read_heading(column: int, text: str) -> Heading | None:
    """The meaning of a heading; None if it names nothing that a point file holds."""
    bare = _without_unit(re.sub("^[Nn][°º]", "No", text))[0]
    spelled = _words(bare)
    words = [word.lower() for word in spelled]
    if "_".join(words) in OWN_NAMES and len("".join(words)) > 1:
        return own_heading(column, "_".join(words), Rank.OWN_NAME)
    compact = "".join(words) or bare.strip()
    if rank := next((rank for pattern, rank in _ID_RANKS if pattern.fullmatch(compact)), None):
        return Heading(column, "id", rank)
    if compact in ("enable", "enabled"):
        return Heading(column, "enable", Rank.WORD)
    if words[-1:] == ["d"] and _WORDS.get(words[-2:][0]) in ("lon", "lat"):
        spelled, words = spelled[:-1], words[:-1]
    if _SOMETHING_ELSE.intersection(words):
        return None
    side = next((side for side in SIDES if side in map(_SIDE_WORDS.get, words)), None)
    rest = [word for word in spelled if word.lower() not in _SIDE_WORDS and word.lower() not in _FILLERS]
    heading = _sigma(column, rest) if _SIGMA_WORDS.intersection(words) else _coordinate(column, rest)
    return heading and replace(heading, side=side)


def read_header(header: Sequence[str]) -> list[Heading]:
    """The meanings of those headings that have one."""
    spelled = [_words(_without_unit(text)[0]) for text in header]
    texts = list(header)
    for column, (words, after) in enumerate(pairwise(spelled)):
        # R followed by H are the German Rechtswert and Hochwert.
        if "R" in words and after == ["H" if word == "R" else word for word in words]:
            texts[column : column + 2] = (
                " ".join(name if word == "R" else word for word in words) for name in ("east", "north")
            )
    return [heading for heading in map(read_heading, range(len(texts)), texts, strict=True) if heading]


def _without_unit(text: str) -> tuple[str, Unit | None]:
    text = text.translate(_WIDE_BRACKETS)
    for match in re.finditer(r"[(\[]([^()\[\]]*)[)\]]", text):
        if unit := unit_named(match[1]):
            return text[: match.start()] + " " + text[match.end() :], unit
    for match in re.finditer(r"(?<=[^\s_,/])(?:[\s_,/]+(?:in )?|(?=°))", text):
        if unit := unit_named(text[match.end() :]):
            return text[: match.start()], unit
    return text, None


def _words(text: str) -> list[str]:
    """Split at punctuation, at digits and inside CamelCase; in English, without accents, and keeping the case."""
    text = spaced(without_accents(text))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\u03c3)", " ", text)
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", text):
        joined = _RUN_TOGETHER.fullmatch(word.lower())
        cut = len(joined[1] or joined[3] or joined[5]) if joined else 0
        words += map(in_english, [word[:cut], word[cut:]] if cut else [word])
    # Beside another coordinate, alt is the German for old. By itself it is an altitude.
    named = any(word.lower() in _WORDS or word.lower() in (*_LETTERS, "r") for word in words if word.lower() != "alt")
    return ["old" if named and word.lower() == "alt" else word for word in words]


def _sigma(column: int, spelled: list[str]) -> Heading | None:
    rest = [word for word in spelled if word.lower() not in _SIGMA_WORDS]
    axes = [word for word in rest if word.lower() in _SIGMA_AXES]
    axis = _SIGMA_AXES[axes[0].lower()] if axes else ""
    # A surface names the height that the sigma belongs to, as in sigma_H or sigma_gnss.
    height = _height(column, [word.lower() for word in rest if word not in axes], Rank.WORD, axes[0] if axes else "")
    tag = "" if height.surface else height.tag
    return Heading(column, f"sigma_{axis}".rstrip("_"), Rank.WORD, tag=tag, surface=height.surface)


def _coordinate(column: int, spelled: list[str]) -> Heading | None:
    words = [word.lower() for word in spelled]
    # "Longitude east" is a longitude, and "H N60" a height.
    found = [(word, name) for word, name in _WORDS.items() if word in words]
    if not found and _implies_height(words):
        return _height(column, [word for word in words if word != "h"], Rank.WORD, "")
    rank = Rank.WORD if found else Rank.LETTER
    found = found or [(letter, name) for letter, name in _LETTERS.items() if letter in words]
    if not found:
        return None
    word, quantity = found[0]
    rest = [other for index, other in enumerate(words) if index != words.index(word)]
    if quantity == "height":
        letter = next((other for other in spelled if other in ("h", "H")), "")
        return _height(column, [other for other in rest if other != "h"], rank, letter)
    return _position(column, quantity, rank, rest)


def _implies_height(words: list[str]) -> bool:
    """Whether they name a height's surface or datum, as "orthometric" and "AHD" do."""
    names_a_surface = _HEIGHT_ALONE.intersection(words) and not set(words) & set("enxy")
    return bool(names_a_surface or _HEIGHT_DATUM.fullmatch("".join(words)))


def _position(column: int, quantity: str, rank: Rank, rest: list[str]) -> Heading:
    """`rest` are the heading's words, other than the one that names the quantity."""
    forward, backward = _SIGN_WORDS.get(quantity, ("", ""))
    tag = "".join(other for other in rest if other not in f"{forward} {backward}".split() and not _is_angle_word(other))
    return Heading(column, quantity, rank, tag=tag, reversed_sign=bool(set(rest) & set(backward.split())))


def _is_angle_word(word: str) -> bool:
    return word in ("positive", "deg", "degrees", "dd", "dms", "decimal")


def _height(column: int, words: list[str], rank: Rank, letter: str) -> Heading:
    tag = "".join(word for word in words if word not in _SURFACES and word != "m")
    said = {_SURFACES[word] for word in words if word in _SURFACES}
    if "geoid" in said or _HEIGHT_DATUM.fullmatch(tag):
        return Heading(column, "height", rank, tag=tag, surface="geoid")
    return Heading(column, "height", rank, tag=tag, surface="ellipsoid" if said else _by_case(letter))


def _by_case(letter: str) -> Literal["ellipsoid", "geoid", ""]:
    return "ellipsoid" if letter == "h" else "geoid" if letter == "H" else ""
