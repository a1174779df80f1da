"""Small pieces of the page. Text from users only ever enters as text."""

import json
from collections.abc import Mapping

from htmltools import Tag, TagChild
from shiny import ui

from dxunc.explorer.controls import Choice, Value


def row(*children: TagChild) -> Tag:
    return ui.div(*children, class_="controls")


def wide(child: TagChild) -> Tag:
    return ui.div(child, class_="wide")


def hint(words: str) -> Tag:
    return ui.p(words, class_="hint")


def folded(summary: str, *children: TagChild) -> Tag:
    return ui.tags.details(ui.tags.summary(summary), *children, class_="optional")


def needs(trait: str, *children: TagChild) -> Tag:
    """Shown only for a study with one of `State.traits`."""
    return ui.div({"data-needs": trait}, *children)


def when(control: Choice, values: str, *children: TagChild, or_else: tuple[Choice, str] | None = None) -> Tag:
    """Shown only while the control holds one of the space-separated `values`, or while `or_else` holds likewise."""
    conditions = {own.name: words.split() for own, words in ((control, values), *filter(None, [or_else]))}
    return ui.div({"data-when": json.dumps(conditions)}, *children)


def setter(label: str, values: Mapping[str, Value], name: str | None = None, tab: str | None = None) -> Tag:
    """A button that gives controls new values, and may then open a tab."""
    attributes = {"data-set": json.dumps(dict(values)), "data-tab": tab, "id": name}
    return ui.tags.button(label, dict(attributes), type="button", class_="btn btn-primary")


def download(name: str, label: str) -> Tag:
    return ui.tags.button(label, {"data-download": name}, id=name, type="button", class_="btn btn-default")


def alert(kind: str, words: str, *children: TagChild) -> Tag:
    role = "alert" if kind == "danger" else "status"
    return ui.div(ui.span(words), *children, class_=f"alert alert-{kind}", role=role)
