"""Make the README's picture from two figures in the report on Victoria's 16 marks. Needs Chromium.

python benchmarks/readme_picture.py [--out docs/victoria.png]
"""

import argparse
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import rasterio
from scipy.spatial import KDTree

import gridforge
from gridforge.report.html.colours import indexed_png

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from report.browser import CHROMIUM, chromium  # noqa: E402

TITLES = {
    "What the trend leaves": "What a 3-parameter shift leaves, WGS 84 to AGD66",
    "Uncertainty": "The fitted grid's uncertainty; hatched where it extrapolates",
}
LAYOUT = """<style>
body { display: flex; width: 1500px; max-width: none; margin: 0; padding: 20px; }
figure { flex: 1; margin: 0; } h3 { margin: 0 0 4px; font-size: 21px; text-align: center; }
</style>"""


def page_from(report: str) -> str:
    def panel(title: str) -> str:
        picture = re.search(rf'<svg [^>]*aria-label="{title}">.*</svg>', report)
        assert picture, f"The report has no figure named {title!r}."
        return f"<figure><h3>{TITLES[title]}</h3>{picture[0]}</figure>"

    return report.partition("</head>")[0] + LAYOUT + "".join(map(panel, TITLES))


def cropped_to_256_colours(screenshot: Path) -> bytes:
    with warnings.catch_warnings(action="ignore"), rasterio.open(screenshot) as image:
        pixels = image.read([1, 2, 3]).transpose(1, 2, 0)
    rows, columns = np.nonzero((pixels < 255).any(axis=2))
    pixels = pixels[max(rows.min() - 16, 0) : rows.max() + 16, max(columns.min() - 16, 0) : columns.max() + 16]
    colours, index, counts = np.unique(pixels.reshape(-1, 3), axis=0, return_inverse=True, return_counts=True)
    palette = colours[np.argsort(-counts, kind="stable")[:256]]
    nearest = KDTree(palette).query(colours)[1].astype(np.uint8)
    return indexed_png(nearest[index].reshape(pixels.shape[:2]), palette)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "victoria.png")
    out = parser.parse_args().out
    if CHROMIUM is None:
        parser.error("Chromium is not on the PATH.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gridforge.build(ROOT / "pipelines" / "victoria-1994.toml", out=folder / "bundle")
        report = (folder / "bundle" / "report.html").read_text(encoding="utf-8")
        (folder / "page.html").write_text(page_from(report), encoding="utf-8")
        options = "--window-size=1500,700", "--hide-scrollbars", "--disable-lcd-text"
        chromium(folder / "page.html", *options, f"--screenshot={folder / 'page.png'}")
        out.write_bytes(cropped_to_256_colours(folder / "page.png"))
    print(f"{out}: {out.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
