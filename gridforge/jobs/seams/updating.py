"""`--update`: which marks differ from those of the published version, and so where its values are to change."""

import csv
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.distances import nearest
from gridforge.bundle import Bundle, open_bundle
from gridforge.bundle.manifest import blaming
from gridforge.bundle.subjects import is_bare_grid
from gridforge.collocation.fit import PredictionResiduals
from gridforge.errors import InputError
from gridforge.export.blending import in_metres
from gridforge.export.holding import HELD_WITHIN
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.region import Region
from gridforge.geodesy.same_datum import has_same_plan
from gridforge.grid import Grid
from gridforge.models.blended import BlendedFit, Update, mark_places
from gridforge.models.kinds import Request
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit, Residuals, Role
from gridforge.operation.height import HeightShift
from gridforge.operation.value import Operation
from gridforge.report.residual_table import given_sigma

_TABLE = "residuals.csv"
_SAME = 0.0002
"""Metres, in place and in value. residuals.csv rounds by less, and a corrected coordinate changes by more."""
_REWEIGHTED = 1.5
"""A sigma that has changed by this factor has more than halved or doubled its mark's weight."""
_NEIGHBOURS = 4
"""The surface changes out to so many unchanged marks. They screen what lies beyond them."""
_FITTED = (Role.USED, Role.BLUNDER, Role.OUTLIER_KEPT, Role.SCREENED, Role.CONSTRAINT)


@dataclass(frozen=True, eq=False)
class Published:
    """The bundle that a fit is to replace."""

    bundle: Bundle

    @classmethod
    def open(cls, given: Any, request: Request) -> Self:
        remedy = "To change a part of it, fit the new marks alone and use `gridforge merge`."
        if is_bare_grid(given):
            raise InputError(f"--update needs a bundle, which knows its marks, and {given} is a grid. {remedy}")
        bundle = given if isinstance(given, Bundle) else open_bundle(given)
        if not bundle.is_fitted or _TABLE not in bundle.manifest.files:
            raise InputError(
                f"--update compares the marks with those of {bundle.name}, which holds none. "
                f"Give the folder that its fit wrote, if there is one. {remedy}"
            )
        for own, side in ((bundle.source, request.source), (bundle.target, request.target)):
            if not has_same_plan(own, side) or own.vertical != side.vertical:
                raise InputError(
                    f"{bundle.name} leads from {bundle.source.label} to {bundle.target.label}. "
                    "A new version must have the same CRSs: give those, or drop --update."
                )
        return cls(bundle)

    @property
    def operation(self) -> Operation:
        return self.bundle.operation

    @property
    def grid_bounds(self) -> Bounds:
        grid, region = self.operation.grid, self.operation.region
        assert region is not None
        return region.bounds if grid is None else grid.bounds

    @property
    def fade_m(self) -> float | None:
        """That of its extent."""
        extent = self.bundle.report.get("extent")
        return extent["fade_m"] if extent else None


@dataclass(frozen=True, eq=False)
class _Marks:
    """Those that came to a fit."""

    ids: NDArray[np.str_]
    lon: Floats
    lat: Floats
    signature: Floats
    """Metres: X, Y and Z, and then what was observed there. Ids may be only the numbers of rows."""

    @classmethod
    def of(cls, model: GriddedModel, ids: Any, lon: Floats, lat: Floats, trend_residual: Floats) -> Self:
        values = model.band_values(lon, lat, np.nan_to_num(trend_residual))
        observed = in_metres(Grid(model.grid_kind, model.bands, ()), lat, values)
        signature = np.hstack([model.ellipsoid.surface(lon, lat), observed])
        return cls(np.array(ids, dtype=str), lon, lat, signature)

    def twins_in(self, other: _Marks) -> Indices:
        """For each, the row of the same mark among the others, or -1."""
        distance, row = nearest(other.signature, self.signature, 1, _SAME)
        return np.where(np.isfinite(distance[:, 0]), row[:, 0], -1)


def with_update(fit: BlendedFit, published: Published, fade_m: float | None) -> BlendedFit:
    """The fit with its `update`, and with the published residuals at the marks where the published values stay."""
    bundle, model = published.bundle, fit.model
    _require_same_form(bundle, fit)
    assert isinstance(model, GriddedModel)
    rows = np.flatnonzero(np.isin(fit.residuals.roles, _FITTED))
    left = np.hstack([fit.residuals.trend, *(part.residuals.trend for part in fit.parts.values())])
    new = _Marks.of(model, np.array(fit.marks.ids)[rows], *mark_places(fit, rows), left[rows])
    with blaming(bundle.file(_TABLE)):
        table = _Table.read(bundle, model)
        old = table.marks(bundle, fit)
        twins = _same_weight(new.twins_in(old), fit, rows, table)
    is_new, is_gone = twins < 0, old.twins_in(new) < 0
    lon, lat = np.append(new.lon[is_new], old.lon[is_gone]), np.append(new.lat[is_new], old.lat[is_gone])
    region, spacing = _changed_region(fit, lon, lat, new.signature[~is_new, :3])
    new_ids, gone_ids = new.ids[is_new], old.ids[is_gone]
    update = Update(
        published=published.operation,
        checksum=bundle.manifest.files[bundle.manifest.grids.get("grid", "pipeline.proj")],
        interpolation_error_m=grid["interpolation_rms_m"] if (grid := bundle.report["grid"]) else 0.0,
        region=region,
        fade_m=fade_m or spacing,
        marks={
            "new": new_ids[~np.isin(new_ids, old.ids)].tolist(),
            "changed": new_ids[np.isin(new_ids, old.ids)].tolist(),
            "gone": gone_ids[~np.isin(gone_ids, new.ids)].tolist(),
        },
        places=np.column_stack([lon, lat]),
    )
    stays = ~is_new & (region.distance(new.lon, new.lat, update.fade_m / 2) > update.fade_m / 2)
    with blaming(bundle.file(_TABLE)):
        residuals = table.restored(fit.residuals, rows[stays], twins[stays], model.components)
    return replace(fit, update=update, residuals=residuals, warnings=(*fit.warnings, *_warnings(update, is_new)))


