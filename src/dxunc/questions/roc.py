"""`dx.roc`: any measure of the whole curve."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np

from dxunc import checks
from dxunc.design.asking import DRAWS, is_given
from dxunc.design.counted_curve import groups_of, ranking_of
from dxunc.design.points import search_points
from dxunc.doubts.stops import takes_accept
from dxunc.engine import rules
from dxunc.engine.arguments import Curve
from dxunc.engine.curve_measures import CURVE_MEASURES, OfCurve, ShareOf
from dxunc.grid.axes import Grid
from dxunc.grid.devices import Devices
from dxunc.grid.group_curves import landmarks
from dxunc.model.another_assay import AnotherAssay
from dxunc.model.arguments import parameters_of
from dxunc.model.measures import Measure, Measures, Provided
from dxunc.model.study import Study
from dxunc.propagation.autodiff import leaves_used
from dxunc.questions import measures as selecting
from dxunc.questions.asking import DEFAULTS, Answered, Options, Question, ask, with_function
from dxunc.questions.computation import Computation
from dxunc.questions.curve_supply import CurveSupply, curve_length
from dxunc.questions.measures import Held, traced
from dxunc.questions.pair_supply import setting_of
from dxunc.questions.sides import Names
from dxunc.results import describe
from dxunc.results.result import Result
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.text.stop import Accept
from dxunc.text.wording import option
from dxunc.verbs.calls import Studies

MOST_POINTS = 1_000_000
DEFAULT = ("AUC", "AP")


def hold_curve_measures(verb: str, length: int, _: str, measures: Sequence[Measure]) -> Held:
    """Built-in measures are known by their names, and a user's by its trace on a curve of this length."""
    rows: list[tuple[Hashable, Measure, Measure]] = []
    for measure in measures:
        if isinstance(measure.function, ShareOf):
            rows.append((measure.function, measure, measure))
        elif isinstance(measure, Provided):
            rows.append((measure.name, with_function(measure, OfCurve(measure.function)), measure))
        else:
            program = traced(verb, measure, Curve, length)
            rows.append(((program, measure.bounds, measure.logit), with_function(measure, OfCurve(program)), measure))
    return Held.of_rows(verb, rows)


def _read_by(measure: Measure) -> Curve | None:
    """Which of a curve's numbers a measure reads. A closed form reads only the ranks."""
    if not isinstance(measure.function, OfCurve):
        return None
    function = measure.function.function
    return leaves_used(function, Curve.example(parameters_of(function), 4))


def where_u_m_is_taken(study: Study) -> float:
    """Where the published reading takes the assay's error: at the study's threshold, or at the groups' middle."""
    if study.threshold is not None:
        return float(study.threshold)
    return float(np.median(landmarks(study, [0.0]) if study.is_empirical else search_points(study)))


def check_risks(study: Study, measures: Sequence[Measure]) -> None:
    """Refuse the Brier score of results that are no risks."""
    if CURVE_MEASURES["Brier"] not in measures:
        return
    ends = np.concatenate([landmarks(study, [-2.5, 2.5]), *(group.values for group in study.kind.counted.values())])
    if ends.min() < 0 or ends.max() > 1 or study.sign < 0:
        seen = (
            "low results are positive"
            if study.sign < 0
            else f"the results run from {ends.min():.3g} to {ends.max():.3g}"
        )
        raise ValueError(
            f"The Brier score needs results that are risks of disease, from 0 to 1, but {seen}. Give such risks, as "
            "fractions and not in per cent, or leave the measure out."
        )


def curve_doubts(
    grid: Grid, measures: Sequence[Measure], uncertainties: Iterable[Any]
) -> tuple[list[Doubt], list[Doubt]]:
    """The warnings and the notes about measures of one test's curve, which have these standard uncertainties."""
    study = grid.study
    setting = setting_of(grid, grid.overrides(), tables=False)
    read = [curve for curve in map(_read_by, measures) if curve is not None]
    reads_results = any(curve.x or curve.rates.threshold for curve in read)
    gain, offset, _ = setting.another_assay or AnotherAssay(1.0, 0.0, None)
    shifts = {
        "a bias": np.any(gain != 1) or np.any(offset),
        "the calibration's error": any(
            map(np.any, jax.tree.leaves([setting.assay.u_cal_percent, setting.assay.u_cal_absolute]))
        ),
    }
    notes = []
    if not reads_results and (causes := [words for words, is_there in shifts.items() if is_there]):
        notes.append(
            Doubt("unmoved", f"The ROC curve is not changed by {' or '.join(causes)}, which moves both groups alike.")
        )
    if not study.is_empirical:
        return [], notes
    if study.categories is not None and len(study.categories) == 2:
        notes.append(
            Doubt("one_point", "A yes/no test has one point on its ROC curve, so the area is the mean of Se and Sp.")
        )
    if any(group.censored.any() for group in groups_of(study)) and (
        undecided := float(ranking_of(study).area().undecided)
    ):
        finding = f"Censoring leaves the order of {rounding.percent(undecided)} of the pairs open; they count as ties."
        notes.append(Doubt("open_pairs", finding))
    if any(np.any(u == 0) for u in uncertainties):
        finding = "The standard uncertainty is 0 only because the counts show no scatter here. Use the interval."
        notes.append(Doubt("no_scatter", finding))
    if study.assay is not None and study.assay.acts_on != "each" and not reads_results:
        finding = "The assay adds nothing: its scatter is in the results, and an offset moves both groups alike."
        notes.append(Doubt("unmoved", finding))
    return [] if study.design is None else study.design.doubts(linearised=True), notes


