"""What PROJ's database needs to know of an operation: a pair of coded CRSs."""

from dataclasses import dataclass
from typing import Self

from pyproj import CRS

from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, crs_label


@dataclass(frozen=True)
class Pair:
    source_code: str
    target_code: str
    source: System
    """What a program would ask PROJ for. For heights that is a 3D or compound CRS."""
    target: System
    interpolation: str | None = None
    twins: tuple[tuple[str, str], ...] = ()
    """Codes of `source` and `target`, each with the one that takes its place in another edition of EPSG."""

    @classmethod
    def between(cls, source: str, target: str) -> Self:
        return cls(source, target, System(CRS(source)), System(CRS(target)))

    @property
    def unit_steps(self) -> list[str]:
        """To radians on the CRS's own meridian. PROJ puts these round a height operation by itself."""
        return [step for step in self.source.steps_to_radians if "+pm=" not in step]

    @property
    def is_projected(self) -> bool:
        """If so its row hides nothing, since PROJ goes on to the CRSs beneath."""
        return CrsKind.PROJECTED in (self.source.kind, self.target.kind)

    @property
    def is_spatial(self) -> bool:
        return has_ellipsoidal_heights(self.source) and has_ellipsoidal_heights(self.target)


def has_ellipsoidal_heights(system: System) -> bool:
    return len(system.horizontal.axis_info) == 3


class UncodedError(InputError):
    """A datum has no code. The message gives the cause, and `install` adds the remedies that suit the bundle."""


def required_code(code: str | None, crs: CRS) -> str:
    if code is None:
        raise UncodedError(
            f"PROJ looks operations up by code, and its database has none for the datum of the CRS {crs_label(crs)!r}."
        )
    return code


def require_distinct(source: str, target: str) -> None:
    if source == target:
        raise InputError(
            f"Both sides are on the datum of {source}, and PROJ looks for no transformation within one datum. "
            "Give programs the pipeline instead: see `gridforge pipeline --help`."
        )
