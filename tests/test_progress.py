"""Long stages get a bar in a terminal, and a few lines in a log."""

import io
import logging
import re
import sys
from itertools import count

from gridforge._support import progress


def test_a_log_gets_a_line_a_minute_with_the_time_left(monkeypatch, caplog):
    monkeypatch.setattr(progress.time, "monotonic", count().__next__)
    monkeypatch.setattr(progress, "_last_line", {})
    with caplog.at_level(logging.INFO, "gridforge"):
        assert list(progress.track(range(4), 4, "Quick")) == [0, 1, 2, 3]
        assert list(progress.track(range(100), 100, "Slow")) == list(range(100))
    assert caplog.messages == ["Slow: 6%, about 94 s left", "Slow: 67%, about 33 s left"]


def test_a_terminal_gets_one_bar_and_no_lines(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    monkeypatch.setattr(progress, "_bars", True)
    monkeypatch.setattr(progress, "_BAR_SECONDS", 0)
    assert list(progress.track(range(3), 3, "Drawing")) == [0, 1, 2]
    assert re.search(r"\rDrawing +0% \|.*\| \S+ left", terminal.getvalue())
    assert "\n" not in terminal.getvalue()
