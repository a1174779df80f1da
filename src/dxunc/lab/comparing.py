"""`method_comparison`: a new lot or analyser against the old one, on the same samples (CLSI EP09 and EP26)."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.lab import doubts
from dxunc.lab.data_arguments import Column, Columns, Data, laboratory_method, read
from dxunc.lab.lots import METHODS, Allowable, Change, LotChanges, MethodComparison, allowed_sizes, amounts_of
from dxunc.lab.regression import FittedLine, deming, passing_bablok
from dxunc.reading import noticing
from dxunc.reading.pooling import keep_one, splits
from dxunc.reading.strays import among as strays_among
from dxunc.results.several import gathered
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import Accept, stop
from dxunc.text.wording import option

FEWEST_PAIRS = 5
FEW_PAIRS = 20
MOST_PAIRS = 100_000
MOST_SUBGROUPS = 100
MOST_LIMITS = 1_000
_KOLMOGOROV = 1.95  # the cusum test's critical value at p = 0.001


@overload
def method_comparison(
    first: Any, second: Any = ..., *more: Any, subgroups: None = ..., **options: Any
) -> MethodComparison: ...
@overload
def method_comparison(first: Any, second: Any = ..., *more: Any, subgroups: Column, **options: Any) -> LotChanges: ...
@laboratory_method  # type: ignore[misc]
def method_comparison(
    first: Column,
    second: Column,
    *,
    method: str | None = None,
    error_ratio: float | None = None,
    at: ArrayLike | None = None,
    allowable: Allowable | None = None,
    subgroups: Column | None = None,
    level: float = 0.95,
    data: Data = None,
    accept: Accept = None,
) -> MethodComparison | LotChanges:
    """Fit new = intercept + slope x old to samples that were measured both ways, and judge the bias.

    Args:
        first: The results of the old lot or analyser.
        second: Those of the new one, for the same samples.
        method: "passing-bablok", "deming" (constant SDs) or "weighted-deming" (constant CVs). The default is the
            first, but Deming's for results that are too coarsely rounded for it.
        error_ratio: For Deming's methods, the variance of the old results' error over that of the new (default: 1).
        at: The decision limit, or a list of them, which is an axis.
        allowable: The bias that is allowable either way, such as `percent(3)`; or one for each limit.
        subgroups: The change of lot that each pair belongs to, if there are several in succession.
        level: The coverage probability of the intervals.
        data: A DataFrame, or what `dx.read_table` returns, whose columns the other arguments name.
        accept: The kinds of stop at which to take the data as they are.

    Returns:
        The `.slope` and `.intercept`, the `.bias_at` any level, and the `.verdict`. For subgroups, each one's own
        and their `.drift`.

    >>> import dxunc as dx
    >>> lot = dx.lab.method_comparison([52, 81, 99, 126, 180, 243], [54, 82, 103, 129, 186, 249], method="deming")
    >>> lot.bias_at(126), lot.verdict(at=126, allowable=dx.lab.percent(5))
    (bias = 3.56, u = 0.51, 95 % interval 2.14 to 4.98, 'accept')
    """
    _check_method(method, error_ratio)
    pairs = {"first": first, "second": second}
    columns = read(data, pairs, {"subgroups": subgroups}, least=FEWEST_PAIRS, what="pairs", drop_censored=True)
    old, new = columns.numbers
    rows = _subgroup_rows(columns)
    if len(old) > MOST_PAIRS:
        raise ValueError(f"There are {len(old):,} pairs, and a comparison takes at most {MOST_PAIRS:,}. Take a sample.")
    limits = np.asarray(np.median(old)) if at is None else _check_limits(at)
    notes = _before_the_fit(columns, None if at is None else limits, allowable)
    names = [columns.heading(name) for name in pairs]
    names = ["old", "new"] if names == list(pairs) or names[0] == names[1] else names
    settings: dict[str, Any] = {  # the fields of a `Change` that all of one call share
        "level": checks.level(level),
        "names": tuple(names),
        "at": limits,
        "has_limits": at is not None,
        "allowable": allowable,
    }
    parts = {}
    expected = np.empty(len(old))
    for label, mask in rows.items():
        parts[str(label)] = part = _fitted(
            old[mask], new[mask], method, error_ratio or 1.0, settings, _where(columns, label)
        )
        expected[mask] = part.line.at(old[mask])
    notes += doubts.pairs(columns, expected)
    notes += _unnamed_changes(columns, list(parts.values()), list(rows.values()))
    for label, part in zip(rows, parts.values(), strict=True):
        notes += _bend(part, _where(columns, label))
    if subgroups is None:
        return columns.given_to(part, notes)
    heading = columns.heading("subgroups")
    lines = itertools.accumulate((part.line._replace(limits=(None, None)) for part in parts.values()), FittedLine.then)
    drifts = {label: Change(line, **settings) for label, line in zip(parts, lines, strict=True)}
    notes += gathered({label: part.notes for label, part in parts.items()}, heading)
    warnings = gathered({label: part.warnings for label, part in parts.items()}, heading)
    return columns.given_to(LotChanges(parts, drifts, heading, warnings=warnings), notes)


def _where(columns: Columns, label: str | None) -> str:
    """Words that say which subgroup a message is about."""
    return "" if label is None else f" for {columns.heading('subgroups')} {label}"


def _check_method(method: str | None, error_ratio: float | None) -> None:
    if method is not None:
        checks.choice("method", method, METHODS)
    if error_ratio is not None:
        checks.number(option("error_ratio"), error_ratio, above=0)
        if method in (None, "passing-bablok"):
            raise ValueError(
                f"{option('error_ratio')} is for Deming's methods. Leave it out, or give {option('method', 'deming')}."
            )


def _check_limits(at: ArrayLike) -> Floats:
    limits = checks.vector(option("at"), at, 1, "decision limits")
    if len(limits) > MOST_LIMITS:
        raise ValueError(f"{option('at')} holds {len(limits):,} values. Give at most {MOST_LIMITS:,}.")
    return limits.reshape(np.shape(at)).copy()


def _subgroup_rows(columns: Columns) -> dict[str | None, np.ndarray]:
    """Each subgroup's rows. Numbers and ISO dates give their own order, and other labels keep that of the rows."""
    if "subgroups" in columns.labels and (count := len(set(columns.labels["subgroups"]))) > MOST_SUBGROUPS:
        raise ValueError(
            f"{option('subgroups')} has {count:,} labels. Name the column of at most {MOST_SUBGROUPS} changes."
        )
    rows = columns.groups("subgroups")
    labels = [str(label) for label in rows]
    if all(re.fullmatch(r"\d+(\.\d+)?", label) for label in labels):
        return {label: rows[label] for label in sorted(labels, key=float)}
    if all(re.match(r"\d{4}-\d\d", label) for label in labels):
        return {label: rows[label] for label in sorted(labels)}
    return rows


