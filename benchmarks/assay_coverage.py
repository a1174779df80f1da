"""Whether intervals and u_measurement hold when an assay's errors are drawn as they happen in a laboratory.

The patients' true values come from six real markers. Each study has its own calibration, each result its own error,
and results are rounded as they are reported. A cell is a marker, a threshold and a measure, and for another assay
also a bias and an added CV.

Usage: python benchmarks/assay_coverage.py FOLDER [--studies N]
FOLDER holds the files that real_populations.py names.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import real_populations
from empirical_coverage import covered, fit, limits, row
from peers import by_hand
from real_populations import PREVALENCE, Population
from scipy import special

import dxunc as dx

SIZES = (300, 700)
BIASES, ADDED_CVS = np.array([-5, 0, 2.0]), np.array([0, 3, 8.0])


class Laboratory(NamedTuple):
    """An assay's imprecision and its calibration's uncertainty, in per cent, and the decimals that it reports."""

    cv: float
    u_cal: float
    decimals: int

    def measure(self, true: np.ndarray, calibration: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
        """Results before rounding, under a calibration that is off by so many of its standard uncertainties."""
        return true * (1 + self.u_cal / 100 * calibration) * np.exp(rng.normal(0, self.cv / 100, true.shape))

    def rates(self, results: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """The share of positive reports along the last axis, for each threshold."""
        return np.array([(results.round(self.decimals) >= threshold).mean(axis=-1) for threshold in thresholds])

    def study(self, results: list[np.ndarray]) -> dx.Study:
        assay = dx.Assay(b1=self.cv / 100, u_cal_percent=self.u_cal)
        return fit([group.round(self.decimals) for group in results], family="empirical", assay=assay)


LABORATORIES = {
    "fasting glucose": Laboratory(2.5, 0.8, 0),
    "HbA1c": Laboratory(2, 0.7, 1),
    "S100B": Laboratory(6, 2, 2),
    "CA 19-9": Laboratory(6, 2, 1),
    "creatine kinase": Laboratory(4, 1.5, 0),
    "2-h glucose": Laboratory(2.5, 0.8, 0),
}


def eleven(se: np.ndarray, fpr: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.array([measure[0] for measure in by_hand(se, 1 - se, 1 - fpr, fpr, PREVALENCE)])


def two_errors(population: Population, lab: Laboratory, studies: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's coverage; and for Se and Sp, u_measurement over the SD from measuring the same patients again."""
    rng = np.random.default_rng(1)
    everyone = population.draw((10**6, 10**6), rng, jittered=True)
    truth = eleven(*(lab.rates(lab.measure(group, 0, rng), population.thresholds) for group in everyone))
    intervals, stated, repeated = [], [], []
    for calibration in special.ndtri((np.arange(studies) + 0.5) / studies):
        true = population.draw(SIZES, rng, jittered=True)
        result = dx.accuracy(lab.study([lab.measure(group, calibration, rng) for group in true]), population.thresholds)
        intervals.append(limits(result))
        stated.append([result[name].u_measurement ** 2 for name in ("Se", "Sp")])
        calibrations = rng.normal(size=(20, 1))
        again = (lab.measure(np.tile(group, (20, 1)), calibrations, rng) for group in true)
        repeated.append([lab.rates(group, population.thresholds).var(axis=-1, ddof=1) for group in again])
    return covered(np.array(intervals), truth), np.sqrt(np.mean(stated, axis=0) / np.mean(repeated, axis=0))


def another_assay(population: Population, lab: Laboratory, studies: int) -> np.ndarray:
    """Each cell's coverage of what the other assay would report for the whole population."""
    rng = np.random.default_rng(2)
    rates = np.empty((2, len(population.thresholds), len(BIASES), len(ADDED_CVS)))
    for index, group in enumerate(population.draw((10**6, 10**6), rng, jittered=True)):
        results = lab.measure(group, 0, rng)
        errors = rng.normal(size=len(group))
        for b, c in np.ndindex(rates.shape[2:]):
            other = results * (1 + BIASES[b] / 100 + ADDED_CVS[c] / 100 * errors)
            rates[index, :, b, c] = lab.rates(other, population.thresholds)
    intervals = []
    for calibration in special.ndtri((np.arange(studies) + 0.5) / studies):
        study = lab.study(
            [lab.measure(group, calibration, rng) for group in population.draw(SIZES, rng, jittered=True)]
        )
        intervals.append(
            limits(dx.accuracy(study, population.thresholds, bias_percent=BIASES, added_cv_percent=ADDED_CVS))
        )
    return covered(np.array(intervals), eleven(*rates))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--studies", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dx.DxuncWarning)
    populations = real_populations.load(arguments.folder)
    print("| Errors | Diseased + nondiseased | Cells | Lowest (%) | Median (%) | Highest (%) |\n" + "| --- " * 6 + "|")
    for title, share in (("imprecision alone", 0), ("imprecision and calibration", 1)):
        labs = {name: lab._replace(u_cal=share * lab.u_cal) for name, lab in LABORATORIES.items()}
        cells, ratios = zip(
            *(two_errors(populations[name], lab, arguments.studies) for name, lab in labs.items()), strict=True
        )
        row(title, SIZES, list(cells), f" u_measurement over the SD: {np.min(ratios):.2f} to {np.max(ratios):.2f}")
        for name, coverages, ratio in zip(labs, cells, ratios, strict=True):
            span = f"{100 * coverages.min():.1f} to {100 * coverages.max():.1f} %"
            print(f"  {name}: {span}; Se and Sp {ratio.round(2).tolist()}")
    cells = [another_assay(populations[name], lab, arguments.studies) for name, lab in LABORATORIES.items()]
    row("another assay", SIZES, cells)
    for name, coverages in zip(LABORATORIES, cells, strict=True):
        print(f"  {name}: {100 * coverages.min():.1f} to {100 * coverages.max():.1f} %")
