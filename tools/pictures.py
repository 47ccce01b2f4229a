"""Make the manual's pictures, in docs/pictures. It needs matplotlib, and Chromium for the picture of the report.

python tools/pictures.py [NAME ...]
"""

import csv
import json
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Ellipse, Rectangle
from PIL import Image

import gridforge
from gridforge.points import HeightPoints

ROOT = Path(__file__).resolve().parent.parent
PIPELINES, PICTURES = ROOT / "pipelines", ROOT / "docs" / "pictures"
sys.path.insert(0, str(ROOT / "tests"))

from report.browser import chromium  # noqa: E402

BLUE, RED, BROWN, GREY = "#1f5fa8", "#c0392b", "#8a5a2b", "#666666"
plt.rcParams.update({"font.size": 11, "axes.titlesize": 12, "figure.constrained_layout.use": True})


def columns(path, *names):
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    return [np.array([float(row[name] or "nan") for row in rows]) for name in names]


def simulated_datum(out, **options):
    return gridforge.horizontal(PIPELINES / "simulated-marks.csv", 4230, 4258, out, **options)


def as_map(axes, latitude):
    axes.set_aspect(1 / np.cos(np.radians(latitude)))
    axes.set(xticks=[], yticks=[])


def errors_at_check_marks(bundle):
    """Longitude, latitude, and metres east and north."""
    names = "source_lon", "source_lat", "target_lon", "target_lat"
    lon, lat, *target = columns(PIPELINES / "simulated-check.csv", *names)
    east, north = (np.array(target) - bundle.transformer().transform(lon, lat)) * 111_200
    return lon, lat, east * np.cos(np.radians(lat)), north


def result(folder):
    figure, panels = plt.subplots(1, 2, figsize=(9, 4.6))
    for axes, title, collocation in zip(panels, ("Helmert alone", "With the grid"), (False, True), strict=True):
        bundle = simulated_datum(folder / str(collocation), collocation=collocation)
        lon, lat, east, north = errors_at_check_marks(bundle)
        axes.plot(lon, lat, ".", color=GREY, markersize=2)
        arrows = axes.quiver(lon, lat, east, north, color=BLUE, scale=5, width=0.004, minlength=0)
        axes.set_title(f"{title}: {np.sqrt(np.mean(east**2 + north**2)):.3f} m RMS")
        axes.margins(0.1)
        as_map(axes, 40)
    axes.quiverkey(arrows, 0.78, 0.035, 0.5, "0.5 m", labelpos="E")
    figure.suptitle("Errors at 150 simulated check marks that the fit never saw")


