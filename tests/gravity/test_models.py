"""Global models: their files, and their synthesis against ICGEM, scipy and an identity."""

import gzip
import zipfile

import numpy as np
import pytest
import scipy
from gravity.simulated import model_of, random_model, stock_separation, write_model
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, needs_data

import gridforge
from gridforge import InputError
from gridforge.gravity import normal
from gridforge.gravity.harmonics import synthesise
from gridforge.gravity.icgem import read_icgem

MODELS = DATA / "gravity" / "models"
SMALL = random_model(np.random.default_rng(0), 12)


@pytest.fixture
def text(tmp_path):
    write_model(tmp_path / "plain.gfc", SMALL)
    return (tmp_path / "plain.gfc").read_text()


def icgem_values():
    return np.genfromtxt(MODELS / "EGM96-icgem-values.csv", delimiter=",", names=True).reshape(3, 3)[::-1]


@needs_data
def test_icgems_values_on_the_ellipsoid_are_met():
    model, values = read_icgem(MODELS / "EGM96.gfc.gz"), icgem_values()
    lon, lat = values["longitude"][0], values["latitude"][:, 0]
    zero_degree = normal.zero_degree_term(lat, model.gm, normal.U0)[:, None]
    # The ellipsoid lies this far below the quasigeoid. ICGEM divides by normal gravity on the ellipsoid itself.
    height = zero_degree - values["height_anomaly_ell"]
    zeta, anomaly = synthesise(model, lon, lat, height)
    zeta *= normal.normal_gravity(lat[:, None], height) / normal.normal_gravity(lat[:, None])
    np.testing.assert_allclose(zeta + zero_degree, values["height_anomaly_ell"], atol=2e-6, rtol=0)
    anomaly -= (model.gm - normal.GM) / normal.geocentric(lat)[0][:, None] ** 2 / normal.MGAL
    np.testing.assert_allclose(anomaly, values["gravity_anomaly_sa"], atol=1e-4, rtol=0)


@needs_data
def test_the_ellipsoidal_correction_is_icgems():
    model, values = read_icgem(MODELS / "EGM96.gfc.gz"), icgem_values()[1]
    lat = 55 + 0.01 * np.arange(-1, 2)
    zeta, _ = synthesise(model, values["longitude"], lat, np.zeros((3, 3)))
    # Its gravity_anomaly is on the terrain, so the true one on the ellipsoid comes from its gravity there.
    true = values["gravity_ell"] - normal.normal_gravity(values["latitude"], -values["height_anomaly_ell"])
    found = normal.ellipsoidal_correction(zeta + normal.zero_degree_term(lat, model.gm, normal.U0)[:, None], lat)[1]
    np.testing.assert_allclose(found, true - values["gravity_anomaly_sa"], atol=0.003, rtol=0)


@needs_data
def test_the_model_alone_gives_icgems_heights_through_pyproj(tmp_path):
    values = icgem_values()
    options = {"bounds": (36, 54, 38, 56), "spacing": "30min", "w0": normal.U0, "out": tmp_path / "egm96"}
    bundle = gridforge.geoid(model=MODELS / "EGM96.gfc.gz", **options)
    found = stock_separation(bundle, values["longitude"], values["latitude"])
    # The quasigeoid is 15 m above the ellipsoid, which changes T by up to 0.7 mm.
    np.testing.assert_allclose(found, values["height_anomaly_ell"], atol=0.001, rtol=0)
    assert bundle.report["geoid"]["zero_degree_m"] == pytest.approx(-0.936, abs=0.001)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-360, 360), st.floats(-90, 90), st.floats(0, 8000))
def test_synthesis_is_the_sum_of_scipys_harmonics(lon, lat, height):
    n, m = np.tril_indices(41)
    coefficients = np.tril(np.random.default_rng(1).normal(0, 1e-8, (2, 41, 41)))
    coefficients[:, 0] = 0
    zeta, anomaly = synthesise(model_of(coefficients), np.array([lon]), np.array([lat]), np.array([[height]]))
    radius, latitude = normal.geocentric(np.array(lat))
    radius += height + zeta.item()
    harmonics = scipy.special.sph_harm_y(n, m, np.pi / 2 - latitude, np.radians(lon % 360))
    harmonics *= (-1.0) ** m * np.sqrt(4 * np.pi * np.where(m == 0, 1, 2))
    terms = coefficients[0, n, m] * harmonics.real + coefficients[1, n, m] * harmonics.imag
    terms *= normal.GM / radius * (normal.SEMI_MAJOR / radius) ** n
    assert zeta.item() == pytest.approx(terms.sum() / normal.normal_gravity(np.array(lat), height) * 1e5, abs=1e-5)
    assert anomaly.item() == pytest.approx((n - 1) @ terms / radius * 1e5, abs=0.005)


