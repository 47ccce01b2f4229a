"""Which tectonic plate carries each mark from one epoch to another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from pyproj import Transformer

from gridforge._support.arrays import Floats, Mask
from gridforge._support.wording import listed, marks
from gridforge.errors import InputError
from gridforge.geodesy.longitudes import wrapped

# Longitude and latitude of corners, drawn inside the plates of MORVEL (DeMets, Gordon and Argus 2010) and clear of
# the belts that deform: the Mediterranean, central and east Asia, the western Americas and the African rift.
_INTERIORS = {
    "ANTA": "-180 -90, 180 -90, 180 -70, 150 -66, 100 -58, 75 -46, 45 -45, 20 -60, -45 -66, -180 -70",
    "ARAB": "38 29, 41 33, 47 29, 51 25.5, 56 24, 59 22, 55 17, 47 15.5, 45 18, 40 25",
    "AUST": "112 -44, 160 -44, 169 -30, 166 -23, 154 -14, 144 -10, 130 -10.5, 112 -14",
    "EURA": "-11 38.5, -1 39, 4 42, 5 47, 27 47.5, 45 46, 60 45, 80 51, 100 57, 122 60, 122 72, 60 80, 15 80, 12 72, "
    "-11 61",
    "INDI": "72 8, 83 5, 88 21, 86 25, 77 28, 72 27, 72 20",
    "NAZC": "-105 -30, -78 -36, -76 -20, -85 -6, -85 -1, -92 -1, -100 -6, -107 -15, -110 -26, -110 -29",
    "NOAM": "-104 25, -98 21, -87 21, -78 22.5, -60 24, -48 45, -40 60, -22 71, -20 82, -110 80, -128 69, -122 60, "
    "-113 51, -104 44",
    "NUBI": "-26 14, -6 2, -8 -18, 15 -35, 27 -35, 28 -20, 27 -5, 28 5, 35 12, 35 20, 30 30, 10 32, -8 29, -19 30",
    "PCFC": "-200 5, -185 -5, -168 -12, -168 -30, -178 -43, -178 -55, -125 -45, -118 -20, -112 5, -125 28, -135 45, "
    "-170 47, -200 42, -208 25, -208 12",
    "SOAM": "-62 -40, -56 -42, -28 -22, -30 -3, -52 7, -66 6, -71 -3, -62 -15",
    "SOMA": "40 -4, 42 3, 46 9, 52 10, 60 -5, 60 -22, 54 -23, 51 -12, 43 -9",
}
PLATES = tuple(_INTERIORS)
"""Those of PROJ's ITRF2014 motion model."""
FASTEST_TURN = 2e-8
"""Radians a year; no plate of the model turns faster."""


def interior_plates(places: Floats) -> list[str]:
    """Find the plate whose stable interior holds each place.

    Parameters
    ----------
    places
        (n, 2) longitudes and latitudes in degrees.

    Returns
    -------
    list of str
        A plate for each; empty near a boundary, and on a plate that the model lacks.
    """
    found = np.full(len(places), "", dtype=object)
    for plate, outline in _INTERIORS.items():
        found[_inside(np.array([corner.split() for corner in outline.split(",")], dtype=float), places)] = plate
    return list(found)


def _inside(corners: Floats, places: Floats) -> Mask:
    """By the number of edges that lie due east."""
    middle = (corners[:, 0].min() + corners[:, 0].max()) / 2
    lon, lat = middle + wrapped(places[:, :1] - middle), places[:, 1:2]
    (x0, y0), (x1, y1) = corners.T, np.roll(corners, 1, axis=0).T
    crossing = x0 + (lat - y0) * (x1 - x0) / np.where(y0 == y1, 1, y1 - y0)
    return np.asarray((((y0 > lat) != (y1 > lat)) & (lon < crossing)).sum(axis=1) % 2 == 1)


