"""The figures of Deakin, Collier and Leahy (1994), with their misprints corrected. Lengths are millimetres."""

import numpy as np
import pytest
from pyproj import Transformer
from support import PIPELINES
from synthetic import metres_apart, read_columns, stock

import gridforge
from gridforge._support.toml_tables import load_toml
from gridforge.collocation.covariance.empirical import DistanceClasses


def table(text, columns=3):
    return np.array(text.split(), dtype=float).reshape(-1, columns) / 1000


TABLE_1 = table("""-444 -231 128  -362 -190 -146  -520 -1016 -589  -575 -108 -199  377 538 298  279 1239 681
    -516 -403 85  261 125 -487  -486 222 279  -145 -306 -348  -84 -565 -646  1157 391 969  -110 118 126
    405 224 96  690 528 128  73 -565 -375""")
TABLE_2 = table("""240373799 6053714397 108790  602843182 5988323494 421695  369205090 6037359153 168129
    642062262 5966103829 1273199  758401659 5892746459 10807  659873584 6172243460 83584  500133561 6245492764 33092
    672296474 6097026170 96728  505922898 6030858722 674729  382912768 5974833898 383445  527619555 6114041572 303793
    478411691 5811703065 193824  490133895 6206448631 52714  618740431 5757483088 103278  377914275 6024014079 150402
    583237532 6225091830 35237  592592771 6223118823 59137""")
TABLE_3 = table("""4 -199 17  -107 -83 -126  -376 -76 372  -162 1 -222  -21 18 -114  -24 417 -43  241 -68 201
    -19 510 -9  -328 -167 -169  -226 -178 -208  49 69 -27  476 -250 525  -114 -91 -104  142 59 -9  6 151 -52
    459 -114 -33""")
TABLE_4 = table("""240373766 6053713718 108592  602842267 5988323631 421214  369204732 6037358750 167826
    642061277 5966104098 1272707  758400480 5892747118 10297  659873637 6172242226 83324  500133918 6245491030 32871
    672296630 6097025168 96579  505922175 6030858581 674287  382912484 5974833694 383231  527618631 6114041239 303187
    478412920 5811702516 194317  490134354 6206446984 52568  618741355 5757482951 103712  377913916 6024013729 150112
    583237698 6225090310 34967  592592915 6223117325 58861""")
# Square centimetres for x, y and z, and the number of products, in classes of 25 km.
TABLE_5 = 1000 * table(
    """0 0 0 0  2317.87 227.79 17.17 2  1605.57 438.02 -186.79 1  1243.42 801.60 966.15 4
    2582.68 1569.98 707.76 5  714.88 1578.30 1236.20 16  -45.84 264.70 174.94 8  -1062.90 536.03 556.58 6
    1190.43 360.77 691.31 6  -570.16 1423.96 673.39 12  9.06 76.55 251.88 6  -1092.10 -494.17 -408.29 9
    -1082.27 -687.21 -627.39 6  -1032.65 -38.37 -257.17 4""",
    4,
)
TABLE_6 = table("""198 64 -362  1082 432 443  206 169 -134  1082 495 499  315 572 459  43 -42 -289  -16 -121 -159
    120 -97 -411  586 319 209  317 140 -93  267 208 174  -54 -359 -256  -45 -197 -207  -94 -379 -192  251 173 -114
    -12 -99 -207  -9 -92 -211""")
TABLE_7 = table("""-499 -171 -30  -424 -221 -155  -533 -678 -448  -549 -231 -96  376 540 404  242 777 482
    -531 -312 -83  212 -77 -449  -502 254 231  -147 -118 -272  -107 -517 -516  1066 496 474  -131 122 93
    337 162 23  658 348 235  22 -446 -350""")
TABLE_8 = table("""23 -65 130  30 27 -19  -19 -342 -169  -58 119 -132  -31 -6 -135  5 458 171  -17 -96 139
    17 198 -67  -16 -37 20  -30 -192 -104  -9 -53 -159  60 -110 466  -11 -9 5  37 57 45  0 176 -136  19 -124 -53""")

OTHERS = read_columns(PIPELINES / "victoria-table9.csv", "source_lon", "source_lat", "source_height")
ZONES, *TABLE_9 = read_columns(PIPELINES / "victoria-table9.csv", "zone", "east", "north", "height")


def fit(**options):
    options = {"form": "geocentric", "keep_all": True, "convention": "coordinate_frame"} | options
    return gridforge.fit_horizontal(PIPELINES / "victoria.csv", "EPSG:4326", "EPSG:4202", **options)


