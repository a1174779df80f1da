"""A target for a measure or its uncertainty, and the answers to how large a sample and how good an assay it takes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import DesignResult, stated
from dxunc.design.area import FOUND_AT, curve_request, solve_area, solve_rate
from dxunc.design.asking import is_given, pose, refuse_given, refuse_table
from dxunc.design.counted_summaries import method_words
from dxunc.design.points import Indices, Mask, Numbers, at_points, flat
from dxunc.model.axes import check_names
from dxunc.model.measures import MeasureLike, symbol, verb_of
from dxunc.model.study import Study
from dxunc.reading.origin import Origin
from dxunc.results.base import MOST_ROWS, Contents, Names
from dxunc.results.columns import Column, column
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.table import Table
from dxunc.text.wording import option
from dxunc.verbs.calls import compute

OF_UNCERTAINTY = {"u": "a combined uncertainty", "relative": "a relative uncertainty", "width": "an interval width"}
"""The kinds of target for an uncertainty. Those for the value are "at_least" and "at_most"."""

PARAMETER_WORDS = {
    "bias_percent": "bias (%)",
    "bias_absolute": "bias",
    "added_cv_percent": "added CV (%)",
    "added_sd": "added SD",
    "u_cal_percent": "calibration uncertainty (%)",
    "u_cal_absolute": "calibration uncertainty",
}
"""What a reader calls an assay's parameters. The others go by their symbols."""

_FIELDS = {"u": ("u_combined",), "relative": ("u_combined",), "width": ("lower", "upper")}


@dataclass(frozen=True)
class Target:
    """A target at each point of a request's grid. It is for the request's measure, or for a summary of the ROC `curve`.

    That is "AUC", or the rate that is stated: "specificity" or "sensitivity".
    """

    request: Request
    kind: str
    curve: str | None

    @classmethod
    def of(
        cls, study: Study, measure: MeasureLike, sought: str, targets: Mapping[str, Any], options: dict[str, Any]
    ) -> Self:
        given = {kind: size for kind, size in targets.items() if size is not None}
        if len(given) != 1:
            *others, last = (option(kind) for kind in targets)
            raise ValueError(f"Give exactly one target, {', '.join(others)} or {last}; got {len(given)}.")
        (kind,), options = given, {name: value for name, value in options.items() if value is not None}
        sizes = {kind: checks.in_range(kind, given[kind], above=0 if kind in OF_UNCERTAINTY else None)}
        refuse_given(sought, options)
        if curve := _curve_of(study, measure, options):
            rate = {} if curve == "AUC" else {curve: checks.probability(curve, options.pop(curve))}
            request = curve_request(study, options, sizes | rate)
            if request.simulation is not None:
                raise ValueError("A search over summaries of the ROC curve takes no Monte Carlo. Leave the method out.")
        else:
            verb = "posterior" if is_given("x", options) else verb_of(measure)
            fields = ("value", "u_sampling", *_FIELDS.get(kind, ())) if kind in OF_UNCERTAINTY else ("value",)
            request = pose(verb, study, [measure], options, sizes, fields=fields)
        names = request.grid.overrides().keys() - {kind, curve}
        check_names(request.grid.verb, study, [*names, sought], request.grid.parameters or ())
        return cls(request, kind, curve)

    @property
    def name(self) -> str:
        return self.request.names[0] if self.curve is None else FOUND_AT.get(self.curve, "the AUC")

    @property
    def text(self) -> str:
        size, name = stated(self.request, self.kind), self.name
        if self.curve in FOUND_AT:
            name += f" at a {self.curve} of {stated(self.request, self.curve)}"
        if self.kind in OF_UNCERTAINTY:
            return f"{name}{',' * (self.curve in FOUND_AT)} with {OF_UNCERTAINTY[self.kind]} of at most {size}"
        return f"{name} of {self.kind.replace('_', ' ')} {size}"

    @property
    def points(self) -> Indices:
        return np.arange(self.request.grid.size)

    @property
    def method(self) -> str | None:
        """Words for the method of a counted summary of the curve, which is not that of the measures."""
        if self.curve is None or not self.request.grid.study.is_empirical:
            return None
        return method_words(self.request.grid.study, self.curve == "AUC")

    def _found(self, request: Request) -> Floats:
        """The number that the target is for."""
        if self.curve is None:
            e: Any = compute(request)[self.name]
        else:
            e = (solve_area(request) if self.curve == "AUC" else solve_rate(self.curve, request)[0]).fields
        if self.kind not in OF_UNCERTAINTY:
            return np.asarray(e.value)
        with np.errstate(all="ignore"):
            if self.kind == "width":
                return np.asarray(e.upper - e.lower)
            # At an empty cell a count's standard uncertainty is 0, which says nothing about a larger sample.
            u = np.where((e.u_sampling == 0) & self.request.grid.study.is_empirical, np.nan, e.u_combined)
            return np.asarray(u if self.kind == "u" else u / abs(e.value))

    def at(self, points: Indices, **changes: ArrayLike | None) -> Floats:
        """That number at some points, each with its own further overrides."""
        return np.asarray(at_points(self._found, self.request, points, **changes))

    def holds(self, points: Indices, found: Floats) -> Mask:
        size = flat(self.request, self.request.grid.overrides()[self.kind])[points]
        return np.asarray(found >= size if self.kind == "at_least" else found <= size)

    def check_defined(self, found: Floats) -> None:
        """Refuse to plan where the number is undefined at every point, as it may be at an empty cell."""
        if np.isfinite(found).any():
            return
        value = replace(self, kind="at_least").at(self.points[:1])[0]
        start = f"{self.name} is {'infinite' if math.isinf(value) else f'{value:g}'} here, as a cell of the 2 x 2 table"
        if self.request.grid.study.is_empirical and math.isinf(value):
            raise ValueError(f"{start} is empty, so no target can be met. Choose another measure or threshold.")
        if self.request.grid.study.is_empirical and math.isfinite(value) and self.kind != "width":
            raise ValueError(
                f"{start} is empty, and its standard uncertainty of 0 means nothing. Give the target as "
                f"{option('width')}, the interval's width."
            )
        what = "value" if self.kind not in OF_UNCERTAINTY else OF_UNCERTAINTY[self.kind].partition(" ")[2]
        raise ValueError(f"The {what} of {self.name} is undefined here. Choose another threshold or x.")


