"""Small pieces of the page. Text from users only ever enters as text."""

import json
from collections.abc import Mapping

from htmltools import Tag, TagChild
from shiny import ui

from dxunc.explorer.controls import UNBOUND, Select, labelled


def row(*children: TagChild) -> Tag:
    return ui.div(*children, class_="controls")


def hint(words: str) -> Tag:
    return ui.p(words, class_="hint")


def folded(summary: str, *children: TagChild) -> Tag:
    return ui.tags.details(ui.tags.summary(summary), *children, class_="optional")


def needs(trait: str, *children: TagChild) -> Tag:
    """Shown only for a study with one of `State.traits`."""
    return ui.div({"data-needs": trait}, *children)


def when(control: Select, values: str, *children: TagChild, or_else: tuple[Select, str] | None = None) -> Tag:
    """Shown only while the control holds one of the space-separated `values`, or while `or_else` holds likewise."""
    conditions = {control.name: values.split()}
    if or_else is not None:
        conditions[or_else[0].name] = or_else[1].split()
    return ui.div({"data-when": json.dumps(conditions)}, *children)


def setter(label: str, values: Mapping[str, object], name: str | None = None, tab: str | None = None) -> Tag:
    """A button that gives controls new values, and may then open a tab."""
    attributes = {"data-set": json.dumps(dict(values)), "data-tab": tab, "id": name}
    return ui.tags.button(label, dict(attributes), type="button", class_="btn btn-primary")


def upload(place: str, label: str, accept: str | None = None) -> Tag:
    """A box to choose or drop a file. The name that it shows is that of the file which the server has in use."""
    chooser = ui.tags.input({**UNBOUND}, id=place, type="file", accept=accept)
    name = ui.span({"data-words": place})
    return labelled(label, place, ui.div(chooser, ui.span("Browse…", class_="btn btn-default"), name, class_="upload"))


def download(name: str, label: str) -> Tag:
    return ui.tags.button(label, {"data-download": name}, id=name, type="button", class_="btn btn-default")


def alert(kind: str, words: str, *children: TagChild) -> Tag:
    role = "alert" if kind == "danger" else "status"
    return ui.div(ui.span(words), *children, class_=f"alert alert-{kind}", role=role)
