from functools import cache

import pytest
from plugin.kit import datum_bundle, height_bundle

import gridforge

COLORADO, FINLAND = (-108, 39.7, -103, 40.9), (24, 61, 28, 65)
RECIPES = {
    "agd": (datum_bundle, "EPSG:4202", "EPSG:4326", {"format": ["ntv2"]}),
    "helmert": (datum_bundle, "EPSG:4202", "EPSG:4326", {"collocation": False}),
    "from_wgs84": (datum_bundle, "EPSG:4326", "EPSG:20255", {"collocation": False, "format": ["ntv2"]}),
    "indirect": (datum_bundle, "EPSG:4202", "EPSG:9000", {"collocation": False}),
    "rough": (datum_bundle, "EPSG:4283", "EPSG:7844", {"noise": 0.1, "collocation": False}),
    "kkj": (datum_bundle, "EPSG:2393", "EPSG:3067", {"box": FINLAND}),
    "paris": (datum_bundle, "EPSG:4807", "EPSG:4171", {"box": (0, 45, 4, 48)}),
    "fiji": (datum_bundle, "EPSG:4720", "EPSG:4326", {"box": (177, -19, 181.5, -16)}),
    "wide": (datum_bundle, "EPSG:4267", "EPSG:4269", {"box": (-120, 28, -75, 48), "collocation": False}),
    "spatial": (datum_bundle, "EPSG:4939", "EPSG:4979", {"form": "geocentric"}),
    "uncoded": (datum_bundle, "+proj=longlat +ellps=aust_SA", "EPSG:4326", {"collocation": False}),
    "one_datum": (datum_bundle, "EPSG:4326", "EPSG:32755", {"collocation": False}),
    "geoid": (height_bundle, "EPSG:4283", "EPSG:5711", {}),
    "geoid_feet": (height_bundle, "EPSG:6318", "EPSG:6360", {"box": COLORADO, "surface": "similarity8"}),
    "offset_feet": (height_bundle, "EPSG:4269+5702", "EPSG:6360", {"box": COLORADO}),
}
SITE = "id,source_east,source_north,target_east,target_north\n" + "".join(
    f"P{k},{x},{y},{320000 + 0.8 * x + 0.6 * y + k % 2 * 0.004},{5900000 - 0.6 * x + 0.8 * y}\n"
    for k, (x, y) in enumerate([(0, 0), (900, 10), (850, 700), (20, 800), (400, 300), (500, 650)])
)


@pytest.fixture(scope="session")
def bundles(tmp_path_factory):
    """Gives a bundle by its name, built once, in a folder with a space and an accent."""
    root = tmp_path_factory.mktemp("bundles") / "l'été dernier"
    root.mkdir()

    @cache
    def bundle(name):
        if name == "site":
            (root / "site.csv").write_text(SITE)
            return gridforge.horizontal(root / "site.csv", "local", "EPSG:28355", root / name)
        build, source, target, options = RECIPES[name]
        return build(root / name, source, target, **options)

    return bundle
