"""Velocity models: the rotation of a plate, and the deformation that it leaves."""

from gridforge.errors import InputError
from gridforge.models.kinds import FittedKind, Request
from gridforge.models.velocity.settings import VelocitySettings
lazy from gridforge.models.model import Model
lazy from gridforge.models.result import Fit
lazy from gridforge.models.velocity.fitting import dated_sides, fit_stations
lazy from gridforge.models.velocity.model import RotationModel, VelocityModel, VelocityModelWithUp
lazy from gridforge.points.readers.velocities import VelocityStations, read_stations


class VelocityKind(FittedKind):
    """Fit a velocity grid, which takes a position at any epoch to --epoch.

    POINTS is a table with id, lon, lat, v_east and v_north in mm/yr, and optionally v_up and sigmas; or a GMT, GLOBK,
    MIDAS or SSC file. The model is an Euler rotation and a collocated field. With --no-collocation it is the rotation
    alone, as a Helmert transformation with rates.

    \b
    Example:
      gridforge velocity pipelines/fault-velocities.csv --crs EPSG:9000 --epoch 2020 --out fault
    """

    command = "velocity"
    settings = VelocitySettings
    one_crs = True

    def models(self) -> tuple[type[Model], ...]:
        return VelocityModel, VelocityModelWithUp, RotationModel

    def marks(self, request: Request) -> VelocityStations:
        if len(request.points) not in (1, 2) or request.files.target_points or request.files.extra_sigma:
            raise InputError("A velocity fit takes one file of stations, with all its velocities in one frame.")
        source, _ = dated_sides(request.source, request.settings)
        path, *second = request.points
        unit, up = request.settings.velocity_unit, request.settings.up
        return read_stations(path, source, request.reading, unit, up=up, positions=second[0] if second else None)

    def fit(self, marks: VelocityStations, request: Request) -> Fit:
        return fit_stations(marks, request.source, request.settings)


KIND = VelocityKind()
