"""The options of a velocity model."""

from dataclasses import dataclass

from gridforge._support.options import option
from gridforge._support.parsing import switch
from gridforge.errors import InputError
from gridforge.settings import FitSettings, epochs


@dataclass(frozen=True, kw_only=True)
class VelocitySettings(FitSettings):
    """The settings of `velocity`: those of every fit, and the reference epoch."""

    epoch: float | None = option(
        epochs.epoch, "The reference epoch, to which positions are taken. Default: the one after the CRS's @."
    )
    up: bool = option(switch, "Model the vertical velocities too, if the stations have them.", True)
    elastic: bool | None = option(
        switch, "Couple east and north as an elastic crust does. Default: as far as that predicts the stations better."
    )
    velocity_unit: float | None = epochs.VELOCITY_UNIT.field()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.elastic and not self.is_estimated:
            raise InputError(
                "--elastic belongs to the default collocation. Drop it, or the other choice of covariance."
            )

    @property
    def is_estimated(self) -> bool:
        """Whether the covariance is left wholly to the fit."""
        default = FitSettings()
        return self.collocation and (self.covariance, self.kernel) == (default.covariance, default.kernel)
