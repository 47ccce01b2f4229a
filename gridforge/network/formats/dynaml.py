"""DynAdjust's DynaML files: stations, measurements, or both."""

from collections.abc import Iterator

from gridforge.errors import InputError
from gridforge.network.formats import dynadjust
from gridforge.network.formats.dynadjust import DynAdjustFile, Vector, packed_angle
from gridforge.network.formats.fields import count, decimal_year
from gridforge.network.formats.xml_records import XmlRecord
from gridforge.network.model.observation_types import ANGULAR

_VARIANCES = tuple(f"Sigma{min(a, b)}{max(a, b)}" for a in "XYZ" for b in "XYZ")
_COVARIANCES = tuple(f"m{row}{column}" for row in "123" for column in "123")


def read_dynaml(root: XmlRecord, records: Iterator[XmlRecord]) -> DynAdjustFile:
    # The defaults are the schema's.
    frame = root.get("referenceframe")
    epoch = root.get("epoch") or ("" if frame else "01.01.2020")
    contents = DynAdjustFile(root.origin, frame or "GDA2020", decimal_year(epoch, root.origin) if epoch else None)
    for record in records:
        if record.tag == "DnaStation":
            texts = [record.text("StationCoord", tag) for tag in ("XAxis", "YAxis", "Height")]
            name, constraints, form = (record.text(tag) for tag in ("Name", "Constraints", "Type"))
            zone, description = record.text("StationCoord", "HemisphereZone"), record.text("Description")
            contents.add_station(
                name,
                constraints=constraints,
                form=form,
                texts=texts,
                zone=zone,
                description=description,
                place=record.place,
            )
        elif record.tag == "DnaMeasurement":
            _read_measurement(contents, record)
        else:
            raise InputError(f"{record.place}: <{record.tag}> is neither DnaStation nor DnaMeasurement.")
    return contents


def _read_measurement(contents: DynAdjustFile, record: XmlRecord) -> None:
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
        angular = dynadjust.SCALARS[letter] in ANGULAR
        value = packed_angle(record.text("Value"), place) if angular else record.number("Value")
        marks = [record.text(tag) for tag in ("First", "Second", "Third")]
        heights = [record.text("InstHeight"), record.text("TargHeight")]
        contents.add_scalar(letter, marks, value, record.text("StdDev"), heights, place)


def _require_total(record: XmlRecord, found: int) -> None:
    if record.text("Total") and count(record.text("Total"), record.place) != found:
        raise InputError(f"{record.place}: the Total is {record.text('Total')}, but {found} follow. Correct it.")


def _read_cluster(contents: DynAdjustFile, record: XmlRecord, letter: str) -> None:
    member, block = ("Clusterpoint", "PointCovariance") if letter == "Y" else ("GPSBaseline", "GPSCovariance")
    parts, starts = record.all(member), [first.text() for first in record.all("First")]
    ends = [None] * len(parts) if letter == "Y" else [second.text() for second in record.all("Second")]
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
