"""Comparing a bundle's files with their checksums, and the list that `sha256sum --check` reads."""

import hashlib
from collections.abc import Mapping
from enum import Enum
from pathlib import Path

from gridforge._support.output import sha256
from gridforge.bundle.manifest import LARGEST_TEXT

LIST_NAME = "SHA256SUMS"

_TEXT_ENDINGS = (".proj", ".wkt", ".json", ".csv", ".html", ".txt", ".gie")


class Match(Enum):
    EXACT = "exact"
    OTHER_LINE_ENDS = "other line ends"
    """As Git leaves text on Windows. It means the same to every reader."""
    NONE = "none"


def compare(path: Path, checksum: str) -> Match:
    if sha256(path) == checksum:
        return Match.EXACT
    if path.suffix in _TEXT_ENDINGS and path.stat().st_size <= LARGEST_TEXT:
        plain = path.read_bytes().replace(b"\r\n", b"\n")
        if any(hashlib.sha256(text).hexdigest() == checksum for text in (plain, plain.replace(b"\n", b"\r\n"))):
            return Match.OTHER_LINE_ENDS
    return Match.NONE


def list_text(checksums: Mapping[str, str]) -> str:
    return "".join(f"{checksum}  {name}\n" for name, checksum in sorted(checksums.items()))


def parse_list(text: str) -> dict[str, str]:
    return {line[66:]: line[:64] for line in text.splitlines() if line.strip()}
