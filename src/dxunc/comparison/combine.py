"""`dx.combine`: two tests on the same patients, read together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.two_tests import NAMES, Data, TwoTests, caption, gathered, named_doubts
from dxunc.doubts.stops import takes_accept
from dxunc.engine.arguments import RULES, OfPart, Pair
from dxunc.grid.fingerprint import Selection
from dxunc.model.arguments import Rates, parameters_of
from dxunc.model.assay import Assay
from dxunc.model.measures import BUILT_IN, Measure, Measures
from dxunc.model.study import Prevalence, Study
from dxunc.questions import measures as selecting
from dxunc.questions.asking import Answered, Options, QuestionResult, answered, with_function
from dxunc.questions.measures import Held, wrapped
from dxunc.questions.of_pair import PairQuestion, hold_pair_measures, of_part
from dxunc.questions.sides import OF_ONE_TEST
from dxunc.reading.labels import Labels
from dxunc.reading.origin import Origin
from dxunc.results.estimate import Estimate
from dxunc.results.request import Request
from dxunc.text.doubt import Doubt, announce
from dxunc.text.stop import Accept
from dxunc.text.wording import option

_WORDS = {"first": "the first test", "second": "the second test", "both": "both tests", "either": "either test"}
MEASURES = {
    f"{name}_{part}": of_part(measure, part, f"{name}_{part}", f"{measure.label} of {words}")
    for part, words in _WORDS.items()
    for name, measure in BUILT_IN["accuracy"].items()
}
"""Without a rule, each accuracy measure of each part of the pair, as in "Se_both"."""

DEFAULT_MEASURES = [f"{name}_{part}" for part in _WORDS for name in ("Se", "Sp")]


@dataclass(frozen=True, eq=False, kw_only=True)
class Combined(PairQuestion):
    tests: TwoTests
    rule: str | None

    def title(self) -> str:
        how = {None: "read together", "both": "positive if both are", "either": "positive if either is"}[self.rule]
        return f"{self.tests.names[0]} and {self.tests.names[1]}: {how}"

    def argument(self) -> type:
        return Pair if self.rule is None else Rates

    def caption(self) -> list[str]:
        return [*caption(self.tests.names, self.grids(), paired=True, at_thresholds=True), self.method_text()]

    def of_tests(self, each: Sequence[Sequence[Doubt]]) -> Iterable[Doubt]:
        """A cell that is empty for one test alone does not concern a rule."""
        kept = [[doubt for doubt in of_test if self.rule is None or doubt.kind != "empty_cell"] for of_test in each]
        return named_doubts(self.tests, kept)

    def warnings(self, about_numbers: Sequence[Doubt] = ()) -> tuple[Doubt, ...]:
        return (*map(Doubt.of, self.tests.warnings), *super().warnings(about_numbers))

    def notes_with(self, estimates: Mapping[str, Estimate], about_numbers: Sequence[Doubt]) -> tuple[Doubt, ...]:
        return tuple(dict.fromkeys([*map(Doubt.of, self.tests.notes), *super().notes_with(estimates, about_numbers)]))

    def budget_lines(self, lines: Mapping[tuple[str, str], Any]) -> Mapping[tuple[str, str], Any]:
        """Without the rates that a measure does not read."""
        read = {key: line for key, line in lines.items() if not key[1].endswith("_rate") or line.coefficient.any()}
        return super().budget_lines(read)

    def attributes(self) -> dict[str, Any]:
        """Those of the first test, with all that tells one pair of tests and one rule from another."""
        second = replace(self, grid=replace(self.grid, study=self.templates[1].study))
        pairing = {} if self.together.rows is None else {"pairing": self.together.rows.digest()}
        return (
            super().attributes()
            | pairing
            | {"second_study": Request.attributes(second)["study"], "rule": self.rule or "none"}
        )

    def result(self, answered: Answered) -> "Combination":
        return Combination(self, answered)


class Combination(QuestionResult):
    """The result of `dx.combine`. It is a `dx.Result`, with the two tests as a `dx.Comparison` has them."""

    request: Combined

    @property
    def rule(self) -> str | None:
        return self.request.rule

    @property
    def names(self) -> tuple[str, str]:
        return self.request.tests.names

    @property
    def studies(self) -> tuple[Study, Study]:
        return self.request.tests.studies

    @property
    def origin(self) -> Origin | None:
        return self.request.tests.origin

    @property
    def thresholds(self) -> tuple[Floats, Floats]:
        """Each test's threshold or thresholds."""
        first, second = (
            np.asarray(grid.fixed.get("threshold", grid.given("threshold"))) for grid in self.request.grids()
        )
        return first, second

    @property
    def pairs(self) -> Floats | None:
        """The numbers of patients by group, cell and thresholds, as a `dx.Comparison` has them."""
        return self.request.tests.table(self.thresholds)


