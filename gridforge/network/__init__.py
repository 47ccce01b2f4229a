"""Least-squares adjustment of survey networks: observations in, coordinates and their precisions out."""

from typing import TYPE_CHECKING

from gridforge._support.lazy import lazy_names

if TYPE_CHECKING:
    from gridforge.network.adjustment import adjust
    from gridforge.network.findings import summary, verdict
    from gridforge.network.formats.files import read_network
    from gridforge.network.kinds import Kind
    from gridforge.network.result import (
        AdjustedObservation,
        AdjustedStation,
        Adjustment,
        ChiSquareTest,
        Orientation,
        RelativeEllipse,
        VarianceGroup,
    )
    from gridforge.network.settings import Datum, Settings
    from gridforge.network.values import Cluster, Network, Observation, Station, baselines, positions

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
__getattr__ = lazy_names(
    __name__,
    {
        "adjustment": "adjust",
        "findings": "summary verdict",
        "formats.files": "read_network",
        "kinds": "Kind",
        "result": "AdjustedObservation AdjustedStation Adjustment ChiSquareTest Orientation RelativeEllipse "
        "VarianceGroup",
        "settings": "Datum Settings",
        "values": "Cluster Network Observation Station baselines positions",
    },
)
