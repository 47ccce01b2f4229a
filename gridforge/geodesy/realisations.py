"""Reference frames by name, and the realisation that a datum ensemble stands for at a date."""

import re
from functools import cache

from gridforge.errors import InputError
from gridforge.geodesy.crs import System

_WGS84, _ETRS89 = "World Geodetic System 1984", "European Terrestrial Reference System 1989"
_ALIGNED_WITH = {730: "ITRF91", 873: "ITRF94", 1150: "ITRF2000", 1674: "ITRF2008", 1762: "ITRF2008"} | {
    2139: "ITRF2014",
    2296: "ITRF2020",
}
"""Each realisation of WGS 84 is named after the GPS week in which it began, and follows an ITRF to centimetres."""
_IGS_FRAME = re.compile(r"IG[Sbc](\d\d)")
"""The IGS's realisation of the ITRF of that year. The two have one origin, scale and orientation."""
_FIRST_GPS_WEEK, _WEEKS_A_YEAR = 1980.014, 365.25 / 7
_ETRF_YEARS = (1989, 1990, 1991, 1992, 1993, 1994, 1996, 1997, 2000)
"""The later ones lie 7 cm from ETRF2000, which is the conventional frame that national networks follow."""


def frame_system(name: str, place: str) -> System:
    """The datum that a frame's name, or any CRS, stands for."""
    try:
        return _frame_system(name)
    except InputError:
        raise InputError(
            f"{place}: PROJ does not know the reference frame {name!r}. Give a name such as ITRF2014, or an EPSG code."
        ) from None


@cache
def _frame_system(name: str) -> System:
    spelled = re.sub(r"(?i)^([IE]TRF) ?19(\d\d)$", r"\1\2", name.strip())
    # PROJ's database lags behind the IGS's updates of its frame.
    spelled = re.sub("^IG[bc]20$", "IGS20", spelled)
    system = System.from_user_input(f"EPSG:{spelled}" if spelled.isdigit() else spelled)
    # PROJ also matches names loosely, and a near match is another datum.
    by_name = not (spelled.isdigit() or re.search(r"[:\[=]", spelled))
    if system.horizontal.geodetic_crs is None or (by_name and _letters(spelled) != _letters(system.crs.name)):
        raise InputError(name)
    return system


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


def datum_name(system: System) -> str:
    datum = system.geographic.datum
    return str(datum.name).removesuffix(" ensemble") if datum else ""


def is_dynamic(system: System) -> bool:
    datum = system.geographic.datum
    return datum is not None and "Dynamic" in datum.type_name


def realised(system: System, epoch: float | None) -> System:
    """Find the frame that coordinates of some date are really in.

    Parameters
    ----------
    system
        The frame that they are said to be in.
    epoch
        Their decimal year, if it is known.

    Returns
    -------
    System
        For the ensembles WGS 84 and ETRS89, the realisation of that date. A realisation of WGS 84 or of the IGS is
        given as its ITRF, from which PROJ has precise operations. Any other is returned as it is.
    """
    name = datum_name(system)
    if name == _ETRS89 and epoch is not None:
        return _frame_system(f"ETRF{max((year for year in _ETRF_YEARS if year <= epoch), default=_ETRF_YEARS[0])}")
    if name == _WGS84 and epoch is not None:
        begun = [week for week in _ALIGNED_WITH if _FIRST_GPS_WEEK + week / _WEEKS_A_YEAR <= epoch]
        return _frame_system(_ALIGNED_WITH[max(begun)] if begun else "WGS 84 (Transit)")
    if igs := _IGS_FRAME.fullmatch(name):
        return _frame_system(f"ITRF{igs[1]}" if igs[1] == "97" else f"ITRF20{igs[1]}")
    itrf = next((frame for week, frame in _ALIGNED_WITH.items() if name == f"{_WGS84} (G{week})"), None)
    return _frame_system(itrf) if itrf else system


def is_ensemble(system: System) -> bool:
    """Whether the datum is one that `realised` can make precise, given an epoch."""
    return datum_name(system) in (_WGS84, _ETRS89)
