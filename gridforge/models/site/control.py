"""What the marks say of a site before any fit: its handedness, its unit, and any mistake in the file."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, site_grid
from gridforge.geodesy.headings import SIDES
from gridforge.geodesy.units import FEET, LENGTH_UNITS
from gridforge.models.result import Role, first_roles
from gridforge.models.site.local_frames import LocalFrame
from gridforge.models.site.marks import site_index, with_blank_heights
from gridforge.models.site.placement import nearest_similarity
from gridforge.models.site.settings import Handedness, Height, SiteSettings
from gridforge.points import CommonPoints, check_common_points
from gridforge.points.checks.exchanged_ids import describe_rings, exchanged_rings
from gridforge.points.checks.findings import sample_of, warnings_from
from gridforge.points.checks.heights import off_the_ground
from gridforge.points.sets import among

FAR_FROM_ONE = 0.02
"""No ground or grid scale is this far from 1, so such a scale is a matter of units."""
_SAME_UNIT = 0.005
_FAR_BETTER = 20.0
"""Noise alone, in marks on one line, seldom makes one of two misfits this many times the other."""


class Likeness(NamedTuple):
    """How one figure fits another by a similarity."""

    scale: float
    misfit: float
    """The typical one, in the other figure's metres."""

    @classmethod
    def of(cls, source: Floats, target: Floats) -> Self:
        """Blunders among many marks are left out, by fitting again to the better three quarters."""
        some = sample_of(len(source))
        source, target, kept = source[some], target[some], np.ones(len(some), dtype=bool)
        for _ in range(5):
            start, end = source - source[kept].mean(axis=0), target - target[kept].mean(axis=0)
            scale, rotation = nearest_similarity(start[kept], end[kept])
            misfit = np.linalg.norm(end - scale * start @ rotation.T, axis=1)
            kept = misfit <= np.quantile(misfit, 0.75 if len(some) > 4 else 1)
        return cls(scale, float(np.sqrt(np.mean(misfit[kept] ** 2))))

    def is_far_better(self, other: Likeness) -> bool:
        return _FAR_BETTER * self.misfit + 0.01 < other.misfit


