"""The methods by which an operation is registered. It imports nothing, since `activate` may come before pyproj."""

from enum import StrEnum


class Method(StrEnum):
    PIPELINE = "pipeline"
    GEOID = "geoid"
    HEIGHT_OFFSET = "height offset"
    POINT_MOTION = "point motion"
