"""Collocation of horizontal vectors whose two components are coupled, as they are in an elastic sheet.

A sheet pushed by forces in its own plane shears more easily than it dilates (Sandwell and Wessel 2016, Geophysical
Research Letters 43, 10703). So its motion is the sum of a part with no divergence and a weaker part with no curl. With
q = |A d|**2 + c**2 for two places d apart, and G = A'A, the part with no curl has the generalised covariance

    -q**(p / 2) * (G + p (G d)(G d)' / q),

and the other part has the same with both vectors turned by a right angle. As p goes to 0 this is their Green's
function. The matrix A stretches the distances across a strike, as a fault does.

Neither the strike nor the share of each part is the same across a country. So each patch of marks tries every
candidate, and averages their predictions by their restricted likelihoods. Neighbouring patches blend into one surface.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import serial_blas, slices
from gridforge._support.progress import track
from gridforge.collocation.layout.thinning import compact_blocks

FEWEST_MARKS = 20

# The candidates, the window and the tempering were chosen by leave-one-out residuals in four GNSS networks: the Alps,
# Fennoscandia, New Zealand and the western United States. Nearby values change their geometric mean by under 2%.
_POWER = 1.75
_ELONGATION = 2.5
_STRIKES = np.radians(np.arange(0, 180, 30))
_CURL_FREE_SHARES = (0.1, 0.5, 0.9)
"""An elastic sheet with a Poisson's ratio of 0.25 gives 0.12, no coupling gives 0.5, and a bending plate about 1."""
_NOISES = (0.02, 0.15, 1.0, 8.0)
"""A usual mark's noise variance, over the signal's variogram at the spacing of the marks."""
_WINDOW = 48
_TEMPERING = 3.0
"""Likelihoods are taken to the inverse of this power, since no candidate is the truth."""
_CORE, _LARGE_SET = 8, 2000
"""A patch serves this many marks, or twice as many in a large set."""
_BLENDED = 4
_SMOOTHING = 0.05
"""c, in spacings."""
_RIGHT_ANGLE = np.array([[0.0, -1.0], [1.0, 0.0]])


def _metrics() -> Floats:
    """G for each shape of kernel: the round one, then one for each strike. Each has a determinant of 1."""
    along = np.column_stack([np.cos(_STRIKES), np.sin(_STRIKES)])
    stretched = _ELONGATION * np.eye(2) + (1 / _ELONGATION - _ELONGATION) * along[:, :, None] * along[:, None]
    return np.concatenate([np.eye(2)[None], stretched])


_METRICS = _metrics()


@dataclass(frozen=True, eq=False)
class ElasticField:
    """A blend of patches. Vectors are east and north, at Cartesian positions about the Earth's centre."""

    centres: Floats
    """(patches, 3) unit vectors."""
    spacings: Floats
    """(patches,): the radians in one unit of each patch's chart."""
    marks: Floats
    """(patches, window, 2), on each patch's chart."""
    weights: Floats
    """(patches, shapes, 2, window, 2): for each shape of kernel, those of the part with no curl, then of the other."""
    levels: Floats
    """(patches, 2)."""

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """The (n, 2) vectors at (n, 3) points, and how far each is to be trusted: 1 among the marks, and 0 far away."""
        directions = _unit(points)
        vectors, trust = np.zeros((len(points), 2)), np.zeros(len(points))
        for patch, near, share in _shares(self.centres, directions):
            monomials = _kernel_sum(self.marks[patch], self.weights[patch])
            radius = np.linalg.norm(self.marks[patch], axis=1).max()
            for rows in slices(len(near), 200):
                place, turn = _chart(self.centres[patch], self.spacings[patch], directions[near[rows]])
                local = _evaluate(place, *monomials) + self.levels[patch]
                # A power law has no level to return to, so it is not followed beyond the patch's marks.
                weight = share[rows] / (1 + (np.sum(place**2, axis=1) / radius**2) ** 4)
                vectors[near[rows]] += weight[:, None] * np.einsum("nij,ni->nj", turn, local)
                trust[near[rows]] += weight
        return vectors / np.maximum(trust, 1e-300)[:, None], trust

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "elastic_centres": self.centres,
            "elastic_spacings": self.spacings,
            "elastic_marks": self.marks,
            "elastic_weights": self.weights,
            "elastic_levels": self.levels,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        return cls(
            centres=arrays["elastic_centres"],
            spacings=arrays["elastic_spacings"],
            marks=arrays["elastic_marks"],
            weights=arrays["elastic_weights"],
            levels=arrays["elastic_levels"],
        )


