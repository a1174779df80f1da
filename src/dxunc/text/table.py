"""A table of text that prints in a terminal and shows in a notebook."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import jinja2
    import pandas as pd

_WIDTH = 100
_HTML = """\
<div class="dxunc-table"><p><strong>{{ table.title }}</strong>
{% for line in table.caption %}<br>{{ line }}{% endfor %}</p>
<table><thead><tr>
{% for name in table.columns %}<th style="text-align:{{ sides[loop.index0] }}">{{ name }}</th>{% endfor %}
</tr></thead><tbody>
{% for row in table.rows %}<tr>
{% for cell in row %}<td style="text-align:{{ sides[loop.index0] }}">{{ cell }}</td>{% endfor %}
{% if loop.index0 in table.marks %}<td style="text-align:left">← {{ table.marks[loop.index0] }}</td>{% endif %}
</tr>{% endfor %}
</tbody></table>
{% for note in notes %}
{% if note in table.warnings %}<p class="warning"><strong>Warning:</strong> {{ note }}</p>
{% else %}<p class="note">{{ note }}</p>{% endif %}
{% endfor %}
</div>"""


@cache
def _template() -> "jinja2.Template":
    import jinja2

    return jinja2.Template(_HTML.replace("\n", ""), autoescape=True)


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal or break an SVG file."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


@dataclass(frozen=True, repr=False)
class Table:
    """Rounded cells for reading, and the unrounded `data` behind them.

    The first `labels` columns hold words and the rest numbers. `marks` are words that stand after a row, by its index.
    `notes` holds all the doubts, the `warnings` first.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: Sequence[str] = ()
    notes: Sequence[str] = ()
    labels: int = 1
    data: Mapping[str, Any] = field(default_factory=dict)
    marks: Mapping[int, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(dict.fromkeys([*self.warnings, *self.notes])))

    def _kind(self, doubt: str) -> str:
        return "Warning" if doubt in self.warnings else "Note"

    def _sides(self) -> list[str]:
        return ["left" if index < self.labels else "right" for index in range(len(self.columns))]

    def to_frame(self) -> "pd.DataFrame":
        """The unrounded numbers."""
        import pandas as pd

        return pd.DataFrame(dict(self.data)) if self.data else pd.DataFrame(self.rows, columns=self.columns)

    def to_text(self, notes: bool = True) -> str:
        import tabulate  # here, so that `dxunc --help` does not wait for it

        # The headings go in as a row, since tabulate would widen each column by two spaces for its own.
        layout = tabulate.simple_separated_format("  ")._replace(linebelowheader=tabulate.Line("", "-", "  ", ""))
        headings, *rows = ([printable(cell) for cell in row] for row in (self.columns, *self.rows))
        body = tabulate.tabulate(
            [headings, tabulate.SEPARATING_LINE, *rows],
            tablefmt=layout,
            colalign=self._sides(),
            disable_numparse=True,
            preserve_whitespace=True,
        ).split("\n")
        for index, words in self.marks.items():
            body[index + 2] += f"  <- {printable(words)}"
        head = [printable(self.title), *(_wrap(line, "  ") for line in self.caption)]
        foot = [_wrap(f"{self._kind(note)}: {note}", "") for note in self.notes if notes]
        return "\n\n".join("\n".join(block) for block in (head, body, foot) if any(block))

    def to_html(self, notes: bool = True) -> str:
        return _template().render(table=self, sides=self._sides(), notes=self.notes if notes else ())

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


def _wrap(text: str, indent: str) -> str:
    return textwrap.fill(
        printable(text), _WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
    )


class Tabular:
    """A result that prints, shows and exports as its `table()`."""

    def table(self, digits: int | None = None) -> Table:
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """The unrounded numbers of the table."""
        return self.table().to_frame()

    def __repr__(self) -> str:
        return self.table().to_text()

    def _repr_html_(self) -> str:
        return self.table().to_html()


def quantities(
    title: str,
    lines: Sequence[tuple[str, str, Any, str]],
    caption: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Table:
    """A two-column table of (key, description, number, text) lines. Its frame is one row, by key."""
    rows = [(description, text) for _, description, _, text in lines]
    data = {key: [number] for key, _, number, _ in lines}
    return Table(title, ("quantity", "value"), rows, caption, notes, 1, data)


def by_column(columns: Sequence[str], records: Sequence[Sequence[Any]]) -> dict[str, list[Any]]:
    """Rows of numbers as a table's `data`."""
    return {name: [record[index] for record in records] for index, name in enumerate(columns)}
