"""Filling a template. Everything put into one is escaped, unless it is Markup."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import (
    ChoiceLoader,
    Environment,
    FileSystemBytecodeCache,
    FunctionLoader,
    PackageLoader,
    StrictUndefined,
    pass_context,
)
from jinja2.bccache import Bucket
from jinja2.runtime import Context
from markupsafe import Markup
from platformdirs import user_cache_dir

from gridforge import __version__
from gridforge._support.output import sha256
from gridforge._support.wording import angle, counted, distance, listed, metres

FILE_NAME = "report.html"


def write_page(folder: Path, template: str | Path, **content: Any) -> None:
    """`template` is the name of one here, or a file elsewhere that extends one."""
    page = _environment().get_template(str(template)).render(content)
    (folder / FILE_NAME).write_text(page, encoding="utf-8", errors="replace", newline="\n")


def fragments(template: str) -> Any:
    """The macros of a template, as its attributes."""
    return _environment().get_template(template).module


def checksums(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """SHA-256 by file name, which ties a signed report to the files that it describes."""
    return {name: sha256(folder / name) for name in names}


def fixed(value: float | None, places: int, factor: float = 1.0) -> str:
    """For a table's cell, which is blank where the value is not known."""
    return "" if value is None or value != value else f"{value * factor:z.{places}f}"


@pass_context
def _residual(context: Context, size: float) -> str:
    """In the page's `unit`, if it has one."""
    return str(context["unit"].text(size)) if "unit" in context else metres(size)


def _css_string(text: str) -> Markup:
    return Markup('"' + "".join(f"\\{ord(letter):06x}" for letter in text[:80]) + '"')


def _by_full_path(name: str) -> str | None:
    return Path(name).read_text(encoding="utf-8") if Path(name).is_absolute() else None


class _CompiledTemplates(FileSystemBytecodeCache):
    """In the user's cache folder. Compiling them anew would take a quarter of a small job's time."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _compiled_templates() -> _CompiledTemplates | None:
    try:
        return _CompiledTemplates(user_cache_dir("gridforge", appauthor=False, ensure_exists=True), f"{__version__}-%s")
    except OSError, RuntimeError:
        return None


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=ChoiceLoader([FunctionLoader(_by_full_path), PackageLoader(__package__)]),
        bytecode_cache=_compiled_templates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals["version"] = __version__
    environment.filters.update(
        angle=angle,
        distance=distance,
        metres=_residual,
        counted=counted,
        listed=listed,
        fixed=fixed,
        count="{:,}".format,
        percent="{:.1%}".format,
        css_string=_css_string,
    )
    return environment
