"""report.html under its published name, terms and checksums.

Its maps were drawn from the fit, which a package no longer has. So only these parts of it are made anew.
"""

import re
from collections.abc import Mapping
from typing import Any

from markupsafe import Markup, escape

from gridforge.report.html.page import fragments

_PARTS = {
    "title": r"(?<=<title>)[^<:]*",
    "footer": r'(?<=@bottom-left \{ content: )"[^"]*"',
    "heading": r"<h1>.*?</h1>",
    "publication": r'(<dl id="publication">.*?</dl>\n)?(?=</header>)',
    "checksums": r"<dt>SHA-256</dt>.*?(?=<dt>Software</dt>)",
}
"""Users' text is escaped, so it cannot pass for any of these."""


def published_page(page: str, report: Mapping[str, Any], checksums: Mapping[str, str], earlier_area: str) -> str:
    """`report` is the package's report.json, and `earlier_area` the area of use that the page gives now."""
    made = fragments("published.html")
    for name, pattern in _PARTS.items():
        if found := re.search(pattern, page, re.DOTALL):
            page = page[: found.start()] + str(getattr(made, name)(report, checksums)) + page[found.end() :]
    if report["area_of_use"] == earlier_area:
        return page

    def renamed(found: re.Match[str]) -> str:
        old, new = str(escape(earlier_area)), str(Markup("<bdi>{}</bdi>").format(report["area_of_use"]))
        return found[1] + (found[2].replace(old, new, 1) if old in found[2] else f"{new}: {found[2]}")

    return re.sub(r"(<dt>Valid for</dt>\s*<dd>)(.*?</dd>)", renamed, page, count=1, flags=re.DOTALL)