@pytest.mark.slow
def test_no_order_is_lost_at_degree_2190():
    """The squares of one degree's functions sum to 2n + 1 at every latitude."""
    coefficients = np.zeros((2, 2191, 2191))
    coefficients[0, 2190] = 1e-16
    coefficients[0, 2190, 0] /= np.sqrt(2)
    lon, lat = np.arange(4400) * 360 / 4400, np.array([-90, -68, -30, 0, 55, 80, 89.9])
    zeta, _ = synthesise(model_of(coefficients), lon, lat, np.zeros((7, 4400)))
    radius = normal.geocentric(lat)[0]
    scale = 1e-16 * normal.GM / radius * (normal.SEMI_MAJOR / radius) ** 2190 / normal.normal_gravity(lat) * 1e5
    np.testing.assert_allclose(2 * np.mean((zeta / scale[:, None]) ** 2, axis=1), 4381, rtol=1e-5)


def test_the_normal_field_is_grs80s():
    np.testing.assert_allclose(normal.normal_gravity(np.array([0, 45, 90])), [978032.677, 980619.920, 983218.637])
    assert normal.zonal_coefficients(8)[[4, 6, 8]] * -np.sqrt([9, 13, 17]) == pytest.approx(
        [-0.237091222e-5, 0.608347e-8, -0.1427e-10], rel=1e-3
    )
    assert normal.above_tide_free(np.array([0.0, 90]), "zero-tide") == pytest.approx([0.030, -0.059], abs=0.0005)


DIALECTS = {
    "Fortran exponents": lambda text: text.replace("e-", "D-").replace("e+0", "d+0").replace("tide-", "tide_").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "Windows": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode(),
    "prose": lambda text: ("radius 5 is prose\nFörste's\n" + text.replace("end_", "radius in m\nend_")).encode(
        "latin-1"
    ),
    "no degree 1": lambda text: "".join(row for row in text.splitlines(True) if row[:8] != "gfc    1").encode(),
    "a trend": lambda text: (
        text.replace("gfc    2    0", "gfct 2 0") + "dot 2 0 1e-11 0\nacos 2 0 1e-9 0 1\n"
    ).encode(),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_model(tmp_path, text, dialect):
    (tmp_path / "model").write_bytes(DIALECTS[dialect](text))
    model = read_icgem(tmp_path / "model")
    assert (model.gm, model.radius, model.tide_system) == (normal.GM, normal.SEMI_MAJOR, "tide-free")
    np.testing.assert_allclose(model.coefficients, SMALL.coefficients, rtol=1e-12)


def test_a_zip_and_unnormalised_coefficients_are_read(tmp_path, text):
    header = text[: text.index("gfc")].replace("max_degree 12", "max_degree 2\nnorm unnormalized")
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("a/b.gfc", header + "gfc 2 0 -1.08263e-3 0\ngfc 2 2 1.5745e-6 0\n")
    assert read_icgem(tmp_path / "model.zip").coefficients[0, 2] == pytest.approx(
        [-4.841669e-4, 0, 2.4392e-6], rel=1e-4
    )


@needs_data
@pytest.mark.parametrize(
    ("file", "c20"),
    [
        ("EGM2008_120.gfc", -0.484165143790815e-03),
        ("EIGEN-5C-cut.gfc", -0.484165270522e-03),
        ("EIGEN-6S-cut.gfc", -4.84165299820e-04),
        ("EIGEN-6S4v2-cut.gfc", -4.84165332544e-04),
    ],
)
def test_published_files_keep_their_c20(file, c20):
    assert read_icgem(MODELS / file).coefficients[0, 2, 0] == c20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("398600500000000.0", "4.9028e12").encode(), "not a model of the Earth"),
        (lambda text: text.replace("gravity_field", "topography").encode(), "model of 'topography'"),
        (lambda text: text[: text.index("gfc   11    3")].encode(), "cut short.*--model-degree 10|model_degree=10"),
        (lambda text: text[:-6].encode(), "line 98.*not a whole coefficient"),
        (lambda text: gzip.compress(text.encode())[:-40], "cannot be unpacked"),
        (lambda text: text[:60].encode(), "no line end_of_head"),
        (lambda text: text.replace("-4.84", "-0.00").encode(), "not the Earth's whole field"),
    ],
)
def test_a_bad_model_is_refused(tmp_path, text, change, message):
    (tmp_path / "bad.gfc").write_bytes(change(text))
    with pytest.raises(InputError, match=message):
        read_icgem(tmp_path / "bad.gfc")


def test_a_model_given_as_a_grid_is_named(tmp_path, text):
    with pytest.raises(InputError, match=r"a global gravity model.*gridforge geoid"):
        gridforge.read_geoid(tmp_path / "plain.gfc")
