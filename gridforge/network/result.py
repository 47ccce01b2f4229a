"""Moved to `results.result`."""

from gridforge.network.results.result import AdjustedObservation, AdjustedStation, Adjustment, RelativeEllipse

__all__ = ["AdjustedObservation", "AdjustedStation", "Adjustment", "RelativeEllipse"]
