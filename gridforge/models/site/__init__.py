"""Site calibration: a grid with no datum, tied to a CRS or to another site grid."""

from gridforge.models.kinds import FittedKind, Request
from gridforge.models.site.settings import SiteSettings
lazy from gridforge.models.model import Model
lazy from gridforge.models.result import Fit
lazy from gridforge.models.site.fitting import fit_site
lazy from gridforge.models.site.marks import site_marks
lazy from gridforge.models.site.model import PlanSiteModel, SiteModel, SpatialSiteModel
lazy from gridforge.models.site.plane_model import PlaneModel
lazy from gridforge.points import CommonPoints


class SiteKind(FittedKind):
    """Calibrate a mine, building or scan's own grid, in position and height.

    POINTS is one file with both sides, or a source file and a target file that are joined on id. Give the site's side
    as `local`, or with its unit as local:ft, local:us-ft or local:mm. With no other flag, cross-validation chooses the
    models. With no marks, give --origin and --bearing.

    \b
    Examples:
      gridforge site pipelines/quarry.csv --source local --target EPSG:7844 --out quarry
      gridforge site --source local:mm --target EPSG:7855 --origin 320500,5813200,31.5 --bearing 17.25 --out tower
    """

    command = "site"
    formats = ("tin",)
    settings = SiteSettings
    needs_points = False

    def models(self) -> tuple[type[Model], ...]:
        return SiteModel, PlanSiteModel, SpatialSiteModel, PlaneModel

    def marks(self, request: Request) -> CommonPoints:
        return site_marks(request)

    def fit(self, marks: CommonPoints, request: Request) -> Fit:
        return fit_site(marks, request.source, request.target, request.settings)


KIND = SiteKind()
