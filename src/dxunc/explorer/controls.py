"""The kinds of control. Each draws itself, and checks the value that a client sends for it, which may be anything."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

from htmltools import Tag, Tagified
from shiny import ui

from dxunc import checks

T = TypeVar("T", covariant=True)
Value = str | float | bool | None
"""What a control holds on the page."""

CONTROLS: dict[str, "Control[object]"] = {}
"""All the page's controls by name. Input under any other name is ignored."""


class Incomplete(ValueError):
    """The user has more to enter. This is no fault, so the page shows it as a hint."""


@dataclass(frozen=True, eq=False)
class Control(Generic[T]):
    """A labelled input, which can stand among the page's tags. `option` is its name in the library's messages.

    The value of a control `of_an_analyte` is put away when another study or column of results is chosen.
    """

    name: str
    label: str
    default: Value = None
    option: str | None = field(default=None, kw_only=True)
    of_an_analyte: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        CONTROLS[self.name] = self

    def __str__(self) -> str:
        return f"“{self.label}”"

    def draw(self) -> Tag:
        raise NotImplementedError

    def check(self, sent: object) -> T:
        raise NotImplementedError

    def tagify(self) -> Tagified:
        return self.draw().tagify()

    def labelled(self, tag: Tag) -> Tag:
        label = ui.tags.label(self.label, {"for": self.name}, class_="control-label")
        return ui.div(label, tag, class_="shiny-input-container")

    def refusal(self) -> ValueError:
        return ValueError(f"{self} holds something that it does not take. Set it again, or reload the page.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Number(Control[float | None]):
    """A number box, which may be empty. `owner` names it in messages if its label is not enough.

    A box that is typed in `per_cent` has its bounds in per cent too, and is read as a fraction.
    """

    above: float | None = None
    least: float | None = None
    below: float | None = None
    whole: bool = False
    per_cent: bool = False
    remedy: str = ""
    owner: str = ""
    placeholder: str = " "

    def __str__(self) -> str:
        return f"“{self.label}”" + f" of {self.owner}" * bool(self.owner)

    def draw(self) -> Tag:
        attributes = {"id": self.name, "step": "1" if self.whole else "any", "placeholder": self.placeholder}
        return self.labelled(ui.tags.input(dict(attributes), type="number", class_="shiny-input-number form-control"))

    def check(self, sent: object) -> float | None:
        if sent is None:
            return None
        if isinstance(sent, bool) or not isinstance(sent, int | float):
            raise self.refusal()
        if sent != 0 and not 1e-100 < abs(sent) < 1e100:
            raise ValueError(f"{self} is not a number of a usable size. Type it again.")
        number = checks.number(
            str(self), float(sent), above=self.above, least=self.least, below=self.below, remedy=self.remedy
        )
        if self.whole and number != math.floor(number):
            raise ValueError(f"{self} must be a whole number, but is {number:g}.")
        return int(number) if self.whole else float(f"{number / 100:.15g}") if self.per_cent else number

    def showing(self, number: float | None) -> float | None:
        """What the box holds for a number."""
        return None if number is None else float(f"{100 * number if self.per_cent else number:.7g}")


class Slider(Number):
    """A number box, with a slider that writes into it (www/explorer.js)."""

    def draw(self) -> Tag:
        attributes = {"data-for": self.name, "aria-label": f"{self.label}, slider", "class": "form-range"}
        return ui.div(super().draw(), ui.tags.input(dict(attributes), type="range"), class_="slider")


@dataclass(frozen=True, eq=False)
class Text(Control[str]):
    """A line of text, or a box of several `rows`."""

    default: Value = ""
    placeholder: str | None = None
    rows: int = 1

    def draw(self) -> Tag:
        box = partial(ui.input_text_area, rows=self.rows) if self.rows > 1 else ui.input_text
        tag = box(self.name, self.label, placeholder=self.placeholder, width="100%")
        tag.attrs.update({"data-most": self.most, "data-too-long": self._too_long()})  # for www/explorer.js
        return tag

    @property
    def most(self) -> int:
        return 1000 if self.rows == 1 else 30_000

    def _too_long(self) -> str:
        return f"{self} takes at most {self.most:,} characters. Shorten the text."

    def check(self, sent: object) -> str:
        if not isinstance(sent, str):
            raise self.refusal()
        if len(sent) > self.most:
            raise ValueError(self._too_long())
        text = sent.encode(errors="replace").decode()  # JSON can carry half of a surrogate pair
        return text.strip() if self.rows == 1 or text.isspace() else text

    def items(self, text: str) -> list[str]:
        """The parts of a list whose items are separated by semicolons, since commas may be decimal marks."""
        return [item.strip() for item in text.split(";") if item.strip()]


@dataclass(frozen=True, eq=False)
class Offered(Text):
    """A list that the server fills with text from a user's file, such as its columns. The reader checks the choice.

    Its `placeholder` says what no choice means, if that is allowed. The controls that it is `described_by`, such as
    a unit, are emptied when another column is chosen.
    """

    described_by: Sequence[Control[object]] = ()

    def draw(self) -> Tag:
        return ui.input_select(self.name, self.label, {"": self.placeholder or "choose"}, width="100%")


@dataclass(frozen=True, eq=False)
class Choice(Control[str]):
    """One of `choices`, which maps values to words. Those in `needs` are only for studies with that trait."""

    choices: Mapping[str, str] = field(kw_only=True)
    needs: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def draw(self) -> Tag:
        options = (
            ui.tags.option(words, {"data-needs": self.needs.get(value)}, value=value)
            for value, words in self.choices.items()
        )
        return self.labelled(ui.tags.select(*options, id=self.name, class_="shiny-input-select form-select"))

    def check(self, sent: object) -> str:
        if not isinstance(sent, str) or sent not in self.choices:
            raise self.refusal()
        return sent


@dataclass(frozen=True, eq=False)
class Switch(Control[bool]):
    default: Value = False

    def draw(self) -> Tag:
        return ui.input_checkbox(self.name, self.label, width="auto")

    def check(self, sent: object) -> bool:
        if not isinstance(sent, bool):
            raise self.refusal()
        return sent
