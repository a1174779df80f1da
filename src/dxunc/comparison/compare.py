"""`dx.compare`: two tests, on the same patients or on different ones."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.comparison.contrasts import AtThresholds, Contrasted, OfCurves
from dxunc.comparison.result import Comparison, Difference
from dxunc.comparison.two_tests import NAMES, Data, TwoTests, gathered, named_doubts
from dxunc.design.asking import DRAWS
from dxunc.doubts.stops import takes_accept
from dxunc.engine.arguments import Curve
from dxunc.engine.curve_measures import AUC, CURVE_MEASURES
from dxunc.grid.fingerprint import Selection
from dxunc.grid.overlap import behind
from dxunc.grid.program import own_settings
from dxunc.model.arguments import Rates, example
from dxunc.model.assay import Assay
from dxunc.model.axes import PRIOR_AXES, prior_of
from dxunc.model.measures import Measure, Measures, select
from dxunc.model.signatures import parameter_names
from dxunc.model.study import Prevalence, Study
from dxunc.propagation.intervals import Fields
from dxunc.questions.asking import Options, Question
from dxunc.questions.curve_supply import curve_length
from dxunc.questions.measures import listed
from dxunc.questions.roc import check_risks, curve_doubts, hold_curve_measures, where_u_m_is_taken
from dxunc.reading.labels import Labels
from dxunc.results.request import Request, refuse_unused_draws
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.stop import Accept
from dxunc.text.wording import option

MOST_POINTS = 250_000


@takes_accept
def compare(
    data: Data,
    values: str | Sequence[str] | Study | None = None,
    label: str | None = None,
    diseased: Labels = None,
    *,
    value: str | Sequence[str] | None = None,
    nondiseased: Labels = None,
    by: str | None = None,
    counts: str | None = None,
    threshold: float | Sequence[ArrayLike | None] | None = None,
    direction: str | Sequence[str | None] | None = None,
    assay: Assay | Sequence[Assay | None] | None = None,
    prevalence: float | Prevalence | None = None,
    measures: Measures = None,
    names: Sequence[str] | None = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    cluster: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    verified_by: ArrayLike | None = None,
    accept: Accept = None,
    **axes: Any,
) -> Comparison:
    """Compare two tests: their AUCs, any other measure of the curve, and given thresholds any measure of accuracy.

    The result is the first less the second. `compare(table, [a, b], ...)` takes two tests on the same patients,
    `compare(table, value=a, by=column, ...)` one test in two sets of patients, and `compare(study, other)` two studies.
    Those are of different patients, unless they have the same groups. `threshold`, `direction` and `assay` take a pair,
    or one for both; they override a study's own.

    Args:
        data: A DataFrame, a file's table from `dx.read_table`, or the first study.
        values: The columns of results, or the second study.
        label: The column of labels.
        diseased: The label (or labels) of the diseased group.
        value: The columns of results by name, as in `dx.fit`.
        nondiseased: That of the other group, if further labels are to be left out.
        by: A column with two labels, such as the site or sex, that divides the patients.
        counts: In a frequency table, the column that says how many patients each row stands for.
        threshold: Either of the pair may be a 1-D array, which is an axis of the grid. Yes/no tests need none.
        direction: "higher", "lower", "above" or "below".
        assay: Each test's `dx.Assay`. The errors of two assays are taken as independent.
        prevalence: A prevalence from outside, for both tests.
        measures: As for `dx.accuracy` or `dx.roc`. One with the bounds (0, inf) is compared by a ratio.
        names: The tests' names in tables and plots.
        level: The coverage probability of the intervals.
        method: As for `dx.accuracy`. The AUCs are compared by DeLong's test under Monte Carlo too.
        draws: The number of Monte Carlo draws.
        seed: Their seed.
        cluster: The column of patients' ids, if a patient has several rows; or that of a survey's sampling units.
            With a DataFrame, this and the next three may be arrays.
        weights: That of sampling weights.
        strata: That of a survey's strata.
        verified_by: The column or columns that decided who got the reference standard. Rows without a label then count.
        accept: The kinds of stop to pass, taking the data as they are.
        axes: As for `dx.accuracy`: those of the assay and of another assay, `n`, `prior`, and the measures'
            parameters. Each holds for both tests, or with _1 or _2 after its name for one: `bias_percent_2=[0, 2]`.
            For a DataFrame also the options of `dx.read_table` that reshape or filter it.
    """
    columns = {
        "value": value,
        "label": label,
        "diseased": diseased,
        "nondiseased": nondiseased,
        "by": by,
        "counts": counts,
    }
    design = {"cluster": cluster, "weights": weights, "strata": strata, "verified_by": verified_by}
    tests, axes = gathered(data, values, columns, design, axes, direction, assay, prevalence, names)
    if axes.get("points") is not None:
        raise TypeError("A comparison takes no points. Give each of their columns as an axis.")
    thresholds = tests.thresholds(threshold, axes)
    of_curves, of_rates = _split(measures)
    if thresholds is None and of_rates:
        raise ValueError(
            f"Measures other than those of the curve need a threshold for each test. Give {option('threshold')}."
        )
    thresholds = None if of_rates == [] else thresholds
    tests.check_axes(axes, any(not isinstance(measure, str) for measure in listed(measures or ())))
    options = Options(level, method, draws, seed)
    at_thresholds = (
        None if thresholds is None else _at_thresholds(tests, thresholds, axes, of_rates, of_curves, options)
    )
    curves = _of_curves(tests, at_thresholds, axes, of_rates or [], of_curves, options)
    refuse_unused_draws(curves.method, draws, seed or None)
    if curves.simulation is not None and at_thresholds is None and len(of_curves) == 1:
        raise ValueError(
            f"Two AUCs are compared by DeLong's test, which draws nothing. Leave out {option('method', 'montecarlo')}."
        )
    written = ["threshold_1", "threshold_2", *axes]
    lines = dict(curves.grid.axes) | dict({} if at_thresholds is None else at_thresholds.grid.axes)
    whole = {name: lines[name] for name in written if name in lines}
    if math.prod(map(len, whole.values())) > MOST_POINTS:
        raise ValueError(
            f"The axes make a grid of {' x '.join(f'{len(line):,}' for line in whole.values())} points, and a "
            f"comparison takes at most {MOST_POINTS:,}. Use shorter axes."
        )
    return _compute(tests, whole, curves, at_thresholds, thresholds)


def _reads_the_curve(measure: Any) -> bool:
    """Whether a user's measure asks its argument for something that only a `dx.Curve` has."""
    function = measure.function if isinstance(measure, Measure) else measure
    parameters = dict.fromkeys(parameter_names([Measure(function)]), 0.5)
    try:
        with own_settings(x64=True):
            jax.eval_shape(partial(function, **parameters), example(Rates, ["threshold"]))
    except AttributeError as error:
        return error.name in Curve.__annotations__
    except Exception:  # whoever computes the measure says what is wrong with it
        return False
    return False


