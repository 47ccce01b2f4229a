"""Runs the commands and snippets that the manual shows, and holds its references to the code."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT
from typer.main import get_command

import gridforge
from gridforge.cli import app

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?)")
NEEDED_PROGRAMS = ("cct", "cs2cs", "gie", "gdalwarp", "gdaltransform", "ogr2ogr")


def blocks(page):
    return re.findall(
        r"^```(sh|python|toml|output)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def scripts(page):
    """Blocks of one language that follow each other share a process. A TOML block is a file named in its first line.

    An `output` block holds lines that the process prints, in order.
    """
    runs = []
    for language, text in blocks(page):
        if language == "output":
            runs[-1][2] += text.splitlines()
        elif runs and runs[-1][0] == language != "toml":
            runs[-1][1] += text
        else:
            runs.append([language, text, []])
    return runs


def is_printed_as(shown, printed):
    """Words must match, and figures to one in the last place shown. A line that ends with ... may go on."""
    whole = not shown.endswith("...")
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown.removesuffix("..."), printed))
    if len(theirs) < len(ours) or (whole and len(theirs) > len(ours)):
        return False
    figures = zip(ours[1::2], theirs[1::2], strict=False)
    return (
        ours[:-1:2] == theirs[: len(ours) - 1 : 2]
        and (ours[-1] == theirs[-1] if whole else theirs[len(ours) - 1].startswith(ours[-1]))
        and all(
            abs(float(a) - float(b)) < (1.5 * 10.0 ** -len(a.split(".")[1]) if "." in a else 0.5) for a, b in figures
        )
    )


def test_a_wrong_figure_or_word_is_noticed():
    printed = "Accuracy     0.472 m RMS, 16 marks"
    assert all(is_printed_as(shown, printed) for shown in (printed, "Accuracy 0.473 m RMS, ...", "Accuracy 0.47 ..."))
    wrong = "Accuracy 0.474 m ...", "Accuracy 0.472 m", "Accuracy 0.472 km ...", "Accuracy 0.472 m RMS, 17 marks"
    assert not any(is_printed_as(shown, printed) for shown in wrong)


@pytest.mark.skipif(shutil.which("bash") is None, reason="the commands are written for a POSIX shell")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_what_a_page_shows_runs(page, tmp_path):
    for program in NEEDED_PROGRAMS:
        if shutil.which(program) is None and any(re.search(rf"\b{program} ", text) for _, text in blocks(page)):
            pytest.skip(f"{program} is not installed")
    for folder in ("pipelines", "grids"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text, shown in scripts(page):
        if language == "toml":
            if name := re.match(r"# (\S+\.toml)\n", text):
                (tmp_path / name[1]).write_text(text, encoding="utf-8")
            continue
        # Installing and testing are what CI itself does.
        command = (
            ["bash", "-ec", "pip() { :; }; pytest() { :; }\n" + text]
            if language == "sh"
            else [sys.executable, "-c", text]
        )
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert result.returncode == 0, f"{text}\n{result.stdout}\n{result.stderr}"
        printed = iter(result.stdout.splitlines())
        for line in shown:
            assert any(is_printed_as(line, each) for each in printed), f"{line}\nis not in\n{result.stdout}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_manual_names_every_page_command_and_flag():
    readme, manual = PAGES[0].read_text(encoding="utf-8"), "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [page.name for page in PAGES[2:] if f"docs/{page.name}" not in readme] == []
    commands = get_command(app).commands
    flags = {flag for command in commands.values() for parameter in command.params for flag in parameter.opts}
    assert [flag for flag in sorted(flags) if flag.startswith("--") and flag not in manual] == []
    assert [
        name for name in commands if f"`{name}" not in (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    ] == []


def test_every_picture_is_shown_and_described():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    shown = set(re.findall(r"!\[[^\]]+\]\((?:docs/)?pictures/(.*?)\)", manual))
    assert shown == {path.name for path in (ROOT / "docs" / "pictures").iterdir()}


def modules_with_examples():
    paths = sorted(path for path in (ROOT / "gridforge").rglob("*.py") if ">>> " in path.read_text(encoding="utf-8"))
    return [".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in paths]


@pytest.mark.parametrize("module", modules_with_examples())
def test_examples_in_docstrings(module, tmp_path, monkeypatch):
    for folder in ("pipelines", "grids"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted > 0
    assert result.failed == 0


def public_names():
    packages = [each.name for each in pkgutil.walk_packages(gridforge.__path__, "gridforge.") if each.ispkg]
    for package in map(importlib.import_module, ["gridforge", *packages]):
        yield from ((f"{package.__name__}.{name}", getattr(package, name)) for name in getattr(package, "__all__", ()))


def test_every_public_name_has_its_parameters_and_result_described():
    lacking = []
    for name, value in public_names():
        text = (value.__doc__ or "") if inspect.isclass(value) else inspect.getdoc(value) or ""
        if inspect.isclass(value) and (not text or text.startswith(f"{value.__name__}(")):
            lacking.append(name)
        elif inspect.isfunction(value):
            signature = inspect.signature(value)
            described = re.findall(r"\w+", " ".join(re.findall(r"^[\w*, ]+$", text.partition("Parameters\n")[2], re.M)))
            lacking += [f"{name}({each})" for each in signature.parameters if each not in described]
            lacking += [f"{name} ->"] * (str(signature.return_annotation) != "None" and "Returns\n" not in text)
    assert lacking == []
