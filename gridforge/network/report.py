"""Moved to `results.report`."""

from gridforge.network.results.report import HEADINGS, KIND, report

__all__ = ["HEADINGS", "KIND", "report"]
