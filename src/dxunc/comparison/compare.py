"""`dx.compare`: two tests, on the same patients or on different ones."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.comparison import auc_difference
from dxunc.comparison.cells import SIDES, Cells
from dxunc.comparison.contrasts import is_ratio
from dxunc.comparison.joint_errors import Relation
from dxunc.comparison.on_grid import Contrasts, JointGrid
from dxunc.comparison.pairs import Overrides, independent_cells
from dxunc.comparison.result import Comparison, Difference
from dxunc.comparison.source_table import either
from dxunc.comparison.two_tests import TwoTests, from_studies, from_table, two
from dxunc.design.answer import Solution
from dxunc.design.area import area_request, solve_area
from dxunc.grid.kernel import beside
from dxunc.model.assay import Assay
from dxunc.model.axes import ADDED_AXES, ANOTHER_ASSAY_AXES, ASSAY_AXES, GROUP_AXES, STUDY_AXES
from dxunc.model.measures import Measures
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.propagation.intervals import Fields
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.reading.labels import Labels, several
from dxunc.reading.reader import ReaderOptions, read_table, take_layout
from dxunc.reading.table import DataTable
from dxunc.results.estimate import read_only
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
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    value: str | Sequence[str] | None = None,
    threshold: float | Sequence[ArrayLike | None] | None = None,
    direction: str | Sequence[str | None] | None = None,
    assay: Assay | Sequence[Assay | None] | None = None,
    cluster: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    verified_by: ArrayLike | None = None,
    **axes: Any,
) -> Comparison:
    """Compare two tests: their AUCs and, given thresholds, any measure. The result is the first less the second.

    `compare(table, values=[a, b], ...)` takes two tests on the same patients, `compare(table, values=a, by=column,
    ...)` one test in two sets of patients, and `compare(study, other)` two studies. Those are of different patients,
    unless they have the same groups. `thresholds`, `directions` and `assays` take a pair, or one for both; they
    override a study's own. `value`, `threshold`, `direction` and `assay` are other spellings, as in `dx.fit`.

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
        assays: Each test's `dx.Assay`. The errors of two assays are taken as independent.
        prevalence: A prevalence from outside, for both tests.
        measures: As for `dx.accuracy`. One with the bounds (0, inf) is compared by a ratio.
        names: The tests' names in tables and plots.
        level: The coverage probability of the intervals.
        method: "montecarlo"; or for families "published" (the default) or "calibrated", as for `dx.accuracy`.
        draws: The number of Monte Carlo draws.
        seed: Their seed.
        cluster: The column of patients' ids, if a patient has several rows; or that of a survey's sampling units.
            With a DataFrame, this and the next three may be arrays.
        weights: That of sampling weights.
        strata: That of a survey's strata.
        verified_by: The column or columns that decided who got the reference standard. Rows without a label then count.
        axes: As for `dx.accuracy`: those of the assay and of another assay, `n`, `prior`, and the measures'
            parameters. Each holds for both tests, or with _1 or _2 after its name for one: `bias_percent_2=[0, 2]`.
            For a DataFrame also `stack`, `spread`, `join`, `transpose` and `order`, as in `dx.read_table`.
    """
    if layout := take_layout(data, axes):
        data = read_table(data, **layout)
    values, level = either("value", value, values), checks.level(level)
    changes = either("direction", direction, directions), either("assay", assay, assays), prevalence, names
    columns = {"label": label, "diseased": diseased, "nondiseased": nondiseased, "by": by, "counts": counts}
    design = {"cluster": cluster, "weights": weights, "strata": strata, "verified_by": verified_by}
    if isinstance(data, Study | list | tuple):
        if stray := [name for name, own in (columns | design).items() if own is not None]:
            raise ValueError(f"{option(stray[0])} applies to a table, but two studies were given. Leave it out.")
        tests = from_studies([*several(data), *several(values)], *changes)
    else:
        tests = from_table(data, values, label, diseased, nondiseased, by, counts, design, changes[0]).changed(*changes)
    axes = {name: own for name, own in axes.items() if own is not None}
    at = _thresholds(tests, either("threshold", threshold, thresholds), axes)
    chosen = None if measures is None else [own for own in several(measures) if own != "AUC"]
    if at is None and chosen:
        raise ValueError(f"Measures other than the AUC need a threshold for each test. Give {option('thresholds')}.")
    at = None if chosen == [] else at
    _check_axes(tests, axes, at is not None, any(map(callable, chosen or ())))
    grid = JointGrid(dict(zip(("threshold_1", "threshold_2"), at or (1.0, 1.0), strict=True)) | axes)
    requests = [
        make_request("accuracy", study, given, chosen or None, level, method, draws, seed)
        for study, given in zip(tests.studies, grid.given, strict=True)
    ]
    grid.lay_out([request.grid for request in requests])
    if math.prod(grid.shape) > MOST_POINTS:
        raise ValueError(
            f"The axes make a grid of {' x '.join(f'{n:,}' for n in grid.shape)} points, and a comparison takes at "
            f"most {MOST_POINTS:,}. Use shorter axes."
        )
    return _compute(tests, grid, requests, at)


def _thresholds(tests: TwoTests, given: object, axes: dict[str, Any]) -> tuple[Floats, Floats] | None:
    """Each test's threshold: the one given, or its study's. Without one for each, only the AUCs are compared.

    `threshold_1` and `threshold_2` are taken out of the axes.
    """
    pair = [axes.pop(f"threshold_{i}", own) for i, own in enumerate(two("thresholds", given), 1)]
    chosen = [study.threshold if own is None else own for study, own in zip(tests.studies, pair, strict=True)]
    if any(own is None for own in chosen):
        if all(own is None for own in pair):
            return None
        raise ValueError(f"{option('thresholds')} is {checks.short_repr(pair)}. Give a threshold for each test.")
    first, second = (checks.in_range("thresholds", own).copy() for own in chosen)
    return first, second


def _check_axes(tests: TwoTests, axes: Mapping[str, Any], at_thresholds: bool, own_measures: bool) -> None:
    together = tests.pairs is not None or tests.same_patients
    for name in axes:
        if name == "points":
            raise TypeError("A comparison takes no points. Give each of their columns as an axis.")
        if name in ReaderOptions.__annotations__ and not own_measures:
            raise TypeError(f"{name} is an option of the reader. Compare dx.read_table(data, {name}=...).")
        if name == "prior" and not at_thresholds:
            raise ValueError(f"No AUC depends on {option(name)}. Leave it out, or give {option('thresholds')}.")
        if together and (name in ("n_1", "n_2") or name.removesuffix("_1").removesuffix("_2") in GROUP_AXES):
            raise ValueError(f"{name} would change a part of patients who were sampled together. Give n, for them all.")
        if tests.same_results and tests.pairs is None and name[:-2] in ADDED_AXES:
            raise ValueError(
                f"{name} would set one fitted study against a noisier copy of itself, which needs the patients' own "
                "results. Compare the counted study, or give dx.accuracy that axis."
            )


def _compute(
    tests: TwoTests, grid: JointGrid, requests: Sequence[Request], at: tuple[Floats, Floats] | None
) -> Comparison:
    # Under the published reading an AUC's u_m is taken at the threshold. One study has only one AUC, though.
    where = [None if at is None else own.grid.fixed.get("threshold") for own in requests]
    where = [tests.studies[0].threshold] * 2 if tests.same_results else where
    curves = list(map(_whole_curve, requests, grid.given, where))
    areas, level = [solve_area(own) for own in curves], requests[0].level
    differences, results, pairs = {"AUC": _of_areas(tests, grid, curves, areas)}, [], None
    if at is not None:
        of_each = beside(lambda: [calls.compute(request) for request in requests])
        if tests.pairs is not None and tests.same_patients:
            pairs = tests.pairs.table(at, _signs(tests)).reshape(2, 4, *at[0].shape, *at[1].shape)
        found, results = _contrasts(tests, grid, requests, pairs), of_each.result()
        differences |= _of_measures(grid, results, found)
    warnings, notes = _doubts(tests, curves, areas, results)
    said = (
        doubts.announce([*warnings, *_own_warnings(tests, differences, pairs, requests[0])]),
        tuple(dict.fromkeys(notes)),
    )
    paired, asked = tests.same_patients, tuple(requests if results else curves)
    return Comparison(
        differences, tests.names, tests.studies, paired, at, pairs, level, tests.origin, *said, grid.axes, asked
    )


def _whole_curve(request: Request, given: Mapping[str, Any], at: float | None) -> Request:
    """One test's request for its AUC, with the overrides that bear on that."""
    axes = {name: own for name, own in given.items() if name in STUDY_AXES and name != "prior"}
    method = "calibrated" if request.simulation else request.method
    return area_request(request.grid.study, at, request.level, method, **axes)


