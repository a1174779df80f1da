"""The report's tables of plain counts, which a reader can check by hand, and of the sampling design."""

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of, rate_at
from dxunc.model.study import Study
from dxunc.reporting import markup
from dxunc.text.rounding import significant
from dxunc.text.table import Table


def cells(study: Study) -> Floats | None:
    """The positive, the negative and all results (rows) of the two groups (columns), each counted once."""
    if (data := study.counted()) is None or study.threshold is None:
        return None
    groups = groups_of(data) if data.design is None else data.design.unweighted().values()
    return np.transpose([[*group.decided(study.threshold, study.direction), group.results.total] for group in groups])


def wilson(events: float, n: float, level: float) -> Floats:
    """A counted rate with its two limits."""
    return np.clip(rate_at(events / n, n, special.ndtri((1 + level) / 2) * np.array([0, -1, 1])), 0, 1)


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
    is_positive = (design.extents - study.threshold) * (1 if study.direction == "higher" else -1) >= 0
    sides = left @ is_positive.all(axis=1), left @ (~is_positive).all(axis=1)
    return [*(f"{count:,}" if sum(sides) == left.sum() else "-" for count in sides), "-", f"{left.sum():,}"]


def cross_table(study: Study) -> str:
    if (counted := cells(study)) is None:
        return ""
    positive, negative, total = counted
    names, unverified = ("Positive", "Negative", "Censored, either", "Total"), _unverified(study)
    rows = [
        [names[index], *(f"{count:,.0f}" for count in (*counts, counts.sum())), *unverified[index : index + 1]]
        for index, counts in enumerate((positive, negative, total - positive - negative, total))
        if counts.any() or index < 2
    ]
    columns = ("test", "diseased", "nondiseased", *(["verified", "not verified"] if unverified else ["total"]))
    caption = ["Each result counted once"] * (study.design is not None and not unverified)
    return markup.table(Table("The test against the reference standard", columns, rows), caption)


def ordinary_intervals(study: Study, level: float, digits: int | None) -> str:
    """The intervals that a reviewer gets from the cross-table."""
    if (counted := cells(study)) is None:
        return ""
    (tp, fp), (fn, tn), _ = counted
    rates = {"Sensitivity": (tp, fn), "Specificity": (tn, fp)}
    rates |= {"PPV": (tp, fp), "NPV": (tn, fn)} if study.prevalence is None else {}
    rows = [
        [name, f"{right:,.0f}/{right + wrong:,.0f}", *in_per_cent(*wilson(right, right + wrong, level), digits=digits)]
        for name, (right, wrong) in rates.items()
        if right + wrong
    ]
    caption = ["From these counts alone" + ", for checking only: they ignore the design" * (study.design is not None)]
    title, columns = f"Ordinary {100 * level:g} % intervals (Wilson's)", ("measure", "count", "%", "from", "to")
    return markup.table(Table(title, columns, rows), caption=caption)


def design_effects(study: Study) -> str:
    """The results, the clusters that they come from, and what the design does to each rate's variance."""
    if (design := study.design) is None or study.threshold is None:
        return ""
    effects = design.effects(study.threshold, study.direction)
    lines = {
        "Sensitivity (diseased)": (effects["Se"], design.clusters_among(design.diseased)),
        "Specificity (nondiseased)": (effects["Sp"], design.clusters_among(~design.diseased)),
        "Prevalence (all)": (effects["prevalence"], design.n_clusters),
    }
    clustered = "cluster" in design.columns
    rows = [
        [
            name,
            f"{effect.results:,}",
            *[f"{clusters:,}"] * clustered,
            significant(float(effect.design_effect), 2),
            f"{effect.effective_size:,.0f}",
        ]
        for name, (effect, clusters) in lines.items()
    ]
    columns = ("rate", "results", *["patients or other clusters"] * clustered, "design effect", "effective size")
    caption = (
        "The design effect is the variance over that of as many independent results. The effective size is the number "
        "of independent results that would be as precise."
    )
    return markup.table(Table("The sampling design", columns, rows), caption=[caption])
