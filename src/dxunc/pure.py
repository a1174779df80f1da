"""The functions under the verbs: pure, and composable with a caller's `jit`, `vmap` and `grad`.

They return JAX arrays in the precision that the caller has set (use `jax.enable_x64`), check no
values and issue no warnings. Overrides broadcast together as NumPy arrays do. `level`, `method`, `measures` and the
results of a counted study must be concrete.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dxunc import checks
from dxunc.comparison.combine import DEFAULT_MEASURES, MEASURES, check_same_patients
from dxunc.comparison.two_tests import NAMES, Data, gathered
from dxunc.engine import errors, rules
from dxunc.engine.arguments import RULES, SIDES, OfPair, OfPart
from dxunc.engine.curve_measures import CURVE_MEASURES, OfCurve, ShareOf
from dxunc.grid.axes import Grid
from dxunc.gum.first_order import propagate
from dxunc.model import tables
from dxunc.model.arguments import ARGUMENT_TYPES, Evidence, Rates
from dxunc.model.attributes import is_traced
from dxunc.model.axes import check_names
from dxunc.model.measures import Measure, Measures, Provided, select
from dxunc.model.parameters import ParameterError
from dxunc.model.pipeline import first_order
from dxunc.model.pipeline.one_test import one_test
from dxunc.model.setting import Setting, choose_level, choose_method, corrections, resolve
from dxunc.model.signatures import bind
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import fit_quantile
from dxunc.questions import roc as of_roc
from dxunc.questions import zones as of_zones
from dxunc.questions.asking import with_function
from dxunc.questions.computation import Overrides, Supply, shape_of
from dxunc.questions.curve_supply import CurveSupply
from dxunc.questions.measures import chosen
from dxunc.questions.of_pair import OfSide
from dxunc.questions.pair_supply import PairSupply, Together
from dxunc.questions.sides import Names

__all__ = [
    "Fields",
    "accuracy",
    "combine",
    "draws",
    "evidence",
    "from_counts",
    "posterior",
    "propagate",
    "rates",
    "roc",
    "zones",
]

Answer = dict[str, Fields[Array]]
_FIRST_ORDER = ("published", "calibrated")


class TracedCounts(NamedTuple):
    """A 2 x 2 table whose cells may be traced, or arrays. It stands in place of a study in this module."""

    tp: ArrayLike
    fp: ArrayLike
    fn: ArrayLike
    tn: ArrayLike


def from_counts(tp: ArrayLike, fp: ArrayLike, fn: ArrayLike, tn: ArrayLike) -> TracedCounts:
    """The study of true and false positives, and false and true negatives. Give any other prevalence as `prior`."""
    return TracedCounts(tp, fp, fn, tn)


def _as_study(verb: str, study: Study | TracedCounts, given: Mapping[str, Any]) -> tuple[Study, dict[str, Any]]:
    """The study, and the overrides that it brings itself: traced counts, or the correction of a chosen threshold."""
    if isinstance(study, Study):
        return study, corrections(study) if verb == "accuracy" and given.get("threshold") is None else {}
    tp, fp, fn, tn = (jnp.asarray(cell, float) for cell in study)
    sizes = {"diseased_n": tp + fn, "nondiseased_n": fp + tn}
    positive_rates = {"diseased_rate": tp / (tp + fn), "nondiseased_rate": fp / (fp + tn)}
    return tables.from_counts(tp=1, fp=1, fn=1, tn=1), sizes | positive_rates


def _as_floats(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), tree)


def _setting(
    verb: str,
    study: Study | TracedCounts,
    overrides: Mapping[str, Any],
    parameters: Mapping[str, ParameterError | None],
    method: str | None = None,
) -> Setting:
    given = {name: value for name, value in overrides.items() if value is not None}
    study, of_study = _as_study(verb, study, given)
    check_names(verb, study, given, parameters)
    numbers = {name: jnp.asarray(value, float) for name, value in (of_study | given).items()}
    return _as_floats(resolve(study.under(method, given), numbers, verb, parameters))


def _estimate(
    verb: str,
    study: Study | TracedCounts,
    overrides: Mapping[str, Any],
    measures: Measures,
    level: float | None,
    method: str | None,
) -> Answer:
    bound, overrides, parameters = bind(verb, select(verb, measures), overrides)
    plain, _ = _as_study(verb, study, overrides)
    method = choose_method(plain, method, _FIRST_ORDER)
    setting = _setting(verb, study, overrides, parameters, method)
    quantile = _as_floats(fit_quantile(choose_level(plain, level)))
    fields = first_order.estimate(ARGUMENT_TYPES[verb], bound, method, setting, quantile)
    return {measure.name: of_measure for measure, of_measure in zip(bound, fields, strict=True)}


def accuracy(
    study: Study | TracedCounts,
    threshold: ArrayLike | None = None,
    *,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    **overrides: ArrayLike,
) -> Answer:
    """The fields of each accuracy measure. Each has only the axes that it depends on."""
    return _estimate("accuracy", study, {"threshold": threshold, **overrides}, measures, level, method)


def posterior(
    study: Study | TracedCounts,
    x: ArrayLike | None = None,
    *,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    **overrides: ArrayLike,
) -> Answer:
    """The fields of the posterior probability."""
    return _estimate("posterior", study, {"x": x, **overrides}, measures, level, method)


def rates(study: Study | TracedCounts, threshold: ArrayLike | None = None, **overrides: ArrayLike) -> Rates:
    """The argument of an accuracy measure."""
    setting = _setting("accuracy", study, {"threshold": threshold, **overrides}, {"threshold": None})
    return cast(Rates, one_test(Rates, setting).argument())


def evidence(study: Study | TracedCounts, x: ArrayLike | None = None, **overrides: ArrayLike) -> Evidence:
    """The argument of a posterior measure."""
    setting = _setting("posterior", study, {"x": x, **overrides}, {"x": None})
    return cast(Evidence, one_test(Evidence, setting).argument())


def draws(
    study: Study | TracedCounts,
    key: Array,
    count: int,
    *,
    verb: str = "accuracy",
    measures: Measures = None,
    **overrides: ArrayLike,
) -> dict[str, tuple[Array, Array, Array]]:
    """`count` Monte Carlo draws of each measure: with sampling errors, measurement errors, and both.

    A draw is one population at all the thresholds, so a function of several has the right spread.
    """
    bound, given, parameters = bind(verb, select(checks.choice("verb", verb, ARGUMENT_TYPES), measures), overrides)
    setting = _setting(verb, study, given, parameters)
    parts = one_test(ARGUMENT_TYPES[verb], setting).simulate(bound, key, count, joint=True)
    return {measure.name: of_measure for measure, of_measure in zip(bound, parts, strict=True)}


class _Posed(NamedTuple):
    """A question's bound measures, each test's grid without axes and its overrides, and the method and level."""

    measures: Sequence[Measure]
    templates: list[Grid]
    overrides: list[dict[str, Any]]
    method: str
    level: float


def _posed(
    tests: Sequence[tuple[Study, Names]],
    given: Mapping[str, Any],
    measures: Sequence[Measure],
    level: float | None,
    method: str | None,
) -> _Posed:
    method = choose_method(tests[0][0], method, _FIRST_ORDER)
    templates, overrides = [], []
    for study, names in tests:
        bound, numbers, parameters = bind("accuracy", measures, names.among(given))
        check_names("accuracy", study, numbers, parameters)
        templates.append(Grid("accuracy", study.under(method, numbers), {}, {}, parameters=parameters))
        overrides.append(
            {
                name: jnp.asarray(value, float) if _has_tracer(value) else np.asarray(value, float)
                for name, value in numbers.items()
            }
        )
    return _Posed(bound, templates, overrides, method, choose_level(tests[0][0], level))


def _has_tracer(value: object) -> bool:
    return any(map(is_traced, jax.tree.leaves(value)))


def _on_engine(
    supply: Supply, overrides: Overrides, measures: Sequence[Measure], rule: errors.Rule, level: float
) -> Answer:
    """The measures at all the points to which the overrides broadcast, which the engine takes as one list."""
    if not measures:
        return {}
    shape = shape_of(overrides)

    def listed(value: Any) -> Any:
        return value.__array_namespace__().broadcast_to(value, shape).ravel() if np.ndim(value) else value

    inputs = supply.inputs([{name: listed(value) for name, value in given.items()} for given in overrides])
    fields = errors.estimate(
        supply.relation.errors(*_as_floats(inputs)), measures, rule, _as_floats(fit_quantile(level))
    )
    size = (len(measures), int(np.prod(shape)))
    rows = [jnp.broadcast_to(field, size).reshape(-1, *shape) for field in fields]
    return {measure.name: Fields(*(field[row] for field in rows)) for row, measure in enumerate(measures)}


def _of_pair(posed: _Posed, measures: Sequence[Measure], together: Together) -> Answer:
    """Measures of a pair. Those of one side alone are `accuracy`'s."""
    supply = PairSupply.of(posed.templates, posed.overrides, together, posed.method, joint=True)
    rule: Any = rules.published if posed.method == "published" else rules.score_region
    joint = [measure for measure in measures if not isinstance(measure.function, OfSide)]
    answer = _on_engine(supply, posed.overrides, joint, rule, posed.level)
    quantile = _as_floats(fit_quantile(posed.level))
    for side, template, given in zip(SIDES, posed.templates, posed.overrides, strict=True):
        alone = {
            m.name: m.function.measure for m in measures if isinstance(m.function, OfSide) and m.function.part == side
        }
        if alone:
            setting = _as_floats(resolve(template.study, _as_floats(given), "accuracy", template.parameters))
            answer |= zip(
                alone, first_order.estimate(Rates, list(alone.values()), posed.method, setting, quantile), strict=True
            )
    return {measure.name: answer[measure.name] for measure in measures}