def _own_fields(grid: JointGrid, test: int, request: Request, found: Any) -> Fields:
    """One test's fields on the whole grid."""
    arrays = (np.asarray(getattr(found, name), float) for name in Fields._fields)
    return Fields(*(read_only(grid.placed(test, request.grid, own), grid.shape) for own in arrays))


def _of_areas(tests: TwoTests, grid: JointGrid, curves: Sequence[Request], areas: Sequence[Solution]) -> Difference:
    first, second = (_own_fields(grid, test, curves[test], areas[test].fields) for test in (0, 1))
    found = auc_difference.difference(tests, grid, curves, first, second)
    return Difference.between(first, second, "AUC", False, found, grid.axes, curves[0].level)


def _signs(tests: TwoTests) -> list[int]:
    return [1 if study.direction == "higher" else -1 for study in tests.studies]


def _cells(tests: TwoTests, overrides: Overrides, pairs: Floats | None) -> Cells | None:
    """The cells on the grid, at the size that each study is supposed to have."""
    if tests.pairs is None:
        return None
    if pairs is None or tests.pairs.survey is not None or any(own.keys() & {*ANOTHER_ASSAY_AXES} for own in overrides):
        cells = tests.pairs.cells(overrides, _signs(tests), tests.same_patients)
    else:
        shape = np.broadcast_shapes(*(own["threshold"].shape for own in overrides))
        cells = independent_cells(np.moveaxis(pairs, (0, 1), (-2, -1)).reshape(*shape, 2, 4))
    growth, ones = {}, np.ones((1,) * (cells.counts.ndim - 2))
    for side, study, own in zip(SIDES, tests.studies, overrides, strict=True):
        ill, well = (getattr(study, name) for name in GROUPS)
        growth[side] = ones * own.get("n", ill.n + well.n) / (ill.results.total + well.results.total)
    outside = tests.studies[0].prevalence is not None or "prior" in overrides[0]
    errors = {
        name: error / np.sqrt(growth[name.split()[0]])[..., None]
        for name, error in cells.errors.items()
        if name.endswith("rate") or not (outside or tests.pairs.survey is None)
    }
    counts = cells.counts * np.stack(np.broadcast_arrays(*[*growth.values()] * 2), axis=-1)[..., None, :]
    return cells._replace(counts=counts, errors=errors, dof=np.maximum(cells.dof * np.minimum(*growth.values()), 1))


