"""A fit as a triangulation: the marks and a lattice, with edges halved until they follow the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from pyproj import Transformer

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import nearest
from gridforge.collocation.layout.sites import shuffled
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import apply_transformer, own_code, pipeline_text, three_columns
from gridforge.grid.triangulation import Triangulation, doubled_areas
from gridforge.models.result import Fit, Residuals
from gridforge.operation.reference import Reference, metres_between
from gridforge.operation.tin_frame import TinFrame

MOST_VERTICES = 85_000
"""With its two triangles a vertex takes 120 bytes of JSON at most, and PROJ before 9.2.1 reads only 10 MiB."""

_SHARE_OF_ERROR = 0.25
"""Of the median prediction residual, allowed at an edge's middle. The RMS is then about a tenth of that residual."""
_FINEST = 0.0003
"""Metres: no edge is halved for less."""
_SHORTEST_EDGE = 0.02
_ROUNDS = 14
_FIRST_LATTICE = 17
_SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class Triangulated:
    triangulation: Triangulation
    references: dict[str, Reference]
    """For the self-check: `nodes` are vertices."""
    interpolation_error: float
    """Metres, RMS among the marks: what the triangles lose of the model."""


def triangulate(fit: Fit) -> Triangulated:
    return _Triangulator(fit, fit.model.tin_frame).run()


