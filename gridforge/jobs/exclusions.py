"""The marks that `--exclude` names, by their ids or in tables, and the record of them in the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from gridforge._support.toml_tables import nearest_word
from gridforge.errors import InputError
from gridforge.models.details import ExcludedMark
from gridforge.models.result import FitPart, Residuals, Role
from gridforge.points import Marks
from gridforge.points.readers.exclusions import Exclusion, read_exclusions


@dataclass(frozen=True)
class Exclusions:
    named: tuple[str, ...]
    """Ids, or lists of them between commas."""
    tables: tuple[Path, ...]
    rows: tuple[Exclusion, ...]

    @classmethod
    def of(cls, given: Sequence[str | Path]) -> Self:
        tables = tuple(each for each in given if isinstance(each, Path))
        rows = tuple(row for table in tables for row in read_exclusions(table))
        return cls(tuple(each for each in given if isinstance(each, str)), tables, rows)

    @property
    def entries(self) -> tuple[str, ...]:
        """What the fit takes as its `exclude`."""
        return (*self.named, *dict.fromkeys(row.id for row in self.rows))

    def require_among(self, marks: Marks) -> None:
        """Refuse a row that names no mark."""
        known = {*marks.ids, *marks.skipped}
        for row in self.rows:
            if row.id not in known:
                close = nearest_word(row.id, known) if len(known) < 5000 else None
                hint = f"Did you mean {close!r}?" if close else "Check the id, and put a comma before any reason."
                raise InputError(f"{row.place}: {row.id!r} is not a mark in {marks.origin}. {hint}")

    def record(self, marks: Marks, residuals: Residuals, *parts: FitPart) -> list[ExcludedMark]:
        """Each excluded mark, with any reasons and what the model leaves at it, a site's heights included."""
        heights = [np.nan_to_num(part.residuals.fitted) for part in parts if part.in_accuracy]
        left = np.hstack([residuals.fitted, *heights])
        reasons: dict[str, list[str]] = {}
        for row in self.rows:
            reasons.setdefault(row.id, []).append(row.reason)
        misses: dict[str, float | None] = dict.fromkeys(marks.skipped)
        for index in np.flatnonzero(residuals.roles == Role.EXCLUDED):
            miss = float(np.linalg.norm(left[index]))
            misses[marks.ids[index]] = miss if np.isfinite(miss) else None
        return [
            ExcludedMark(id=name, reason="; ".join(filter(None, dict.fromkeys(reasons.get(name, [])))), miss_m=miss)
            for name, miss in misses.items()
        ]
