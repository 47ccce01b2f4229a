"""An option is declared once, as a field of a settings class. Its flag, recipe key and keyword follow from that."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from pathlib import Path
from typing import Any, Self

from gridforge._support.parsing import Value
from gridforge._support.toml_tables import reject_unknown
from gridforge.errors import InputError
from gridforge.errors.spelling import KEYWORDS, Keyword


@dataclass(frozen=True)
class Flag:
    """A flag that is not simply its option's name."""

    name: str
    help: str
    metavar: str = ""
    sets: str | None = None
    """The value that it gives, if it takes none."""
    check: Callable[[str], object] | None = None
    """Raises ValueError for text that the option would take, but not from this flag."""


@dataclass(frozen=True)
class Option:
    value: Value
    help: str
    """With units, and with the default where that is a choice that the program makes."""
    default: Any = None
    """As a user would give it."""
    flags: tuple[Flag, ...] | None = None
    """Its flags, where the one made from its name will not do."""
    only: tuple[str, ...] = ()
    """The commands that show it, if not all that have its settings."""

    def field(self) -> Any:
        """The option as a field of a settings class."""
        if self.default == {}:
            return field(default_factory=dict, hash=False, metadata={"option": self})
        default = None if self.default is None else self.value.parse(self.default)
        return field(default=default, metadata={"option": self})

    @property
    def described(self) -> str:
        """The help, with any default that it does not state."""
        is_plain = self.default in (None, (), {}) or self.value.is_switch
        return self.help if is_plain else f"{self.help} Default: {self.default}."


def option(value: Value, help: str, default: Any = None, **more: Any) -> Any:
    """Declare a field of a settings class. `more` are the other fields of `Option`."""
    return Option(value, help, default, **more).field()


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of options, parsed: lengths are metres and angles degrees."""

    def __init_subclass__(cls) -> None:
        for name, declared in vars(cls).items():
            if own := getattr(declared, "metadata", {}).get("option"):
                KEYWORDS.update({flag.name: Keyword(name, flag.sets) for flag in own.flags or ()})
                # Two commands may give one flag different choices.
                earlier = KEYWORDS.get(flag_of(name), Keyword(name)).choices
                choices = "|".join(filter(None, [earlier, *map(re.escape, own.value.metavar.split("|"))]))
                KEYWORDS[flag_of(name)] = Keyword(name, True) if own.value.is_switch else Keyword(name, choices=choices)

    @classmethod
    def options(cls) -> dict[str, Option]:
        """Each option's declaration, by its keyword."""
        return {setting.name: setting.metadata["option"] for setting in fields(cls) if setting.metadata}

    @classmethod
    def keys(cls) -> set[str]:
        """The options' keywords."""
        return set(cls.options())

    @classmethod
    def from_options(cls, options: Mapping[str, Any], place: str | None = None) -> Self:
        """Parse values as a user writes them.

        Parameters
        ----------
        options
            The values by keyword. None leaves an option at its default.
        place
            The recipe that they came from, for messages.
        """
        reject_unknown(options, cls.keys(), place or "options")
        given = {name: value for name, value in options.items() if value is not None}
        return cls(**{name: parsed(name, cls.options()[name], value, place) for name, value in given.items()})

    def _parse_in_place(self) -> None:
        """For a class that is also made directly, from values as a user writes them."""
        for name, declared in self.options().items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, parsed(name, declared, getattr(self, name), None))

    def to_dict(self) -> dict[str, Any]:
        """The settings for the record. Files are named without their folders."""
        return {name: _plain(getattr(self, name)) for name in self.options()}


def parsed(name: str, declared: Option, given: Any, place: str | None) -> Any:
    try:
        return declared.value.parse(given)
    except ValueError as error:
        label = f"`{name}`" if declared.value.is_switch else flag_of(name)
        if place:
            label = f"{place}: {name}"
        shown = repr(given) if len(repr(given)) <= 200 else f"a {type(given).__name__}"
        raise InputError(f"{label} is {shown}. {error.args[0]}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, Path):
        return value.name
    return value.value if isinstance(value, Enum) else value