def heights(_):
    x = np.linspace(0, 10, 201)
    ellipsoid = -0.012 * (x - 5) ** 2
    geoid = ellipsoid + 1 + 0.2 * np.sin(0.9 * x - 2.5)
    ground = geoid + 0.5 + 1.6 * np.exp(-(((x - 5) / 2.2) ** 2)) + 0.1 * np.sin(2.6 * x)
    axes = plt.subplots(figsize=(8, 3.4))[1]
    axes.fill_between(x, geoid, ground, color=BROWN, alpha=0.12, linewidth=0)
    for curve, name, colour in ((ground, "ground", BROWN), (geoid, "geoid", BLUE), (ellipsoid, "ellipsoid", GREY)):
        axes.plot(x, curve, color=colour)
        axes.text(10.1, curve[-1], name, color=colour, va="center")
    spans = [
        (4.9, ellipsoid, ground, "h, from GNSS  ", "right", 0.65),
        (5.1, geoid, ground, "  H, from levelling", "left", 0.2),
        (5.1, ellipsoid, geoid, "  N, in the grid", "left", 0.5),
    ]
    for at, low, high, text, side, share in spans:
        axes.annotate("", (at, low[100]), (at, high[100]), arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
        axes.text(at, low[100] + share * (high[100] - low[100]), text, ha=side, va="center")
    axes.plot(5, ground[100] + 0.07, "k^")
    axes.text(0.2, 3, "H = h \N{MINUS SIGN} N", size=15)
    axes.set_xlim(0, 11.3)
    axes.axis("off")


def collocation(_):
    """A real fit, to simulated marks along a narrow strip."""
    random = np.random.default_rng(4)
    km = np.sort(np.append(random.uniform(0, 120, 34), random.uniform(165, 220, 16)))
    values = 0.002 * km + 0.09 * np.sin(km / 14) + 0.06 * np.sin(km / 31 + 1) + random.normal(0, 0.025, len(km))
    marks = HeightPoints(
        ids=range(len(km)),
        position=np.column_stack([145 + random.uniform(0, 0.02, len(km)), -38 + km / 111]),
        source_height=100 + values,
        target_height=np.full(len(km), 100.0),
    )
    fit = gridforge.fit_vertical(marks, 4979, 5711, surface="slope")
    along = np.linspace(0, 220, 400)
    points = np.column_stack([np.full(400, 145.01), -38 + along / 111, np.zeros(400)])
    whole, sigma = -fit.model.apply(points)[:, 2], fit.model.sigma(points)[:, 0]
    axes = plt.subplots(figsize=(8, 3.8))[1]
    axes.plot(km, values - fit.residuals.trend[:, 0], "--", color=GREY, label="trend")
    axes.plot(along, whole, color=BLUE, label="trend + signal: the model")
    axes.vlines(km, values - fit.residuals.fitted[:, 0], values, color=RED, label="noise")
    axes.plot(km, values, "k.", label="simulated marks")
    axes.fill_between(along, whole - 2 * sigma, whole + 2 * sigma, color=BLUE, alpha=0.12, label="two sigmas")
    axes.set(xlabel="km", ylabel="h \N{MINUS SIGN} H, in metres", xlim=(0, 220))
    axes.legend(frameon=False)


def subgrids(folder):
    random = np.random.default_rng(0)
    towns = np.array([[143.5, -37.2], [147.2, -35.4], [148.4, -37.1]])
    places = np.vstack([random.uniform((141, -38.5), (150, -33.5), (120, 2)), *random.normal(towns, 0.03, (90, 3, 2))])
    nearness = np.exp(-np.linalg.norm(places[:, None] - towns, axis=2).min(axis=1) / 0.15)
    values = 0.2 * np.sin(places[:, 0]) + 0.15 * nearness * np.sin(150 * places[:, 0]) * np.cos(130 * places[:, 1])
    marks = HeightPoints(ids=range(len(places)), position=places, source_height=100 + values, target_height=100)
    bundle = gridforge.vertical(marks, 4979, 5711, folder / "towns")
    main, *children = (each.lattice for each in gridforge.read_grid(bundle.grid_file()).subgrids)
    whole, close = plt.subplots(1, 2, figsize=(9, 4), width_ratios=(3, 2))[1]
    first = max(children, key=lambda lattice: lattice.nodes)
    for axes in (whole, close):
        axes.plot(*places.T, "k.", markersize=3)
        for west, south, east, north in (child.bounds for child in children):
            axes.add_patch(Rectangle((west, south), east - west, north - south, fill=False, color=RED, zorder=3))
        as_map(axes, -36)
    for lattice, colour, width in ((main, GREY, 0.6), *((child, RED, 0.15) for child in children)):
        close.vlines(lattice.xs, lattice.south, lattice.north, color=colour, linewidth=width, zorder=1)
        close.hlines(lattice.ys, lattice.west, lattice.east, color=colour, linewidth=width, zorder=1)
    whole.set(title="Simulated marks, and the subgrids chosen", xlim=main.bounds[::2], ylim=main.bounds[1::2])
    close.set(
        title="The cells round one town",
        xlim=(first.west - 2 * main.dx, first.east + 2 * main.dx),
        ylim=(first.south - 2 * main.dy, first.north + 2 * main.dy),
    )


def extent(folder):
    ring = [[-5.3, 39.2], [-3.4, 39.0], [-2.2, 39.9], [-2.6, 41.3], [-3.9, 40.8], [-5.1, 41.4], [-5.3, 39.2]]
    (border := folder / "border.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    grids = [
        gridforge.read_grid(simulated_datum(folder / name, **options).grid_file())
        for name, options in (("whole", {}), ("clipped", {"extent": border, "fade": "40km"}))
    ]
    lon, lat = np.meshgrid(np.linspace(-6.2, -1.3, 300), np.linspace(38.3, 42.1, 300))
    whole, clipped = (gridforge.interpolate(grid, lon, lat)[0].reshape(lon.shape) * 30.9 for grid in grids)
    figure, (plan, section) = plt.subplots(1, 2, figsize=(9.5, 4))
    limit, row = np.abs(clipped).max(), 130
    figure.colorbar(plan.pcolormesh(lon, lat, clipped, cmap="RdBu_r", vmin=-limit, vmax=limit), label="metres")
    plan.plot(*np.transpose(ring), "k")
    plan.axhline(lat[row, 0], color=GREY, linestyle=":")
    plan.set_title("Simulated distortion, northward")
    as_map(plan, 40)
    section.plot(lon[row], whole[row], "--", color=GREY, label="with no extent")
    section.plot(lon[row], clipped[row], color=BLUE, label="with --extent, --fade 40km")
    west, east = np.interp(lat[row, 0], [39.2, 41.4], [-5.3, -5.1]), np.interp(lat[row, 0], [39.9, 41.3], [-2.2, -2.6])
    section.axvspan(west, east, color=GREY, alpha=0.12, linewidth=0, label="inside the polygon")
    section.set(title="Along the dotted line", xlabel="longitude")
    section.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, fontsize=9)


