"""PROJ_AUX_DB, and how each shell sets it."""

import os
import re
import shlex
from collections.abc import Callable
from pathlib import Path

from gridforge.errors import InputError
from gridforge.plugin.registry import Registry

VARIABLE = "PROJ_AUX_DB"


def named_databases() -> list[str]:
    """The files that the variable names now."""
    return [part for part in os.environ.get(VARIABLE, "").split(os.pathsep) if part]


def other_databases(registry: Registry) -> list[str]:
    """The user's own."""
    return [part for part in named_databases() if Path(os.path.realpath(part)) != registry.database]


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
    """The variables under which a program uses what is installed, now or later. The user's databases are kept."""
    registry = Registry.of_user()
    registry.prepare()
    return {VARIABLE: os.pathsep.join([*other_databases(registry), str(registry.database)])}


def _sh(name: str, value: str) -> str:
    return f"export {name}={shlex.quote(value)}"


def _fish(name: str, value: str) -> str:
    return "set -gx {} '{}'".format(name, re.sub(r"['\\]", r"\\\g<0>", value))


def _powershell(name: str, value: str) -> str:
    # PowerShell ends a string at a curly quote too.
    return "$env:{} = '{}'".format(name, re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", value))


def _cmd(name: str, value: str) -> str:
    if re.search(r'["%!\r\n]', value):
        raise InputError(f'cmd cannot safely quote {value!r}, which has ", % or !. Use PowerShell, or another folder.')
    return f'set "{name}={value}"'


_SHELLS: dict[str, Callable[[str, str], str]] = {
    **dict.fromkeys(("sh", "bash", "zsh", "dash", "ksh"), _sh),
    "fish": _fish,
    **dict.fromkeys(("powershell", "pwsh"), _powershell),
    "cmd": _cmd,
}


def default_shell() -> str:
    """$SHELL names the login shell, not the one that is asking, so it is no guide."""
    return "powershell" if os.name == "nt" and "MSYSTEM" not in os.environ else "sh"


def shell_command(shell: str | None = None) -> str:
    """What `gridforge env` prints, for `sh`, `fish`, `powershell` or `cmd`."""
    write = _SHELLS.get((shell or default_shell()).lower())
    if write is None:
        raise InputError(f"There is no form for the shell {shell!r}. Choose sh, fish, powershell or cmd.")
    return "\n".join(write(name, value) for name, value in environment().items())


def how_to_activate() -> str:
    return 'eval "$(gridforge env)"' if default_shell() == "sh" else "gridforge env | Invoke-Expression"
