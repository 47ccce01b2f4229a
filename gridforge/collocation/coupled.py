"""A signal of east and north vectors, of which an elastic field gives a share."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation.covariance.functions import Covariance
from gridforge.collocation.elastic import ElasticField
from gridforge.collocation.held import HeldSignal
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.saving import load_signal, saved_arrays
from gridforge.collocation.signal import Arrays, Design, Signal, Surface


@dataclass(frozen=True, eq=False)
class CoupledSignal:
    """s = u + share * trust * (e - u), where u is `uncoupled` and e is `elastic`, whose trust is 0 far from the marks.

    Its sigmas are those of `uncoupled`.
    """

    uncoupled: Signal
    elastic: ElasticField
    share: float

    engine: ClassVar[str] = "elastic"
    version: ClassVar[int] = 1

    @property
    def sites(self) -> Sites:
        return self.uncoupled.sites

    @property
    def components(self) -> int:
        return self.uncoupled.components

    @property
    def root(self) -> Floats:
        return self.uncoupled.root

    @property
    def sigma_factor(self) -> float:
        return self.uncoupled.sigma_factor

    @property
    def keeps_lock(self) -> bool:
        return self.uncoupled.keeps_lock

    def signal(self, points: Floats) -> Floats:
        return self.blended(points, self.uncoupled.signal(points))

    def sigma_at(self, points: Floats, design: Floats) -> Floats:
        return self.uncoupled.sigma_at(points, design)

    def on_lattice(self, surface: Surface, nodes: Floats, design_at: Design, total: int) -> tuple[Floats, Floats]:
        signal, sigma = self.uncoupled.on_lattice(surface, nodes, design_at, total)
        return self.blended(nodes.reshape(-1, 3), signal.reshape(-1, 2)).reshape(signal.shape), sigma

    def blended(self, points: Floats, uncoupled: Floats) -> Floats:
        elastic, trust = self.elastic.evaluate(points)
        return uncoupled + self.share * trust[:, None] * (elastic - uncoupled)

    def around(self, points: Floats) -> Self:
        return replace(self, uncoupled=self.uncoupled.around(points))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return saved_arrays(self.uncoupled, "uncoupled_") | self.elastic.to_arrays() | {"share": np.array(self.share)}

    @classmethod
    def from_arrays(cls, covariances: tuple[Covariance, ...], arrays: Arrays) -> Self:
        uncoupled = load_signal(covariances, arrays, "uncoupled_")
        return cls(uncoupled, ElasticField.from_arrays(arrays), float(arrays["share"]))


def coupled(uncoupled: Signal, elastic: ElasticField | None, share: float) -> Signal:
    """The whole signal, from its parts."""
    if elastic is None:
        return uncoupled
    if uncoupled.engine == HeldSignal.engine:
        # The corrections at held marks come last, so that the elastic field takes no share of them.
        held = cast(HeldSignal, uncoupled)
        return replace(held, free=CoupledSignal(held.free, elastic, share))
    return CoupledSignal(uncoupled, elastic, share)


def parts_of(signal: Signal) -> tuple[Signal, ElasticField | None, float]:
    """The inverse of `coupled`."""
    if signal.engine == HeldSignal.engine:
        held = cast(HeldSignal, signal)
        free, elastic, share = parts_of(held.free)
        return replace(held, free=free), elastic, share
    if signal.engine != CoupledSignal.engine:
        return signal, None, 0.0
    whole = cast(CoupledSignal, signal)
    return whole.uncoupled, whole.elastic, whole.share
