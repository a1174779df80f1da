"""Six real markers as populations from which studies are drawn. docs/which-method.md credits the data."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from peers import by_hand
from scipy import special

PREVALENCE = 0.2


class Population(NamedTuple):
    """Each group's results. `jitter` is the SD of a normal error that makes them continuous, of their logs if `log`."""

    diseased: np.ndarray
    nondiseased: np.ndarray
    thresholds: np.ndarray
    results: np.ndarray
    jitter: float
    log: bool = False

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        return np.log(x) if self.log else x

    def draw(self, sizes: tuple[int, int], rng: np.random.Generator, jittered: bool = False) -> list[np.ndarray]:
        groups = [rng.choice(group, size) for group, size in zip(self[:2], sizes, strict=True)]
        errors = [rng.normal(0, self.jitter * jittered, size) for size in sizes]
        return [x * np.exp(e) if self.log else x + e for x, e in zip(groups, errors, strict=True)]

    def _scores(self, x: np.ndarray) -> list[np.ndarray]:
        return [(self._scaled(group) - self._scaled(x)[:, None]) / self.jitter for group in self[:2]]

    def positive(self, jittered: bool = False) -> list[np.ndarray]:
        """Each group's share of positive results at the thresholds."""
        return [(special.ndtr(z) if jittered else z >= 0).mean(axis=1) for z in self._scores(self.thresholds)]

    def accuracy(self, jittered: bool = False) -> np.ndarray:
        """The true measures, by (measure, threshold)."""
        se, fpr = self.positive(jittered)
        with np.errstate(all="ignore"):
            return np.array([row[0] for row in by_hand(se, 1 - se, 1 - fpr, fpr, PREVALENCE)])

    def posterior(self) -> np.ndarray:
        """The true posterior of the jittered population at the `results`."""
        ill, well = (np.exp(-z * z / 2).mean(axis=1) for z in self._scores(self.results))
        return PREVALENCE * ill / (PREVALENCE * ill + (1 - PREVALENCE) * well)


def _groups(path: Path, value: str, label: str, diseased: object) -> list[np.ndarray]:
    frame = pd.read_csv(path).query(f"{value} > 0")  # Pima's zeros stand for missing
    return [frame[value][(frame[label] == diseased) == ill].to_numpy(float) for ill in (True, False)]


def _by_rule(groups: list[np.ndarray]) -> Population:
    """Thresholds at the nondiseased 50th, 75th and 90th centiles; results at centiles of both groups mixed equally."""
    weights = np.concatenate([np.full(len(group), 1 / len(group)) for group in groups])
    results = np.quantile(np.concatenate(groups), [0.15, 0.3, 0.45, 0.6, 0.75], weights=weights, method="inverted_cdf")
    thresholds = np.quantile(groups[1], [0.5, 0.75, 0.9], method="inverted_cdf")
    jitter = 0.4 * np.log(groups[1]).std()
    return Population(*groups, thresholds, results, jitter, log=True)


def load(folder: Path) -> dict[str, Population]:
    nhanes = folder / "nhanes_fpg_all_ages.csv"
    glucose, hba1c = (_groups(nhanes, column, "diabetes", 1) for column in ("fpg_mg_dl", "hba1c_pct"))
    return {
        "fasting glucose": Population(
            *glucose, np.array([100, 110, 126.0]), np.array([100, 110, 118, 126, 140.0]), 2.5
        ),
        "HbA1c": Population(*hba1c, np.array([5.7, 6, 6.5]), np.array([5.4, 5.7, 6, 6.3, 6.6]), 0.08),
        "S100B": _by_rule(_groups(folder / "asah.csv", "s100b", "outcome", "Poor")),
        "CA 19-9": _by_rule(_groups(folder / "wieand_pancreas.csv", "ca199", "status", 1)),
        "creatine kinase": _by_rule(_groups(folder / "dmd_carriers.csv", "CK", "Class", "carrier")),
        "2-h glucose": _by_rule(_groups(folder / "pima.csv", "glucose", "diabetes", "pos")),
    }
