"""`dx.screen`: every marker of a table against one label."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri, stdtr
from tqdm.auto import tqdm

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.markers import Block, Markers
from dxunc.comparison.source_table import either
from dxunc.fitting.at_specificity import Sensitivity, sensitivity_at, under_design
from dxunc.fitting.ranks import Ranking, placement_dof, placement_variance, rank
from dxunc.model.survey import Survey
from dxunc.reading import strays
from dxunc.reading.labels import Labels
from dxunc.reading.origin import Origin
from dxunc.reading.reader import Layout, read_table, take_layout
from dxunc.reading.table import DataTable, keep_censored
from dxunc.results.base import BaseResult, Contents, Names
from dxunc.results.columns import column
from dxunc.text import rounding
from dxunc.text.doubt import Doubt, Mend, announce
from dxunc.text.table import Table
from dxunc.text.wording import option, phrase

ADJUSTMENTS = {"holm": "Holm", "bh": "Benjamini and Hochberg"}
DIRECTIONS = ("higher", "lower", "auto")
_MUCH_UNDECIDED, _MUCH_MISSING = 0.05, 0.15
_IDENTIFIER = re.compile(r"(?i:(^|[ _.])(id|nr|no|mrn|seqn|index)\.?$|^unnamed: 0$)|[a-z]I[Dd]$")
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Screen(BaseResult):
    """The markers of a screen, from the highest AUC to the lowest.

    Attributes:
        columns: The columns of `to_frame()`: a row for each marker's AUC, then one for each marker's Se.
        left_out: The reason for each column that was not screened.
        origin: Where the data came from.
        design: How the patients were sampled, in words; empty for independent rows.
    """

    columns: Mapping[str, NDArray[Any]] = field()  # type: ignore[assignment]  # released as an attribute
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
        return len(self.columns["marker"]) // 2

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        return {"marker": self.columns["marker"][: len(self)]}

    def contents(self) -> Contents:
        names = [name for name in self.columns if name not in ("marker", "measure")]
        rows = {
            measure: {name: column(self.columns[name].reshape(2, -1)[row]) for name in names}
            for row, measure in enumerate(("AUC", "Se"))
        }
        return Contents(f"Markers against {self.label}", (), rows, names, names, attributes={"level": self.level})

    def to_frame(self, fields: Names = None) -> pd.DataFrame:
        """A tidy table: `marker`, `measure`, the seven fields, the p-values, directions, threshold and rows used."""
        return pd.DataFrame(BaseResult.columns(self, fields))

    def display(self, digits: int | None = None, fields: Names = None, most: int = 40) -> Table:
        return self.table(digits, most)

    def best(self, count: int) -> NDArray[np.intp]:
        """The rows of the `count` markers whose AUC lies furthest from 0.5, on either side, in the table's order."""
        distance = abs(self.columns["value"][: len(self)] - 0.5)
        return np.sort(np.argsort(-distance, kind="stable")[: checks.whole("the number of markers", count, 1)])

    def table(self, digits: int | None = None, most: int = 40) -> Table:  # type: ignore[override]
        """The `most` best markers, one to a row. Its `data` hold them all."""
        own, digits = self.columns, rounding.check_digits(digits)

        def interval(row: int) -> list[str]:
            shown = rounding.Rounding((own["upper"][row] - own["lower"][row]) / 4, digits)
            value, lower, upper = (shown.value(own[field][row]) for field in ("value", "lower", "upper"))
            return [value, f"{lower} to {upper}"]

        rows = [
            [own["marker"][i], own["direction"][i], *interval(i), rounding.p_value(own["p_adjusted"][i]),
             *interval(i + len(self)), f"{own['n_diseased'][i]:,} + {own['n_nondiseased'][i]:,}"]
            for i in self.best(most)
        ]  # fmt: skip
        rule = "each marker's own direction" if self.direction == "auto" else f"{self.direction} results as positive"
        caption = [
            f"AUC, and Se at an Sp of at least {self.specificity:g}, with {rule}; {100 * self.level:g} % intervals",
            f"p: rank-sum test, adjusted for {len(self):,} marker{'s' * (len(self) > 1)} ({ADJUSTMENTS[self.adjust]})",
            "Direction: where the diseased results lie. Rows: diseased + nondiseased",
            *[f"Design: {self.design}"] * bool(self.design),
        ]
        if len(self) > most:
            caption.append(f"The {most:,} of {len(self):,} markers whose AUC is furthest from 0.5")
        headings = ["marker", "direction", "AUC", "interval", "p adjusted", "Se", "interval", "rows"]
        return Table(
            f"Markers against {self.label}", headings, rows, caption, self.notes, 2, own, warnings=self.warnings
        )


