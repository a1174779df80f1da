"""`dx.zones`: a threshold that rules out, one that rules in, and the grey zone between them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.doubts.stops import takes_accept
from dxunc.engine.arguments import SIDES, Pair
from dxunc.model.direction import OPPOSITE, POSITIVE
from dxunc.model.measures import BUILT_IN, RATIO, UNIT, Measure, Measures, Provided, share
from dxunc.model.pipeline.budget import Line
from dxunc.model.study import Study
from dxunc.questions import measures as selecting
from dxunc.questions.asking import DEFAULTS, Options, ask
from dxunc.questions.computation import Mask
from dxunc.questions.exact import OutOf
from dxunc.questions.of_pair import PairQuestion, hold_pair_measures, of_part
from dxunc.questions.pair_supply import Together
from dxunc.questions.sides import OF_ONE_TEST, Names
from dxunc.results.describe import with_unit
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.stop import Accept
from dxunc.text.wording import option
from dxunc.verbs.calls import Studies

THRESHOLDS = ("rule_out", "rule_in")
NAMES = tuple(Names(number, {"rule_out": "threshold_1", "rule_in": "threshold_2"}) for number in (1, 2))


def _grey(pair: Pair) -> tuple[Array, Array]:
    """The share of the diseased in the grey zone, and that of the nondiseased. Each is from its smaller tail."""
    first, second = pair.first, pair.second
    diseased = jnp.where(second.se < 0.5, first.se - second.se, second.fnr - first.fnr)
    nondiseased = jnp.where(second.fpr < 0.5, first.fpr - second.fpr, second.sp - first.sp)
    return diseased, nondiseased


def _grey_patients(pair: Pair) -> tuple[Array, Array]:
    """The same as shares of all patients."""
    diseased, nondiseased = _grey(pair)
    return pair.prevalence * diseased, (1 - pair.prevalence) * nondiseased


_OF_RATES = BUILT_IN["accuracy"]
_NEGATIVE = Provided(lambda p: p.tn + p.fn, "negative", bounds=UNIT, complement=lambda p: p.tp + p.fp)
_POSITIVE = Provided(lambda p: p.tp + p.fp, "positive", bounds=UNIT, complement=lambda p: p.tn + p.fn)
MEASURES = {
    measure.name: measure
    for measure in (
        of_part(_NEGATIVE, "first", "ruled_out", "Share ruled out"),
        Provided(lambda pair: sum(_grey_patients(pair)), "grey", "Share in the grey zone", UNIT),
        of_part(_POSITIVE, "second", "ruled_in", "Share ruled in"),
        of_part(_OF_RATES["Se"], "first", "Se", "Sensitivity of ruling out"),
        of_part(_OF_RATES["NPV"], "first", "NPV", "Negative predictive value of ruling out"),
        of_part(_OF_RATES["LR-"], "first", "LR-", "Likelihood ratio of a result that rules out"),
        Provided(lambda pair: jnp.divide(*_grey(pair)), "LR_grey", "Likelihood ratio of a grey result", RATIO),
        Provided(
            lambda pair: share(*_grey_patients(pair)), "posterior_grey", "Probability of disease in the grey zone", UNIT
        ),
        of_part(_OF_RATES["Sp"], "second", "Sp", "Specificity of ruling in"),
        of_part(_OF_RATES["PPV"], "second", "PPV", "Positive predictive value of ruling in"),
        of_part(_OF_RATES["LR+"], "second", "LR+", "Likelihood ratio of a result that rules in"),
        Provided(
            lambda pair: share(pair.second.se, pair.first.fnr), "Se_decided", "Sensitivity outside the grey zone", UNIT
        ),
        Provided(
            lambda pair: share(pair.first.sp, pair.second.fpr), "Sp_decided", "Specificity outside the grey zone", UNIT
        ),
    )
}
_OUT_OF: dict[str, OutOf] = {
    **dict.fromkeys(("ruled_out", "grey", "ruled_in"), lambda _: 1.0),
    "posterior_grey": MEASURES["grey"].function,
    "Se_decided": lambda pair: pair.second.tp + pair.first.fn,
    "Sp_decided": lambda pair: pair.first.tn + pair.second.fp,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Zones(PairQuestion):
    def wanted(self) -> Mask:
        """Where the thresholds do not cross."""
        rule_out, rule_in = (self.grid.overrides()[name] for name in THRESHOLDS)
        return np.asarray(self.grid.study.sign * (rule_in - rule_out) >= 0)

    def undefined(self, estimates: Mapping[str, Any], explained: Any = False) -> list[Any]:
        """On a map, equal thresholds leave no grey zone, as crossed ones leave no answer."""
        rule_out, rule_in = (self.grid.overrides()[name] for name in THRESHOLDS)
        return super().undefined(estimates, explained | np.logical_and(rule_out == rule_in, self.grid.size > 1))

    def out_of(self, measure: Measure) -> OutOf | None:
        if isinstance(measure, Provided) and measure.name in _OUT_OF:
            return _OUT_OF[measure.name]
        return super().out_of(measure)

    def title(self) -> str:
        study = self.grid.study
        fixed = self.grid.fixed
        rule_out, rule_in = (with_unit(fixed[name], study.unit) if name in fixed else name for name in THRESHOLDS)
        negative = {"higher": "below", "lower": "above", "above": "lower", "below": "higher"}[study.direction]
        of = f" of {study.measurand}" if study.measurand else ""
        return f"Zones{of}: ruled out {POSITIVE[negative]} {rule_out}, ruled in {POSITIVE[study.direction]} {rule_in}"

    def of_tests(self, each: Sequence[Sequence[Doubt]]) -> Iterable[Doubt]:
        """A design's effect differs between the thresholds, so each note of it names its own."""

        def at(threshold: str, doubt: Doubt) -> Doubt:
            return Doubt(doubt.kind, f"At {option(threshold)}: {doubt}") if doubt.kind == "design_effect" else doubt

        named = [[at(name, doubt) for doubt in doubts] for name, doubts in zip(THRESHOLDS, each, strict=True)]
        return super().of_tests(named)

    def budget_lines(self, lines: Mapping[tuple[str, str], Line]) -> dict[tuple[str, str], Line]:
        """A rate is that at one of the thresholds. A group's mean or SD is one input, through both."""
        named: dict[tuple[str, str], Line] = {}
        for (part, name), line in lines.items():
            side, _, plain = name.partition(" ")
            if side in SIDES:
                name = f"{plain} at {THRESHOLDS[SIDES.index(side)]}" if plain.endswith("_rate") else plain
            name = "threshold" if name == "x" else name
            if (other := named.get((part, name))) is not None:
                coefficient = line.coefficient + other.coefficient
                contribution: Any = np.abs(line.coefficient * line.u + other.coefficient * other.u)
                line = Line((line.u + other.u) / 2, coefficient, contribution, line.share + other.share)
            named[part, name] = line
        return named


