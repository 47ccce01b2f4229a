"""Checks of grids and bundles, and of any transformation at check points."""

from gridforge._released import moved_names
from gridforge.validate.bundles import is_bundle, validate_bundle
from gridforge.validate.checks import Check, Status, Validation
from gridforge.validate.grids import validate_grid
from gridforge.validate.mistakes import horizontal_mistakes, registration_mistakes, vertical_mistakes
from gridforge.validate.points import Candidate, CheckPoints, Gate, Statistic, Transform, check_points

__all__ = [
    "Candidate",
    "Check",
    "CheckPoints",
    "Gate",
    "Statistic",
    "Status",
    "Transform",
    "Validation",
    "check_points",
    "horizontal_mistakes",
    "is_bundle",
    "registration_mistakes",
    "validate_bundle",
    "validate_grid",
    "vertical_mistakes",
]

__getattr__ = moved_names(__name__)