def screen(
    data: pd.DataFrame | DataTable,
    values: str | Iterable[str] | None = None,
    label: str | None = None,
    diseased: Labels = None,
    *,
    nondiseased: Labels = None,
    direction: str = "higher",
    specificity: float = 0.9,
    adjust: str = "holm",
    level: float = 0.95,
    progress: bool = True,
    value: str | Iterable[str] | None = None,
    cluster: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    verified_by: ArrayLike | None = None,
    **options: Unpack[Layout],
) -> Screen:
    """The AUC, its p-value, and Se at a stated Sp for each marker of a table. Each has its own missing rows.

    Args:
        data: A DataFrame, or a file's table from `dx.read_table`.
        values: The markers' columns. The default is every numeric column but the label.
        label: The column of labels.
        diseased: The label (or labels) of the diseased group.
        nondiseased: That of the other group, if further labels are to be left out.
        direction: Whether "higher" or "lower" results are positive. "auto" takes for each marker the one that gives
            an AUC of at least 0.5.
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
        options: For a DataFrame, `stack`, `spread`, `join`, `transpose` and `order`, as in `dx.read_table`.
    """
    if layout := take_layout(data, others := dict(options)):
        data = read_table(data, **layout)
    for name in others:
        raise TypeError(f"screen() got an unexpected keyword argument {name!r}.")
    direction, adjust = checks.choice("direction", direction, DIRECTIONS), checks.choice("adjust", adjust, ADJUSTMENTS)
    specificity, level = (
        checks.number("specificity", checks.probability("specificity", specificity)),
        checks.level(level),
    )
    design = {"cluster": cluster, "weights": weights, "strata": strata, "verified_by": verified_by}
    markers = Markers(data, either("value", value, values), label, diseased, nondiseased, design)
    parts: list[Columns] = []
    codes: dict[str, float] = {}
    with tqdm(total=len(markers.names), unit=" markers", delay=2, leave=False, disable=not progress) as bar:
        for count, whole in markers.blocks():
            if len((block := _usable(whole, markers)).names):
                parts.append(_measure(block, markers.ill, markers.survey, direction, specificity, level))
                codes |= _missing_codes(block)
            bar.update(count)
    if not parts:
        said = [f"There is no marker to screen in {markers.table.name}.", *markers.errors[:1], *_left_out(markers)]
        raise ValueError(" ".join([*said, "A marker is a numeric column with results in both groups."]))
    found = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    found["p_adjusted"] = _adjusted(found["p_value"], adjust)
    warnings = announce(_warnings(found, markers, codes))
    notes = *markers.table.notes, *_left_out(markers), *_notes(found, direction, level)
    heading, origin = markers.table.heading(markers.label), markers.table.origin
    sampled = "" if markers.survey is None else markers.survey.text()
    return Screen(
        _tidy(found), markers.left_out, heading, direction, specificity, adjust, level, origin, warnings, notes, sampled
    )


