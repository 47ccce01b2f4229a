"""Datum transformations: a Helmert transformation, and the distortion that it leaves."""

from gridforge.models.datum.settings import Form, HorizontalSettings
from gridforge.models.kinds import FittedKind, Request
lazy from gridforge.models.datum.fitting import fit_common_points
lazy from gridforge.models.datum.marks import common_points, with_heights_accounted_for
lazy from gridforge.models.datum.model import GeocentricModel, HorizontalModel
lazy from gridforge.models.datum.time_dependent import TimeDependentModel
lazy from gridforge.models.model import Model
lazy from gridforge.models.result import Fit
lazy from gridforge.points import CommonPoints


class DatumKind(FittedKind):
    """Fit a datum transformation to common points.

    POINTS is one file with both sides, or a source file and a target file that are joined on id. Either CRS may be
    `local`, a site grid in metres. With no other flag it chooses the model, covariance, bounds and spacing, and says
    what it chose. With --rates it fits 14 parameters, between two reference frames that drift apart.

    \b
    Example:
      gridforge horizontal pipelines/victoria.csv --source EPSG:4326 --target EPSG:4202 --out victoria
    """

    command = "horizontal"
    formats = ("ntv2", "folded", "tin")
    settings = HorizontalSettings

    def models(self) -> tuple[type[Model], ...]:
        return HorizontalModel, GeocentricModel, TimeDependentModel

    def model_for(self, request: Request) -> type[Model]:
        if request.settings.rates:
            return TimeDependentModel
        return GeocentricModel if request.settings.form is Form.GEOCENTRIC else HorizontalModel

    def marks(self, request: Request) -> CommonPoints:
        return common_points(request)

    def fit(self, marks: CommonPoints, request: Request) -> Fit:
        return with_heights_accounted_for(fit_common_points(marks, request.source, request.target, request.settings))


KIND = DatumKind()
