"""What the reports say."""

import hashlib
import json
import re
import shutil

import pytest
from report import pages
from report.pages import ODD_IDS, part, words
from support import PIPELINES, run_gridforge

import gridforge
from gridforge._support.wording import metres


def report_of(folder):
    return json.loads((folder / "report.json").read_text(encoding="utf-8"))


def test_a_report_is_one_inert_file_that_opens_with_the_verdict(output):
    page = pages.read(output)
    assert page.find("body/main")[0].get("id") == "verdict"
    for element in page.iter():
        assert element.tag not in ("script", "iframe", "object", "form", "a")
        for name, value in element.items():
            assert not name.startswith("on")
            assert name not in ("href", "src") or value.startswith("data:")
    assert not re.search(r"url\(|@import", words(page.find("head/style")))
    assert not re.search(r"\b(nan|inf|None)\b(?!,)", words(page.find("body")).replace("None of these", ""))
    assert "Signature" in words(part(page, "record"))


def test_every_warning_is_in_the_verdict(output):
    verdict = words(part(pages.read(output), "verdict"))
    warnings = report_of(output)["warnings"]
    assert all(" ".join(warning.split()) in verdict for warning in warnings)
    assert ("There are no warnings" in verdict) == (not warnings)


def test_the_checksums_are_those_of_the_files(output):
    listed = [words(item).split() for item in part(pages.read(output), "record").findall("dl/dd[code]")]
    assert listed
    for name, checksum in listed:
        assert hashlib.sha256((output / name).read_bytes()).hexdigest() == checksum


def test_accuracy_and_parameters_are_those_of_report_json(bundle):
    page, report = pages.read(bundle), report_of(bundle)
    assert f"to {metres(report['accuracy_m'])} RMS" in words(part(page, "verdict"))
    rows = part(page, "parameters").findall("table/tbody/tr")
    for row, parameter in zip(rows, report["trend"]["parameters"], strict=True):
        assert words(row[0]) == parameter["name"]
        assert float(words(row[1])) == pytest.approx(parameter["value"], abs=1e-4)
        assert float(words(row[2]).lstrip("±")) == pytest.approx(parameter["sigma"], abs=1e-4)
    assert report["trend"].get("convention", "").replace("_", " ") in words(part(page, "parameters"))
    assert "report.html" in gridforge.open_bundle(bundle).manifest.files


def test_flagged_marks_show_beside_the_accuracy_and_are_named(built):
    page, validation = pages.read(built("fiji")), report_of(built("fiji"))["cross_validation"]
    verdict, flagged = words(part(page, "verdict")), words(part(page, "flagged"))
    assert f"{metres(validation['leave_one_out_with_flagged']['rms_m'])} leave-one-out RMS with 1 flagged" in verdict
    assert f"against {metres(validation['trend_alone']['rms_m'])} for the trend alone" in verdict
    assert re.search(r"Valid for 17[\d.]+°E to 17[\d.]+°W", verdict)
    assert all(text in flagged for text in ("F5", "checks: F1 and F2"))
    assert "F7" in words(part(page, "excluded"))


@pytest.mark.parametrize(
    ("name", "admission"),
    [("victoria", "no clear gain"), ("victoria-heights", "No correlated signal"), ("site", "no collocation")],
)
def test_the_verdict_admits_when_collocation_brings_nothing(built, name, admission):
    assert admission in words(part(pages.read(built(name)), "verdict"))


def test_sections_appear_where_they_were_run(built):
    def sections(name):
        return [section.get("id") for section in pages.read(built(name)).iter("section")]

    opening = ["verdict", "accuracy", "parameters", "residuals", "surface", "covariance"]
    assert sections("swept") == [
        *opening,
        "comparison",
        "sweep",
        "baselines",
        "calibration",
        "flagged",
        "usage",
        "record",
    ]
    assert sections("victoria") == [*opening, "calibration", "flagged", "marks", "usage", "record"]
    assert "surface" not in sections("site")
    best = report_of(built("swept"))["sweep"]["best_half_length_m"]
    assert words(part(pages.read(built("swept")), "sweep").find(".//tr[@class='chosen']/th")) == f"{best / 1000:g} km"


def test_middle_harbour_has_its_published_variance_factor_and_its_coordinates(built):
    page = pages.read(built("middle-harbour"))
    assert "The variance factor 1.483 passes" in words(part(page, "verdict"))
    stations = pages.table(built("middle-harbour") / "stations.csv")
    for row, station in zip(part(page, "coordinates").findall("table/tbody/tr"), stations, strict=True):
        assert [float(words(cell)) for cell in row[1:4]] == pytest.approx(
            [float(station[key]) for key in ("east", "north", "height")], abs=6e-5
        )
    assert "266°14'24.30\"" in words(part(page, "observations"))


@pytest.mark.parametrize("name", ["site", "unplaced"])
def test_users_text_stays_text(built, name):
    page = pages.read(built(name))
    assert set(ODD_IDS) <= {cell.text for cell in page.findall(".//td[@class='id']")}
    if name == "site":
        assert "<b>Lot 7</b>" in words(part(page, "verdict"))
        assert {"三角点 12", "</svg>"} <= {label.text for label in page.iter("text")}
    else:
        assert words(page.find(".//h1")) == '</style><i>"Job"'
        assert len(part(page, "residuals").findall(".//tr[@class='flagged']")) == 1


@pytest.mark.parametrize("name", ["victoria", "middle-harbour"])
def test_the_same_input_gives_the_same_bytes_wherever_it_lies(built, tmp_path, name):
    folder = shutil.copytree(PIPELINES, tmp_path / "private, é")
    result = run_gridforge("build", folder / f"{name}.toml", "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "out" / "report.html").read_bytes() == (built(name) / "report.html").read_bytes()