@dataclass(frozen=True, eq=False)
class Control:
    """A site's marks, with the frames that are true to the ground on each side."""

    points: CommonPoints
    frames: tuple[LocalFrame, LocalFrame]
    site: int
    """Which side is the site."""
    tilted: bool = False
    """Whether the figures agree only in space, as a scan's and the ground's do."""
    unit_is_fitted: bool = False
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, points: CommonPoints, source: System, target: System, settings: SiteSettings, used: Mask) -> Self:
        """`used` are the marks that serve for position."""
        sides = [with_blank_heights(side)[used] for side in (points.source, points.target)]
        for system, side in zip((source, target), sides, strict=True):
            if (
                system.kind is not CrsKind.LOCAL
                and not (abs(system.to_geodetic(np.nan_to_num(side))[:, 1]) <= 90).all()
            ):
                check_common_points(among(points, used), source, target)
                raise InputError(f"{points.origin}: some marks lie nowhere in {system.label}. Check the CRS.")
        if settings.height is not Height.NONE and not settings.trust_coordinates:
            _refuse_heights_off_the_ground(points.origin, (source, target), sides)
        frames = LocalFrame.on_ground(source, sides[0]), LocalFrame.on_ground(target, sides[1])
        control = cls(points, frames, site_index(source, target))._oriented(settings, used)
        return control._in_its_unit(settings, used)._checked(settings, used)

    @property
    def sides(self) -> tuple[Floats, Floats]:
        """(n, 3) source and target coordinates."""
        return with_blank_heights(self.points.source), with_blank_heights(self.points.target)

    def metres(self, frames: tuple[LocalFrame, LocalFrame]) -> tuple[Floats, Floats]:
        return frames[0].metres(self.sides[0]), frames[1].metres(self.sides[1])

    def _with_site(self, frame: LocalFrame, *warnings: str) -> Self:
        frames = (self.frames[0], frame) if self.site else (frame, self.frames[1])
        return replace(self, frames=frames, warnings=(*self.warnings, *warnings))

    def _figures(self, used: Mask) -> tuple[Floats, Floats]:
        """The site's marks, and then the same on the other side."""
        metres = self.metres(self.frames)
        return metres[self.site][used], metres[1 - self.site][used]

    def _oriented(self, settings: SiteSettings, used: Mask) -> Self:
        site, other = self._figures(used)
        whole = np.isfinite(site + other).all(axis=1)
        asked = settings.position is not None and settings.position.is_spatial
        is_left, tilted = settings.handedness is Handedness.LEFT, False
        orders = [[0, 1, 2], [1, 0, 2]]
        if len(site) >= 3:
            plan = [Likeness.of(site[:, order[:2]], other[:, :2]) for order in orders]
            space = [Likeness.of(site[whole][:, order], other[whole]) for order in orders] if whole.sum() >= 3 else []
            best = min(plan, key=lambda each: each.misfit)
            tilted = bool(space) and (asked or (not settings.position and any(s.is_far_better(best) for s in space)))
            right, left = space if tilted else plan
            is_left |= settings.handedness is None and left.is_far_better(right)
        control = replace(self._with_site(replace(self.frames[self.site], swapped=is_left)), tilted=tilted)
        if not is_left or settings.handedness is not None:
            return control
        warning = (
            f"{self.points.origin}: the site is a mirror image of the other side, so it is taken to be left-handed, "
            "with its first coordinate for the northing, or its rows counted downward. Confirm that with "
            "--handedness left. If instead two columns are exchanged on the other side, correct them."
        )
        return replace(control, warnings=(*control.warnings, warning))

    def _in_its_unit(self, settings: SiteSettings, used: Mask) -> Self:
        site, other = self._figures(used)
        if self.tilted:
            whole = np.isfinite(site + other).all(axis=1)
            site, other = site[whole], other[whole]
        size = 3 if self.tilted else 2
        scale = Likeness.of(site[:, :size], other[:, :size]).scale / (settings.scale or 1)
        is_confirmed = len(site) > 1 and abs(scale - 1) < FAR_FROM_ONE
        if settings.scale and abs(settings.scale - 1) > FAR_FROM_ONE and not is_confirmed:
            return self._with_unconfirmed(settings.scale)
        if len(site) < 2 or scale <= 0 or is_confirmed:
            return self
        frame, origin = self.frames[self.site], self.points.origin
        if settings.scale or frame.system.crs != site_grid() or self.frames[1 - self.site].origin is None:
            return self._with_site(frame, far_scale_warning(origin, scale))
        name, unit = unit_near(scale, self.frames[1 - self.site].system)
        height_unit = unit if self.tilted else self._height_unit(settings, [unit if name else 1.0, 1.0, FEET.size])
        points = self.points
        if named := points.height_units.get(SIDES[self.site]):
            # They were converted to metres as they were read.
            sides, height_unit = self.sides, named
            sides[self.site][:, 2] /= named
            points = replace(points, source=sides[0], target=sides[1])
        warning = unit_warning(origin, name, unit)
        if height_unit != unit and np.isfinite(site[:, 2] + other[:, 2]).any():
            warning += f" Its heights are taken to be in units of {height_unit:g} m."
        frame = replace(frame, system=System(site_grid(unit, height_unit)))
        return replace(self._with_site(frame, warning), points=points, unit_is_fitted=not name)

    def _with_unconfirmed(self, scale: float) -> Self:
        """A held scale far from 1 may be that of a plan or a scan. It is refused if it changes the unit twice."""
        frame, other = self.frames[self.site], self.frames[1 - self.site].system
        text = (
            f"--scale is {scale:g}, far from 1, and no two marks confirm that. It is metres on the map for each metre "
            "on the site, so unlike an IfcMapConversion's Scale it holds no change of unit."
        )
        unit = frame.system.unit
        changes_of_unit = [unit, unit / other.unit] if other.is_plane else [unit]
        if any(abs(scale / change - 1) < FAR_FROM_ONE for change in changes_of_unit):
            raise InputError(f"{text} The CRSs make that change already, so drop it.")
        return self._with_site(frame, f"{text} If you mean a unit, give that instead, as in local:mm or local:ft.")

    def _height_unit(self, settings: SiteSettings, units: list[float]) -> float:
        """The first of these, unless another makes the two sides' heights agree far better."""
        site, other = (side[:, 2] for side in self._figures(first_roles(self.points, settings) != Role.EXCLUDED))
        known = np.isfinite(site + other)
        if known.sum() < 2:
            return units[0]
        scatter = [np.std(other[known] - unit * site[known]) for unit in units]
        return units[int(np.argmin(scatter))] if 5 * min(scatter) + 0.01 < scatter[0] else units[0]

    def _checked(self, settings: SiteSettings, used: Mask) -> Self:
        """The usual checks compare figures in plan, so they are shown the site right-handed and level."""
        site, other = self._figures(used)
        systems, sides = [frame.system for frame in self.frames], [side[used] for side in self.sides]
        if systems[self.site].kind is CrsKind.LOCAL and (self.tilted or self.frames[self.site].swapped):
            systems[self.site], sides[self.site] = System(site_grid()), other if self.tilted else site
        shown = replace(among(self.points, used), source=sides[0], target=sides[1])
        found = check_common_points(shown, systems[0], systems[1], settings.trust_coordinates)
        if (rings := exchanged_rings(shown, systems[0], systems[1])) and not settings.trust_coordinates:
            raise InputError(describe_rings(shown, rings))
        return replace(self, warnings=(*self.warnings, *found))


def _refuse_heights_off_the_ground(origin: str, systems: tuple[System, System], sides: list[Floats]) -> None:
    """The scale of the ground depends on them, so they would spoil the positions. A site's own are checked later."""
    start, end = (
        np.zeros(1) if system.kind is CrsKind.LOCAL else system.to_geodetic(side)[:, 2]
        for system, side in zip(systems, sides, strict=True)
    )
    if finding := off_the_ground(origin, (start, end)):
        warnings_from([finding], trust=False)


def unit_near(metres: float, other: System) -> tuple[str, float]:
    """The name and size of the unit that is about this long; failing one, no name and the length to four figures."""
    # The two feet differ by 2 ppm, which no site can show, so the other CRS's own is the likelier.
    for name, size in sorted(LENGTH_UNITS.items(), key=lambda unit: not np.isclose(unit[1], other.unit, 1e-9, 0)):
        if abs(metres / size - 1) < _SAME_UNIT:
            return name, size
    return "", float(f"{metres:.4g}")


def unit_warning(origin: str, name: str, unit: float) -> str:
    found = f"{name}. Confirm that by giving it as local:{name}." if name else f"units of {unit:g} m, as fitted."
    return f"{origin}: the scale is far from 1, so the site is taken to be in {found}"


def far_scale_warning(origin: str, scale: float) -> str:
    return (
        f"{origin}: the scale is {scale:.5g}, far from 1, so a side may not be in its stated unit. Residuals and the "
        "accuracy are true metres only if the target is. Give a site its unit, as in local:ft or local:mm."
    )
