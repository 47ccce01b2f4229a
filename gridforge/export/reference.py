"""How far an exported form is from the test points, as the report gives it."""

from typing import TypedDict


class CheckStatistics(TypedDict):
    points: int
    rms_m: float
    max_m: float


type SelfCheck = dict[str, CheckStatistics]
"""By where they were measured: `nodes`, `marks`, `between_nodes` and `round_trip`."""
