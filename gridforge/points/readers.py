"""The earlier home of `Expectation`."""

from gridforge.points.positions import Expectation

__all__ = ["Expectation"]