def _contrasts(tests: TwoTests, grid: JointGrid, requests: Sequence[Request], pairs: Floats | None) -> Contrasts:
    first, second = tests.studies
    overrides = grid.overrides(requests)
    methods = tuple("published" if own.method == "published" else "calibrated" for own in requests)
    assayed = any([first.assay, second.assay, *(own.keys() & {*ASSAY_AXES} for own in overrides)])
    one_outside = "prior" in overrides[0] or (first.prevalence is not None and first.prevalence == second.prevalence)
    one_prevalence = tests.same_patients or bool(one_outside)
    relation = Relation(methods, assayed, one_prevalence, tests.same_patients, tests.same_results)
    return Contrasts(requests, overrides, _cells(tests, overrides, pairs), relation)


def _of_measures(grid: JointGrid, results: Sequence[Result], found: Contrasts) -> dict[str, Difference]:
    requests, differences = [result.request for result in results], {}
    for row, measure in enumerate(requests[0].selection.given):
        one, other = (_own_fields(grid, test, requests[test], results[test][measure.name]) for test in (0, 1))
        differences[measure.name] = Difference.between(
            one, other, measure.name, is_ratio(measure), found.found(row), grid.axes, requests[0].level
        )
    return differences


def _doubts(
    tests: TwoTests, curves: Sequence[Request], areas: Sequence[Solution], results: Sequence[Result]
) -> tuple[list[Doubt], list[Doubt]]:
    """The warnings and notes about the data, each test's whole curve, and each test at its thresholds."""
    own_warnings = [[*doubts.warnings(own.grid, whole_curve=True)] for own in curves]
    own_notes = [[*doubts.notes(own.grid, own.method, {}, whole_curve=True)] for own in curves]
    for index, result in enumerate(results):
        kinds = {Doubt.of(own).kind for own in result.warnings}
        own_warnings[index] = [*result.warnings, *(own for own in own_warnings[index] if own.kind not in kinds)]
        own_notes[index] = [*result.notes]
    for warned, said, found in zip(own_warnings, own_notes, areas, strict=True):
        warned += map(Doubt.of, found.warnings)
        said += (Doubt.of(note).prefixed("AUC: ") for note in found.notes)
    warnings = [*map(Doubt.of, tests.warnings), *_named(tests, own_warnings)]
    notes = [*map(Doubt.of, tests.notes), *_named(tests, own_notes)]
    if results and "prior" not in results[0].request.grid.overrides() and tests.prevalences_differ():
        finding = "The two prevalences differ, and with them PPV, NPV and ODA, even if the tests are equally good."
        notes.append(Doubt("prevalence", finding, f"To compare them at one prevalence, give {option('prior')}."))
    return warnings, notes


