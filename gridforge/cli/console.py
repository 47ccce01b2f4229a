"""Warnings and errors, on standard error."""

import sys
from collections.abc import Iterable


def printable(text: str) -> str:
    """Keep control characters in users' files from driving the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def note(messages: Iterable[str]) -> None:
    for message in messages:
        print(printable(message), file=sys.stderr)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"warning: {printable(message)}", file=sys.stderr)


def fail(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)
