"""The lists of measures, axes and ranges that several tabs offer."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from htmltools import TagChild

from dxunc.explorer import panel, patient_table
from dxunc.explorer.boxes import Number, Numbers, rate
from dxunc.explorer.controls import Incomplete, Select
from dxunc.explorer.form import Form
from dxunc.explorer.messages import attempt
from dxunc.explorer.scopes import Owner, belong
from dxunc.explorer.typed_numbers import FRACTION, hundredth
from dxunc.explorer.widgets import when
from dxunc.model.measures import KNOWN
from dxunc.model.study import GROUPS

MEASURES = {
    "accuracy": {name: f"{measure.label} ({name})" for name, measure in KNOWN["accuracy"].items()},
    "posterior": {name: measure.label for name, measure in KNOWN["posterior"].items()},
}
ALL_MEASURES = MEASURES["accuracy"] | MEASURES["posterior"]
SCALES = {"relative": "per cent", "absolute": "the results' unit"}
ANOTHER_ASSAY = {"bias_percent": "Another assay's bias, %", "added_cv_percent": "Another assay's added CV, %"}
CALIBRATION = {"u_cal_percent": "Calibration's u, %"}
IMPRECISION = {"b1": "Imprecision, CV", "b0": "Imprecision, SD beside the CV", "u_m": "Imprecision, SD alone"}
_GROUP_AXES = {
    f"{group}_{field}": f"{group.capitalize()} {words}"
    for group in GROUPS
    for field, words in (("mean", "mean"), ("sd", "SD"), ("n", "size"))
}
_FRACTIONS = ("prior", "b1", "risk")
"""The axes that the library takes as fractions. The page has them in per cent throughout."""


def axis_unit(name: str, form: Form) -> str:
    """The unit in which the page takes the values of an axis."""
    if name in _FRACTIONS or name.endswith("_percent"):
        return "%"
    return "persons" if name == "n" or name.endswith("_n") else panel.results_unit(form)


def axis(name: str, label: str, position: str, default: str = "position", without: str = "") -> Select:
    """A list of the axes. `position` are the words for the threshold or result."""
    choices = {"position": position, "prior": "Prior", "n": "Total sample size"}
    choices |= ANOTHER_ASSAY | CALIBRATION | IMPRECISION | _GROUP_AXES
    choices.pop(without, None)
    needs = dict.fromkeys(("position", *ANOTHER_ASSAY, *CALIBRATION), "measured")
    needs |= dict.fromkeys(IMPRECISION, "imprecision")
    needs |= {name: "family" for name in _GROUP_AXES if not name.endswith("_n")}
    return Select(name, label, default, choices=choices, needs=needs)


class MeasureList:
    """A list of measures, and the box for net benefit's risk, which shows only when that is chosen.

    With `or_two`, another list offers a second measure.
    """

    def __init__(self, name: str, default: str, choices: Mapping[str, str], or_two: bool = False) -> None:
        self.list = Select(f"{name}_measure", "Measure", default, choices=choices, option="measure")
        self.lists = [self.list]
        if or_two:
            others = {"": "no other"} | {measure: measure for measure in choices if measure != "NB"}
            self.lists.append(Select(f"{name}_second_measure", "Together with", "", choices=others))
        self.risk = rate(f"{name}_risk", "Treat from a risk of", 0.1, option="risk")

    def controls(self, or_else: tuple[Select, str] | None = None) -> list[TagChild]:
        return [*self.lists, when(self.list, "NB", self.risk, or_else=or_else)]

    def names(self, form: Form) -> list[str]:
        return [form[choice] for choice in self.lists if form[choice]]

    def of(self, form: Form) -> dict[str, Any]:
        """The measure or measures, and any parameter."""
        names = self.names(form)
        parameters = {"risk": form.need(self.risk)} if "NB" in names else {}
        return {"measure": names if len(names) > 1 else names[0], **parameters}


def _bounds(measure: str) -> tuple[float, float]:
    known = KNOWN["accuracy"] | KNOWN["posterior"]
    return known[measure].bounds if measure in known else (0, 1)  # an area


class MeasureValue:
    """A box for a value on the scale of each measure that is chosen. Other measures have their own."""

    def __init__(self, name: str, label: str, default: float | None, measure: MeasureList, **box: Any) -> None:
        self._measure = measure
        self.box: Number | Numbers
        if len(measure.lists) == 1:
            self.box = Number(name, label, default, unit=self._unit, **box)
        else:
            self.box = Numbers(name, label, default, unit=self._unit, **box)
        belong(self.box, to=lambda form: Owner(form.texts(measure.list)))

    def _unit(self, form: Form) -> str:
        names = self._measure.names(form)
        return FRACTION if all(_bounds(name) == (0, 1) for name in names) else f"as {'; '.join(names)}"

    def of(self, form: Form) -> float | list[float] | None:
        typed = form[self.box]
        values = typed if isinstance(typed, list) else [] if typed is None else [typed]
        names = self._measure.names(form)
        if not values:
            return None
        if len(values) != len(names):
            each = " and one for ".join(names)
            raise Incomplete(f"Under {self.box}, type one number for {each}. A semicolon separates two.")
        for name, value in zip(names, values, strict=True):
            low, high = _bounds(name)
            if value < low:
                raise ValueError(f"{self.box} is {value:g}, but {name} is at least {low:g}.")
            if value > high:
                as_fraction = f" For {value:g} %, type {value:g} % or {value / 100:g}." if high == 1 else ""
                raise ValueError(f"{self.box} is {value:g}, but {name} is at most {high:g}.{as_fraction}")
        return values if len(values) > 1 else values[0]


class Span:
    """The range of a plot's axis, which `axis_of` names. Typed ends belong to that axis and to the study."""

    def __init__(self, name: str, axis_of: Callable[[Form], str], label: str = "Range", option: str = "span") -> None:
        def unit(form: Form) -> str:
            return axis_unit(axis_of(form), form)

        def owner(form: Form) -> Owner:
            study = patient_table.subject(form)
            return Owner((attempt(partial(axis_of, form)).value or "", *study.names, *study.rows))

        choices = {"partial": "Partial", "full": "Full", "own": "From, to"}
        self._axis_of = axis_of
        self._kind = Select(f"{name}_span", label, "partial", choices=choices, option=option)
        self._ends = [Number(f"{name}_{end.lower()}", end, unit=unit) for end in ("From", "To")]
        belong(self._kind, *self._ends, to=owner)

    def controls(self) -> list[TagChild]:
        return [self._kind, *(when(self._kind, "own", end) for end in self._ends)]

    def of(self, form: Form) -> str | tuple[float, float]:
        if form[self._kind] != "own":
            return form[self._kind]
        low, high = (form[end] for end in self._ends)
        if low is None or high is None:
            return "partial"
        if low >= high:
            raise ValueError(f"{self._ends[0]} ({low:g}) must be below {self._ends[1]} ({high:g}).")
        if self._axis_of(form) not in _FRACTIONS:
            return float(low), float(high)
        if self._axis_of(form) != "b1" and (low <= 0 or high >= 100):
            raise ValueError(f"{self._ends[0]} and {self._ends[1]} must lie between 0 % and 100 %, and on neither.")
        return hundredth(low), hundredth(high)