@dataclass(frozen=True, eq=False)
class _Triangulator:
    """Its points are in the coordinates of the triangulation."""

    fit: Fit
    frame: TinFrame

    @cached_property
    def _transformers(self) -> list[Transformer]:
        return [Transformer.from_pipeline(pipeline_text(steps)) for steps in (self.frame.before, self.frame.after)]

    def _source(self, points: Floats) -> Floats:
        return apply_transformer(self._transformers[0], three_columns(points), inverse=True)

    def _exact(self, points: Floats) -> Floats:
        """The model's own results from height 0, as the triangulation is to give them; not finite where it has none."""
        source, results = self._source(points), np.full((len(points), 3), np.nan)
        if (known := np.isfinite(source).all(axis=1)).any():
            results[known] = apply_transformer(self._transformers[1], self.fit.model.apply(source[known]), inverse=True)
        return np.where(np.isfinite(results).all(axis=1, keepdims=True), results, np.nan)

    @property
    def _of_heights(self) -> Residuals:
        return self.fit.parts["height"].residuals if "height" in self.fit.parts else self.fit.residuals

    @cached_property
    def _marks(self) -> Floats:
        shaping = np.any([each.shaping for each in (self.fit.residuals, self._of_heights)], axis=0)
        return apply_transformer(self._transformers[0], self.fit.coordinates[shaping])[:, :2]

    @cached_property
    def _box(self) -> Floats:
        if self.frame.box is not None:
            return self.frame.box.reshape(2, 2)
        assert self.fit.bounds is not None
        spread = self.fit.model.source.from_geodetic(np.column_stack(area.sample(self.fit.bounds, 21)))
        points = apply_transformer(self._transformers[0], spread[np.isfinite(spread).all(axis=1)])[:, :2]
        return np.array([points.min(axis=0), points.max(axis=0)])

    @cached_property
    def _metres(self) -> tuple[Floats, Floats]:
        """In a unit of the vertices' x and y, and of the results' x, y and z, at a mark amid the others."""
        model, step = self.fit.model, 1e-4 * float(np.ptp(self._box, axis=0).min())
        middle = self._marks[np.linalg.norm(self._marks - self._marks.mean(axis=0), axis=1).argmin()][None]
        nudges = np.vstack([np.zeros(3), step * np.eye(3)])
        start = self._source(three_columns(middle) + nudges)
        end = apply_transformer(self._transformers[1], self._exact(middle) + nudges)
        into = metres_between(model.source, start[1:3], start[[0, 0]]) / step
        return into, np.append(metres_between(model.target, end[1:3], end[[0, 0]]) / step, 1)

    def _rounded(self, values: Floats, metres: Floats) -> Floats:
        """To about 0.01 mm."""
        return values.round(int(np.ceil(np.log10(metres.max()) - 0.1)) + 5)

    @cached_property
    def _near_marks(self) -> tuple[scipy.spatial.KDTree, float]:
        """The marks in metres, and the usual distance from one to the next; inf for a lone mark."""
        tree = scipy.spatial.KDTree(self._marks * self._metres[0])
        return tree, max(float(np.quantile(tree.query(tree.data, [2])[0], 0.9, method="lower")), _SHORTEST_EDGE)

    def _tolerance(self, points: Floats) -> Floats:
        """Metres in plan and in height. Away from the marks the model is worse, so less care is taken there."""
        parts = self.fit.residuals, self._of_heights
        usual = np.nan_to_num([np.median(part.one_out.size[part.in_fit]) for part in parts])
        tree, gap = self._near_marks
        growth = np.clip(tree.query(points * self._metres[0], distance_upper_bound=3 * gap)[0] / gap, 1, 3)
        return np.asarray(np.maximum(_SHARE_OF_ERROR * growth[:, None] * usual, _FINEST))

    def _first_vertices(self) -> Floats:
        low, high = self._box
        lattice = np.stack(np.meshgrid(*np.linspace(low, high, _FIRST_LATTICE).T), axis=-1).reshape(-1, 2)
        # The model bends most sharply at the marks.
        rim = 1e-3 * (high - low)
        marks = self._marks[((self._marks > low + rim) & (self._marks < high - rim)).all(axis=1)]
        marks = marks[shuffled(marks * self._metres[0])[: MOST_VERTICES // 3]]
        points = np.vstack([lattice, marks])
        close = scipy.spatial.KDTree(points * self._metres[0]).query_pairs(_SHORTEST_EDGE, output_type="ndarray")
        return self._rounded(np.delete(points, close[:, 1], axis=0), self._metres[0])

    def _triangles(self, vertices: Floats) -> Indices:
        return np.asarray(scipy.spatial.Delaunay((vertices - self._box[0]) * self._metres[0]).simplices, dtype=np.intp)

    def _refined(self) -> tuple[Floats, Floats]:
        vertices = self._first_vertices()
        results, tested = self._exact(vertices), np.zeros(0, dtype=np.int64)
        for _ in range(_ROUNDS):
            pairs = np.sort(self._triangles(vertices)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)).astype(np.int64)
            keys = np.setdiff1d(pairs[:, 0] << 32 | pairs[:, 1], tested)
            edges, tested = np.column_stack([keys >> 32, keys & 0xFFFFFFFF]), np.append(tested, keys)
            lengths = np.linalg.norm(np.diff(vertices[edges], axis=1)[:, 0] * self._metres[0], axis=1)
            edges = edges[lengths > 2 * _SHORTEST_EDGE]
            middles = self._rounded(vertices[edges].mean(axis=1), self._metres[0])
            exact = self._exact(middles)
            gap = np.abs(exact - results[edges].mean(axis=1)) * self._metres[1]
            sizes = np.column_stack(
                [np.hypot(gap[:, 0], gap[:, 1]) * self.frame.positions, gap[:, 2] * self.frame.heights]
            )
            excess = np.nan_to_num((sizes / self._tolerance(middles)).max(axis=1))
            worst = np.argsort(-excess, kind="stable")[: min(np.sum(excess > 1), MOST_VERTICES - len(vertices))]
            # The two diagonals of a square have one middle.
            worst = worst[
                nearest(vertices * self._metres[0], middles[worst] * self._metres[0], 1)[0][:, 0] > _SHORTEST_EDGE / 2
            ]
            vertices, results = np.vstack([vertices, middles[worst]]), np.vstack([results, exact[worst]])
            if not len(worst) or len(vertices) >= MOST_VERTICES:
                break
        return vertices, results

    def run(self) -> Triangulated:
        vertices, results = self._refined()
        triangles = self._triangles(vertices)
        # A geoid may have gaps, and the corners of an area may lie off a projection.
        triangles = triangles[
            np.isfinite(results[triangles]).all(axis=(1, 2)) & (doubled_areas(vertices, triangles) != 0)
        ]
        if not len(triangles):
            raise InputError("The model gives no result over the area, so it cannot be triangulated. Check the geoid.")
        kept, triangles = np.unique(triangles, return_inverse=True)
        names = zip(("input_crs", "output_crs"), self.frame.crss, strict=True)
        tin = Triangulation(
            vertices[kept],
            self._rounded(results[kept, :2], self._metres[1][:2]) if self.frame.positions else None,
            results[kept, 2].round(5) if self.frame.heights else None,
            triangles.reshape(-1, 3),
            {key: own_code(crs) or crs.to_wkt() for key, crs in names if crs is not None},
        )
        return self._tested(tin)

    def _tested(self, tin: Triangulation) -> Triangulated:
        model, random = self.fit.model, np.random.default_rng(0)
        tree, gap = self._near_marks
        away = tree.query(tin.source[tin.triangles].mean(axis=1) * self._metres[0])[0]
        among = np.flatnonzero(away <= max(gap, np.quantile(away, 0.05)))
        # By area, as new points fall, but with less weight on the widest gaps between marks.
        shares = np.sqrt(np.abs(doubled_areas(tin.source, tin.triangles[among])))
        chosen = random.choice(among, _SAMPLE, p=shares / shares.sum())
        probes, found = tin.within(chosen, random.dirichlet(np.ones(3), _SAMPLE))
        error = np.linalg.norm((found - self._exact(probes)) * self._metres[1], axis=1)
        # On the rim, rounding could put a point outside.
        edges, uses = np.unique(
            np.sort(tin.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True
        )
        inner = np.setdiff1d(np.arange(len(tin.source)), edges[uses == 1])
        nodes = np.column_stack([tin.source[random.permutation(inner)[:_SAMPLE]], np.zeros(min(len(inner), _SAMPLE))])
        nodes[:, 2] = np.resize([0.0, 750.0], len(nodes))
        references = {
            "nodes": Reference.of(model, self._source(nodes)),
            "between_nodes": Reference.of(model, self._source(probes)),
        }
        return Triangulated(tin, references, float(np.sqrt(np.nanmean(error**2))))