def _for_engine(measures: Sequence[Measure]) -> list[Measure]:
    return [
        measure if isinstance(measure, Provided) else with_function(measure, OfPair(measure.function))
        for measure in measures
    ]


def zones(
    study: Study,
    rule_out: ArrayLike,
    rule_in: ArrayLike,
    *,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    **overrides: ArrayLike,
) -> Answer:
    """The fields of each measure of two thresholds. They are NaN where the two cross."""
    of_zones.check_names(overrides)
    asked = chosen(measures, of_zones.MEASURES, list(of_zones.MEASURES))
    given = {"rule_out": rule_out, "rule_in": rule_in, **overrides}
    posed = _posed([(study, names) for names in of_zones.NAMES], given, asked, level, method)
    answer = _of_pair(posed, _for_engine(posed.measures), Together.in_one_study(study))
    crossed = study.sign * (posed.overrides[1]["threshold"] - posed.overrides[0]["threshold"]) < 0
    return {name: Fields(*(jnp.where(crossed, jnp.nan, field) for field in fields)) for name, fields in answer.items()}


def combine(
    data: Data,
    values: Sequence[str] | Study | None = None,
    label: str | None = None,
    diseased: Any = None,
    *,
    threshold: Sequence[ArrayLike],
    rule: str | None = None,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    **arguments: Any,
) -> Answer:
    """The fields of each measure of two tests read together. The data are concrete, and as for `dx.combine`."""
    columns = {name: arguments.pop(name, None) for name in ("value", "nondiseased", "counts")}
    design = {name: arguments.pop(name, None) for name in ("cluster", "weights", "strata", "verified_by")}
    changes = [arguments.pop(name, None) for name in ("direction", "assay")]
    tests, overrides = gathered(
        data, values, columns | {"label": label, "diseased": diseased}, design, arguments, *changes, None, None
    )
    check_same_patients(tests)
    first, second = threshold
    given = {"threshold_1": first, "threshold_2": second, **overrides}
    asked = chosen(measures, MEASURES, DEFAULT_MEASURES) if rule is None else select("accuracy", measures)
    posed = _posed(list(zip(tests.studies, NAMES, strict=True)), given, asked, level, method)
    if rule is None:
        return _of_pair(posed, _for_engine(posed.measures), tests.together)
    part = checks.choice("rule", rule, RULES)
    return _of_pair(
        posed, [with_function(measure, OfPart(measure.function, part)) for measure in posed.measures], tests.together
    )


def roc(
    study: Study,
    *,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    **overrides: ArrayLike,
) -> Answer:
    """The fields of each measure of the whole curve. For counts, another assay's added error is one concrete number."""
    groups: list[Any] = [study.diseased, study.nondiseased]
    if study.threshold is None and _has_tracer(groups):
        at = (groups[0].mean + groups[1].mean) / 2
    else:
        at = of_roc.where_u_m_is_taken(study) if study.threshold is None else study.threshold
    given = {"threshold": at, **overrides}
    posed = _posed([(study, Names(0))], given, chosen(measures, CURVE_MEASURES, of_roc.DEFAULT), level, method)
    supply = CurveSupply.of(posed.templates, posed.overrides, posed.method)
    of_curve = [m if isinstance(m.function, ShareOf) else with_function(m, OfCurve(m.function)) for m in posed.measures]
    return _on_engine(supply, posed.overrides, of_curve, supply.rule(), posed.level)
