"""Calls whose meaning has changed since 0.3.0. That release ran this file to make tests/data/sweep_0_3_0.zip."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import dxunc as dx

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg
ROWS = np.arange(90)
FRAME = pd.DataFrame({"x": ROWS * 37 % 41 + 20.0 * (ROWS % 3 == 0), "ill": ROWS % 3 == 0, "weight": 1.0 + ROWS % 3})
AT = {"measures": "PPV", "threshold": [1.0, 2.0, 3.0, 2.26]}
AMONG = {"measures": "PPV", "threshold": [24.5, 27.5, 30.5, 33.5]}


def fit(**options):
    return dx.fit(FRAME, value="x", label="ill", diseased=True, **options)


CALLS = {
    "resplit": lambda: (ogtt, {**AT, "prevalence": [0.1, 0.3], "prior": 0.2}),
    "calibrated": lambda: (ogtt, {**AT, "method": "calibrated"}),
    "no_assay": lambda: (ogtt.replace(assay=None), {**AT, "u_m": [0, 0.1], "method": "calibrated", "max_over": "u_m"}),
    "stated": lambda: (ogtt.replace(prevalence=dx.Prevalence(0.1, n=200)), {**AT, "prevalence": [0.1, 0.3]}),
    "points": lambda: (fpg, {"points": {"x": [110.0, 120, 126, 130], "prevalence": [0.1, 0.2, 0.3, 0.4]}}),
    "studies": lambda: ({"a": ogtt, "b": ogtt.replace(assay=dx.Assay(0.1, acts_on="value"))}, AT),
    "counted": lambda: (fit(family="empirical", assay=dx.Assay(2)), {**AMONG, "prevalence": 0.2}),
    "weighted": lambda: (fit(family="empirical", weights="weight"), {**AMONG, "prevalence": [0.1, 0.3]}),
    "raw": lambda: (fit(), AMONG),
}


def sweep(name, path, study=None, **changes):
    given, options = CALLS[name]()
    return dx.sweep(study or given, path, **{"chunk_points": 2, "progress": False, **options, **changes})


if __name__ == "__main__":
    for name in CALLS:
        sweep(name, Path(sys.argv[1], f"{name}.zarr"))
    columns = {"x": [110.0, 120, 126, 130], "X": [1, 2, 3, 4]}
    dx.sweep(fpg, Path(sys.argv[1], "cases.zarr"), points=columns, chunk_points=2, progress=False)