@dataclass(frozen=True, eq=False, kw_only=True)
class Roc(Question):
    whole_curve: ClassVar[bool] = True

    def title(self) -> str:
        study = self.grid.study
        of = f" of {study.measurand}" if study.measurand else ""
        return f"ROC curve{of}: {'higher' if study.sign > 0 else 'lower'} results are positive"

    def argument(self) -> type:
        return Curve

    def method_text(self) -> str:
        if self.simulation is not None or self.computation().rule is not rules.guarded_logit:
            return super().method_text()
        return f"Method: each patient's influence (DeLong's, for the AUC), {100 * self.level:g} % intervals"

    def at_prevalence(self) -> dict[str, str]:
        read = {measure.name: _read_by(measure) for measure in self.selection.measures}
        resting = [
            name for name, curve in read.items() if curve is not None and (curve.prevalence or curve.rates.prevalence)
        ]
        return describe.words_for_prevalence(self.grids()[0], resting)

    def budget_lines(self, lines: Mapping[tuple[str, str], Any]) -> Mapping[tuple[str, str], Any]:
        """Without the errors of an assay that was not given."""
        has_assay = self.grid.study.assay is not None or ("measurement", "calibration") in lines
        return {key: line for key, line in lines.items() if key[0] == "sampling" or has_assay}

    def computation(self, devices: Devices = ()) -> Computation:
        overrides = self.overrides()
        supply = CurveSupply.of(self.templates, overrides, self.method)
        return Computation(supply, overrides, self.selection, supply.rule(), self.level, devices=devices)

    def answer(self, dtype: str, devices: Devices) -> Answered:
        if dtype != "float64":
            raise ValueError(f"A whole curve is summed in float64 only. Leave out {option('dtype', dtype)}.")
        estimates = self.estimates(self.computation(devices))
        uncertainties = [estimate.computed["u_combined"] for estimate in estimates.values()]
        warnings, notes = curve_doubts(self.grids()[0], self.selection.measures, uncertainties)
        return Answered(estimates, [*warnings, *self.undefined(estimates)], notes)


def roc_request(study: Study, axes: Mapping[str, Any], measures: Measures = None, options: Options = DEFAULTS) -> Roc:
    """The checked question."""
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.fpg.")
    if is_given("threshold", axes):
        raise TypeError(
            f"A measure of the whole curve has no {option('threshold')}. Leave it out, or ask for the accuracy."
        )
    chosen = selecting.chosen(measures, CURVE_MEASURES, DEFAULT)
    check_risks(study, chosen)
    hold = partial(hold_curve_measures, "roc", curve_length(study))
    options = options._replace(draws=options.draws or DRAWS)
    request = Roc.posed(
        "roc", [study], [Names(0)], {"threshold": where_u_m_is_taken(study), **axes}, chosen, hold, options
    )
    if request.grid.size > MOST_POINTS:
        raise ValueError(
            f"The axes make a {request.grid.describe_size()}, and a question of the whole curve takes at most "
            f"{MOST_POINTS:,} points. Use shorter axes."
        )
    return request


@takes_accept
def roc(
    study: Studies,
    *,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    fields: Iterable[str] | None = None,
    dtype: str = "float64",
    device: str | None = None,
    accept: Accept = None,
    **axes: Any,
) -> Result:
    """Measures of the whole ROC curve, with their uncertainty.

    The arguments are those of `dx.accuracy`, without a threshold. Monte Carlo resamples counted rows, and takes 20,000
    draws unless others are asked for.

    Args:
        measures: Functions of a `dx.Curve`, or "AUC", "AP" (the average precision) and "Brier" (where the results are
            risks). The default is the first two.

    >>> import dxunc as dx
    >>> print(dx.roc(dx.examples.fpg, prior=0.2)["AP"].value.round(3))
    0.641
    """
    options = Options(level, method, draws, seed, fields if fields is None else selecting.listed(fields))
    asked = measures if measures is None else selecting.listed(measures)
    return ask(study, lambda one: roc_request(one, axes, asked, options), options, dtype, device)
