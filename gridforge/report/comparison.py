"""The differences between two transformations, and their statistics."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypedDict

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats, Mask
from gridforge._support.output import read_back
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid import Lattice
from gridforge.grid.cropping import bounds_text
from gridforge.report.html import geography


class OperandSection(TypedDict):
    name: str
    description: str
    sha256: str
    """Of the grid file, or of the bundle's zip or manifest."""


class StatisticsRow(TypedDict):
    """Each node counts by the area that it stands for."""

    area: str
    """`all` or `land`."""
    component: str
    """`east`, `north`, `horizontal` or `height`."""
    points: int
    mean_m: float
    std_m: float
    rms_m: float
    p95_m: float
    largest_m: float
    """With its sign."""
    largest_at: list[float]


class ComparisonReport(TypedDict):
    """comparison.json. Differences are the second's results less the first's."""

    first: OperandSection
    second: OperandSection
    bounds: list[float]
    is_site_grid: bool
    columns: int
    rows: int
    statistics: list[StatisticsRow]
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Differences:
    lattice: Lattice
    values: dict[str, Floats]
    """Metres, south row first; NaN where either transformation gives no result."""
    crs: CRS | None
    """That of the lattice; None for metres on a site grid."""

    @cached_property
    def components(self) -> dict[str, Floats]:
        """`values`, after the length of any horizontal difference."""
        if "east" not in self.values:
            return self.values
        return {"horizontal": np.hypot(self.values["east"], self.values["north"]), **self.values}

    @cached_property
    def land(self) -> Mask | None:
        """The nodes on land that have a result; None if that is all or none, or the coasts are too coarse."""
        known = np.isfinite(next(iter(self.values.values())))
        land = None if self.crs is None else geography.land_at(self.lattice)
        return None if land is None or land[known].all() or not land[known].any() else land & known

    def write_geotiff(self, path: Path) -> None:
        """A plain raster, without the tags by which PROJ would take it for a transformation."""
        import rasterio

        lattice, layers = self.lattice, self.components
        corner = rasterio.Affine(
            lattice.dx, 0, lattice.west - lattice.dx / 2, 0, -lattice.dy, lattice.north + lattice.dy / 2
        )
        profile = {"transform": corner, "crs": self.crs and self.crs.to_wkt(), "nodata": np.nan, "compress": "deflate"}
        # In memory, since GDAL does not say why a write to the disk failed.
        with rasterio.MemoryFile() as memory:
            with memory.open("GTiff", lattice.columns, lattice.rows, len(layers), dtype="float32", **profile) as out:
                out.descriptions, out.units = [f"{name}_difference" for name in layers], ["metre"] * len(layers)
                out.write(np.array(list(layers.values()), np.float32)[:, ::-1])
            path.write_bytes(memory.read())

        def values() -> int:
            with rasterio.open(path) as written:
                return int(written.read().size)

        read_back(values, len(layers) * lattice.nodes, "values")


def statistics(differences: Differences) -> list[StatisticsRow]:
    x, y = np.meshgrid(differences.lattice.xs, differences.lattice.ys)
    on_site, rows = differences.crs is None, list[StatisticsRow]()
    weights = np.ones(y.shape) if on_site else np.cos(np.radians(y))
    areas = {"all": np.ones(y.shape, dtype=bool)} | ({} if differences.land is None else {"land": differences.land})
    for area, inside in areas.items():
        for component, layer in differences.components.items():
            used = inside & np.isfinite(layer)
            values, share = layer[used], weights[used] / weights[used].sum()
            order, mean = np.argsort(np.abs(values)), float(share @ values)
            worst = order[-1]
            rows.append(
                {
                    "area": area,
                    "component": component,
                    "points": len(values),
                    "mean_m": mean,
                    "std_m": float(np.sqrt(share @ (values - mean) ** 2)),
                    "rms_m": float(np.sqrt(share @ values**2)),
                    "p95_m": float(abs(values[order[np.searchsorted(np.cumsum(share[order]), 0.95)]])),
                    "largest_m": float(values[worst]),
                    "largest_at": [
                        float(x[used][worst] if on_site else wrapped(x[used][worst])),
                        float(y[used][worst]),
                    ],
                }
            )
    return rows


def comparison_lines(report: ComparisonReport) -> Iterator[str]:
    yield from (
        f"{side}  {each['name']}: {each['description']}"
        for side, each in (("A", report["first"]), ("B", report["second"]))
    )
    west, south, east, north = (round(limit, 3) for limit in report["bounds"])
    extent = bounds_text((west, south, east, north))
    yield f"B - A in metres, at {report['columns']} by {report['rows']} points over {extent}"
    yield f"{'':<19}{'mean':>9}{'std':>9}{'RMS':>9}{'95%':>9}{'largest':>10}  at"
    for row in report["statistics"]:
        figures = "".join(f"{value:z9.4f}" for value in (row["mean_m"], row["std_m"], row["rms_m"], row["p95_m"]))
        name = f"{row['component']} on land" if row["area"] == "land" else row["component"]
        x, y = row["largest_at"]
        yield f"{name:<19}{figures}{row['largest_m']:z10.4f}  {x:.3f} {y:.3f}"
