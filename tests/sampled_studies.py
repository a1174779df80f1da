"""Simulated results with a sampling design."""

import numpy as np
import pandas as pd

import dxunc as dx

DESIGN = {"cluster": "id", "weights": "w", "strata": "site"}


def eyes(seed, patients=60):
    """Simulated: one to five results a patient, of either class, at four sites with unequal weights."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(patients), rng.integers(1, 6, patients))
    ill = rng.random(len(ids)) < rng.beta(1, 2, patients)[ids]
    x = 10 + 1.5 * ill + rng.normal(size=patients)[ids] + 0.6 * rng.normal(size=len(ids))
    return pd.DataFrame({"x": x.round(1), "ill": ill * 1, "id": ids, "site": ids % 4, "w": rng.uniform(1, 5, len(ids))})


def fit(frame, **options):
    """Without `cluster` the rows are taken as different patients, so their ids go."""
    frame = frame if "cluster" in options else frame.drop(columns="id", errors="ignore")
    return dx.fit(frame, value="x", label="ill", diseased=1, family="empirical", **options)
