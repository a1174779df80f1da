"""`dx.compare`: two tests, on the same patients or on different ones."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.comparison import area
from dxunc.comparison.at_thresholds import AtThresholds
from dxunc.comparison.result import Comparison, Difference
from dxunc.comparison.scores import is_ratio
from dxunc.comparison.two_tests import Contenders, from_studies, from_table, two
from dxunc.design.answer import Solution
from dxunc.design.area import area_request, solve_area
from dxunc.model.assay import Assay
from dxunc.model.measures import MeasureLike, Measures
from dxunc.model.study import Prevalence, Study
from dxunc.propagation.intervals import Fields
from dxunc.reading.labels import Labels, several
from dxunc.reading.table import DataTable
from dxunc.results.request import Request, make_request
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.wording import option
from dxunc.verbs import calls

MOST_POINTS = 250_000


def compare(
    data: pd.DataFrame | DataTable | Study | Sequence[Study],
    values: str | Sequence[str] | Study | None = None,
    label: str | None = None,
    diseased: Labels = None,
    *,
    nondiseased: Labels = None,
    by: str | None = None,
    counts: str | None = None,
    thresholds: float | Sequence[ArrayLike | None] | None = None,
    directions: str | Sequence[str | None] | None = None,
    assays: Assay | Sequence[Assay | None] | None = None,
    prevalence: float | Prevalence | None = None,
    measures: Measures = None,
    names: Sequence[str] | None = None,
    level: float = 0.95,
    method: str | None = None,
) -> Comparison:
    """Compare two tests: their AUCs and, given thresholds, any measure. The result is the first less the second.

    `compare(table, values=[a, b], ...)` takes two tests on the same patients, `compare(table, values=a, by=column,
    ...)` one test in two sets of patients, and `compare(study, other)` two studies of different patients.
    `thresholds`, `directions` and `assays` take a pair, or one for both; they override a study's own.

    Args:
        data: A DataFrame, a file's table from `dx.read_table`, or the first study.
        values: The columns of results, or the second study.
        label: The column of labels.
        diseased: The label (or labels) of the diseased group.
        nondiseased: That of the other group, if further labels are to be left out.
        by: A column with two labels, such as the site or sex, that divides the patients.
        counts: In a frequency table, the column that says how many patients each row stands for.
        thresholds: Either of the pair may be a 1-D array, which is an axis of the grid. Yes/no tests need none.
        directions: "higher" (the default) or "lower".
        assays: Each test's `dx.Assay`. Their errors are taken as independent.
        prevalence: A prevalence from outside, for both tests.
        measures: As for `dx.accuracy`. One with the bounds (0, inf) is compared by a ratio.
        names: The tests' names in tables and plots.
        level: The coverage probability of the intervals.
        method: Where a study of families takes its uncertainties from: "published" (the default) or "calibrated".
    """
    level = checks.level(level)
    if method is not None:
        checks.choice("method of comparison", method, ("published", "calibrated"))
    if isinstance(data, Study | list | tuple):
        columns = {"label": label, "diseased": diseased, "nondiseased": nondiseased, "by": by, "counts": counts}
        if stray := [name for name, own in columns.items() if own is not None]:
            raise ValueError(f"{option(stray[0])} applies to a table, but two studies were given. Leave it out.")
        tests = from_studies([*several(data), *several(values)])
    else:
        tests = from_table(data, values, label, diseased, nondiseased, by, counts)
    tests = tests.changed(directions, assays, prevalence, names)
    at, chosen = _thresholds(tests, thresholds), _measures(measures)
    if at is None and chosen:
        raise ValueError(f"Measures other than the AUC need a threshold for each test. Give {option('thresholds')}.")
    at = None if chosen == [] else at
    requests = [
        make_request("accuracy", study, {"threshold": 1.0 if at is None else at[i]}, chosen or None, level, method)
        for i, study in enumerate(tests.studies)
    ]
    shape = () if at is None else at[0].shape + at[1].shape
    curves = [
        area_request(own.grid.study, None if at is None else own.grid.fixed.get("threshold"), level, method)
        for own in requests
    ]
    areas = [solve_area(own) for own in curves]
    differences = {"AUC": _area_difference(tests, areas, shape, level)}
    results, cells = [], None
    if at is not None:
        results = [calls.compute(request) for request in requests]
        if tests.pairs is not None:
            cells = tests.pairs.cells((np.atleast_1d(at[0]), np.atleast_1d(at[1]))).reshape(2, 4, *shape)
        differences |= _at_thresholds(results, at, cells)
    warnings, notes = _doubts(tests, curves, areas, results)
    warnings += _own_warnings(tests, differences, cells)
    paired, said = tests.pairs is not None, (doubts.announce(warnings), tuple(dict.fromkeys(notes)))
    return Comparison(differences, tests.names, tests.studies, paired, at, cells, level, tests.origin, *said)


def _measures(measures: Measures) -> list[MeasureLike] | None:
    """The measures other than the AUC, which is always compared."""
    return None if measures is None else [own for own in several(measures) if own != "AUC"]


def _thresholds(tests: Contenders, given: object) -> tuple[Floats, Floats] | None:
    """Each test's threshold: the one given, or its study's. Without one for each, only the AUCs are compared."""
    chosen = [
        study.threshold if own is None else own
        for study, own in zip(tests.studies, two("thresholds", given), strict=True)
    ]
    if any(own is None for own in chosen):
        if given is None:
            return None
        raise ValueError(f"{option('thresholds')} is {checks.short_repr(given)}. Give a threshold for each test.")
    first, second = (checks.in_range("thresholds", own).copy() for own in chosen)
    if first.size * second.size > MOST_POINTS:
        raise ValueError(
            f"The thresholds make a grid of {first.size:,} x {second.size:,} points, and a comparison takes at most "
            f"{MOST_POINTS:,}. Use shorter axes."
        )
    return first, second


def _spread(fields: Iterable[ArrayLike], shape: tuple[int, ...]) -> Fields:
    return Fields(*(np.broadcast_to(np.asarray(own, float), shape) for own in fields))


def _area_difference(tests: Contenders, areas: Sequence[Solution], shape: tuple[int, ...], level: float) -> Difference:
    smallest = min(min(study.diseased.n, study.nondiseased.n) for study in tests.studies)
    fields, p = area.difference(areas[0].fields, areas[1].fields, tests.pairs, smallest, level)
    first, second = (_spread(own.fields, shape) for own in areas)
    return Difference(*_spread(fields, shape), first, second, "AUC", "difference", level, p)


def _p_value(found: AtThresholds, row: int, shape: tuple[int, ...]) -> Floats:
    return found.p_value[row].reshape(shape)


def _at_thresholds(results: Sequence[Result], at: tuple[Floats, Floats], cells: Floats | None) -> dict[str, Difference]:
    shape, points = at[0].shape + at[1].shape, [own.ravel() for own in np.meshgrid(*at, indexing="ij")]
    found = AtThresholds([own.request for own in results], points, None if cells is None else cells.reshape(2, 4, -1))
    places = at[0].shape + (1,) * at[1].ndim, at[1].shape
    differences = {}
    for row, measure in enumerate(results[0].request.selection.measures):
        value, *parts, dof, lower, upper = (own[row] for own in found.fields)
        if is_ratio(measure):
            value, lower, upper = np.exp([value, lower, upper])
            parts = [own * np.where(np.isinf(own) | (own == 0), 1, value) for own in parts]
        fields = _spread((own.reshape(shape) for own in (value, *parts, dof, lower, upper)), shape)
        first, second = (
            _spread((getattr(result[measure.name], name).reshape(place) for name in Fields._fields), shape)
            for result, place in zip(results, places, strict=True)
        )
        contrast, p = "ratio" if is_ratio(measure) else "difference", partial(_p_value, found, row, shape)
        differences[measure.name] = Difference(*fields, first, second, measure.name, contrast, results[0].level, p)
    return differences


def _doubts(
    tests: Contenders, curves: Sequence[Request], areas: Sequence[Solution], results: Sequence[Result]
) -> tuple[list[Doubt], list[Doubt]]:
    """The warnings and notes about the data, each test's whole curve, and each test at its thresholds."""
    own_warnings = [[*doubts.warnings(own.grid, whole_curve=True)] for own in curves]
    own_notes = [[*doubts.notes(own.grid, own.method, {}, whole_curve=True)] for own in curves]
    for index, result in enumerate(results):
        kinds = {Doubt.of(own).kind for own in result.warnings}
        own_warnings[index] = [*result.warnings, *(own for own in own_warnings[index] if own.kind not in kinds)]
        own_notes[index] = [*result.notes]
    for said, found in zip(own_notes, areas, strict=True):
        said += (Doubt.of(note).prefixed("AUC: ") for note in found.notes)
    warnings = [*map(Doubt.of, tests.warnings), *_named(tests, own_warnings)]
    notes = [*map(Doubt.of, tests.notes), *_named(tests, own_notes)]
    if results and tests.pairs is None and tests.prevalences_differ():
        finding = "The two prevalences differ, and with them PPV, NPV and ODA, even if the tests are equally good."
        notes.append(Doubt("prevalence", finding, f"To compare them at one prevalence, give {option('prevalence')}."))
    return warnings, notes


