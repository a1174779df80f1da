"""What a fitted study knows of its data: the families compared, and the counted Se and Sp."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from dxunc import checks
from dxunc.fitting import goodness
from dxunc.fitting.sample import Groups, Sample
from dxunc.grid.curves import curves
from dxunc.model.distribution import Distribution
from dxunc.model.study import Study
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular, by_column

POOR_FIT = 0.01


@dataclass(frozen=True, eq=False)
class Candidate:
    """One family fitted to one group. `sample` is on the scale of the fit."""

    group: Distribution
    sample: Sample
    aic: float

    @cached_property
    def statistic(self) -> float:
        """Cramér-von Mises W²."""
        return goodness.statistic(self.group, self.sample)

    @cached_property
    def p_value(self) -> float:
        """Its p-value, which allows for the fitted parameters."""
        return goodness.p_value(self.group, self.sample)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """`study.fit`: the data, and for each group the families tried, the chosen one first."""

    data: Groups
    candidates: Mapping[str, Sequence[Candidate]]
    notes: tuple[str, ...]

    def table(self, digits: int | None = None) -> Table:
        rows, records, poor = [], [], []
        for name, tried in self.candidates.items():
            for own in tried:
                group, chosen, censored = own.group, own is tried[0], int(np.count_nonzero(own.sample.censored))
                shown = rounding.Rounding(group.sd / group.n**0.5 / 10, digits)
                records.append((name, group.family(), chosen, int(group.n), censored, group.mean, group.sd,
                                own.aic, own.statistic, own.p_value))  # fmt: skip
                rows.append([name, group.family(), "yes" if chosen else "", f"{group.n:,.0f}", f"{censored:,}",
                             shown.value(group.mean), shown.value(group.sd), f"{own.aic:.1f}",
                             rounding.significant(own.statistic, 3), rounding.significant(own.p_value)])  # fmt: skip
            if tried[0].p_value < POOR_FIT:
                poor.append(
                    f"The {name} results depart from the {tried[0].group.family()} family (p below {POOR_FIT})."
                )
        if poor:
            poor.append("Look at the Q-Q plot: in a large or coarsely rounded sample a small departure is enough.")
        columns = ("group", "family", "chosen", "n", "censored", "mean", "sd", "aic", "cvm", "p_value")
        caption = ["A lower AIC is better. cvm is the Cramér-von Mises statistic; its p-value allows for the fit."]
        notes = [*self.notes, *([" ".join(poor)] if poor else [])]
        return Table("Fitted families", columns, rows, caption, notes, 3, by_column(columns, records))


class Count(NamedTuple):
    """A rate by the model and by counting, with the Wilson interval of the count."""

    measure: str
    model: float
    counted: float
    lower: float
    upper: float
    correct: int
    n: int

    @property
    def disagrees(self) -> bool:
        return self.n > 0 and not self.lower <= self.model <= self.upper


def _wilson(correct: int, n: int, level: float) -> tuple[float, float, float]:
    if n == 0:
        return np.nan, 0.0, 1.0
    z = special.ndtri((1 + level) / 2)
    centre, half = correct + z * z / 2, z * np.sqrt(correct * (n - correct) / n + z * z / 4)
    lower, upper = (centre - half) / (n + z * z), (centre + half) / (n + z * z)
    return correct / n, lower if correct else 0.0, upper if correct < n else 1.0


def counts(study: Study, threshold: float | None = None, level: float = 0.95) -> tuple[Count, Count]:
    """Se and Sp. A result equal to the threshold is positive; a censored one counts if its side is certain."""
    if study.fit is None:
        raise ValueError("The study holds no data to count. Make it with dx.fit, or give --data.")
    if threshold is None and study.threshold is None:
        raise TypeError("threshold is missing, and the study has no default. Give threshold.")
    threshold = checks.number("threshold", study.threshold if threshold is None else threshold)
    sign, level = 1 if study.direction == "higher" else -1, checks.level(level)
    found = []
    for measure, name in (("Se", "diseased"), ("Sp", "nondiseased")):
        sample = getattr(study.fit.data, name)
        beyond, side = sign * (sample.values - threshold), sign * sample.censored
        positive = int(np.sum((beyond >= 0) & (side >= 0)))
        negative = int(np.sum(np.where(side < 0, beyond <= 0, (beyond < 0) & (side == 0))))
        tails = curves(getattr(study, name), threshold, study.transform)
        model = float(tails.sf if (measure == "Se") == (sign > 0) else tails.cdf)
        correct, n = positive if measure == "Se" else negative, positive + negative
        found.append(Count(measure, model, *_wilson(correct, n, level), correct, n))
    return found[0], found[1]


def disagreements(found: Sequence[Count]) -> list[str]:
    """One warning if the model's Se or Sp lies outside the counted one's interval."""
    parts = [
        f"{c.measure} is {c.model:.3f} by the model but {c.counted:.3f} counted ({c.lower:.3f} to {c.upper:.3f})"
        for c in found
        if c.disagrees
    ]
    advice = "The family may not fit at this threshold: compare family='auto' (--family auto) or a transform."
    return [f"The model and the data disagree: {'; '.join(parts)}. {advice}"] if parts else []
