"""Checking what PROJ did with a bundle registered, against the model and against what it did before."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.wording import listed
from gridforge.clients.route import RETURN_TOLERANCE, TOLERANCE, gaps
from gridforge.errors import CheckError
from gridforge.geodesy.crs import System
from gridforge.plugin.offers import Offer, overlap
from gridforge.plugin.trial import Answer, Moved, Question

_MARK = " (gridforge"
_LOST_SHIFT = 10.0
"""Metres. Published routes between two datums differ by less, so a point that moves further has lost its shift."""


def operation_name(name: str, true_accuracy: float | None = None) -> str:
    """What PROJ and QGIS show. It carries the true accuracy if PROJ is told another."""
    if true_accuracy is None:
        return f"{name}{_MARK})"
    return f"{name}{_MARK}, preferred; true accuracy {true_accuracy:g} m)"


def uses(description: str, name: str) -> bool:
    """Whether a route that PROJ describes so includes the bundle installed under `name`."""
    return re.search(rf"(?<!\S){re.escape(name + _MARK)}", description) is not None


def with_accuracy(name: str, accuracy: float | None) -> str:
    plain = " + ".join(step for step in name.split(" + ") if not step.startswith("axis order change"))
    return f"'{plain}' (stated accuracy {'unknown' if accuracy is None else f'{accuracy:g} m'})"


@dataclass(frozen=True, eq=False)
class Verdict:
    """For one pair of CRSs."""

    name: str
    accuracy: float
    """As PROJ was told it."""
    question: Question
    before: Answer
    after: Answer

    def _ours(self, moved: Moved) -> Mask:
        return np.asarray(self.question.inside & [uses(winner, self.name) for winner, _ in moved.winners])

    @cached_property
    def share(self) -> float:
        """Of the points inside the area, those for which PROJ picked the bundle."""
        return float(self._ours(self.after.forward).sum() / self.question.inside.sum())

    @cached_property
    def competitors(self) -> list[str]:
        """The operations that PROJ picked instead, the most used first."""
        return [with_accuracy(*winner) for winner, _ in self._other_winners.most_common()]

    @cached_property
    def _other_winners(self) -> Counter[tuple[str, float | None]]:
        lost = self.question.inside & ~self._ours(self.after.forward)
        return Counter(self.after.forward.winners[index] for index in np.flatnonzero(lost))

    @cached_property
    def worst(self) -> float:
        """Metres from the model, where PROJ picked the bundle."""
        return float(self._from_model(self.after.forward.points)[self._ours(self.after.forward)].max(initial=0))

    def _from_model(self, points: Floats) -> Floats:
        return gaps(self.question.target, points, self.question.end, heights=self.question.heights)

    def require_right(self) -> None:
        """Raise CheckError if PROJ gives wrong numbers, or passes the bundle over for no better operation."""
        question = self.question
        back = gaps(question.source, self.after.back.points, question.start, heights=question.heights)
        excess = (back - 2 * question.closure)[self._ours(self.after.back)].max(initial=0)
        if self.worst > TOLERANCE or excess > RETURN_TOLERANCE:
            raise CheckError(
                f"From {question.label}, PROJ picks {self.name} but comes up to {max(self.worst, excess):.4f} m from "
                "the model. Nothing was installed. Give programs the pipeline: see `gridforge pipeline --help`."
            )
        lost_back = np.flatnonzero(self._ours(self.after.forward) & ~self._ours(self.after.back))
        winners = [*self._other_winners, *(self.after.back.winners[index] for index in lost_back)]
        for winner, accuracy in winners:
            if accuracy is None or accuracy > self.accuracy:
                instead = f"uses {with_accuracy(winner, accuracy)}" if winner else "gives no result"
                raise CheckError(
                    f"From {question.label}, PROJ passes {self.name} over and {instead}. It does so if the marks lie "
                    "outside a CRS's area of use, so check the CRSs. Nothing was installed. Programs can still be "
                    "given the pipeline: see `gridforge pipeline --help`."
                )

    @cached_property
    def breakage(self) -> str | None:
        """The message, if any program loses a result that it had, or its datum shift outside the area."""
        question, before, after = self.question, self.before, self.after
        there, back = (question.target, question.end, after.forward), (question.source, question.start, after.back)
        ways = [("pyproj", before.forward.points, after.forward.points, there)]
        ways += [("pyproj", before.back.points, after.back.points, back)]
        ways += [(name, before.others[name], now, there) for name, now in after.others.items()]
        for program, earlier, later, (system, unshifted, moved) in ways:
            lost = (np.isfinite(earlier).all(axis=1) & ~np.isfinite(later).all(axis=1)).any()
            # A point beyond the datums' own area that got no shift at all had only a ballpark result.
            ballpark = question.beyond & (gaps(system, earlier, unshifted, heights=True) < TOLERANCE)
            worked = np.where(ballpark[:, None], np.inf, earlier)
            change = np.inf if lost else self._change(system, worked, later, moved)
            if change > _LOST_SHIFT:
                return (
                    f"Installing {self.name} would break a route that works: from {question.label} in {program}, some "
                    f"points {'no longer get a result' if lost else f'outside its area move by {change:.0f} m'}. "
                    "Nothing was installed. Give programs the pipeline: see `gridforge pipeline --help`."
                )
        return None

    def warnings(self) -> list[str]:
        question, found = self.question, []
        # A twin may be known only to another PROJ, which is then checked at every point inside.
        known = np.isfinite(self.before.forward.points).any() or not question.twins
        served = self._ours(self.after.forward) if known else question.inside
        if known and self.competitors:
            found.append(
                f"From {question.label}, PROJ picks {listed(self.competitors, most=3)} instead over about "
                f"{1 - self.share:.0%} of the area. Install with --prefer to put {self.name} first."
            )
        change = max(
            self._change(question.target, self.before.forward.points, self.after.forward.points, self.after.forward),
            self._change(question.source, self.before.back.points, self.after.back.points, self.after.back),
        )
        if change > TOLERANCE:
            found.append(f"From {question.label}, some points outside the area {_moved_by(change)} in pyproj.")
        for program, points in self.after.others.items():
            earlier = self.before.others[program]
            if not np.isfinite([earlier, points]).any():
                continue  # Its PROJ does not know these CRSs.
            off = self._from_model(points)[served].max(initial=0)
            if off > TOLERANCE:
                found.append(
                    f"{program} has another PROJ, and from {question.label} it "
                    f"{'gives no result' if np.isinf(off) else f'is up to {off:.3f} m from the model'}. If it has "
                    "the grid of a competing operation, install with --prefer; or else give it the pipeline."
                )
            if (change := self._change(question.target, earlier, points, self.after.forward)) > TOLERANCE:
                found.append(f"From {question.label}, some points outside the area {_moved_by(change)} in {program}.")
        return found

    def _change(self, system: System, before: Floats, after: Floats, moved: Moved) -> float:
        """The most by which a point outside the area moves, unless another installed bundle serves it."""
        served = np.array([_MARK in winner and not uses(winner, self.name) for winner, _ in moved.winners])
        compared = ~self.question.inside & ~served & np.isfinite(before).all(axis=1)
        return float(gaps(system, after, before, heights=True)[compared].max(initial=0))

    def competitors_without_grids(self, extent: Sequence[float]) -> list[Offer]:
        """Operations that would win if their grids were here."""
        return [offer for offer in better_offers(self.before, self.accuracy, extent) if not offer.available]


def better_offers(answer: Answer, accuracy: float, extent: Sequence[float]) -> list[Offer]:
    """The operations in this area whose stated accuracy is no worse."""
    return [
        offer
        for offer in chain(answer.offered, *answer.others_offered.values())
        if offer.accuracy is not None and offer.accuracy <= accuracy and overlap(offer.extent, extent)
    ]


def _moved_by(metres: float) -> str:
    return f"now transform differently, by up to {metres:.3f} m,"
