"""The average precision with its interval against resampling in NumPy, and the warm times of the other questions.

    python benchmarks/questions_speed.py

Each call of dx.roc starts from the raw, simulated results. The usual resample is sorted anew. A tuned one sorts the
results once and draws weights. Both are timed on 20 resamples, and scaled to 2,000.
"""

import warnings

import numpy as np
import pandas as pd
from timing import heading, in_turns, median_and_range, row, simulated_results

import dxunc as dx

PATIENTS, RESAMPLES, TIMED = 100_000, 2000, 20


def precision_of_sorted(ill: np.ndarray, weights: np.ndarray | float = 1.0) -> float:
    """The average precision of rows that run from the most positive result down."""
    true = ill * weights
    return float(true @ (np.cumsum(true) / np.maximum(np.cumsum(np.broadcast_to(weights, ill.shape)), 1)) / true.sum())


def usual(x: np.ndarray, ill: np.ndarray, rng: np.random.Generator) -> None:
    for _ in range(TIMED):
        rows = rng.integers(len(x), size=len(x))
        precision_of_sorted(ill[rows][np.argsort(-x[rows])])


def tuned(ill: np.ndarray, rng: np.random.Generator) -> None:
    for _ in range(TIMED):
        precision_of_sorted(ill, np.bincount(rng.integers(len(ill), size=len(ill)), minlength=len(ill)))


def study_of(x: np.ndarray, ill: np.ndarray) -> dx.Study:
    return dx.Study(dx.Empirical(x[ill]), dx.Empirical(x[~ill]))


def main() -> None:
    warnings.simplefilter("ignore", dx.DxuncWarning)
    x, ill = simulated_results(PATIENTS)
    rng = np.random.default_rng(0)
    in_order = ill[np.argsort(-x)]
    assert np.isclose(dx.roc(study_of(x, ill), measures="AP")["AP"].value, precision_of_sorted(in_order))
    ours, *peers = in_turns(
        lambda: dx.roc(study_of(x, ill), measures="AP"),
        lambda: usual(x, ill, rng),
        lambda: tuned(in_order, rng),
        calls=3,
    )
    heading("Average precision of 100,000 patients", "dxunc, s", "NumPy over dxunc")
    for name, times in zip(("usual resamples", "tuned resamples"), peers, strict=True):
        row(name, np.median(ours), median_and_range(times * RESAMPLES / TIMED / ours))
    x, ill = simulated_results(10_000)
    study = study_of(x, ill)
    at = np.linspace(0, 3, 100)
    frame = pd.DataFrame({"a": x, "b": x + rng.normal(0, 1, len(x)), "ill": 1 * ill})
    works = {
        "zones, one point": lambda: dx.zones(study, 1, 2),
        "zones, 100 x 100": lambda: dx.zones(study, at, at),
        "combine, 100 x 100, Se and Sp": lambda: dx.combine(
            frame, ["a", "b"], "ill", 1, threshold=[at, at], rule="both", measures=["Se", "Sp"]
        ),
        "roc, 100 priors": lambda: dx.roc(study, prior=np.linspace(0.01, 0.5, 100)),
    }
    heading("10,000 patients", "s")
    for name, times in zip(works, in_turns(*works.values(), rounds=3, calls=1), strict=True):
        row(name, median_and_range(times))


if __name__ == "__main__":
    main()
