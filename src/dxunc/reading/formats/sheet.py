"""A sheet as it is shown: its cells, its merged cells and its hidden rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dxunc.reading import header, layout, source
from dxunc.reading.raw_table import RawTable


class Merge(NamedTuple):
    """A cell that reaches down over several rows. All count from 0, and `last` is included."""

    first: int
    last: int
    column: int


def joined_runs(runs: Iterable[tuple[str, bool]]) -> str:
    """A cell's text from its pieces, each with whether it is raised. A raised digit stays apart from a number."""
    text = ""
    was_raised = False
    for piece, is_raised in runs:
        if piece:
            is_apart = is_raised != was_raised and text[-1:].isdigit() and piece[0].isdigit()
            text += f"^{piece}" if is_apart else piece
            was_raised = is_raised
    return text


@dataclass
class Sheet:
    """Rows of cells from the sheet's first row and column, with "" where one is empty. `hidden` counts from 1."""

    rows: list[list[Any]] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)

    def extract(self, name: str, request: layout.TableRequest) -> RawTable:
        """The sheet's table. A merged cell labels each of its rows, but as a result it counts once."""
        continued: dict[int, list[int]] = {}
        room = source.Room(name)
        for first, last, column in self.merges:
            if first >= len(self.rows) or column >= len(self.rows[first]) or self.rows[first][column] == "":
                continue
            room.take(min(last, len(self.rows)) - first)
            for index in range(first + 1, min(last + 1, len(self.rows))):
                if row := self.rows[index]:
                    self.rows[index] = [
                        *row[:column],
                        *[""] * (column - len(row)),
                        self.rows[first][column],
                        *row[column + 1 :],
                    ]
                    continued.setdefault(column, []).append(index + 1)
        width = max(map(len, self.rows[: header.DEEP]), default=0)
        if width * len(self.rows) > source.MOST_CELLS:  # a stray cell far to the right must not widen every row
            width = sorted(map(len, filter(None, self.rows[: header.DEEP])))[-3:][0]
        if (size := width * sum(map(bool, self.rows))) > source.MOST_CELLS:
            raise source.too_large(name, f"has {size:,} cells", f"{source.MOST_CELLS:,}")
        rows = (
            row if len(row) == width or not row else [*row[:width], *[""] * (width - len(row))] for row in self.rows
        )
        table = layout.extract(name, rows, request)
        if not request.transpose:
            table.merged = continued
            table.hidden = self.hidden
        return table


class Workbook(NamedTuple):
    """`sheet(title, most_rows)` reads a sheet, of which only so many rows are needed unless that is None."""

    titles: list[str]
    sheet: Callable[[str, int | None], Sheet]
    notes: tuple[str, ...] = ()
