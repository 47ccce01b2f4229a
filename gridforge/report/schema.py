"""The shape of a fit's report.json. Its kind adds sections of its own, through `Details`. Lengths are metres."""

from typing import NotRequired, TypedDict

from gridforge.export.reference import SelfCheck
from gridforge.models.details import Details
from gridforge.report.seam_sections import SeamSections


class Input(TypedDict):
    files: str
    notes: list[str]
    unpartnered: list[str]


class Sizes(TypedDict):
    """Of the lengths of prediction residuals."""

    marks: int
    median_m: float
    rms_m: float
    p95_m: float
    max_m: float
    rms_by_component_m: list[float]


class Statistics(Sizes):
    inside_95: float


class BlockStatistics(Statistics):
    blocks: int


class Calibration(TypedDict):
    """For each probability, the share of marks inside the bound that their sigmas give for it."""

    probability: list[float]
    leave_one_out: list[float]
    blocked: list[float]


class Stations(TypedDict):
    """Marks far closer together than the rest are one station, and are left out together."""

    count: int
    shared_marks: int
    """How many marks share their station with another."""
    shared: list[list[str]]
    """The ids at each such station, for the first 500."""
    repeated_marks: int
    repeats: list[list[str]]
    """Pairs of ids at one place, to 0.1 m: the first 500."""


class CrossValidation(TypedDict):
    stations: NotRequired[Stations]
    leave_one_out: Statistics
    leave_one_out_with_flagged: Statistics
    blocked: BlockStatistics
    trend_alone: Sizes
    optimism: float
    flagging_hides_error: bool
    sigma_factor: float
    calibration: Calibration


class CovarianceTerm(TypedDict):
    kernel: str
    sigma_m: float
    half_length_m: float


class ComponentCovariance(TypedDict):
    component: str
    terms: list[CovarianceTerm]
    noise_sigma_m: float


class EmpiricalCovariance(TypedDict):
    class_width_m: float
    marks: int
    variance_m2: list[float]
    distance_m: list[float]
    products: list[int]
    covariance_m2: list[list[float]]


class LocalCovariance(TypedDict):
    """Each list has the 10%, 50% and 90% points over the marks."""

    components: list[str]
    spacing_m: list[float]
    signal_m: list[float]
    """The root of the signal's semivariance at one spacing."""
    noise_m: list[float]


class CovarianceSection(TypedDict):
    source: str
    local: list[LocalCovariance]
    """Empty if one covariance serves the whole area. Otherwise `components` are its means over the marks."""
    components: list[ComponentCovariance]
    rough_amplitude_range: list[float]
    islands: int
    marks_in_anomalies: int
    marks_in_contradicted_zones: int
    empirical: EmpiricalCovariance


class FlaggedMark(TypedDict):
    id: str
    status: str
    miss_m: float
    """The length of its prediction residual."""
    miss_in_sigmas: float
    residual_m: list[float]


class Extrapolation(TypedDict):
    reach_m: float
    share_of_area: float


class AccuracyBasis(TypedDict):
    """What the stated accuracy rests on, with nothing of any one mark."""

    marks: int
    left_out: int
    """Flagged marks that had no weight."""
    flagged_in_parts: dict[str, int]
    within_95_m: float
    extrapolation: Extrapolation | None


class PartSection(TypedDict):
    """Of something that was fitted by itself. Its metres, times `per_metre`, are in `unit`."""

    components: list[str]
    unit: str
    per_metre: float
    in_accuracy: bool
    accuracy_95_m: NotRequired[float]
    flagged: list[str]
    leave_one_out: Statistics
    trend_alone: Sizes
    check_marks: Statistics | None


class FitSections(Details):
    """All that is known before the export."""

    kind: str
    source: str
    target: str
    formula: str
    components: list[str]
    input: Input
    marks: dict[str, int]
    """`total`, `flagged`, and the number in each `Role`."""
    covariance: CovarianceSection | None
    solver: str
    cross_validation: CrossValidation | None
    """None, as are `covariance` and the accuracy, for an unchecked fit: one with no redundant marks."""
    check_marks: Statistics | Sizes | None
    flagged: list[FlaggedMark]
    suspects: list[str]
    position_95_m: NotRequired[float | None]
    """If it has `parts`, the 95% accuracy without them."""
    extrapolation: Extrapolation | None
    parts: dict[str, PartSection]
    """Earlier bundles leave it out."""


class HeldMark(TypedDict):
    id: str
    miss_m: float


class HeldSection(TypedDict):
    """The marks whose sigma is 0."""

    marks: int
    in_accuracy: bool
    """True only where too few other marks are left to give one."""
    outside: int
    """Those that are not held because they lie outside the extent or the bounds."""
    largest_miss_m: float
    missed_marks: int
    missed: list[HeldMark]
    """Those that the pipeline misses by over 1 mm, the worst first."""
    disputed: list[HeldMark]
    """Those that would have been flagged, and by how much the other marks miss each."""


class GridSection(TypedDict):
    bounds: list[float]
    columns: int
    rows: int
    spacing_deg: list[float]
    spacing_reason: str
    subgrids: int
    finest_spacing_deg: float
    nodes: int
    interpolation_rms_m: float


class TriangulationSection(TypedDict):
    vertices: int
    triangles: int
    interpolation_rms_m: float


class Report(FitSections, SeamSections):
    """A bundle's report.json, as a dictionary. The manual's page on the bundle explains each key."""

    format_version: int
    gridforge_version: str
    name: str
    accuracy_m: float | None
    accuracy_95_m: float | None
    """Earlier bundles leave it out, and `suspects` too."""
    bounds: list[float] | None
    area_of_use: str
    grid: GridSection | None
    triangulation: TriangulationSection | None
    """Earlier bundles leave it out."""
    held: NotRequired[HeldSection | None]
    self_check: SelfCheck
    self_check_of_formats: dict[str, SelfCheck]
    """By role, for each grid that stands alone. Earlier bundles leave it out where there is none."""
    pipeline: str
    files: dict[str, str]
    warnings: list[str]
