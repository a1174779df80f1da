"""A target for a measure or its uncertainty, at each point of a grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.asking import is_given, pose, refuse_given, stated
from dxunc.design.expected import ExpectedRates, is_paired, take_rates
from dxunc.design.plan import inputs_of
from dxunc.design.points import Indices, Mask, at_points, each_point, flat
from dxunc.design.summaries import FOUND_AT, curve_request, summaries_of
from dxunc.model.axes import check_names
from dxunc.model.measures import MeasureLike, Measures, select, symbol, verb_of
from dxunc.model.signatures import bind
from dxunc.model.study import Study
from dxunc.results.request import Request
from dxunc.text.wording import option
from dxunc.verbs.calls import compute

OF_UNCERTAINTY = {"u": "a combined uncertainty", "relative": "a relative uncertainty", "width": "an interval width"}
"""The kinds of target for an uncertainty. Those for the value are "at_least" and "at_most"."""

_FIELDS = {"u": ("u_combined",), "relative": ("u_combined",), "width": ("lower", "upper")}


@dataclass(frozen=True)
class Target:
    """A target at each point of a request's grid. It is for the request's measure, or for a summary of the ROC `curve`.

    That is "AUC", or the rate that is stated: "specificity" or "sensitivity".
    """

    request: Request
    kind: str
    curve: str | None
    expected: ExpectedRates | None = None  # if the request's study only stands in for them

    @classmethod
    def of(
        cls,
        study: Study | ExpectedRates,
        measure: Measures,
        sought: str,
        targets: Mapping[str, Any],
        options: dict[str, Any],
        further: Mapping[str, Floats] | None = None,
    ) -> Self:
        """The one of the `targets` that was given, for a search over `sought`. `further` may be axes too."""
        given = {kind: size for kind, size in targets.items() if size is not None}
        if len(given) != 1:
            *others, last = (option(kind) for kind in targets)
            raise ValueError(f"Give exactly one target, {', '.join(others)} or {last}; got {len(given)}.")
        (kind,) = given
        measure = _only(measure, kind)
        options = {name: value for name, value in options.items() if value is not None}
        sizes = {kind: checks.in_range(option(kind), given[kind], above=0 if kind in OF_UNCERTAINTY else None)}
        sizes |= further or {}
        refuse_given(sought, options)
        expected = None
        if isinstance(study, ExpectedRates):
            expected = study
            rates, options = take_rates(expected, options)
            _check_expected(expected, rates, measure, options)
            sizes |= rates
            study = expected.stand_in(options)
        study = study.under(options.get("method"), [sought])
        if curve := _curve_of(study, measure, options):
            if curve != "AUC":
                sizes[curve] = checks.probability(option(curve), options.pop(curve))
            request = curve_request(study, options, sizes)
            if request.simulation is not None:
                raise ValueError("A search over summaries of the ROC curve takes no Monte Carlo. Leave the method out.")
        else:
            verb = "posterior" if is_given("x", options) else verb_of(measure)
            fields = ("value", "u_sampling", *_FIELDS.get(kind, ())) if kind in OF_UNCERTAINTY else ("value",)
            request = pose(verb, study, [measure], options, sizes, fields=fields, allow_exact=sought == "n")
        check_names(
            request.grid.verb, study, [*request.grid.overrides().keys() - sizes, sought], request.grid.parameters or ()
        )
        target = cls(request, kind, curve, expected)
        target._check_size(float(sizes[kind].max()))
        return target

    def _check_size(self, size: float) -> None:
        """Refuse a target that any study would meet, or none, as one in per cent is."""
        low, high = (0, 1) if self.curve else self.request.selection.given[0].bounds
        if self.kind == "relative" and size >= 1:
            finding = f"which is {100 * size:g} % of the value"
        elif (self.kind in ("u", "width") and size >= high - low) or (self.kind not in OF_UNCERTAINTY and size > high):
            finding = f"but {self.name} lies between {low:g} and {high:g}"
        else:
            return
        raise ValueError(
            f"{option(self.kind)} is {size:g}, {finding}. Give a fraction: if {size:g} % was meant, {size / 100:g}."
        )

    @property
    def only_group(self) -> str | None:
        """The one group that is planned, if nothing says how large the other will be."""
        if (
            self.expected is None
            or self.expected.prevalence is not None
            or "diseased_share" in self.request.grid.overrides()
        ):
            return None
        return "diseased" if "diseased" in inputs_of(self.request.selection.given[0]) else "nondiseased"

    @property
    def name(self) -> str:
        return self.request.names[0] if self.curve is None else FOUND_AT.get(self.curve, "the AUC")

    @property
    def text(self) -> str:
        size = stated(self.request, self.kind)
        name = self.name
        if self.curve in FOUND_AT:
            name += f" at a {self.curve} of {stated(self.request, self.curve)}"
        if self.kind in OF_UNCERTAINTY:
            return f"{name}{',' if self.curve in FOUND_AT else ''} with {OF_UNCERTAINTY[self.kind]} of at most {size}"
        return f"{name} of {self.kind.replace('_', ' ')} {size}"

    @property
    def points(self) -> Indices:
        return np.arange(self.request.grid.size)

    @property
    def method(self) -> str | None:
        """Words for the method of a summary of the curve, if that is not the measures'."""
        return None if self.curve is None else summaries_of(self.request).method(is_area=self.curve == "AUC")

    def _achieved(self, request: Request) -> Floats:
        """The number that the target is for."""
        if self.curve is None:
            estimate: Any = compute(request)[self.name]
        else:
            summaries = summaries_of(request)
            estimate = (summaries.area() if self.curve == "AUC" else summaries.rate_at(self.curve)[0]).fields
        if self.kind not in OF_UNCERTAINTY:
            return np.asarray(estimate.value)
        with np.errstate(all="ignore"):
            if self.kind == "width":
                return np.asarray(estimate.upper - estimate.lower)
            # At an empty cell a count's standard uncertainty is 0, which says nothing about a larger sample.
            u = np.where(estimate.u_sampling == 0, np.nan, estimate.u_combined)
            return np.asarray(u if self.kind == "u" else u / abs(estimate.value))

    def at(self, points: Indices, **changes: ArrayLike | None) -> Floats:
        """That number at some points, each with its own further overrides."""
        if self.expected is not None:
            overrides = self.request.grid.overrides()
            se, sp = (flat(self.request, overrides.get(name, 0.5))[points] for name in ("se", "sp"))
            changes |= {"diseased_rate": se, "nondiseased_rate": 1 - sp}
        return np.asarray(at_points(self._achieved, self.request, points, **changes))

    def holds(self, points: Indices, achieved: Floats) -> Mask:
        size = each_point(self.request, self.kind)[points]
        return np.asarray(achieved >= size if self.kind == "at_least" else achieved <= size)

    def check_defined(self, achieved: Floats) -> None:
        """Refuse to plan where the number is undefined at every point, as it may be at an empty cell."""
        if np.isfinite(achieved).any():
            return
        value = replace(self, kind="at_least").at(self.points[:1])[0]
        shown = "infinite" if math.isinf(value) else f"{value:g}"
        finding = f"{self.name} is {shown} here, as a cell of the 2 x 2 table is empty"
        if math.isinf(value):
            raise ValueError(f"{finding}, so no target can be met. Choose another measure or threshold.")
        if math.isfinite(value) and self.kind != "width":
            summaries_of(self.request).check_scatter(finding)
        what = "value" if self.kind not in OF_UNCERTAINTY else OF_UNCERTAINTY[self.kind].partition(" ")[2]
        raise ValueError(f"The {what} of {self.name} is undefined here. Choose another threshold or x.")


