"""`--help` puts what everyone needs first, under headings, and offers only what the command can do."""

import re

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from gridforge.cli import app
from gridforge.export.formats import formats
from gridforge.models.kinds import commands

FITS = ["horizontal", "vertical", "site", "velocity"]


def sections(*words):
    text = CliRunner().invoke(app, [*words, "--help"]).output
    parts = re.split(r"^(\w[^:\n]*):\n", text, flags=re.MULTILINE)[1:]
    return {
        title: re.findall(r"^  (\S+)", body, re.MULTILINE) for title, body in zip(parts[::2], parts[1::2], strict=True)
    }


@pytest.mark.parametrize("command", [*FITS, "geoid"])
def test_the_few_flags_that_everyone_needs_come_first(command):
    _, (title, flags), *_ = sections(command).items()
    assert title == "Main options"
    assert "--out" in flags
    assert 3 <= len(flags) <= 4


@pytest.mark.parametrize("command", get_command(app).commands)
def test_every_command_and_every_flag_of_a_long_list_has_a_heading(command):
    assert "Other commands" not in sections()
    assert set(sections(command).get("Other options", [])) <= {"--scheduler", "--help"}
    assert max(map(len, sections(command).values())) <= 16


@pytest.mark.parametrize("command", FITS)
def test_a_fit_offers_just_the_formats_that_it_can_write(command):
    kind = commands()[command]
    chosen_by_other_flags = {"grid", "corrector", "deflections"}
    possible = {name for name, each in formats().items() if not each.refusal(kind.models()[0], has_base=True)}
    assert set(kind.formats) == possible - chosen_by_other_flags
    assert f"--format {'|'.join(kind.formats) or 'geotiff'} " in CliRunner().invoke(app, [command, "--help"]).output
