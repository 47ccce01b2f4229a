"""DynAdjust's DynaML files: stations, measurements, or both."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gridforge.errors import InputError
from gridforge.network import kinds
from gridforge.network.formats import dynadjust
from gridforge.network.formats.dynadjust import Contents, Vector, count, decimal_year, number, packed_angle

_VARIANCES = tuple(f"Sigma{min(a, b)}{max(a, b)}" for a in "XYZ" for b in "XYZ")
_COVARIANCES = tuple(f"m{row}{column}" for row in "123" for column in "123")


class _Feeder(io.StringIO):
    """Gives the parser a line at a time, so that `row` is the one being parsed."""

    row = 0

    def read(self, size: int | None = -1, /) -> str:
        line = self.readline(1 << 16)
        self.row += line.endswith("\n") or len(line) < 1 << 16
        return line


@dataclass(frozen=True)
class _Record:
    element: Element
    place: str

    def text(self, path: str) -> str:
        return (self.element.findtext(path) or "").strip()

    def number(self, path: str) -> float:
        return number(self.text(path), path, self.place)

    def all(self, tag: str) -> list["_Record"]:
        return [_Record(element, self.place) for element in self.element.iterfind(tag)]


def declared_encoding(data: bytes) -> str | None:
    """The legacy encoding that an XML declaration names, if the file is in it. Editors leave stale declarations."""
    if match := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data[:200]):
        for name in ("utf-8", match[1].decode()):
            with suppress(LookupError, ValueError):
                if data.decode(name).lstrip().startswith("<"):
                    return name
    return None


def read_dynaml(text: str, origin: str) -> Contents:
    records = _records(text, origin)
    root = next(records).element
    if root.tag != "DnaXmlFormat":
        raise InputError(f"{origin} is XML but not DynaML: it has no DnaXmlFormat element. Give a DynAdjust file.")
    # The defaults are the schema's.
    frame, epoch = (
        root.get("referenceframe", "").strip(),
        root.get("epoch", "" if "referenceframe" in root.attrib else "01.01.2020"),
    )
    contents = Contents(origin, frame or "GDA2020", decimal_year(epoch.strip(), origin) if epoch.strip() else None)
    for record in records:
        if record.element.tag == "DnaStation":
            texts = [record.text(f"StationCoord/{tag}") for tag in ("XAxis", "YAxis", "Height")]
            name, constraints, form = (record.text(tag) for tag in ("Name", "Constraints", "Type"))
            zone, description = record.text("StationCoord/HemisphereZone"), record.text("Description")
            contents.add_station(name, constraints, form, texts, zone, description, record.place)
        elif record.element.tag == "DnaMeasurement":
            _read_measurement(contents, record)
        else:
            raise InputError(f"{record.place}: <{record.element.tag}> is neither DnaStation nor DnaMeasurement.")
    return contents


def _records(text: str, origin: str) -> Iterator[_Record]:
    """The root as it opens, then each of its children once it is complete."""
    # The text is decoded already, so whatever encoding it declares no longer holds.
    source = _Feeder(re.sub(r"\A(\s*)<\?xml[^>\n]*\?>", r"\1", text))
    parents: list[Element] = []
    row = 0
    try:
        for event, element in iterparse(source, events=("start", "end")):
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                parents.append(element)
                row = source.row if len(parents) == 2 else row
                if len(parents) == 1:
                    yield _Record(element, origin)
            elif parents.pop() is element and len(parents) == 1:
                yield _Record(element, f"{origin}, row {row}")
                parents[0].remove(element)
    except ParseError as error:
        cause = str(error).partition(":")[0]
        raise InputError(f"{origin}, row {error.position[0]}: the XML is broken ({cause}). Mend it.") from None
    except DefusedXmlException:
        raise InputError(f"{origin} declares XML entities, which gridforge refuses. Remove its DOCTYPE.") from None


def _read_measurement(contents: Contents, record: _Record) -> None:
    letter, place = record.text("Type").upper(), record.place
    dynadjust.require_known_type(letter, place)
    contents.records += 1
    if record.text("Ignore"):
        contents.ignored += 1
    elif letter in dynadjust.CLUSTERS:
        _read_cluster(contents, record, letter)
    elif letter == dynadjust.DIRECTION_SET:
        others = record.all("Directions")
        _require_total(record, len(others))
        for reading, target in [(record, "Second"), *((other, "Target") for other in others)]:
            if not reading.text("Ignore"):
                value = packed_angle(reading.text("Value"), place)
                contents.add_direction(record.text("First"), reading.text(target), value, reading.text("StdDev"), place)
    else:
        angular = dynadjust.SCALARS[letter] in kinds.ANGULAR
        value = packed_angle(record.text("Value"), place) if angular else record.number("Value")
        marks = [record.text(tag) for tag in ("First", "Second", "Third")]
        heights = [record.text("InstHeight"), record.text("TargHeight")]
        contents.add_scalar(letter, marks, value, record.text("StdDev"), heights, place)


def _require_total(record: _Record, found: int) -> None:
    if record.text("Total") and count(record.text("Total"), record.place) != found:
        raise InputError(f"{record.place}: the Total is {record.text('Total')}, but {found} follow. Correct it.")


def _read_cluster(contents: Contents, record: _Record, letter: str) -> None:
    member, block = ("Clusterpoint", "PointCovariance") if letter == "Y" else ("GPSBaseline", "GPSCovariance")
    parts, starts = record.all(member), [first.text(".") for first in record.all("First")]
    ends = [None] * len(parts) if letter == "Y" else [second.text(".") for second in record.all("Second")]
    if not parts or not len(parts) == len(starts) == len(ends):
        raise InputError(f"{record.place}: a {letter} measurement needs a {member}, and the marks of each one.")
    _require_total(record, len(parts))
    vectors = [
        Vector(
            at,
            to,
            record.place,
            [part.text(axis) for axis in "XYZ"],
            [*map(part.number, _VARIANCES), *(b.number(tag) for b in part.all(block) for tag in _COVARIANCES)],
        )
        for at, to, part in zip(starts, ends, parts, strict=True)
    ]
    scales = [record.text(f"{name}scale") for name in "VPLH"]
    form = record.text("Coords") if letter == "Y" else None
    contents.add_cluster(form, vectors, scales, record.text("ReferenceFrame"), record.text("Epoch"))
