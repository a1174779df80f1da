"""What another assay would do to the NHANES glucose study: dxunc beside the usual simulation in NumPy.

Usage: python benchmarks/another_assay_speed.py    (needs ../shared/data; about a minute)

The simulation makes 30 noisy copies of the data for each assay. It is timed on some of the 10,201 assays, and scaled.
"""

import resource
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from peers import NAMES, by_hand
from timing import heading, in_turns, median_and_range, once, row

import dxunc as dx

DATA = Path(__file__).parents[2] / "shared" / "data" / "studies" / "nhanes_fpg_all_ages.csv"
BIASES, CVS, THRESHOLDS = np.linspace(-5, 5, 101), np.linspace(0, 10, 101), np.arange(90.0, 190)
COPIES, SAMPLED = 30, 25


def simulated(groups: list[np.ndarray], bias: float, cv: float, rng: np.random.Generator) -> np.ndarray:
    """The eleven values at each threshold, from results that are reported in whole numbers, as the study's were."""
    rates = []
    for x in groups:
        copies = np.sort(x * (1 + bias / 100 + cv / 100 * rng.standard_normal((COPIES, len(x)))), axis=None)
        rates.append(1 - np.searchsorted(copies, THRESHOLDS - 0.5) / copies.size)
    se, fpr = rates
    with np.errstate(all="ignore"):
        measures = by_hand(se, 1 - se, 1 - fpr, fpr, len(groups[0]) / sum(map(len, groups)))
    return np.array([own[0] for own in measures])


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    frame, rng = pd.read_csv(DATA).dropna(subset=["fpg_mg_dl", "diabetes"]), np.random.default_rng(0)
    groups = [frame.fpg_mg_dl[frame.diabetes == label].to_numpy() for label in (1, 0)]
    assay = dx.Assay(b0=0, b1=0.025, acts_on="each", u_cal_percent=0.8)
    study = dx.fit(frame, value="fpg_mg_dl", label="diabetes", diseased=1, family="empirical", assay=assay)
    ask = partial(dx.accuracy, study, bias_percent=BIASES, added_cv_percent=CVS)
    values = partial(ask, threshold=THRESHOLDS, fields=["value"])
    first, peak = once(values), peak_mib()

    assays, found = rng.integers([0, 20], 101, (SAMPLED, 2)), values()  # from a CV of 2 %, rounding hardly matters
    for i, j in assays:
        theirs = dict(zip(NAMES, simulated(groups, BIASES[i], CVS[j], rng), strict=True))
        assert all(abs(found[name].value[i, j] - theirs[name]).max() < 0.01 for name in ("Se", "Sp", "ODA", "J"))
    own, theirs = in_turns(values, lambda: [simulated(groups, BIASES[i], CVS[j], rng) for i, j in assays], calls=1)
    theirs *= len(BIASES) * len(CVS) / SAMPLED

    heading("101 biases x 101 CVs", "First call (s)", "Warm (s)", "NumPy (s)", "Speed-up", "Peak memory (MiB)")
    row(
        "The eleven values at 100 thresholds",
        first,
        np.median(own),
        np.median(theirs),
        median_and_range(theirs / own),
        peak,
    )
    at_one = partial(ask, threshold=126)
    first, (own,) = once(at_one), in_turns(at_one, calls=1)
    row("One threshold, all seven fields", first, median_and_range(own), "", "", "")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dx.DxuncWarning)
    main()
