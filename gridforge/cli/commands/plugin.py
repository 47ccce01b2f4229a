"""`gridforge install`, `uninstall`, `list` and `env`: making unchanged programs use a bundle."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridforge._support.shells import print_exactly
from gridforge.cli.console import printable, warn
from gridforge.cli.flags import SubjectArgument, option, switch, with_flags
from gridforge.settings.grids import GridSettings

if TYPE_CHECKING:
    from gridforge.plugin import Installed


def register(app: typer.Typer) -> None:
    app.command()(install)
    app.command()(uninstall)
    app.command("list")(list_installed)
    app.command()(env)


@with_flags(GridSettings.options())
def install(
    bundle: SubjectArgument,
    *,
    name: Annotated[str | None, option("--name", "NAME", "Install it under this name, not its own.")] = None,
    prefer: Annotated[
        bool, switch("--prefer", "Make PROJ pick it first, by stating a better accuracy if need be.")
    ] = False,
    as_alternative: Annotated[
        bool, switch("--as-alternative", "Install it even if PROJ will mostly pick another operation.")
    ] = False,
    keep_rivals: Annotated[bool, typer.Option("--keep-rivals", hidden=True)] = False,
    code: Annotated[
        str | None,
        option("--code", "AUTHORITY:CODE", "Register a site grid, or a custom datum or height datum, under this code."),
    ] = None,
    accuracy: Annotated[
        float | None, option("--accuracy", "METRES", "That of a grid that states none, for PROJ.")
    ] = None,
    **labels: Any,
) -> None:
    """Make pyproj, GDAL, cs2cs and others use a bundle, with no change to them.

    It copies the grid, registers the operation in a small database under $GRIDFORGE_HOME or your data folder,
    and proves in a fresh process that PROJ picks it and that no route which worked is broken. If not, nothing
    changes and the exit status is 1.

    \b
    Example:
      gridforge install victoria
      gridforge install quarry --code QUARRY:1
      eval "$(gridforge env)"
    """
    from gridforge.plugin.environment import how_to_activate, is_active, require_usable_variable
    from gridforge.plugin.registry import Registry

    # pyproj opens the databases as it is imported.
    require_usable_variable()
    from gridforge.plugin.databases import cost_of_variable
    from gridforge.plugin.installing import install as install_bundle

    as_alternative |= keep_rivals  # Its released name.
    done = install_bundle(
        bundle, name=name, prefer=prefer, as_alternative=as_alternative, code=code, accuracy=accuracy, **labels
    )
    print(printable(f"{'Replaced' if done.replaced else 'Installed'} {_described(done.installed)}"))
    if done.test_points:
        print(
            f"In a fresh process PROJ picked it for {done.test_points} test points, and came within "
            f"{max(done.worst_m * 1000, 0.01):.2f} mm of the model."
        )
    if is_active(Registry.of_user()):
        print("Programs started from this shell now use it. Restart those that are running.")
    else:
        print(f"For programs started from this shell to use it, run: {how_to_activate()}")
    if done.installed.rows:
        print(printable(cost_of_variable()))
    warn(done.warnings)


def uninstall(name: Annotated[str, typer.Argument(metavar="NAME", help="As `gridforge list` shows it.")]) -> None:
    """Remove an installed transformation. PROJ_AUX_DB can stay as it is.

    \b
    Example:
      gridforge uninstall victoria
    """
    from gridforge import plugin

    print(printable(f"Uninstalled {plugin.uninstall(name).name}. Restart programs that were using it."))


def list_installed(as_json: Annotated[bool, switch("--json", "Print JSON.")] = False) -> None:
    """Show the installed transformations.

    \b
    Example:
      gridforge list
    """
    from gridforge.plugin.environment import how_to_activate, is_active
    from gridforge.plugin.registry import Registry

    registry = Registry.of_user()
    entries = registry.read()
    if as_json:
        print(json.dumps([entry.to_dict() for entry in entries], indent=2))
    else:
        print(printable("\n".join(map(_described, entries))) or "Nothing is installed.")
    warn(
        f"The grid of {entry.name} is missing from {registry.grids}, so PROJ passes it over. Install it again."
        for entry in entries
        if entry.grid and not (registry.grids / entry.grid).is_file()
    )
    if entries and not is_active(registry):
        warn([f"Programs started from this shell do not use them until you run: {how_to_activate()}"])


def env(
    shell: Annotated[
        str | None, option("--shell", "SHELL", "sh, fish, powershell or cmd. By default sh, or powershell on Windows.")
    ] = None,
) -> None:
    """Print the command that sets PROJ_AUX_DB, keeping any databases that it already names.

    \b
    Examples:
      eval "$(gridforge env)"
      gridforge env --shell fish | source
      gridforge env --shell powershell | Invoke-Expression
      for /f "delims=" %i in ('gridforge env --shell cmd') do %i
    """
    from gridforge.plugin.environment import missing_databases, shell_command
    from gridforge.plugin.registry import Registry

    print_exactly(shell_command(shell))
    warn(missing_databases(Registry.of_user()))


def _described(entry: Installed) -> str:
    accuracy = "unchecked" if entry.accuracy_m is None else f"{entry.accuracy_m:g} m"
    if entry.stated_accuracy_m != entry.accuracy_m:
        accuracy += f" (preferred: PROJ is told {entry.stated_accuracy_m:g} m)"
    registered = [f"as the CRS {entry.crs.code}"] if entry.crs else []
    for row in entry.rows:
        registered.append(
            f"{row.source} between epochs" if row.source == row.target else f"{row.source} to {row.target}"
        )
    lines = [
        f"{entry.name}: {entry.source} to {entry.target}",
        f"accuracy    {accuracy}",
        f"area        {entry.area_of_use}",
        f"registered  {', '.join(registered)}",
        f"from        {entry.origin}",
    ]
    return "\n  ".join(" ".join(line.splitlines()) for line in lines)
