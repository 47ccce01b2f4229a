"""An XML file as a stream of records, each of which knows its row.

ElementTree's own parser gives no rows, so expat feeds its tree builder here. No entity is expanded or fetched.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from gridforge.errors import InputError
from gridforge.network.formats.fields import number

_ROW = "row number"
"""The attribute that holds an element's row. No name in XML has a space."""
_CHUNK = 1 << 20


class XmlRecord(NamedTuple):
    """An element, with no namespace on its tag."""

    element: Element
    origin: str

    @property
    def tag(self) -> str:
        return self.element.tag

    @property
    def place(self) -> str:
        return f"{self.origin}, row {self.element.get(_ROW)}"

    def get(self, attribute: str) -> str:
        return self.element.get(attribute, "").strip()

    def text(self, *path: str) -> str:
        """Of the first element down this path of tags; empty if there is none."""
        element = self.element
        for tag in path:
            if (child := element.find(tag)) is None:
                return ""
            element = child
        return (element.text or "").strip()

    def number(self, *path: str) -> float:
        return number(self.text(*path), path[-1], self.place)

    def all(self, tag: str = "*") -> list[XmlRecord]:
        return [XmlRecord(element, self.origin) for element in self.element.findall(tag)]


def declared_encoding(data: bytes) -> str | None:
    """The legacy encoding that an XML declaration names, if the file is in it. Editors leave stale declarations."""
    if match := re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", data[:200]):
        for name in ("utf-8", match[1].decode(), match[1].decode().replace("-", "")):
            with suppress(LookupError, ValueError):
                if data.decode(name).lstrip().startswith("<"):
                    return name
    return None


def records(text: str, origin: str) -> Iterator[XmlRecord]:
    """The root without its content, then each of its children. Those are not kept, so a large file fits in memory."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    top = builder.start("", {})

    def start(tag: str, attributes: dict[str, str]) -> None:
        attributes[_ROW] = str(parser.CurrentLineNumber)
        builder.start(tag.rpartition(":")[2], attributes)

    def refuse_entities(*_: object) -> NoReturn:
        raise InputError(f"{origin} declares XML entities, which gridforge refuses. Remove its DOCTYPE.")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, builder.end, builder.data
    parser.EntityDeclHandler = refuse_entities
    # The text is decoded already, so whatever encoding it declares no longer holds.
    text = re.sub(r"\A(\s*)<\?xml\s[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text)
    opened = False
    for offset in range(0, len(text) + 1, _CHUNK):
        is_last = offset + _CHUNK > len(text)
        try:
            parser.Parse(text[offset : offset + _CHUNK], is_last)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(f"{origin}, row {error.lineno}: the XML is broken ({cause}). Correct it.") from None
        for root in top:
            if not opened:
                opened = True
                yield XmlRecord(Element(root.tag, root.attrib), origin)
            complete = root[: None if is_last else -1]
            del root[: len(complete)]
            yield from (XmlRecord(element, origin) for element in complete)
