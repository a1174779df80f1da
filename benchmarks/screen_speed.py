"""dx.screen beside loops over Python peers, on simulated markers.

    python benchmarks/screen_speed.py

The peers give less: one the AUC alone, the other the AUC with DeLong's interval and the rank-sum p-value.
"""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import roc_auc_score

import dxunc as dx

PATIENTS = 500


def simulated(markers: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    status = (np.arange(PATIENTS) < 200).astype(int)
    values = rng.normal(size=(PATIENTS, markers)) + np.outer(status, rng.exponential(0.2, markers))
    return pd.DataFrame(values).add_prefix("m").assign(status=status)


def with_dxunc(frame: pd.DataFrame) -> np.ndarray:
    return dx.screen(frame, label="status", diseased=1, progress=False).to_frame().query("measure == 'AUC'")["value"]


def with_sklearn(frame: pd.DataFrame) -> list[float]:
    status = frame["status"].to_numpy()
    return [roc_auc_score(status, values) for values in frame.drop(columns="status").to_numpy().T]


def with_scipy(frame: pd.DataFrame) -> list[float]:
    """DeLong's variance from midranks (Sun and Xu, 2014), as the usual Python scripts have it."""
    ill, found = frame["status"].to_numpy() == 1, []
    for values in frame.drop(columns="status").to_numpy().T:
        ranks, test = stats.rankdata(values), stats.mannwhitneyu(values[ill], values[~ill])
        placements = [(ranks[own] - stats.rankdata(values[own])) / np.sum(~own) for own in (ill, ~ill)]
        found.append((placements[0].mean(), sum(own.var(ddof=1) / len(own) for own in placements), test.pvalue))
    return [own[0] for own in found]


def timed(function: Callable[[pd.DataFrame], object], frame: pd.DataFrame, repeats: int) -> tuple[float, np.ndarray]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        areas = function(frame)
        seconds.append(time.process_time() - start)
    return min(seconds), np.sort(areas)


def main() -> None:
    frame, large = simulated(2000), simulated(20_000)
    own, areas = timed(with_dxunc, frame, 5)
    print(f"2,000 markers of {PATIENTS} patients, CPU time\n  dx.screen: {own:.3f} s")
    for name, peer in (("a loop over scikit-learn", with_sklearn), ("a loop over SciPy", with_scipy)):
        seconds, theirs = timed(peer, frame, 1)
        np.testing.assert_allclose(areas, theirs)
        print(f"  {name}: {seconds:.2f} s, {seconds / own:.0f} times as long")
    seconds, _ = timed(with_dxunc, large, 2)
    tracemalloc.start()
    with_dxunc(large)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    print(f"20,000 markers: {seconds:.2f} s, {seconds / own:.1f} times as long, in {peak:.0f} MiB beyond the data")


if __name__ == "__main__":
    main()