def _curve_of(study: Study, measure: MeasureLike, options: Mapping[str, Any]) -> str | None:
    """The summary of the ROC curve that a measure and a stated rate stand for, if they do."""
    name, rates = symbol(measure) if isinstance(measure, str) else None, [own for own in FOUND_AT if own in options]
    if not rates or name is None:
        return "AUC" if name and name.upper() == "AUC" else None
    if name != FOUND_AT[rates[0]] or len(rates) > 1:
        raise ValueError(f"A stated {rates[0]} goes with the measure {FOUND_AT[rates[0]]} alone, not with {name}.")
    refuse_table(study, f"only one {rates[0]}")
    refuse_given("threshold", options)
    return rates[0]


_FURTHER_SIZES = {
    "consecutive_n": "Total n of consecutive patients, at the prevalence",
    "clusters": "Clusters that hold them",
    "tested": "Patients to test",
}

Line = tuple[str, Column]
"""What a number is called in the table of one point, and its column."""


def _size(words: str, number: Numbers) -> Line:
    return words, column(np.nan if number is None else number, lambda own, _: "-" if np.isnan(own) else f"{own:,.0f}")


def _amount(words: str, number: Numbers) -> Line:
    def shown(own: float, _: int | None) -> str:
        return "-" if np.isnan(own) else "no limit" if np.isinf(own) else rounding.significant(own, 4)

    return words, column(np.nan if number is None else number, shown)


