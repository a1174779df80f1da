"""How often the 95 % intervals at a threshold that was chosen from the data hold that threshold's true measures.

    python benchmarks/chosen_coverage.py [STUDIES] [FOLDER]

FOLDER holds the data of `real_populations`, whose six markers take turns. Without it only normal groups are simulated.
Each cell has the coverage as counted, and then corrected for the choice.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import real_populations
from scipy.special import ndtr, ndtri
from timing import heading, row

import dxunc as dx

SIZES = ((40, 70), (150, 350))
RULES = {"best": ("J", None), "Se>=90%": ("Sp", "Se>=90%")}
PREVALENCE = 0.2
MEASURES = ("Se", "Sp", "PPV", "NPV", "LR+", "J")
Z = ndtri((np.arange(100_000) + 0.5) / 100_000)


class Groups(NamedTuple):
    diseased: np.ndarray
    nondiseased: np.ndarray


def true_measures(groups: Groups, threshold: float) -> np.ndarray:
    se = np.mean(groups.diseased >= threshold)
    fpr = np.mean(groups.nondiseased >= threshold)
    tp, fp = PREVALENCE * se, (1 - PREVALENCE) * fpr
    with np.errstate(all="ignore"):
        return np.array([se, 1 - fpr, tp / (tp + fp), (1 - PREVALENCE - fp) / (1 - tp - fp), se / fpr, se - fpr])


def coverage(population: Callable[[int], Groups], sizes: tuple[int, int], rule: str, studies: int) -> np.ndarray:
    """The share of intervals that held the truth, by (as counted, corrected) and measure."""
    rng = np.random.default_rng(0)
    measure, constraint = RULES[rule]
    held = []
    for number in range(studies):
        groups = population(number)
        samples = [dx.Empirical(rng.choice(group, size)) for group, size in zip(groups, sizes, strict=True)]
        study = dx.Study(*samples, direction="higher", prevalence=PREVALENCE)
        best = dx.design.best_threshold(study, measure, constraint=constraint, draws=400, seed=number)
        truth = true_measures(groups, best.threshold)
        results = dx.accuracy(study, best.threshold, measures=MEASURES), dx.accuracy(best.study, measures=MEASURES)
        limits = np.array([[[each.lower, each.upper] for each in result.values()] for result in results])
        held.append(np.where(np.isnan(truth), np.nan, (limits[..., 0] <= truth) & (truth <= limits[..., 1])))
    return np.nanmean(held, axis=0)


def of_fitted_normals(distance: float, sizes: tuple[int, int], studies: int) -> list[float]:
    """The coverage of Se, Sp and J at the best threshold of fitted normal groups, which is not corrected."""
    rng = np.random.default_rng(0)
    fitted = {}
    for name, mean, size in zip(("diseased", "nondiseased"), (distance, 0), sizes, strict=True):
        samples = rng.normal(mean, 1, (studies, size))
        fitted |= {f"{name}_mean": samples.mean(axis=1), f"{name}_sd": samples.std(axis=1, ddof=1)}
    best = dx.design.best_threshold(
        dx.Study(dx.Normal(distance, 1, sizes[0]), dx.Normal(0, 1, sizes[1])), points=fitted
    )
    se, sp = ndtr(distance - best.threshold), ndtr(best.threshold)
    truths = {"Se": se, "Sp": sp, "J": se + sp - 1}
    return [100 * np.mean((best[name].lower <= true) & (true <= best[name].upper)) for name, true in truths.items()]


def main(studies: str = "800", folder: str | None = None) -> None:
    warnings.simplefilter("ignore", dx.DxuncWarning)
    populations = {
        "normal, 0.5 SD apart": lambda _: Groups(0.5 + Z, Z),
        "normal, 1 SD apart": lambda _: Groups(1 + Z, Z),
    }
    if folder is not None:
        markers = [Groups(*marker[:2]) for marker in real_populations.load(Path(folder)).values()]
        populations["six real markers"] = lambda number: markers[number % len(markers)]
    heading("Population", "Sizes", "Rule", *MEASURES)
    for sizes in SIZES:
        for name, population in populations.items():
            for rule in RULES:
                plain, corrected = 100 * coverage(population, sizes, rule, int(studies))
                row(name, "{} + {}".format(*sizes), rule, *map("{:.0f}, {:.0f}".format, plain, corrected))
    heading("Fitted normal groups, SD apart", "Sizes", "Se", "Sp", "J")
    for sizes in SIZES:
        for distance in (0.5, 1.0):
            row(distance, "{} + {}".format(*sizes), *of_fitted_normals(distance, sizes, int(studies)))


if __name__ == "__main__":
    main(*sys.argv[1:])
