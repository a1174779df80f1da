"""Simulated studies: raw data, fitted as `dx.fit` does, and how often an interval holds the truth."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
from peers import NAMES, by_hand
from scipy import stats

import dxunc as dx
from dxunc.fitting.estimators import parameters

MEASURES = (*NAMES, "posterior")
N_QC = 80


def frozen(group: dx.Distribution) -> Any:
    """The group as SciPy's distribution."""
    if group.family() == "normal":
        return stats.norm(group.mean, group.sd)
    if group.family() == "gamma":
        return stats.gamma((group.mean / group.sd) ** 2, scale=group.sd**2 / group.mean)
    variance = np.log1p((group.sd / group.mean) ** 2)
    return stats.lognorm(variance**0.5, scale=group.mean * np.exp(-variance / 2))


def thresholds(study: dx.Study, count: int) -> np.ndarray:
    """Evenly spaced over the whole range in which Se and Sp both lie between 0.05 and 0.99."""
    diseased, nondiseased = frozen(study.diseased), frozen(study.nondiseased)
    return np.linspace(
        max(diseased.ppf(0.01), nondiseased.ppf(0.05)), min(diseased.ppf(0.95), nondiseased.ppf(0.99)), count
    )


def truth(study: dx.Study, x: np.ndarray) -> np.ndarray:
    """(measure, threshold), from SciPy."""
    d, n = frozen(study.diseased), frozen(study.nondiseased)
    r = study.diseased.n / (study.diseased.n + study.nondiseased.n)
    posterior = r * d.pdf(x) / (r * d.pdf(x) + (1 - r) * n.pdf(x))
    return np.array([*(row[0] for row in by_hand(d.sf(x), d.cdf(x), n.cdf(x), n.sf(x), r)), posterior])


def fitted(study: dx.Study, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The estimates of `count` cohorts of the study's total size; the number of diseased varies."""
    total = round(study.diseased.n + study.nondiseased.n)
    ill = np.clip(rng.binomial(total, study.diseased.n / total, count), 2, total - 2)
    fits = {}
    for name, sizes in (("diseased", ill), ("nondiseased", total - ill)):
        group = getattr(study, name)
        estimates = np.empty((2, count))
        for size in np.unique(sizes):
            raw = frozen(group).rvs((np.sum(sizes == size), size), random_state=rng)
            estimates[:, sizes == size] = parameters(type(group), raw)
        fits |= {f"{name}_mean": estimates[0], f"{name}_sd": estimates[1], f"{name}_n": sizes.astype(float)}
    return fits


def with_errors(
    estimates: dict, x: np.ndarray, u_m: float, acts_on: str, rng: np.random.Generator
) -> tuple[dict, np.ndarray]:
    """Add measurement errors as the model states them, and an estimate of u_m from N_QC controls."""
    count = len(estimates["diseased_n"])
    estimates = estimates | {"u_m": u_m * np.sqrt(rng.chisquare(N_QC - 1, count) / (N_QC - 1))}
    if acts_on == "value":
        return estimates, x[:, None] + rng.normal(0, u_m, count)
    moved = {name: v + rng.normal(0, u_m, count) for name, v in estimates.items() if name.endswith(("mean", "sd"))}
    return estimates | moved, x[:, None] + np.zeros(count)


@cache
def _limits(method: str, level: float) -> Any:
    def first_order(study: dx.Study, x: Any, estimates: dict) -> Any:
        fields = dx.pure.accuracy(study, x, method=method, level=level, **estimates)
        fields |= dx.pure.posterior(study, x, method=method, level=level, **estimates)
        return jax.numpy.array([(fields[name].lower, fields[name].upper) for name in MEASURES])

    def draws(study: dx.Study, x: Any, estimates: dict, key: Any) -> Any:
        both = dx.pure.draws(study, key, 799, threshold=x, **estimates)
        both |= dx.pure.draws(study, key, 799, verb="posterior", x=x, **estimates)
        return jax.numpy.array([both[name][2] for name in MEASURES])

    return jax.jit(jax.vmap(draws, (None, 1, 0, 0), 2) if method == "montecarlo" else first_order)


def coverage(study: dx.Study, x: np.ndarray, estimates: dict, at: np.ndarray, method: str) -> np.ndarray:
    """The share of 95 % intervals that hold the truth, by (measure, threshold)."""
    with jax.enable_x64(True):
        if method == "montecarlo":
            parts: Sequence[Any] = []
            for start in range(0, at.shape[1], 100):
                cut = slice(start, start + 100)
                keys = jax.random.split(jax.random.key(start), 100)
                draws = np.asarray(
                    _limits(method, 0.95)(study, at[:, cut], {k: v[cut] for k, v in estimates.items()}, keys)
                )
                # The truth is inside if between 20 and 779 of the 799 draws lie below it.
                below = (draws < truth(study, x)[..., None, None]).sum(axis=-1) / (~np.isnan(draws)).sum(axis=-1)
                parts = [*parts, (below >= 20 / 799) & (below <= 779 / 799)]
            return np.concatenate(parts, axis=-1).mean(axis=-1)
        limits = np.asarray(_limits(method, 0.95)(study, at, estimates))
    true = truth(study, x)[..., None]
    return ((limits[:, 0] <= true) & (true <= limits[:, 1])).mean(axis=-1)


def far_results(study: dx.Study, sds: Sequence[float]) -> np.ndarray:
    """Results so many SDs above the diseased mean, or if negative below the nondiseased one, that both groups allow."""
    groups = (study.diseased if sd > 0 else study.nondiseased for sd in sds)
    x = np.array([group.mean + sd * group.sd for group, sd in zip(groups, sds, strict=True)])
    return np.where((x > 0) | (not study.diseased.positive and not study.nondiseased.positive), x, np.nan)


@jax.jit
def _log_odds_limits(study: dx.Study, x: Any, estimates: dict) -> Any:
    odds = dx.Measure(lambda p: p.log_odds, "log_odds")
    return dx.pure.posterior(study, x, measures=odds, method="calibrated", **estimates)["log_odds"][-2:]


def posterior_coverage(study: dx.Study, x: np.ndarray, estimates: dict, at: np.ndarray) -> np.ndarray:
    """`coverage` of the calibrated posterior, judged as log-odds, since far out the probability itself rounds to 1."""
    odds = np.log(study.diseased.n / study.nondiseased.n)
    true = (odds + frozen(study.diseased).logpdf(x) - frozen(study.nondiseased).logpdf(x))[:, None]
    with jax.enable_x64(True):
        lower, upper = np.asarray(_log_odds_limits(study, at, estimates))
    return ((lower <= true) & (true <= upper)).mean(axis=-1)
