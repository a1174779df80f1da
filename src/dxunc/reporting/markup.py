"""The pieces of a report, as HTML from the templates.

Each function returns `Html`, which is empty if there is nothing to show. Put pieces together with `+` or `join`.
Any plain string that comes in, or is added to a piece, is escaped and stays text.
"""

import base64
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jinja2
from markupsafe import Markup as Html

from dxunc._version import __version__
from dxunc.plot import labels, style
from dxunc.reading.origin import Origin
from dxunc.reporting import wording
from dxunc.text.doubt import Doubt
from dxunc.text.stop import ACCEPTED
from dxunc.text.table import Table

Size = tuple[float, float]
SIZE = (6, 4)
NOTHING = Html()

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("dxunc.reporting"),
    autoescape=True,
    trim_blocks=True,
    keep_trailing_newline=True,
    undefined=jinja2.StrictUndefined,
)
_PIECES: Any = _TEMPLATES.get_template("pieces.html").module


class Content(NamedTuple):
    """A report's title, and its sections by heading. The first is the summary, and empty ones are left out."""

    title: str
    sections: Mapping[str, Html]
    warnings: Sequence[str]
    origin: Origin | None = None

    def with_command(self, section: Html) -> Self:
        """The same, ending with how to make it again."""
        return self._replace(sections={**self.sections, wording.TO_REPRODUCE: section})


def data_uri(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def join(pieces: Iterable[Html]) -> Html:
    return NOTHING.join(pieces)


def paragraph(text: str, kind: str = "") -> Html:
    """`kind` is a class of the style sheet: "summary", "verdict" or "small"."""
    if kind == "summary":
        text = text.replace(" %", "\N{NO-BREAK SPACE}%")
    return _PIECES.paragraph(text, kind)


def subheading(text: str) -> Html:
    return _PIECES.subheading(text)


def items(lines: Iterable[str], kind: str = "") -> Html:
    return _PIECES.items([line for line in lines if line], kind)


def outline(lines: Iterable[str]) -> Html:
    """A result's caption as a list. An indented line goes with the one above it."""
    entries: list[str] = []
    for line in lines:
        if line.startswith(" ") and entries:
            entries[-1] += f". {line.strip()}"
        else:
            entries.append(line.strip())
    return items(entries)


def facts(lines: Mapping[str, str], kind: str = "") -> Html:
    """A list of names and values. Those without a value are left out."""
    return _PIECES.facts([(name, text) for name, text in lines.items() if text], kind)


def code(text: str) -> Html:
    return _PIECES.code(text)


def download(name: str, media_type: str, text: str) -> Html:
    """A link that saves the text as a file."""
    return _PIECES.download(name, data_uri(media_type, text.encode()))


def findings(doubts: Iterable[str], kind: str = "") -> Html:
    """Doubts for a reader who has no options to set."""
    said = (f"{doubt.finding} {wording.REMEDIES.get(doubt.kind, '')}".rstrip() for doubt in map(Doubt.of, doubts))
    return items(dict.fromkeys(said), kind)


def cautions(warnings: Iterable[str], notes: Iterable[str]) -> Html:
    """What stands beside a summary: the warnings, and each stop that was accepted."""
    accepted = (note for note in notes if Doubt.of(note).kind == ACCEPTED)
    return findings(warnings, "warnings") + findings(accepted, "accepted")


def remarks(warnings: Sequence[str], notes: Iterable[str]) -> Html:
    """The notes that `cautions` leaves for a later section."""
    return findings((note for note in notes if note not in warnings and Doubt.of(note).kind != ACCEPTED), "notes")


def table(source: Table, caption: Iterable[str] = ()) -> Html:
    """A table with its columns named in words."""
    words = wording.COLUMNS | ({"value": "Value"} if source.columns[0] == "quantity" else {})
    columns = [words.get(name, labels.sentence_case(labels.FIELDS.get(name, name))) for name in source.columns]
    return plain_table(replace(source, columns=columns, caption=tuple(caption)))


def plain_table(source: Table) -> Html:
    """A table as it is, for one whose headings are the user's own words."""
    return Html(source.to_html(notes=False))


def figure(draw: Callable[..., Any], *arguments: object, size: Size = SIZE, **options: object) -> Html:
    """What a function of `dx.plot` draws from the arguments and options, in a frame of `size` inches."""
    ax = draw(*arguments, ax=style.detached(size), **options)
    picture = style.render(ax, ".svg")
    # Matplotlib salts its ids at random, and the same report should be the same file.
    for number, name in enumerate(dict.fromkeys(re.findall(rb'id="(\w*[0-9a-f]{10})"', picture))):
        picture = picture.replace(name, b"i%d" % number)
    return _PIECES.figure(" ".join(ax.get_title().split()), data_uri("image/svg+xml", picture))


def side_by_side(*blocks: Html) -> Html:
    """Two columns, which a narrow screen stacks."""
    return _PIECES.side_by_side([block for block in blocks if block])


def page(content: Content, date: str) -> str:
    return _TEMPLATES.get_template("page.html").render(
        title=content.title, sections=content.sections, date=date, version=__version__, disclaimer=wording.DISCLAIMER
    )
