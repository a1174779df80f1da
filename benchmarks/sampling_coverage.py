"""How often 95 % intervals hold the truth when whole patients are drawn from real files, as a design would draw them.

Each file stands for a population, whose (weighted) measures are the truth. A cell is a threshold and a measure, or
for the posterior a result. The posterior needs a density, so there each drawn result gets a small lognormal error.

Usage: python benchmarks/sampling_coverage.py FOLDER [--only accuracy auc posterior] [--designs WORD] [--studies N]
FOLDER holds psa_caret.csv, mitotic_scannerA.csv, nhanes_ogtt_design.csv and verification_spect_cad.csv.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import dxunc as dx

Draw = Callable[["Population", np.random.Generator, float], tuple[np.ndarray, np.ndarray, dict[str, Any]]]


class Population(NamedTuple):
    """Results with their labels and weights. `blur` is the SD of the log error that the posterior's results get."""

    x: np.ndarray
    ill: np.ndarray
    weight: np.ndarray
    cluster: np.ndarray
    thresholds: tuple[float, ...]
    blur: float = 0.0

    def results(self, rows: np.ndarray, rng: np.random.Generator, blur: float) -> np.ndarray:
        return self.x[rows] * np.exp(blur * rng.standard_normal(len(rows)))

    def means(self, values: np.ndarray) -> list[np.ndarray]:
        return [np.average(values[..., group], -1, self.weight[group]) for group in (self.ill, ~self.ill)]

    def accuracy(self) -> np.ndarray:
        se, fpr = self.means(self.x >= np.array(self.thresholds)[:, None])
        sp, fnr = 1 - fpr, 1 - se
        r = np.average(self.ill, weights=self.weight)
        ppv, npv = se * r / (se * r + fpr * (1 - r)), sp * (1 - r) / (sp * (1 - r) + fnr * r)
        ratios = [se * sp / (fnr * fpr), se / fpr, fnr / sp]
        return np.array([se, sp, se * r + sp * (1 - r), ppv, npv, *ratios, se - fpr, np.hypot(fnr, fpr), se * sp])

    def auc(self) -> np.ndarray:
        beats = (1 + np.sign(self.x[self.ill, None] - self.x[~self.ill])) / 2
        return np.average(np.average(beats, 1, self.weight[~self.ill]), weights=self.weight[self.ill])

    def posterior(self) -> np.ndarray:
        x = np.array(self.thresholds)[:, None]
        near = stats.norm.pdf(np.log(x / self.x) / self.blur) if self.blur else x == self.x
        return (near * self.weight) @ self.ill / (near @ self.weight)


def clusters(count: int, population: Population, rng: np.random.Generator, blur: float) -> Any:
    order = np.argsort(population.cluster, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(population.cluster[order])) + 1)
    drawn = [members[i] for i in rng.integers(len(members), size=count)]
    rows = np.concatenate(drawn)
    ids = np.repeat(np.arange(count), [len(one) for one in drawn])
    weights = {"weights": population.weight[rows]} if np.ptp(population.weight) else {}
    return population.results(rows, rng, blur), population.ill[rows], {"cluster": ids, **weights}


def weighted(count: int, population: Population, rng: np.random.Generator, blur: float) -> Any:
    rows = rng.integers(len(population.x), size=count)
    return population.results(rows, rng, blur), population.ill[rows], {"weights": population.weight[rows]}


def verified(
    count: int, chances: dict[float, float], population: Population, rng: np.random.Generator, blur: float
) -> Any:
    """`chances` has the chance of being verified for results from each cut-off up."""
    rows = rng.choice(len(population.x), count, p=population.weight / population.weight.sum())
    cutoffs = list(chances)[1:]
    x = population.results(rows, rng, blur)
    chance = np.array(list(chances.values()))[np.searchsorted(cutoffs, x, "right")]
    return x, np.where(rng.random(count) < chance, population.ill[rows], np.nan), {"verified_by": cutoffs}


