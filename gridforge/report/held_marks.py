"""How well the exported pipeline holds the marks whose sigma is 0."""

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.wording import counted, listed
from gridforge.export.holding import HELD_WITHIN
from gridforge.models.blended import extent_of, mark_places
from gridforge.models.result import Fit, Role
from gridforge.operation.reference import metres_between
from gridforge.operation.terms import SPAN
from gridforge.operation.value import Operation
from gridforge.report.schema import HeldMark, HeldSection

_MOST_LISTED, _MOST_NAMED = 500, 10


def held_section(fit: Fit, operation: Operation) -> HeldSection | None:
    """What the model leaves at each held mark, plus what PROJ adds to that. None if no mark is held."""
    groups = [fit.residuals, *(part.residuals for part in fit.parts.values())]
    if not (held := np.any([each.held for each in groups], axis=0)).any():
        return None
    left = np.hstack([np.where(each.held[:, None], each.fitted, 0) for each in groups])
    miss = np.zeros(len(held))
    # One of the two is nearly always next to nothing, so their directions do not matter.
    miss[held] = np.linalg.norm(left[held], axis=1) + _from_model(fit, operation, held)
    is_served = held & np.isfinite(miss)
    if (extent := extent_of(fit)) is not None:
        # Beyond the extent, the grid fades to the trend.
        is_served &= extent.contains(*mark_places(fit)) | (miss <= HELD_WITHIN)
    is_missed = is_served & (miss > HELD_WITHIN)
    disputed = np.array([np.where(each.disputed, each.one_out.size, 0) for each in groups], dtype=float).max(axis=0)
    return {
        "marks": int(held.sum()),
        "in_accuracy": not any((each.roles == Role.CONSTRAINT).any() for each in groups),
        "outside": int(np.sum(held & ~is_served)),
        "largest_miss_m": float(miss[is_served].max(initial=0)),
        "missed_marks": int(is_missed.sum()),
        "missed": _largest_first(fit, miss, is_missed),
        "disputed": _largest_first(fit, disputed, is_served & (disputed > 0)),
    }


def _from_model(fit: Fit, operation: Operation, marks: Mask) -> Floats:
    """Metres between the pipeline's result and the model's; inf where the pipeline gives none."""
    source, epoch = fit.coordinates[marks], fit.model.step.reference_epoch
    if epoch is not None:
        source = np.column_stack([source, np.full(len(source), epoch + SPAN)])
    return metres_between(fit.model.target, operation.through_proj(source), fit.model.apply(source))


def _largest_first(fit: Fit, metres: Floats, which: Mask) -> list[HeldMark]:
    rows = np.flatnonzero(which)
    rows = rows[np.argsort(-metres[rows], kind="stable")][:_MOST_LISTED]
    return [{"id": fit.marks.ids[row], "miss_m": float(metres[row])} for row in rows]


def held_warnings(fit: Fit, held: HeldSection | None) -> list[str]:
    if held is None:
        return []

    def named(marks: list[HeldMark]) -> str:
        return listed([f"{mark['id']} by {fit.model.unit.text(mark['miss_m'])}" for mark in marks], _MOST_NAMED)

    warnings = []
    if held["missed"]:
        warnings.append(
            f"{counted(held['missed_marks'], 'mark')} with sigma 0 cannot be held. The pipeline misses "
            f"{named(held['missed'])}. {_remedy(fit)}"
        )
    missed = {mark["id"] for mark in held["missed"]}
    if bent_to := [mark for mark in held["disputed"] if mark["id"] not in missed]:
        warnings.append(
            f"The surface bends sharply to hold marks that their neighbours miss: {named(bent_to)}. "
            "Check them. To free one, give it a sigma above 0."
        )
    if held["outside"]:
        warnings.append(
            f"{counted(held['outside'], 'mark')} with sigma 0 cannot be held, outside the extent or the bounds. "
            "If that matters, make the area larger."
        )
    return warnings


def _remedy(fit: Fit) -> str:
    if not fit.settings.collocation:
        return "With no collocation there is no surface to bend. --no-hold frees such marks."
    if fit.model.site_area is not None:
        return "Either marks conflict, or the site's heights have no collocation to bend. --no-hold frees such marks."
    return "Marks in one cell may conflict. Free one by giving it a sigma, or give a finer --spacing."
