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

RESULTS, CLUSTERS, RUNS = 1_000_000, 100_000, 5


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
    designs = {"no design": {}, "clusters": {"cluster": "id"}}
    designs["clusters, weights and strata"] = {"cluster": "id", "weights": "w", "strata": "site"}
    for name, design in designs.items():
        print(f"Fit, {name}: {spread(np.array([seconds(partial(fit, **design)) for _ in range(RUNS)]))} s")
    for count in (1000, 100_000):
        grid = partial(dx.accuracy, threshold=np.linspace(-2, 4, count))
        for design in designs.values():
            grid(fit(**design))  # compiles
        times = np.zeros((len(designs), 2, RUNS))
        for run in range(RUNS):
            for row, design in enumerate(designs.values()):
                study = fit(**design)
                times[row, :, run] = [seconds(partial(grid, study)) for _ in ("first", "later")]
        print(f"{count:,} thresholds, no design: first {spread(times[0, 0])} s, later {spread(times[0, 1])} s")
        for name, (first, later) in zip(list(designs)[1:], times[1:] / times[0], strict=True):
            print(f"  {name}: first {spread(first)} and later {spread(later)} times that")


if __name__ == "__main__":
    main()
