"""A report as a few lines for the terminal."""

import textwrap
from collections.abc import Iterator
from typing import cast

from gridforge._support.wording import angle, counted, distance
from gridforge.export.reference import SelfCheck
from gridforge.models.kinds import model_class
from gridforge.operation.terms import ResidualUnit
from gridforge.report.accuracy import accuracy_lines, flagged_in_parts
from gridforge.report.schema import (
    ComponentCovariance,
    GridSection,
    HeldSection,
    PartSection,
    Report,
    Statistics,
    TriangulationSection,
)
from gridforge.report.seam_sections import seam_lines

_LABEL_WIDTH = 13


def covariance_text(component: ComponentCovariance, unit: ResidualUnit) -> str:
    metres = unit.text
    terms = [
        f"{t['kernel']} {metres(t['sigma_m'])}, half-value length {distance(t['half_length_m'])}"
        for t in component["terms"]
    ]
    return "; ".join([*terms, f"noise {metres(component['noise_sigma_m'])}"])


def summary(report: Report) -> str:
    return labelled(f"{report['source']} -> {report['target']}", _sections(report))


def withheld_summary(report: Report, unit: ResidualUnit) -> str:
    """Of a package that leaves out its marks."""
    parts = {
        "Marks": ["not published"],
        "Model": [report["formula"]],
        "Accuracy": list(accuracy_lines(report, unit).values()),
        "Self-check": [self_check_text(report["self_check"])],
    }
    return labelled(f"{report['source']} -> {report['target']}", parts)


def labelled(title: str, parts: dict[str, list[str]]) -> str:
    """Each part's lines, wrapped beside its label."""
    lines, indent = [title], " " * (_LABEL_WIDTH + 2)
    for label, texts in parts.items():
        for number, text in enumerate(texts):
            opening = f"{label if number == 0 else '':{_LABEL_WIDTH}}"
            lines.append(textwrap.fill(text, 110, initial_indent=opening, subsequent_indent=indent))
    return "\n".join(lines)


def _sections(report: Report) -> dict[str, list[str]]:
    model = model_class(report["kind"])
    own, tin = model.summary_lines(report), report.get("triangulation")
    return {
        "Input": report["input"]["notes"],
        "Marks": [_marks(report["marks"], flagged_in_parts(report))],
        "Held": _held(report.get("held"), model.unit),
        "Model": [report["formula"]],
        "Trend": own.pop("Trend"),
        "Covariance": list(_covariance(report, model.unit)),
        "Accuracy": list(_accuracy(report, model.unit)),
        **{
            name.capitalize(): list(_part(part))
            for name, part in report.get("parts", {}).items()
            if name.capitalize() not in own
        },
        **own,
        **seam_lines(report, model.unit),
        "Grid": list(_grid(report["grid"])) if report["grid"] or not tin else [],
        "Triangles": [_triangulation(tin)] if tin else [],
        "Self-check": [self_check_text(report["self_check"])],
    }


def _marks(marks: dict[str, int], in_parts: dict[str, int]) -> str:
    words = {"flagged": "flagged", "check": "held out as checks", "excluded": "excluded", "off_geoid": "off the geoid"}
    parts = [f"{marks[key]:,} {word}" for key, word in words.items() if marks[key]]
    parts += [f"{count:,} flagged in {name}" for name, count in in_parts.items()]
    parts += [f"{marks['height_only']:,} for height only"] if marks.get("height_only") else []
    if marks.get("constraint"):
        parts.insert(0, f"{marks['constraint']:,} held")
    return ", ".join([f"{marks['total']:,} read", f"{marks['used'] + marks['outlier_kept']:,} used", *parts])


def _held(held: HeldSection | None, unit: ResidualUnit) -> list[str]:
    if held is None:
        return []
    largest = unit.text(held["largest_miss_m"])
    result = f"{held['missed_marks']:,} MISSED, by up to {largest}" if held["missed"] else f"held to {largest}"
    if held["outside"]:
        result += f"; {held['outside']:,} outside the area, and NOT HELD"
    part = "are counted in" if held["in_accuracy"] else "stay out of"
    return [f"{counted(held['marks'], 'mark')} with sigma 0, {result}. Held marks {part} the accuracy"]


