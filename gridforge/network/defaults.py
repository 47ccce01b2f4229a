"""The types of row in a table of observations, and the values that may be given for their blank cells."""

from collections.abc import Mapping

from gridforge._support.toml_tables import reject_unknown
from gridforge.errors import InputError
from gridforge.network.model.observation_types import BASELINE, GEOCENTRIC, ObservationType

type Defaults = Mapping[str, Mapping[str, str | float]]
"""For each type of observation, values for the cells that its rows leave blank."""

VECTORS = {"baseline": BASELINE, "position": GEOCENTRIC}
TYPES = (*(str(kind) for kind in ObservationType if kind not in (*BASELINE, *GEOCENTRIC)), *VECTORS)
PRECISION = ("sigma", "ppm", "sigma_root_km")
DEFAULTS = (
    *PRECISION,
    "centring",
    "instrument_centring",
    "target_centring",
    "vertical_factor",
    "frame",
    "epoch",
    "variance_group",
)


def check_defaults(defaults: Mapping[str, object], place: str) -> None:
    """Refuse a type or a column that has no default; `place` opens the message."""
    reject_unknown(defaults, TYPES, f"{place}, [defaults]")
    for name, table in defaults.items():
        if not isinstance(table, Mapping):
            raise InputError(
                f"{place}: defaults.{name} is {table!r}. Give a table, as in {name} = {{ sigma = 0.002 }}."
            )
        reject_unknown(table, DEFAULTS, f"{place}, [defaults.{name}]")
