"""How often each method's 95 % interval holds the truth, in simulated studies.

A cell is a pair of families, a shape, a total n, a kind of measurement error, a threshold and a measure.

Usage: python benchmarks/interval_coverage.py [--studies 10000] [--montecarlo] [--misses FILE.csv]
"""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
import simulated
from tqdm import tqdm

import dxunc as dx
from dxunc.model.families import FAMILIES

SHAPES = {"mild": ((120.7, 17.7), (102.6, 10.7)), "skewed": ((180, 170), (40, 17)), "apart": ((12.99, 0.75), (10, 1))}
SIZES = (60, 200, 2000)
ERRORS = {
    "none": ("parameters", 0.0),
    "parameters": ("parameters", 0.05),
    "value": ("value", 0.1),
}  # of the nondiseased SD
BAND = (0.935, 0.965)


def cells(studies: int, methods: list[str]) -> Iterator[dict]:
    rng = np.random.default_rng(2024)
    for ill, well, shape, n in tqdm(list(itertools.product(FAMILIES, FAMILIES, SHAPES, SIZES))):
        study = dx.Study(FAMILIES[ill](*SHAPES[shape][0], n / 3), FAMILIES[well](*SHAPES[shape][1], 2 * n / 3))
        x, fits = simulated.thresholds(study, 4), simulated.fitted(study, studies, rng)
        se, sp = simulated.truth(study, x)[:2]
        for (error, (acts_on, size)), method in itertools.product(ERRORS.items(), methods):
            # Monte Carlo costs a thousand times as much, so it runs on the smallest size and like families.
            if method == "montecarlo" and (ill != well or n > SIZES[0] or error == "value"):
                continue
            own = {name: v[:4000] for name, v in fits.items()} if method == "montecarlo" else fits
            found, at = simulated.with_errors(own, x, size * study.nondiseased.sd, acts_on, np.random.default_rng(n))
            assay = dx.Assay(n=simulated.N_QC, acts_on=acts_on)
            covered = simulated.coverage(study.replace(assay=assay), x, found, at, method)
            for (m, measure), i in itertools.product(enumerate(simulated.MEASURES), range(len(x))):
                yield {
                    "method": method, "measure": measure, "n": n, "diseased": ill, "nondiseased": well, "shape": shape,
                    "error": error, "se": round(se[i], 2), "sp": round(sp[i], 2), "coverage": round(covered[m, i], 4),
                }  # fmt: skip


def summary(table: pd.DataFrame, *by: str) -> None:
    print(
        f"\n| {' | '.join(by)} | cells | lowest | highest | below 93.5 % | above 96.5 % |\n"
        + "| --- " * (len(by) + 5)
        + "|"
    )
    for keys, own in table.groupby(list(by), sort=False).coverage:
        counts = f"{(own < BAND[0]).sum():,} | {(own > BAND[1]).sum():,}"
        span = f"{100 * own.min():.1f} | {100 * own.max():.1f}"
        print(f"| {' | '.join(map(str, keys))} | {len(own):,} | {span} | {counts} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=10_000)
    parser.add_argument("--montecarlo", action="store_true")
    parser.add_argument("--misses", help="write the calibrated cells outside the band to this CSV file")
    arguments = parser.parse_args()
    table = pd.DataFrame(cells(arguments.studies, ["published", "calibrated", *["montecarlo"] * arguments.montecarlo]))
    summary(table.sort_values("method", kind="stable", key=lambda m: m != "published"), "method", "n")
    if arguments.montecarlo:
        summary(table.query("diseased == nondiseased and n == @SIZES[0] and error != 'value'"), "method")
    calibrated = table.query("method == 'calibrated'")
    summary(calibrated, "measure")
    if arguments.misses:
        misses = calibrated[~calibrated.coverage.between(*BAND)].drop(columns="method")
        misses.sort_values(["measure", "n"], kind="stable").to_csv(arguments.misses, index=False)
