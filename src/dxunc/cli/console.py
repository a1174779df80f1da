"""Results to stdout or a file; notes and warnings, once each, to stderr."""

import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dxunc.cli.options import given
from dxunc.storage import output
from dxunc.text.doubt import Doubt, unsaid
from dxunc.text.stop import Stop
from dxunc.text.table import Table, printable

if TYPE_CHECKING:
    from dxunc.results.base import BaseResult

_MOST_ROWS = 2000


class Console:
    """Notes wait until the command has succeeded, so that a failure is one message."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self._notes: list[str] = []
        self.format: str = getattr(arguments, "format", "table")

    def check_output(self) -> None:
        """Refuse to write over the data."""
        sources = given(self._arguments, "data", "points").values()
        for path in given(self._arguments, "output", "plot", "forest", "report").values():
            for source in sources:
                if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
                    raise ValueError(f"The output {path} is the data file. Choose another name.")

    def note(self, notes: Iterable[str]) -> None:
        self._notes.extend(notes)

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
            self._export([table.data if columns is None else columns])

    def show_result(self, result: "BaseResult", fields: Sequence[str] | None = None) -> None:
        """Print any question's result: its table, or for a large one a summary; or all its rows as CSV or JSON."""
        if self.format != "table":
            self.note(result.notes)
            self._export(result.blocks(fields))
            return
        self.show(result.display(self._arguments.digits, fields, _MOST_ROWS))
        if math.prod(result.shape) * len(result.contents().rows) > _MOST_ROWS:
            self.note(["For every point, give --format csv."])

    def _export(self, blocks: Iterable[output.Columns]) -> None:
        """CSV or JSON on stdout, in UTF-8 whatever the system's own encoding."""
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        for piece in output.csv_pieces(blocks) if self.format == "csv" else output.json_pieces(blocks):
            sys.stdout.write(piece)

    def show_also(self, table: Table) -> None:
        """Print a second table. CSV and JSON hold one, so it then goes to stderr."""
        self.note(table.notes)
        print("\n" + table.to_text(notes=False), file=sys.stdout if self.format == "table" else sys.stderr)

    def finish(self, warnings: Iterable[str | Warning]) -> None:
        """A note gives way to a warning of its own kind, which says more."""
        warned = [Doubt.of(message) for message in warnings]
        notes = unsaid(self._notes, warned)
        for message, kind in (dict.fromkeys(notes, "note") | dict.fromkeys(warned, "warning")).items():
            self.say(kind, message)