def fit_elastic(positions: Floats, vectors: Floats, noise: Floats) -> tuple[ElasticField, Floats, Floats]:
    """Fit the field, and predict each mark from the others.

    Parameters
    ----------
    positions
        (n, 3) metres from the Earth's centre.
    vectors
        (n, 2) east and north.
    noise
        (n, 2, 2): each mark's noise covariance, as a multiple of a usual mark's variance.

    Returns
    -------
    field : ElasticField
    predicted : array
        (n, 2). Each mark is left out of the solution, and out of the scoring of the candidates too.
    trust : array
        (n,), as `ElasticField.evaluate` gives it at the marks.
    """
    directions = _unit(positions)
    labels = compact_blocks(positions, 2 * _CORE if len(positions) > _LARGE_SET else _CORE)
    centres = _unit(np.column_stack([np.bincount(labels, axis) for axis in directions.T]))
    distances, windows = map(np.asarray, scipy.spatial.KDTree(directions).query(centres, min(_WINDOW, len(positions))))
    spacings = np.maximum(np.median(distances, axis=1) / 3, 1e-7)
    served = {patch: (near, share) for patch, near, share in _shares(centres, directions)}
    predicted, trust, patches = np.zeros_like(vectors), np.zeros(len(vectors)), []
    with serial_blas():
        for patch, window in enumerate(track(list(windows), len(windows), "Coupling east and north")):
            near, share = served.get(patch, (window[:0], np.zeros(0)))
            place, turn = _chart(centres[patch], spacings[patch], directions[window])
            local = np.einsum("nij,nj->ni", turn, vectors[window])
            weights, level, unseen = _solve(place, local, turn @ noise[window] @ turn.transpose(0, 2, 1))
            patches.append((place, weights, level))
            own, own_turn = _chart(centres[patch], spacings[patch], directions[near])
            found = _evaluate(own, *_kernel_sum(place, weights)) + level
            in_window, row = np.nonzero(near[:, None] == window)
            found[in_window] = unseen[row]
            weight = share / (1 + (np.sum(own**2, axis=1) / np.sum(place**2, axis=1).max()) ** 4)
            predicted[near] += weight[:, None] * np.einsum("nij,ni->nj", own_turn, found)
            trust[near] += weight
    field = ElasticField(centres, spacings, *map(np.array, zip(*patches, strict=True)))
    return field, predicted / np.maximum(trust, 1e-300)[:, None], trust


def _unit(points: Floats) -> Floats:
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def _east_north(directions: Floats) -> Floats:
    """(n, 2, 3)."""
    lon, up = np.arctan2(directions[:, 1], directions[:, 0]), directions
    east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros(len(lon))])
    north = np.column_stack([-up[:, 2] * east[:, 1], up[:, 2] * east[:, 0], np.hypot(up[:, 0], up[:, 1])])
    return np.stack([east, north], axis=1)


def _chart(centre: Floats, spacing: float, directions: Floats) -> tuple[Floats, Floats]:
    """Stereographic coordinates about a centre, and (n, 2, 2) rotations from east and north to that chart's axes."""
    axes, own = _east_north(centre[None])[0], _east_north(directions)
    half = (directions @ axes.T) / np.maximum(1 + directions @ centre, 1e-9)[:, None]
    turn = (own @ axes.T).transpose(0, 2, 1) - half[:, :, None] * (own @ centre)[:, None]
    return 2 * half / spacing, turn


def _shares(centres: Floats, directions: Floats) -> Iterator[tuple[int, Indices, Floats]]:
    """Each patch, with the points that it serves and its share there. That falls to 0 as another takes its place."""
    count = min(_BLENDED, len(centres) - 1)
    distance, patches = map(np.asarray, scipy.spatial.KDTree(centres).query(directions, count + 1))
    weight = (1 - (distance[:, :count] / np.maximum(distance[:, count:], 1e-12)) ** 2) ** 2 + 1e-12
    weight /= weight.sum(axis=1, keepdims=True)
    order = np.argsort(patches[:, :count], axis=None, kind="stable")
    found, starts = np.unique(patches[:, :count].ravel()[order], return_index=True)
    for patch, entries in zip(found.tolist(), np.split(order, starts[1:]), strict=False):
        yield patch, entries // count, weight.ravel()[entries]


