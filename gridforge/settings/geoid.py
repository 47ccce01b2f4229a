"""The options of `geoid`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import Settings, option
from gridforge.errors import InputError
from gridforge.settings import quantities
from gridforge.settings.values import ExportSettings

IHRS_W0 = 62636853.4
"""The potential of the International Height Reference System's zero level, in m2/s2."""
HIGHEST_KERNEL_DEGREE = 720
"""The work of Featherstone's kernel grows as the cube of its degree, and 20 to 240 all serve alike."""
_EXPORT = ExportSettings.options()


def _words(*words: str) -> parsing.Value:
    return parsing.one_of({word: word for word in words})


@parsing.value("FilePath | DataFrame", "FILE")
def _table(given: Any) -> Any:
    return given if hasattr(given, "columns") else parsing.path.parse(given)


@parsing.value("int", "N")
def _degree(given: Any) -> int:
    if (degree := int(parsing.whole_number.parse(given))) < 2:
        raise ValueError("Give a degree of 2 or more.")
    return degree


@dataclass(frozen=True, kw_only=True)
class GeoidSettings(Settings):
    """What a gravimetric geoid is made from, and how. Angles are degrees. None leaves the choice to the job."""

    gravity: Any = option(_table, "Gravity stations, or a raster of free-air anomalies, in mGal.")
    model: Path | None = option(parsing.path.named("GFC"), "The global model, in ICGEM's format. It may be gzipped.")
    out: Path | None = option(parsing.path.named("BUNDLE"), "The folder to write.")
    bounds: tuple[float, float, float, float] | None = option(
        quantities.bounds, "West, south, east and north of the geoid, in degrees."
    )
    dem: Path | None = option(parsing.path.named("RASTER"), "Heights above sea level. Default: no terrain.")
    spacing: float = option(quantities.angle, "Between nodes, such as 30sec or 0.02deg.", "1min")
    surface: str = option(
        _words("quasigeoid", "geoid"), "The quasigeoid gives normal heights, and the geoid orthometric.", "quasigeoid"
    )
    marks: Any = option(_table.named("POINTS"), "Marks with GNSS and levelled heights, to score the result at.")
    source: Any = option(parsing.crs, "The CRS of GNSS heights, stations and marks.", "EPSG:4979")
    target: Any = option(parsing.crs, "The vertical CRS that the geoid leads to.", "local")
    model_degree: int | None = option(_degree, "The degree at which the global model is cut. Default: its own.")
    kernel: str = option(
        _words("feo", "wong-gore", "stokes"), "Featherstone-Evans-Olliver, Wong-Gore, or Stokes's unmodified.", "feo"
    )
    kernel_degree: int | None = option(_degree, "The degree to which the kernel is modified. Default: 100 at most.")
    cap: float | None = option(
        quantities.angle, "The radius of the integral. Default: 1deg, or more for a model below degree 270."
    )
    sweep_kernel: bool = option(parsing.switch, "Try other degrees and caps at the marks.", False)
    terrain: str = option(
        _words("continuation", "faye", "none"),
        "The terrain term: Molodensky's, or terrain corrections.",
        "continuation",
    )
    atmosphere: bool | None = option(
        parsing.switch, "Add the atmospheric correction. Default: to observed gravity, and not to anomalies."
    )
    w0: float | None = option(parsing.number, f"The geoid's potential, in m2/s2. Default: the IHRS's {IHRS_W0}.")
    zero_degree: float | None = option(
        parsing.number.named("METRES"), "The whole zero-degree term. Default: from the model's GM and from W0."
    )
    tide_system: str | None = option(
        _words("tide-free", "zero-tide", "mean-tide"), "That of the result. Default: the global model's."
    )
    name: str | None = _EXPORT["name"].field()
    area_of_use: str | None = _EXPORT["area_of_use"].field()
    copyright: str | None = _EXPORT["copyright"].field()

    def __post_init__(self) -> None:
        self._check_kernel()
        self._check_zero_degree()

    def _check_kernel(self) -> None:
        if self.sweep_kernel and (self.marks is None or self.gravity is None):
            raise InputError("--sweep-kernel tries kernels on gravity, and scores them at marks. Give both.")
        if self.gravity is None and (self.cap or self.kernel_degree or self.kernel != "feo" or self.atmosphere):
            raise InputError(
                "With no gravity there is nothing to integrate. Give gravity, or drop the kernel's options."
            )
        if self.kernel == "stokes" and self.kernel_degree:
            raise InputError("Stokes's own kernel is not modified. Drop --kernel-degree, or give another --kernel.")
        if (self.kernel_degree or 0) > HIGHEST_KERNEL_DEGREE:
            raise InputError(f"--kernel-degree is not the model's degree. Give {HIGHEST_KERNEL_DEGREE} or less.")
        if self.cap is not None and not 0.1 <= self.cap <= 180:
            raise InputError(f"The cap is {self.cap:g} degrees. Give a --cap from 0.1deg to 180deg.")

    def _check_zero_degree(self) -> None:
        if self.w0 is not None and self.zero_degree is not None:
            raise InputError("--w0 and --zero-degree each set the zero-degree term. Give one.")
        # Either limit moves the geoid by 10 m.
        if self.w0 is not None and abs(self.w0 - IHRS_W0) > 100:
            raise InputError(f"--w0 is {self.w0:.10g}. Give a potential in m2/s2, such as {IHRS_W0}.")
        if abs(self.zero_degree or 0) > 10:
            raise InputError(f"--zero-degree is {self.zero_degree:g}. Give metres, such as -0.53.")

    def to_dict(self) -> dict[str, Any]:
        """For the manifest, with the CRSs left to its own keys."""
        tables = {name: "a data frame" for name in ("gravity", "marks") if hasattr(getattr(self, name), "columns")}
        names = self.options().keys() - {"source", "target", "out"}
        plain = {name: getattr(self, name) for name in self.options() if name in names}
        return {name: value.name if isinstance(value, Path) else value for name, value in plain.items()} | tables
