"""CPU time and peak memory of a method comparison of 10,000 simulated pairs, beside SciPy's line from all the slopes.

`scipy.stats.theilslopes` lists every slope, as Passing and Bablok's definition does, so it gets only 3,000 pairs.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from dxunc import lab


def measured(call: Callable[[], object], runs: int = 3) -> str:
    """The median and range of the CPU time, and the peak of the memory that is allocated."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{np.median(times):.2f} s ({min(times):.2f} to {max(times):.2f}), {peak / 2**20:.0f} MiB"


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    true = np.exp(rng.uniform(np.log(60), np.log(300), 10_000))
    old, new = rng.normal(true, 0.02 * true), rng.normal(1.04 * true, 0.02 * true)
    for method in ("passing-bablok", "weighted-deming"):
        print(f"{method}, 10,000 pairs:", measured(partial(lab.method_comparison, old, new, method=method)))
    print("theilslopes, 3,000 pairs:", measured(partial(stats.theilslopes, new[:3000], old[:3000])))
