"""How often a study that is simulated from its own family gets a warning or a stop, and how often a skewed one does.

    python benchmarks/false_alarms.py [STUDIES]

Each study is asked for its accuracy and its posterior, at one point between the groups and along an axis of 200
points from 2.5 SD below the nondiseased to 2.5 SD above the diseased. The verbs' numbers are not computed.
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import stats

import dxunc as dx
from dxunc import doubts
from dxunc.grid.axes import make_grid


class Population(NamedTuple):
    family: str
    diseased: object
    nondiseased: object
    decimals: int = 12


POPULATIONS = {
    "normal": Population("normal", stats.norm(2, 1), stats.norm(0, 1)),
    "normal, unequal SDs, rounded": Population("normal", stats.norm(7.2, 0.9), stats.norm(5.6, 0.5), 1),
    "lognormal, rounded": Population("lognormal", stats.lognorm(0.146, 0, 119), stats.lognorm(0.104, 0, 102), 0),
    "lognormal, very skewed": Population("lognormal", stats.lognorm(2.3, 0, 220), stats.lognorm(0.8, 0, 12)),
    "gamma": Population("gamma", stats.gamma(3, 0, 4), stats.gamma(0.8, 0, 3)),
    "lognormal fitted as normal": Population("normal", stats.lognorm(0.8, 0, 30), stats.lognorm(0.6, 0, 10)),
}
STOPS = ("direction", "stray", "missing_code")
SIZES = ((10, 15), (50, 100), (300, 700))


def alarms(population: Population, sizes: tuple[int, int], studies: int, seed: int = 0) -> Counter:
    """The number of studies with a warning at the "point", along the "axis", and of each kind."""
    rng = np.random.default_rng(seed)
    groups = population[1:3]
    tallies = Counter()
    point = np.mean([group.median() for group in groups])
    axis = np.linspace(groups[1].ppf(stats.norm.cdf(-2.5)), groups[0].ppf(stats.norm.cdf(2.5)), 200)
    values = np.hstack([group.rvs((studies, n), rng) for group, n in zip(groups, sizes, strict=True)])
    for row in values.round(population.decimals):
        study = dx.fit(row, np.repeat([1, 0], sizes), 1, family=population.family, accept=STOPS)
        for name, at in (("point", point), ("axis", axis)):
            grids = make_grid("accuracy", study, {"threshold": at}), make_grid("posterior", study, {"x": at})
            kinds = {doubt.kind for grid in grids for doubt in doubts.warnings(grid)} | {*study.accepted_kinds}
            tallies[name] += bool(kinds)
            tallies.update(f"{name} {kind}" for kind in kinds)
    return tallies


def main(studies: int = 1000) -> None:
    print("| Population |", " | ".join(f"{m} + {n}" for m, n in SIZES), "|\n|" + " --- |" * (1 + len(SIZES)))
    for seed, (name, population) in enumerate(POPULATIONS.items()):
        tallies = (alarms(population, sizes, studies, seed) for sizes in SIZES)
        cells = (f"{100 * tally['point'] / studies:.1f}, {100 * tally['axis'] / studies:.1f} %" for tally in tallies)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
