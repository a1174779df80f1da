"""The kinds of control. Each draws itself, and checks the value that a client sends for it, which may be anything.

Shiny binds none of them. www/explorer.js sends their changes, in the order in which the user made them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

from htmltools import Tag, TagChild, Tagified
from shiny import ui

from dxunc import checks
from dxunc.explorer import typed_numbers
from dxunc.explorer.typed_numbers import FRACTION, Unreadable

if TYPE_CHECKING:
    from dxunc.explorer.form import Form

T = TypeVar("T", covariant=True)
Value = str | float | bool | None
"""What a control holds. A number box holds the text that was typed, or a number from a slider or the server."""

Unit = str | Callable[["Form"], str]
"""A box's unit, or how it follows from what else was entered."""

CONTROLS: dict[str, "Control[object]"] = {}
"""All the page's controls by name. Input under any other name is ignored."""

UNBOUND = {"data-shiny-no-bind-input": ""}


class Incomplete(ValueError):
    """The user has more to enter. This is no fault, so the page shows it as a hint."""


@dataclass(frozen=True, eq=False)
class Control(Generic[T]):
    """A labelled input, which can stand among the page's tags. `option` has its names in the library.

    The value of a control `of_an_analyte` is put away with the side panel's when other data are chosen.
    """

    name: str
    label: str
    default: Value = None
    option: str = field(default="", kw_only=True)
    of_an_analyte: bool = field(default=False, kw_only=True)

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
        return self.draw().tagify()

    def attributes(self, kind: str) -> dict[str, str]:
        return {"id": self.name, "class": kind, "data-control": "", "autocomplete": "off", **UNBOUND}

    def labelled(self, tag: Tag) -> Tag:
        return labelled(self.label, self.name, tag)

    def refusal(self) -> ValueError:
        return ValueError(f"{self} holds something that it does not take. Set it again, or reload the page.")


def labelled(label: str, name: str, tag: TagChild) -> Tag:
    return ui.div(ui.tags.label(label, {"for": name}, class_="control-label"), tag, class_="field")


@dataclass(frozen=True, eq=False, kw_only=True)
class Box(Control[T]):
    """A box for numbers, which shows their `unit`. `owner` names it in messages if its label is not enough."""

    unit: Unit = ""
    owner: str = ""
    placeholder: str = " "

    def __str__(self) -> str:
        return f"“{self.label}” of {self.owner}" if self.owner else f"“{self.label}”"

    def unit_in(self, form: "Form") -> str:
        return self.unit(form) if callable(self.unit) else self.unit

    def draw(self) -> Tag:
        box = ui.tags.input({**self.attributes("form-control")}, type="text", placeholder=self.placeholder)
        unit = ui.span({"data-words": self.name}, class_="unit")
        return self.labelled(ui.div(box, unit, class_="with-unit"))

    def read(self, reader: Callable[[str, str, str], T], text: str, form: "Form") -> T:
        """The text as one of `typed_numbers`' functions reads it."""
        try:
            return reader(text, self.unit_in(form), form[DECIMAL_MARK])
        except Unreadable as error:
            raise ValueError(f"{self} holds {checks.short_repr(text)}, which {error}") from None


@dataclass(frozen=True, eq=False, kw_only=True)
class Number(Box[float | None]):
    """A box for one number, which may be empty.

    A box that is typed in `per_cent` has its bounds in per cent too, and is read as a fraction.
    """

    above: float | None = None
    least: float | None = None
    below: float | None = None
    whole: bool = False
    per_cent: bool = False
    remedy: str = ""

    def unit_in(self, form: "Form") -> str:
        return "%" if self.per_cent else super().unit_in(form)

    def check(self, sent: object, form: "Form") -> float | None:
        if sent is None:
            return None
        if isinstance(sent, str):
            sent = self.read(lambda *typed: typed_numbers.read(*typed, whole=self.whole), sent, form)
        if isinstance(sent, bool) or not isinstance(sent, int | float):
            raise self.refusal()
        if sent != 0 and not 1e-100 < abs(sent) < 1e100:
            raise ValueError(f"{self} is not a number of a usable size. Type it again.")
        remedy = self.remedy or ("Type 0.9 or 90 % for nine in ten." if self.unit_in(form) == FRACTION else "")
        bounds = {"above": self.above, "least": self.least, "below": self.below}
        number = checks.number(str(self), float(sent), **bounds, remedy=remedy)
        if self.per_cent:
            return typed_numbers.hundredth(number)
        return int(number) if self.whole and number.is_integer() else number

    def showing(self, number: float | None) -> float | None:
        """What the box holds for a number."""
        return None if number is None else float(f"{100 * number if self.per_cent else number:.7g}")

    def taking(self, value: object, form: "Form") -> Value:
        return self.showing(value) if isinstance(value, int | float) else str(value)


def probability(name: str, label: str, default: float | None = None, *, option: str, placeholder: str = " ") -> Number:
    """A box for a rate or a probability, on the scale on which the tables show it."""
    return Number(name, label, default, unit=FRACTION, above=0, below=1, option=option, placeholder=placeholder)


class Slider(Number):
    """A number box, with a slider that writes into it (www/explorer.js)."""

    def draw(self) -> Tag:
        attributes = {"data-for": self.name, "aria-label": f"{self.label}, slider", "class": "form-range"}
        return ui.div(super().draw(), ui.tags.input(dict(attributes), type="range"), class_="slider")


@dataclass(frozen=True, eq=False, kw_only=True)
class Numbers(Box[list[float]]):
    """A box for a list of at `most` so many numbers."""

    most: int = 10

    def check(self, sent: object, form: "Form") -> list[float]:
        if not isinstance(sent, str | None):
            raise self.refusal()
        numbers = self.read(typed_numbers.read_list, sent or "", form)
        if len(numbers) > self.most:
            raise ValueError(f"{self} takes at most {self.most} numbers, but has {len(numbers)}.")
        return numbers

    def taking(self, value: object, form: "Form") -> Value:
        return "; ".join(map(str, value)) if isinstance(value, list | tuple) else str(value).replace(",", "; ")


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


class Offered(Text):
    """A list that the server fills with text from a user's file, such as its columns.

    Its `placeholder` says what no choice means.
    """

    def draw(self) -> Tag:
        blank = ui.tags.option(self.placeholder.strip() or "choose", value="")
        return self.labelled(ui.tags.select({**self.attributes("form-select")}, blank))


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
        return ui.div(box, ui.tags.label(self.label, {"for": self.name}), class_="field form-check")

    def check(self, sent: object, form: "Form") -> bool:
        if not isinstance(sent, bool):
            raise self.refusal()
        return sent

    def taking(self, value: object, form: "Form") -> Value:
        return bool(value)


DECIMAL_MARK = Choice("decimal_mark", "The browser's decimal mark", ".", choices={".": "point", ",": "comma"})
"""Never drawn. The page sets it from the browser's language."""
