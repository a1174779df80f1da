"""The controls that take numbers. Each shows its unit, and reads what is typed by the rules in `typed_numbers`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from htmltools import Tag
from shiny import ui

from dxunc import checks
from dxunc.explorer import typed_numbers
from dxunc.explorer.controls import Control, Select, Value, with_points
from dxunc.explorer.typed_numbers import FRACTION, Unreadable

if TYPE_CHECKING:
    from dxunc.explorer.form import Form

T = TypeVar("T", covariant=True)
Read = TypeVar("Read")
Unit = str | Callable[["Form"], str]
"""A box's unit, or how it follows from what else was entered."""

DECIMAL_MARK = Select("decimal_mark", "The browser's decimal mark", ".", choices={".": "point", ",": "comma"})
"""Never drawn. The page sets it from the browser's language."""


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

    def read(self, reader: Callable[[str, str, str], Read], text: str, form: "Form") -> Read:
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
            sent = self.read(partial(typed_numbers.read, whole=self.whole), sent, form)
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


class RateBox(Number):
    """A box in per cent for what is as often written as a fraction. So a bare 0.9 is taken for neither."""

    def check(self, sent: object, form: "Form") -> float | None:
        fraction = super().check(sent, form)
        if isinstance(sent, str) and "%" not in sent and fraction and fraction < 0.01:
            typed = sent.strip()
            raise ValueError(
                f"{self} is in per cent, and holds {typed}. Type {1e4 * fraction:g} if that is a fraction, or "
                f"{typed} % with its sign."
            )
        return fraction


def rate(name: str, label: str, fraction: float | None, **box: Any) -> RateBox:
    """A `RateBox` that starts at this fraction."""
    return RateBox(name, label, fraction and round(100 * fraction, 9), least=0, below=100, per_cent=True, **box)


class NumberOrRule(Box[float | str | None]):
    """A box for a threshold, or for the rule that chooses it from the data."""

    def check(self, sent: object, form: "Form") -> float | str | None:
        if not isinstance(sent, str | None) or len(sent or "") > 100:
            raise self.refusal()
        text = (sent or "").strip()
        if text[:1].isalpha():
            return with_points(text)
        return self.read(typed_numbers.read, text, form) if text else None

    def taking(self, value: object, form: "Form") -> Value:
        return str(value)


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
        if isinstance(sent, float) and sent == self.default:  # a number, so that it shows with the browser's mark
            return [sent]
        if not isinstance(sent, str | None) or len(sent or "") > 1000:
            raise self.refusal()
        numbers = self.read(typed_numbers.read_list, sent or "", form)
        if len(numbers) > self.most:
            raise ValueError(f"{self} takes at most {self.most} numbers, but has {len(numbers)}.")
        return numbers

    def taking(self, value: object, form: "Form") -> Value:
        return "; ".join(map(str, value)) if isinstance(value, list | tuple) else str(value).replace(",", "; ")
