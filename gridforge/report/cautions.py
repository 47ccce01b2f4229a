"""What the marks' layout or the surface's shape should make a user doubt."""

import numpy as np

from gridforge._support.distances import nearest
from gridforge._support.wording import counted, listed
from gridforge.collocation.layout.sites import shuffled
from gridforge.geodesy import area
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit, Role
from gridforge.report import schema

_SAME_PLACE = 0.1
"""Metres. Two visits to one mark seldom differ by more, and no reference mark is set so near."""
_MOST_LISTED = 500
_SAMPLE = 400
_SWING = 5.0
"""Times the range of what the trend leaves at the marks. A noiseless Gaussian covariance gives over 20."""


def stations_section(fit: Fit) -> schema.Stations:
    """The marks that were left out together."""
    stochastic_model = fit.collocation.stochastic_model
    rows = np.flatnonzero(np.isin(fit.residuals.roles, [Role.USED, Role.BLUNDER, Role.OUTLIER_KEPT]))
    positions = fit.model.positions(fit.coordinates[rows])
    stations = stochastic_model.stations[nearest(stochastic_model.sites.positions, positions, 1)[1][:, 0]]
    labels, sizes = np.unique(stations, return_counts=True)
    ids = fit.marks.ids
    distance, other = nearest(positions, positions, 2)
    earlier = np.where(other[:, 0] == np.arange(len(rows)), other[:, 1], other[:, 0])
    repeats = np.flatnonzero((distance[:, 1] < _SAME_PLACE) & (earlier < np.arange(len(rows))))
    return {
        "count": len(labels),
        "shared_marks": int(sizes[sizes > 1].sum()),
        "shared": [[ids[row] for row in rows[stations == label]] for label in labels[sizes > 1][:_MOST_LISTED]],
        "repeated_marks": len(repeats),
        "repeats": [[ids[rows[earlier[mark]]], ids[rows[mark]]] for mark in repeats[:_MOST_LISTED]],
    }


def repeat_warnings(stations: schema.Stations | None) -> list[str]:
    if stations is None or not stations["repeats"]:
        return []
    pairs = listed([f"{later} repeats {first}" for first, later in stations["repeats"][:4]])
    return [
        f"There is a repeat of another mark's position in {counted(stations['repeated_marks'], 'row')}: {pairs}. "
        "Repeats do not check each other, so they were left out together. report.json lists them."
    ]


def swing_warnings(fit: Fit) -> list[str]:
    """Of a signal that goes far beyond anything that the marks show, as one with too little noise does."""
    model, marks = fit.model, fit.model.field.sites.positions
    if not (fit.checked and model.field.sites.has_signal):
        return []
    some = marks[shuffled(marks)[:_SAMPLE]]
    points = (some + marks[nearest(marks, some, min(6, len(marks)))[1][:, -1]]) / 2
    if isinstance(model, GriddedModel) and fit.bounds is not None:
        points = np.vstack([points, model.ellipsoid.surface(*area.sample(fit.bounds, 20))])
    swing = float(np.ptp(model.field.signal(points), axis=0).max())
    spread = float(np.ptp(fit.residuals.trend_alone[fit.residuals.in_fit], axis=0).max())
    if swing <= _SWING * max(spread, 0.001):
        return []
    remedy = "Use another --covariance, or tighter --bounds."
    if not isinstance(fit.settings.covariance, str):
        remedy = "Add a noise term to --covariance, as in + noise(sigma=15mm), or give a larger one."
    return [
        f"The surface swings over {model.unit.text(swing)}, where the marks vary by only {model.unit.text(spread)}. "
        f"The covariance has too little noise for them, so neither the surface nor its sigmas can be trusted. {remedy}"
    ]
