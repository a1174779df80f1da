"""The calculators of TR28 and TR26, the budget, and the counted Se and Sp, as tables.

A table prints in a terminal and shows in a notebook; its `to_frame()` has the unrounded numbers.
`options` are those of the verbs.
"""

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from dxunc import checks
from dxunc.analyses import describe, verbs
from dxunc.analyses.result import Result, cells, column
from dxunc.grid.evaluate import on_grid
from dxunc.grid.kernel import Task
from dxunc.model import budget as budgets
from dxunc.model.families import FAMILIES
from dxunc.model.setting import POSITION
from dxunc.model.study import GROUPS, Study
from dxunc.model.views import VIEWS
from dxunc.text import rounding
from dxunc.text.table import Table, by_column

__all__ = ["KINDS", "Table", "accuracy", "budget", "calculator", "counted", "dominant", "posterior"]

KINDS = {
    "uncertainty": ("value", "u_combined", "u_measurement", "u_sampling"),
    "relative": ("value", "relative_combined", "relative_measurement", "relative_sampling"),
    "interval": ("value", "lower", "upper"),
}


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
    return calculator(verbs.accuracy(study, **options), kind, digits)


def posterior(study: Study, kind: str = "uncertainty", *, digits: int | None = None, **options: Any) -> Table:
    """One of TR26's three calculators: a row for each pair of families, all with the study's means and SDs."""
    fields, digits = _fields(kind), rounding.check_digits(digits)
    own = _one_point(verbs.posterior(study, **options))
    request, setting = own.request, own.request.grid.setting()
    if len(own) > 1:
        raise ValueError("measures must be one measure for the table of pairs.")
    rows, records, notes = [], [], dict.fromkeys(own.notes)
    for pair in itertools.product(FAMILIES, repeat=2):
        try:
            groups = {}
            for name, family in zip(GROUPS, pair, strict=True):
                FAMILIES[family].check_mean(f"{name}_mean", getattr(setting, name).mean)
                group = getattr(study, name)
                groups[name] = group if group.family() == family else FAMILIES[family](group.mean, group.sd, group.n)
        except ValueError:
            rows.append([*pair, *["-"] * len(fields)])
            records.append((*pair, *[np.nan] * len(fields)))
            notes["Lognormal and gamma groups need a mean above 0."] = None
            continue
        result = verbs.compute(replace(request, grid=replace(request.grid, study=study.replace(**groups))))
        (estimate,) = result.values()
        rows.append([*pair, *cells(estimate, fields, (), digits)])
        records.append((*pair, *(float(column(estimate, name)) for name in fields)))
        notes |= dict.fromkeys(f"{' / '.join(pair)}: {message}" for message in result.warnings)
    columns = (*GROUPS, *fields)
    caption = [*describe.study_lines(study, request.grid), request.method_text()]
    return Table(describe.title(request.grid), columns, rows, caption, tuple(notes), 2, by_column(columns, records))


def budget(result: Result, digits: int | None = None) -> Table:
    """Each measure's budget, ranked. Inputs that contribute nothing are left out."""
    import pandas as pd

    frames = [estimate.budget().assign(measure=name) for name, estimate in _one_point(result).items()]
    frame = pd.concat(frames).query("contribution != 0")
    columns = ["measure", "input", "part", "u", "coefficient", "contribution", "share"]

    def shown(number: float) -> str:
        return (
            rounding.significant(number, 3) if digits is None else rounding.Rounding(abs(number), digits).value(number)
        )

    rows = [[*row[:3], *map(shown, row[3:6]), f"{100 * row[6]:.1f} %"] for row in frame[columns].to_numpy()]
    table = result.table()
    return Table(f"Budget. {table.title}", columns, rows, table.caption, table.notes, 3, frame[columns].to_dict("list"))


def dominant(result: Result) -> Table:
    """For each measure, the input with the largest share of its variance, and the assay's whole share."""
    request = _one_point(result).request
    measures, method = request.selection.measures, "published" if request.method == "published" else "calibrated"
    together = partial(budgets.budget, VIEWS[request.grid.verb], lambda p: jnp.stack([m(p) for m in measures]), method)
    lines = on_grid(Task(("budgets", request.selection, method), together), request.grid)
    shares = np.array([line.share for line in lines.values()])
    assay = shares[[part == "measurement" for part, _ in lines]].sum(axis=0)
    records, rows = [], []
    for index, measure in enumerate(measures):
        if shares[:, index].max() > 0:
            part, name = list(lines)[shares[:, index].argmax()]
            name = POSITION[request.grid.verb] if name == "x" else name
            records.append((measure.name, name, part, shares[:, index].max(), assay[index]))
            rows.append([measure.name, name, part, *(f"{100 * share:.0f} %" for share in records[-1][3:])])
    columns = ("measure", "input", "part", "share", "assay_share")
    return Table("The input that dominates each measure", columns, rows, labels=3, data=by_column(columns, records))


def counted(study: Study, threshold: float | None = None, *, level: float = 0.95, digits: int | None = None) -> Table:
    """A fitted study's Se and Sp beside the counted ones with Wilson intervals. It warns if they disagree."""
    from dxunc.fitting import diagnostics

    found = diagnostics.counts(study, threshold, level)
    notes = diagnostics.disagreements(found)
    for message in notes:
        checks.warn(message)
    if uncertain := len(study.fit.data.diseased) + len(study.fit.data.nondiseased) - sum(count.n for count in found):
        notes.append(f"{uncertain:,} censored results could lie on either side of the threshold, and are not counted.")
    rows = [
        [
            c.measure,
            *map(rounding.Rounding((c.upper - c.lower) / 4, digits).value, c[1:5]),
            f"{c.correct:,}",
            f"{c.n:,}",
        ]
        for c in found
    ]
    where = describe.rule(study, study.threshold if threshold is None else threshold)
    title = f"Model against counts, with {100 * level:g} % Wilson intervals: {where}"
    return Table(title, diagnostics.Count._fields, rows, (), notes, data=by_column(diagnostics.Count._fields, found))
