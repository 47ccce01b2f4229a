"""Telling when the marks, and not the model or PROJ, are at fault."""

import numpy as np

from gridforge._support.wording import listed
from gridforge.models.result import Fit
from gridforge.operation.terms import Heights

_STRAIN = 1e-3
"""Of the marks' spread. The worst old triangulations are distorted by a tenth of this."""
_LEAST, _MOST = 1.0, 200.0
"""Metres: a smaller misfit is never gross, and a larger one always is."""


def gross_misfit(fit: Fit) -> str | None:
    """Say so if the marks that shaped a horizontal model disagree by more than any datum's distortion.

    Parameters
    ----------
    fit
        A finished fit.

    Returns
    -------
    str or None
        The cause and the remedy; None for an ordinary misfit.
    """
    if mistake := fit.details["trend"].get("slip"):
        return mistake
    if fit.model.heights is Heights.ALONE or not fit.checked:
        return None
    marks = np.flatnonzero(fit.residuals.in_fit)
    positions, left = fit.model.positions(fit.coordinates[marks]), fit.residuals.trend[marks]
    # An old plan or a scanned map may be distorted by any amount, so long as its marks agree with their neighbours.
    left = fit.residuals.one_out.residual[marks] if fit.model.needs_tin else left
    spread = np.sqrt(positions.var(axis=0).sum())
    size = np.linalg.norm(left - np.median(left, axis=0), axis=1)
    if (rms := np.sqrt(np.mean(size**2))) < np.clip(_STRAIN * spread, _LEAST, _MOST):
        return None
    worst = [fit.marks.ids[mark] for mark in marks[np.argsort(-fit.residuals.one_out.size[marks])[:3]]]
    fixed = "" if fit.details["trend"]["parameters"] else " the fixed parameters,"
    return (
        f"{fit.marks.origin}: the marks misfit grossly, by {rms:,.1f} m RMS, and {listed(worst)} most of all. "
        f"Check their ids and coordinates,{fixed} and both CRSs. Correct a wrong mark, or leave it out with --exclude."
    )
