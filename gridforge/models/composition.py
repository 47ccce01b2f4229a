"""What `Bundle.model` gives for a composed bundle. The package itself reads the bundle's operation."""

from collections.abc import Sequence
from typing import Any, Self, cast

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.models.model import Model
from gridforge.operation.chain import COMPOSED, Chain, ChainPart

_OF_THE_CHAIN = "back_to_source heights links sigmas stages title warnings"


class ComposedModel(Model):
    """A chain, with the released members of a model. `field` and `sigma` are its first step's; `sigmas` are its own."""

    kind = COMPOSED
    components = ("east", "north")
    step: Chain
    _first: Model | None

    def __init__(self, chain: Chain, first: Model | None = None) -> None:
        super().__init__(chain.source, chain.target, cast(Signal, first and first.field))
        vars(self).update({name: getattr(chain, name) for name in _OF_THE_CHAIN.split()})
        vars(self).update(_first=first, step=chain, needs_epoch=chain.needs_epoch)

    @classmethod
    def of(cls, steps: Sequence[ChainPart]) -> Self:
        return cls(Chain.of(steps))

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        raise ValueError("A composed model is made again from its steps.")

    def to_dict(self) -> dict[str, Any]:
        return {"inverse": [link.inverse for link in self.step.links]}

    @property
    def formula(self) -> str:
        return self.step.formula

    def apply(self, coordinates: Floats) -> Floats:
        return self.step.apply(coordinates)

    def steps(self, grid: str | None) -> list[str]:
        return self.step.steps(grid)

    def design_at(self, points: Floats) -> Floats:
        if self._first is None:
            raise InputError("The first step has no fitted model. For the sigmas of all the steps, use `sigmas`.")
        return self._first.design_at(points)