@dataclass(frozen=True, repr=False)
class _Limit(DesignResult):
    """`floor` is the best that can be reached, and `achieved` what the answer gives, in the target's terms."""

    attainable: Numbers
    achieved: Numbers
    floor: Numbers
    title: str
    caption: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    def _own_lines(self) -> tuple[dict[str, Line], str]:
        """The answer's own numbers, and the words for its floor."""
        raise NotImplementedError

    def _lines(self) -> dict[str, Line]:
        own, floor = self._own_lines()
        last = {"achieved": _amount("Achieved", self.achieved), "floor": _amount(floor, self.floor)}
        return {"attainable": ("Attainable", column(self.attainable))} | own | last

    def contents(self) -> Contents:
        row = {name: own for name, (_, own) in self._lines().items()}
        exported = sorted(row, key=lambda name: name in _FURTHER_SIZES)  # last, as only some studies have them
        return Contents(self.title, self.caption, {"": row}, exported, list(row), None, self.coordinates)

    def table(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        """A grid has a row for each point. One point has a row for each number, with its name in words."""
        table = super().table(digits, fields, most)
        if self.axes:
            return table
        rows = [(self._lines()[name][0], cell) for name, cell in zip(table.columns, table.rows[0], strict=True)]
        return replace(table, columns=("quantity", "value"), rows=rows, labels=1)


@dataclass(frozen=True, repr=False)
class SampleSize(_Limit):
    """The total `n` in the study's proportions, and the two groups' sizes, which add up to it.

    They are None if no sample is enough, or on a grid NaN. With a prevalence from outside or a `prior`,
    `consecutive_n` is the total of patients who are taken as they come. Under a sampling design the sizes count
    results with a label; `clusters` is the number that would hold them, and `tested` adds those not verified.
    """

    n: Numbers
    diseased_n: Numbers
    nondiseased_n: Numbers
    consecutive_n: Numbers = None
    clusters: Numbers = None
    tested: Numbers = None

    def _own_lines(self) -> tuple[dict[str, Line], str]:
        total = "Total n" if self.consecutive_n is None else "Total n, in the study's proportions"
        total = total if self.clusters is None else "Total n of results"
        total = total if self.tested is None else "Total n of verified patients"
        sizes = {"n": total, "diseased_n": "Diseased", "nondiseased_n": "Nondiseased"}
        sizes |= {name: words for name, words in _FURTHER_SIZES.items() if getattr(self, name) is not None}
        lines = {name: _size(words, getattr(self, name)) for name, words in sizes.items()}
        return lines, "Floor, with an unlimited sample"


@dataclass(frozen=True, repr=False)
class Permissible(_Limit):
    """The largest `value` of the assay's `parameter`: infinite if any will do, and None (or NaN) if even 0 is too much.

    A bias has the limits `negative` and `positive`, and `value` is the size that is permissible either way. Added
    imprecision has a `total`, with the study's own imprecision at the `threshold`. `dx.lab.top_down` takes the answer
    for a `measure` that is to stay `at_least` or `at_most` at a level as its limit.
    """

    parameter: str
    value: Numbers
    negative: Numbers = None
    positive: Numbers = None
    total: Numbers = None
    threshold: Numbers = None
    measure: str = ""
    at_least: Numbers = None
    at_most: Numbers = None
    measurand: str | None = None
    unit: str | None = None
    origin: Origin | None = field(default=None, compare=False)

    def _own_lines(self) -> tuple[dict[str, Line], str]:
        name, words = self.parameter, PARAMETER_WORDS.get(self.parameter, self.parameter)
        lines = {name: _amount(f"Largest {words}" + ", either way" * name.startswith("bias"), self.value)}
        if name.startswith("bias"):
            for side in ("negative", "positive"):
                lines[side] = _amount(f"Largest {side} {words}", getattr(self, side))
        if name.startswith("added"):
            lines["total"] = _amount("With the study's own imprecision", self.total)
        at_zero = f"no {words.removesuffix(' (%)')}" if name in PARAMETER_WORDS else f"{name} = 0"
        if self.at_least is None and self.at_most is None:
            return lines, f"Floor, with {at_zero}"
        return lines, f"{self.measure[:1].upper()}{self.measure[1:]} with {at_zero}"