def _hold_for_rule(rule: str, verb: str, measures: Sequence[Measure]) -> Held:
    for measure in measures:
        if "threshold" in parameters_of(measure.function):
            raise TypeError(
                f"The measure {measure.name!r} reads p.threshold, and a rule of two tests has two. Give it a parameter."
            )
    return wrapped(
        Selection.of(verb, measures),
        "combine",
        lambda measure: with_function(measure, OfPart(measure.function, rule)),
        rule,
    )


def check_same_patients(tests: TwoTests) -> None:
    if not tests.together.same_patients:
        raise ValueError(
            "Two tests can be combined only from their results in the same patients: two separate studies do not say "
            "how often the tests agree. Give the table that has both columns."
        )


def combine_request(
    tests: TwoTests, rule: str | None, threshold: object, axes: Mapping[str, Any], measures: Measures, options: Options
) -> Combined:
    """The checked question."""
    check_same_patients(tests)
    axes = {name: value for name, value in axes.items() if value is not None}
    if (pair := tests.thresholds(threshold, axes)) is None:
        raise TypeError(
            f"A threshold for each test is missing. Give {option('threshold')}, with the first test's first."
        )
    tests.check_axes(axes, any(not isinstance(measure, str) for measure in selecting.listed(measures or ())))
    alone = [name for name in axes if name[-2:] in ("_1", "_2") and name[:-2] in OF_ONE_TEST]
    if alone and tests.together.same_results:
        raise ValueError(
            f"{alone[0]} is for one of two assays, and these are one result at two thresholds. Give {alone[0][:-2]}."
        )
    if rule is None:
        asked: Measures = selecting.chosen(measures, MEASURES, DEFAULT_MEASURES)
        hold = partial(hold_pair_measures, "combine")
    else:
        asked = measures
        hold = partial(_hold_for_rule, checks.choice("rule", rule, RULES))
    given = {"threshold_1": pair[0], "threshold_2": pair[1], **axes}
    further = {"together": tests.together, "tests": tests, "rule": rule}
    request = Combined.posed("combine", tests.studies, NAMES, given, asked, hold, options.not_exact(), **further)
    return request.with_exact_limits(measures is None) if options.method == "exact" else request


@takes_accept
def combine(
    data: Data,
    values: Sequence[str] | Study | None = None,
    label: str | None = None,
    diseased: Labels = None,
    *,
    rule: str | None = None,
    value: Sequence[str] | None = None,
    nondiseased: Labels = None,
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
    fields: Iterable[str] | None = None,
    dtype: str = "float64",
    device: str | None = None,
    cluster: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    verified_by: ArrayLike | None = None,
    accept: Accept = None,
    **axes: Any,
) -> Combination:
    """The accuracy of two tests that were made on the same patients, read together.

    The tests are given as to `dx.compare`, and the other arguments are those of `dx.accuracy`. One study given twice,
    of families too, is one result at two thresholds, which may have opposite directions.

    Args:
        rule: "both" calls a patient positive if both tests are, and "either" if at least one is.
        measures: With a rule, those of `dx.accuracy`, which get its `dx.Rates`. Without one, functions of a `dx.Pair`,
            or names such as "Se_both" and "PPV_first"; the default is then Se and Sp of each test and of both rules.
    """
    options = Options(level, method, draws, seed, fields if fields is None else selecting.listed(fields))
    columns = {"value": value, "label": label, "diseased": diseased, "nondiseased": nondiseased, "counts": counts}
    design = {"cluster": cluster, "weights": weights, "strata": strata, "verified_by": verified_by}
    if axes.get("family") is not None:
        raise ValueError(
            f"Two tests are combined by counting, so leave out {option('family')}: a family for each would not say how "
            "often the tests agree."
        )
    tests, axes = gathered(data, values, columns, design, axes, direction, assay, prevalence, names)
    asked = measures if measures is None else selecting.listed(measures)
    result = answered(combine_request(tests, rule, threshold, axes, asked, options), options, dtype, device)
    announce(result.warnings)
    assert isinstance(result, Combination)
    return result
