"""The two choices without which a Helmert's rotations mean nothing. Importing this loads no numerical library."""

from enum import StrEnum


class Convention(StrEnum):
    """The sense of the rotations. Each is the other with the three signs reversed, to first order."""

    POSITION_VECTOR = "position_vector"
    """The points turn. IERS and most of Europe use it."""
    COORDINATE_FRAME = "coordinate_frame"
    """The axes turn. The United States and Australia use it."""


class Matrix(StrEnum):
    """Whether the rotation matrix is the full one, or its first-order part."""

    EXACT = "exact"
    SMALL_ANGLE = "small_angle"
