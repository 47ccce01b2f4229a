"""PROJ_AUX_DB, and how each shell sets it."""

import os
from pathlib import Path

from gridforge._support.shells import Shell, default_shell
from gridforge.errors import InputError
from gridforge.plugin.open_databases import VARIABLE, named_besides, named_databases
from gridforge.plugin.registry import Registry


def other_databases(registry: Registry) -> list[str]:
    """The user's own."""
    return named_besides(registry.database)


def missing_databases(registry: Registry) -> list[str]:
    """A sentence for each of the user's own that does not exist."""
    return [
        f"{VARIABLE} names {part}, which does not exist, so PROJ can look up no CRS. Take it out of the variable."
        for part in other_databases(registry)
        if not Path(part).is_file()
    ]


def is_active(registry: Registry) -> bool:
    return other_databases(registry) != named_databases()


def require_usable_variable() -> None:
    """One missing file breaks every lookup. Ours is put back, and any other raises InputError."""
    registry = Registry.of_user()
    if faults := missing_databases(registry):
        raise InputError(faults[0])
    if is_active(registry):
        registry.prepare()


def environment() -> dict[str, str]:
    """The variables under which a program uses what is installed, now or later. The user's databases are kept.

    Returns
    -------
    dict
        Each variable's value, by its name.
    """
    registry = Registry.of_user()
    registry.prepare()
    return {VARIABLE: os.pathsep.join([*other_databases(registry), str(registry.database)])}


def shell_command(shell: str | None = None) -> str:
    """The command that sets PROJ_AUX_DB, as `gridforge env` prints it.

    Parameters
    ----------
    shell
        `sh`, `fish`, `powershell` or `cmd`. By default `sh`, or `powershell` on Windows.

    Returns
    -------
    str
        One line. Where standard output is not Unicode, PowerShell's is pure ASCII.
    """
    form = Shell.named(shell)
    return "\n".join(form.assignment(name, value) for name, value in environment().items())


def how_to_activate() -> str:
    return 'eval "$(gridforge env)"' if default_shell() == "sh" else "gridforge env | Invoke-Expression"
