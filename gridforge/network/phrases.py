"""Words that several of the network's messages share."""

from gridforge._support.wording import counted


def same_for_others(total: int) -> str:
    """The end of a warning that describes only the first of `total` cases."""
    return f" The same goes for {counted(total - 1, 'other')}." if total > 1 else ""