def _covariance(report: Report, unit: ResidualUnit) -> Iterator[str]:
    if (covariance := report["covariance"]) is None:
        return
    texts = {component["component"]: covariance_text(component, unit) for component in covariance["components"]}
    yield f"{covariance['source']}; solver: {report['solver']}"
    if local := covariance.get("local"):
        for each in local:
            name = f"{each['components'][0]}: " if len(local) > 1 else ""
            signal, noise = (" to ".join(map(unit.text, sizes[::2])) for sizes in (each["signal_m"], each["noise_m"]))
            spacing = " to ".join(map(distance, each["spacing_m"][::2]))
            yield f"{name}at most marks, signal {signal} over a spacing of {spacing}; noise {noise}"
    elif len(set(texts.values())) > 1:
        yield from (f"{name}: {text}" for name, text in texts.items())
    elif covariance["components"][0]["terms"]:
        yield next(iter(texts.values()))
    if covariance["islands"]:
        yield f"{covariance['islands']} islands differ by steps, so each has an offset of its own"


def _accuracy(report: Report, unit: ResidualUnit) -> Iterator[str]:
    metres = unit.text
    validation, accuracy, checks = report["cross_validation"], report["accuracy_m"], report["check_marks"]
    if validation is None or accuracy is None:
        yield "UNCHECKED: there are no redundant marks, so none can be predicted from the others"
        if checks:
            yield f"check marks: RMS {metres(checks['rms_m'])}"
        return
    alone = f"the trend alone gives {metres(validation['trend_alone']['rms_m'])}"
    if covered := [name for name, part in report.get("parts", {}).items() if part.get("in_accuracy")]:
        alone = f"that includes {' and '.join(covered)}. In position, {alone}"
    yield f"{metres(accuracy)} RMS, cross-validated; {alone}"
    if (within := report.get("accuracy_95_m")) is not None:
        text = f"95% of new marks fall within {metres(within)}"
        if covered and (position := report.get("position_95_m")):
            apart = [f"{metres(report['parts'][name]['accuracy_95_m'])} in {name}" for name in covered]
            text += f" ({', '.join([f'{metres(position)} in position', *apart])})"
        if report["marks"]["flagged"] or any(report["parts"][name]["flagged"] for name in covered):
            text += ", marks like the flagged ones included"
        yield text
    if (stations := validation.get("stations")) and stations["shared_marks"]:
        yield f"marks close together are left out together: {stations['count']:,} stations"
    rows = {
        "leave-one-out": validation["leave_one_out"],
        "with flagged marks": validation["leave_one_out_with_flagged"] if report["marks"]["blunder"] else None,
        "blocks left out": validation["blocked"],
        "check marks": cast("Statistics | None", checks),
    }
    for title, row in rows.items():
        if row:
            yield _statistics(title, row, unit)


def _statistics(title: str, row: Statistics, unit: ResidualUnit) -> str:
    sizes = f"median {unit.text(row['median_m'])}, RMS {unit.text(row['rms_m'])}"
    return f"{title + ':':<20}{sizes}, {row['inside_95']:.1%} inside 95% bounds"


def _part(part: PartSection) -> Iterator[str]:
    unit = ResidualUnit(part["unit"], part["per_metre"])
    yield _statistics("leave-one-out", part["leave_one_out"], unit)
    if part["check_marks"]:
        yield _statistics("check marks", part["check_marks"], unit)


def _grid(grid: GridSection | None) -> Iterator[str]:
    if grid is None:
        yield "none"
        return
    spacing = " x ".join(dict.fromkeys(angle(step) for step in grid["spacing_deg"]))
    bounds = " ".join(f"{edge:.6g}" for edge in grid["bounds"])
    yield f"bounds {bounds}, {grid['columns']} x {grid['rows']} nodes at {spacing}"
    yield f"spacing: {grid['spacing_reason']}"
    if grid["subgrids"]:
        yield (
            f"{counted(grid['subgrids'], 'subgrid')} down to {angle(grid['finest_spacing_deg'])}; "
            f"{grid['nodes']:,} nodes in all"
        )


def _triangulation(tin: TriangulationSection) -> str:
    loss = f"{tin['interpolation_rms_m'] * 1000:.2f} mm RMS"
    return f"{tin['triangles']:,} on {tin['vertices']:,} vertices, within {loss} of the model among the marks"


def self_check_text(check: SelfCheck) -> str:
    def millimetres(length: float) -> str:
        return f"{length * 1000:.2f} mm"

    where = " at nodes" if "between_nodes" in check else ""
    parts = [f"within {millimetres(check['nodes']['max_m'])} of the model{where}"]
    parts += [
        f"{millimetres(check[place]['rms_m'])} RMS {words}"
        for place, words in (("marks", "at marks"), ("between_nodes", "between nodes"))
        if place in check
    ]
    return "pyproj is " + ", ".join(parts) + f"; round trip {millimetres(check['round_trip']['max_m'])}"
