"""The `gridforge` program: its commands, and how failures become messages and exit statuses."""

import errno
import gc
import io
import os
import signal
import sys
import threading
from typing import Annotated

import typer

from gridforge import __version__
from gridforge._support.output import fixed_build_time
from gridforge._support.progress import show_progress
from gridforge.cli.commands import (
    adjust,
    compare,
    compose,
    fit,
    geoid,
    grids,
    merge,
    package,
    pipeline,
    plugin,
    transform,
    validate,
)
from gridforge.cli.console import fail
from gridforge.cli.help import CommandWithHeadings, ProgramWithHeadings
from gridforge.errors import GridforgeError
from gridforge.errors.spelling import FLAGS, spelled

_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]

app = typer.Typer(
    name="gridforge",
    cls=ProgramWithHeadings,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gridforge {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Fit datum transformations and hybrid geoids that stock PROJ, GDAL and QGIS apply."""
    stream = sys.stdout
    if context.invoked_subcommand == "transform" and isinstance(stream, io.TextIOWrapper) and not stream.isatty():
        # A table that is redirected has the same bytes as with --out, whatever the system's code page.
        stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")


for _module in (fit, geoid, compose, merge, transform, pipeline, validate, compare, grids, plugin, package, adjust):
    _module.register(app)
for _command in app.registered_commands:
    _command.cls = CommandWithHeadings


def _unwind(*_: object) -> None:
    """Ctrl-C, a polite kill or a closed terminal unwinds the work. Only another Ctrl-C cuts the tidying short."""
    for stop in _STOPS[1:]:
        signal.signal(stop, _already_stopping)
    raise KeyboardInterrupt


def _already_stopping(*_: object) -> None:
    pass


def _unraisable(failure: sys.UnraisableHookArgs) -> None:
    """Python cannot raise a stop that arrives in a finaliser, so it is sent again."""
    if failure.exc_type is KeyboardInterrupt:
        signal.signal(signal.SIGTERM, _unwind)
        threading.Timer(0.01, signal.raise_signal, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(failure)


@spelled(FLAGS)
def main() -> None:
    """Run the `gridforge` command on the process's arguments, and exit with its status."""
    try:
        sys.unraisablehook = _unraisable
        for stop in _STOPS:
            # Under nohup a hangup is ignored, and stays so.
            if signal.getsignal(stop) is not signal.SIG_IGN:
                signal.signal(stop, _unwind)
        _run()
    except BaseException:
        # A library that is stopped as it loads may raise an error of its own.
        if signal.getsignal(signal.SIGTERM) is _already_stopping:
            sys.exit(130)
        raise
    finally:
        for stop in _STOPS:
            if signal.getsignal(stop) is _unwind:
                signal.signal(stop, signal.SIG_DFL)
        # Python would search every library's objects for garbage as it exits, which takes an eighth of a small job.
        gc.freeze()


def _run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    show_progress()
    try:
        # numpy reads this variable as it is imported, and would fail on a bad one with a traceback.
        if fixed_build_time() is None:
            os.environ.pop("SOURCE_DATE_EPOCH", None)
        try:
            app()
        finally:
            _flush_output()
    except GridforgeError as error:
        fail(str(error))
        sys.exit(error.exit_status)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            fail(f"{error.strerror}. Free some for the output, and in the temporary folder.")
        else:
            fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(2)
    except MemoryError:
        fail("Out of memory. Give a smaller file or area, or a coarser spacing, or use a larger machine.")
        sys.exit(2)


def _flush_output() -> None:
    """Standard output may be a file on a full disk."""
    try:
        print(end="", flush=True)
    except OSError as error:
        # Python would try again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise
