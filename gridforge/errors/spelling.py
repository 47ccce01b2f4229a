"""Messages are written with flags. Here they are spelled again for those who give keywords or a recipe."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Keyword:
    """What a flag stands for."""

    name: str
    value: bool | str | None = None
    """What the flag sets, if it takes no value itself."""
    choices: str = ""
    """A pattern for the plain words that it takes. Any other plain word after it belongs to the sentence."""


KEYWORDS = {
    "--for": Keyword("form", choices=r"\w+"),
    "--shell": Keyword("shell", choices="powershell"),
    "--kind": Keyword("kind", choices="geoid|vertical"),
}
"""What is known of each flag beyond its name. Every declared option enters itself."""

_MENTION = re.compile(
    r"`[^`]*`|(?<!\w)'[^']*'(?!\w)"
    r"|(?<![^\s(])(--[a-z][a-z0-9-]*)(?![\w-]|\.\w)"
    r"((?: (?!--)[^\s`'\"()]*[^\s`'\"().,;:])?(?: (?:[A-Z]+|-?[\d.]*\d)\b)*)"
)


@dataclass(frozen=True)
class Spelling:
    """How one kind of reader names an option."""

    equals: str | None
    """What stands between a name and its value; None keeps the flags."""
    truth: tuple[str, str] = ("False", "True")
    colon: str = ": "

    def of(self, message: str) -> str:
        """The message with its flags in this spelling. Commands in backticks and users' quoted text stay."""
        return message if self.equals is None else _MENTION.sub(self._mention, message)

    def _mention(self, found: re.Match[str]) -> str:
        flag, after = found.groups()
        if flag is None:
            return found[0]
        plain = Keyword(flag.removeprefix("--").removeprefix("no-").replace("-", "_"))
        keyword = KEYWORDS.get(flag, Keyword(plain.name, False) if flag.startswith("--no-") else plain)
        name = keyword.name
        if keyword.value is not None:
            value = self.truth[keyword.value] if isinstance(keyword.value, bool) else f'"{keyword.value}"'
            return f"{name}{self.equals}{value}{after}"
        words = after.split()
        if not words or (re.fullmatch("[a-z]+", words[0]) and not re.fullmatch(keyword.choices, words[0])):
            return f"`{name}`{after}"
        return f"{name}{self.equals}{self._value(words, flag)}"

    def _value(self, words: list[str], flag: str) -> str:
        if len(words) > 1:
            return f"[{', '.join(words)}]"
        key, equals, heading = words[0].partition("=")
        if equals and flag == "--column":
            return f'{{"{key}"{self.colon}"{heading}"}}'
        return words[0] if re.fullmatch(r"-?[\d.]+|[A-Z]+", words[0]) else f'"{words[0]}"'


FLAGS, PYTHON, RECIPE = Spelling(None), Spelling("="), Spelling(" = ", ("false", "true"), " = ")
_current = ContextVar("spelling", default=PYTHON)


def current_spelling() -> Spelling:
    return _current.get()


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    """Within the block, errors that are turned into text use this spelling."""
    token = _current.set(spelling)
    try:
        yield
    finally:
        _current.reset(token)
