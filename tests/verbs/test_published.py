"""Numbers from outside: the two reports' tables, and cases computed in 80-digit arithmetic."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from papers import COLUMNS, TR26, TR28
from scipy.signal import argrelmax

import dxunc as dx
from dxunc.model.families import FAMILIES

EXACT = json.loads((Path(__file__).parents[1] / "data" / "exact.json").read_text())


def printed(estimate):
    return tuple(round(float(getattr(estimate, column)), 3) for column in COLUMNS)


def test_tr28_table():
    assert {name: printed(e) for name, e in dx.accuracy(dx.examples.ogtt, method="published").items()} == TR28
    assert list(dx.accuracy(dx.examples.ogtt)) == list(TR28)


@pytest.mark.parametrize("pair", TR26)
def test_tr26_table(pair):
    first, second = (FAMILIES[name] for name in pair.split(" / "))
    study = dx.examples.fpg.replace(diseased=first(120.7, 17.7, 154), nondiseased=second(102.6, 10.7, 822))
    assert printed(dx.posterior(study, x=126, method="published")["posterior"]) == TR26[pair]


@pytest.mark.parametrize(
    ("field", "maxima"),
    [("u_combined", [(58.7, 0.893), (133.2, 0.182)]), ("relative_combined", [(64.1, 2.044), (128.1, 0.278)])],
)
@pytest.mark.extreme
def test_tr26_maxima(field, maxima):
    x = np.arange(45, 192, 0.01)
    y = getattr(dx.posterior(dx.examples.fpg, x=x, nondiseased_mean=102.7, method="published")["posterior"], field)
    assert [(round(x[i], 1), round(y[i], 3)) for i in argrelmax(y)[0]] == maxima


def test_the_two_readings_of_the_assay():
    study = dx.examples.ogtt.replace(assay=dx.Assay(b0=0.046, n=80, acts_on="value"))
    assert round(float(dx.accuracy(study, method="published")["DOR"].u_measurement), 1) == 4.5


@pytest.mark.extreme
@pytest.mark.parametrize("case", EXACT)
def test_exact_cases(case):
    groups = (case[name] for name in ("diseased", "nondiseased"))
    study = dx.Study(
        *(FAMILIES[g["family"]](g["mean"], g["sd"], g["n"]) for g in groups),
        dx.Assay(**case["assay"]),
        case["direction"],
        case["prevalence"],
    )
    estimates = {
        **dx.accuracy(study, case["x"], level=case["level"], method="published"),
        **dx.posterior(study, case["x"], level=case["level"], method="published"),
    }
    for name, expected in case["expected"].items():
        for field, number in expected.items():
            size = abs(expected["value"]) + expected["u_combined"] if field in ("lower", "upper") else abs(number)
            assert abs(getattr(estimates[name], field) - number) <= 1e-8 * size, (name, field)


def test_the_method_alone_gives_the_papers_numbers_on_every_route():
    typed = dx.Study(dx.Normal(2.99, 0.75, 179), dx.Normal(0, 1, 2488), threshold=2.26)
    assert printed(dx.accuracy(typed, u_m=0.046, n_qc=80, method="published")["DOR"]) == TR28["DOR"]
    assert printed(dx.accuracy(dx.examples.ogtt.replace(method="published"))["DOR"]) == TR28["DOR"]
    with jax.enable_x64(True):
        pure = dx.pure.accuracy(typed, u_m=0.046, n_qc=80, measures="DOR", method="published")
        assert printed(pure["DOR"]) == TR28["DOR"]
