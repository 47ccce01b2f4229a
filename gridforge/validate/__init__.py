"""Checks of grids and bundles, and of any transformation at check points."""

from gridforge.validate.bundles import is_bundle, validate_bundle
from gridforge.validate.checks import Check, Status, Validation
from gridforge.validate.grids import validate_grid
from gridforge.validate.points import Candidate, CheckPoints, Gate, Statistic, Transform, check_points
from gridforge.validate.slips import horizontal_slips, registration_slips, vertical_slips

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
    "horizontal_slips",
    "is_bundle",
    "registration_slips",
    "validate_bundle",
    "validate_grid",
    "vertical_slips",
]
