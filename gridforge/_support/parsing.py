"""The kinds of value that options take, from the text or plain data that a user gave."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

from gridforge._support.toml_tables import nearest

_LINE_BREAK_OR_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


@dataclass(frozen=True)
class Value:
    parse: Callable[[Any], Any]
    """Raises ValueError with the remedy."""
    accepts: str
    """The type of the Python keyword, as source text."""
    metavar: str = ""
    """What the flag takes, with a word for each argument. A switch takes nothing."""
    repeats: bool = False
    """Whether the flag may be given several times."""

    @property
    def is_switch(self) -> bool:
        return not self.metavar

    def named(self, metavar: str) -> Value:
        return replace(self, metavar=metavar)


def value(accepts: str, metavar: str = "", *, repeats: bool = False) -> Callable[[Callable[[Any], Any]], Value]:
    """Make a `Value` of the function that parses it."""
    return lambda parse: Value(parse, accepts, metavar, repeats)


@value("bool")
def switch(given: Any) -> bool:
    if not isinstance(given, bool):
        raise ValueError("Give true or false.")
    return given


@value("str", "TEXT")
def text(given: Any) -> str:
    if isinstance(given, bool) or not isinstance(given, str | int) or _LINE_BREAK_OR_CONTROL.search(str(given)):
        raise ValueError("Give one line of text.")
    return str(given)


@value("FilePath", "FILE")
def path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise ValueError("Give a file's name.")
    return Path(given)


@value("float", "NUMBER")
def number(given: Any) -> float:
    try:
        result = math.nan if isinstance(given, bool) else float(given)
    except TypeError, ValueError, OverflowError:
        result = math.nan
    if not math.isfinite(result):
        raise ValueError("Give a number.")
    return result


@value("int", "N")
def whole_number(given: Any) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", str(given)):
        raise ValueError("Give a whole number.")
    return int(given)


def listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Mapping) or not isinstance(given, Iterable) else list(given)


def separated(given: Any) -> list[Any]:
    """A list, in which any text may itself hold several items between commas."""
    nested = ([item.strip() for item in part.split(",")] if isinstance(part, str) else [part] for part in listed(given))
    return [item for items in nested for item in items if not isinstance(item, str) or item]


def many(one: Value, split: Callable[[Any], list[Any]] = separated) -> Value:
    """One such value or several, as a tuple."""
    accepts = f"{one.accepts} | Sequence[{one.accepts}]"
    return Value(lambda given: tuple(map(one.parse, split(given))), accepts, one.metavar, repeats=True)


def numbers(metavar: str, meaning: str) -> Value:
    """As many numbers as `metavar` has words."""
    count = len(metavar.split())

    def parse(given: Any) -> tuple[float, ...]:
        items = given.replace(",", " ").split() if isinstance(given, str) else listed(given)
        if len(items) != count:
            raise ValueError(f"Give {count} numbers: {meaning}.")
        return tuple(map(number.parse, items))

    return Value(parse, "Sequence[float] | str", metavar)


def one_of(meanings: Mapping[str, Any]) -> Value:
    """One of a few words, in any case and with `-` or `_`, as what it means."""

    def plain(word: Any) -> str:
        return re.sub("[- ]", "_", str(word).strip().lower())

    def parse(given: Any) -> Any:
        known = {plain(word): meaning for word, meaning in meanings.items()}
        if plain(given) not in known:
            raise ValueError(nearest(plain(given), meanings))
        return known[plain(given)]

    return Value(parse, "str", "|".join(meanings))


def choice(kind: type[StrEnum]) -> Value:
    return one_of({member.value: member for member in kind})


@value("CrsLike", "CRS")
def crs(given: Any) -> Any:
    """PROJ reads it later, when the CRS's role is known."""
    if isinstance(given, bool | float):
        raise ValueError("Give a CRS, such as EPSG:7855.")
    return given
