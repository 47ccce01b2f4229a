"""What the models that depend on time share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation import Collocation, Covariance, Field, Method, Trend, UndeterminedError, collocate
from gridforge.collocation.calibration import sigma_factor
from gridforge.collocation.local.field import LocalField, field_from_arrays
from gridforge.errors import InputError
from gridforge.geodesy.epochs import epoch_text
from gridforge.models.model import ResidualUnit
from gridforge.models.result import Residuals, Role, stochastic_model_of
from gridforge.points import Marks

SPAN = 10.0
"""Years. A velocity is fitted as the metres that it covers in this time, so its residuals too are lengths."""
PER_YEAR = ResidualUnit("mm/yr", 1000 / SPAN, f"after {SPAN:g} years")


def helmert_warning(epoch: float) -> str:
    return (
        "Give every point its epoch, as the fourth coordinate. Without one, PROJ silently takes it to be "
        f"{epoch_text(epoch)}."
    )


def saved_field(field: Field) -> dict[str, Any]:
    """For `Model.to_dict`: the part of a further field that is no array."""
    return {"covariances": [covariance.to_dict() for covariance in field.sites.covariances]}


def prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {f"{prefix}_{name}": array for name, array in arrays.items()}


def arrays_of(saved: Mapping[str, Any], prefix: str) -> dict[str, NDArray[Any]]:
    """Those that `Model.to_arrays` gave under this prefix."""
    arrays = saved["arrays"]
    return {name.removeprefix(f"{prefix}_"): arrays[name] for name in arrays if name.startswith(f"{prefix}_")}


def loaded_field(saved: Mapping[str, Any], name: str) -> Field:
    """A further field, whose `saved_field` and arrays both went under this name."""
    return field_from_arrays(tuple(map(Covariance.from_dict, saved[name]["covariances"])), arrays_of(saved, name))


def fit_rates(
    marks: Marks, roles: NDArray[np.int8], positions: Floats, trend: Trend, variances: Floats | None, method: Method
) -> tuple[Collocation, Residuals]:
    """Collocate velocities, given as metres over `SPAN`, at the marks whose role is to be used."""
    fitted = roles == Role.USED
    own = trend.take(fitted)
    try:
        stochastic_model = stochastic_model_of(
            positions[fitted], own, None if variances is None else variances[fitted], method
        )
        collocation = collocate(own, stochastic_model)
    except UndeterminedError as error:
        raise InputError(f"{marks.origin}: {error}") from None
    collocation = replace(collocation, field=_for_any_station(collocation))
    return collocation, Residuals.of(roles, positions, trend, variances, collocation)


def _for_any_station(collocation: Collocation) -> Field:
    """The field, with sigmas wide enough for 95% of new stations whose own sigmas are not known.

    Collocation sets its factor by each station's own sigma, and a grid has one noise for them all. A network's sigmas
    differ tenfold, so that would leave its young stations outside.
    """
    field, k_fold = collocation.field, collocation.stochastic_model.k_fold
    if k_fold is None or not isinstance(field, LocalField):
        return field
    sigma = np.sqrt(k_fold.variance * field.component_factor**2 + field.new_mark_noise)
    flagged = collocation.stochastic_model.flagged[k_fold.tested]
    factor = sigma_factor(np.linalg.norm(k_fold.residual / sigma, axis=1), flagged, field.components)
    return replace(field, sigma_factor=max(factor, field.sigma_factor))
