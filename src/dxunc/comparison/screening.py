"""`dx.screen`: every marker of a table against one label."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, stdtr
from tqdm.auto import tqdm

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.markers import UNREADABLE, MarkerBlock, Markers
from dxunc.comparison.source_table import either
from dxunc.fitting.at_specificity import Sensitivity, sensitivity_at, under_design
from dxunc.fitting.ranks import Ranking, placement_dof, placement_variance, rank
from dxunc.model.survey import Survey
from dxunc.reading.labels import Labels
from dxunc.reading.origin import Origin
from dxunc.reading.reader import Layout, read_table, take_layout
from dxunc.reading.table import DataTable
from dxunc.results.base import BaseResult, Contents, Names
from dxunc.results.columns import column
from dxunc.text import rounding
from dxunc.text.doubt import Doubt, Mend, announce
from dxunc.text.stop import Accept, Stop, accepting
from dxunc.text.table import Table
from dxunc.text.wording import option, phrase

ADJUSTMENTS = {"holm": "Holm", "bh": "Benjamini and Hochberg"}
DIRECTIONS = ("higher", "lower", "auto")
_MUCH_UNDECIDED = 0.05
_MOST_EXPLAINED = 10  # of the markers that are left out
_IDENTIFIER = re.compile(r"(?i:(^|[ _.])(id|nr|no|mrn|seqn|index)\.?$|^unnamed: 0$)|[a-z]I[Dd]$")
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Screen(BaseResult):
    """The markers of a screen, from the highest AUC to the lowest.

    Its frame has `marker`, `measure`, the seven fields, the p-values, directions, threshold and rows used.

    Attributes:
        left_out: The reason for each column that was not screened.
        origin: Where the data came from.
        design: How the patients were sampled, in words; empty for independent rows.
    """

    _tidy: Columns  # a row for each marker's AUC, then one for each marker's Se
    left_out: Mapping[str, str]
    label: str
    direction: str
    specificity: float
    adjust: str
    level: float
    origin: Origin
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    design: str = ""

    def __len__(self) -> int:
        return len(self._tidy["marker"]) // 2

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        return {"marker": self._tidy["marker"][: len(self)]}

    def contents(self) -> Contents:
        names = [name for name in self._tidy if name not in ("marker", "measure")]
        rows = {
            measure: {name: column(self._tidy[name].reshape(2, -1)[row]) for name in names}
            for row, measure in enumerate(("AUC", "Se"))
        }
        return Contents(f"Markers against {self.label}", (), rows, names, names, attributes={"level": self.level})

    def display(self, digits: int | None = None, fields: Names = None, most: int = 40) -> Table:
        return self.table(digits, most)

    def best(self, count: int) -> NDArray[np.intp]:
        """The rows of the `count` markers whose AUC lies furthest from 0.5, on either side, in the table's order."""
        distance = abs(self._tidy["value"][: len(self)] - 0.5)
        return np.sort(np.argsort(-distance, kind="stable")[: checks.whole("the number of markers", count, 1)])

    def table(self, digits: int | None = None, most: int = 40) -> Table:  # type: ignore[override]
        """The `most` best markers, one to a row. Its `data` hold them all."""
        columns = self._tidy
        digits = rounding.check_digits(digits)

        def interval(row: int) -> list[str]:
            shown = rounding.Rounding((columns["upper"][row] - columns["lower"][row]) / 4, digits)
            value, lower, upper = (shown.value(columns[field][row]) for field in ("value", "lower", "upper"))
            return [value, f"{lower} to {upper}"]

        rows = [
            [columns["marker"][i], columns["direction"][i], *interval(i), rounding.p_value(columns["p_adjusted"][i]),
             *interval(i + len(self)), f"{columns['n_diseased'][i]:,} + {columns['n_nondiseased'][i]:,}"]
            for i in self.best(most)
        ]  # fmt: skip
        counted = "1 marker" if len(self) == 1 else f"{len(self):,} markers"
        rule = "each marker's own direction" if self.direction == "auto" else f"{self.direction} results as positive"
        caption = [
            f"AUC, and Se at an Sp of at least {self.specificity:g}, with {rule}; {100 * self.level:g} % intervals",
            f"p: rank-sum test, adjusted for {counted} ({ADJUSTMENTS[self.adjust]})",
            "Direction: where the diseased results lie. Rows: diseased + nondiseased",
        ]
        if self.design:
            caption.append(f"Design: {self.design}")
        if len(self) > most:
            caption.append(f"The {most:,} of {len(self):,} markers whose AUC is furthest from 0.5")
        headings = ["marker", "direction", "AUC", "interval", "p adjusted", "Se", "interval", "rows"]
        return Table(
            f"Markers against {self.label}", headings, rows, caption, self.notes, 2, columns, warnings=self.warnings
        )


