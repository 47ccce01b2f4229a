import pytest
from support import PIPELINES, ROOT

import gridforge


@pytest.fixture(scope="session")
def datum(tmp_path_factory):
    """WGS 84 to AGD66 in Victoria, with a grid."""
    out = tmp_path_factory.mktemp("gis") / "datum"
    covariance = "gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)"
    return gridforge.horizontal(
        PIPELINES / "victoria.csv", 4326, 4202, out, covariance=covariance, spacing="10min", format="ntv2"
    )


@pytest.fixture(scope="session")
def geoid(tmp_path_factory):
    """Ellipsoidal heights to AHD in Victoria."""
    return gridforge.vertical(
        PIPELINES / "victoria-heights.csv",
        4979,
        5711,
        tmp_path_factory.mktemp("gis") / "geoid",
        geoid=ROOT / "grids" / "egm96-victoria.tif",
        covariance="gaussian(sigma=0.2m, half_length=75km) + noise(sigma=0.02m)",
        format=["isg", "byn", "xyz"],
    )