def _covariances(place: Floats, metric: Floats) -> tuple[Floats, Floats]:
    """Of the part with no curl and of the part with no divergence, ordered by mark and then by component."""
    apart = place[:, None] - place
    stretched = apart @ metric
    square = np.sum(stretched * apart, axis=2)[..., None, None] + _SMOOTHING**2
    blocks = -(square ** (_POWER / 2)) * (metric + _POWER * stretched[..., None] * stretched[..., None, :] / square)
    blocks /= (1 + _POWER / 2) * np.trace(metric) / 2
    turned = blocks[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    first, second = (each.transpose(0, 2, 1, 3).reshape(2 * len(place), -1) for each in (blocks, turned))
    return first, second


def _solve(place: Floats, vectors: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """A patch's weights and level, and its prediction of each of its marks from the others."""
    count, observed = len(place), vectors.ravel()
    own_noise = np.zeros((count, 2, count, 2))
    own_noise[np.arange(count), :, np.arange(count)] = noise
    # A level of great variance stands for one that is free, and makes the generalised covariance a proper one.
    level_variance = 1e3 * (1 + np.sum(place**2, axis=1).max())
    level = level_variance * np.tile(np.eye(2), (count, count))
    nuggets = [size * own_noise.reshape(2 * count, -1) + level for size in _NOISES]
    factors = []
    for metric in _METRICS:
        curl_free, divergence_free = _covariances(place, metric)
        for share in _CURL_FREE_SHARES:
            signal = share * curl_free + (1 - share) * divergence_free
            factors += [
                scipy.linalg.lapack.dtrtri(scipy.linalg.lapack.dpotrf(signal + nugget, lower=1)[0], lower=1)[0]
                for nugget in nuggets
            ]
    inverse = np.array(factors)
    white = inverse @ observed
    solved = np.einsum("mij,mi->mj", inverse, white).reshape(-1, count, 2)
    east, north = inverse[..., ::2], inverse[..., 1::2]
    ee, en, nn = (np.einsum("mij,mij->mj", a, b) for a, b in ((east, east), (east, north), (north, north)))
    determinant = ee * nn - en**2
    residual = np.stack([nn * solved[..., 0] - en * solved[..., 1], ee * solved[..., 1] - en * solved[..., 0]], axis=2)
    residual /= determinant[..., None]
    # The restricted likelihood, with the variance profiled out; and the same with each mark taken out in turn.
    log_root, square = np.log(np.einsum("mii->mi", inverse)).sum(axis=1), np.sum(white**2, axis=1) + 1e-30
    whole = scipy.special.softmax((log_root - (count - 1) * np.log(square)) / _TEMPERING)
    rest = np.maximum(square[:, None] - np.sum(residual * solved, axis=2), 1e-9 * square[:, None])
    without = scipy.special.softmax(
        (log_root[:, None] - np.log(determinant) / 2 - (count - 2) * np.log(rest)) / _TEMPERING, axis=0
    )
    mean = (whole[:, None, None] * solved).reshape(len(_METRICS), len(_CURL_FREE_SHARES), -1, count, 2).sum(axis=2)
    shares = np.array([_CURL_FREE_SHARES, 1 - np.array(_CURL_FREE_SHARES)])
    unseen = vectors - np.einsum("mn,mnc->nc", without, residual)
    return np.einsum("ps,gsnc->gpnc", shares, mean), level_variance * mean.sum(axis=(0, 1, 2)), unseen


def _monomials(place: Floats) -> Floats:
    x, y = place.T
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])


_STENCIL = np.array([[0.0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]])
_FROM_STENCIL = np.linalg.inv(_monomials(_STENCIL))


def _kernel_sum(marks: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each mark adds q**(p / 2 - 1) times a quadratic, and q is a quadratic too. These are their coefficients.

    So a patch is evaluated by two products of matrices and one power. Six places fix a quadratic.
    """
    apart = _STENCIL[:, None] - marks
    stretched = np.einsum("gij,knj->kgni", _METRICS, apart)
    square = np.einsum("kgni,kni->kgn", stretched, apart)[..., None] + _SMOOTHING**2

    def curl_free(own: Floats) -> Floats:
        along = np.sum(stretched * own, axis=3, keepdims=True)
        return np.asarray(square * (own @ _METRICS) + _POWER * stretched * along)

    factor = curl_free(weights[:, 0]) + curl_free(weights[:, 1] @ _RIGHT_ANGLE) @ _RIGHT_ANGLE.T
    factor /= -(1 + _POWER / 2) * np.trace(_METRICS, axis1=1, axis2=2)[:, None, None] / 2
    coefficients = (_FROM_STENCIL @ factor.reshape(6, -1)).reshape(6, -1, 2)
    return _FROM_STENCIL @ square.reshape(6, -1), coefficients.transpose(1, 0, 2).reshape(-1, 12)


def _evaluate(place: Floats, squares: Floats, factors: Floats) -> Floats:
    monomials = _monomials(place)
    sums = np.maximum(monomials @ squares, _SMOOTHING**2) ** (_POWER / 2 - 1) @ factors
    return np.asarray(np.einsum("nk,nkc->nc", monomials, sums.reshape(-1, 6, 2)))
