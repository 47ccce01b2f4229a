"""Toys prove that a kind of model, an export format, a kernel and an engine can each be added in one place."""

import zipfile
from dataclasses import dataclass, replace

import numpy as np
import pyproj
import pytest
import typer
from scipy.spatial.distance import cdist
from support import PIPELINES
from typer.testing import CliRunner

import gridforge
import gridforge.collocation.covariance.functions
from gridforge._support import parsing
from gridforge._support.options import option
from gridforge.cli.commands import fit as fit_commands
from gridforge.collocation import Kernel, LinearTrend, collocate, estimate_stochastic_model
from gridforge.collocation.covariance.kernels import KernelTable
from gridforge.collocation.fit import ENGINES
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.saving import SIGNALS
from gridforge.export import formats
from gridforge.export.format import ExportFormat
from gridforge.geodesy import area
from gridforge.geodesy.crs import three_columns
from gridforge.models import kinds
from gridforge.models.details import trend_section
from gridforge.models.model import Model
from gridforge.models.result import Fit, Residuals, first_roles
from gridforge.points import read_common_points
from gridforge.settings import FitSettings


def design(count):
    return np.tile(np.eye(2), (count, 1, 1))


@dataclass(frozen=True, eq=False)
class BlockShift(Model):
    shift: tuple

    kind, components, formula = "block", ("east", "north"), "target = source + shift"

    def apply(self, coordinates):
        return coordinates + np.append(self.shift, 0)

    def steps(self, grid):
        return ["+proj=affine +xoff={} +yoff={}".format(*self.shift)]

    def design_at(self, points):
        return design(len(points))

    def to_dict(self):
        return {"shift": self.shift}

    @classmethod
    def from_dict(cls, source, target, field, saved):
        return cls(source, target, field, tuple(saved["shift"]))


@dataclass(frozen=True, kw_only=True)
class BlockSettings(FitSettings):
    places: float = option(parsing.number, "The decimals to which the shift is rounded.", 3)


class Block(kinds.FittedKind):
    """Fit a block shift between two projected CRSs."""

    command, settings = "block", BlockSettings

    def models(self):
        return (BlockShift,)

    def marks(self, request):
        return read_common_points(request.points[0], request.source, request.target, request.reading)

    def fit(self, marks, request):
        source, settings, start = request.source, request.settings, np.nan_to_num(three_columns(marks.source))
        positions = BlockShift(source, request.target, None, ()).positions(start)
        trend = LinearTrend((marks.target - marks.source)[:, :2], design(len(marks)))
        found = collocate(trend, estimate_stochastic_model(positions, trend, None, settings.method(2)))
        shift = found.parameters.round(int(settings.places))
        model = BlockShift(source, request.target, found.field, tuple(shift.tolist()))
        residuals = Residuals.of(first_roles(marks, settings), positions, trend, None, found)
        labels = [("east", "metre"), ("north", "metre")]
        details = {"trend": trend_section("block shift", labels, shift, found.parameter_covariance)}
        bounds = area.around(*source.to_geodetic(start).T[:2])
        return Fit(model, settings, marks, start, bounds, found, residuals, details, ())


def test_a_new_kind_gets_a_command_a_recipe_and_all_that_serves_a_bundle(tmp_path, monkeypatch):
    monkeypatch.setattr(kinds, "_registered", [])
    monkeypatch.chdir(tmp_path)
    kinds.register(Block())
    random = np.random.default_rng(0)
    source = random.uniform([300_000, 5_800_000], [320_000, 5_820_000], (8, 2))
    target = source + np.array([112.1, 184.3]) + random.normal(0, 0.005, (8, 2))
    header = "id,source_east,source_north,target_east,target_north"
    np.savetxt("marks.csv", np.column_stack([range(8), source, target]), "%.4f", ",", header=header, comments="")

    app = typer.Typer()
    fit_commands.register(app)
    words = "block marks.csv --source EPSG:20255 --target EPSG:28355 --no-collocation --places 1 --out flags"
    assert "block shift" in CliRunner().invoke(app, words.split(), catch_exceptions=False).stdout
    recipe = "command='block'\npoints='marks.csv'\nsource=20255\ntarget=28355\ncollocation=false\nplaces=1"
    (tmp_path / "block.toml").write_text(recipe)
    bundle = gridforge.build("block.toml")

    assert bundle.pipeline == gridforge.open_bundle("flags").pipeline
    moved = pyproj.Transformer.from_pipeline(bundle.pipeline).transform(310_000, 5_810_000)
    assert moved == pytest.approx((310_112.1, 5_810_184.3), abs=1e-6)
    assert "block shift" in (bundle.path / "report.html").read_text(encoding="utf-8")
    assert gridforge.transform(bundle, "marks.csv").result.coordinates[:, :2] == pytest.approx(target, abs=0.02)
    assert gridforge.validate_bundle(bundle, points="marks.csv", tolerance=0.02).passed
    assert {"proj", "gdal", "wkt"} <= set(gridforge.pipeline_forms(bundle))
    assert "block.gie" in zipfile.ZipFile(gridforge.package(bundle, "block.zip").path).namelist()
    with pytest.raises(gridforge.InputError, match="Give programs its pipeline"):
        gridforge.install(bundle)


