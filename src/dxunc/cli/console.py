"""Results to stdout or a file; notes and warnings, once each, to stderr."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping
from typing import Any

from dxunc.storage import output
from dxunc.text.doubt import Doubt
from dxunc.text.stop import Stop
from dxunc.text.table import Table, printable


class Console:
    """Notes wait until the command has succeeded, so that a failure is one message."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self._notes: list[str] = []
        self.format: str = getattr(arguments, "format", "table")

    def check_output(self) -> None:
        """Refuse to write over the data."""
        data = getattr(self._arguments, "data", None)
        for path in filter(None, (getattr(self._arguments, name, None) for name in ("output", "plot", "report"))):
            if data and os.path.exists(path) and os.path.exists(data) and os.path.samefile(path, data):
                raise ValueError(f"The output {path} is the data file. Choose another name.")

    def note(self, notes: Iterable[str]) -> None:
        self._notes.extend(notes)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def say(self, kind: str, message: str) -> None:
        print(f"dxunc: {kind}: {printable(message)}", file=sys.stderr)

    def ask(self, stop: Stop) -> None:
        """A stop's finding, and below it the ways to answer."""
        self.say("error", stop.doubt.finding)
        print(f"  {printable(stop.doubt.advice)}", file=sys.stderr)

    def show(self, table: Table, columns: Mapping[str, Any] | None = None) -> None:
        """Print the table, or for CSV and JSON its unrounded columns."""
        self.note(table.notes)
        if self.format == "table":
            print(table.to_text(notes=False))
        else:
            write = output.to_csv if self.format == "csv" else output.to_json
            sys.stdout.write(write(table.data if columns is None else columns))

    def show_also(self, table: Table) -> None:
        """Print a second table. CSV and JSON hold one, so it then goes to stderr."""
        self.note(table.notes)
        print("\n" + table.to_text(notes=False), file=sys.stdout if self.format == "table" else sys.stderr)

    def finish(self, warnings: Iterable[str | Warning]) -> None:
        """A note gives way to a warning of its own kind, which says more."""
        warned = [Doubt.of(message) for message in warnings]
        kinds = {doubt.kind for doubt in warned} - {"other"}
        notes = (note for note in self._notes if Doubt.of(note).kind not in kinds)
        for message, kind in (dict.fromkeys(notes, "note") | dict.fromkeys(warned, "warning")).items():
            self.say(kind, message)
