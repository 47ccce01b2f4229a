"""What a check found, and whether it stops the fit."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from gridforge._support.arrays import Indices
from gridforge.errors import InputError
from gridforge.points.sets import Marks

TRUST_HINT = "If the values are right as they stand, add --trust-coordinates."
_SAMPLE = 500


class Certainty(IntEnum):
    LIKELY = auto()
    CERTAIN = auto()
    UNUSABLE = auto()
    """No fit could use these coordinates, so trusting them does not help."""


@dataclass(frozen=True)
class Finding:
    message: str
    certainty: Certainty


def warnings_from(findings: Iterable[Finding], trust: bool) -> tuple[str, ...]:
    """Raise the first finding that stops the fit; if none does, return them all as warnings."""
    warnings = []
    for finding in findings:
        if finding.certainty is Certainty.UNUSABLE:
            raise InputError(finding.message)
        if finding.certainty is Certainty.CERTAIN and not trust:
            raise InputError(f"{finding.message} {TRUST_HINT}")
        warnings.append(finding.message)
    return tuple(warnings)


def about_marks(points: Marks, marks: Indices, text: str, certainty: Certainty) -> Finding:
    """A finding that describes the first of `marks` and lists the rest."""
    rest = marks[1:]
    return Finding(
        f"{points.place(marks[0])}: {text}" + (f" See also {points.where(rest)}." if len(rest) else ""), certainty
    )


def sample_of(count: int, most: int = _SAMPLE) -> Indices:
    """Evenly spread marks, enough to stand for a whole set."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.intp)
