"""One material's results in a nested design, and the variance components that they can show."""

import math
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dxunc.checks import Floats
from dxunc.lab.anova import Anova, Codes, analyse, nest
from dxunc.lab.data_arguments import LabelArray
from dxunc.lab.precision import UNGROUPED, Precision, Variance
from dxunc.lab.spread import sd_interval
from dxunc.reading.labels import label_keys
from dxunc.text.rounding import significant

FEW_DOF = 9
"""A factor with fewer degrees of freedom leaves Satterthwaite's interval of a sum too narrow, if it varies much."""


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


class NestedDesign(NamedTuple):
    """All results of a precision study with each factor's labels, and how they are to be reported.

    The factors that are named in `of_replicates` may only tell replicates apart.
    """

    values: Floats
    labels: Mapping[str, LabelArray]
    of_replicates: Collection[str]
    level: float
    relative: bool

    def precision(self, material: str | None, rows: Codes) -> Precision:
        """The variance components of the results in these rows."""
        results = self.values[rows]
        where = "" if material is None else f" for {material}"
        if len(results) == 1:
            raise ValueError(f"There is only one result{where}. An SD needs at least 2.")
        if results.min() == results.max():
            raise ValueError(f"Every result{where} is {results[0]:g}, so no imprecision shows. Use more digits.")
        nested = nest([label_keys(labels[rows]) for labels in self.labels.values()])
        codes = dict(zip(self.labels, nested, strict=True))
        counts = {name: int(groups.max()) + 1 for name, groups in codes.items()}
        names, innermost, notes = _usable(counts, len(rows), where, self.of_replicates)
        groups = {name: codes[name] for name in names}
        anova = analyse(results, list(groups.values()))

        # Each component, and each sum from the innermost out, as 1 for the lines of the analysis that it holds.
        lines = len(names) + 1
        parts = dict(zip([*(f"between {name}" for name in names), innermost], np.eye(lines), strict=True))
        sum_names = ["total", *(f"within {name}" for name in names[:-1])] if names else []
        sums = list(zip(sum_names, np.tri(lines).T, strict=False))[::-1]
        notes += [
            f"The variance {name} came out negative ({significant(unbiased, 3)}) and was set to 0."
            for name, unbiased in zip(parts, anova.estimates, strict=True)
            if unbiased < 0
        ]
        reaches_zero = results.min() <= 0 <= results.max()
        if self.relative and reaches_zero:
            notes.append("The results reach 0, where a CV means nothing.")
        return Precision(
            material=material,
            components=tuple(_variance(name, wanted, anova, results, self.level) for name, wanted in parts.items()),
            sums=tuple(_variance(name, wanted, anova, results, self.level) for name, wanted in sums),
            anova=anova,
            rows=rows,
            results=results,
            labels={name: self.labels[name][rows] for name in names},
            groups=tuple(groups.values()),
            design=_text(len(results), groups),
            level=self.level,
            relative=self.relative and not reaches_zero,
            notes=tuple(notes),
        )


def _text(count: int, groups: Mapping[str, Codes]) -> str:
    """Such as '80 results: 20 (day) x 2 (run) x 2 (replicates)'."""
    if not groups:
        return f"{count:,} results"
    strata = [np.zeros(count, np.intp), *groups.values(), np.arange(count)]
    parts = []
    for name, parents, children in zip([*groups, "replicates"], strata, strata[1:], strict=False):
        sizes = np.bincount(parents[np.unique(children, return_index=True)[1]])
        size = f"{sizes.min()} to {sizes.max()}" if np.ptp(sizes) else f"{sizes.min()}"
        parts.append(f"{size} ({name})")
    return f"{count:,} results: {' x '.join(parts)}"


def _variance(name: str, wanted: Floats, anova: Anova, results: Floats, level: float) -> Variance:
    """The sum of the `wanted` components.

    No chi-square describes a difference of mean squares, nor a sum in which one has few degrees of freedom.
    """
    variance = float(wanted @ anova.variances)
    dof = anova.satterthwaite(wanted)
    sd = math.sqrt(variance)
    is_difference = not wanted[-1]
    has_few_levels = wanted.sum() > 1 and anova.dofs[wanted.argmax()] < FEW_DOF
    if is_difference:
        limits = anova.large_sample_interval(wanted, level)
    elif has_few_levels:
        limits = anova.large_sample_interval(wanted, level, anova.variances)
    else:
        limits = sd_interval(sd, dof, level)
    mean = abs(float(results.mean()))
    cv = sd / mean if mean > 1e-12 * abs(results).max() else math.nan
    return Variance(name, variance, variance / float(anova.variances.sum()), sd, cv, dof, *limits)
