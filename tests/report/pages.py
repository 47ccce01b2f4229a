"""A report.html as a tree, and the numbers in its figures."""

import base64
import csv
import re
import warnings
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np
from rasterio.io import MemoryFile
from scipy.ndimage import map_coordinates

ODD_IDS = ("<script>alert(1)</script>", "$x^2$ {{ 7 * 7 }}", "三角点 12", "نقطة", 'A&B "q"', "007", "</svg>", "W" * 300)
_UNITS = {"mm": 0.001, "m": 1.0, "km": 1000.0, "ppm": 1e-6}


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.builder, self.open = TreeBuilder(), []

    def handle_starttag(self, tag, attributes):
        self.builder.start(tag, dict(attributes))
        if tag in ("meta", "link"):
            self.builder.end(tag)
        else:
            self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.builder.end(tag)

    def handle_data(self, data):
        if self.open:
            self.builder.data(data)


def read(folder):
    parser = _Parser()
    parser.feed((folder / "report.html").read_text(encoding="utf-8"))
    assert not parser.open
    return parser.builder.close()


def table(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def columns(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


def words(element):
    return " ".join("".join(element.itertext()).split())


def part(page, name):
    return page.find(f".//*[@id='{name}']")


def figure(page, title):
    (found,) = (item for item in page.iter("figure") if words(item.find("figcaption/b")) == f"{title}.")
    return found


def numbers(element, css):
    """All the numbers in the paths that have exactly these classes."""
    paths = " ".join(path.get("d") for path in element.findall(f".//path[@class='{css}']"))
    return np.array(re.findall(r"-?[\d.]+", paths), dtype=float)


def metres_in_label_after(element, css):
    """The length written beside a figure's scale bar or key."""
    items = list(element.iter())
    start = next(index for index, item in enumerate(items) if item.get("class") == css)
    value, unit = re.search(r"([\d.,]+) (mm|km|m)\b", items[start + 1].text).groups()
    return float(value.replace(",", "")) * _UNITS[unit]


def _ticks(element, css, axis):
    for label in element.findall(f".//text[@class='{css}']"):
        if match := re.fullmatch(r"([\d.]+)°([NSEW]?)", label.text):
            yield float(label.get(axis)), float(match[1]) * (-1 if match[2] in ("S", "W") else 1)


def degrees_at(element, x, y):
    """Longitude and latitude of pixels, as a reader finds them from the graticule's labels."""
    across, lon = np.array(list(_ticks(element, "middle", "x"))).T
    down, lat = np.array(list(_ticks(element, "end", "y"))).T
    return np.polyval(np.polyfit(across, np.unwrap(lon, period=360), 1), x), np.polyval(
        np.polyfit(down - 3.5, lat, 1), y
    )


def image_samples(element, every=37):
    """Pixel positions in a figure's image, and the range that its key gives the colour at each (NaN if hatched)."""
    image = element.find(".//image")
    data = base64.b64decode(image.get("href").removeprefix("data:image/png;base64,"))
    with warnings.catch_warnings(action="ignore"), MemoryFile(data) as file, file.open() as png:
        index, palette = png.read(1), png.colormap(1)
    rows, cells = (axis.ravel() for axis in np.mgrid[5 : index.shape[0] : every, 5 : index.shape[1] : every])
    ranges = _key(element)
    found = [ranges.get(f"#{bytes(palette[k][:3]).hex()}", (np.nan, np.nan)) for k in index[rows, cells]]
    x, y = (cells + 0.5) / index.shape[1], (rows + 0.5) / index.shape[0]
    return x * float(image.get("width")), y * float(image.get("height")), np.array(found)


def _key(element):
    labels = element.findall(".//text[@class='middle small']")
    unit = _UNITS[element.findall("svg/text")[-1].text]
    at = [float(label.get("x")) for label in labels]
    values = [float(label.text.replace("\N{MINUS SIGN}", "-")) * unit for label in labels]
    swatches = element.findall(".//g[@fill]")
    ranges = {}
    for swatch in swatches:
        west, east = numbers(swatch, "swatch")[[0, 2]]
        low, high = (np.interp(x, at, values, np.nan, np.nan) for x in (west + 0.1, east - 0.1))
        ranges[swatch.get("fill")] = (
            -np.inf if swatch is swatches[0] else low,
            np.inf if swatch is swatches[-1] else high,
        )
    return ranges


def bilinear(nodes, row, column):
    return map_coordinates(nodes.astype(float), [row, column], order=1, mode="nearest")
