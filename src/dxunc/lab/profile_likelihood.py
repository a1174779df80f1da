"""The likelihood of a precision profile.

The variance s² at a level x is σ(x)² times a chi-square over its dof, so b0 and b1 minimise the sum of
dof (log σ + s² / 2σ²). This equals least squares on the variances, reweighted by dof over the fitted (not the
observed) variance squared.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from dxunc.checks import Floats

_CLEAR = 9.55  # twice the log-likelihood ratio at p = 0.001, for a parameter that starts at its bound


def sd_at(form: str, b0: float, b1: float, x: Floats) -> Floats:
    return b0 + b1 * abs(x) if form == "linear" else np.hypot(b0, b1 * x)


def _least(cost: Callable[[float], float], around: float) -> float:
    """The argument of least cost, among 0 and 24 decades around a typical size."""
    logs = np.log(around) + np.linspace(-28, 28, 57)
    start = logs[np.argmin([cost(np.exp(t)) for t in logs])]
    best = scipy.optimize.minimize_scalar(
        lambda t: cost(np.exp(t)), bounds=(start - 1, start + 1), method="bounded", options={"xatol": 1e-9}
    )
    return 0.0 if cost(0.0) <= best.fun + 1e-9 else float(np.exp(best.x))


class Likelihood:
    """That of b0 and b1, from the SDs `s` at the levels `x`."""

    def __init__(self, form: str, x: Floats, s: Floats, dof: Floats) -> None:
        self.form = form
        self.x = x
        self.s = s
        self.dof = dof
        self.typical = float(s.mean()), float(s.mean() / abs(x).mean())  # sizes of b0 and b1

    def cost(self, b0: float, b1: float) -> float:
        """The negative log-likelihood."""
        sd = sd_at(self.form, b0, b1, self.x)
        return float(self.dof @ (np.log(sd / self.typical[0]) + (self.s / sd) ** 2 / 2)) if sd.all() else 1e300

    def scaled(self, b0: float, b1: float) -> tuple[float, float]:
        """The best multiple of (b0, b1)."""
        sd = sd_at(self.form, b0, b1, self.x)
        factor = float(np.sqrt(np.average((self.s / sd) ** 2, weights=self.dof))) if sd.all() else 1.0
        return factor * b0, factor * b1

    def best(self) -> tuple[float, float]:
        ratio = _least(lambda ratio: self.cost(*self.scaled(ratio, 1)), abs(self.x).mean())
        mixed = self.scaled(ratio, 1)
        constant = self.scaled(1, 0)
        return constant if self.cost(*constant) <= self.cost(*mixed) + 1e-9 else mixed

    def interval(self, best: tuple[float, float], index: int, drop: float) -> tuple[float, float]:
        """Where one coefficient's profile likelihood stays within `drop` of its peak."""
        limit = self.cost(*best) + drop

        def excess(value: float) -> float:
            def cost(other: float) -> float:
                return self.cost(other, value) if index else self.cost(value, other)

            return cost(_least(cost, self.typical[1 - index])) - limit

        high = 2 * best[index] or self.typical[index]
        while excess(high) < 0:
            high *= 4
        tolerance = {"xtol": 1e-9 * high}
        lower = 0.0 if excess(0.0) <= 0 else scipy.optimize.brentq(excess, 0, best[index], **tolerance)
        return lower, scipy.optimize.brentq(excess, best[index], high, **tolerance)


class Growth(NamedTuple):
    """A profile through single errors, against one SD for all.

    `evidence` is twice the log of their likelihood ratio. `sds` are those of the profile at two `levels`, the first
    and the last decile.
    """

    b0: float
    b1: float
    evidence: float
    levels: Floats
    sds: Floats

    @property
    def is_clear(self) -> bool:
        """Whether the SD surely grows with the level, and at least doubles."""
        return bool(self.evidence > _CLEAR and self.sds[1] > 2 * self.sds[0])


def growth(x: Floats, errors: Floats) -> Growth:
    """How the size of errors, each of one degree of freedom, grows with their levels x."""
    levels = np.quantile(abs(x), [0.1, 0.9])
    if not errors.any() or not np.ptp(abs(x)):
        sd = float(np.sqrt(np.mean(errors**2)))
        return Growth(sd, 0.0, 0.0, levels, np.full(2, sd))
    usable = (x != 0) | (errors != 0)  # results that were cut off at 0 would make b0 = 0 infinitely likely
    likelihood = Likelihood("quadrature", x[usable], abs(errors[usable]), np.ones(usable.sum()))
    b0, b1 = likelihood.best()
    evidence = 2 * (likelihood.cost(*likelihood.scaled(1, 0)) - likelihood.cost(b0, b1))
    return Growth(b0, b1, evidence, levels, sd_at("quadrature", b0, b1, levels))
