"""What another assay would do to the NHANES glucose study: dxunc beside the usual simulation in NumPy.

Usage: python benchmarks/another_assay_speed.py    (needs ../shared/data; about a minute)

The simulation makes 30 noisy copies of the data for each assay. It is timed on some of the 10,201 assays, and scaled.
"""

import resource
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from peers import NAMES, by_hand
from timing import heading, in_turns, median_and_range, once, row

import dxunc as dx

DATA = Path(__file__).parents[2] / "shared" / "data" / "studies" / "nhanes_fpg_all_ages.csv"
BIASES, CVS, THRESHOLDS = np.linspace(-5, 5, 101), np.linspace(0, 10, 101), np.arange(90.0, 190)
COPIES, SAMPLED = 30, 20
RNG = np.random.default_rng(0)


def by_comparing(copies: np.ndarray) -> np.ndarray:
    return (copies[:, None] >= THRESHOLDS - 0.5).mean(axis=0)


def by_sorting(copies: np.ndarray) -> np.ndarray:
    return 1 - np.searchsorted(np.sort(copies), THRESHOLDS - 0.5) / copies.size


def simulated(groups: list[np.ndarray], count: Callable, i: int, j: int) -> np.ndarray:
    """One assay's eleven values at each threshold. Its results are reported in whole numbers, as the study's were."""
    noise = (RNG.standard_normal((COPIES, len(x))) for x in groups)
    rates = [count(np.ravel(x * (1 + (BIASES[i] + CVS[j] * z) / 100))) for x, z in zip(groups, noise, strict=True)]
    se, fpr = rates
    with np.errstate(all="ignore"):
        measures = by_hand(se, 1 - se, 1 - fpr, fpr, len(groups[0]) / sum(map(len, groups)))
    return np.array([measure[0] for measure in measures])


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    frame = pd.read_csv(DATA).dropna(subset=["fpg_mg_dl", "diabetes"])
    groups = [frame.fpg_mg_dl[frame.diabetes == label].to_numpy() for label in (1, 0)]
    assay = dx.Assay(b0=0, b1=0.025, acts_on="each", u_cal_percent=0.8)
    study = dx.fit(frame, value="fpg_mg_dl", label="diabetes", diseased=1, family="empirical", assay=assay)
    ask = partial(dx.accuracy, study, bias_percent=BIASES, added_cv_percent=CVS)
    values = partial(ask, threshold=THRESHOLDS, fields=["value"])
    first = once(values)
    peak = peak_mib()

    assays = RNG.integers([0, 20], 101, (SAMPLED, 2))  # from a CV of 2 %, rounding hardly matters
    result = values()
    for i, j in assays:
        theirs = dict(zip(NAMES, simulated(groups, by_sorting, i, j), strict=True))
        assert all(abs(result[name].value[i, j] - theirs[name]).max() < 0.01 for name in ("Se", "Sp", "ODA", "J"))
    del result
    peers = {"compared with each threshold": by_comparing, "sorted": by_sorting}
    runs = (lambda count=count: [simulated(groups, count, *assay) for assay in assays] for count in peers.values())
    ours, *others = in_turns(values, *runs, calls=1)

    heading("101 biases x 101 CVs", "First call (s)", "Warm (s)", "Peak memory (MiB)")
    row("The eleven values at 100 thresholds", first, median_and_range(ours), peak)
    at_one = partial(ask, threshold=126)
    row("One threshold, all seven fields", once(at_one), median_and_range(in_turns(at_one, calls=1)), "")
    heading("The simulation, its copies", "Time (s)", "dxunc's speed over it")
    for name, seconds in zip(peers, np.array(others) * len(BIASES) * len(CVS) / SAMPLED, strict=True):
        row(name, np.median(seconds), median_and_range(seconds / ours))


if __name__ == "__main__":
    warnings.simplefilter("ignore", dx.DxuncWarning)
    main()