def _named(tests: Contenders, each: Sequence[Sequence[str]]) -> Iterator[Doubt]:
    """Each test's doubts after its name. One that holds for both tests names neither."""
    for index, name in enumerate(tests.names):
        for doubt in map(Doubt.of, each[index]):
            if doubt.kind == "direction" and doubt.mend:
                yield _turned(tests, index, doubt).prefixed(f"{name}: ")
            else:
                yield doubt if doubt in each[1 - index] else doubt.prefixed(f"{name}: ")


def _turned(tests: Contenders, index: int, doubt: Doubt) -> Doubt:
    """A doubt about one test's direction, with the advice that turns that test alone."""
    turned = [study.direction for study in tests.studies]
    turned[index] = "lower" if turned[index] == "higher" else "higher"
    remedy = option("direction", ",".join(turned), python=f"directions={turned}")
    mend = Mend(f"Reverse the direction of {tests.names[index]}", {"directions": ",".join(turned)})
    return Doubt(doubt.kind, doubt.finding, f"Check the diseased label, or give {remedy}.", mend=mend)


def _own_warnings(tests: Contenders, differences: dict[str, Difference], cells: Floats | None) -> Iterator[Doubt]:
    total = tests.studies[0].diseased.n + tests.studies[0].nondiseased.n
    if cells is not None and (lost := total - cells.sum(axis=(0, 1)).min()):
        yield Doubt(
            "undecided",
            f"The differences leave out {'up to ' * (cells.ndim > 2)}{lost:,.0f} of {total:,.0f} patients, whose "
            "censored result could lie on either side of a threshold. That can bias them.",
            "Choose thresholds within both measuring ranges.",
        )
    if undefined := [name for name, own in differences.items() if np.isnan(own.value).any()]:
        where = "at some thresholds" if differences["AUC"].value.ndim else "at these thresholds"
        yield Doubt(
            "undefined",
            f"The comparison of {checks.listing(undefined, 11)} is undefined (NaN) {where}: a test's own value is "
            "undefined there, or both tests' values are 0 or infinite.",
        )
