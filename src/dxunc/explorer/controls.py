"""The kinds of control, besides `boxes`. Each draws itself, and checks the value that a client sends for it.

Shiny binds none of them. www/explorer.js sends their changes, in the order in which the user made them.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

from htmltools import Tag, TagChild, Tagified
from shiny import ui

if TYPE_CHECKING:
    from dxunc.explorer.form import Form

T = TypeVar("T", covariant=True)
Value = str | float | bool | None
"""What a control holds. A number box holds the text that was typed, or a number from a slider or the server."""

CONTROLS: dict[str, "Control[object]"] = {}
"""All the page's controls by name. Input under any other name is ignored."""

UNBOUND = {"data-shiny-no-bind-input": ""}


class Incomplete(ValueError):
    """The user has more to enter. This is no fault, so the page shows it as a hint."""


@dataclass(frozen=True, eq=False)
class Control(Generic[T]):
    """A labelled input, which can stand among the page's tags. `option` has its names in the library.

    The value of a control `of_an_analyte` is put away with the side panel's when other data are chosen.
    One that is `only_for` studies with a trait is hidden for the others, and then reads as its default.
    """

    name: str
    label: str
    default: Value = None
    option: str = field(default="", kw_only=True)
    of_an_analyte: bool = field(default=False, kw_only=True)
    only_for: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        CONTROLS[self.name] = self

    def __str__(self) -> str:
        return f"“{self.label}”"

    def draw(self) -> Tag:
        raise NotImplementedError

    def check(self, sent: object, form: "Form") -> T:
        raise NotImplementedError

    def taking(self, value: object, form: "Form") -> Value:
        """What the control must hold for its option to have this value. None if it cannot."""
        raise NotImplementedError

    def tagify(self) -> Tagified:
        tag = self.draw()
        return (ui.div({"data-needs": self.only_for}, tag) if self.only_for else tag).tagify()

    def attributes(self, kind: str) -> dict[str, str]:
        return {"id": self.name, "class": kind, "data-control": "", "autocomplete": "off", **UNBOUND}

    def labelled(self, tag: Tag) -> Tag:
        return labelled(self.label, self.name, tag)

    def refusal(self) -> ValueError:
        return ValueError(f"{self} holds something that it does not take. Set it again, or reload the page.")


def labelled(label: str, name: str, tag: TagChild) -> Tag:
    return ui.div(ui.tags.label(label, {"for": name}, class_="control-label"), tag, class_="field")


@dataclass(frozen=True, eq=False)
class Text(Control[str]):
    """A line of text, or a box of several `rows`."""

    default: Value = ""
    placeholder: str = " "
    rows: int = 1

    def draw(self) -> Tag:
        attributes = self.attributes("form-control") | {"placeholder": self.placeholder}
        attributes |= {"data-most": str(self.most), "data-too-long": self._too_long()}
        if self.rows > 1:
            return self.labelled(ui.tags.textarea({**attributes}, rows=self.rows))
        return self.labelled(ui.tags.input({**attributes}, type="text"))

    @property
    def most(self) -> int:
        return 1000 if self.rows == 1 else 30_000

    def _too_long(self) -> str:
        return f"{self} takes at most {self.most:,} characters. Shorten the text."

    def check(self, sent: object, form: "Form") -> str:
        if not isinstance(sent, str):
            raise self.refusal()
        if len(sent) > self.most:
            raise ValueError(self._too_long())
        text = sent.encode(errors="replace").decode()  # JSON can carry half of a surrogate pair
        if self.rows == 1 or text.isspace():
            text = text.strip()
        return text or form.implied.get(self.name, "")

    def taking(self, value: object, form: "Form") -> Value:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


class Items(Text):
    """A list of words. Semicolons separate them, since a comma may be a decimal mark."""

    def items(self, form: "Form") -> list[str]:
        return [item.strip() for item in form[self].split(";") if item.strip()]

    def taking(self, value: object, form: "Form") -> Value:
        """The items so far, and the new ones."""
        added = value if isinstance(value, list | tuple) else [value]
        return "; ".join([*self.items(form), *map(str, added)])


def with_points(rule: str) -> str:
    """A rule such as Se>=0,95 with a point in its limit."""
    return re.sub(r"([<>]=\s*\d+),(\d)", r"\1.\2", rule)


class RuleBox(Text):
    """A rule or a constraint, whose limit may have a decimal comma."""

    def check(self, sent: object, form: "Form") -> str:
        return with_points(super().check(sent, form))


class Offered(Text):
    """A list that the server fills with text from a user's file, such as its columns.

    Its `placeholder` says what no choice means.
    """

    def draw(self) -> Tag:
        blank = ui.tags.option(self.placeholder.strip() or "choose", value="")
        return self.labelled(ui.tags.select({**self.attributes("form-select")}, blank))


@dataclass(frozen=True, eq=False)
class Select(Control[str]):
    """One of `choices`, which maps values to words. Those in `needs` are only for studies with that trait."""

    choices: Mapping[str, str] = field(kw_only=True)
    needs: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def draw(self) -> Tag:
        options = (
            ui.tags.option(words, {"data-needs": self.needs.get(value)}, value=value)
            for value, words in self.choices.items()
        )
        return self.labelled(ui.tags.select({**self.attributes("form-select")}, *options))

    def check(self, sent: object, form: "Form") -> str:
        if not isinstance(sent, str) or sent not in self.choices:
            raise self.refusal()
        return sent

    def taking(self, value: object, form: "Form") -> Value:
        return str(value) if str(value) in self.choices else None


@dataclass(frozen=True, eq=False)
class Switch(Control[bool]):
    default: Value = False

    def draw(self) -> Tag:
        box = ui.tags.input({**self.attributes("form-check-input")}, type="checkbox")
        return ui.div(box, ui.tags.label(self.label, {"for": self.name}), class_="field switch")

    def check(self, sent: object, form: "Form") -> bool:
        if not isinstance(sent, bool):
            raise self.refusal()
        return sent

    def taking(self, value: object, form: "Form") -> Value:
        return bool(value)
