"""Finding the borders between old networks, where close pairs of marks contradict each other."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation.neighbours import Neighbours

_DISPUTED = 2.5
_CONTRADICTED = 10.0
"""These two are differences within a close pair, in multiples of how far marks usually lie from their neighbours."""
_FEWEST_IN_BORDER = 6


def square_off_median(misfit: Floats, neighbours: Neighbours) -> Floats:
    """Each mark's mean square distance from the median of its neighbours: a yardstick that needs no covariance."""
    return np.asarray(np.mean((misfit - np.median(misfit[neighbours.index[:, :7]], axis=1)) ** 2, axis=1))


def contradiction_noise(misfit: Floats, neighbours: Neighbours, known_noise: Floats) -> tuple[Floats, Floats]:
    """Noise variance where several close pairs of marks disagree at all, and where they do so grossly."""
    index, distance = neighbours.index[:, :24], neighbours.distance[:, :24]
    if index.shape[1] < 24:
        return np.zeros(len(index)), np.zeros(len(index))
    close, off_median = index[:, :3], square_off_median(misfit, neighbours)
    usual = np.median(off_median) + known_noise[:, None] + known_noise[close]
    square = np.mean((misfit[close] - misfit[:, None]) ** 2, axis=2) * (distance[:, :3] < 0.15 * distance[:, -1:])
    # Only a mark's very nearest counts, and only for the odder of the two, so that neither one blunder among
    # many good marks nor a few bad marks at one station make a zone.
    odder = off_median >= off_median[close[:, 0]]
    # Only mutual neighbours count, or a dense line of such pairs would spread its noise over the sparse marks by it.
    mutual = distance <= distance[index, -1]

    def noise_beyond(times_usual: float) -> Floats:
        conflict = np.where(square > times_usual**2 * usual, square / 4, 0)
        own, counted = conflict.max(axis=1), conflict[:, 0] * odder
        zone = np.sort(np.column_stack([counted, counted[index] * mutual]), axis=1)[:, -2]
        # A few bad marks in one town are blunders; a border goes on and on.
        zone *= np.count_nonzero(counted[neighbours.index], axis=1) >= _FEWEST_IN_BORDER
        return np.where(own > 0, np.minimum(own, np.maximum(zone, zone[index].max(axis=1))), zone)

    return noise_beyond(_DISPUTED), noise_beyond(_CONTRADICTED)