class Array(ExportFormat):
    role, ending, file_format = "array", ".npy", None

    def grid(self, model, drawn):
        return drawn

    def write(self, grid, path):
        np.save(path, grid.subgrids[0].values[:])


def test_a_new_export_format_is_written_and_checksummed(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "_registered", [])
    formats.register(Array())
    marks = PIPELINES / "victoria.csv"
    bundle = gridforge.horizontal(marks, 4326, 4202, tmp_path / "b", format="array", spacing="15min")
    np.testing.assert_allclose(np.load(bundle.grid_file("array")), bundle.grid.subgrids[0].values[:], atol=1e-6)
    assert gridforge.validate_bundle(bundle).passed


@dataclass(frozen=True, eq=False)
class Shepard:
    """A signal by inverse-distance weights, which shares no code with the package's engines."""

    sites: Sites
    values: np.ndarray
    root: np.ndarray

    engine, version, components, sigma_factor, keeps_lock = "shepard", 1, 1, 1.0, False

    def signal(self, points):
        weights = 1 / (cdist(points, self.sites.positions, "sqeuclidean") + 1e8)
        return weights @ self.values / weights.sum(axis=1, keepdims=True)

    def sigma_at(self, points, design):
        return np.full((len(points), 1), 0.25)

    def on_lattice(self, surface, nodes, design_at, total):
        shape = (*nodes.shape[:2], 1)
        return self.signal(nodes.reshape(-1, 3)).reshape(shape), np.full(shape, 0.25)

    def around(self, points):
        return self

    def to_arrays(self):
        return {"places": self.sites.positions, "values": self.values, "root": self.root}

    @classmethod
    def from_arrays(cls, covariances, arrays):
        places, values = arrays["places"], arrays["values"]
        return cls(Sites(places, covariances, 0 * values, np.ones((len(places), 2))), values, arrays["root"])


def collocate_by_shepard(trend, stochastic_model, exact_up_to):
    fit = ENGINES["local"](trend, stochastic_model, exact_up_to)
    return replace(fit, field=Shepard(stochastic_model.sites, fit.trend_residual, fit.field.root))


class ToyKernels(KernelTable):
    """The package's table, with one more entry."""

    EXPONENTIAL, MARKOV = (
        (kernel.value, kernel.correlation, kernel.stretch, kernel.half_value, kernel.penalty)
        for kernel in (Kernel.EXPONENTIAL, Kernel.MARKOV)
    )
    CAUCHY = "cauchy", lambda r: 1 / (1 + r * r), lambda r: 2 * r * r / (1 + r * r), 1.0, 2.0


def test_a_new_engine_is_fitted_drawn_saved_and_used(tmp_path, monkeypatch):
    monkeypatch.setitem(ENGINES, "shepard", collocate_by_shepard)
    monkeypatch.setitem(SIGNALS, ("shepard", 1), f"{__name__}:Shepard")
    lon, lat = np.random.default_rng(0).uniform([144, -38], [146, -36], (60, 2)).T
    table = np.column_stack([range(60), lon, lat, 0 * lon + 100, 90 + np.sin(2 * lon) * np.cos(2 * lat)])
    np.savetxt(tmp_path / "m.csv", table, "%.6f", ",", header="id,lon,lat,source_height,target_height", comments="")
    out = tmp_path / "b"
    gridforge.vertical(tmp_path / "m.csv", 4979, 5711, out, covariance="shepard", surface="bias", spacing="1min")

    bundle = gridforge.open_bundle(out)
    assert bundle.model.field.engine == "shepard"
    assert gridforge.validate_bundle(bundle).passed
    weights = 1 / (pyproj.Geod(ellps="WGS84").inv(lon, lat, 0 * lon + 145, 0 * lat - 37)[2] ** 2 + 1e8)
    expected = np.average(table[:, 4], weights=weights)
    assert bundle.transformer().transform(145, -37, 100)[2] == pytest.approx(expected, abs=1e-4)
    assert bundle.transform([[145, -37, 100]]).sigma["height"] == pytest.approx(0.25, abs=0.002)

    monkeypatch.delitem(SIGNALS, ("shepard", 1))
    with pytest.raises(gridforge.InputError, match=r"version 1 of the engine 'shepard'.*Upgrade"):
        gridforge.open_bundle(out).model  # noqa: B018


def test_a_new_kernel_is_estimated_drawn_and_saved(tmp_path, monkeypatch):
    for module in (gridforge.collocation, gridforge.collocation.covariance.functions):
        monkeypatch.setattr(module, "Kernel", ToyKernels)
    gridforge.horizontal(PIPELINES / "victoria.csv", 4326, 4202, tmp_path / "b", spacing="15min", kernel="cauchy")
    (term,) = gridforge.open_bundle(tmp_path / "b").model.field.sites.covariances[0].terms
    assert term.kernel is ToyKernels.CAUCHY
    assert term(np.array([3 * term.half_length])) == pytest.approx(term.variance / 10)