def screen(
    data: pd.DataFrame | DataTable,
    values: str | Iterable[str] | None = None,
    label: str | None = None,
    diseased: Labels = None,
    *,
    nondiseased: Labels = None,
    direction: str | None = None,
    specificity: float = 0.9,
    adjust: str = "holm",
    level: float = 0.95,
    progress: bool = True,
    value: str | Iterable[str] | None = None,
    cluster: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    verified_by: ArrayLike | None = None,
    accept: Accept = None,
    **options: Unpack[Layout],
) -> Screen:
    """The AUC, its p-value, and Se at a stated Sp for each marker of a table. Each has its own missing rows.

    Args:
        data: A DataFrame, or a file's table from `dx.read_table`.
        values: The markers' columns. The default is every numeric column but the label.
        label: The column of labels.
        diseased: The label (or labels) of the diseased group.
        nondiseased: That of the other group, if further labels are to be left out.
        direction: Whether "higher" or "lower" results are positive. The default, "auto", takes for each marker the one
            that gives an AUC of at least 0.5.
        specificity: The Sp at which Se is given.
        adjust: "holm" limits the chance of any false finding, "bh" the expected share of false findings.
        level: The coverage probability of each interval.
        progress: Show a bar on stderr if the screen takes more than two seconds.
        value: Another spelling of `values`.
        cluster: The column of patients' ids, if a patient has several rows; or that of a survey's sampling units.
            With a DataFrame, this and the next three may be arrays.
        weights: That of sampling weights.
        strata: That of a survey's strata.
        verified_by: The column or columns that decided who got the reference standard. Rows without a label then count.
        accept: The kinds of stop to pass. One that concerns a single marker only leaves that marker out.
        options: For a DataFrame, those of `dx.read_table`, such as `where`, `missing`, `censored` and `spread`.
    """
    others = dict(options)
    if layout := take_layout(data, others):
        data = read_table(data, accept=accept, **layout)
    for name in others:
        raise TypeError(f"screen() got an unexpected keyword argument {name!r}.")
    direction = checks.choice("direction", "auto" if direction is None else direction, DIRECTIONS)
    adjust = checks.choice("adjust", adjust, ADJUSTMENTS)
    specificity = checks.number("specificity", checks.probability("specificity", specificity))
    level = checks.level(level)
    design = {"cluster": cluster, "weights": weights, "strata": strata, "verified_by": verified_by}
    parts: list[Columns] = []
    with accepting(accept), accepting(data.accepted if isinstance(data, DataTable) else None):
        markers = Markers(data, either("value", value, values), label, diseased, nondiseased, design, direction)
        with tqdm(total=len(markers.names), unit=" markers", delay=2, leave=False, disable=not progress) as bar:
            for count, block in markers.blocks():
                if len(block.names):
                    parts.append(_measure(block, markers.ill, markers.survey, direction, specificity, level))
                bar.update(count)
    if not parts:
        raise _nothing_to_screen(markers)
    measured = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    measured["p_adjusted"] = _adjusted(measured["p_value"], adjust)
    return Screen(
        _tidy(measured),
        markers.left_out,
        markers.table.heading(markers.label),
        direction,
        specificity,
        adjust,
        level,
        markers.table.origin,
        announce(_warnings(markers)),
        (*markers.table.notes, *_left_out(markers), *_notes(measured, markers, direction, level)),
        "" if markers.survey is None else markers.survey.text(),
    )


def _nothing_to_screen(markers: Markers) -> ValueError:
    problem = next(iter(markers.problems.values()), "")
    if isinstance(problem, Stop):
        return problem
    said = [f"There is no marker to screen in {markers.table.name}.", str(problem), *_left_out(markers)]
    return ValueError(" ".join([*filter(None, said), "A marker is a numeric column with results in both groups."]))


def _measure(
    block: MarkerBlock, ill: NDArray[np.bool_], survey: Survey | None, direction: str, specificity: float, level: float
) -> Columns:
    """A block's numbers. Those that differ between the AUC and Se have a row for each."""
    sign = np.full(len(block.names), -1 if direction == "lower" else 1, np.int8)
    groups = [group * (1 if survey is None else survey.weights) for group in (ill, ~ill)]
    ranking = rank(block.values, block.censored, groups[0], groups[1])
    if direction == "auto":
        sign[ranking.area().value < 0.5] = -1
    values = block.values * sign[:, None]
    censored = block.censored * sign[:, None]
    present = ~np.isnan(values)
    if (sign < 0).any():
        ranking = rank(values, censored, groups[0], groups[1])
    area = ranking.area(survey)
    if survey is None:
        se = sensitivity_at(ranking, specificity, level)
        p_value = 2 * ndtr(-abs(ranking.null_score()))
    else:
        each = (rank(x, sides, groups[0], groups[1]) for x, sides in zip(values, censored, strict=True))
        se = Sensitivity(*np.transpose([under_design(ranked, specificity, level, survey) for ranked in each]))
        p_value = _rank_test(ranking, area.value, present, survey)
    lower, upper = area.limits(level)
    return {
        "marker": block.names,
        "value": np.stack([area.value, se.value]),
        "u": np.stack([area.u, se.u]),
        "lower": np.stack([lower, se.lower]),
        "upper": np.stack([upper, se.upper]),
        "dof": area.dof + 0 * area.value,
        "p_value": p_value,
        "direction": np.where((area.value - 0.5) * sign < 0, "lower", "higher").astype(object),
        "positive": np.where(sign < 0, "lower", "higher").astype(object),
        "threshold": se.threshold * sign,
        "n_diseased": np.count_nonzero(present & ill, axis=1),
        "n_nondiseased": np.count_nonzero(present & ~ill, axis=1),
        "undecided": area.undecided,
    }