def _before_the_fit(columns: Columns, limits: Floats | None, allowable: Allowable | None) -> list[str]:
    """Stop for missing codes, samples that stand twice, and results, limits or amounts in another unit."""
    old, new = columns.numbers
    table = columns.table
    strays = (doubt for results in (old, new) for doubt in strays_among(results, table.rows, table.word))
    notes: list[str] = [doubt for doubt in strays if doubt.kind != "stray"]  # samples are chosen to lie far apart
    if (ids := noticing.repeating_id(table, np.zeros(len(table), bool))) is not None:
        subgroup = columns.labels.get("subgroups", np.zeros(len(table)))[: len(ids.codes)]
        if pd.DataFrame({"id": ids.codes, "subgroup": subgroup})[ids.codes >= 0].duplicated().mean() > 0.05:
            finding = f"{len(ids.codes):,} rows have only {len(ids.labels):,} values of {ids.name!r}."
            advice = "If samples were measured more than once, give one row with each sample's two means."
            ways = [] if "subgroups" in columns.labels else _changes_named(columns, ids.name)
            notes.append(stop("repeated_id", finding, ways, as_is="each row is another sample", advice=advice))
    old_unit, new_unit = (table.unit(columns.keys[name]) for name in ("first", "second"))
    notes += doubts.other_unit(new_unit, old_unit, "the old ones are")
    with np.errstate(all="ignore"):
        ratio = np.median(abs(new)) / np.median(abs(old))
    if min(old.min(), new.min()) >= 0 and (ratio > 2 or ratio < 0.5):
        notes += doubts.maybe_other_unit(f"The new results are about {ratio:.3g} times the old ones.")
    if limits is None:
        if allowable is not None:
            raise ValueError(f"{option('allowable')} is judged at decision limits. Give {option('at')} too.")
        return notes
    if limits.max() < old.min() - abs(old.min()) / 2 or limits.min() > old.max() + abs(old.max()):
        finding = f"The old results run from {old.min():.4g} to {old.max():.4g}, far from every decision limit."
        notes += doubts.maybe_other_unit(finding)
    if allowable is not None:
        allowed_sizes(allowable, limits)
        for amount in amounts_of(allowable):
            notes += doubts.amounts({"allowable": amount}, float(abs(limits).max()), small=["allowable"], most=1)
    return notes


def _changes_named(columns: Columns, but: str) -> list[Mend]:
    """The way to name a column that is headed as changes of lot are."""
    pattern = re.compile(r"\b(lot|period|change|batch|charge)\b")
    headed = [column.name for column in columns.table.unnamed() if pattern.search(column.words) and column.name != but]
    return [Mend("the same samples served several changes of lot", {"subgroups": name}) for name in headed[:1]]


