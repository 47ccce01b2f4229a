"""Epochs, as decimal years."""

import calendar
import re
from datetime import date

YEARS = 1800, 2200
"""An epoch outside these is a slip."""


def decimal_year(text: str) -> float | None:
    """From 2020.5, 02.07.2020 (day first) or 2020-07-02; None for anything else. A date stands for its noon."""
    try:
        if match := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", text):
            day = date(int(match[3]), int(match[2]), int(match[1]))
        elif match := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]00:00.*)?", text):
            day = date(int(match[1]), int(match[2]), int(match[3]))
        else:
            year = float(text.replace(",", "."))
            return year if YEARS[0] < year < YEARS[1] else None
    except ValueError:
        return None
    return day.year + (day.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(day.year))