def check_names(given: Iterable[str]) -> None:
    """Refuse a threshold by another name, and an override for one of the thresholds alone."""
    for name in given:
        if name == "threshold" or (name[-2:] in ("_1", "_2") and name[:-2] in OF_ONE_TEST):
            raise TypeError(
                f"zones takes no {name}: it reads one assay's results at two thresholds. Give {option('rule_out')} "
                f"and {option('rule_in')}."
            )


def zones_request(
    study: Study, axes: Mapping[str, Any], measures: Measures = None, options: Options = DEFAULTS
) -> Zones:
    """The checked question. `axes` hold `rule_out` and `rule_in`, by themselves or among the columns of `points`."""
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.fpg.")
    study.kind.need_measured(
        "one threshold, and so no grey zone", "Give the measured results, or a frequency table in three or more bands."
    )
    given = [name for name, value in axes.items() if value is not None]
    given += [] if axes.get("points") is None else list(map(str, axes["points"]))
    check_names(given)
    for name in THRESHOLDS:
        if name not in given:
            raise TypeError(f"{name} is missing. Give both {option('rule_out')} and {option('rule_in')}.")
        if axes.get(name) is not None:
            checks.in_range(name, axes[name])
    chosen = selecting.chosen(measures, MEASURES, list(MEASURES))
    hold = partial(hold_pair_measures, "zones")
    together = Together.in_one_study(study)
    request = Zones.posed("zones", [study] * 2, NAMES, axes, chosen, hold, options.not_exact(), together=together)
    if not request.wanted().any():
        rule_out, rule_in = (np.ravel(request.grid.overrides()[name])[0] for name in THRESHOLDS)
        raise ValueError(
            f"{option('rule_out', rule_out)} and {option('rule_in', rule_in)} cross: with the direction "
            f"{study.direction!r}, a result between them would rule both out and in. Exchange them, or give "
            f"{option('direction', OPPOSITE[study.direction])} for the study."
        )
    return request.with_exact_limits(measures is None) if options.method == "exact" else request


@takes_accept
def zones(
    study: Studies,
    *thresholds: ArrayLike,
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
    """The three zones of two thresholds: a result that is negative at `rule_out` rules out, one that is positive at
    `rule_in` rules in, and the rest are grey.

    The other arguments are those of `dx.accuracy`. Where the two thresholds cross on a grid, every measure is NaN.

    Args:
        thresholds: `rule_out` and `rule_in`, if they are not given by name.
        measures: Functions of a `dx.Pair`, whose first is at `rule_out`, or any of these, which are the default.
            Shares of all patients: "ruled_out", "grey", "ruled_in". At `rule_out`: "Se", "NPV", "LR-". Between
            the two: "LR_grey", "posterior_grey". At `rule_in`: "Sp", "PPV", "LR+". Outside the grey zone: "Se_decided",
            "Sp_decided".

    >>> import dxunc as dx
    >>> print(dx.zones(dx.examples.fpg, rule_out=100, rule_in=126)["LR_grey"].value.round(3))
    0.956
    """
    if len(thresholds) > 2 or any(name in axes for name in THRESHOLDS[: len(thresholds)]):
        raise TypeError("zones takes rule_out and rule_in, each once. Give a list for several, and the rest by name.")
    axes = dict(zip(THRESHOLDS, thresholds, strict=False)) | axes
    options = Options(level, method, draws, seed, fields if fields is None else selecting.listed(fields))
    asked = measures if measures is None else selecting.listed(measures)
    return ask(study, lambda one: zones_request(one, axes, asked, options), options, dtype, device)
