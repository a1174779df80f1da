"""How often the 95 % intervals of dx.zones, dx.roc and dx.combine hold the truth, with real results as the population.

    python benchmarks/questions_coverage.py [--studies 1000] [--only markers|pairs|clusters] [--data ../shared/data]

Each study draws 300 diseased and 700 nondiseased with replacement, and the prevalence is 0.2, from outside. With
clusters it draws 141 whole men from the CARET sera, and the prevalence is its own. The truth is the question's value in
the whole file.
"""

import argparse
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import real_populations

import dxunc as dx

SIZES = 300, 700
OF_ZONES = ["grey", "LR_grey", "posterior_grey", "Se_decided", "Sp_decided"]
OF_RULES = [f"{name}_{rule}" for rule in ("both", "either") for name in ("Se", "Sp", "PPV")]
PAIRS = {
    "nhanes_fpg_all_ages.csv": (["fpg_mg_dl", "hba1c_pct"], "diabetes", [110, 6.0]),
    "wieand_pancreas.csv": (["ca199", "ca125"], "status", [37, 35]),
}
Estimates = Mapping[str, dx.Estimate]


def coverage(truth: Estimates, draw: Callable[[], Estimates], studies: int) -> dict[str, float]:
    held = dict.fromkeys(truth, 0)
    for _ in range(studies):
        for name, estimate in draw().items():
            held[name] += bool(estimate.lower <= truth[name].value <= estimate.upper)
    return {name: 100 * count / studies for name, count in held.items()}


def of_one_test(study: dx.Study, rule_out: float, rule_in: float, **options: float) -> Estimates:
    return {**dx.zones(study, rule_out, rule_in, measures=OF_ZONES, **options), **dx.roc(study, **options)}


def of_marker(population: real_populations.Population, studies: int, rng: np.random.Generator) -> dict[str, float]:
    """The grey zone runs from the least to the greatest of the marker's three thresholds."""

    def asked(diseased: np.ndarray, nondiseased: np.ndarray) -> Estimates:
        study = dx.Study(dx.Empirical(diseased), dx.Empirical(nondiseased))
        return of_one_test(study, *population.thresholds[[0, -1]], prior=real_populations.PREVALENCE)

    return coverage(asked(*population[:2]), lambda: asked(*population.draw(SIZES, rng)), studies)


def of_pair(path: Path, studies: int, rng: np.random.Generator) -> dict[str, float]:
    tests, label, thresholds = PAIRS[path.name]
    people = pd.read_csv(path)[[*tests, label]].dropna()
    groups = [np.flatnonzero(people[label] == status) for status in (1, 0)]

    def asked(rows: pd.DataFrame) -> Estimates:
        return dx.combine(
            rows, tests, label, 1, threshold=thresholds, measures=OF_RULES, prior=real_populations.PREVALENCE
        )

    def draw() -> Estimates:
        return asked(
            people.iloc[np.concatenate([rng.choice(group, size) for group, size in zip(groups, SIZES, strict=True)])]
        )

    return coverage(asked(people), draw, studies)


def of_clusters(path: Path, studies: int, rng: np.random.Generator) -> dict[str, float]:
    sera = pd.read_csv(path, usecols=["id", "marker1", "marker2", "status"])
    men = list(sera.groupby("id").indices.values())
    columns = {"label": "status", "diseased": 1, "cluster": "id", "accept": ["missing_code", "stray"]}

    def asked(rows: pd.DataFrame) -> Estimates:
        rules = {"threshold": [4, 0.15], "direction": ["higher", "lower"], "measures": OF_RULES}
        together = dx.combine(rows, ["marker1", "marker2"], **columns, **rules)
        return {**of_one_test(dx.fit(rows, value="marker1", **columns), 2, 6), **together}

    def draw() -> Estimates:
        drawn = [men[index] for index in rng.integers(len(men), size=len(men))]
        return asked(sera.iloc[np.concatenate(drawn)].assign(id=np.repeat(np.arange(len(men)), list(map(len, drawn)))))

    return coverage(asked(sera), draw, studies)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--only", choices=["markers", "pairs", "clusters"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    arguments = parser.parse_args()
    folder = arguments.data / "studies"
    plan = (arguments.studies, np.random.default_rng(0))
    parts = {
        "markers": lambda: {name: of_marker(marker, *plan) for name, marker in real_populations.load(folder).items()},
        "pairs": lambda: {file: of_pair(folder / file, *plan) for file in PAIRS},
        "clusters": lambda: {"PSA, 141 men": of_clusters(folder / "psa_caret.csv", *plan)},
    }
    warnings.simplefilter("ignore", dx.DxuncWarning)
    for name, part in parts.items():
        if arguments.only in (None, name):
            print(pd.DataFrame(part()).T.round(1).to_string(), flush=True)


if __name__ == "__main__":
    main()
