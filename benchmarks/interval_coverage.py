"""How often each method's 95 % interval holds the truth, in simulated studies.

A cell is a pair of families, a shape, a total n, a kind of measurement error, a threshold and a measure.

Usage: python benchmarks/interval_coverage.py [--studies 10000] [--montecarlo] [--misses FILE.csv]
       python benchmarks/interval_coverage.py --posterior    (only the calibrated posterior, out to 6 SD)
"""

import argparse
import itertools
import warnings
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
METHODS = ("calibrated", "montecarlo")
FAR = (-6, -4, 2, 4, 6)  # SDs below the nondiseased mean, or above the diseased one
ASSAYS = (("parameters", 0.0), ("parameters", 0.1), ("parameters", 0.25), ("value", 0.1), ("value", 0.5))


def designs() -> Iterator[tuple[dx.Study, dict]]:
    for ill, well, shape, n in tqdm(list(itertools.product(FAMILIES, FAMILIES, SHAPES, SIZES))):
        study = dx.Study(FAMILIES[ill](*SHAPES[shape][0], n / 3), FAMILIES[well](*SHAPES[shape][1], 2 * n / 3))
        yield study, {"n": n, "diseased": ill, "nondiseased": well, "shape": shape}


def cells(studies: int, methods: list[str]) -> Iterator[dict]:
    rng = np.random.default_rng(2024)
    for study, design in designs():
        n, ill, well = design["n"], design["diseased"], design["nondiseased"]
        x = simulated.thresholds(study, 4)
        fits = simulated.fitted(study, studies, rng)
        se, sp = simulated.truth(study, x)[:2]
        for (error, (acts_on, size)), method in itertools.product(ERRORS.items(), methods):
            # Monte Carlo costs a thousand times as much, so it runs on the smallest size and like families.
            if method == "montecarlo" and (ill != well or n > SIZES[0] or error == "value"):
                continue
            method_fits = {name: v[:4000] for name, v in fits.items()} if method == "montecarlo" else fits
            estimates, at = simulated.with_errors(
                method_fits, x, size * study.nondiseased.sd, acts_on, np.random.default_rng(n)
            )
            assay = dx.Assay(n=simulated.N_QC, acts_on=acts_on)
            covered = simulated.coverage(study.replace(assay=assay), x, estimates, at, method)
            for (m, measure), i in itertools.product(enumerate(simulated.MEASURES), range(len(x))):
                yield {
                    "method": method, "measure": measure, **design, "error": error,
                    "se": round(se[i], 2), "sp": round(sp[i], 2), "coverage": round(covered[m, i], 4),
                }  # fmt: skip


def posterior_cells(studies: int) -> Iterator[dict]:
    """The calibrated posterior's coverage, between the groups and far from both."""
    rng = np.random.default_rng(2025)
    places = ["between"] * 4 + [f"{abs(sd)} SD out" for sd in FAR]
    for study, design in designs():
        x = np.append(simulated.thresholds(study, 4), simulated.far_results(study, FAR))
        fits = simulated.fitted(study, studies, rng)
        for error, (acts_on, size) in ERRORS.items():
            estimates, at = simulated.with_errors(fits, x, size * study.nondiseased.sd, acts_on, rng)
            assayed = study.replace(assay=dx.Assay(n=simulated.N_QC, acts_on=acts_on))
            for place, result, share in zip(
                places, x, simulated.posterior_coverage(assayed, x, estimates, at), strict=True
            ):
                if not np.isnan(result):
                    yield {**design, "error": error, "place": place, "x": result, "coverage": share}


def against_monte_carlo(draws: int) -> Iterator[dict]:
    """How far the calibrated posterior's limits lie from Monte Carlo's, where that loses under 0.1 % of its draws."""
    warnings.simplefilter("ignore", dx.DxuncWarning)
    for (study, design), (acts_on, size) in itertools.product(designs(), ASSAYS):
        x = np.append(simulated.thresholds(study, 2), simulated.far_results(study, (-6, -4, -2, 1, 2, 4, 6)))
        u_m = size * min(study.diseased.sd, study.nondiseased.sd)
        assayed = study.replace(assay=dx.Assay(u_m, n=simulated.N_QC, acts_on=acts_on))
        x = x[~np.isnan(x)]
        ours, theirs = (dx.posterior(assayed, x, method=m, draws=draws)["posterior"] for m in METHODS)
        distance = np.maximum(abs(ours.lower - theirs.lower), abs(ours.upper - theirs.upper))
        for gap in distance[theirs.invalid_draws < draws / 1000]:
            yield {**design, "assay": f"{size} SD on the {acts_on}" if size else "none", "distance": gap}


def agreement(table: pd.DataFrame, by: str) -> None:
    print(f"\n| {by} | cells | 99th percentile | largest | cells beyond 0.05 |\n" + "| --- " * 5 + "|")
    for key, distances in table.groupby(by, sort=False).distance:
        figures = f"{distances.quantile(0.99):.3f} | {distances.max():.3f} | {(~(distances <= 0.05)).sum()}"
        print(f"| {key} | {len(distances):,} | {figures} |")


def summary(table: pd.DataFrame, *by: str) -> None:
    print(
        f"\n| {' | '.join(by)} | cells | lowest | highest | below 93.5 % | above 96.5 % |\n"
        + "| --- " * (len(by) + 5)
        + "|"
    )
    for keys, coverages in table.groupby(list(by), sort=False).coverage:
        counts = f"{(coverages < BAND[0]).sum():,} | {(coverages > BAND[1]).sum():,}"
        span = f"{100 * coverages.min():.1f} | {100 * coverages.max():.1f}"
        print(f"| {' | '.join(map(str, keys))} | {len(coverages):,} | {span} | {counts} |")


def posterior(studies: int, draws: int | None) -> None:
    table = pd.DataFrame(posterior_cells(studies))
    for by in ("place", "n", "error"):
        summary(table, by)
    if draws:
        distances = pd.DataFrame(against_monte_carlo(draws))
        for by in ("assay", "n"):
            agreement(distances, by)


def all_measures(studies: int, montecarlo: bool, misses: str | None) -> None:
    table = pd.DataFrame(cells(studies, ["published", "calibrated", *["montecarlo"] * montecarlo]))
    summary(table.sort_values("method", kind="stable", key=lambda m: m != "published"), "method", "n")
    if montecarlo:
        summary(table.query("diseased == nondiseased and n == @SIZES[0] and error != 'value'"), "method")
    calibrated = table.query("method == 'calibrated'")
    summary(calibrated, "measure")
    if misses:
        outside = calibrated[~calibrated.coverage.between(*BAND)].drop(columns="method")
        outside.sort_values(["measure", "n"], kind="stable").to_csv(misses, index=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=10_000)
    parser.add_argument("--montecarlo", action="store_true")
    parser.add_argument("--draws", type=int, default=100_000, help="for the comparison of the posterior's limits")
    parser.add_argument("--posterior", action="store_true", help="only the cells of the calibrated posterior")
    parser.add_argument("--misses", help="write the calibrated cells outside the band to this CSV file")
    arguments = parser.parse_args()
    if not arguments.posterior:
        all_measures(arguments.studies, arguments.montecarlo, arguments.misses)
    posterior(arguments.studies, arguments.draws if arguments.montecarlo else None)
