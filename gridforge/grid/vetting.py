"""Former names of `checking`."""

from gridforge.grid.checking import CheckedGrid as Vetted
from gridforge.grid.checking import Dropped, dropped_nodes
from gridforge.grid.checking import check_file as vet_file

__all__ = ["Dropped", "Vetted", "dropped_nodes", "vet_file"]
