"""The control-sample approach of the WOAH Terrestrial Manual: a grey zone around the threshold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab import doubts, replicates
from dxunc.lab.data_arguments import Column, Data, as_table, laboratory_method, read, with_gaps
from dxunc.lab.result import Entry, OfAssay, estimate, listed, sd_estimate
from dxunc.lab.spread import absolute_option, check_nonzero_mean
from dxunc.model.direction import DIRECTIONS, sign_of
from dxunc.results.estimate import Estimate
from dxunc.text.stop import Accept, stop
from dxunc.text.table import Table
from dxunc.text.wording import option

FEW_REPLICATES = 10
FAR = 0.3  # of the threshold
_MAD_TO_SD = 1.482602218505602
_MAD_EFFICIENCY = 0.37
_TITRE_REMEDY = "Give reciprocal titres, such as 64 for 1:64."


@dataclass(frozen=True, repr=False)
class ControlSample(OfAssay):
    """`lower` to `upper` is the reference interval at the threshold, in the results' unit.

    `rsd` is a fraction. For titres `mean`, `sd`, `u` and `expanded` are on the log2 scale.
    `u_imp` is the imprecision that `.assay` carries.
    """

    n: int
    mean: float
    sd: float
    rsd: float
    u: float
    k: float
    threshold: float
    lower: float
    upper: float
    direction: str | None
    titres: bool
    robust: bool
    u_imp: Amount

    @property
    def expanded(self) -> float:
        """k u at the threshold."""
        return self.k * self.u

    @property
    def geometric_mean(self) -> float:
        """The geometric mean titre; NaN for other results."""
        return 2**self.mean if self.titres else math.nan

    def classify(self, results: ArrayLike, direction: str | None = None) -> NDArray[np.str_]:
        """Call each result "positive", "negative" or "grey zone". The zone includes its limits.

        A result that is NaN or masked is called "missing".
        """
        direction = direction or self.direction
        if direction is None:
            raise ValueError(
                f"The direction is missing. Give {option('direction', 'higher')} if a high result is positive, or "
                f"{option('direction', 'lower')} for a Ct."
            )
        x = with_gaps("results", results)
        is_higher = sign_of(checks.choice("direction", direction, DIRECTIONS)) > 0
        high, low = ("positive", "negative") if is_higher else ("negative", "positive")
        return np.select([np.isnan(x), x > self.upper, x < self.lower], ["missing", high, low], "grey zone")

    def _quantities(self) -> list[Estimate]:
        dof = self.u_imp.dof
        efficiency = 2 / math.pi if self.robust else 1  # of the median
        mean = estimate("mean", self.mean, self.sd / math.sqrt(efficiency * self.n), dof)
        sds = {"sd": self.sd, "rsd_percent": 100 * self.rsd, "expanded": self.expanded}
        return [mean, *(sd_estimate(name, sd, dof) for name, sd in sds.items())]

    def _table(self, digits: int | None) -> Table:
        scale = " (log2)" if self.titres else ""
        entries = [
            Entry("n", "Replicates", self.n),
            Entry("mean", ("Median" if self.robust else "Mean") + scale, self.mean),
            Entry("geometric_mean", "Geometric mean titre", self.geometric_mean if self.titres else None),
            Entry("sd", ("Robust SD" if self.robust else "SD") + scale, self.sd),
            Entry("rsd_percent", "Relative SD", 100 * self.rsd, "{} %"),
            Entry("expanded", f"Expanded uncertainty at the threshold, k = {self.k:g}{scale}", self.expanded),
            Entry("lower", "Grey zone from", self.lower),
            Entry("upper", "Grey zone to", self.upper),
        ]
        caption = ["The grey zone is a reference interval for single results, not a confidence interval."]
        if self.direction is not None:
            caption.append(f"A result {'above' if sign_of(self.direction) > 0 else 'below'} it is positive.")
        return listed(f"Control sample at the threshold {self.threshold:g}", entries, digits, caption)


@laboratory_method
def percent_inhibition(optical_densities: Column, negative_control: Column, *, data: Data = None) -> Floats:
    """100 (1 - OD / OD of the negative control), for a competitive ELISA. A missing OD gives NaN."""
    given = {"optical_densities": optical_densities, "negative_control": negative_control}
    named = {name: column for name, column in given.items() if isinstance(column, str | pd.Series)}
    if named:
        table, keys = as_table(data, named)
        given |= {name: table.numbers(key) for name, key in keys.items()}
    x, negative = (with_gaps(name, column) for name, column in given.items())
    checks.in_range("negative_control", negative[~np.isnan(negative)] if negative.ndim else negative, above=0)
    if negative.size > 1 and negative.shape != x.shape:
        raise ValueError(f"negative_control has {negative.size} values. Give one, or one for each of the {x.size}.")
    return 100 * (1 - x / negative)


@laboratory_method
def control_sample(
    values: Column,
    threshold: float,
    *,
    k: float = 2.0,
    direction: str | None = None,
    titres: bool = False,
    robust: bool = False,
    relative: bool = True,
    data: Data = None,
    accept: Accept = None,
) -> ControlSample:
    """Carry a control's imprecision to the threshold.

    Args:
        values: Replicate results of one control near the threshold.
        threshold: The decision threshold, in the same unit.
        k: The coverage factor.
        direction: "higher" or "lower", for `classify`.
        titres: Work on log2 of the values, and transform the zone back.
        robust: Use the median and the scaled median absolute deviation.
        relative: Carry the relative SD to the threshold, as WOAH does. False carries the SD itself.
        data: A DataFrame, or what `dx.read_table` returns, whose columns the other arguments name.
        accept: The kinds of stop at which to take the data as they are.
    """
    columns = read(data, {"value": values}, least=2, what="replicates")
    x = columns.numbers[0]
    at = threshold = checks.number("threshold", threshold)
    k = checks.number("k", k, above=0)
    if direction is not None:
        checks.choice("direction", direction, DIRECTIONS)
    if titres:
        x = np.log2(checks.in_range("A titre in values", x, above=0, remedy=_TITRE_REMEDY))
        at = math.log2(checks.number("threshold", threshold, above=0, remedy=_TITRE_REMEDY))
    mean = float(np.median(x) if robust else x.mean())
    # Titres are too coarse for the checks on replicates.
    spread = replicates.plain_spreads({None: x}) if titres else replicates.spreads(columns, robust=robust)
    sd = float(spread.sds[0])
    dof = float(spread.dofs[0])
    notes = spread.notes
    if robust:
        sd = _MAD_TO_SD * float(np.median(abs(x - mean)))
        dof = max(1, _MAD_EFFICIENCY * dof)
    rsd = sd / abs(mean) if mean else math.nan
    notes += doubts.coverage_factor(k)
    if relative:
        remedy = f"Carry the SD itself to the threshold with {absolute_option()}."
        check_nonzero_mean(mean, abs(x).max(), remedy)
        if at == 0:
            raise ValueError(f"threshold is {threshold:g}, where a relative SD gives no zone. {remedy}")
        notes += doubts.too_large("The control's SD", rsd, f"Check the results; near 0, use {absolute_option()}.")
    if abs(mean - at) > max(FAR * abs(at), 0 if relative else 5 * sd):
        notes.append(_far_control(2**mean if titres else mean, threshold))
    if sd == 0:
        notes += doubts.too_coarse("The results agree so often that their SD is 0, and the zone has no width.")
    if len(x) < FEW_REPLICATES:
        notes.append(f"The zone rests on only {len(x)} replicates. WOAH asks for {FEW_REPLICATES}, from several runs.")
    u = rsd * abs(at) if relative else sd
    lower, upper = at - k * u, at + k * u
    u_imp = Amount(rsd if relative else sd, relative, dof)
    if titres:
        lower, upper = 2**lower, 2**upper
        u_imp = Amount(math.log(2) * u, True, dof)
    numbers = len(x), mean, sd, rsd, u, k, threshold, lower, upper
    return columns.given_to(ControlSample(*numbers, direction, bool(titres), robust, u_imp), notes)


def _far_control(level: float, threshold: float) -> str:
    finding = (
        f"The control ({level:.4g}) lies far from the threshold ({threshold:g}), where the imprecision may differ."
    )
    advice = "If it may, use a closer control or a precision profile."
    return stop("far_control", finding, as_is="the imprecision is the same there", advice=advice)
