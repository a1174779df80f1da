"""Every question at a small size, for comparing a GPU's numbers with the CPU's. The patients are simulated."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd

import dxunc as dx

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg
AT = np.linspace(105, 130, 40)
CLOSED_FORM, SEARCHED = 1e-8, 1e-3


@cache
def patients() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    ill = np.arange(1000) < 300
    a = rng.normal(np.where(ill, 120, 102), 12).round()
    return pd.DataFrame({"a": a, "b": (a + rng.normal(0, 8, 1000)).round(), "ill": ill, "site": np.arange(1000) // 5})


@cache
def counted(**design: str) -> dx.Study:
    assay = dx.Assay(b1=0.02, u_cal_percent=0.8)
    return dx.fit(patients(), value="a", label="ill", diseased=True, assay=assay, **design)


def two_tests(question: Callable[..., Any], **options: Any) -> Any:
    return question(patients(), ["a", "b"], label="ill", diseased=True, threshold=[112, 112], **options)


def worst_case() -> Any:
    axes = {"threshold": AT, "n": np.geomspace(200, 5000, 30)}
    return dx.sweep(fpg, measures="PPV", fields="u_combined", max_over="n", progress=False, **axes)


QUESTIONS: dict[str, tuple[Callable[[], Any], float]] = {
    "accuracy, published": (lambda: dx.accuracy(fpg, AT, method="published"), CLOSED_FORM),
    "accuracy": (lambda: dx.accuracy(fpg, AT), CLOSED_FORM),
    "accuracy, gamma": (lambda: dx.accuracy(fpg.replace(diseased=dx.Gamma(120.7, 17.7, 154)), AT), CLOSED_FORM),
    "accuracy, counted": (lambda: dx.accuracy(counted(), AT), SEARCHED),
    "accuracy, clusters": (lambda: dx.accuracy(counted(cluster="site"), AT, measures="PPV"), SEARCHED),
    "accuracy, another assay": (lambda: dx.accuracy(counted(), AT, added_cv_percent=3, measures="Se"), SEARCHED),
    "accuracy, Monte Carlo": (lambda: dx.accuracy(ogtt, measures="PPV", method="montecarlo"), SEARCHED),
    "a 2 x 2 table": (lambda: dx.accuracy(dx.from_counts(tp=90, fp=20, fn=10, tn=80)), SEARCHED),
    "posterior": (lambda: dx.posterior(fpg, AT), SEARCHED),
    "zones": (lambda: dx.zones(counted(), rule_out=100, rule_in=126), SEARCHED),
    "roc": (lambda: dx.roc(counted()), SEARCHED),
    "combine": (lambda: two_tests(dx.combine, rule="either", measures="Se"), SEARCHED),
    "compare": (lambda: two_tests(dx.compare, measures=["AUC", "Se"]), SEARCHED),
    "best threshold": (lambda: dx.design.best_threshold(fpg), SEARCHED),
    "power": (lambda: dx.design.power(fpg, "Sp", above=0.95, n=[200, 400]), SEARCHED),
    "a sweep's extremes": (worst_case, CLOSED_FORM),
}
"""Each question, and how far its numbers may differ between devices."""


def difference(question: Callable[[], Any], device: jax.Device) -> float:
    """The greatest difference between the device's numbers and the CPU's, as a share of each number."""
    tables = []
    for one in (jax.devices("cpu")[0], device):
        with jax.default_device(one):
            tables.append(question().to_frame().select_dtypes("number").to_numpy(float))
    expected, computed = tables
    same = (computed == expected) | (np.isnan(computed) & np.isnan(expected))
    with np.errstate(invalid="ignore"):
        return float(np.where(same, 0, abs(computed - expected) / (abs(expected) + 1e-3)).max())
