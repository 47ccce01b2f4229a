"""What report.json says of a gravimetric geoid, under the key `geoid`; and the same in words."""

import math
from typing import TypedDict

from gridforge._support.wording import angle, counted, listed, metres
from gridforge.operation.terms import rounded_up

TERMS = {
    "model": "Global model",
    "zero_degree": "Zero-degree term",
    "tide": "Change of tide system",
    "stokes": "Stokes's integral",
    "terrain": "Terrain term",
    "separation": "Geoid less quasigeoid",
}
_KERNELS = {"feo": "Featherstone-Evans-Olliver", "wong-gore": "Wong-Gore", "stokes": "Stokes's, unmodified"}
_TERRAIN = {"continuation": "by analytical continuation", "faye": "by terrain corrections (Faye)"}


class ModelSection(TypedDict):
    name: str
    degree: int
    gm: float
    tide_system: str
    notes: list[str]


class ScreenedStation(TypedDict):
    id: str
    lon: float
    lat: float
    residual_mgal: float
    """Its anomaly less what the other stations predict."""


class StationSection(TypedDict):
    read: int
    used: int
    """Those within a cap of the area, less the screened."""
    leave_one_out_rms_mgal: float
    screened: list[ScreenedStation]


class GravitySection(TypedDict):
    description: str
    atmosphere_added: bool
    stations: StationSection | None
    residual_mean_mgal: float
    """Of the anomalies less the global model, over the cells that have data."""
    residual_std_mgal: float
    kernel: str
    kernel_degree: int
    cap_deg: float
    terrain: str


class Score(TypedDict):
    """Of h - H - N at the marks."""

    mean_m: float
    std_m: float | None
    rms_m: float
    min_m: float
    max_m: float


class KernelTrial(TypedDict):
    degree: int
    cap_deg: float
    std_m: float


class KernelSweepSection(TypedDict):
    trials: list[KernelTrial]
    """The first is the one to beat."""
    held_out_m: float
    """The RMS at marks that were each left out while the others chose the kernel and a bias."""
    first_held_out_m: float
    adopted: bool
    """Whether the best took the place of the first."""


class MarksSection(TypedDict):
    count: int
    result: Score
    model_alone: Score
    sweep: KernelSweepSection | None


class GeoidGridSection(TypedDict):
    columns: int
    rows: int
    spacing_deg: float


class GeoidSection(TypedDict):
    surface: str
    normal_field: str
    tide_system: str
    zero_degree_m: float
    """Its mean. It varies with latitude by a millimetre or two."""
    w0: float | None
    """None if the zero-degree term was given."""
    model: ModelSection
    dem: str | None
    gravity: GravitySection | None
    marks: MarksSection | None
    grid: GeoidGridSection
    terms_m: dict[str, list[float]]
    """The least and greatest of each of the `TERMS` that it has."""
    notes: list[str]


def stated_accuracy(section: GeoidSection) -> float | None:
    """The RMS at the marks with their bias, as the pipeline has it. If they chose the kernel, it is held out."""
    if (marks := section["marks"]) is None:
        return None
    if marks["sweep"] and marks["sweep"]["adopted"]:
        return rounded_up(math.hypot(marks["result"]["mean_m"], marks["sweep"]["held_out_m"]))
    return rounded_up(marks["result"]["rms_m"])


def report_sections(section: GeoidSection) -> dict[str, object]:
    """What it adds to the report.json of a bundle with no fit."""
    sections: dict[str, object] = {"method": method_lines(section), "geoid": section}
    if marks := section["marks"]:
        sections["accuracy_method"] = f"at {counted(marks['count'], 'levelled mark')}, with their mean offset"
    return sections


def grid_tags(section: GeoidSection) -> dict[str, str | None]:
    """For the GeoTIFF, which may travel without its report."""
    lines, accuracy = method_lines(section), stated_accuracy(section)
    made = "; ".join(lines[label][0] for label in ("Model", "Gravity", "Kernel") if label in lines)
    checked = "metres, RMS at GNSS and levelling marks, with the bias"
    return {
        "TIFFTAG_IMAGEDESCRIPTION": f"Gravimetric {section['surface']}: H = h - N. {made}.",
        "surface": section["surface"],
        "normal_field": section["normal_field"],
        "tide_system": section["tide_system"],
        "zero_degree_term": _zero_degree(section),
        # What `convert` puts in the headers of ISG and BYN.
        "isg_model_type": "gravimetric",
        "isg_data_type": "geoid" if section["surface"] == "geoid" else "quasi-geoid",
        "isg_tide_system": section["tide_system"],
        "accuracy": None if accuracy is None else f"{accuracy:g}",
        "accuracy_method": "unchecked" if accuracy is None else checked,
    }


