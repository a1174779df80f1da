"""What a fitted study knows of its data: the families compared, and the counted Se and Sp."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from dxunc import checks
from dxunc.doubts.observed import Observed
from dxunc.fitting import goodness
from dxunc.grid.group_curves import curves
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.sampled import SampledResults
from dxunc.model.study import GROUPS, PoorFit, Study
from dxunc.model.transform import BoxCox
from dxunc.propagation.wilson import wilson_limit
from dxunc.reading.groups import Groups, Sample
from dxunc.results.request import make_request
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table, Tabular, by_column
from dxunc.text.wording import option, phrase
from dxunc.verbs.calls import compute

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
    design: SampledResults | None = None
    transform: BoxCox | None = None

    @cached_property
    def groups(self) -> dict[str, Empirical]:
        """The data as empirical groups, by name."""
        if self.design is not None:
            return self.design.groups
        samples = {name: getattr(self.data, name) for name in GROUPS}
        return {name: Empirical(sample.values, censored=sample.censored) for name, sample in samples.items()}

    @cached_property
    def verdict(self) -> PoorFit | None:
        """Which groups clearly depart from their chosen family, on the scale of the transform."""
        chosen = {name: tried[0].group for name, tried in self.candidates.items()}
        poor = {
            name: group.family()
            for name, group in chosen.items()
            if goodness.departs(group, self.groups[name], self.transform)
        }
        return PoorFit(round(Observed.of(**self.groups).summary.area, 4), **poor) if poor else None

    def table(self, digits: int | None = None) -> Table:
        if not self.candidates:
            return results_table(self.groups, self.notes, self.design)
        rows, records, poor = [], [], []
        for name, tried in self.candidates.items():
            for candidate in tried:
                group = candidate.group
                chosen = candidate is tried[0]
                censored = int(np.count_nonzero(candidate.sample.censored))
                shown = rounding.Rounding(group.sd / group.n**0.5 / 10, digits)
                numbers = group.mean, group.sd, candidate.aic, candidate.statistic, candidate.p_value
                records.append((name, group.family(), chosen, int(group.n), censored, *numbers))
                rows.append(
                    [
                        name,
                        group.family(),
                        "yes" if chosen else "",
                        f"{group.n:,.0f}",
                        f"{censored:,}",
                        shown.value(group.mean),
                        shown.value(group.sd),
                        f"{candidate.aic:.1f}",
                        rounding.significant(candidate.statistic, 3),
                        rounding.significant(candidate.p_value),
                    ]
                )
            if tried[0].p_value < POOR_FIT:
                poor.append(
                    f"The {name} results depart from the {tried[0].group.family()} family (p below {POOR_FIT})."
                )
        if poor:
            poor.append("Look at the Q-Q plot: in a large or coarsely rounded sample a small departure is enough.")
        columns = ("group", "family", "chosen", "n", "censored", "mean", "sd", "aic", "cvm", "p_value")
        caption = ["A lower AIC is better. cvm is the Cramér-von Mises statistic; its p-value allows for the fit."]
        notes = [*self.notes, *([Doubt("misfit", " ".join(poor))] if poor else [])]
        return Table("Fitted families", columns, rows, caption, notes, 3, by_column(columns, records))


def results_table(
    groups: Mapping[str, Empirical], notes: Sequence[str] = (), design: SampledResults | None = None
) -> Table:
    """Each empirical group's size and quartiles."""
    columns = ("group", "family", "n", "censored", "distinct", "lowest", "q1", "median", "q3", "highest")
    rows, records = [], []
    for (name, group), seen in zip(groups.items(), (design.unweighted() if design else groups).values(), strict=True):
        sizes = int(seen.results.total), round(seen.counts[seen.censored != 0].sum()), len(seen.values)
        quartiles = group.sample_quantile(np.linspace(0, 1, 5)).tolist()
        records.append((name, group.family(), *sizes, *quartiles))
        rows.append([name, group.family(), *(f"{size:,}" for size in sizes), *map(rounding.plain, quartiles)])
    caption = ["No family is fitted: the results are counted as they are."]
    if any(group.censored.any() for group in groups.values()):
        caption.append("A censored result stands at its limit here.")
    if design is not None:
        weighted = any(group.results.weighted for group in groups.values())
        caption.append(f"Design: {design.text()}.{' The quartiles are weighted.' if weighted else ''}")
    return Table("The results", columns, rows, caption, notes, 2, by_column(columns, records))


class Count(NamedTuple):
    """A rate by the model and by counting, with the Wilson interval of the count.

    Under a design the rate and its interval are the design's, while `correct` and `n` are plain numbers of results.
    """

    measure: str
    model: float
    counted: float
    lower: float
    upper: float
    correct: int
    n: int


def _wilson(correct: int, n: int, level: float) -> tuple[float, float, float]:
    """A counted rate and its limits."""
    if n == 0:
        return np.nan, 0.0, 1.0
    lower, upper = wilson_limit(correct / n, n, special.ndtri((1 + level) / 2) * np.array([-1, 1]))
    return correct / n, float(lower), float(upper)


def counts(study: Study, threshold: float | None = None, level: float = 0.95) -> tuple[Count, Count]:
    """Se and Sp. A censored result counts if its side is certain."""
    if not study.results:
        remedy = phrase(python="Make it with dx.fit", command="Give --data", page="Upload the results")
        raise ValueError(f"The study holds no data to count. {remedy}.")
    if threshold is None and study.threshold is None:
        raise TypeError(f"threshold is missing, and the study has no default. Give {option('threshold')}.")
    threshold = checks.number("threshold", study.threshold if threshold is None else threshold)
    rates = []
    level = checks.level(level)
    seen = study.results
    designed = None
    if study.design is not None:
        as_sampled = study.replace(**study.design.groups, assay=None)
        request = make_request("accuracy", as_sampled, {"threshold": threshold}, ["Se", "Sp"], level)
        seen = study.design.unweighted()
        designed = compute(request)
    for measure, name in zip(("Se", "Sp"), GROUPS, strict=True):
        positive, negative = map(int, seen[name].decided(threshold, study.direction))
        correct = positive if measure == "Se" else negative
        n = positive + negative
        counted, lower, upper = _wilson(correct, n, level)
        if designed is not None:
            counted, lower, upper = (float(getattr(designed[measure], name)) for name in ("value", "lower", "upper"))
        model = counted
        if (family := study.kind.families.get(name)) is not None:
            tails = curves(family, threshold, study.transform)
            model = float(tails.sf if (measure == "Se") == (study.sign > 0) else tails.cdf)
        rates.append(Count(measure, model, counted, lower, upper, correct, n))
    return rates[0], rates[1]
