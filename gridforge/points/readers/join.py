"""Two files, one for each side, joined on id or by row."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Indices
from gridforge._support.wording import counted, listed, quoted
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.headings import SIDES, Side
from gridforge.points.headings.columns import Columns, find_column, opposite
from gridforge.points.headings.extras import Extra
from gridforge.points.point_file import PointFile
from gridforge.points.readers.data_frames import TableLike, as_table
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table

_MOST_OCCUPATIONS = 10
"""An id that both files have more often is a code, such as TOPO, and names no mark."""


@dataclass(frozen=True, eq=False)
class Join:
    """Which marks of each file make the pairs, in the source file's order. A repeated id makes several."""

    source: Indices
    target: Indices
    unpartnered: tuple[str, ...]
    warnings: tuple[str, ...]


def open_pair(
    paths: tuple[TableLike, TableLike],
    options: ReadOptions,
    systems: Mapping[Side, System],
    extras: tuple[Extra, ...] = (),
) -> tuple[PointFile, PointFile]:
    """The source and target files. A column given as `source_lon` is sought in the first; one as `lon`, in both."""
    own = {side: {side: systems[side]} if side in systems else {} for side in SIDES}
    tables = {side: as_table(path, options, own[side]) for side, path in zip(SIDES, paths, strict=True)}
    wanted = {side: tuple(extra for extra in extras if extra.side in (side, None)) for side in SIDES}
    source, target = (
        PointFile(Columns.of(tables[side], _given_for(side, tables, options), systems, wanted[side]), options)
        for side in SIDES
    )
    if options.join_by_row:
        _name_by_row(source, target)
    source.skip_excluded()
    target.skip_excluded()
    return source, target


def _given_for(side: Side, tables: Mapping[Side, Table], options: ReadOptions) -> dict[str, str]:
    own, other = tables[side], tables[opposite(side)]
    given = {}
    for name, text in options.columns.items():
        if name.lower().startswith(SIDES):
            applies = name.lower().startswith(side)
        elif text.isdigit() and bool(own.header) != bool(other.header):
            applies = not own.header
        else:
            applies = find_column(own, text) is not None or find_column(other, text) is None
        if applies:
            given[name.replace(f"{side}_id", "id")] = text
    return given


def joined(source: PointFile, target: PointFile) -> Join:
    return _by_row(source, target) if source.options.join_by_row else _on_id(source, target)


def _name_by_row(source: PointFile, target: PointFile) -> None:
    """The marks take their ids from the source file, unless only the other has any."""
    if len(source.rows) != len(target.rows):
        raise InputError(
            f"{source.table.origin} has {counted(len(source.rows), 'mark')} and {target.table.origin} has "
            f"{len(target.rows):,}, so they cannot be joined by row. Give both the same marks, or join them on id."
        )
    if source.has_ids and target.has_ids:
        known = set(target.ids)
        if moved := [own for own, other in zip(source.ids, target.ids, strict=True) if own != other and own in known]:
            source.warnings.append(
                f"The files are joined by row, but have the ids {listed(moved, most=3)} in different rows. "
                "To join them on id, drop --join-by-row."
            )
    source.ids = target.ids = source.ids if source.has_ids else target.ids


def _by_row(source: PointFile, target: PointFile) -> Join:
    (source if source.has_ids else target).require_distinct_ids()
    source.remark("joined by row")
    marks = np.arange(len(source.rows))
    return Join(marks, marks, (), ())


def _on_id(source: PointFile, target: PointFile) -> Join:
    for file in (source, target):
        if not file.has_ids:
            cause = ", on which the two files are joined (if they have the same order, give --join-by-row)"
            raise file.columns.not_found("the id", cause)
    rows_in_target = defaultdict(list)
    for index, name in enumerate(target.ids):
        rows_in_target[name].append(index)
    shared = set(source.ids) & set(target.ids)
    if "" in shared:
        source.require_distinct_ids()
    for name, count in Counter(source.ids).items():
        if name in shared and min(count, len(rows_in_target[name])) > _MOST_OCCUPATIONS:
            source.require_distinct_ids()
    pairs = [(index, other) for index, name in enumerate(source.ids) for other in rows_in_target[name]]
    alone_in_source, alone_in_target = (
        [name or "(blank)" for name in dict.fromkeys(file.ids) if name not in shared] for file in (source, target)
    )
    hint = _near_match(alone_in_source, alone_in_target)
    if not pairs:
        raise InputError(
            f"{source.table.origin} and {target.table.origin} have no id in common: the first has "
            f"{listed(alone_in_source, most=3)}; the second has {listed(alone_in_target, most=3)}. "
            f"{hint or 'Give each mark the same id in both, or choose the id column with --column id=HEADER.'}"
        )
    warnings = [
        f"{own.table.origin}: left out {counted(len(alone), 'mark')} with no partner in {other.table.origin}: "
        f"{listed(alone, most=20)}."
        for own, other, alone in ((source, target, alone_in_source), (target, source, alone_in_target))
        if alone
    ]
    in_source, in_target = np.array(pairs, dtype=np.intp).T
    return Join(in_source, in_target, (*alone_in_source, *alone_in_target), (*warnings, *filter(None, [hint])))


def _near_match(ours: list[str], theirs: list[str]) -> str:
    def loosely(name: str) -> str:
        return "".join(name.casefold().split()).lstrip("0")

    spelled = {loosely(name): name for name in theirs}
    name = next((name for name in ours if loosely(name) in spelled), None)
    if name is None:
        return ""
    return (
        f"The ids {quoted(name)} and {quoted(spelled[loosely(name)])} differ only in case, spaces or leading zeros. "
        "If they are one mark, spell them alike."
    )
