"""Scoring any transformation at check points, and naming the likely cause when another would fit far better."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from pyproj import Geod

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.wording import counted
from gridforge.errors import InputError
from gridforge.grid.bands import length_text
from gridforge.validate.checks import Check, Status

type Transform = Callable[[Floats], Floats]
"""Takes (n, 3) x, y and height to (n, 3); not finite where it gives no result."""

_DIAGNOSED_POINTS = 500
_ROUNDING_METRES = 1e-4


class Statistic(StrEnum):
    """Which statistic of the errors at check marks a tolerance limits."""

    RMS = "rms"
    P95 = "p95"
    MAX = "max"


@dataclass(frozen=True)
class Gate:
    """The largest acceptable error, in metres, and the statistic that it limits."""

    tolerance: float
    statistic: Statistic | str = Statistic.RMS

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < math.inf:
            raise InputError(f"The tolerance is {self.tolerance}. Give a length in metres, such as 0.05.")
        if self.statistic not in tuple(Statistic):
            raise InputError(f"The statistic is {str(self.statistic)!r}. Give one of {', '.join(Statistic)}.")


def gate_for(points: object, source: object, target: object, tolerance: float | None, statistic: str) -> Gate | None:
    """The gate that these options ask for, if any. They are refused where there are no check points."""
    if points is None and not (source is None and target is None and tolerance is None):
        raise InputError("--source, --target and --tolerance apply to check points. Give those with --points.")
    return None if tolerance is None else Gate(tolerance, statistic)


@dataclass(frozen=True, eq=False)
class CheckPoints:
    """Marks as rows: degrees if `geod` is given, else metres on a plane; then a height in metres, and any epoch."""

    ids: Sequence[str]
    source: Floats
    target: Floats
    geod: Geod | None = None
    vertical: bool = False
    """Score heights, and not positions."""
    per: str = ""
    """What follows the unit of the errors, if they are rates: `/yr`."""

    def errors(self, transform: Transform, chosen: Indices | slice = slice(None)) -> Floats:
        """Result minus target in metres: (n, 2) east and north, or (n, 1) height. NaN where there is no result."""
        target = self.target[chosen]
        with np.errstate(invalid="ignore"):
            found = transform(self.source[chosen].copy())
        found = np.where(np.isfinite(found), found, np.nan)
        if self.vertical or self.geod is None:
            differences: Floats = found - target
            return differences[:, 2:3] if self.vertical else differences[:, :2]
        azimuth, _, distance = self.geod.inv(*target[:, :2].T.tolist(), *found[:, :2].T.tolist())
        return np.column_stack([distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))])


@dataclass(frozen=True)
class Candidate:
    """A mistake, and the transformation that undoes it."""

    cause: str
    """Completes "Likely cause: ..."."""
    transform: Transform
    relocates: bool = False
    """The mistake puts the grid in another part of the world, so it can explain points that get no result."""


def check_points(
    points: CheckPoints, transform: Transform, candidates: Sequence[Candidate] = (), gate: Gate | None = None
) -> list[Check]:
    """Score any transformation at check marks, and seek the mistake that would explain a bad score.

    Parameters
    ----------
    points
        The marks.
    transform
        A function from (n, 3) source coordinates to target ones; not finite where it gives no result.
    candidates
        The mistakes to try.
    gate
        The largest acceptable error, if there is one.

    Returns
    -------
    list of Check
        `coverage`, `accuracy` (if any point is covered) and `diagnosis`.
    """
    errors = points.errors(transform)
    covered = np.isfinite(errors.sum(axis=1))
    outside = [points.ids[index] for index in np.flatnonzero(~covered).tolist()]
    listing = f"No result at {len(outside):,} of {counted(len(covered), 'point')}: {', '.join(outside[:10])}"
    listing += ", ..." if len(outside) > 10 else "."
    finding = [listing] if outside else []
    coverage = Check.from_findings(
        "coverage",
        f"All {counted(len(covered), 'point')} have a result.",
        faults=[] if covered.any() else finding,
        warnings=finding if covered.any() else [],
        points=len(covered),
        covered=int(covered.sum()),
        outside=outside[:1000],
    )
    ids = [points.ids[index] for index in np.flatnonzero(covered).tolist()]
    accuracy = [accuracy_check(ids, errors[covered], gate, points.per)] if ids else []
    return [coverage, *accuracy, diagnosis(points, errors, candidates)]


def height_accuracy(points: CheckPoints, transform: Transform, scored: Mask, gate: Gate | None) -> list[Check]:
    """The check `accuracy (height)`, at those of the `scored` marks that get a result, if any do."""
    errors = replace(points, vertical=True).errors(transform)
    chosen = np.flatnonzero(scored & np.isfinite(errors[:, 0]))
    if not len(chosen):
        return []
    check = accuracy_check([points.ids[index] for index in chosen.tolist()], errors[chosen], gate, points.per)
    return [replace(check, name="accuracy (height)")]


def accuracy_check(ids: Sequence[str], errors: Floats, gate: Gate | None, per: str = "") -> Check:
    def text(metres: float) -> str:
        return length_text(metres) + per

    sizes = np.linalg.norm(errors, axis=1)
    figures = {
        "rms": float(np.sqrt(np.mean(sizes**2))),
        "median": float(np.median(sizes)),
        "p95": float(np.percentile(sizes, 95)),
        "max": float(sizes.max()),
    }
    axes = ("east", "north") if errors.shape[1] == 2 else ("height",)
    means = dict(zip(axes, errors.mean(axis=0).tolist(), strict=True))
    worst = ids[int(sizes.argmax())]
    lines = [
        "RMS {}, median {}, 95% within {}, largest {}".format(*map(text, figures.values())) + f" (mark {worst}).",
        "Mean of result minus target: " + ", ".join(f"{axis} {text(mean)}" for axis, mean in means.items()) + ".",
    ]
    details = {"points": len(ids), **figures, "worst": worst, **{f"mean_{axis}": mean for axis, mean in means.items()}}
    if gate is None:
        return Check("accuracy", Status.PASS, "\n".join([*lines, "No tolerance was given."]), details)
    over, failed = int((sizes > gate.tolerance).sum()), figures[gate.statistic] > gate.tolerance
    lines.append(
        f"The {gate.statistic.upper()} error is {'over' if failed else 'within'} the tolerance of "
        f"{text(gate.tolerance)}; it is exceeded at {counted(over, 'point')}."
    )
    status = Status.FAIL if failed else Status.WARNING if over else Status.PASS
    details |= {"tolerance": gate.tolerance, "statistic": str(gate.statistic), "over_tolerance": over}
    return Check("accuracy", status, "\n".join(lines), details)


class _Trial(NamedTuple):
    cause: str
    points: int
    before: float
    after: float

    @property
    def gain(self) -> float:
        return self.before / max(self.after, _ROUNDING_METRES)


def diagnosis(points: CheckPoints, errors: Floats, candidates: Sequence[Candidate]) -> Check:
    """Name the candidate that does far better than the transformation which left these `errors`.

    A candidate's gain is the typical error before it, over that after. Among n points it must be at least
    max(1.25, 10^(3 / n)). A gain of 2 or more fails the check, and a smaller one warns.
    """
    covered = np.flatnonzero(np.isfinite(errors).all(axis=1))
    if len(covered) < len(errors) / 2 and (cause := _cause_of_no_result(points, candidates)):
        message = f"Likely cause: {cause}. With that put right, the points get a result."
        return Check("diagnosis", Status.FAIL, message, {"cause": cause})
    chosen = _thinned(covered)
    before, trials = np.linalg.norm(errors[chosen], axis=1), []
    for candidate in candidates if len(chosen) else ():
        after = np.linalg.norm(points.errors(candidate.transform, chosen), axis=1)
        if (both := np.isfinite(after)).mean() >= 0.5:
            trials.append(_Trial(candidate.cause, int(both.sum()), _typical(before[both]), _typical(after[both])))
    # Among few points a candidate may win by chance. The second term gives that a probability of about 0.001.
    trials = [trial for trial in trials if trial.gain >= max(1.25, 10 ** (3 / trial.points))]
    if trials and max(trial.gain for trial in trials) < 2:
        # A small gain may only be part of a constant offset, such as every height datum has from a geoid.
        scatter = _typical(np.linalg.norm(errors[chosen] - np.median(errors[chosen], axis=0), axis=1))
        trials = [trial for trial in trials if trial.after < 1.25 * scatter]
    if not trials:
        return Check("diagnosis", Status.PASS, f"None of {counted(len(candidates), 'common mistake')} fits better.")
    # Some mistakes have nearly the same effect. Of those, the first listed is the plainest.
    best = next(trial for trial in trials if trial.gain > 0.9 * max(each.gain for each in trials))
    status, opening = (Status.FAIL, "Likely") if best.gain >= 2 else (Status.WARNING, "Possible")
    message = (
        f"{opening} cause: {best.cause}.\n"
        f"With that put right, the typical error falls from {length_text(best.before)}{points.per} to "
        f"{length_text(best.after)}{points.per}."
    )
    return Check("diagnosis", status, message, {"cause": best.cause, "before": best.before, "after": best.after})


def _cause_of_no_result(points: CheckPoints, candidates: Sequence[Candidate]) -> str | None:
    chosen = _thinned(np.arange(len(points.source)))
    for candidate in candidates:
        if candidate.relocates and np.isfinite(points.errors(candidate.transform, chosen)).all(axis=1).mean() > 0.9:
            return candidate.cause
    return None


def _thinned(indices: Indices) -> Indices:
    return indices[:: max(math.ceil(len(indices) / _DIAGNOSED_POINTS), 1)]


def _typical(sizes: Floats) -> float:
    """The RMS without the worst tenth, so that blunders do not hide a mistake."""
    return float(np.sqrt(np.mean(np.sort(sizes)[: len(sizes) - len(sizes) // 10] ** 2)))
