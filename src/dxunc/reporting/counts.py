"""The report's tables of plain counts, which a reader can check by hand, and of the sampling design."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.model.direction import is_positive
from dxunc.model.study import GROUPS, Study
from dxunc.propagation.wilson import wilson
from dxunc.reporting import markup
from dxunc.reporting.markup import Html
from dxunc.text.rounding import significant
from dxunc.text.table import Table

UNWEIGHTED = "Each result counted once"


def cells(study: Study) -> Floats | None:
    """The positive, the negative and all results (rows) of the two groups (columns), each counted once."""
    if (data := study.counted()) is None or study.threshold is None:
        return None
    groups = groups_of(data) if data.design is None else data.design.unweighted().values()
    return np.transpose([[*group.decided(study.threshold, study.direction), group.results.total] for group in groups])


def with_wilson(events: float, n: float, level: float) -> Floats:
    """A counted rate with its two limits."""
    return np.clip(wilson(events / n, 1 / n, special.ndtri((1 + level) / 2) * np.array([0, -1, 1]))[0], 0, 1)


def in_per_cent(*numbers: float, digits: int | None) -> list[str]:
    """A share and its two limits in per cent. A narrow interval gets more decimals."""
    width = 100 * (numbers[2] - numbers[1])
    decimals = max(digits - 2, 0) if digits is not None else 1 + int(width < 1) + int(width < 0.1)
    return [f"{100 * float(number):.{decimals}f}" for number in numbers]


def _unverified(study: Study) -> list[str]:
    """The positive, the negative and all who had no reference standard. A stratum may lie across the threshold."""
    if (design := study.design) is None or design.tested is None or design.extents is None or study.threshold is None:
        return []
    left = design.tested - np.bincount(design.stratum)
    ends = is_positive(design.extents, study.threshold, study.direction)
    sides = left @ ends.all(axis=1), left @ (~ends).all(axis=1)
    return [*(f"{count:,}" if sum(sides) == left.sum() else "-" for count in sides), "-", f"{left.sum():,}"]


def by_group(title: str, heading: str, names: Sequence[str], counted: Floats, study: Study) -> Html:
    """A table of counts, with a row for each name and a column for each group."""
    rows = [
        [name, *(f"{count:,.0f}" for count in (*counts, counts.sum()))]
        for name, counts in zip(names, counted, strict=True)
    ]
    caption = [] if study.design is None else [UNWEIGHTED]
    return markup.table(Table(title, (heading, *GROUPS, "total"), rows), caption)


def of_two_tests(pairs: Floats | None, names: tuple[str, str], study: Study) -> Html:
    """Who is positive by which of two tests, if the same patients were counted at one pair of thresholds."""
    if pairs is None or pairs.ndim > 2:
        return markup.NOTHING
    who = ("Both", *(f"Only {name}" for name in names), "Neither")
    return by_group("The tests against the reference standard", "positive by", who, pairs.T, study)


def cross_table(study: Study, standard: str = "reference standard", groups: tuple[str, str] = GROUPS) -> Html:
    """The test's results against the standard, whose two groups have these names."""
    if (counted := cells(study)) is None:
        return markup.NOTHING
    positive, negative, total = counted
    lines = {
        "Positive": positive,
        "Negative": negative,
        "Censored, either": total - positive - negative,
        "Total": total,
    }
    unverified = _unverified(study)
    rows = [
        [name, *(f"{count:,.0f}" for count in (*counts, counts.sum())), *unverified[index : index + 1]]
        for index, (name, counts) in enumerate(lines.items())
        if counts.any() or index < 2
    ]
    columns = ("test", *groups, *(["verified", "not verified"] if unverified else ["total"]))
    caption = [UNWEIGHTED] if study.design is not None and not unverified else []
    return markup.table(Table(f"The test against the {standard}", columns, rows), caption)


def ordinary_intervals(study: Study, level: float, digits: int | None) -> Html:
    """The intervals that a reviewer gets from the cross-table."""
    if (counted := cells(study)) is None:
        return markup.NOTHING
    (tp, fp), (fn, tn), totals = counted
    rates = {"Sensitivity": (tp, tp + fn), "Specificity": (tn, tn + fp)}
    # A rate among only those whom censoring does not leave open would be a wrong one.
    rates = {name: rate for (name, rate), total in zip(rates.items(), totals, strict=True) if rate[1] == total}
    if not rates:
        return markup.NOTHING
    if study.prevalence is None and len(rates) == 2:
        rates |= {"PPV in this sample": (tp, tp + fp), "NPV in this sample": (tn, tn + fn)}
    rows = [
        [name, f"{right:,.0f}/{n:,.0f}", *in_per_cent(*with_wilson(right, n, level), digits=digits)]
        for name, (right, n) in rates.items()
        if n
    ]
    caption = "From these counts alone"
    ignored = {"the design": study.design, "the choice of threshold": study.chosen}
    if causes := [words for words, cause in ignored.items() if cause is not None]:
        caption += f", for checking only: they ignore {' and '.join(causes)}"
    title = f"Ordinary {100 * level:g} % intervals (Wilson's)"
    return markup.table(Table(title, ("measure", "count", "%", "from", "to"), rows), [caption])


def design_effects(study: Study) -> Html:
    """The results, the clusters that they come from, and what the design does to each rate's variance."""
    if (design := study.design) is None or study.threshold is None:
        return markup.NOTHING
    effects = design.effects(study.threshold, study.direction)
    lines = {
        "Sensitivity (diseased)": (effects["Se"], design.clusters_among(design.diseased)),
        "Specificity (nondiseased)": (effects["Sp"], design.clusters_among(~design.diseased)),
        "Prevalence (all)": (effects["prevalence"], design.n_clusters),
    }
    columns = ["rate", "results", "patients or other clusters", "design effect", "effective size"]
    rows = [
        [
            name,
            f"{effect.results:,}",
            f"{clusters:,}",
            significant(float(effect.design_effect), 2),
            f"{effect.effective_size:,.0f}",
        ]
        for name, (effect, clusters) in lines.items()
    ]
    if "cluster" not in design.columns:
        for line in (columns, *rows):
            del line[2]
    caption = (
        "The design effect is the variance over that of as many independent results. The effective size is the number "
        "of independent results that would be as precise."
    )
    return markup.table(Table("The sampling design", columns, rows), caption=[caption])