def _same_weight(twins: Indices, fit: Fit, rows: Indices, table: _Table) -> Indices:
    """With -1 for each of these `rows` that has another sigma, or is now held where the published surface misses it."""
    is_missed = np.linalg.norm(table.numbers("residual", fit.model.components), axis=1) > HELD_WITHIN / 2
    differs = fit.residuals.held[rows] & is_missed[twins]
    if (sigma := given_sigma(fit)) is not None and "given_sigma" in table.rows[0]:
        both = np.array([sigma[rows], table.numbers("given", ("sigma",))[twins, 0]])
        differs |= both.max(axis=0) > _REWEIGHTED * both.min(axis=0) + _SAME
    return np.where(differs, -1, twins)


def _require_same_form(bundle: Bundle, fit: Fit) -> None:
    step, own = bundle.step, fit.model.step
    if bundle.manifest.kind != fit.model.kind or step.reference_epoch != own.reference_epoch:
        raise InputError(
            f"{bundle.name} is a {bundle.manifest.kind} model to {bundle.target.label}, and this is a "
            f"{fit.model.kind} one to {fit.model.target.label}. Fit with its settings, or drop --update."
        )
    if isinstance(step, HeightShift) and step.height_factor:
        raise InputError(f"{bundle.name} has a term in height, which no grid can keep. Drop --update.")


def _changed_region(fit: Fit, lon: Floats, lat: Floats, unchanged: Floats) -> tuple[Region, float]:
    """A circle round each of these places, out to its unchanged neighbours; and the metres between those."""
    assert fit.bounds is not None
    unchanged = np.unique(unchanged, axis=0)
    if len(unchanged) <= _NEIGHBOURS:
        return Region.of_bounds(fit.bounds), 0.0
    if not len(lon):
        return Region.joined([]), 0.0
    distance, neighbours = nearest(unchanged, fit.model.ellipsoid.surface(lon, lat), _NEIGHBOURS)
    spacing = nearest(unchanged, unchanged[np.unique(neighbours)], _NEIGHBOURS + 1)[0][:, -1]
    return Region.of_circles(lon, lat, distance[:, -1]), float(f"{np.median(spacing):.2g}")


def _warnings(update: Update, is_new: Mask) -> list[str]:
    name = update.published.name
    if update.region.is_empty:
        return [f"No mark differs from those of {name}, so every value stays as it was published."]
    if is_new.mean() > 0.5:
        return [
            f"{is_new.sum():,} of the {len(is_new):,} marks differ from those of {name}, so few of its values stay, "
            "or none. Another base geoid, or other --fixed parameters, make every mark differ."
        ]
    return []


@dataclass(frozen=True, eq=False)
class _Table:
    """The published residuals.csv, at the marks that came to its fit."""

    rows: list[dict[str, str]]
    per_metre: float

    @classmethod
    def read(cls, bundle: Bundle, model: GriddedModel) -> Self:
        statuses = {role.name.lower() for role in _FITTED}
        with bundle.file(_TABLE).open(encoding="utf-8-sig", newline="") as file:
            return cls([row for row in csv.DictReader(file) if row["status"] in statuses], model.unit.per_metre)

    def numbers(self, quantity: str, components: tuple[str, ...]) -> Floats:
        """Metres."""
        return self._columns([f"{quantity}_{name}" for name in components]) / self.per_metre

    def _columns(self, names: list[str]) -> Floats:
        return np.array([[float(row[name] or "nan") for name in names] for row in self.rows])

    def marks(self, bundle: Bundle, fit: Fit) -> _Marks:
        model, source = bundle.model, bundle.source
        assert isinstance(model, GriddedModel)
        lon, lat, _ = source.to_geodetic(self._columns([n for n in source.column_names if n in self.rows[0]])).T
        components = (*model.components, *(name for part in fit.parts.values() for name in part.components))
        return _Marks.of(model, [row["id"] for row in self.rows], lon, lat, self.numbers("trend_residual", components))

    def restored(self, new: Residuals, rows: Indices, twins: Indices, components: tuple[str, ...]) -> Residuals:
        """The `new` residuals, with these `rows` as they were published."""
        is_checked = np.isfinite(self.numbers("cv_residual", components)).all(axis=1)[twins] & ~new.held[rows]
        rows, twins = rows[is_checked], twins[is_checked]

        def mixed(own: NDArray[Any], published: NDArray[Any]) -> NDArray[Any]:
            result = own.copy()
            result[rows] = published[twins]
            return result

        roles = np.array([Role[row["status"].upper()] for row in self.rows])
        return replace(
            new,
            roles=mixed(new.roles, np.where(roles == Role.CONSTRAINT, Role.USED, roles)),
            fitted=mixed(new.fitted, self.numbers("residual", components)),
            one_out=PredictionResiduals(
                mixed(new.one_out.residual, self.numbers("cv_residual", components)),
                mixed(new.one_out.sigma, self.numbers("cv_sigma", components)),
            ),
            trend_alone=np.where(np.isnan(new.trend_alone), new.trend, new.trend_alone),
            weight=mixed(new.weight, self._columns(["weight"])[:, 0]),
        )
