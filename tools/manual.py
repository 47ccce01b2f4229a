"""MkDocs hooks. They make the home page and navigation from README.md, and the API reference from `__all__`.

They also typeset the formulas.
"""

import html
import importlib
import inspect
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("", ".collocation", ".grid", ".network", ".plugin", ".points", ".settings", ".validate")
# Subscripts are placed well only by a font made for mathematics. These come with Windows, macOS and Linux.
STYLE = """
math { font-family: "Cambria Math", "STIX Two Math", "Latin Modern Math", "DejaVu Math TeX Gyre", math; }
math[display="block"] { margin: 1em 0; }
table code { display: inline-block; }
"""


def from_root(name: str) -> str:
    """A page at the top of the repository, with its links made good for the site."""
    text = (ROOT / name).read_text(encoding="utf-8")
    return text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")


def on_config(config):
    config.nav = [{"Home": "index.md"}]
    table = from_root("README.md").partition("## Manual")[2]
    for links, topic in re.findall(r"^\| (\[.*\)) \| (.*) \|$", table, re.MULTILINE):
        pages = re.findall(r"\]\((.*?)\)", links)
        config.nav.append({topic[0].upper() + topic[1:]: pages})
    config.nav.append({"API reference": [{f"gridforge{name}": f"api/gridforge{name}.md"} for name in PACKAGES]})


def on_files(files, config):
    pages = {"index.md": from_root("README.md"), "contributing.md": from_root("CONTRIBUTING.md")}
    pages["manual.css"] = STYLE
    seen = set()
    for name in (f"gridforge{name}" for name in PACKAGES):
        package = importlib.import_module(name)
        lines = [f"# {name}", inspect.getdoc(package).partition("\n")[0]]
        for public in sorted(package.__all__, key=lambda each: each[0].isupper()):
            value = getattr(package, public)
            if not (inspect.isclass(value) or inspect.isfunction(value)):
                continue
            is_alias = value.__name__ != public and value.__name__ in package.__all__
            if not is_alias and value not in seen:
                seen.add(value)
                lines.append(entry(name, public, value))
        pages[f"api/{name}.md"] = "\n\n".join(lines)
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))


def on_page_content(content, **_):
    """TeX becomes MathML, which browsers set with no script and no download."""

    def typeset(found: re.Match) -> str:
        return convert(html.unescape(found["tex"]), display="block" if found["tag"] == "div" else "inline")

    return re.sub(r'(?s)<(?P<tag>div|span) class="arithmatex">\\[(\[](?P<tex>.*?)\\[)\]]</(?P=tag)>', typeset, content)


def entry(package: str, name: str, value) -> str:
    # Keywords that come from options' declarations are written out in the stub.
    module = (
        "gridforge._signatures" if "__signature__" in vars(value) and inspect.isfunction(value) else value.__module__
    )
    return f"::: {module}.{value.__name__}\n    options:\n      heading: {package}.{name}\n      toc_label: {name}"
