"""Flags made from the options' declarations."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from gridforge._support.options import Flag, Option, flag_of
from gridforge.errors import InputError

BundleArgument = Annotated[Path, typer.Argument(metavar="BUNDLE", help="The folder that a build wrote, or its zip.")]
SubjectArgument = Annotated[Path, typer.Argument(metavar="BUNDLE|GRID", help="A bundle's folder or zip, or a grid.")]


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text, show_default=False)


def with_flags(
    options: Mapping[str, Option], required: tuple[str, ...] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each option. Its `**options` then receives those that were given, by keyword."""
    flags = {
        f"{name}__{number}": (name, declared, flag)
        for name, declared in options.items()
        for number, flag in enumerate(_flags(name, declared))
    }

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**given: Any) -> None:
            keywords: dict[str, Any] = {}
            for key, (name, declared, flag) in flags.items():
                if (value := _value(declared, flag, given.pop(key))) is not None:
                    if name in keywords and not declared.value.repeats:
                        both = " and ".join(each.name for each in declared.flags or ())
                        raise InputError(f"{both} each set the {name}. Give one.")
                    keywords[name] = keywords[name] + value if name in keywords else value
            command(**given, **keywords)

        own = list(inspect.signature(command).parameters.values())[:-1]
        added = [_parameter(key, declared, flag, name in required) for key, (name, declared, flag) in flags.items()]
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return run

    return decorate


def _flags(name: str, declared: Option) -> Iterator[Flag]:
    flag = flag_of(name)
    if declared.flags is not None:
        yield from declared.flags
    elif not declared.value.is_switch:
        text = f"{declared.described} May repeat." if declared.value.repeats else declared.described
        yield Flag(flag, text, declared.value.metavar)
    elif declared.default is False:
        yield Flag(flag, declared.help)
    else:
        text = f"{declared.help} Default: yes." if declared.default is True else declared.help
        yield Flag(f"{flag}/--no-{flag[2:]}", text)


def _parameter(key: str, declared: Option, flag: Flag, required: bool) -> inspect.Parameter:
    count = len(flag.metavar.split())
    kind: Any = str if count else bool
    if declared.value.repeats:
        kind = list[str]
    elif count > 1:
        kind = tuple[(str,) * count]  # type: ignore[misc]
    info = option(flag.name, flag.metavar, flag.help) if count else switch(flag.name, flag.help)
    default = inspect.Parameter.empty if required else None
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind | None, info]
    )


def _value(declared: Option, flag: Flag, given: Any) -> Any:
    """What a flag gives its option; None if it was left out."""
    if given is None or given in ((), []) or (given is False and "/" not in flag.name):
        return None
    for text in given if flag.check else ():
        try:
            flag.check(text)  # type: ignore[misc]
        except ValueError as error:
            raise InputError(f"{flag.name} is {text!r}. {error}") from None
    return flag.sets or (list(given) if declared.value.repeats else given)