def handedness(_):
    panels = plt.subplots(1, 3, figsize=(9, 3.2))[1]
    systems = [
        ("Right-handed", (1, 0), (0, 1), (0, 0)),
        ("Left-handed: northing first", (0, 1), (1, 0), (0, 0)),
        ("Left-handed: rows count down", (1, 0), (0, -1), (0, 1)),
    ]
    for axes, (title, first, second, origin) in zip(panels, systems, strict=True):
        for direction, name, colour in ((first, "first", BLUE), (second, "second", RED)):
            tip = np.add(origin, direction)
            axes.annotate("", tip, origin, arrowprops={"arrowstyle": "-|>", "color": colour, "linewidth": 2})
            place = tip + 0.08 * np.array(direction)
            axes.text(*place, name, color=colour, ha="left" if direction[0] else "center", va="center")
        mark = np.array([0.7, 0.4])
        axes.plot(*mark, "k^")
        coordinates = ", ".join(f"{100 * np.dot(mark - origin, axis):.0f}" for axis in (first, second))
        axes.text(mark[0], mark[1] + 0.09, f"({coordinates})", ha="center")
        axes.set(title=title, xlim=(-0.25, 1.5), ylim=(-0.2, 1.2), aspect="equal")
        axes.axis("off")


def network(folder):
    gridforge.build(PIPELINES / "middle-harbour.toml", folder / "network")
    tables = {}
    for name in ("stations", "observations"):
        with (folder / "network" / f"{name}.csv").open(encoding="utf-8") as file:
            tables[name] = list(csv.DictReader(file))
    places = {row["id"]: np.array([float(row["east"]), float(row["north"])]) for row in tables["stations"]}
    axes, enlarged = plt.subplots(figsize=(7.5, 4.2))[1], 20_000
    for ends in {tuple(sorted([row["from"], row["to"]])) for row in tables["observations"]}:
        axes.plot(*np.transpose([places[end] for end in ends]), color=GREY, linewidth=0.8)
    for row in tables["stations"]:
        place, major, minor = places[row["id"]], float(row["ellipse_major"]), float(row["ellipse_minor"])
        angle = 90 - float(row["ellipse_bearing"])
        axes.add_patch(Ellipse(place, 2 * enlarged * major, 2 * enlarged * minor, angle=angle, fill=False, color=RED))
        axes.plot(*place, "k." if major else "k^")
        label = f"{row['id']}\n{1000 * major:.1f} mm" if major else f"{row['id']}, fixed"
        offset = (-34, -26) if major else (8, 0)
        axes.annotate(label, place, offset, textcoords="offset points", ha="center" if major else "left")
    axes.set(
        title=f"Standard ellipses, enlarged {enlarged:,} times, and their semi-major axes",
        aspect="equal",
        xticks=[],
        yticks=[],
    )
    axes.margins(0.2, 0.15)


def report(folder):
    page = simulated_datum(folder / "simulated").path / "report.html"
    chromium(
        page, "--window-size=1000,790", "--hide-scrollbars", "--disable-lcd-text", f"--screenshot={folder}/out.png"
    )


ALL = (result, heights, collocation, subgrids, extent, handedness, network, report)


def main(names):
    warnings.simplefilter("ignore")
    for draw in ALL:
        if names and draw.__name__ not in names:
            continue
        with tempfile.TemporaryDirectory() as name:
            draw(folder := Path(name))
            if plt.get_fignums():
                plt.savefig(folder / "out.png", dpi=110)
                plt.close()
            with Image.open(folder / "out.png") as image:
                image.convert("RGB").quantize(128).save(PICTURES / f"{draw.__name__}.png", optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
