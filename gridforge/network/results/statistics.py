"""The residuals and their tests."""

import os

import numpy as np
from scipy.special import chdtri, ndtri

from gridforge.network.model.observation_types import ANGULAR
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.results.reliability import UNCHECKED
from gridforge.network.results.result import AdjustedObservation, ChiSquareTest, VarianceGroup, records
from gridforge.network.solve.reweighting import Reweighted, group_sums

_POWER = 0.8
"""The chance that a minimal detectable error is flagged: Baarda's choice."""
_NO_REDUNDANCY = 0.01


def chi_square_test(variance_factor: float, degrees_of_freedom: int, confidence: float) -> ChiSquareTest:
    """The two-sided global test: with f degrees of freedom, f times the variance factor follows chi-square(f)."""
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    upper, lower = (chdtri(degrees_of_freedom, tails) / degrees_of_freedom).tolist()
    return ChiSquareTest(confidence=confidence, lower=lower, upper=upper, passed=lower <= variance_factor <= upper)


def adjusted_observations(rows: Rows, state: Reweighted, limit: float) -> tuple[AdjustedObservation, ...]:
    """Each observation with its residual and its test.

    The residual's variance is the observation's minus that of its adjusted value. The minimal detectable error is
    (limit + 0.84) times the sigma of the estimated error, for a power of 80% (Baarda 1968).
    """
    solution, reliability, given = state.solution, state.reliability, rows.observations
    weights, residual, inflation = solution.weights, solution.residual, solution.reweighting.inflation
    sigma_residual = np.sqrt(weights.variance - reliability.adjusted_variance)
    standardised = residual / np.where(sigma_residual**2 > UNCHECKED * weights.variance, sigma_residual, np.nan)
    # An inflated observation is tested as if it had its full weight, so that it stays flagged.
    error_sigma = np.sqrt(reliability.error_variance(inflation))
    inflated = (inflation > 0) & np.isfinite(error_sigma)
    error = (weights.matrix @ residual)[inflated] / reliability.error_weight[inflated]
    standardised[inflated] = error / error_sigma[inflated]
    columns = {
        "observed": rows.value,
        "adjusted": rows.value + residual / solution.equations.scale,
        "residual": residual,
        "sigma": np.sqrt(weights.uninflated),
        "sigma_adjusted": np.sqrt(reliability.adjusted_variance),
        "sigma_residual": sigma_residual,
        "redundancy": reliability.redundancy,
        "standardised_residual": standardised,
        "minimal_detectable_error": (limit + ndtri(_POWER)) * error_sigma,
        "weight_factor": weights.uninflated / weights.variance,
    }
    sources = {place: os.path.basename(place) for place in {o.place for o in given}}  # noqa: PTH119  (quicker)
    names, group = rows.groups
    return records(
        AdjustedObservation,
        columns,
        type=[o.kind for o in given],
        at=[o.at for o in given],
        to=[o.to for o in given],
        backsight=[o.backsight for o in given],
        set=[o.set for o in given],
        unit=["arcsec" if angular else "m" for angular in rows.are(ANGULAR).tolist()],
        flagged=(np.abs(standardised) > limit).tolist(),
        source=[sources[o.place] for o in given],
        variance_group=[names[number] for number in group.tolist()],
    )


def variance_groups(rows: Rows, state: Reweighted) -> tuple[VarianceGroup, ...]:
    (names, group), (squares, redundancy) = rows.groups, group_sums(rows, state)
    factor = state.solution.reweighting.factors * squares / np.where(redundancy > _NO_REDUNDANCY, redundancy, np.nan)
    columns = {"redundancy": np.maximum(redundancy, 0), "variance_factor": np.maximum(factor, 0)}
    return records(
        VarianceGroup, columns, name=names, count=np.bincount(group).tolist(), applied=state.estimated.tolist()
    )
