"""The epochs of points that are given to a bundle."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gridforge._support.arrays import Floats, as_numbers
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.epochs import YEARS, epoch_text, same_epoch


def epochs_for(bundle: str, points: Floats, epoch: ArrayLike | None, ids: Sequence[object]) -> Floats:
    """A decimal year for each point. PROJ would take a missing one for a Helmert's own, so that is refused."""
    if epoch is None:
        raise InputError(f"{bundle} depends on time, so the points need an epoch. Give one, as in --epoch 2025.5.")
    epochs = as_numbers(epoch, "epoch")
    if epochs.shape not in ((), (len(points),)):
        raise InputError(f"The epochs have shape {epochs.shape}. Give one, or one for each of {len(points):,} points.")
    epochs = np.broadcast_to(epochs, len(points))
    wrong = np.flatnonzero(~((epochs > YEARS[0]) & (epochs < YEARS[1])) & np.isfinite(points[:, :2]).all(axis=1))
    if len(wrong):
        raise InputError(
            f"The epoch is missing or is no year, at point {listed([ids[index] for index in wrong.tolist()])}. "
            "Give a decimal year such as 2025.5."
        )
    return epochs


def unused_epoch_warning(bundle: str, start: System, epoch: ArrayLike) -> str:
    """A warning, unless the epochs given to a bundle that does not depend on time are those that it was made for."""
    if start.epoch is None:
        return f"{bundle} does not depend on time, so the epoch played no part."
    if same_epoch(as_numbers(epoch, "epoch"), start.epoch):
        return ""
    return (
        f"{bundle} holds for coordinates at epoch {epoch_text(start.epoch)}, and these have another. The ground's "
        "motion in between is left out: put a velocity bundle before it, with `gridforge compose`."
    )


def helmert_warning(epoch: float) -> str:
    return (
        "Give every point its epoch, as the fourth coordinate. Without one, PROJ silently takes it to be "
        f"{epoch_text(epoch)}."
    )
