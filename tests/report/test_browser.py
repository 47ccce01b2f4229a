"""The reports as Chromium lays them out and prints them."""

import html
import json
import re
import shutil
import subprocess

import pytest
from report.browser import CHROMIUM, chromium

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")

PHONE, PAPER = 360, 673

# A report allows no script of its own, so a page around it does the measuring.
MEASURE = """
function faults(frame) {
  const page = frame.contentDocument, found = [];
  if (page.documentElement.scrollWidth > page.documentElement.clientWidth) found.push("the page scrolls sideways");
  for (const entry of frame.contentWindow.performance.getEntriesByType("resource")) found.push("fetched " + entry.name);
  for (const picture of page.querySelectorAll("figure > svg")) {
    const outer = picture.getBoundingClientRect(), title = picture.ariaLabel;
    if (outer.height < 100) found.push(title + " is squashed");
    for (const path of picture.querySelectorAll("path")) {
      const style = frame.contentWindow.getComputedStyle(path);
      if (style.stroke == "none" && style.fill == "none") found.push(title + ": invisible " + path.classList);
    }
    const labels = [...picture.querySelectorAll("text:not(.label)")]
      .map(t => [t.textContent, t.getBoundingClientRect()]);
    labels.forEach(([text, a], index) => {
      if (a.left < outer.left - 4 || a.right > outer.right + 4 || a.bottom > outer.bottom + 2)
        found.push(title + ": " + text + " sticks out");
      for (const [other, b] of labels.slice(index + 1))
        if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3)
          found.push(title + ": " + text + " covers " + other);
    });
  }
  return [frame.title, [page.querySelectorAll("h2").length, found]];
}
onload = () => document.body.textContent =
  JSON.stringify(Object.fromEntries([...document.querySelectorAll("iframe")].map(faults)));
"""


def layout_faults(folders, scratch):
    frames = "".join(
        f'<iframe title="{folder.name} at {width}" width="{width}" '
        f'srcdoc="{html.escape((folder / "report.html").read_text(encoding="utf-8"))}"></iframe>'
        for folder in folders
        for width in (PHONE, PAPER)
    )
    page = scratch / "all.html"
    page.write_text(f'<!DOCTYPE html><meta charset="utf-8"><script>{MEASURE}</script><body>{frames}', encoding="utf-8")
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", chromium(page, "--dump-dom"), re.DOTALL)[1]))


def test_nothing_is_fetched_and_nothing_overflows_or_collides(outputs, tmp_path):
    measured = layout_faults(outputs, tmp_path)
    assert len(measured) == 2 * len(outputs)
    assert all(headings >= 5 for headings, _ in measured.values())
    assert {name: faults for name, (_, faults) in measured.items() if faults} == {}


@pytest.mark.parametrize(("name", "images"), [("fiji", 3), ("middle-harbour", 0)])
def test_it_prints_with_the_verdict_first_and_the_signatures_last(built, tmp_path, name, images):
    pdf = tmp_path / "report.pdf"
    chromium(built(name) / "report.html", "--no-pdf-header-footer", f"--print-to-pdf={pdf}")
    assert 3 <= len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) <= 9
    assert pdf.read_bytes().count(b"/Subtype /Image") >= images
    if shutil.which("pdftotext"):
        sheets = subprocess.run(["pdftotext", pdf, "-"], capture_output=True, encoding="utf-8", check=True).stdout
        first, *_, last, _ = sheets.split("\f")
        assert "Verdict" in first
        assert "warning" in first
        assert "SHA-256" in last
        assert "Signature" in last
