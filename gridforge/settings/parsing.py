"""One setting's value, from the text or plain data that a user gave. Each raises ValueError with the remedy."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any, TypeVar

from gridforge.collocation import Covariance, Kernel, Term
from gridforge.toml_tables import nearest

T = TypeVar("T")
E = TypeVar("E", bound=StrEnum)

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s]*)\s*")
_LINE_BREAK_OR_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0, "km": 1000.0}
_DEGREES = {
    **dict.fromkeys(["deg", "d", "°", "degree", "degrees"], 1.0),
    **dict.fromkeys(["min", "'", "arcmin"], 1 / 60),
    **dict.fromkeys(["sec", "s", '"', "arcsec"], 1 / 3600),
}
_HEIGHT_UNITS = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
_HELMERT_NAMES = ("x", "y", "z", "rx", "ry", "rz", "s")


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("Give true or false.")
    return value


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or _LINE_BREAK_OR_CONTROL.search(str(value)):
        raise ValueError("Give one line of text.")
    return str(value)


def path(value: Any) -> Path:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError("Give a file's name.")
    return Path(value)


def number(value: Any) -> float:
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError("Give a number.")
    return result


def listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | Mapping) or not isinstance(value, Iterable) else list(value)


def separated(value: Any) -> list[Any]:
    """A list, in which any text may itself hold several items between commas."""
    nested = ([item.strip() for item in part.split(",")] if isinstance(part, str) else [part] for part in listed(value))
    return [item for items in nested for item in items if not isinstance(item, str) or item]


def many(parse: Callable[[Any], T]) -> Callable[[Any], tuple[T, ...]]:
    return lambda value: tuple(parse(item) for item in separated(value))


def numbers(count: int, meaning: str) -> Callable[[Any], tuple[float, ...]]:
    def parse(value: Any) -> tuple[float, ...]:
        items = value.replace(",", " ").split() if isinstance(value, str) else listed(value)
        if len(items) != count:
            raise ValueError(f"Give {count} numbers: {meaning}.")
        return tuple(map(number, items))

    return parse


def choice(kind: type[E]) -> Callable[[Any], E]:
    def parse(value: Any) -> E:
        word = str(value).strip().lower().replace("-", "_").replace(" ", "_")
        try:
            return kind(word)
        except ValueError:
            raise ValueError(nearest(word, [member.value for member in kind])) from None

    return parse


def _quantity(value: Any, units: Mapping[str, float], example: str, bare: str | None = None) -> float:
    match = _QUANTITY.fullmatch(str(value))
    unit = (match[2].lower() or bare) if match else None
    if match is None or unit is None or unit not in units or not 0 <= float(match[1]) < 1e12:
        raise ValueError(f"Give a positive number and its unit, such as {example}.")
    return float(match[1]) * units[unit]


def _above_zero(size: float) -> float:
    if size < 1e-9:
        raise ValueError("Give a size above zero.")
    return size


def length(value: Any) -> float:
    """Metres. The unit is required, since both metres and kilometres are likely."""
    return _above_zero(_quantity(value, _METRES, "75km or 500m"))


def sigma(value: Any) -> float:
    return _quantity(value, _METRES, "0.033m or 12mm", bare="m")


def tolerance(value: Any) -> float:
    return _above_zero(_quantity(value, _METRES, "12mm"))


def angle(value: Any) -> float:
    """Degrees."""
    return _above_zero(_quantity(value, _DEGREES, "1min, 30sec or 0.05deg"))


def height_unit(value: Any) -> float:
    if str(value) not in _HEIGHT_UNITS:
        raise ValueError(nearest(str(value), _HEIGHT_UNITS))
    return _HEIGHT_UNITS[str(value)]


def bounds(value: Any) -> tuple[float, ...]:
    """West in -180..180 and east beyond it, so past 180 across the antimeridian."""
    west, south, east, north = numbers(4, "west, south, east and north, in degrees")(value)
    if not (-90 <= south < north <= 90 and max(abs(west), abs(east)) <= 360 and west != east):
        raise ValueError("Give west, south, east and north in degrees, with south below north.")
    if east < west and (east - west) % 360 > 180:
        raise ValueError("West lies east of east. Exchange them; across the antimeridian write 178 S -178 N.")
    turns = 360 * math.floor((west + 180) / 360)
    return west - turns, south, (east if east > west else east + 360) - turns, north


def name(value: Any) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,99}", text(value)):
        raise ValueError("A name becomes a file name in a PROJ string: use letters, digits, '_', '-' and '.' only.")
    return str(value)


def helmert_count(value: Any) -> int:
    if str(value) not in ("3", "4", "6", "7"):
        raise ValueError("Give 3, 4, 6 or 7.")
    return int(value)


def pivot(value: Any) -> tuple[float, ...]:
    """Empty for the marks' centroid."""
    return () if isinstance(value, str) and value == "centroid" else numbers(3, "X, Y and Z, or `centroid`")(value)


