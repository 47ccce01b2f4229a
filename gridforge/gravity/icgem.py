"""Reading a global model in ICGEM's format, versions 1 and 2."""

import gzip
import io
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, cast

import numpy as np
import scipy

from gridforge._support.arrays import Floats
from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.gravity import normal
from gridforge.gravity.harmonics import HIGHEST_DEGREE, GlobalModel

type _Lines = Iterator[tuple[int, str]]

_GET_ONE = "Give a static model of the Earth's gravity field from ICGEM, as a .gfc file."
_AGAIN = "Download it again"
_CHANGES = ("dot", "trnd", "acos", "asin")
_TIDE_FREE_C20 = -4.841652e-4
"""Models since 1996 are within 4e-10 of this, or of this plus the permanent tide."""
_LAST_ORDER = 2159
"""A model that was made in ellipsoidal harmonics to this degree has 31 more degrees, and no more orders."""


def read_icgem(path: Path, degree: int | None = None) -> GlobalModel:
    """Read a .gfc file, or a gzip or zip of one, up to `degree`.

    A coefficient that changes with time is taken at its own reference epoch, or at the last if it has several.
    """
    try:
        with ExitStack() as stack:
            lines = enumerate(io.TextIOWrapper(_opened(path, stack), "utf-8-sig", errors="replace"), start=1)
            header = _header(path, lines)
            gm, radius, stated = _constants(path, header)
            if degree is not None and degree > stated:
                raise InputError(f"{path} ends at degree {stated}. Give a --model-degree up to that, or none.")
            used = min(degree or stated, HIGHEST_DEGREE)
            coefficients, notes = _coefficients(path, lines, used, has_spans="2." in header.get("format", ""))
    except EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile:
        raise InputError(f"{path} is cut short or damaged, and cannot be unpacked. {_AGAIN}.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror or error}). {_GET_ONE}") from None
    _require_whole(path, coefficients, stated)
    coefficients = np.nan_to_num(coefficients, copy=False)
    if header.get("norm", "").lower().startswith("un"):
        coefficients *= _normalising_factors(used)
    c20 = float(coefficients[0, 2, 0])
    if not math.isclose(c20, _TIDE_FREE_C20, rel_tol=0.01):
        raise InputError(f"{path} is not the Earth's whole field: its C20 is {c20:.4g}, not -0.000484. {_GET_ONE}")
    tide_system = header.get("tide_system", "").lower().replace("_", "-")
    if tide_system not in ("tide-free", "zero-tide", "mean-tide"):
        tide_system = "zero-tide" if c20 < _TIDE_FREE_C20 + normal.PERMANENT_TIDE_C20 / 2 else "tide-free"
        notes.append(f"it states no tide system, and its C20 suggests {tide_system}")
    if used < stated:
        notes.append(f"cut from degree {stated}")
    return GlobalModel(
        name="".join(filter(str.isprintable, header.get("modelname", path.stem)))[:60],
        gm=gm,
        radius=radius,
        coefficients=coefficients,
        tide_system=tide_system,
        notes=tuple(notes),
    )


def _opened(path: Path, stack: ExitStack) -> IO[bytes]:
    file = stack.enter_context(path.open("rb"))
    if file.peek(2).startswith(b"\x1f\x8b"):
        return cast("IO[bytes]", stack.enter_context(gzip.GzipFile(fileobj=file)))
    if not file.peek(4).startswith(b"PK\x03\x04"):
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    names = [name for name in archive.namelist() if name.lower().endswith(".gfc")]
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} .gfc files. Unpack it, and give one.")
    return stack.enter_context(archive.open(names[0]))


def _number(text: str) -> float:
    """Fortran may write the exponent with a D."""
    try:
        return float(text)
    except ValueError:
        return float(text.lower().replace("d", "e"))


def _header(path: Path, lines: _Lines) -> dict[str, str]:
    """The word after each line's first. Prose comes before the keywords, so the last line that fits counts."""
    header: dict[str, str] = {}
    for _, line in lines:
        key, value, *_ = *line.split(), "", ""
        key = key.lower().removeprefix("earth_")
        if key.startswith("end_of_head"):
            return header
        if key.startswith("begin_of_head"):
            header.clear()
        with suppress(ValueError):
            if key not in ("gravity_constant", "radius", "max_degree") or math.isfinite(_number(value)):
                header[key] = value
    raise InputError(f"{path} has no line end_of_head, so it is not in ICGEM's format, or is cut short. {_GET_ONE}")


