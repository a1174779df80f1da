"""One material's results in a nested design, and the variance components that they can show."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab import claims
from dxunc.lab.anova import Anova, Codes, analyse, nest
from dxunc.lab.data_arguments import Labels
from dxunc.lab.precision import UNGROUPED, Precision, Variance
from dxunc.lab.spread import sd_interval
from dxunc.reading.labels import label_keys
from dxunc.text.rounding import significant
from dxunc.text.wording import option

FEW_DOF = 9
"""A factor with fewer degrees of freedom leaves Satterthwaite's interval of a sum too narrow, if it varies much."""


class Settings(NamedTuple):
    """How one material is analysed, with its two claims."""

    level: float
    relative: bool
    repeatability: Amount | None
    total: Amount | None
    samples: int


def _usable(
    counts: Mapping[str, int], results: int, where: str, of_replicates: Collection[str]
) -> tuple[list[str], str, list[str]]:
    """The factors whose variance can be estimated, the name of the scatter within them, and notes on what is lost.

    `counts` holds the number of groups of each factor.
    """
    if not counts:
        note = (
            "No factors were given, so there is one SD: the repeatability if the results are of one run, and the "
            "total imprecision if each is of another day."
        )
        return [], UNGROUPED, [note]
    notes = [
        f"All results are of one {name!r}, so its variance is in none of the SDs."
        for name in counts
        if counts[name] == 1
    ]
    names = [name for name, count in counts.items() if count > 1]
    for outer, inner in pairwise(names):
        if counts[outer] == counts[inner]:
            raise ValueError(
                f"The factor {inner!r} has only one level within each {outer!r}{where}, so their variances cannot be "
                "told apart. Give the factors from the outermost in, or leave one of the two out."
            )
    if results not in counts.values():
        return names, "repeatability", notes
    if names[-1] in of_replicates:
        return names[:-1], "repeatability", notes
    notes.append(f"Each {names[-1]!r} holds one result, so the total includes repeatability but cannot show it apart.")
    return names[:-1], f"within {names[-2]}" if names[1:] else "total", notes


class Results(NamedTuple):
    """All results of a precision study, and each factor's labels. Some factors may only tell replicates apart."""

    values: Floats
    labels: Mapping[str, Labels]
    of_replicates: Collection[str]


@dataclass(frozen=True)
class Design:
    """One material's results, grouped and analysed. `innermost` names the scatter within the innermost groups."""

    material: str | None
    rows: Codes
    results: Floats
    labels: Mapping[str, Labels]
    groups: Sequence[Codes]
    anova: Anova
    innermost: str
    notes: Sequence[str]

    @classmethod
    def of(cls, material: str | None, everything: Results, rows: Codes) -> Design:
        results = everything.values[rows]
        where = "" if material is None else f" for {material}"
        if len(results) == 1:
            raise ValueError(f"There is only one result{where}. An SD needs at least 2.")
        if results.min() == results.max():
            raise ValueError(f"Every result{where} is {results[0]:g}, so no imprecision shows. Use more digits.")
        nested = nest([label_keys(labels[rows]) for labels in everything.labels.values()])
        codes = dict(zip(everything.labels, nested, strict=True))
        counts = {name: int(groups.max()) + 1 for name, groups in codes.items()}
        names, innermost, notes = _usable(counts, len(rows), where, everything.of_replicates)
        groups = [codes[name] for name in names]
        labels = {name: everything.labels[name][rows] for name in names}
        return cls(material, rows, results, labels, groups, analyse(results, groups), innermost, notes)

    def _verify(self, settings: Settings) -> tuple[claims.Verification, ...]:
        repeatability, total = settings.repeatability, settings.total
        if repeatability and total and self.innermost == UNGROUPED:
            raise ValueError(f"One SD cannot verify two claims. Give the one that it is, or {option('factors')}.")
        if repeatability and self.innermost not in ("repeatability", UNGROUPED):
            raise ValueError(f"Without replicates no repeatability shows. Leave out {option('claimed_repeatability')}.")
        if total and self.innermost == "repeatability" and not self.groups:
            raise ValueError(f"A single run shows no total imprecision. Leave out {option('claimed_total')}.")
        return claims.verify(self.anova, float(self.results.mean()), repeatability, total, settings.samples)

    def _text(self) -> str:
        """Such as '80 results: 20 (day) x 2 (run) x 2 (replicates)'."""
        count = len(self.results)
        if not self.groups:
            return f"{count:,} results"
        strata = [np.zeros(count, np.intp), *self.groups, np.arange(count)]
        parts = []
        for name, parents, children in zip([*self.labels, "replicates"], strata, strata[1:], strict=False):
            sizes = np.bincount(parents[np.unique(children, return_index=True)[1]])
            size = f"{sizes.min()} to {sizes.max()}" if np.ptp(sizes) else f"{sizes.min()}"
            parts.append(f"{size} ({name})")
        return f"{count:,} results: {' x '.join(parts)}"

    def _variance(self, name: str, wanted: Floats, level: float) -> Variance:
        """The sum of the `wanted` components.

        No chi-square describes a difference of mean squares, nor a sum in which one has few degrees of freedom.
        """
        variance = float(wanted @ self.anova.variances)
        dof = self.anova.satterthwaite(wanted)
        sd = math.sqrt(variance)
        is_difference = not wanted[-1]
        has_few_levels = wanted.sum() > 1 and self.anova.dofs[wanted.argmax()] < FEW_DOF
        if is_difference:
            limits = self.anova.large_sample_interval(wanted, level)
        elif has_few_levels:
            limits = self.anova.large_sample_interval(wanted, level, self.anova.variances)
        else:
            limits = sd_interval(sd, dof, level)
        mean = abs(float(self.results.mean()))
        cv = sd / mean if mean > 1e-12 * abs(self.results).max() else math.nan
        return Variance(name, variance, variance / float(self.anova.variances.sum()), sd, cv, dof, *limits)

    def precision(self, settings: Settings) -> Precision:
        names = list(self.labels)
        lines = len(names) + 1
        parts = dict(zip([*(f"between {name}" for name in names), self.innermost], np.eye(lines), strict=True))
        sum_names = ["total", *(f"within {name}" for name in names[:-1])] if names else []
        sums = dict(zip(sum_names, np.tri(lines).T, strict=False))
        notes = [
            f"The variance {name} came out negative ({significant(unbiased, 3)}) and was set to 0."
            for name, unbiased in zip(parts, self.anova.estimates, strict=True)
            if unbiased < 0
        ]
        reaches_zero = self.results.min() <= 0 <= self.results.max()
        if settings.relative and reaches_zero:
            notes.append("The results reach 0, where a CV means nothing.")
        return Precision(
            material=self.material,
            components=tuple(self._variance(name, wanted, settings.level) for name, wanted in parts.items()),
            sums=tuple(self._variance(name, wanted, settings.level) for name, wanted in reversed(sums.items())),
            total_interval_mls=self.anova.large_sample_interval(np.ones(lines), settings.level, self.anova.variances),
            verifications=self._verify(settings),
            results=self.results,
            labels=self.labels,
            groups=tuple(self.groups),
            design=self._text(),
            level=settings.level,
            relative=settings.relative and not reaches_zero,
            notes=(*self.notes, *notes),
        )
