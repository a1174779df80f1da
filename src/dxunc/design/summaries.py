"""Computing the summaries of the ROC curve: an area, and one rate at a stated value of the other."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.design import counted_summaries
from dxunc.design.answer import Solution
from dxunc.design.asking import is_given, pose
from dxunc.design.points import at_each_point
from dxunc.engine.curve_measures import AUC, MEAN_SENSITIVITY, RANGE
from dxunc.engine.family_curve import RateAtStated
from dxunc.grid.kernel import Task
from dxunc.model.measures import UNIT, Measure
from dxunc.model.pipeline import roc
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.questions.computation import Computation
from dxunc.questions.curve_supply import CurveSupply
from dxunc.questions.roc import curve_doubts, hold_curve_measures, where_u_m_is_taken
from dxunc.results.request import Request
from dxunc.text.wording import option

FOUND_AT = {"specificity": "Se", "sensitivity": "Sp"}
"""The rate that is found when the other is stated."""


def curve_request(study: Study, options: dict[str, Any], targets: dict[str, Floats] | None = None) -> Request:
    """The request at the result where u_m is taken: the one given, or the study's threshold, or the groups' middle."""
    if not is_given("threshold", options) and study.threshold is None:
        options = options | {"threshold": where_u_m_is_taken(study)}
    return pose("accuracy", study, "J", options, targets)


def _threshold_at(curve: roc.ModelRoc, score: Array) -> Array:
    return curve.result(curve.at_specificity(curve.edges(), score))


@dataclass(frozen=True)
class RequestSummaries:
    """The summaries at each point of a request, with no doubt issued. These are the ways of two families."""

    request: Request

    reaches = ""  # words before a stated rate, which a smooth curve meets exactly

    def method(self, is_area: bool) -> str | None:
        """Words for how the interval of an area, or else of a rate, is formed, if not by the request's method."""
        return None

    def check_scatter(self, finding: str) -> None:
        """Refuse a target of uncertainty where a finite value has no standard uncertainty, if the cause is known."""

    def _solve(self, measure: Measure, *stated: str, **changes: Floats) -> Solution:
        """A measure of the curve, from the engine. The `stated` targets are its parameters."""
        request = self.request
        grid = request.grid
        template = replace(grid, parameters={**(grid.parameters or {}), **dict.fromkeys(stated)})
        overrides = [grid.overrides() | changes]
        supply = CurveSupply.of([template], overrides, request.method)
        held = hold_curve_measures("roc", 0, "", [measure])
        computation = Computation(supply, overrides, held, supply.rule(), request.level)
        outputs = computation.fields() if request.simulation is None else computation.simulate(request.simulation)
        only_row = jax.tree.map(lambda rows: np.broadcast_to(rows[0], grid.shape), outputs)
        if request.simulation is None:
            solution = Solution(only_row, method=self.method(is_area=True))
        else:
            solution = Solution.of_draws(only_row, request.simulation)
        warnings, notes = curve_doubts(grid, [measure], [solution.fields.u_combined])
        return solution._replace(warnings=[*warnings, *solution.warnings], notes=notes)

    def area(self) -> Solution:
        return self._solve(AUC)

    def partial_area(self) -> Solution:
        """The mean Se between the request's two specificities, times the distance between them."""
        low, high = (self.request.grid.overrides()[name] for name in RANGE)
        mean = self._solve(MEAN_SENSITIVITY, *RANGE)

        def area(fields: Fields) -> Fields:
            return Fields(*((high - low) * field for field in fields))._replace(dof=fields.dof)

        return mean._replace(fields=area(mean.fields), error=mean.error and area(mean.error))

    def rate_at(self, name: str) -> tuple[Solution, Floats, Floats]:
        """The rate at a stated "specificity" or "sensitivity", the threshold that gives it, and the stated rate there.

        The assay's u_m is taken at that threshold.
        """
        setting = self.request.grid.setting()
        rate = self.request.grid.overrides()[name]
        curve = roc.ModelRoc.of(setting) if name == "specificity" else roc.ModelRoc.of(setting).mirrored()
        threshold = at_each_point(Task(_threshold_at, _threshold_at), (curve, ndtri(rate)))
        if np.isnan(threshold).any():
            missed = np.broadcast_to(rate, threshold.shape)[np.isnan(threshold)][0]
            raise ValueError(f"No result has a {name} of {missed:g} under the transform. Choose another.")
        if setting.another_assay is not None:
            threshold = threshold * setting.another_assay.gain + setting.another_assay.offset
        measure = Measure(RateAtStated(name), FOUND_AT[name], bounds=UNIT)
        return self._solve(measure, name, threshold=threshold), threshold, rate


class CountedSummaries(RequestSummaries):
    """The ways of counted results, whose curve is a staircase."""

    reaches = "at least "

    def method(self, is_area: bool) -> str:
        by_design = "" if self.request.grid.study.design is None else " placements with the design's variance"
        return f"DeLong's{by_design}, on the logit scale" if is_area else counted_summaries.METHOD

    def check_scatter(self, finding: str) -> None:
        raise ValueError(
            f"{finding}, and its standard uncertainty of 0 means nothing. Give the target as {option('width')}, the "
            "interval's width."
        )

    def partial_area(self) -> Solution:
        solution = super().partial_area()
        return solution._replace(notes=[*solution.notes, *counted_summaries.few_beyond(self.request, "specificity")])

    def rate_at(self, name: str) -> tuple[Solution, Floats, Floats]:
        return counted_summaries.counted_rate_at(self.request, name)


def summaries_of(request: Request) -> RequestSummaries:
    return CountedSummaries(request) if request.grid.study.is_empirical else RequestSummaries(request)
