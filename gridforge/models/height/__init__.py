"""Height transformations: hybrid geoids, and offsets between height systems."""

from gridforge.models.height.settings import VerticalSettings
from gridforge.models.kinds import FittedKind, Request
lazy from gridforge.models.height.fitting import fit_height_points
lazy from gridforge.models.height.marks import height_points
lazy from gridforge.models.height.model import VerticalModel
lazy from gridforge.models.model import Model
lazy from gridforge.models.result import Fit
lazy from gridforge.points import HeightPoints


class HeightKind(FittedKind):
    """Fit a hybrid geoid, or one height system to another.

    POINTS are one or more files of marks with both heights. A geographic or projected --source has ellipsoidal heights,
    and a compound one has those of its vertical CRS. --target is a vertical CRS, or `local` for a site's own datum.

    \b
    Example:
      gridforge vertical pipelines/victoria-heights.csv --source EPSG:4979 --target EPSG:5711 \\
        --geoid grids/egm96-victoria.tif --out heights
    """

    command = "vertical"
    formats = ("gtx", "isg", "byn", "xyz", "tin")
    settings = VerticalSettings

    def models(self) -> tuple[type[Model], ...]:
        return (VerticalModel,)

    def marks(self, request: Request) -> HeightPoints:
        return height_points(request)

    def fit(self, marks: HeightPoints, request: Request) -> Fit:
        return fit_height_points(marks, request.source, request.target, request.settings)


KIND = HeightKind()
