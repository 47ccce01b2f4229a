"""A site's scale, rotation, origin and slope, as surveyors read them: from the site to the other CRS."""

from dataclasses import dataclass, replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.longitudes import wrapped
from gridforge.models.details import ParameterRow, TrendSection, trend_section
from gridforge.models.site.local_frames import LocalFrame
from gridforge.models.site.model import HeightSurface, SiteModel
from gridforge.models.site.placement import Placement, bearing_of
from gridforge.models.site.settings import Position


@dataclass(frozen=True, eq=False)
class Readings:
    model: SiteModel
    site: int
    """Which side is the site."""
    ground: LocalFrame
    """The other side's frame that is true to the ground."""

    @property
    def _centres(self) -> list[Floats]:
        """In the source frame and the target frame."""
        model = self.model
        start = np.append(model.centre, model.box[:, 2].mean())[:3]
        return [start, model.affine @ np.append(start, 1)]

    def _to(self, frame: LocalFrame, matrix: Floats) -> Floats:
        """The model's matrix as one from the site to a frame of the other side."""
        other, size = 1 - self.site, len(matrix)
        turn = self.model.frames[other].towards(frame, self._centres[other])[:size, :size]
        return np.asarray(turn @ (np.linalg.inv(matrix) if self.site else matrix))

    def trend(self, name: str, placement: Placement, parameters: Floats, covariance: Floats) -> TrendSection:
        """The fitted parameters, turned into a shift, a scale and angles, with their errors."""
        size, reference = len(self.model.matrix), self.ground.reference
        target = self.model.frames[1]

        def figures(values: Floats) -> dict[tuple[str, str], float]:
            landed = np.append(values[:size], self._centres[1][size:])[None]
            centre = target.reference.metres(target.coordinates(landed))[0] if not target.spatial else landed[0]
            shifts = {(f"centre_{axis}", "metre"): centre[k] for k, axis in enumerate(self.model.components)}
            return shifts | _shape(placement.form, self._to(reference, placement.matrix(values)))

        found = figures(parameters)
        values, steps = np.array([*found.values()]), np.diag(np.where(np.arange(len(parameters)) < size, 1, 1e-7))
        # An angle may pass from 360 to 0 within a step.
        changes = [wrapped(np.array([*figures(parameters + step).values()]) - values) for step in steps]
        jacobian = np.array(changes).T / np.diag(steps)
        table = trend_section(name, [*found], values, jacobian @ covariance @ jacobian.T)
        start = _point(self.model.source, self.model.frames[0].coordinates(self._centres[0][None])[0], size)
        origin = (target if target.spatial else target.reference).origin
        frame = "on the target's grid" if origin is None else f"from lon {origin[0]:.4f}, lat {origin[1]:.4f}"
        table["remarks"].append(f"The centre is where the source's {start} lands, in metres {frame}.")
        return {**table, "convention": "scale and angles lead from the site to the other CRS; bearings are clockwise"}

    def words(self, form: Position) -> dict[str, str]:
        system = self.ground.system
        frames = {"on the other grid": self.ground} if system.kind is CrsKind.LOCAL else {"on the ground": self.ground}
        frames |= {"on the map grid": self.ground.reference} if system.kind is CrsKind.PROJECTED else {}
        norths = ["the other grid's north"] if system.kind is CrsKind.LOCAL else ["true north", "grid north"]
        matrices = [self._to(frame, self.model.matrix) for frame in frames.values()]
        scales = [f"{_scale_text(matrix)} {place}" for place, matrix in zip(frames, matrices, strict=True)]
        bearings = [f"{_dms(bearing_of(m[:, 1]))} from {north}" for north, m in zip(norths, matrices, strict=False)]
        words = {
            "Scale": f"1 m on the site is {', and '.join(scales)}",
            "Rotation": f"the site's north bears {', and '.join(bearings)}, clockwise",
        }
        if (unit := self.model.frames[self.site].system.unit) != 1:
            words["Scale"] += f"; one unit of the site is {unit * _scale(matrices[0]):.9g} m {next(iter(frames))}"
        shape = {name: value for (name, _), value in _shape(form, matrices[-1]).items()}
        if form is Position.AFFINE:
            words["Scale"] += f"; {shape['scale_east']:.7f} along its east axis and {shape['scale_north']:.7f} north"
            words["Rotation"] += f"; its axes are {shape['skew']:+.1f} arc-seconds from square"
        if form.is_spatial:
            up = matrices[0][:, 2]
            angles = ", ".join(f"{name} {shape[name]:.5f}" for name in ("omega", "phi", "kappa"))
            tilt = np.degrees(np.arctan2(np.hypot(up[0], up[1]), up[2]))
            words["Rotation"] = f"{angles} degrees; its third axis is tilted {_dms(tilt)} from the vertical"
        return words | {"Origin": self._origin()}

    def _origin(self) -> str:
        """Where a round point amid the marks lands. The site's zero may be too far away to mean anything."""
        model, size = self.model, len(self.model.matrix)
        own, other = model.frames[self.site], model.frames[1 - self.site]
        span = float(np.ptp(model.box[:, :2], axis=0).max())
        centre = own.coordinates(self._centres[self.site][None])
        point = centre
        if own.system.is_plane:
            near_zero = np.linalg.norm(centre[0, :2]) * own.system.unit < span
            point = centre * 0 if near_zero else centre.round(1 - int(np.log10(span / own.system.unit)))
        linear = np.vstack([model.affine, [0, 0, 0, 1]])
        moved = (np.linalg.inv(linear) if self.site else linear) @ np.append(own.metres(point), 1)
        there = other.coordinates(moved[None, :3])[0]
        before = ", before the distortion" if model.field.sites.has_signal else ""
        return f"the site's {_point(own.system, point[0], size)} is at {_point(other.system, there, size)}{before}"

    def height(self, surface: HeightSurface) -> tuple[list[ParameterRow], str]:
        """The surface's parameters, and the same in words."""
        # A gradient turns by the inverse transpose of what turns a vector.
        to_site = self.model.matrix if self.site else np.eye(2)
        back = np.linalg.inv(self._to(replace(self.ground, spatial=False), self.model.matrix) @ to_site)
        rows = np.zeros((3, len(surface.parameters)))
        rows[0, 0], rows[1:, 1:] = 1, 1e6 * back.T @ surface.directions.T
        rows = rows[: 3 if len(surface.directions) else 1]
        values, root = rows @ surface.parameters, rows @ surface.field.root
        labels = [("offset", "metre"), ("slope_east", "ppm"), ("slope_north", "ppm")][: len(rows)]
        table = trend_section("", labels, values, root @ root.T)["parameters"]
        text = f"{values[0]:+.4f} m is added to source heights"
        if self.model.geoid_name:
            text += " after the geoid"
        if len(values) > 1:
            text += (
                f" amid the marks, rising {np.hypot(*values[1:]):.1f} ppm (mm per km) toward a bearing of "
                f"{bearing_of(values[1:]) % 360:.0f} degrees"
            )
        return [row if surface.checked else {**row, "sigma": None} for row in table], text


