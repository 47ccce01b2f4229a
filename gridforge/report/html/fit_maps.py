"""Maps of a fit's marks: what the trend leaves, and their prediction residuals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from markupsafe import Markup

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.wording import counted
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind
from gridforge.models.blended import BlendedFit
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit, Role
from gridforge.report.html import maps, svg
from gridforge.report.html.colours import Classes
from gridforge.report.html.frame import Figure, length, round_down
from gridforge.report.html.maps import Extent, Map

_MOST_LABELLED = 60
_MOST_ARROWS = 700
_MOST_DOTS = 4000
_MOST_FLAGS = 100
_NUMBERED_FLAGS = 10
_CELL = 3.0
_MISPLACED_METRES = 100.0
_LONGEST_ARROW = 3.0
"""In multiples of an ordinary long arrow."""
_ORIGIN = np.zeros((1, 2))


@dataclass(frozen=True, eq=False)
class MarkMap:
    """A fit's marks, placed on the map that its figures share."""

    fit: Fit
    map: Map
    coordinates: Floats
    pixels: Floats
    visible: Mask

    @classmethod
    def of(cls, fit: Fit) -> Self:
        coordinates, extent = _coordinates(fit)
        sheet = Map.two_to_a_page(replace(extent, borders=fit.borders) if isinstance(fit, BlendedFit) else extent)
        with np.errstate(invalid="ignore"):
            pixels = sheet.place(coordinates)
        return cls(fit, sheet, coordinates, pixels, sheet.frame.holds(pixels))

    @property
    def shown(self) -> Indices:
        """The marks that shaped the model."""
        return np.flatnonzero(self.fit.residuals.in_fit)

    def figures(self) -> list[Figure]:
        return [*self._residual_figures(), *filter(None, [maps.locator(self.map.extent)])]

    def _residual_figures(self) -> list[Figure]:
        model, residuals = self.fit.model, self.fit.residuals
        lon, lat = self.coordinates.T
        left, unseen = (model.east_north_up(lon, lat, each) for each in (residuals.trend, residuals.one_out.residual))
        trend = "What the trend leaves", "Observed minus the model's trend: signal plus noise."
        title, caption = "Leave-one-out residuals", "Observed minus what the other marks predict."
        if left.shape[1] == 1:
            return [self._dots(*trend, left[:, 0]), self._dots(title, caption, unseen[:, 0], flags=True)]
        observed = [] if self.fit.observed is None else [self._arrows(*self.fit.observed)]
        figures = [*observed, self._arrows(*trend, left[:, :2])]
        if len(self.shown) <= _MOST_ARROWS:
            figures.append(self._arrows(title, caption, unseen[:, :2], flags=True))
        else:
            size = np.linalg.norm(unseen[:, :2], axis=1)
            figures.append(self._dots(title, f"{caption} Colour is the length.", size, flags=True, sizes=True))
        if left.shape[1] == 3:
            figures.append(self._dots(f"{title} in height", caption, unseen[:, 2], flags=True))
        return figures

    def _arrows(self, title: str, caption: str, vectors: Floats, *, flags: bool = False) -> Figure:
        drawn = shown = self.shown
        if len(shown) > _MOST_ARROWS:
            cell = maps.spacing(self.pixels[:_MOST_ARROWS], self.map.frame)
            drawn = shown[maps.one_per_cell(self.pixels[shown], cell)]
            caption += f" Arrows are drawn at {len(drawn):,} evenly spread marks, chosen without regard to size."
        size = np.linalg.norm(vectors[drawn], axis=1)
        usual = max(float(np.quantile(size, 0.95)), float(size.max()) / 100, 0.0001)
        pixels = float(np.clip(1.1 * maps.spacing(self.pixels[drawn], self.map.frame), 18, 42))
        steps = vectors[drawn] * [1, -1] * (pixels / np.maximum(usual, size / _LONGEST_ARROW))[:, None]
        cut, start = size > _LONGEST_ARROW * usual, self.pixels[drawn]
        if cut.any():
            caption += " Dashed arrows are longer than drawn."
        css = "arrow" if len(drawn) > _MOST_LABELLED else "arrow bold"
        layers = svg.arrows(start[~cut], steps[~cut], css), svg.arrows(start[cut], steps[cut], f"{css} dashed")
        metres = round_down(1.6 * usual)
        across = metres * pixels / usual
        key = svg.arrows(np.array([[-across, -3]]), np.array([[across, 0]]), f"{css} key")
        key += svg.text(-across - 5, 1, length(metres, self.fit.model.unit), "end")
        return self._figure(
            title, caption, [maps.mark_dots(self.pixels[shown]), *layers], flags=flags, key=key, away=vectors * [1, -1]
        )

    def _dots(self, title: str, caption: str, values: Floats, *, flags: bool = False, sizes: bool = False) -> Figure:
        pixels, values = self.pixels[self.shown], values[self.shown]
        diameter = float(np.clip(0.4 * maps.spacing(pixels, self.map.frame), 3.8, 12))
        if len(values) > _MOST_DOTS:
            cells = maps.cells(pixels, _CELL)
            means = np.bincount(cells, values**2 if sizes else values) / np.bincount(cells)
            values = np.sqrt(means) if sizes else means
            pixels = (pixels[np.unique(cells, return_index=True)[1]] // _CELL + 0.5) * _CELL
            caption += f" A dot is the {'RMS' if sizes else 'mean'} of the marks under it."
        tail = 0.02 if len(values) > 50 else 0.0
        classes = Classes.growing(values, (0.2, 0.995)) if sizes else Classes.even(values, tail)
        classes = replace(classes, unit=self.fit.model.unit)
        return self._figure(title, caption, [classes.dots(pixels, values, diameter)], flags=flags, classes=classes)

    def _figure(
        self,
        title: str,
        caption: str,
        layers: list[Markup],
        *,
        flags: bool,
        key: Markup = svg.NOTHING,
        classes: Classes | None = None,
        away: Floats | None = None,
    ) -> Figure:
        residuals, legend = self.fit.residuals, []
        marked = self.visible if flags else self.visible & residuals.shaping
        if flags and (checks := marked & (residuals.roles == Role.CHECK)).any():
            pixels = self.pixels[checks]
            layers.append(svg.squares(pixels[maps.one_per_cell(pixels, 3 * _CELL)], "check"))
            legend.append((svg.squares(_ORIGIN, "check"), "check mark"))
        flagged = np.flatnonzero(residuals.flagged & flags)
        worst = flagged[np.argsort(-residuals.one_out.size[flagged], kind="stable")][:_MOST_FLAGS]
        if len(worst):
            layers.append(svg.crosses(self.pixels[worst[self.visible[worst]]], "flag"))
            meaning = "flagged mark" if len(worst) == len(flagged) else f"the worst {len(worst)} flagged marks"
            legend.append((svg.crosses(_ORIGIN, "flag"), meaning))
        if self.visible.sum() <= _MOST_LABELLED:
            named = np.flatnonzero(marked & (residuals.shaping | residuals.flagged | (residuals.roles == Role.CHECK)))
            names = [self.fit.marks.ids[index] for index in named]
            layers.insert(0, self.map.labels(self.pixels[named], names, away=None if away is None else away[named]))
        elif len(worst):
            ranks = np.flatnonzero(self.visible[worst[:_NUMBERED_FLAGS]])
            layers.append(self.map.labels(self.pixels[worst[ranks]], [str(rank + 1) for rank in ranks], "label rank"))
            caption += " Numbers are rows in the table of flagged marks."
        if beyond := int(np.sum(~self.visible[flagged])):
            caption += f" Off the map: {counted(beyond, 'flagged mark')}."
        picture = self.map.picture(title, *layers, key=key, classes=classes)
        return Figure(title, picture, caption, legend, self.map.narrow)


def _coordinates(fit: Fit) -> tuple[Floats, Extent]:
    """Each mark's place, in a frame whose east and north are those of the residuals, and the area to draw."""
    # A flagged mark may be misplaced by any distance.
    model, framed = fit.model, fit.residuals.in_fit
    framed = framed | (fit.residuals.one_out.size < _MISPLACED_METRES)
    points, system = model.on_map(fit.coordinates)
    if not isinstance(model, GriddedModel) and system.kind in (CrsKind.LOCAL, CrsKind.PROJECTED):
        projection = system if system.kind is CrsKind.PROJECTED else None
        return points[:, :2], replace(Extent.around(points[framed], system.unit), projection=projection)
    lon, lat, _ = system.to_geodetic(points).T
    degrees = np.column_stack([area.eastward(lon, area.around(lon[framed], lat[framed])), lat])
    return degrees, Extent.around(degrees[framed])
