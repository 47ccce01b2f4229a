"""Commands and variables as each shell wants them written, so that every word arrives as it stands."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from gridforge.errors import InputError

_FAMILIES = {
    **dict.fromkeys(("sh", "bash", "zsh", "dash", "ksh"), "sh"),
    "fish": "fish",
    **dict.fromkeys(("powershell", "pwsh"), "powershell"),
    "cmd": "cmd",
}


def default_shell() -> str:
    """$SHELL names the login shell, not the one that is asking, so it is no guide."""
    return "powershell" if os.name == "nt" and "MSYSTEM" not in os.environ else "sh"


def output_is_unicode() -> bool:
    """Whether whatever reads standard output takes it for UTF-8. Windows's shells read a pipe in a code page."""
    encoding = (getattr(sys.stdout, "encoding", None) or "utf-8").lower().replace("-", "")
    return encoding == "utf8" and (default_shell() == "sh" or sys.stdout is None or sys.stdout.isatty())


def print_exactly(text: str) -> None:
    """Print text that a program will read: in the bytes that name its files, whatever the stream's encoding."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(os.fsencode(text + "\n"))
        sys.stdout.buffer.flush()
    else:
        print(text)


@dataclass(frozen=True)
class Shell:
    family: str
    unicode: bool = True
    """Whether characters beyond ASCII reach it unharmed."""

    @classmethod
    def named(cls, name: str | None) -> Self:
        family = _FAMILIES.get((name or default_shell()).lower())
        if family is None:
            raise InputError(f"There is no form for the shell {name!r}. Choose sh, fish, powershell or cmd.")
        return cls(family, output_is_unicode())

    def assignment(self, name: str, value: str) -> str:
        """The line that sets an environment variable."""
        if self.family == "cmd":
            return f"set {self._quoted(f'{name}={value}', also_refused=chr(34))}"
        form = {"sh": "export {}={}", "fish": "set -gx {} {}", "powershell": "$env:{} = {}"}[self.family]
        return form.format(name, self._quoted(value))

    def command(self, words: Sequence[str]) -> str:
        """The line that runs a program. More arguments can be put after it."""
        # PowerShell passes a double quote on whole only from 7.3, so every version is made to take it the old way.
        legacy = self.family == "powershell" and any('"' in word for word in words)
        if legacy:
            # The last space makes 5.1 wrap the word, which it would not do for spaces between double quotes.
            words = [re.sub(r'(\\*)"', r'\1\1\\"', word) + " " if '"' in word else word for word in words]
        line = " ".join(word if re.fullmatch(r"-?\w+", word, re.ASCII) else self._quoted(word) for word in words)
        return f"& {{ $PSNativeCommandArgumentPassing = 'Legacy'; {line} @args }}" if legacy else line

    def _quoted(self, word: str, also_refused: str = "") -> str:
        if self.family == "sh":
            return shlex.quote(word)
        if self.family == "fish":
            return "'{}'".format(re.sub(r"['\\]", r"\\\g<0>", word))
        if self.family == "powershell":
            return self._for_powershell(word)
        for character in word:
            if character in "%!\r\n" + also_refused or not (self.unicode or character.isascii()):
                raise InputError(
                    f"cmd cannot safely be given the {character!r} in {word[:200]!r}. "
                    "Use PowerShell, with --shell powershell."
                )
        # A doubled quote keeps cmd inside the string, where & and | are text.
        return '"' + word.replace('"', '""') + '"'

    def _for_powershell(self, word: str) -> str:
        if self.unicode or word.isascii():
            # PowerShell ends a string at a curly quote too.
            return "'{}'".format(re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word))

        def spelled(found: re.Match[str]) -> str:
            units = found[0].encode("utf-16-be", "surrogatepass").hex(" ", 2).split()
            return "".join(f"$([char]0x{unit})" for unit in units)

        return '"{}"'.format(re.sub(r"[^\x00-\x7f]+", spelled, re.sub(r'[`"$]', r"`\g<0>", word)))
