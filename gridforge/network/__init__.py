"""Least-squares adjustment of survey networks: observations in, coordinates and their precisions out."""

from gridforge._released import moved_names
lazy from gridforge.network.adjustment import adjust
lazy from gridforge.network.formats.files import read_network
lazy from gridforge.network.model.network import Network
lazy from gridforge.network.model.observation_types import ObservationType
lazy from gridforge.network.model.observations import Observation, ObservationCluster, baselines, positions
lazy from gridforge.network.model.stations import Station
lazy from gridforge.network.results.findings import summary, verdict
lazy from gridforge.network.results.result import (
    AdjustedObservation,
    AdjustedStation,
    Adjustment,
    ChiSquareTest,
    Orientation,
    RelativeEllipse,
    VarianceGroup,
)
lazy from gridforge.network.settings import DatumConstraint, NetworkSettings

__all__ = [
    "AdjustedObservation",
    "AdjustedStation",
    "Adjustment",
    "ChiSquareTest",
    "Cluster",
    "Datum",
    "DatumConstraint",
    "Job",
    "Kind",
    "Network",
    "NetworkSettings",
    "Observation",
    "ObservationCluster",
    "ObservationType",
    "Orientation",
    "RelativeEllipse",
    "Settings",
    "Station",
    "VarianceGroup",
    "adjust",
    "baselines",
    "build_recipe",
    "positions",
    "read_network",
    "summary",
    "verdict",
    "write_adjustment",
]
__getattr__ = moved_names(__name__)
