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
    table = dx.screen(frame, label="status", diseased=1, progress=False).to_frame().query("measure == 'AUC'")
    return np.where(table["positive"] == "higher", table["value"], 1 - table["value"])


def with_sklearn(frame: pd.DataFrame) -> list[float]:
    status = frame["status"].to_numpy()
    return [roc_auc_score(status, values) for values in frame.drop(columns="status").to_numpy().T]


def with_scipy(frame: pd.DataFrame) -> list[float]:
    """DeLong's variance from midranks (Sun and Xu, 2014), as the usual Python scripts have it."""
    ill = frame["status"].to_numpy() == 1
    markers = []
    for values in frame.drop(columns="status").to_numpy().T:
        ranks = stats.rankdata(values)
        test = stats.mannwhitneyu(values[ill], values[~ill])
        placements = [(ranks[group] - stats.rankdata(values[group])) / np.sum(~group) for group in (ill, ~ill)]
        markers.append(
            (placements[0].mean(), sum(scores.var(ddof=1) / len(scores) for scores in placements), test.pvalue)
        )
    return [marker[0] for marker in markers]


def timed(
    function: Callable[[pd.DataFrame], object], frame: pd.DataFrame, repeats: int
) -> tuple[np.ndarray, np.ndarray]:
    """The CPU time of each run, and the sorted areas."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        areas = function(frame)
        seconds.append(time.process_time() - start)
    return np.array(seconds), np.sort(areas)


def spread(values: np.ndarray) -> str:
    return f"{np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"


def main() -> None:
    frame, large = simulated(2000), simulated(20_000)
    ours, areas = timed(with_dxunc, frame, 5)
    print(f"2,000 markers of {PATIENTS} patients, CPU time\n  dx.screen: {spread(ours)} s")
    for name, peer in (("a loop over scikit-learn", with_sklearn), ("a loop over SciPy", with_scipy)):
        seconds, theirs = timed(peer, frame, 3)
        np.testing.assert_allclose(areas, theirs)
        print(f"  {name}: {spread(seconds)} s, {spread(seconds / np.median(ours))} times as long")
    seconds = timed(with_dxunc, large, 2)[0].min()
    tracemalloc.start()
    with_dxunc(large)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    growth = seconds / np.median(ours)
    print(f"20,000 markers: {seconds:.2f} s, {growth:.1f} times as long, in {peak:.0f} MiB beyond the data")


if __name__ == "__main__":
    main()
