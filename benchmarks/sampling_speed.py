"""What a sampling design costs: a million simulated results in 100,000 clusters, with and without it, in CPU time.

Usage: python benchmarks/sampling_speed.py
"""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import dxunc as dx

RESULTS, CLUSTERS, RUNS = 1_000_000, 100_000, 3


def simulated() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    ids = rng.integers(CLUSTERS, size=RESULTS)
    ill = rng.random(RESULTS) < rng.beta(1, 3, CLUSTERS)[ids]
    x = 1.5 * ill + rng.normal(size=CLUSTERS)[ids] + 0.5 * rng.normal(size=RESULTS)
    return pd.DataFrame({"x": x, "ill": ill * 1, "id": ids, "site": ids % 50, "w": rng.uniform(1, 5, RESULTS)})


def seconds(function: Callable[[], object]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def spread(numbers: np.ndarray) -> str:
    return f"{np.median(numbers):.2f} ({numbers.min():.2f} to {numbers.max():.2f})"


def main() -> None:
    warnings.simplefilter("ignore", dx.DxuncWarning)
    fit = partial(dx.fit, simulated(), value="x", label="ill", diseased=1, family="empirical")
    designs = {}, {"cluster": "id", "weights": "w", "strata": "site"}
    grid = partial(dx.accuracy, threshold=np.linspace(-2, 4, 1000))
    times = np.zeros((len(designs), 3, 1 + RUNS))
    for run in range(1 + RUNS):
        for row, design in enumerate(designs):
            start = time.process_time()
            study = fit(**design)
            times[row, :, run] = time.process_time() - start, *(seconds(partial(grid, study)) for _ in range(2))
    steps = "The fit", "Its first grid of 1,000 thresholds", "A later grid"
    for name, plain, designed in zip(steps, *times[..., 1:], strict=True):  # the first run compiles
        print(f"{name}: {spread(designed)} s, {spread(designed / plain)} times that without a design")


if __name__ == "__main__":
    main()