def _fitted(
    old: Floats, new: Floats, method: str | None, error_ratio: float, settings: Mapping[str, Any], where: str
) -> MethodComparison:
    """One change's line, with its notes and warnings, which are not yet issued."""
    if len(old) < FEWEST_PAIRS:
        raise ValueError(f"There are only {len(old)} pairs{where}, and a line needs {FEWEST_PAIRS}.")
    if np.array_equal(old, new):
        raise ValueError(f"The old and the new results{where} are all the same. Check the two columns.")
    if not (np.ptp(old) and np.ptp(new) and np.corrcoef(old, new)[0, 1] > 0):
        raise _no_line(where)
    if method == "weighted-deming" and min(old.min(), new.min()) <= 0:
        raise ValueError(
            f"A constant CV needs results above 0, and some{where} are not. Give another {option('method')}."
        )
    if method in ("deming", "weighted-deming"):
        line = deming(old, new, error_ratio, weighted=method == "weighted-deming")
    else:
        line = passing_bablok(old, new, settings["level"])
    if not (0 < line.slope < math.inf and np.isfinite(line.covariance).all()):
        raise _no_line(where)
    result = MethodComparison(
        line, **settings, method=method or "passing-bablok", old=old, new=new, error_ratio=error_ratio
    )
    notes, warnings = [], []
    if _on_line(result).all() and result.method == (method or "deming"):
        notes += doubts.too_coarse(f"Every pair{where} lies exactly on one line, which leaves it no uncertainty.")
    if result.method == "passing-bablok" and _is_pinned(result):
        finding = (
            "So many rounded pairs lie exactly on Passing and Bablok's line that it cannot show a bias below one step"
        )
        if method is None:
            result = _fitted(
                old, new, "weighted-deming" if result.is_relative else "deming", error_ratio, settings, where
            )
            return replace(result, notes=(f"{finding}. The line is therefore Deming's.", *result.notes), warnings=())
        warnings.append(Doubt("coarse", f"{finding}.", f"Give {option('method', 'deming')}."))
    if method == "deming" and result.scatter.is_clear:
        finding = (
            "Deming's line takes the SDs as constant, but they grow with the level, so the highest samples rule it."
        )
        warnings.append(
            Doubt("sd_varies", finding, f"Give {option('method', 'weighted-deming')}, or leave the method out.")
        )
    if result.has_limits and len(outside := result.at[~line.covers(result.at)]):
        named = checks.listing(f"{limit:g}" for limit in outside)
        notes.append(f"The samples do not reach {named}, so the bias there is extrapolated and decides nothing.")
    if result.n < FEW_PAIRS:
        notes.append(f"With fewer than {FEW_PAIRS} pairs the intervals are rough.")
    return replace(result, notes=tuple(notes), warnings=tuple(warnings))


def _no_line(where: str) -> ValueError:
    return ValueError(
        f"No rising line fits the pairs{where}. Check that each row holds one sample, and use samples that span the "
        "measuring range."
    )


def _on_line(result: MethodComparison) -> np.ndarray:
    return abs(result.residuals) <= 1e-9 * abs(result.new).max()


def _is_pinned(result: MethodComparison) -> bool:
    """Whether more pairs lie on the line than the 95 % interval of a median spans, which is 2 sqrt(n) ranks."""
    return bool(_on_line(result).sum() > 2 * math.sqrt(result.n))


def _standardised(result: MethodComparison) -> Floats:
    sds = result.residual_sd(result.old)
    return result.residuals / np.where(sds > 0, sds, 1)


def _unnamed_changes(columns: Columns, parts: list[MethodComparison], rows: list[np.ndarray]) -> list[str]:
    """Stop if a column that no option names explains the scatter about the line."""
    residuals = np.empty(len(columns.table))
    for part, mask in zip(parts, rows, strict=True):
        residuals[mask] = _standardised(part)
    grouping = [
        column for column in columns.table.unnamed() if not column.measured and len(column.labels) <= MOST_SUBGROUPS
    ]
    if not (causes := splits(grouping, residuals, np.argmax(rows, axis=0))):
        return []
    column = causes[0].column
    finding = (
        f"The bias differs with the column {column.name!r} ({checks.listing(column.labels, 4)}), so one line holds for "
        "none of its parts, and its interval is too narrow."
    )
    ways = [keep_one(column)]
    if "subgroups" not in columns.labels:
        ways.insert(0, Mend("those are changes of lot", {"subgroups": column.name}))
    return [stop("pooled", finding, ways, as_is="one line through all is wanted")]


def _bend(result: MethodComparison, where: str) -> list[str]:
    """Stop if the points leave the line in long runs, by Passing and Bablok's cusum test.

    Along the line, each point above it adds sqrt(L / l) and each below takes sqrt(l / L), where l lie above and L
    below. Over sqrt(l + L), the greatest sum has Kolmogorov's distribution.
    """
    if _is_pinned(result) or not (residuals := _standardised(result)).any():
        return []
    signs = np.sign(residuals - np.median(residuals))[np.argsort(result.old + result.new / result.line.slope)]
    above = (signs > 0).sum()
    below = (signs < 0).sum()
    if not (above and below):
        return []
    sums = np.cumsum(np.select([signs > 0, signs < 0], [math.sqrt(below / above), -math.sqrt(above / below)]))
    if abs(sums).max() <= _KOLMOGOROV * math.sqrt(above + below):
        return []
    finding = f"The pairs{where} bend away from a line (cusum test, p < 0.001), so its bias is wrong at some levels."
    advice = f"For the bias at a decision limit, keep the samples around it with {option('where')}."
    return [stop("curved", finding, as_is="one line for the whole range is wanted", advice=advice)]