def _usable(block: Block, markers: Markers) -> Block:
    """The block without the markers that cannot be ranked, which are added to those left out."""
    present = ~np.isnan(block.values)
    same = np.fmin.reduce(block.values, axis=1) == np.fmax.reduce(block.values, axis=1)
    sides = np.where(present, block.censored, np.nan) if same.any() else block.censored[:, :1]
    reasons = {
        "empty": ~present.any(axis=1),
        "no result in one group": ~(present[:, markers.ill].any(axis=1) & present[:, ~markers.ill].any(axis=1)),
        "constant": same & (np.fmin.reduce(sides, axis=1) == np.fmax.reduce(sides, axis=1)),
    }
    usable = np.ones(len(block.names), bool)
    for reason, which in reasons.items():
        markers.left_out |= dict.fromkeys(block.names[which & usable], reason)
        usable &= ~which
    return block if usable.all() else Block(block.names[usable], block.values[usable], block.censored[usable])


def _measure(
    block: Block, ill: NDArray[np.bool_], survey: Survey | None, direction: str, specificity: float, level: float
) -> Columns:
    """A block's numbers. Those that differ between the AUC and Se have a row for each."""
    sign = np.full(len(block.names), -1 if direction == "lower" else 1, np.int8)
    groups = [own * (1 if survey is None else survey.weights) for own in (ill, ~ill)]
    if direction == "auto":
        sign[rank(block.values, block.censored, groups[0], groups[1]).area().value < 0.5] = -1
    values, censored, present = block.values * sign[:, None], block.censored * sign[:, None], ~np.isnan(block.values)
    ranking = rank(values, censored, groups[0], groups[1])
    area = ranking.area(survey)
    if survey is None:
        se, p_value = sensitivity_at(ranking, specificity, level), 2 * ndtr(-abs(ranking.null_score()))
    else:
        each = (rank(x, sides, groups[0], groups[1]) for x, sides in zip(values, censored, strict=True))
        se = Sensitivity(*np.transpose([under_design(own, specificity, level, survey) for own in each]))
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
    (m, n), (nondiseased_below, diseased_above) = (own[:, None] for own in ranking.sizes), ranking.placements()
    ranks = np.where(present, (n * nondiseased_below + m * (1 - diseased_above)) / (m + n), np.nan)
    u = np.sqrt(placement_variance(np.where(survey.diseased, ranks, -ranks), survey)[1])
    # Ranks that do not vary within a group, as for a perfect yes/no test, still have the spread of so many clusters.
    u = np.where(u > 1e-12, u, 1 / np.sqrt(4 * survey.n_clusters))
    return np.asarray(2 * stdtr(placement_dof(survey), -abs(area - 0.5) / u))


def _adjusted(p: NDArray[np.float64], adjust: str) -> NDArray[np.float64]:
    order, adjusted = np.argsort(p), np.empty(len(p))
    if adjust == "holm":
        adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    else:
        adjusted[order[::-1]] = np.minimum.accumulate((p[order] * len(p) / np.arange(1, len(p) + 1))[::-1])
    return np.minimum(adjusted, 1)


def _tidy(found: Columns) -> Columns:
    """The columns of the frame, by falling AUC."""
    order = np.argsort(-found["value"][0], kind="stable")
    absent = np.full(len(order), np.nan)
    wide: dict[str, ArrayLike] = {
        "marker": found["marker"],
        "measure": np.array([["AUC"], ["Se"]], object),
        "value": found["value"],
        "u_sampling": found["u"],
        "u_measurement": 0.0,
        "u_combined": found["u"],
        "dof": found["dof"],
        "lower": found["lower"],
        "upper": found["upper"],
        "p_value": [found["p_value"], absent],
        "p_adjusted": [found["p_adjusted"], absent],
        "direction": found["direction"],
        "positive": found["positive"],
        "threshold": [absent, found["threshold"]],
        "n": found["n_diseased"] + found["n_nondiseased"],
        "n_diseased": found["n_diseased"],
        "n_nondiseased": found["n_nondiseased"],
    }
    return {name: np.broadcast_to(own, (2, len(order)))[:, order].ravel() for name, own in wide.items()}