def _scale(matrix: Floats) -> float:
    return float(abs(np.linalg.det(matrix)) ** (1 / len(matrix)))


def _scale_text(matrix: Floats) -> str:
    scale = _scale(matrix)
    return f"{scale:.8f} m ({(scale - 1) * 1e6:+z.1f} ppm)" if abs(scale - 1) < 0.01 else f"{scale:.8f} m"


def _shape(form: Position, matrix: Floats) -> dict[tuple[str, str], float]:
    """What a form leaves free, by name and unit."""
    scale = {("scale", "factor"): _scale(matrix)} if form in (Position.SIMILARITY, Position.SIMILARITY3D) else {}
    if form.is_spatial:
        # matrix = Rx(omega) Ry(phi) Rz(kappa), each turning vectors anticlockwise, as in photogrammetry.
        (xx, xy, xz), (_, _, yz), (_, _, zz) = matrix
        angles = np.degrees(np.arctan2([-yz, xz, -xy], [zz, np.hypot(xx, xy), xx])).tolist()
        return {(name, "degree"): angle for name, angle in zip(("omega", "phi", "kappa"), angles, strict=True)} | scale
    east, north = matrix.T
    found = {} if form is Position.SHIFT else {("bearing", "degree"): bearing_of(north) % 360} | scale
    if form is Position.AFFINE:
        found["scale_east", "factor"], found["scale_north", "factor"] = np.linalg.norm(matrix, axis=0).tolist()
        found["skew", "arc-second"] = ((bearing_of(east) - bearing_of(north)) % 360 - 90) * 3600
    return found


def _dms(degrees: float) -> str:
    minutes, tenths = divmod(round(degrees * 36000) % (360 * 36000), 600)
    return f"{minutes // 60}:{minutes % 60:02}:{tenths / 10:04.1f}"


def _point(system: System, point: Floats, size: int) -> str:
    names = system.column_names[: 3 if system.kind is CrsKind.GEOCENTRIC else size]
    places = [9 if name in ("lon", "lat") else 4 for name in names]
    words = system.axis_words if system.directions != ("east", "north") else ()
    labelled = zip((*words, *names[len(words) :]), point, places, strict=False)
    return ", ".join(f"{name} {f'{value:z.{n}f}'.rstrip('0').rstrip('.')}" for name, value, n in labelled)
