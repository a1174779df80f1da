"""The pieces of a report's HTML. Every text that comes in is escaped."""

import base64
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from html import escape
from importlib import resources
from typing import NamedTuple

from matplotlib.axes import Axes

from dxunc._version import __version__
from dxunc.plot import labels, style
from dxunc.reading.origin import Origin
from dxunc.reporting import wording
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

Size = tuple[float, float]
SIZE = (6, 4)


class Content(NamedTuple):
    """A report's title, and the HTML of its sections by heading. The first section is the summary."""

    title: str
    sections: Mapping[str, str]
    warnings: Sequence[str]
    origin: Origin | None = None


def data_uri(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def items(lines: Iterable[str], kind: str = "") -> str:
    marked = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<ul class="{kind}">{marked}</ul>' if marked else ""


def facts(lines: Mapping[str, str], kind: str = "") -> str:
    """A list of names and values. Those without a value are left out."""
    marked = "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in lines.items() if text)
    return f'<dl class="{kind}">{marked}</dl>' if marked else ""


def code(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def findings(found: Iterable[str], kind: str = "") -> str:
    """Doubts for a reader who has no options to set."""
    said = (f"{doubt.finding} {wording.REMEDIES.get(doubt.kind, '')}".rstrip() for doubt in map(Doubt.of, found))
    return items(dict.fromkeys(said), kind)


def doubts(warnings: Sequence[str], notes: Iterable[str]) -> str:
    """The warnings, and then the notes that are not among them."""
    return findings(warnings, "warnings") + findings((note for note in notes if note not in warnings), "notes")


def table(own: Table, caption: Iterable[str] = ()) -> str:
    """A table with its columns named in words."""
    words = wording.COLUMNS | ({"value": "Value"} if own.columns[0] == "quantity" else {})
    columns = [words.get(name, labels.sentence_case(labels.FIELDS.get(name, name))) for name in own.columns]
    return replace(own, columns=columns, caption=tuple(caption)).to_html(notes=False)


def figure(draw: Callable[..., Axes], *arguments: object, size: Size = SIZE, **options: object) -> str:
    ax = draw(*arguments, ax=style.detached(size), **options)
    picture = style.render(ax, ".svg")
    # Matplotlib salts its ids at random, and the same report should be the same file.
    for number, name in enumerate(dict.fromkeys(re.findall(rb'id="(\w*[0-9a-f]{10})"', picture))):
        picture = picture.replace(name, b"i%d" % number)
    words = escape(" ".join(ax.get_title().split()))
    return f'<figure><img alt="{words}" src="{data_uri("image/svg+xml", picture)}"></figure>'


def side_by_side(*blocks: str) -> str:
    return f'<div class="plots">{"".join(blocks)}</div>'


def page(content: Content, date: str) -> str:
    title, css = escape(content.title), resources.files("dxunc.reporting").joinpath("style.css").read_text()
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{css}</style></head>\n<body><h1>{title}</h1>"
        + paragraph(f"Made on {date} by dxunc {__version__}. {wording.DISCLAIMER}", "small")
        + "".join(f"\n<section><h2>{heading}</h2>{own}</section>" for heading, own in content.sections.items() if own)
        + "\n</body></html>\n"
    )
