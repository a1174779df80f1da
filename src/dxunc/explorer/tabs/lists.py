"""The lists of measures, axes and ranges that several tabs offer."""

from collections.abc import Mapping
from typing import Any

from htmltools import TagChild

from dxunc.explorer.controls import Choice, Number
from dxunc.explorer.form import Form
from dxunc.explorer.widgets import row, when, wide
from dxunc.model.measures import KNOWN
from dxunc.model.study import GROUPS

MEASURES = {
    "accuracy": {name: f"{measure.label} ({name})" for name, measure in KNOWN["accuracy"].items()},
    "posterior": {name: measure.label for name, measure in KNOWN["posterior"].items()},
}
ALL_MEASURES = MEASURES["accuracy"] | MEASURES["posterior"]
ANOTHER_ASSAY = {"bias_percent": "Another assay's bias, %", "added_cv_percent": "Another assay's added CV, %"}
CALIBRATION = {"u_cal_percent": "Calibration's u, %"}
IMPRECISION = {"b1": "Imprecision, CV", "b0": "Imprecision, SD beside the CV", "u_m": "Imprecision, SD alone"}
_GROUP_AXES = {
    f"{group}_{field}": f"{group.capitalize()} {words}"
    for group in GROUPS
    for field, words in (("mean", "mean"), ("sd", "SD"), ("n", "size"))
}


def axis(name: str, label: str, position: str, default: str = "position", without: str = "") -> Choice:
    """A list of the axes. `position` are the words for the threshold or result."""
    choices = {"position": position, "prior": "Prior", "n": "Total sample size"}
    choices |= ANOTHER_ASSAY | CALIBRATION | IMPRECISION | _GROUP_AXES
    choices.pop(without, None)
    needs = dict.fromkeys(("position", *ANOTHER_ASSAY, *CALIBRATION), "measured")
    needs |= dict.fromkeys(IMPRECISION, "imprecision")
    needs |= {name: "family" for name in _GROUP_AXES if not name.endswith("_n")}
    return Choice(name, label, default, choices=choices, needs=needs)


class Measure:
    """A list of measures, and the box for net benefit's risk, which shows only when that is chosen."""

    def __init__(self, name: str, default: str, choices: Mapping[str, str]) -> None:
        self.list = Choice(f"{name}_measure", "Measure", default, choices=choices, option="measure")
        self.risk = Number(
            f"{name}_risk", "Treat from a risk of, %", 10, above=0, below=100, per_cent=True, option="risk"
        )

    def controls(self, or_else: tuple[Choice, str] | None = None) -> list[TagChild]:
        return [wide(self.list), when(self.list, "NB", self.risk, or_else=or_else)]

    def of(self, form: Form) -> dict[str, Any]:
        """The measure, and any parameter of it."""
        return {"measure": form[self.list]} | ({"risk": form.need(self.risk)} if form[self.list] == "NB" else {})


class Span:
    """The range of a plot's horizontal axis."""

    def __init__(self, tab: str) -> None:
        choices = {"partial": "Partial", "full": "Full", "own": "From, to"}
        self._kind = Choice(f"{tab}_span", "Range", "partial", choices=choices, option="span")
        self._ends = [Number(f"{tab}_{end.lower()}", end, of_an_analyte=True) for end in ("From", "To")]

    def controls(self) -> list[TagChild]:
        return [self._kind, when(self._kind, "own", row(*self._ends))]

    def of(self, form: Form) -> str | tuple[float, float]:
        if form[self._kind] != "own":
            return form[self._kind]
        low, high = (form[end] for end in self._ends)
        if low is None or high is None:
            return "partial"
        if low >= high:
            raise ValueError(f"{self._ends[0]} ({low:g}) must be below {self._ends[1]} ({high:g}).")
        return float(low), float(high)
