"""Epochs, as decimal years."""

import calendar
import re
from datetime import date
from typing import Any

YEARS = 1800, 2200
"""An epoch outside these is an input error."""
FASTEST_GROUND = 0.3
"""Metres a year. The fastest ground that is known to move steadily, in northern Tonga, makes 0.24."""
HOW_TO_WRITE = "Give a decimal year such as 2025.5, or a date such as 2025-07-02."


def decimal_year(text: str) -> float | None:
    """From 2020.5, 02.07.2020 (day first) or 2020-07-02; None for anything else. A date stands for its noon."""
    try:
        if match := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", text):
            day = date(int(match[3]), int(match[2]), int(match[1]))
        elif match := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]\d\d:\d\d.*)?", text):
            day = date(int(match[1]), int(match[2]), int(match[3]))
        else:
            year = float(text.replace(",", "."))
            return year if YEARS[0] < year < YEARS[1] else None
    except ValueError:
        return None
    return day.year + (day.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(day.year))


def same_epoch(one: Any, other: float) -> bool:
    """Whether an epoch, or each that is known in an array, is within a week of `other`. A plate moves 2 mm in that."""
    apart = abs(one - other) > 0.02
    return not (apart.any() if hasattr(apart, "any") else apart)


def epoch_text(epoch: float) -> str:
    """As 2020.0 or 2025.497: to within a day."""
    return str(round(float(epoch), 3))
