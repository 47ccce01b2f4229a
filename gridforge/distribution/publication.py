"""Who publishes a package and on what terms, and the names and tags that PROJ-data makes of that."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date, datetime
from typing import Self

from gridforge._support.output import fixed_build_time
from gridforge._support.wording import quoted
from gridforge.bundle import Bundle
from gridforge.errors import InputError

_AGENCY = re.compile(r"[a-z]{2,3}(_[a-z0-9]{1,12}){1,2}")
_TIFF_TIME = "%Y:%m:%d %H:%M:%S"
_YEARS = range(1980, 2108)
"""Those that a zip can state."""


@dataclass(frozen=True, kw_only=True)
class Publication:
    """Each is one line of text, and is empty if not known."""

    agency: str = ""
    licence: str = ""
    copyright: str = ""
    version: str = ""
    """The publisher's own, such as 2.0."""
    date: str = ""
    """In ISO 8601."""
    area_of_use: str = ""

    @classmethod
    def of(cls, bundle: Bundle, given: Mapping[str, object]) -> Self:
        """What is given, else what the bundle records. The clock is never read, so that the result repeats."""
        manifest = bundle.manifest
        built = {
            "copyright": manifest.settings.get("copyright"),
            "area_of_use": manifest.area_of_use,
            "date": _stamp_of(bundle),
        }
        return cls.stated(given, manifest.publication or {}, built)

    @classmethod
    def stated(cls, *sources: Mapping[str, object]) -> Self:
        """Each entry from the first of the sources that has it."""
        values = {key: next((one_line(each[key]) for each in sources if each.get(key)), "") for key in asdict(cls())}
        if values["agency"] and not _AGENCY.fullmatch(values["agency"]):
            raise InputError(
                f"--agency is {quoted(values['agency'])}. Give a country code and a short name in lower case, as "
                "PROJ-data does: au_icsm, fr_ign."
            )
        if values["date"]:
            values["date"] = _parsed(values["date"]).isoformat()
        return cls(**values)

    @property
    def time(self) -> datetime | None:
        return datetime.fromisoformat(self.date) if self.date else None

    def name_for(self, bundle: Bundle) -> str:
        """AGENCY_NAME, in ASCII as far as dropping accents goes."""
        if not self.agency:
            return bundle.name
        earlier = (bundle.manifest.publication or {}).get("agency") or self.agency
        letters = unicodedata.normalize("NFKD", bundle.name.removeprefix(f"{earlier}_"))
        bare = re.sub(r"(?<=[A-Za-z])[\u0300-\u036f]+", "", letters)
        return f"{self.agency}_{unicodedata.normalize('NFC', bare)}"

    @property
    def notice(self) -> str:
        if not (self.licence or self.copyright):
            return "No licence is stated."
        terms = f"Licence: {self.licence}" if self.licence else ""
        return " ".join(part.removesuffix(".") + "." for part in (self.copyright, terms) if part)

    @property
    def tags(self) -> dict[str, str]:
        dated = {"TIFFTAG_DATETIME": f"{self.time:{_TIFF_TIME}}"} if self.time else {}
        return {"area_of_use": self.area_of_use, "TIFFTAG_COPYRIGHT": self.notice, **dated}

    @property
    def tin_keys(self) -> dict[str, str]:
        """In the words of PROJ's format for triangulations."""
        keys = {"version": self.version, "publication_date": self.date and f"{self.date}Z"}
        if self.licence or self.copyright:
            keys["license"] = self.notice
        return {key: text for key, text in keys.items() if text}

    @property
    def missing_flags(self) -> list[str]:
        """Of what PROJ-data asks for."""
        return [f"--{key}" for key in ("agency", "licence", "date") if not getattr(self, key)]

    def to_dict(self) -> dict[str, str]:
        return {key: value for key, value in asdict(self).items() if value}


def one_line(value: object) -> str:
    """Text that cannot start a line of its own in a document, or drive a terminal."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in str(value)).split())


def _stamp_of(bundle: Bundle) -> date | None:
    tags = {} if bundle.grid is None else bundle.grid.metadata
    try:
        stamp: date | None = datetime.strptime(tags.get("TIFFTAG_DATETIME", ""), _TIFF_TIME)
    except ValueError:
        stamp = fixed_build_time()
    return stamp if stamp and stamp.year in _YEARS else None


def _parsed(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = None
    if time is None or time.year not in _YEARS:
        raise InputError(f"--date is {quoted(text)}. Give a day since 1980 as YYYY-MM-DD.")
    return time.replace(tzinfo=None, microsecond=0)
