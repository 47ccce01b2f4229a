import numpy as np
import pytest
import rasterio
from support import PIPELINES

import gridforge


@pytest.mark.parametrize("role", ["isg", "byn", "xyz"])
def test_gdal_finds_the_pipelines_heights_in_a_bundles_files(geoid, role):
    with rasterio.open(geoid.grid_file(role)) as dataset:
        rows, columns = np.mgrid[1 : dataset.height - 1, 1 : dataset.width - 1].reshape(2, -1)
        lon, lat = dataset.xy(rows, columns)
        separation = dataset.read(1)[rows, columns] * dataset.scales[0]
    assert -geoid.transformer().transform(lon, lat, 0 * lon)[2] == pytest.approx(separation, abs=1e-4)


def test_such_a_bundle_validates(geoid):
    validation = gridforge.validate_bundle(geoid)
    assert validation.passed
    assert validation[f"agreement ({geoid.name}.byn)"].details["forward_max"] < 1e-4


def test_a_datum_has_no_geoid_format(tmp_path):
    with pytest.raises(gridforge.InputError, match="holds heights only"):
        gridforge.horizontal(PIPELINES / "victoria.csv", 4326, 4202, tmp_path / "a", format="isg")
