"""How often 95 % intervals hold the truth when studies are drawn from real results.

A cell is a marker, a size, a threshold and a measure; for the posterior, a marker, a size and a result.

Usage: python benchmarks/empirical_coverage.py FOLDER [--only counts families posterior width] [--studies N]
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
from scipy import special, stats

import dxunc as dx
from dxunc.grid import region
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner
from dxunc.model import measures
from dxunc.model.counted import counts, lookup

SIZES = ((50, 100), (300, 700))
OF_NHANES = ("fasting glucose", "HbA1c")
FAMILIES = {
    "`normal`, published (the default)": ({}, "published"),
    "`auto`, calibrated": ({"family": "auto"}, "calibrated"),
    "Box-Cox, calibrated": ({"transform": "boxcox"}, "calibrated"),
}
Populations = dict[str, Population]


def row(name: str, sizes: tuple[int, int], cells: list[np.ndarray], more: str = "") -> None:
    percent = 100 * np.concatenate([np.ravel(own) for own in cells])
    figures = " | ".join(f"{f(percent):.1f}" for f in (np.min, np.median, np.max))
    print(f"| {name} | {sizes[0]} + {sizes[1]} | {len(percent)} | {figures} |{more}", flush=True)


def fit(groups: list[np.ndarray], **options: Any) -> dx.Study:
    labels = np.repeat([1, 0], [len(group) for group in groups])
    return dx.fit(np.concatenate(groups), labels, 1, prevalence=PREVALENCE, **options)


def limits(result: dx.Result) -> np.ndarray:
    return np.array(
        [[estimate.lower for estimate in result.values()], [estimate.upper for estimate in result.values()]]
    )


def covered(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The share of studies, along the first axis, whose limits hold the truth."""
    return np.mean((found[:, 0] <= truth) & (truth <= found[:, 1]), axis=0)


def every_table(sizes: tuple[int, int]) -> np.ndarray:
    """The limits for all 2 x 2 tables of these sizes, by (measure, side, true positives, false positives)."""
    rates = np.ix_(*(np.arange(size + 1) / size for size in sizes))
    groups = [lookup.Rate(rate, rate, 1 / size, 0.0, 0.0) for rate, size in zip(rates, sizes, strict=True)]
    counted = counts.Counts({"diseased": groups[0], "nondiseased": groups[1]}, PREVALENCE, 0.0)
    with Runner() as run, np.errstate(all="ignore"):
        values = [np.asarray(measure(counted.observed(dx.Rates))) for measure in measures.PUBLISHED]
        selection = Selection.of("accuracy", measures.PUBLISHED)
        return np.array(region.limits(run, selection, values, counts.Region(counted, {}, special.ndtri(0.975))))


def by_counts(populations: Populations, studies: int) -> None:
    """Exact: each possible table is weighted by its probability."""
    for sizes in SIZES:
        found, cells = every_table(sizes), []
        for population in populations.values():
            for truth, *rates in zip(population.accuracy().T[..., None, None], *population.positive(), strict=True):
                ill, well = (stats.binom.pmf(np.arange(n + 1), n, p) for n, p in zip(sizes, rates, strict=True))
                cells.append(((found[:, 0] <= truth) & (truth <= found[:, 1])) @ well @ ill)
        row("empirical", sizes, cells)


def by_families(populations: Populations, studies: int) -> None:
    for name, (options, method) in FAMILIES.items():
        for sizes in SIZES:
            rng, cells = np.random.default_rng(1), []
            for own in populations.values():
                fits = (fit(own.draw(sizes, rng), **options) for _ in range(studies // 8))
                found = [limits(dx.accuracy(study, own.thresholds, method=method)) for study in fits]
                cells.append(covered(np.array(found), own.accuracy()))
            row(name, sizes, cells)


def posterior(populations: Populations, studies: int) -> None:
    for sizes in SIZES:
        rng, cells, widths = np.random.default_rng(3), {}, {}
        for name, own in populations.items():
            fits = (fit(own.draw(sizes, rng, jittered=True), family="empirical") for _ in range(studies // 6))
            found = np.array([limits(dx.posterior(study, own.results)) for study in fits])[:, :, 0]
            cells[name], widths[name] = covered(found, own.posterior()), np.median(found[:, 1] - found[:, 0], axis=0)
        width = f" median width at 126 mg/dL {widths['fasting glucose'][3]:.2f}"
        row("posterior, the two NHANES markers", sizes, [cells.pop(name) for name in OF_NHANES], width)
        row("posterior, the four others", sizes, list(cells.values()))


def width(populations: Populations, studies: int) -> None:
    """What counting costs where the family is right: results simulated from the lognormal example."""
    groups, x = (dx.examples.fpg.diseased, dx.examples.fpg.nondiseased), np.array([100, 110, 126.0])
    for sizes in SIZES:
        rng, found = np.random.default_rng(4), []
        for _ in range(studies // 8):
            drawn = [simulated.frozen(g).rvs(size, random_state=rng) for g, size in zip(groups, sizes, strict=True)]
            fits = fit(drawn, family="lognormal"), fit(drawn, family="empirical")
            verbs = dx.accuracy, dx.posterior
            found.append([np.hstack([limits(verb(own, x, method="calibrated")) for verb in verbs]) for own in fits])
        family, counted = np.median(np.array(found)[:, :, 1] - np.array(found)[:, :, 0], axis=0)
        ratios = family / counted
        accuracy, posteriors = np.median(ratios[: len(NAMES)]), np.median(ratios[-1])
        print(f"{sizes}: the right family's width over the empirical: {accuracy:.2f}; posterior {posteriors:.2f}")


PARTS: dict[str, Callable[[Populations, int], None]] = {
    "counts": by_counts,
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
