"""AUSGeoid09's relative test: height differences over every baseline, against k * sqrt(km)."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.distances import distances
from gridforge._support.parallel import parallel_map, slices
from gridforge.geodesy.places import EARTH_RADIUS
from gridforge.models.height.sections import BaselineErrors, BaselineSection, BaselineStatistics

_ROWS, _COLUMNS = 128, 512


def relative_test(
    positions: Floats, model: Floats, unfitted: Floats, tolerance: float, short: float
) -> BaselineSection:
    """Statistics of error[i] - error[j] over all pairs i < j, and over those less than `short` metres apart.

    `model` and `unfitted` are the errors at the marks after the fit and before it, and `tolerance` is k in metres.
    Memory does not grow with the number of pairs.
    """
    count, errors, scaled = len(positions), (model, unfitted), positions / (2 * EARTH_RADIUS)

    def strip(rows: slice) -> Floats:
        totals = np.tile(_NOTHING, (len(errors), 2, 1))
        for start in range(rows.start, count, _COLUMNS):
            columns = slice(start, min(start + _COLUMNS, count))
            length = distances(scaled[rows], scaled[columns])
            np.arcsin(np.minimum(length, 1, out=length), out=length)
            length *= 2 * EARTH_RADIUS
            later = np.triu(np.ones(length.shape, dtype=bool), 1) if start == rows.start else slice(None)
            length = length[later].ravel()
            allowed, is_short = tolerance**2 / 1000 * length, np.flatnonzero(length < short)
            for which, error in enumerate(errors):
                difference = np.subtract.outer(error[rows], error[columns])[later].ravel()
                parts = _tally(difference, allowed), _tally(difference[is_short], allowed[is_short])
                totals[which] = _combined(np.array([totals[which], parts]))
        return totals

    totals = _combined(np.array(list(parallel_map(strip, slices(count, _ROWS), "Testing baselines"))))
    after, before = (BaselineErrors(all=_statistics(whole), short=_statistics(near)) for whole, near in totals)
    return BaselineSection(
        tolerance_m_per_root_km=tolerance, short_length_m=short, marks=count, model=after, unfitted=before
    )


# A tally is count, sum, sum of squares, count over the tolerance, largest, and minus the smallest.
_NOTHING = np.array([0, 0, 0, 0, -np.inf, -np.inf])


def _tally(difference: Floats, allowed_square: Floats) -> Floats:
    if not len(difference):
        return _NOTHING
    square = difference * difference
    over = np.count_nonzero(square > allowed_square)
    return np.array([len(difference), difference.sum(), square.sum(), over, difference.max(), -difference.min()])


def _combined(tallies: Floats) -> Floats:
    return np.concatenate([tallies[..., :4].sum(axis=0), tallies[..., 4:].max(axis=0)], axis=-1)


def _statistics(tally: Floats) -> BaselineStatistics:
    count, total, squares, over, largest, least = tally.tolist()
    if not count:
        return {"baselines": 0}
    return {
        "baselines": int(count),
        "max_m": largest,
        "min_m": -least,
        "mean_m": total / count,
        "rms_m": (squares / count) ** 0.5,
        "over_tolerance": int(over),
        "share_over_tolerance": over / count,
    }
