"""The methods by which an operation is registered. It imports nothing, since `activate` may come before pyproj."""

from enum import StrEnum


class RegisteredMethod(StrEnum):
    PIPELINE = "pipeline"
    GEOID = "geoid"
    HEIGHT_OFFSET = "height offset"
    POINT_MOTION = "point motion"
