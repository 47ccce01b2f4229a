"""What collocation leaves: a signal that can be evaluated, drawn and saved, whichever engine made it."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol, Self

from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation.covariance.functions import Covariance
from gridforge.collocation.layout.sites import Sites

type Arrays = Mapping[str, NDArray[Any]]
type Design = Callable[[Floats], Floats]
"""A trend's (n, components, parameters) design matrix at (n, 3) positions."""
type Surface = Callable[[Floats, Floats], Floats]
"""A lattice's positions, as (rows, columns, 3), at fractional row and column numbers."""


class Signal(Protocol):
    """The part of the marks' values that the trend leaves and that is correlated from place to place.

    Positions are Cartesian metres. A sigma is the expected disagreement with a new mark, in metres: the error of trend
    and signal, together with a mark's own noise.
    """

    engine: ClassVar[str]
    version: ClassVar[int]
    """With `engine`, it fixes the saved keys, and every constant that turns the saved arrays into values and sigmas.

    A change to any of them needs a new version, and the old one must still load.
    """

    @property
    def sites(self) -> Sites:
        """The marks that have weight, with the one covariance that best describes the whole set."""

    @property
    def components(self) -> int: ...

    @property
    def root(self) -> Floats:
        """The trend parameters' covariance is root @ root.T."""

    @property
    def sigma_factor(self) -> float:
        """The factor by which cross-validation scaled every sigma."""

    @property
    def keeps_lock(self) -> bool:
        """Whether drawing it holds Python's global lock, so that a large grid needs processes and not threads."""

    def signal(self, points: Floats) -> Floats:
        """(n, components) metres at (n, 3) points."""

    def sigma_at(self, points: Floats, design: Floats) -> Floats:
        """(n, components) sigmas at (n, 3) points, where the trend has this design."""

    def on_lattice(self, surface: Surface, nodes: Floats, design_at: Design, total: int) -> tuple[Floats, Floats]:
        """The signal and its sigmas, each (rows, columns, components), at one tile of a grid of about `total` nodes.

        `nodes` are the (rows, columns, 3) positions that `surface` gives for whole numbers.
        """

    def around(self, points: Floats) -> Self:
        """A light copy for sending to a worker. It is the same signal only within the span of these points."""

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Everything but the covariances of `sites`. `saving.saved_arrays` adds the name and version."""

    @classmethod
    def from_arrays(cls, covariances: tuple[Covariance, ...], arrays: Arrays) -> Self:
        """The inverse of `to_arrays`. Raises ValueError or KeyError if the arrays are damaged."""