def fixed_helmert(value: Any) -> tuple[float, ...]:
    """x, y, z, rx, ry, rz, s."""
    if isinstance(value, str) and "=" in value:
        pairs = [item.lstrip("+").partition("=") for item in value.replace(",", " ").split()]
        value = {key: size for key, _, size in pairs}
    if isinstance(value, Mapping):
        for key in value:
            if key not in _HELMERT_NAMES:
                raise ValueError(f"{key!r} is not a Helmert parameter. {nearest(key, _HELMERT_NAMES)}")
        return tuple(number(value.get(key, 0)) for key in _HELMERT_NAMES)
    items = value.replace(",", " ").split() if isinstance(value, str) else listed(value)
    if len(items) not in (3, 7):
        raise ValueError("Give x,y,z or x,y,z,rx,ry,rz,s in metres, arc-seconds and ppm.")
    return (*map(number, items), *[0.0] * (7 - len(items)))


def kernels(value: Any) -> tuple[Kernel, ...]:
    return tuple(choice(Kernel)(word) for part in separated(value) for word in str(part).split("+"))


def covariance(value: Any) -> str | tuple[Covariance, ...]:
    """`reml`, `empirical`, or one given covariance for all components or for each."""
    items = listed(value)
    if len(items) == 1 and isinstance(items[0], str) and "(" not in items[0]:
        if items[0].lower() not in ("reml", "empirical"):
            raise ValueError("Give reml, empirical, or a sum such as gaussian(sigma=0.5m, half_length=75km).")
        return items[0].lower()
    return tuple(item if isinstance(item, Covariance) else _given_covariance(str(item)) for item in items)


def _given_covariance(formula: str) -> Covariance:
    call = r"\s*(\w+)\s*\(([^()]*)\)\s*"
    if not re.fullmatch(rf"{call}(?:\+{call})*", formula):
        raise ValueError("Write a sum such as gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m).")
    total = Covariance()
    for word, inside in re.findall(call, formula):
        given = {key.strip(): size for key, _, size in (pair.partition("=") for pair in inside.split(","))}
        sizes = given.keys() & {"sigma", "variance"}
        if len(sizes) != 1:
            raise ValueError(f"Give {word} either sigma= (metres) or variance= (square metres).")
        variance = sigma(given.pop("sigma")) ** 2 if "sigma" in sizes else number(given.pop("variance"))
        if variance < 0:
            raise ValueError("A variance cannot be negative.")
        if word == "noise" and not given:
            total += Covariance(noise_variance=variance)
        elif list(given) == ["half_length"]:
            total += Covariance((Term.from_half_length(choice(Kernel)(word), variance, length(given["half_length"])),))
        elif list(given) == ["scale_length"]:
            total += Covariance((Term(choice(Kernel)(word), variance, length(given["scale_length"])),))
        else:
            raise ValueError(
                "Give each kernel one length: half_length= (where the covariance halves) or scale_length= "
                "(the L of exp(-d/L)). Noise takes none."
            )
    return total
