"""Bringing longitudes into one turn of the globe. Angles are degrees."""

import math

import numpy as np

from gridforge._support.arrays import Floats


def turns_to[Degrees: (float, Floats)](lon: Degrees, centre: float | Floats = 0.0) -> Degrees:
    """The multiple of 360 that brings a longitude within half a turn of `centre`."""
    turns: Degrees = 360 * np.round((centre - lon) / 360)
    return turns


def wrapped[Degrees: (float, Floats)](lon: Degrees, centre: float | Floats = 0.0) -> Degrees:
    """Within half a turn of `centre`. What is there already, either limit included, stays as it is to the last bit."""
    return lon + turns_to(lon, centre)


def in_first_turn(west: float, south: float, east: float, north: float) -> tuple[float, float, float, float]:
    """The same bounds, moved by whole turns until west is at least -180 and under 180."""
    turns = 360 * math.floor((west + 180) / 360)
    return west - turns, south, east - turns, north