@cache
def plate_motion(plate: str) -> Transformer:
    """Its time coordinate is the number of years to move."""
    return Transformer.from_pipeline(f"+proj=pipeline +step +init=ITRF2014:{plate}")


@dataclass(eq=False)
class Plates:
    """Chooses each mark's plate, from where it lies and what `--plate` says."""

    named: dict[str, str]
    """By mark."""
    usual: str
    """For the other marks that lie in no plate's interior; may be empty."""
    overrides: bool = False
    """Whether `usual` holds in an interior too."""
    _used: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For each mark that was moved, its plate and the interior that it lies in."""

    @classmethod
    def of(cls, setting: str | None, ids: Sequence[str], places: Floats) -> Plates:
        """Read the setting.

        Parameters
        ----------
        setting
            `PLATE` and `ID=PLATE`, between commas.
        ids, places
            The network's marks, and (n, 2) degrees of those whose place is known.

        Returns
        -------
        Plates
        """
        named: dict[str, str] = {}
        for entry in filter(None, map(str.strip, (setting or "").split(","))):
            mark, _, plate = (part.strip() for part in entry.rpartition("="))
            if plate.upper() not in PLATES:
                raise InputError(f"PROJ has no motion for the plate {plate!r}. Use one of: {', '.join(PLATES)}.")
            if mark and mark not in ids:
                raise InputError(f"--plate names {mark!r}, which is not a mark of the network. Check the id.")
            if named.setdefault(mark, plate.upper()) != plate.upper():
                raise InputError("--plate gives two plates for the same marks. Name each mark's, as in A=AUST,B=PCFC.")
        usual = named.pop("", "")
        # Where every mark is in one interior, naming a plate can only be meant to overrule it.
        interiors = set(interior_plates(places)) if usual else set()
        return cls(named, usual, overrides=len(interiors) == 1 and "" not in interiors)

    def carrying(self, ids: Sequence[str], places: Floats) -> list[str]:
        """Choose the plates of marks that are about to be moved.

        Parameters
        ----------
        ids, places
            The marks, and their (n, 2) longitudes and latitudes.

        Returns
        -------
        list of str
            Each one's plate; empty where it is not known.
        """
        for mark, interior in zip(ids, interior_plates(places), strict=True):
            plate = self.named.get(mark) or (self.usual if self.overrides else interior or self.usual)
            self._used.setdefault(mark, (plate, interior))
        return [self._used[mark][0] for mark in ids]

    def warnings(self) -> Iterator[str]:
        """Where the setting and the marks' places disagree, or the setting did nothing."""
        if (self.named or self.usual) and not self._used:
            yield "--plate was not used, as nothing had to be carried from one epoch to another in a dynamic frame."
        groups: dict[tuple[str, str, bool], list[str]] = {}
        for mark, (plate, interior) in self._used.items():
            groups.setdefault((plate, interior, mark in self.named), []).append(mark)
        for (plate, interior, by_name), ids in groups.items():
            if interior and plate != interior:
                yield (
                    f"--plate made {plate} carry {marks(ids)}, well inside the plate {interior}. "
                    "Unless that is meant, leave it out."
                )
            elif interior and self.usual not in ("", plate) and not by_name:
                yield f"--plate {self.usual} was not used for {marks(ids)}, well inside {plate}, which was used."
            elif plate and not interior and not by_name:
                yield (
                    f"--plate made {plate} carry {marks(ids)}, outside its stable interior, where the ground may "
                    f"move otherwise by centimetres a year. Name each mark's plate, as in --plate {ids[0]}={plate}."
                )


def ask_for_plates(ids: Sequence[str]) -> str:
    """The advice for marks whose plate is not known."""
    return (
        f"The plate of {marks(ids)} is not certain. Name it, as in --plate {ids[0]}=PLATE, with commas between "
        f"marks, or give --plate PLATE for all such marks. The plates are {listed(PLATES, most=len(PLATES))}"
    )
