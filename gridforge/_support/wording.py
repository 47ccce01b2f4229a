"""Lists and quotations that keep a message to a line or two."""

from collections.abc import Iterable, Sequence
from itertools import compress


def quoted(text: str, longest: int = 40) -> str:
    return repr(text if len(text) <= longest else text[:longest] + "...")


def listed(items: Sequence[object], most: int = 8) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def row_list(rows: Iterable[int]) -> str:
    """`row 4`, or `rows 4, 9 and 12`."""
    rows = list(rows)
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(rows)}"


def marks(ids: Sequence[str], only: Iterable[object] | None = None) -> str:
    """`mark A`, or `marks A, B and C`: all of them, or `only` those for which this is true."""
    ids = ids if only is None else list(compress(ids, only))
    return f"mark{'' if len(ids) == 1 else 's'} {listed(ids)}"


def metres(value: float) -> str:
    """To about three figures, and never finer than 0.1 mm."""
    if abs(value) >= 1:
        return f"{value:.2f} m"
    return f"{value:.3f} m" if abs(value) >= 0.1 else f"{value:.4f} m"


def distance(value: float) -> str:
    if value < 999.5:
        return f"{value:.3g} m"
    kilometres = float(f"{value / 1000:.3g}")
    return f"{kilometres:g} km"


def angle(degrees: float) -> str:
    seconds = degrees * 3600
    return f"{seconds / 60:.6g} min" if seconds >= 60 else f"{seconds:.6g} sec"
