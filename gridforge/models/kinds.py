"""The kinds of model. Each is a folder with a `ModelKind`, and one entry here.

Importing this loads no numerical library, since the command line is built from it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from gridforge.geodesy.crs import System
    from gridforge.models.model import Model
    from gridforge.models.result import Fit
    from gridforge.points import Marks, ReadOptions
    from gridforge.settings import FitSettings, InputSettings

_FOLDERS = ("datum", "height", "site", "velocity")
_registered: list[ModelKind] = []


@dataclass(frozen=True, eq=False)
class Request:
    """All that a user gives for a fit."""

    points: tuple[Any, ...]
    """Each is a file, a data frame or a set of marks."""
    source: System
    target: System
    settings: Any
    """An instance of the kind's own settings class."""
    reading: ReadOptions
    files: InputSettings


class ModelKind(ABC):
    """A family of models."""

    @abstractmethod
    def models(self) -> tuple[type[Model], ...]:
        """The classes that its bundles may hold."""


class FittedKind(ModelKind):
    """A family with a command of its own, whose help is the subclass's docstring."""

    command: ClassVar[str]
    settings: ClassVar[type[FitSettings]]
    one_crs: ClassVar[bool] = False
    """Whether it stays within one CRS, and so takes `--crs` in place of `--source` and `--target`."""
    needs_points: ClassVar[bool] = True
    """False if its settings can stand in for the marks."""
    formats: ClassVar[tuple[str, ...]] = ()
    """What its help offers for `--format`, beside the GeoTIFF."""

    def systems(self, source: Any, target: Any) -> tuple[System, System]:
        """The two sides, from the CRSs as a user gives them."""
        return self.models()[0].systems(source, target)

    def model_for(self, request: Request) -> type[Model]:
        """The class that the fit will give, as far as that is known before the marks are read."""
        return self.models()[0]

    @abstractmethod
    def marks(self, request: Request) -> Marks:
        """Read the marks."""

    @abstractmethod
    def fit(self, marks: Any, request: Request) -> Fit:
        """Fit a model to what `marks` gave."""


def register(kind: ModelKind) -> None:
    """Add a kind that lives outside this package."""
    _registered.append(kind)


def kinds() -> list[ModelKind]:
    return [*(import_module(f"{__package__}.{folder}").KIND for folder in _FOLDERS), *_registered]


def commands() -> dict[str, FittedKind]:
    """The kinds that have a command, by its name."""
    return {kind.command: kind for kind in kinds() if isinstance(kind, FittedKind)}


def model_class(name: str) -> type[Model]:
    """The class that bundles record under this name, or else KeyError. No later kind's models are loaded."""
    for kind in kinds():
        for model in kind.models():
            if model.kind == name:
                return model
    raise KeyError(name)
