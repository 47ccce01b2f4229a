"""Naming marks in messages."""

from collections.abc import Sequence
from itertools import compress

from gridforge.arrays import Mask
from gridforge.wording import listed


def marks(ids: Sequence[str], only: Mask | None = None) -> str:
    ids = ids if only is None else list(compress(ids, only))
    return f"mark{'' if len(ids) == 1 else 's'} {listed(ids)}"