def _constants(path: Path, header: dict[str, str]) -> tuple[float, float, int]:
    """GM, the radius and the degree."""
    if (product := header.get("product_type", "gravity_field")).lower() != "gravity_field":
        raise InputError(f"{path} is a model of {quoted(product)}. {_GET_ONE}")
    for key in ("gravity_constant", "radius", "max_degree"):
        if key not in header:
            raise InputError(f"{path}: the header gives no {key}. {_GET_ONE}")
    gm, radius, degree = _number(header["gravity_constant"]), _number(header["radius"]), _number(header["max_degree"])
    if not (math.isclose(gm, normal.GM, rel_tol=1e-4) and math.isclose(radius, normal.SEMI_MAJOR, rel_tol=0.005)):
        body = f" It names the body {quoted(header['body'])}." if "body" in header else ""
        raise InputError(
            f"{path} is not a model of the Earth: its GM is {gm:.5g} m3/s2 and its radius {radius / 1000:,.0f} km."
            f"{body} {_GET_ONE}"
        )
    if degree < 2:
        raise InputError(f"{path} ends at degree {degree:g}. {_GET_ONE}")
    return gm, radius, int(degree)


def _coefficients(path: Path, lines: _Lines, degree: int, *, has_spans: bool) -> tuple[Floats, list[str]]:
    """C and S up to `degree`, NaN where the file has none; and any note."""
    c, s = coefficients = np.full((2, degree + 1, degree + 1), np.nan)
    starts: dict[tuple[int, int], float] = {}
    before: list[str] = []
    for row, line in lines:
        words = line.split()
        if not words or words[0].lower() in _CHANGES or words[0].startswith("#"):
            continue
        record = _record(words, has_spans=has_spans)
        # A cut within the last S leaves a number that has lost its exponent.
        ends_in_sine = len(words) == 5 and not line.endswith("\n")
        if record is None or (ends_in_sine and (len(before) > 5 or abs(_number(words[4])) > 1e-4)):
            raise InputError(f"{path}, line {row}: {quoted(line.strip())} is not a whole coefficient. {_AGAIN}.")
        key, n, m, cosine, sine, start = record
        before = words
        if n > degree or (starts and start < starts.get((n, m), 0)):
            continue
        c[n, m], s[n, m] = cosine, sine
        if key == "gfct":
            starts[n, m] = start
    epoch = "the start of their last span" if has_spans else "their reference epoch"
    return coefficients, [f"coefficients that change with time are taken at {epoch}"] if starts else []


def _record(words: list[str], *, has_spans: bool) -> tuple[str, int, int, float, float, float] | None:
    """A line's key, degree, order, C, S and the start of its span of time. None if it is no coefficient."""
    try:
        key, n, m = words[0].lower(), int(words[1]), int(words[2])
        cosine, sine = _number(words[3]), _number(words[4])
        start = float(words[-2]) if has_spans and key == "gfct" else 0.0
    except ValueError, IndexError:
        return None
    if key in ("gfc", "gfct") and 0 <= m <= n and math.isfinite(cosine + sine):
        return key, n, m, cosine, sine, start
    return None


def _require_whole(path: Path, coefficients: Floats, stated: int) -> None:
    """Degrees 0 and 1 may be absent, and so may C21, which is nearly zero by the choice of axes."""
    missing = np.tril(np.isnan(coefficients[0]))
    missing[:2] = missing[2, 1] = missing[:, _LAST_ORDER + 1 :] = False
    if missing.any():
        n, m = np.argwhere(missing)[0]
        lower = f", or use what is whole with --model-degree {n - 1}" if n > 2 else ""
        raise InputError(
            f"{path} is cut short: its header says degree {stated}, and it has no coefficient of degree {n} and order "
            f"{m}. {_AGAIN}{lower}."
        )


def _normalising_factors(degree: int) -> Floats:
    """sqrt((n + m)! / (k (2n + 1) (n - m)!)), where k is 1 for order 0 and otherwise 2."""
    n, m = np.tril_indices(degree + 1)
    logarithm = scipy.special.gammaln(n + m + 1) - scipy.special.gammaln(n - m + 1)
    factors = np.zeros((degree + 1, degree + 1))
    factors[n, m] = np.exp(np.minimum(logarithm / 2, 700)) / np.sqrt(np.where(m == 0, 1, 2) * (2 * n + 1))
    return factors
