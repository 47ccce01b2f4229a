"""The earlier name of `mistakes`."""

from gridforge.points.checks.mistakes import Mistake, swap_in
from gridforge.points.checks.mistakes import mistakes_in as slips_in

__all__ = ["slips_in", "swap_in"]
Mistake.cure = property(lambda self: self.remedy)  # type: ignore[attr-defined]