def _only(measures: Measures, kind: str) -> MeasureLike:
    if not isinstance(measures, list | tuple):
        return cast(MeasureLike, measures)
    if len(measures) != 1:
        raise ValueError(f"{option(kind)} is a target for one measure, but {len(measures)} were given. Ask for each.")
    return cast(MeasureLike, measures[0])


def _check_expected(
    expected: ExpectedRates, rates: Mapping[str, Floats], measure: MeasureLike, options: Mapping[str, Any]
) -> None:
    if is_paired(rates):
        raise ValueError(f"A comparison is planned by its power. Give {option('margin')} and {option('power')}.")
    (chosen,) = bind("accuracy", select("accuracy", [measure]), options).measures
    expected.check_enough(rates, {*inputs_of(chosen)}, options)


def _curve_of(study: Study, measure: MeasureLike, options: Mapping[str, Any]) -> str | None:
    """The summary of the ROC curve that a measure and a stated rate stand for, if they do."""
    name = symbol(measure) if isinstance(measure, str) else None
    rates = [rate for rate in FOUND_AT if rate in options]
    if not rates or name is None:
        return "AUC" if name and name.upper() == "AUC" else None
    if name != FOUND_AT[rates[0]] or len(rates) > 1:
        raise ValueError(f"A stated {rates[0]} goes with the measure {FOUND_AT[rates[0]]} alone, not with {name}.")
    study.kind.need_measured(f"only one {rates[0]}")
    refuse_given("threshold", options)
    return rates[0]
