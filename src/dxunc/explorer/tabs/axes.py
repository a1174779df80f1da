"""The lists of measures, axes and ranges that several tabs offer."""

from htmltools import TagChild

from dxunc.explorer.controls import Choice, Number
from dxunc.explorer.form import Form
from dxunc.explorer.widgets import row, when
from dxunc.model.measures import BUILT_IN
from dxunc.model.study import GROUPS

MEASURES = {
    "accuracy": {name: f"{measure.label} ({name})" for name, measure in BUILT_IN["accuracy"].items()},
    "posterior": {name: measure.label for name, measure in BUILT_IN["posterior"].items()},
}
ALL_MEASURES = MEASURES["accuracy"] | MEASURES["posterior"]
ASSAY_AXES = {"u_m": "The assay's SD, u_m", "b0": "Its constant SD, b0", "b1": "Its CV, b1"}
_GROUP_AXES = {
    f"{group}_{field}": f"{group.capitalize()} {words}"
    for group in GROUPS
    for field, words in (("mean", "mean"), ("sd", "SD"), ("n", "size"))
}


def axis(name: str, label: str, position: str, default: str = "position") -> Choice:
    """A list of the axes. `position` are the words for the threshold or result."""
    choices = {"position": position, "prevalence": "Prevalence", "n": "Total sample size", **ASSAY_AXES, **_GROUP_AXES}
    needs = dict.fromkeys(("position", *ASSAY_AXES), "measured")
    needs |= {name: "family" for name in _GROUP_AXES if not name.endswith("_n")}
    return Choice(name, label, default, choices=choices, needs=needs)


class Span:
    """The range of a plot's horizontal axis."""

    def __init__(self, tab: str) -> None:
        choices = {"partial": "Partial", "full": "Full", "own": "From, to"}
        self._kind = Choice(f"{tab}_span", "Range", "partial", choices=choices, option="span")
        self._ends = Number(f"{tab}_from", "From"), Number(f"{tab}_to", "To")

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