def _split(measures: Measures) -> tuple[list[Measure], list[Any] | None]:
    """The measures of the curve, with the AUC first, and those of accuracy, or None for the default ones."""
    of_curves: list[Measure] = [AUC]
    of_rates = []
    spelt_out = CURVE_MEASURES | {measure.label.casefold(): measure for measure in CURVE_MEASURES.values()}
    for measure in [] if measures is None else listed(measures):
        if isinstance(measure, str) and (known := spelt_out.get(measure, spelt_out.get(measure.casefold()))):
            of_curves += [] if known in of_curves else [known]
        elif not isinstance(measure, str) and _reads_the_curve(measure):
            of_curves.append(measure if isinstance(measure, Measure) else Measure(measure))
        else:
            of_rates.append(measure)
    return of_curves, None if measures is None else of_rates


def _without_parameters(axes: Mapping[str, Any], others: Sequence[Measure], asked: Sequence[Measure]) -> dict[str, Any]:
    """The axes without the parameters that only the other kind of measure takes."""
    foreign = {*parameter_names(others)} - {*parameter_names(asked)}
    return {name: value for name, value in axes.items() if name not in foreign}


def _at_thresholds(
    tests: TwoTests,
    thresholds: Sequence[Floats],
    axes: Mapping[str, Any],
    of_rates: list[Any] | None,
    of_curves: Sequence[Measure],
    options: Options,
) -> AtThresholds:
    given = {"threshold_1": thresholds[0], "threshold_2": thresholds[1]} | _without_parameters(
        axes, of_curves[1:], select("accuracy", of_rates)
    )
    return AtThresholds.posed(
        "compare", tests.studies, NAMES, given, of_rates, Selection.of, options, together=tests.together
    )


def _of_curves(
    tests: TwoTests,
    at_thresholds: AtThresholds | None,
    axes: Mapping[str, Any],
    of_rates: Sequence[Any],
    of_curves: Sequence[Measure],
    options: Options,
) -> OfCurves:
    given = _without_parameters(axes, select("accuracy", of_rates or None), of_curves[1:])
    if len(of_curves) == 1:
        if at_thresholds is None and prior_of(axes) is not None:
            raise ValueError(f"No AUC depends on {option('prior')}. Leave it out, or give {option('threshold')}.")
        given = {name: value for name, value in given.items() if name not in PRIOR_AXES}
    for number, study in enumerate(tests.studies, 1):
        check_risks(study, of_curves)
        # Under the published reading a curve's u_m is taken at the threshold. One study has only one curve, though.
        there = (
            None
            if at_thresholds is None or tests.together.same_results
            else at_thresholds.grid.fixed.get(f"threshold_{number}")
        )
        study = tests.studies[0] if tests.together.same_results else study
        given[f"threshold_{number}"] = where_u_m_is_taken(study) if there is None else there
    hold = partial(hold_curve_measures, "compare", curve_length(tests.studies[0]))
    options = options._replace(draws=options.draws or DRAWS)
    return OfCurves.posed("compare", tests.studies, NAMES, given, of_curves, hold, options, together=tests.together)


