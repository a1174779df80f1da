"""The calculators of TR28 and TR26, the budget, and the counted Se and Sp, as tables.

A table prints in a terminal and shows in a notebook; its `to_frame()` has the unrounded numbers.
`options` are those of the verbs.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from scipy import special

from dxunc import checks, doubts
from dxunc.grid.axes import make_grid
from dxunc.grid.evaluate import on_grid
from dxunc.grid.kernel import Task
from dxunc.model.arguments import ARGUMENT_TYPES, WithParameters, parameters_of
from dxunc.model.axes import POSITION
from dxunc.model.families import FAMILIES
from dxunc.model.history import reused_moments
from dxunc.model.pipeline import budget as budgets
from dxunc.model.study import GROUPS, Study
from dxunc.propagation.wilson import wilson
from dxunc.results import describe
from dxunc.results.request import Request
from dxunc.results.result import Result
from dxunc.text import rounding
from dxunc.text.table import Table, by_column
from dxunc.text.wording import option
from dxunc.verbs import calls

if TYPE_CHECKING:
    from dxunc.fitting.diagnostics import Count

__all__ = ["KINDS", "Table", "accuracy", "budget", "calculator", "counted", "dominant", "posterior"]

KINDS = {
    "uncertainty": ("value", "u_combined", "u_measurement", "u_sampling"),
    "relative": ("value", "relative_combined", "relative_measurement", "relative_sampling"),
    "interval": ("value", "lower", "upper"),
}
_TWO_ERRORS = ("imprecision", "calibration")
_IMPRECISION = (
    "Imprecision: u is one result's. Its contribution falls with the number of patients; the calibration's does not"
)


def _fields(kind: str) -> tuple[str, ...]:
    return KINDS[checks.choice("kind", kind, KINDS)]


def _one_point(result: Result) -> Result:
    if result.axes:
        raise ValueError(f"{', '.join(result.axes)} must be one number for this table, not an axis.")
    return result


def calculator(result: Result, kind: str = "uncertainty", digits: int | None = None) -> Table:
    """A result's "uncertainty", "relative" or "interval" table."""
    return result.table(digits, _fields(kind))


def accuracy(study: Study, kind: str = "uncertainty", *, digits: int | None = None, **options: Any) -> Table:
    """One of TR28's three calculators."""
    _fields(kind)
    return calculator(calls.accuracy(study, **options), kind, digits)


def _under(request: Request, pair: tuple[str, ...]) -> Study | None:
    """The study under a pair of families, or None if its results or means rule that out."""
    from dxunc.fitting import refit

    try:
        for name, family in zip(GROUPS, pair, strict=True):
            FAMILIES[family].check_mean(name, request.grid.fixed.get(f"{name}_mean", 1.0))
        return refit.with_families(request.grid.study, pair, warn=False)
    except ValueError:
        return None


def _pair_notes(study: Study, others: list[Study | None]) -> list[str]:
    """Which families are impossible, and which do not suit the results."""
    notes = []
    if any(other is None for other in others):
        notes.append(f"Lognormal and gamma groups need {'a mean' if study.fit is None else 'results'} above 0.")
    for name in () if study.fit is None else GROUPS:
        poor = dict.fromkeys(filter(None, (getattr(other and other.poor_fit, name, None) for other in others)))
        if poor:
            notes.append(f"The {name} results are clearly not {' or '.join(poor)}.")
    return notes


def _pair_basis(study: Study) -> str:
    if study.fit is None:
        return "Each family takes the study's means and SDs"
    alone = "" if study.transform is None else ", and only the study's own pair to the transformed ones"
    return f"Each family is fitted to the results{alone}"