def _named(tests: TwoTests, each: Sequence[Sequence[str]]) -> Iterator[Doubt]:
    """Each test's doubts after its name. One that holds for both tests names neither."""
    for index, name in enumerate(tests.names):
        for doubt in map(Doubt.of, each[index]):
            if doubt.kind == "direction" and doubt.mend:
                yield _turned(tests, index, doubt).prefixed(f"{name}: ")
            else:
                yield doubt if doubt in each[1 - index] else doubt.prefixed(f"{name}: ")


def _turned(tests: TwoTests, index: int, doubt: Doubt) -> Doubt:
    """A doubt about one test's direction, with the advice that turns that test alone."""
    turned = [study.direction for study in tests.studies]
    turned[index] = "lower" if turned[index] == "higher" else "higher"
    remedy = option("direction", ",".join(turned), python=f"directions={turned}")
    mend = Mend(f"Reverse the direction of {tests.names[index]}", {"directions": ",".join(turned)})
    return Doubt(doubt.kind, doubt.finding, f"Check the diseased label, or give {remedy}.", mend=mend)


def _own_warnings(
    tests: TwoTests, differences: Mapping[str, Difference], cells: Floats | None, request: Request
) -> Iterator[Doubt]:
    total = 0 if tests.pairs is None else tests.pairs.counts.sum()
    if request.simulation is not None and len(differences) > 1:
        yield from doubts.invalid_draws(differences, request.simulation.draws)
    if cells is not None and (lost := total - cells.sum(axis=(0, 1)).min()):
        yield Doubt(
            "undecided",
            f"The differences leave out {'up to ' * (cells.ndim > 2)}{lost:,.0f} of {total:,.0f} patients, whose "
            "censored result could lie on either side of a threshold. That can bias them.",
            "Choose thresholds within both measuring ranges.",
        )
    if undefined := [name for name, own in differences.items() if np.isnan(own.value).any()]:
        where = "at some points" if differences["AUC"].value.ndim else "at these thresholds"
        yield Doubt(
            "undefined",
            f"The comparison of {checks.listing(undefined, 11)} is undefined (NaN) {where}: a test's own value is "
            "undefined there, or both tests' values are 0 or infinite.",
        )