def method_lines(section: GeoidSection) -> dict[str, list[str]]:
    """For the summary, by their labels."""
    model, gravity, marks, grid = section["model"], section["gravity"], section["marks"], section["grid"]
    heights = "orthometric" if section["surface"] == "geoid" else "normal"
    lines = {
        "Input": section["notes"],
        "Surface": [f"{section['surface']}, for {heights} heights; {section['tide_system']}; normal field GRS80"],
        "Zero degree": [_zero_degree(section)],
        "Model": ["; ".join([f"{model['name']} to degree {model['degree']}, {model['tide_system']}", *model["notes"]])],
        "Terrain": [section["dem"] or "none: the model is evaluated at sea level"],
    }
    if gravity is not None:
        lines |= {"Gravity": _gravity_lines(gravity), "Kernel": [_kernel(gravity)]}
        if gravity["terrain"] in _TERRAIN:
            lines["Terrain"] = [f"{section['dem']}, {_TERRAIN[gravity['terrain']]}"]
        elif section["dem"]:
            lines["Terrain"] = [f"{section['dem']}, with no terrain term"]
    if marks is not None:
        lines["Marks"] = [f"h - H - N at {counted(marks['count'], 'mark')}: {_score(marks['result'])}"]
        if gravity is not None:
            lines["Marks"].append(f"the global model alone: {_score(marks['model_alone'])}")
        if marks["sweep"] is not None:
            lines["Sweep"] = _sweep_lines(marks["sweep"])
    lines["Grid"] = [f"{grid['columns']:,} x {grid['rows']:,} nodes, {angle(grid['spacing_deg'])} apart"]
    return {label: texts for label, texts in lines.items() if texts}


def _zero_degree(section: GeoidSection) -> str:
    size = f"{section['zero_degree_m']:+z.3f} m"
    if section["w0"] is None:
        return f"{size}, as given"
    return f"{size}, from GM = {section['model']['gm']:.10g} m3/s2 and W0 = {section['w0']} m2/s2"


def _gravity_lines(gravity: GravitySection) -> list[str]:
    atmosphere = "with the atmospheric correction added" if gravity["atmosphere_added"] else "as they stand"
    lines = [f"{gravity['description']}, {atmosphere}"]
    if stations := gravity["stations"]:
        lines.append(f"each predicted from the others to {stations['leave_one_out_rms_mgal']:.1f} mGal RMS")
        if screened := [station["id"] for station in stations["screened"]]:
            lines.append(f"{counted(len(screened), 'station')} screened out: {listed(screened, most=5)}")
    mean, std = gravity["residual_mean_mgal"], gravity["residual_std_mgal"]
    return [*lines, f"less the model: mean {mean:+z.1f} mGal, standard deviation {std:.1f} mGal"]


def _kernel(gravity: GravitySection) -> str:
    degree = f" to degree {gravity['kernel_degree']}" if gravity["kernel_degree"] else ""
    return f"{_KERNELS[gravity['kernel']]}{degree}, in a cap of {gravity['cap_deg']:g} deg"


def _score(score: Score) -> str:
    mean = f"mean {score['mean_m']:+z.3f} m"
    return mean if score["std_m"] is None else f"standard deviation {metres(score['std_m'])}, {mean}"


def _sweep_lines(sweep: KernelSweepSection) -> list[str]:
    best = min(sweep["trials"], key=lambda trial: trial["std_m"])
    degree = f"degree {best['degree']} and " if best["degree"] else ""
    verdict = "a clear gain, so it is taken" if sweep["adopted"] else "no clear gain, so the first stands"
    return [
        f"the best of {len(sweep['trials'])} kernels has {degree}a cap of {best['cap_deg']:g} deg: "
        f"{metres(best['std_m'])}",
        f"held out, choosing gives {metres(sweep['held_out_m'])} and the first kernel "
        f"{metres(sweep['first_held_out_m'])}: {verdict}",
    ]