def _rank_test(ranking: Ranking, area: Floats, present: NDArray[np.bool_], survey: Survey) -> Floats:
    """The rank-sum test under a design: a t test of the mean ranks (Lumley and Scott, Biometrika 100, 2013)."""
    m, n = (size[:, None] for size in ranking.sizes)
    nondiseased_below, diseased_above = ranking.placements()
    ranks = np.where(present, (n * nondiseased_below + m * (1 - diseased_above)) / (m + n), np.nan)
    u = np.sqrt(placement_variance(np.where(survey.diseased, ranks, -ranks), survey)[1])
    # Ranks that do not vary within a group, as for a perfect yes/no test, still have the spread of so many clusters.
    u = np.where(u > 1e-12, u, 1 / np.sqrt(4 * survey.n_clusters))
    return np.asarray(2 * stdtr(placement_dof(survey), -abs(area - 0.5) / u))


def _adjusted(p: NDArray[np.float64], adjust: str) -> NDArray[np.float64]:
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    if adjust == "holm":
        adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    else:
        adjusted[order[::-1]] = np.minimum.accumulate((p[order] * len(p) / np.arange(1, len(p) + 1))[::-1])
    return np.minimum(adjusted, 1)


def _tidy(measured: Columns) -> Columns:
    """The columns of the frame, by falling AUC."""
    order = np.argsort(-measured["value"][0], kind="stable")
    absent = np.full(len(order), np.nan)
    wide: dict[str, ArrayLike] = {
        "marker": measured["marker"],
        "measure": np.array([["AUC"], ["Se"]], object),
        "value": measured["value"],
        "u_sampling": measured["u"],
        "u_measurement": 0.0,
        "u_combined": measured["u"],
        "dof": measured["dof"],
        "lower": measured["lower"],
        "upper": measured["upper"],
        "p_value": [measured["p_value"], absent],
        "p_adjusted": [measured["p_adjusted"], absent],
        "direction": measured["direction"],
        "positive": measured["positive"],
        "threshold": [absent, measured["threshold"]],
        "n": measured["n_diseased"] + measured["n_nondiseased"],
        "n_diseased": measured["n_diseased"],
        "n_nondiseased": measured["n_nondiseased"],
    }
    return {name: np.broadcast_to(cells, (2, len(order)))[:, order].ravel() for name, cells in wide.items()}


def _left_out(markers: Markers) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in markers.left_out.items():
        by_reason.setdefault(reason, []).append(repr(name))
    return [f"Columns left out ({reason}): {checks.listing(names, 20)}." for reason, names in by_reason.items()]


def _warnings(markers: Markers) -> Iterable[Doubt]:
    yield from map(Doubt.of, (*markers.table.warnings, *markers.warnings))
    for name, problem in list(markers.problems.items())[:_MOST_EXPLAINED]:
        doubt = problem.doubt if isinstance(problem, Stop) else Doubt(UNREADABLE, str(problem))
        yield doubt.prefixed(f"{name!r} was left out ({markers.left_out[name]}). ")


def _notes(measured: Columns, markers: Markers, direction: str, level: float) -> Iterable[str]:
    if coded := markers.coded():
        counts = checks.listing((f"{count:,} of {name!r}" for name, count in coded.items()), 20)
        yield f"Results that were taken for missing codes: {counts}."
    if len(names := measured["marker"][measured["undecided"] > _MUCH_UNDECIDED]):
        yield Doubt(
            "undecided",
            f"Censoring leaves the order of up to {100 * measured['undecided'].max():.0f} % of the pairs open for "
            f"{checks.listing(map(repr, names))}. They count as ties, which draws the AUC towards 0.5.",
        )
    if direction == "auto":
        yield "Each direction was chosen from the data, which flatters the AUC of a weak marker but not its p-value."
    elif len(names := measured["marker"][(measured["value"][0] < 0.5) & (measured["p_adjusted"] < 1 - level)]):
        other = "lower" if direction == "higher" else "higher"
        yield Doubt(
            "direction",
            f"The diseased results are clearly {other} for {checks.listing(map(repr, names))}: the AUC is below 0.5.",
            f"To take each marker in its own direction, give {option('direction', 'auto')}.",
            mend=Mend("Take each marker in its own direction", {"direction": "auto"}),
        )
    if ids := [name for name in measured["marker"] if _IDENTIFIER.search(name)]:
        yield f"{checks.listing(map(repr, ids))} may identify patients, and was screened as if it were a marker."
    if len(measured["marker"]) > 1:
        yield "The intervals are not adjusted: the best of many markers tends to do less well in new patients."
    compare = phrase(python="dx.compare", command="dxunc compare", page="A comparison")
    yield f"A screen takes no assay, so u_measurement is 0. {compare} takes one for each of two tests."