def _differences(question: Question, contrasted: Contrasted, whole: Mapping[str, Floats]) -> dict[str, Difference]:
    missing = tuple(place for place, name in enumerate(whole) if name not in question.grid.axes)
    differences = {}
    for name, estimate in contrasted.estimates.items():
        tests = [
            Fields(*(side.placed(question.grid, test.fields[name][field]) for field in Fields._fields))
            for side, test in zip(question.sides, contrasted.tests.values(), strict=True)
        ]
        p_value = partial(contrasted.p_values[name].of, name)
        differences[name] = Difference.between(estimate, tests, p_value, whole, missing)
    return differences


def _compute(
    tests: TwoTests,
    whole: dict[str, Floats],
    curves: OfCurves,
    at_thresholds: AtThresholds | None,
    thresholds: tuple[Floats, Floats] | None,
) -> Comparison:
    results = list[Result]()
    table = None
    if at_thresholds is None or thresholds is None:
        of_curves = curves.contrasted()
        differences = _differences(curves, of_curves, whole)
    else:
        table = tests.table(thresholds)
        with behind(curves.contrasted) as started:
            of_rates, results = at_thresholds.contrasted(table)
        of_curves = started.result()
        differences = _differences(curves, of_curves, whole) | _differences(at_thresholds, of_rates, whole)
    warnings, notes = _doubts(tests, curves, of_curves, results)
    asked = at_thresholds or curves
    is_open = at_thresholds is not None and bool(at_thresholds.open_points().any())
    warnings += _about_numbers(differences, asked, is_open)
    requests = [Request(grid, asked.selection, asked.level, asked.method, asked.simulation) for grid in asked.grids()]
    return Comparison(
        differences,
        names=tests.names,
        studies=tests.studies,
        paired=tests.together.same_patients,
        thresholds=thresholds,
        pairs=table,
        level=asked.level,
        origin=tests.origin,
        warnings=doubts.announce(warnings),
        notes=tuple(dict.fromkeys(notes)),
        axes=whole,
        requests=tuple(requests),
    )


def _doubts(
    tests: TwoTests, curves: OfCurves, contrasted: Contrasted, results: Sequence[Result]
) -> tuple[list[Doubt], list[Doubt]]:
    """The warnings and the notes about each test's study, thresholds and curve."""
    warnings_of = []
    notes_of = []
    for test, grid in enumerate(curves.grids()):
        warnings = [*doubts.warnings(grid, whole_curve=True)]
        notes = [*doubts.notes(grid, curves.method, {}, whole_curve=True)]
        if results:
            kinds = {doubt.kind for doubt in results[test].warnings}
            warnings = [*results[test].warnings, *(doubt for doubt in warnings if doubt.kind not in kinds)]
            notes = [*results[test].notes]
        alone = contrasted.tests[test]
        uncertainties = [fields["u_combined"] for fields in alone.fields.values()]
        of_design, of_curve = curve_doubts(grid, curves.selection.measures, uncertainties)
        warnings_of.append([*warnings, *of_design, *alone.warnings])
        notes_of.append([*notes, *(note.prefixed("AUC: ") for note in of_curve)])
    warnings = [*map(Doubt.of, tests.warnings), *named_doubts(tests, warnings_of)]
    notes = [*map(Doubt.of, tests.notes), *named_doubts(tests, notes_of)]
    reads_prevalence = bool(results) or "AP" in contrasted.estimates or "Brier" in contrasted.estimates
    asked = results[0].request.grid if results else curves.grid
    if reads_prevalence and prior_of(asked.overrides()) is None and tests.prevalences_differ():
        finding = "The two prevalences differ, and with them PPV, NPV, ODA and AP, even if the tests are equally good."
        notes.append(Doubt("prevalence", finding, f"To compare them at one prevalence, give {option('prior')}."))
    return warnings, notes


def _about_numbers(differences: Mapping[str, Difference], asked: Question, is_open: bool) -> Iterator[Doubt]:
    if asked.simulation is not None:
        yield from doubts.invalid_draws(differences, asked.simulation.draws)
    if is_open:
        yield Doubt(
            "undecided",
            "Where a censored result could lie on either side of a threshold, a difference has no single value. Its "
            "limits hold every possibility.",
            "Choose thresholds within both measuring ranges.",
        )
    elif undefined := [name for name, difference in differences.items() if np.isnan(difference.value).any()]:
        where = "at some points" if differences["AUC"].value.ndim else "at these thresholds"
        yield Doubt(
            "undefined",
            f"The comparison of {checks.listing(undefined, 11)} is undefined (NaN) {where}: a test's own value is "
            "undefined there, or both tests' values are 0 or infinite.",
        )
