"""How often the intervals of a new lot's bias, and of its impact on a study, hold the truth. All data are simulated.

    python benchmarks/lot_coverage.py [STUDIES]

Each study draws 300 + 700 patients and a comparison of two lots. True values are lognormal, as fasting glucose is in
dx.examples.fpg; both lots have a constant CV, and report whole numbers. The truth comes from SciPy's quadrature.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import dxunc as dx
from dxunc.text.stop import Stop

THRESHOLD = 110
OLD_CV = 0.02
SIZES = 300, 700
GROUPS = stats.lognorm(0.17, scale=119), stats.lognorm(0.10, scale=100)


class Case(NamedTuple):
    pairs: int
    intercept: float
    slope: float
    new_cv: float
    method: str | None
    family: str


CASES = (
    Case(20, 0, 1.0, 0.02, None, "empirical"),
    Case(20, 0, 0.92, 0.02, None, "empirical"),
    Case(40, -5, 1.08, 0.04, None, "empirical"),
    Case(120, 0, 1.02, 0.02, "weighted-deming", "empirical"),
    Case(40, 3, 1.01, 0.02, "weighted-deming", "lognormal"),
)


def positive_rates(intercept: float, slope: float, cv: float, edge: float) -> np.ndarray:
    """Each group's share that a lot measures above the edge."""

    def chance(x: float) -> float:
        return stats.norm.sf(edge, intercept + slope * x, cv * slope * x)

    return np.array([integrate.quad(lambda x, g=g: g.pdf(x) * chance(x), 40, 300, points=[edge])[0] for g in GROUPS])


def truth(case: Case) -> list[float]:
    """The bias at the threshold, and the changes in Se, Sp and PPV."""
    edge = THRESHOLD - 0.5 if case.family == "empirical" else THRESHOLD
    new, old = positive_rates(case.intercept, case.slope, case.new_cv, edge), positive_rates(0, 1, OLD_CV, edge)
    ppv_new, ppv_old = (SIZES[0] * rates[0] / (SIZES @ rates) for rates in (new, old))
    return [case.intercept + (case.slope - 1) * THRESHOLD, new[0] - old[0], old[1] - new[1], ppv_new - ppv_old]


def estimates(case: Case, rng: np.random.Generator) -> list[dx.Estimate]:
    samples = np.exp(rng.uniform(np.log(60), np.log(250), case.pairs))
    old = rng.normal(samples, OLD_CV * samples).round()
    new = rng.normal(case.intercept + case.slope * samples, case.new_cv * case.slope * samples).round()
    lot = dx.lab.method_comparison(old, new, method=case.method)
    patients = np.concatenate([group.rvs(size, random_state=rng) for group, size in zip(GROUPS, SIZES, strict=True)])
    results = rng.normal(patients, OLD_CV * patients).round()
    study = dx.fit(results, np.repeat([1, 0], SIZES), 1, family=case.family, assay=dx.Assay(b1=OLD_CV))
    impact = dx.design.impact(study, lot, THRESHOLD, measures=["Se", "Sp", "PPV"], prior=SIZES[0] / sum(SIZES))
    return [lot.bias_at(THRESHOLD), *impact.values()]


def coverage(case: Case, studies: int) -> tuple[np.ndarray, int]:
    """The share of intervals that hold each truth, and the number of studies that met a stop."""
    rng = np.random.default_rng(0)
    true = truth(case)
    held = []
    for _ in range(studies):
        try:
            held.append(
                [one.lower <= value <= one.upper for one, value in zip(estimates(case, rng), true, strict=True)]
            )
        except Stop:
            continue
    return np.mean(held, axis=0), studies - len(held)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dx.DxuncWarning)
    print("| Pairs | Line | New CV | Regression | Study | Bias | Se | Sp | PPV | Stops |")
    for case in CASES:
        shares, stops = coverage(case, int(sys.argv[1]) if sys.argv[1:] else 400)
        about = case.pairs, f"{case.intercept:g} + {case.slope:g} x", f"{100 * case.new_cv:g} %"
        cells = *about, case.method or "passing-bablok", case.family, *(f"{100 * share:.1f}" for share in shares), stops
        print("|", " | ".join(map(str, cells)), "|", flush=True)
