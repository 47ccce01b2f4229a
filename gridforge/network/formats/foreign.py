"""Formats that surveyors have and gridforge does not read, so that each is refused by its name."""

import re
from pathlib import Path

from gridforge.errors import InputError

_READS = "gridforge reads tables, GVX, SINEX, Gama's local XML, DNA and DynaML"
_TABLE = "Export its observations as a table."
_VECTORS = "Export its vectors as GVX, or as a table of baselines."
_RAW = "Process it to baselines, and export those as GVX or SINEX."

_XML_ROOTS = {
    "LandXML": ("LandXML", _TABLE),
    "JOBFile": ("Trimble JobXML", _TABLE),
    "CVX": ("NGS's CVX, for classical observations", _TABLE),
    "LVX": ("NGS's LVX, for levelling", _TABLE),
    "GeodesyML": ("GeodesyML", _TABLE),
    "gama-local-adjustment": ("the result of an adjustment by GNU Gama", "Give Gama's input file."),
    "gnu-gama-data": ("input for gama-g3", _TABLE),
    "gama-xml": ("input for a Gama older than 1.9", "Rename its root element to gama-local."),
    "kml": ("KML", "Give the marks as a table."),
    "gpx": ("GPX", "Give the marks as a table."),
}
_SIGNATURES = {
    r"RINEX VERSION / TYPE|CRINEX VERS +/ TYPE": ("RINEX", _RAW),
    r"\A#[a-d][PV]\d{4} ": ("an SP3 orbit", _RAW),
    r"\A%=(TRO|BIA)": ("a SINEX file of troposphere or biases", "Give the SINEX file of the coordinates."),
    r"(?i)^% program +: \S*rtk|^% +(GPST|UTC|JST) .* Q +ns\b": ("an RTKLIB solution", _VECTORS),
    r"^\*?(11|41)[\d.]{4}[+-]\w{8,16} +\d\d[\d.]{4}[+-]": ("Leica GSI", _TABLE),
    r"\A@%(Unit|Coordinate type|Reference ellipsoid)": ("Leica SKI ASCII", _VECTORS),
    r"^(--)?(JB,NM|MO,AD\d|OC,OP\w+,N )": ("a Carlson or TDS raw file (RW5)", _TABLE),
    r"^CO,(Nikon RAW|Dist Units:)": ("a Nikon raw file", _TABLE),
    r"\A\W*00NM(SDR|SC V)": ("a Sokkia SDR or Trimble DC file", _TABLE),
    r"^For M5\|Adr": ("a Zeiss or Trimble M5 file", _TABLE),
    r"\A\[General\]\s+Source=": ("Trimble Data Exchange Format", _VECTORS),
    r"\AMOVE3 V": ("a MOVE3 file", _TABLE),
    r"(?i)^[ \t]*(\.(UNITS|ORDER|[23]D|GPS WEIGHT|DELTA)\b|G0 +')": ("STAR*NET input", _TABLE),
    # With no options: a record's code in place of a header, and a fixed point or two marks joined by a hyphen.
    r"\A(?=(\s*#.*\n)*+\s*[A-Z]V? )(?s:.*)^[ \t]*([CE] +\S+( +-?[\d.]+)+ +!|(DV?|[BLMV]) +\w+-\w+ +[-\dNS])": (
        "STAR*NET input",
        _TABLE,
    ),
    r"\AA[A-Z\d ]{2}(19|20)\d{6}(19|20)\d{6}.*\nB(19|20)\d\d": ("an NGS Bluebook G-file", _VECTORS),
    r"\A.{6}\*[A-Z\d]{2}\*(HZTL|VERT)OBS|^.{6}\*80\*\d{4}": ("an NGS Bluebook file", _TABLE),
    r"^LOCAL GEODETIC DATUM:": ("a Bernese coordinate file", "Give the solution's SINEX file."),
    r"^ (PLH|PLO|NEO) +[01]{3} |^ 3DD\s*$": ("GeoLab input", _TABLE),
    r"^DYNADJUST .*(OUTPUT|LOG) FILE": ("the output of DynAdjust", "Give its station and measurement files."),
    r"\A\s*(\{\s*\"|\[\s*\{)": ("JSON", _TABLE),
    r"(?s)^defaults:.*^(points|observations):": ("Gama's YAML", "Convert it with gama-local-yaml2gkf."),
}
_MAGIC = {
    b"\x1f\x9d": ("packed by Unix compress", "Unpack it, as with `gzip -d`."),
    b"%PDF": ("a PDF document", _TABLE),
    b"SQLite format 3": ("an SQLite database", _TABLE),
}
_SUFFIXES = {
    **dict.fromkeys([".bst", ".bms", ".asl", ".aml"], ("one of DynAdjust's binary files", "Export DNA or DynaML.")),
    **dict.fromkeys([".t01", ".t02", ".t04", ".ubx", ".sbf", ".jps", ".tps", ".m00"], ("a receiver's raw data", _RAW)),
    ".job": ("a field controller's job", _TABLE),
}


def _refusal(origin: object, name: str, remedy: str) -> InputError:
    return InputError(f"{origin} is {name}, which gridforge does not read. {remedy}")


def refuse_known_bytes(path: Path, data: bytes) -> None:
    for magic, known in _MAGIC.items():
        if data.startswith(magic):
            raise _refusal(path, *known)
    if path.suffix.lower() in _SUFFIXES and b"\0" in data[:4096]:
        raise _refusal(path, *_SUFFIXES[path.suffix.lower()])


def refuse_known_text(origin: str, text: str) -> None:
    for signature, known in _SIGNATURES.items():
        if re.search(signature, text[:5000], re.MULTILINE):
            raise _refusal(origin, *known)


def other_xml(origin: str, root: str) -> InputError:
    if root in _XML_ROOTS:
        return _refusal(origin, *_XML_ROOTS[root])
    return InputError(f"{origin} is XML of a kind that is not known here, with the root element <{root}>. {_READS}.")
