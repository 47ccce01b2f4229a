"""Lists and quotations that keep a message to a line or two."""

from collections.abc import Sequence

from gridforge.arrays import Indices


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


def row_list(rows: Sequence[int] | Indices) -> str:
    """`row 4`, or `rows 4, 9 and 12`."""
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(list(rows))}"