def posterior(study: Study, kind: str = "uncertainty", *, digits: int | None = None, **options: Any) -> Table:
    """One of TR26's three calculators: a row for each pair of families, with the study's own marked.

    Each family is fitted to the study's results if it holds them, and else takes the study's means and SDs.
    """
    fields = _fields(kind)
    digits = rounding.check_digits(digits)
    if isinstance(study, Study):
        refusal = "The nine pairs compare families, and an empirical study has none. Leave them out"
        study.kind.need_families(f"{refusal}.", f"{refusal}, or use {option('family', 'auto')}.")
    stated = _one_point(calls.posterior(study, **options))
    if len(stated) > 1:
        raise ValueError(f"The table of pairs takes one measure, but {len(stated)} were given.")
    request = stated.request
    pairs = list(itertools.product(FAMILIES, repeat=2))
    others = [_under(request, pair) for pair in pairs]
    rows, records = [], []
    notes = [*stated.notes, *_pair_notes(study, others)]
    warnings = [*stated.warnings, *doubts.announce(reused_moments(study.kind.families) if study.fit is None else ())]
    for pair, other in zip(pairs, others, strict=True):
        if other is None:
            rows.append([*pair, *["-"] * len(fields)])
            records.append((*pair, *[np.nan] * len(fields)))
            continue
        result = stated if other is study else calls.compute(replace(request, grid=replace(request.grid, study=other)))
        (estimate,) = result.values()
        rows.append([*pair, *(estimate.shown(name, (), digits) for name in fields)])
        records.append((*pair, *(float(estimate.column(name)) for name in fields)))
        warnings += [
            doubt.prefixed(f"{' / '.join(pair)}: ") for doubt in result.of_numbers if doubt not in stated.of_numbers
        ]
    columns = (*GROUPS, *fields)
    caption = [*describe.study_lines(study, request.grid), request.method_text(), _pair_basis(study)]
    marks = {index: "the study's own" for index, other in enumerate(others) if other is study}
    data = by_column(columns, records)
    for words in stated.contents().at_prevalence.values():
        columns = (*columns, "prevalence")
        rows = [[*row, words] for row in rows]
    return Table(describe.title(request.grid), columns, rows, caption, notes, 2, data, marks, warnings)


def _no_budget(result: Result, listed: Iterable[str]) -> list[str]:
    """A note of the measures that are not listed."""
    absent = [name for name in result if name not in set(listed)]
    if not absent:
        return []
    return [f"The uncertainty of {', '.join(absent)} is 0, infinite or undefined, and has no parts."]


def budget(result: Result, digits: int | None = None) -> Table:
    """Each measure's budget, ranked. Inputs that contribute nothing are left out.

    The assay's imprecision and its calibration have a line each.
    """
    import pandas as pd

    frames = [estimate.budget().assign(measure=name) for name, estimate in _one_point(result).items()]
    frame = pd.concat(frames).query("contribution != 0").dropna(subset="contribution")
    columns = ["measure", "input", "part", "u", "coefficient", "contribution", "share"]

    def shown(number: float) -> str:
        return (
            rounding.significant(number, 3) if digits is None else rounding.Rounding(abs(number), digits).value(number)
        )

    rows = [[*row[:3], *map(shown, row[3:6]), f"{100 * row[6]:.1f} %"] for row in frame[columns].to_numpy()]
    table = result.table()
    notes = [*table.notes, *_no_budget(result, frame["measure"])]
    caption = [*table.caption, _IMPRECISION] if "imprecision" in set(frame["input"]) else table.caption
    data = frame[columns].to_dict("list")
    return Table(f"Budget. {table.title}", columns, rows, caption, notes, 3, data, warnings=table.warnings)


def budgets_of(request: Request) -> dict[tuple[str, str], budgets.Line]:
    """The budget lines of one point by (part, input), each along the request's measures. One program gives all."""
    measures = request.selection.measures
    method = "published" if request.method == "published" else "calibrated"
    names = tuple(dict.fromkeys(name for measure in measures for name in parameters_of(measure.function)))
    stacked = WithParameters(lambda p, **_: jnp.stack([measure(p) for measure in measures]), names)
    together = partial(budgets.budget, ARGUMENT_TYPES[request.grid.verb], stacked, method)
    return dict(on_grid(Task(("budgets", request.selection, method), together, unoptimised=True), request.grid))


