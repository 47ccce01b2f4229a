import numpy as np
import pytest
from velocity.ground import fault_velocity, write_csv

import gridforge

HEADER = "lon,lat,v_east,v_north,v_up,sigma_east,sigma_north,sigma_up"


def stations(path, count, seed):
    random = np.random.default_rng(seed)
    lon, lat = (random.uniform(179.4, 180.6, count) + 180) % 360 - 180, random.uniform(-40.5, -39.5, count)
    sigma = np.tile([0.1, 0.1, 0.3], (count, 1))
    return write_csv(path, HEADER, lon, lat, fault_velocity(lon, lat) + random.normal(0, sigma), sigma)


@pytest.fixture(scope="session")
def fault_stations(tmp_path_factory):
    return stations(tmp_path_factory.mktemp("stations") / "stations.csv", 60, 1)


@pytest.fixture(scope="session")
def check_stations(tmp_path_factory):
    return stations(tmp_path_factory.mktemp("stations") / "check.csv", 40, 2)


@pytest.fixture(scope="session")
def fault(fault_stations, tmp_path_factory):
    """Across the antimeridian, with vertical velocities, to epoch 2020."""
    return gridforge.velocity(
        fault_stations, "EPSG:9000@2020", tmp_path_factory.mktemp("fault") / "fault", spacing="90sec"
    )
