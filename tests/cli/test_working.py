"""The line that shows that a command is working."""

import io
import sys
import time

import pytest

from dxunc.cli import working


class Screen(io.StringIO):
    def isatty(self):
        return True

    def lines(self):
        """What stays visible, once each carriage return has let later text overwrite its line."""
        shown = []
        for line in self.getvalue().split("\n"):
            shown.append("")
            for part in line.split("\r"):
                shown[-1] = part + shown[-1][len(part) :]
        return [line.rstrip() for line in shown]


def run(monkeypatch, stream, first="", serves=False):
    monkeypatch.setattr(working, "_QUIET_SECONDS", 0.05)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, stream)
    with working.Working(serves):
        print(first, end="")
        for _ in range(100 if stream.isatty() and not first else 4):
            if "working" not in stream.getvalue():
                time.sleep(0.05)
        print("Se")
    assert sys.stdout is sys.stderr is stream
    return stream


def test_it_shows_on_a_terminal_and_leaves_no_trace(monkeypatch):
    screen = run(monkeypatch, Screen())
    assert "dxunc: working" in screen.getvalue()
    assert screen.lines() == ["Se", ""]


@pytest.mark.parametrize(
    ("kind", "first", "serves"), [(io.StringIO, "", False), (Screen, "\r50 %", False), (Screen, "Serving\n", True)]
)
def test_it_stays_out_of_pipes_progress_bars_and_servers(monkeypatch, kind, first, serves):
    assert run(monkeypatch, kind(), first, serves).getvalue() == first + "Se\n"
