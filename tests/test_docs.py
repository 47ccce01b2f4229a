"""Runs the commands and snippets that the manual shows, and holds its references to the code."""

import doctest
import importlib
import os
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

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDED_PROGRAMS = ("cct", "cs2cs", "gie", "gdalwarp", "gdaltransform", "ogr2ogr")


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def scripts(page):
    """Blocks of one language that follow each other share a process. A TOML block is a file named in its first line."""
    runs = []
    for language, text in blocks(page):
        if runs and runs[-1][0] == language != "toml":
            runs[-1][1] += text
        else:
            runs.append([language, text])
    return runs


@pytest.mark.skipif(shutil.which("bash") is None, reason="the commands are written for a POSIX shell")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_what_a_page_shows_runs(page, tmp_path):
    for program in NEEDED_PROGRAMS:
        if shutil.which(program) is None and any(re.search(rf"\b{program} ", text) for _, text in blocks(page)):
            pytest.skip(f"{program} is not installed")
    for folder in ("pipelines", "grids"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in scripts(page):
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_manual_names_every_page_command_flag_and_public_name():
    readme, manual = PAGES[0].read_text(encoding="utf-8"), "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    commands = get_command(app).commands
    flags = {flag for command in commands.values() for parameter in command.params for flag in parameter.opts}
    assert [flag for flag in sorted(flags) if flag.startswith("--") and flag not in manual] == []
    assert [
        name for name in commands if f"`{name}" not in (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    ] == []
    assert [
        name
        for name in gridforge.__all__
        if f"`{name}" not in (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    ] == []


@pytest.mark.parametrize("module", ["gridforge.collocation.covariance", "gridforge.proj.helmert"])
def test_examples_in_docstrings(module):
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted > 0
    assert result.failed == 0