def designs(folder: Path) -> Iterator[tuple[str, Population, Draw]]:
    psa, cells = pd.read_csv(folder / "psa_caret.csv"), pd.read_csv(folder / "mitotic_scannerA.csv")
    survey, spect = pd.read_csv(folder / "nhanes_ogtt_design.csv"), pd.read_csv(folder / "verification_spect_cad.csv")
    survey = survey[survey.hba1c.notna() & survey.diabetes.notna() & (survey.weight > 0)]

    def population(x: Any, label: Any, weight: Any, cluster: Any, *rest: Any) -> Population:
        return Population(*map(np.asarray, (x, label == 1, weight + 0.0 * x, cluster)), *rest)

    men = population(psa.marker1, psa.status, 1, psa.id, (2, 4, 6), 0.3)
    regions = population(cells.votes, cells.truth, 1, cells.roi, (1, 2, 3))
    units = 100 * survey.stratum + survey.psu
    hba1c = population(survey.hba1c, survey.diabetes, survey.weight, units, (5.5, 5.7, 6.0), 0.02)
    known = spect.dropna(subset="disease")
    stands_for = known.test.map(spect.test.value_counts() / known.test.value_counts())
    scans = population(known.test, known.disease, stands_for, 0, (1,))
    for count in (40, 100):
        yield f"PSA, {count} men", men, partial(clusters, count)
    for count in (40, 100):
        yield f"mitotic figures, {count} regions", regions, partial(clusters, count)
    for count in (40, 100):
        yield f"HbA1c, {count} weighted sampling units", hba1c, partial(clusters, count)
    for count in (1000, 5000):
        yield f"HbA1c, {count:,} weighted persons", hba1c, partial(weighted, count)
    yield "SPECT, 2,688 tested, 3 % and 30 % verified", scans, partial(verified, 2688, {0: 0.035, 1: 0.3})
    yield "SPECT, 500 tested, 4 % and 80 % verified", scans, partial(verified, 500, {0: 0.04, 1: 0.8})
    yield "HbA1c, 5,000 tested, 10, 50 and 95 % verified", hba1c, partial(verified, 5000, {0: 0.1, 5.7: 0.5, 6.5: 0.95})


def limits(part: str, study: dx.Study, thresholds: tuple[float, ...]) -> Any:
    if part == "auc":
        area = dx.design.auc(study)
        return area.lower, area.upper
    results = [getattr(dx, part)(study, x) for x in thresholds]
    return np.transpose([[(estimate.lower, estimate.upper) for estimate in result.values()] for result in results])


def coverage(parts: list[str], population: Population, draw: Draw, studies: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(1)
    truths = {part: getattr(population, part)() for part in parts}
    held = dict.fromkeys(parts, 0.0)
    for _ in range(studies if parts else 0):
        x, labels, design = draw(population, rng, population.blur * ("posterior" in parts))
        study = dx.fit(x, labels + 0.0, 1, **design)
        for part, truth in truths.items():
            lower, upper = limits(part, study, population.thresholds)
            held[part] += 100 / studies * ((lower <= truth) & (truth <= upper))
    return held


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parts = ["accuracy", "auc", "posterior"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--designs", default="", help="only the designs whose name holds this")
    parser.add_argument("--studies", type=int, default=1000, help="for the measures and the AUC")
    parser.add_argument("--posteriors", type=int, default=150, help="studies for the posterior")
    parser.add_argument("--cells", action="store_true", help="print every cell")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dx.DxuncWarning)
    print("| Design | Of | Cells | Lowest (%) | Median (%) | Highest (%) |\n" + "| --- " * 6 + "|")
    for name, population, draw in (design for design in designs(arguments.folder) if arguments.designs in design[0]):
        coverages = coverage(
            [part for part in arguments.only if part != "posterior"], population, draw, arguments.studies
        )
        if "posterior" in arguments.only:
            coverages |= coverage(["posterior"], population, draw, arguments.posteriors)
        for part, cells in coverages.items():
            figures = " | ".join(f"{f(cells):.1f}" for f in (np.min, np.median, np.max))
            print(f"| {name} | {part} | {cells.size} | {figures} |", flush=True)
            if arguments.cells:
                print(cells.T.round(1))
