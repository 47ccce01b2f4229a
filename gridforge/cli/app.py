"""The `gridforge` program: its commands, and how failures become messages and exit statuses."""

import gc
import io
import os
import signal
import sys
from typing import Annotated

import typer

from gridforge import __version__
from gridforge._support.output import fixed_build_time
from gridforge._support.progress import show_progress
from gridforge.cli.commands import adjust, compare, compose, fit, grids, package, pipeline, plugin, transform, validate
from gridforge.cli.console import fail
from gridforge.errors import GridforgeError
from gridforge.errors.spelling import FLAGS, spelled

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]

app = typer.Typer(
    name="gridforge", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gridforge {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Fit datum transformations and hybrid geoids that stock PROJ, GDAL and QGIS apply."""


for _module in (fit, compose, transform, pipeline, validate, compare, grids, plugin, package, adjust):
    _module.register(app)


def _unwind(*_: object) -> None:
    """A polite kill or a closed terminal unwinds like Ctrl-C, and a repeat cannot cut the tidying short."""
    for stop in _STOPS:
        signal.signal(stop, lambda *_: None)
    raise KeyboardInterrupt


@spelled(FLAGS)
def main() -> None:
    """Run the `gridforge` command on the process's arguments, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    show_progress()
    for stop in _STOPS:
        # Under nohup a hangup is ignored, and stays so.
        if signal.getsignal(stop) is not signal.SIG_IGN:
            signal.signal(stop, _unwind)
    try:
        # numpy reads this variable as it is imported, and would fail on a bad one with a traceback.
        if fixed_build_time() is None:
            os.environ.pop("SOURCE_DATE_EPOCH", None)
        app()
    except GridforgeError as error:
        fail(str(error))
        sys.exit(error.exit_status)
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(2)
    except MemoryError:
        fail("Out of memory. Use a coarser spacing, smaller bounds or a larger machine.")
        sys.exit(2)
    finally:
        # Python would search every library's objects for garbage as it exits, which takes an eighth of a small job.
        gc.freeze()