def dominant(result: Result) -> Table:
    """For each measure, the input with the largest share of its variance, and the assay's whole share.

    An imprecision and a calibration also have their own parts of the assay's share.
    """
    request = _one_point(result).request
    measures = request.selection.measures
    lines = budgets_of(request)
    shares = np.array([line.share for line in lines.values()])
    assay = {"assay": shares[[part == "measurement" for part, _ in lines]].sum(axis=0)}
    assay |= {name: lines["measurement", name].share for name in _TWO_ERRORS if ("measurement", name) in lines}
    records, rows = [], []
    for index, measure in enumerate(measures):
        if shares[:, index].max() > 0:
            part, name = list(lines)[shares[:, index].argmax()]
            name = POSITION[request.grid.verb] if name == "x" else name
            records.append(
                (measure.name, name, part, shares[:, index].max(), *(parts[index] for parts in assay.values()))
            )
            rows.append([measure.name, name, part, *(f"{100 * share:.0f} %" for share in records[-1][3:])])
    columns = ("measure", "input", "part", "share", *(f"{name}_share" for name in assay))
    notes = _no_budget(result, [row[0] for row in rows])
    data = by_column(columns, records)
    return Table("The input that dominates each measure", columns, rows, (), notes, 3, data, warnings=result.warnings)


def of_results(study: Study, digits: int | None = None) -> list[Table]:
    """The checks of a study's fit, or the quartiles of its measured results. A study that holds neither has none."""
    from dxunc.fitting.diagnostics import results_table

    if study.fit is not None:
        return [study.fit.table(digits)]
    # A study file holds the results, but not the reader's account of them.
    return [results_table(study.kind.measured, design=study.design)] if study.kind.measured else []


def _over_all(count: "Count", total: int, level: float, is_designed: bool) -> "Count":
    """The count among all results. If censoring leaves some undecided it has no one value, and limits for any.

    A design's limits allow for those results already.
    """
    if count.n == total or is_designed:
        return count._replace(n=total)
    least = count.correct / total  # if all the undecided are wrong
    most = (count.correct + total - count.n) / total
    score = special.ndtri((1 + level) / 2)
    (lower, upper), _ = wilson(np.array([least, most]), 1 / total, np.array([-score, score]))
    return count._replace(counted=np.nan, lower=float(lower), upper=float(upper), n=total)


def counted(study: Study, threshold: float | None = None, *, level: float = 0.95, digits: int | None = None) -> Table:
    """The counted Se and Sp with Wilson intervals, beside those of any fitted families. It warns if they disagree."""
    from dxunc.fitting import diagnostics

    decided = diagnostics.counts(study, threshold, level)
    warnings = doubts.announce(doubts.warnings(make_grid("accuracy", study, {"threshold": threshold})))
    data = study.counted()
    groups = {name: getattr(data, name) for name in GROUPS} if study.design is None else study.design.unweighted()
    has_model = not study.is_empirical
    columns = [name for name in diagnostics.Count._fields if name != "model" or has_model]
    records, rows = [], []
    undecided = 0
    for of_decided, name in zip(decided, GROUPS, strict=True):
        count = _over_all(of_decided, int(groups[name].results.total), level, study.design is not None)
        left = count.n - of_decided.n
        undecided += left
        records.append([getattr(count, column) for column in columns])
        rates = map(rounding.Rounding((count.upper - count.lower) / 4, digits).value, records[-1][1:-2])
        correct = f"{count.correct:,} to {count.correct + left:,}" if left else f"{count.correct:,}"
        rows.append([count.measure, *rates, correct, f"{count.n:,}"])
    notes = []
    if has_model and undecided:  # a counted study has a warning for that
        notes.append(f"{undecided:,} censored results could lie on either side of the threshold, so a count is open.")
    where = describe.rule(study, study.threshold if threshold is None else threshold)
    title = "Model against counts" if has_model else "Counts"
    kind = "Wilson intervals" if study.design is None else "score intervals under the design"
    title += f", with {100 * level:g} % {kind}: {where}"
    caption = (
        [] if study.design is None else ["The rates allow for the design. correct and n are plain counts of results"]
    )
    return Table(title, columns, rows, caption, notes, data=by_column(columns, records), warnings=warnings)
