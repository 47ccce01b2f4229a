"""The two CRSs of a bare grid, from what its file says and what the user does."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyproj import CRS

from gridforge.errors import InputError
from gridforge.geodesy.crs import System, crs_label, parse_crs, split_epoch, unbound
from gridforge.geodesy.same_datum import has_same_plan, plain_datum_name
from gridforge.operation.sides import compound, height_systems, plain_systems

_ANY_PLACE = "+proj=longlat +ellps=GRS80 +type=crs"
_ANY_EPOCH = 2000.0


class UnlabelledGridError(InputError):
    """A grid's file does not name its CRSs, and the user has not."""


@dataclass
class Sides:
    """`source` and `target` are as the user gave them, or None. The methods take what the file says."""

    path: Path
    source: Any
    target: Any
    is_named: bool
    """False if the file's own words prove nothing but its ellipsoids, as NTv2's eight letters do."""
    assume: bool
    """Whether any CRS will do where none is named."""
    warnings: list[str] = field(default_factory=list)

    def of_positions(self, source: CRS | None, target: CRS | None, *, on_map: bool = False) -> tuple[System, System]:
        """With `on_map`, the file holds only for coordinates in its own two CRSs."""
        start, end = plain_systems(
            self.source or self._own(source, "--source", _ANY_PLACE),
            self.target or self._own(target, "--target", _ANY_PLACE),
        )
        self._compare((start.horizontal, end.horizontal), (source, target))
        if on_map:
            self.require_same_plan("--source", start, source)
            self.require_same_plan("--target", end, target)
        return start, end

    def of_heights(
        self, plan: CRS | None, source: CRS | None, target: CRS | None, *, is_geoid: bool
    ) -> tuple[System, System]:
        """`source` and `target` are vertical. For offsets between height systems, both are needed."""
        given = parse_crs(self.source, "source CRS", vertical=True) if self.source else None
        if given is None or is_height_system(given):
            crs = self._own(plan, "--source", _ANY_PLACE)
            if not is_geoid:
                given = given or self._own(source, "--source", "local")
            given = crs if given is None else compound(System(crs).horizontal.to_2d(), given)
        start, end = height_systems(given, self.target or self._own(target, "--target", "local"))
        if is_geoid and start.vertical is not None:
            raise InputError(
                f"{self.path} is a geoid, which starts from ellipsoidal heights, and --source has others. Give a "
                "geographic CRS, and --inverse to go the other way."
            )
        if not is_geoid and start.vertical is None:
            raise InputError(
                f"{self.path} holds offsets between height systems, and --source has ellipsoidal heights. Add the "
                "vertical CRS that it starts from, as in --source EPSG:4167+7839."
            )
        self._compare((start.vertical, end.vertical), (source, target))
        self._compare((start.horizontal, None), (plan, None))
        return start, end

    def of_velocities(self, plan: CRS | None) -> tuple[System, System]:
        """The target is the source, at the epoch to which points are brought."""
        crs, epoch = split_epoch(self.target, "target CRS")
        if epoch is None and not self.assume:
            raise UnlabelledGridError(
                f"{self.path} holds velocities. Give its CRS with the epoch to bring points to, as in --target "
                "EPSG:9000@2020."
            )
        crs = crs or self.source or self._own(plan, "--source", _ANY_PLACE)
        start = System.from_user_input(crs, "target CRS")
        if self.source and System.from_user_input(self.source, "source CRS").crs != start.crs:
            raise InputError(f"{self.path} holds velocities, which stay in one CRS. Drop --source.")
        self._compare((None, start.horizontal), (None, plan))
        return start, System(start.crs, epoch or _ANY_EPOCH)

    def require_same_plan(self, flag: str, system: System, stated: CRS | None) -> None:
        if stated is not None and not has_same_plan(system, System(stated)):
            raise InputError(f"{self.path} holds only for coordinates in {crs_label(stated)}. Drop {flag}.")

    def _own(self, stated: CRS | None, flag: str, stand_in: str) -> CRS:
        if stated is not None and (self.is_named or self.assume):
            return stated
        if self.assume:
            return parse_crs(stand_in, vertical=True)
        what = {"--source": "the CRS that it starts from", "--target": "the CRS that it leads to"}[flag]
        raise UnlabelledGridError(f"{self.path} does not name {what}. Give that with {flag}.")

    def _compare(self, used: tuple[CRS | None, CRS | None], stated: tuple[CRS | None, CRS | None]) -> None:
        """Exchanged CRSs would reverse the shift, so they are refused. Any other difference is the user's choice."""
        for flag, own, same, other in zip(("--source", "--target"), used, stated, stated[::-1], strict=True):
            if own is None or same is None or self._datum(own) == self._datum(same):
                continue
            if other is not None and self._datum(own) == self._datum(other):
                raise InputError(
                    f"{self.path} leads the other way: {flag} {crs_label(own)} fits its other side, {other.name}. "
                    "Exchange --source and --target, and use the inverse to go back."
                )
            self.warnings.append(f"{self.path.name} names {crs_label(same)}, and {flag} is on another datum.")

    def _datum(self, crs: CRS) -> str | int | None:
        if not self.is_named and crs.ellipsoid is not None:
            return round(crs.ellipsoid.semi_major_metre)
        return plain_datum_name(crs)


def is_height_system(crs: CRS) -> bool:
    """Whether it is a vertical CRS by itself."""
    return unbound(crs).is_vertical and not unbound(crs).is_compound
