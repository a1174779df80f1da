"""How often 95 % intervals hold the truth when studies are drawn from real results.

A cell is a marker, a size, a threshold and a measure; for the posterior, a marker, a size and a result.

Usage: python benchmarks/empirical_coverage.py FOLDER [--only defaults families posterior width] [--studies N]
FOLDER holds the files that real_populations.py names.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import real_populations
import simulated
from peers import NAMES
from real_populations import PREVALENCE, Population
from scipy import stats

import dxunc as dx

SIZES = ((50, 100), (300, 700))
OF_NHANES = ("fasting glucose", "HbA1c")
FAMILIES = {
    "`normal`, published": ({"family": "normal"}, "published"),
    "`auto`, calibrated": ({"family": "auto"}, "calibrated"),
    "Box-Cox, calibrated": ({"transform": "boxcox"}, "calibrated"),
}
Populations = dict[str, Population]


def row(name: str, sizes: tuple[int, int], cells: list[np.ndarray], more: str = "") -> None:
    percent = 100 * np.concatenate([np.ravel(coverages) for coverages in cells])
    figures = " | ".join(f"{f(percent):.1f}" for f in (np.min, np.median, np.max))
    print(f"| {name} | {sizes[0]} + {sizes[1]} | {len(percent)} | {figures} |{more}", flush=True)


def fit(groups: list[np.ndarray], **options: Any) -> dx.Study:
    labels = np.repeat([1, 0], [len(group) for group in groups])
    return dx.fit(np.concatenate(groups), labels, 1, prevalence=PREVALENCE, **options)


def limits(result: dx.Result) -> np.ndarray:
    return np.array(
        [[estimate.lower for estimate in result.values()], [estimate.upper for estimate in result.values()]]
    )


def covered(intervals: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The share of studies, along the first axis, whose limits hold the truth."""
    return np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1]), axis=0)


def likely_counts(size: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The counts of positive results that a group can well have, and their chances."""
    counts = np.arange(size + 1)
    chances = stats.binom.pmf(counts, size, rate)
    return counts[chances > 1e-5], chances[chances > 1e-5]


def table_limits(sizes: tuple[int, int], tp: np.ndarray, fp: np.ndarray) -> np.ndarray:
    """The limits of these 2 x 2 tables, by (side, measure, table)."""
    tables = dx.from_counts(tp=tp, fn=sizes[0] - tp, fp=fp, tn=sizes[1] - fp, prevalence=PREVALENCE)
    return limits(dx.accuracy(tables, fields=["lower", "upper"]))


def check_defaults(population: Population, sizes: tuple[int, int]) -> None:
    """Raw results, with nothing named, must get the limits of their 2 x 2 tables."""
    groups = population.draw(sizes, np.random.default_rng(0))
    tp, fp = ((group[:, None] >= population.thresholds).sum(axis=0) for group in groups)
    with_defaults = limits(dx.accuracy(fit(groups), population.thresholds))
    np.testing.assert_allclose(with_defaults, table_limits(sizes, tp, fp), rtol=1e-3, atol=1e-9)


def by_default(populations: Populations, studies: int) -> None:
    """Exact: each likely table is weighted by its probability, and the others count as misses."""
    for sizes in SIZES:
        cells = []
        for population in populations.values():
            check_defaults(population, sizes)
            for truth, *rates in zip(population.accuracy().T[..., None], *population.positive(), strict=True):
                (tp, ill), (fp, well) = map(likely_counts, sizes, rates)
                lower, upper = table_limits(sizes, np.repeat(tp, len(fp)), np.tile(fp, len(tp)))
                cells.append(((lower <= truth) & (truth <= upper)) @ np.outer(ill, well).ravel())
        row("nothing named (counted)", sizes, cells)


def by_families(populations: Populations, studies: int) -> None:
    for name, (options, method) in FAMILIES.items():
        for sizes in SIZES:
            rng = np.random.default_rng(1)
            cells = []
            for population in populations.values():
                fits = (fit(population.draw(sizes, rng), **options) for _ in range(studies // 8))
                intervals = [limits(dx.accuracy(study, population.thresholds, method=method)) for study in fits]
                cells.append(covered(np.array(intervals), population.accuracy()))
            row(name, sizes, cells)


def posterior(populations: Populations, studies: int) -> None:
    for sizes in SIZES:
        rng = np.random.default_rng(3)
        cells, widths = {}, {}
        for name, population in populations.items():
            fits = (fit(population.draw(sizes, rng, jittered=True)) for _ in range(studies // 6))
            intervals = np.array([limits(dx.posterior(study, population.results)) for study in fits])[:, :, 0]
            cells[name] = covered(intervals, population.posterior())
            widths[name] = np.median(intervals[:, 1] - intervals[:, 0], axis=0)
        width = f" median width at 126 mg/dL {widths['fasting glucose'][3]:.2f}"
        row("posterior, the two NHANES markers", sizes, [cells.pop(name) for name in OF_NHANES], width)
        row("posterior, the four others", sizes, list(cells.values()))


def width(populations: Populations, studies: int) -> None:
    """What counting costs where the family is right: results simulated from the lognormal example."""
    groups = (dx.examples.fpg.diseased, dx.examples.fpg.nondiseased)
    x = np.array([100, 110, 126.0])
    for sizes in SIZES:
        rng = np.random.default_rng(4)
        intervals = []
        for _ in range(studies // 8):
            drawn = [simulated.frozen(g).rvs(size, random_state=rng) for g, size in zip(groups, sizes, strict=True)]
            fits = fit(drawn, family="lognormal"), fit(drawn)
            verbs = dx.accuracy, dx.posterior
            intervals.append([np.hstack([limits(verb(study, x)) for verb in verbs]) for study in fits])
        family, counted = np.median(np.array(intervals)[:, :, 1] - np.array(intervals)[:, :, 0], axis=0)
        ratios = family / counted
        accuracy, posteriors = np.median(ratios[: len(NAMES)]), np.median(ratios[-1])
        print(f"{sizes}: the right family's width over the empirical: {accuracy:.2f}; posterior {posteriors:.2f}")


PARTS: dict[str, Callable[[Populations, int], None]] = {
    "defaults": by_default,
    "families": by_families,
    "posterior": posterior,
    "width": width,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--studies", type=int, default=1200, help="an eighth for families, a sixth for the posterior")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dx.DxuncWarning)
    print("| Study | Diseased + nondiseased | Cells | Lowest (%) | Median (%) | Highest (%) |\n" + "| --- " * 6 + "|")
    for part in arguments.only:
        PARTS[part](real_populations.load(arguments.folder), arguments.studies)