def _missing_codes(block: Block) -> dict[str, float]:
    """The markers that end in a code for a missing result, such as -999, which stands apart from the rest."""
    found = {}
    ends = np.stack([np.fmin.reduce(block.values, axis=1), np.fmax.reduce(block.values, axis=1)], axis=1)
    for name, values, censored, own in zip(*block, ends.tolist(), strict=True):
        if any(map(strays.is_code, own)):
            distinct, counts = np.unique(values[(censored == 0) & ~np.isnan(values)], return_counts=True)
            if codes := [code for code in strays.find(distinct, counts.astype(float)) if strays.is_code(code)]:
                found[name] = codes[0]
    return found


def _left_out(markers: Markers) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in markers.left_out.items():
        by_reason.setdefault(reason, []).append(repr(name))
    return [f"Columns left out ({reason}): {checks.listing(names, 20)}." for reason, names in by_reason.items()]


def _uneven(lost: Sequence[NDArray[np.int_]], sizes: Sequence[int]) -> NDArray[np.bool_]:
    """Whose shares of missing results differ between the groups by much, and by more than chance among so many."""
    share, gap = (lost[0] + lost[1]) / sum(sizes), abs(lost[0] / sizes[0] - lost[1] / sizes[1])
    chance = -ndtri(0.01 / len(gap)) * np.sqrt(share * (1 - share) * (1 / sizes[0] + 1 / sizes[1]))
    return np.asarray((gap >= _MUCH_MISSING) & (gap > chance))


def _warnings(found: Columns, markers: Markers, codes: Mapping[str, float]) -> Iterable[Doubt]:
    yield from map(Doubt.of, (*markers.table.warnings, *markers.doubts))
    for error in markers.errors[:3]:
        yield Doubt("unreadable", f"A column that holds numbers was left out. {error}")
    if codes:
        where, code = (
            checks.listing(f"{code:g} in {name!r}" for name, code in codes.items()),
            next(iter(codes.values())),
        )
        remedy = option("missing", code, python=f"dx.read_table(data, missing={code:g})")
        finding = f"Some results stand far from the rest, and may be codes for a missing one: {where}."
        yield Doubt("missing_code", finding, f"If they are, leave them out with {remedy}.")
    sizes = markers.ill.sum(), (~markers.ill).sum()
    lost = sizes[0] - found["n_diseased"], sizes[1] - found["n_nondiseased"]
    if len(names := found["marker"][_uneven(lost, sizes)]):
        finding = f"The missing results fall mostly in one group for {checks.listing(map(repr, names))}."
        yield Doubt("dropped", f"{finding} That can bias the AUC.", keep_censored())
    if len(names := found["marker"][found["undecided"] > _MUCH_UNDECIDED]):
        yield Doubt(
            "undecided",
            f"Censoring leaves the order of up to {100 * found['undecided'].max():.0f} % of the pairs open for "
            f"{checks.listing(map(repr, names))}. They count as ties, which draws the AUC towards 0.5.",
        )


def _notes(found: Columns, direction: str, level: float) -> Iterable[str]:
    if direction == "auto":
        yield "Each direction was chosen from the data, which flatters the AUC of a weak marker but not its p-value."
    elif len(names := found["marker"][(found["value"][0] < 0.5) & (found["p_adjusted"] < 1 - level)]):
        other = "lower" if direction == "higher" else "higher"
        yield Doubt(
            "direction",
            f"The diseased results are clearly {other} for {checks.listing(map(repr, names))}: the AUC is below 0.5.",
            f"To take each marker in its own direction, give {option('direction', 'auto')}.",
            mend=Mend("Take each marker in its own direction", {"direction": "auto"}),
        )
    if names := [name for name in found["marker"] if _IDENTIFIER.search(name)]:
        yield f"{checks.listing(map(repr, names))} may identify patients, and was screened as if it were a marker."
    if len(found["marker"]) > 1:
        yield "The intervals are not adjusted: the best of many markers tends to do less well in new patients."
    compare = phrase(python="dx.compare", command="dxunc compare", page="A comparison")
    yield f"A screen takes no assay, so u_measurement is 0. {compare} takes one for each of two tests."
