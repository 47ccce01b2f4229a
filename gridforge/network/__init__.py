"""Least-squares adjustment of survey networks: observations in, coordinates and their precisions out."""

from gridforge.network.adjustment import adjust
from gridforge.network.findings import summary, verdict
from gridforge.network.formats.files import read_network
from gridforge.network.kinds import Kind
from gridforge.network.recipe import Job, build_recipe
from gridforge.network.result import AdjustedObservation, AdjustedStation, Adjustment, ChiSquareTest, Orientation
from gridforge.network.settings import Datum, Settings
from gridforge.network.values import Cluster, Network, Observation, Station, baselines, positions
from gridforge.network.write import write_adjustment

__all__ = [
    "AdjustedObservation",
    "AdjustedStation",
    "Adjustment",
    "ChiSquareTest",
    "Cluster",
    "Datum",
    "Job",
    "Kind",
    "Network",
    "Observation",
    "Orientation",
    "Settings",
    "Station",
    "adjust",
    "baselines",
    "build_recipe",
    "positions",
    "read_network",
    "summary",
    "verdict",
    "write_adjustment",
]