def on_map_grid(bundle):
    lon, lat, height = stock(bundle.path).transform(*OTHERS)
    zones = {zone: Transformer.from_crs(4202, 20200 + zone, always_xy=True) for zone in (54, 55)}
    plan = [zones[int(zone)].transform(x, y) for zone, x, y in zip(ZONES, lon, lat, strict=True)]
    return np.column_stack([plan, height])


def test_three_parameters_and_tables_1_and_2(tmp_path):
    result = fit(helmert=3, collocation=False)
    assert result.collocation.parameters == pytest.approx([132.590, 47.158, -147.234], abs=0.0011)
    assert result.residuals.fitted == pytest.approx(TABLE_1, abs=0.0012)
    assert on_map_grid(gridforge.write_bundle(result, tmp_path / "b")) == pytest.approx(TABLE_2, abs=0.002)


@pytest.mark.parametrize("matrix", ["small-angle", "exact"])
def test_seven_parameters_and_tables_3_and_4(tmp_path, matrix):
    result = fit(helmert=7, collocation=False, matrix=matrix)
    parameters = result.collocation.parameters
    assert parameters[:3] == pytest.approx([129.728, 57.423, -166.014], abs=0.005)
    assert np.radians(parameters[3:6] / 3600) == pytest.approx([7.811343e-7, -2.461240e-6, 2.073098e-7], abs=1e-9)
    assert parameters[6] == pytest.approx(-2.806, abs=0.001)
    assert result.residuals.fitted == pytest.approx(TABLE_3, abs=0.0012)
    assert on_map_grid(gridforge.write_bundle(result, tmp_path / "b")) == pytest.approx(TABLE_4, abs=0.002)


def test_distance_classes_match_table_5():
    plain = fit(helmert=3, collocation=False)
    classes = DistanceClasses.of(plain.model.field.sites.positions, plain.residuals.fitted, 25_000)
    assert classes.products[:14].tolist() == TABLE_5[:, 3].round().tolist()
    assert 1e4 * classes.covariance[:14] == pytest.approx(TABLE_5[:, :3], abs=2)
    assert 1e4 * classes.variance == pytest.approx([2341.20, 2758.08, 1849.36], abs=1)


def test_covariance_functions_fitted_to_the_classes():
    found = fit(helmert=3, covariance="empirical", class_width="25km").model.field.sites.covariances
    assert [1e4 * c.terms[0].variance for c in found] == pytest.approx([2438, 1792, 1047], abs=1.5)
    assert [c.terms[0].scale_length / 1000 for c in found] == pytest.approx([132, 194, 257], abs=0.6)
    assert [1e4 * c.noise_variance for c in found] == pytest.approx([97, 966, 802], abs=1.5)


def test_collocation_parameters_and_tables_6_to_8():
    result = fit(helmert=3, covariance=load_toml(PIPELINES / "victoria-1994.toml")["covariance"])
    assert result.collocation.parameters == pytest.approx([132.622, 47.163, -147.205], abs=0.0011)
    assert result.model.values_at(*OTHERS[:2]) == pytest.approx(TABLE_6, abs=0.0012)
    assert result.collocation.signal == pytest.approx(TABLE_7, abs=0.0012)
    assert result.collocation.noise == pytest.approx(TABLE_8, abs=0.0012)


def test_table_9_through_stock_pyproj(tmp_path):
    bundle = gridforge.build(PIPELINES / "victoria-1994.toml", tmp_path / "b")
    assert np.linalg.norm(on_map_grid(bundle) - np.transpose(TABLE_9), axis=1).max() < 0.003
    there = stock(bundle.path).transform(*OTHERS)
    back = stock(bundle.path).transform(*there, direction="INVERSE")
    assert metres_apart(*OTHERS[:2], *back[:2]).max() < 1e-4
    assert back[2] == pytest.approx(OTHERS[2], abs=1e-4)


def test_defaults_beat_the_papers_collocation_at_its_check_marks(tmp_path):
    bundle = gridforge.build(PIPELINES / "victoria.toml", tmp_path / "b")
    check = read_columns(PIPELINES / "victoria-check.csv", "source_lon", "source_lat", "target_lon", "target_lat")
    assert np.sqrt(np.mean(metres_apart(*stock(bundle.path).transform(*check[:2]), *check[2:]) ** 2)) <= 0.50
