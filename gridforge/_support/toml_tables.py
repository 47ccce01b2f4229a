"""Reading TOML files as people save them, and refusing keys that nothing would read."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridforge.errors import InputError

_LARGEST_BYTES = 1_000_000
# Western text has its accented letters apart. Runs of them are another script, or UTF-8, read wrongly.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[\xc2\xc3][^\x00-\x7f]|\ufffd")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.lstrip().startswith("#") and _NOT_WESTERN.search(line):
            raise InputError(f"{path}, line {number}: the text is in an unknown code page. Save the file as UTF-8.")
    return text


def load_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}). Check the file's name.") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{path} is over 1 MB, so it is not a recipe. Give a TOML file.")
    text = _decode(data, path).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Write each line as key = value, with text in plain quotes."
        if "\\" in text:
            hint += " Write paths with / or in 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None


def nearest_word(word: str, known: Iterable[str]) -> str | None:
    """The known word of which this may be a misspelling."""
    folded = {choice.casefold(): choice for choice in sorted(known)}
    close = difflib.get_close_matches(word.casefold().replace("-", "_"), folded, n=1)
    return folded[close[0]] if close else None


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known word, or lists them all."""
    choices = sorted(known)
    close = nearest_word(word, choices)
    return f"Did you mean {close!r}?" if close else f"Use one of: {', '.join(choices)}."


def reject_unknown(table: Mapping[str, Any], known: Iterable[str], place: str) -> None:
    keys = set(known)
    for key in table:
        if key not in keys:
            raise InputError(f"{place}: unknown key {key!r}. {nearest(key, keys)}")
