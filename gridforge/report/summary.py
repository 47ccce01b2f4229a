"""A report as a few lines for the terminal."""

import textwrap
from collections.abc import Iterator
from typing import Any

from gridforge._support.wording import counted

_LABEL_WIDTH = 13


def metres(value: float) -> str:
    """To about three figures, and never finer than 0.1 mm."""
    return f"{value:.{2 if abs(value) >= 1 else 3 if abs(value) >= 0.1 else 4}f} m"


def distance(value: float) -> str:
    return f"{value:.3g} m" if value < 999.5 else f"{float(f'{value / 1000:.3g}'):g} km"


def angle(degrees: float) -> str:
    seconds = degrees * 3600
    return f"{seconds / 60:.6g} min" if seconds >= 60 else f"{seconds:.6g} sec"


def covariance_text(component: dict[str, Any]) -> str:
    terms = [
        f"{t['kernel']} {metres(t['sigma_m'])}, half-value length {distance(t['half_length_m'])}"
        for t in component["terms"]
    ]
    return "; ".join([*terms, f"noise {metres(component['noise_sigma_m'])}"])


def summary(report: dict[str, Any]) -> str:
    lines = [f"{report['source']} -> {report['target']}"]
    for label, text in _sections(report):
        indent = " " * _LABEL_WIDTH
        lines.append(
            textwrap.fill(text, 110, initial_indent=f"{label:{_LABEL_WIDTH}}", subsequent_indent=indent + "  ")
        )
    return "\n".join(lines)


def _sections(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    parts = {
        "Input": report["input"]["notes"],
        "Marks": [_marks(report["marks"])],
        "Model": [report["formula"]],
        "Trend": list(_trend(report)),
        "Covariance": list(_covariance(report)),
        "Sweep": sweep_lines(report["sweep"]) if "sweep" in report else [],
        "Accuracy": list(_accuracy(report)),
        "Baselines": list(_baselines(report.get("baselines"))),
        "Grid": list(_grid(report["grid"])),
        "Self-check": [_self_check(report["self_check"])],
    }
    for label, lines in parts.items():
        yield from ((label if number == 0 else "", line) for number, line in enumerate(lines))


def _marks(marks: dict[str, int]) -> str:
    words = {"flagged": "flagged", "check": "held out as checks", "excluded": "excluded", "off_geoid": "off the geoid"}
    parts = [f"{marks[key]:,} {word}" for key, word in words.items() if marks[key]]
    return ", ".join([f"{marks['total']:,} read", f"{marks['used'] + marks['outlier_kept']:,} used", *parts])


def _trend(report: dict[str, Any]) -> Iterator[str]:
    trend = report["trend"]
    if report["kind"] == "vertical":
        yield f"{trend['name']} surface, fitted to {report['offset']}"
        for row in report["comparison"]:
            if row["chosen"] or (row["surface"] == "none" and not row["collocation"]):
                title = "after" if row["chosen"] else "before"
                yield f"{title}: " + ", ".join(
                    f"{key} {metres(row[key + '_m'])}" for key in ("min", "max", "mean", "std")
                )
        return
    matrix = f" convention, {trend['matrix'].replace('_', '-')} matrix" if "matrix" in trend else ""
    yield f"{trend['name']}, {trend['convention'].replace('_', '-')}{matrix}"
    for row in trend["parameters"]:
        places = {"metre": 4, "factor": 9}.get(row["unit"], 5)
        yield f"{row['name']:<3}{row['value']:16.{places}f} +- {row['sigma']:.{places}f} {row['unit']}"
    yield from trend["remarks"]


def _covariance(report: dict[str, Any]) -> Iterator[str]:
    covariance = report["covariance"]
    texts = {component["component"]: covariance_text(component) for component in covariance["components"]}
    yield f"{covariance['source']}; solver: {report['solver']}"
    if len(set(texts.values())) > 1:
        yield from (f"{name}: {text}" for name, text in texts.items())
    elif not covariance["source"].startswith("none"):
        yield next(iter(texts.values()))
    if covariance["islands"]:
        yield f"{covariance['islands']} islands differ by steps, so each has an offset of its own"


def sweep_lines(sweep: dict[str, Any]) -> list[str]:
    title = f"{sweep['kernel']} signal of {metres(sweep['signal_sigma_m'])}; half-value length, leave-one-out RMS:"
    rows = [
        f"{distance(row['half_length_m']):>8}  {row['leave_one_out_rms_m']:.4f} m"
        + "  best" * (row["half_length_m"] == sweep["best_half_length_m"])
        for row in sweep["lengths"]
    ]
    return [title, *rows]


def _accuracy(report: dict[str, Any]) -> Iterator[str]:
    validation = report["cross_validation"]
    yield (
        f"{metres(report['accuracy_m'])} RMS, cross-validated; the trend alone gives "
        f"{metres(validation['trend_alone']['rms_m'])}"
    )
    rows = {
        "leave-one-out": validation["leave_one_out"],
        "with flagged marks": validation["leave_one_out_with_flagged"] if report["marks"]["blunder"] else None,
        "blocks left out": validation["blocked"],
        "check marks": report["check_marks"],
    }
    for title, row in rows.items():
        if row:
            yield (
                f"{title + ':':<20}median {metres(row['median_m'])}, RMS {metres(row['rms_m'])}, "
                f"{row['inside_95']:.1%} inside 95% bounds"
            )


def _baselines(test: dict[str, Any] | None) -> Iterator[str]:
    if test is None:
        return
    for key, title in (("all", "all"), ("short", f"under {distance(test['short_length_m'])}")):
        model, unfitted = test["model"][key], test["unfitted"][key]
        if model["baselines"]:
            yield (
                f"{title}: {model['share_over_tolerance']:.1%} of {model['baselines']:,} exceed "
                f"{test['tolerance_m_per_root_km'] * 1000:g} mm * sqrt(km); unfitted, "
                f"{unfitted['share_over_tolerance']:.1%}"
            )


def _grid(grid: dict[str, Any] | None) -> Iterator[str]:
    if grid is None:
        yield "none"
        return
    spacing = " x ".join(dict.fromkeys(angle(step) for step in grid["spacing_deg"]))
    yield (
        "bounds "
        + " ".join(f"{edge:.6g}" for edge in grid["bounds"])
        + f", {grid['columns']} x {grid['rows']} nodes at {spacing}"
    )
    yield f"spacing: {grid['spacing_reason']}"
    if grid["subgrids"]:
        yield (
            f"{counted(grid['subgrids'], 'subgrid')} down to {angle(grid['finest_spacing_deg'])}; "
            f"{grid['nodes']:,} nodes in all"
        )


def _self_check(check: dict[str, Any]) -> str:
    def millimetres(place: str, statistic: str) -> str:
        return f"{check[place][statistic] * 1000:.2f} mm"

    parts = [f"within {millimetres('nodes', 'max_m')} of the model" + " at nodes" * ("between_nodes" in check)]
    parts += [
        f"{millimetres(p, 'rms_m')} RMS {words}"
        for p, words in (("marks", "at marks"), ("between_nodes", "between nodes"))
        if p in check
    ]
    return "pyproj is " + ", ".join(parts) + f"; round trip {millimetres('round_trip', 'max_m')}"
