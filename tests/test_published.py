"""Numbers from outside: the two reports' tables, and cases computed in 80-digit arithmetic."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import argrelmax

import dxunc as dx
from dxunc.model.families import FAMILIES

COLUMNS = ("value", "u_combined", "u_measurement", "u_sampling", "lower", "upper")
# Chatzimichail and Hatjimihail (2024), Technical Report XXVIII, figures 12 and 14.
TR28 = {
    "Se": (0.835, 0.031, 0.021, 0.023, 0.774, 0.896),
    "Sp": (0.988, 0.004, 0.004, 0.001, 0.981, 0.995),
    "ODA": (0.978, 0.004, 0.004, 0.002, 0.970, 0.986),
    "PPV": (0.835, 0.045, 0.041, 0.018, 0.746, 0.923),
    "NPV": (0.988, 0.002, 0.002, 0.002, 0.983, 0.993),
    "DOR": (419.231, 162.543, 141.317, 80.311, 97.830, 740.632),
    "LR+": (70.089, 22.031, 20.836, 7.158, 26.373, 113.806),
    "LR-": (0.167, 0.031, 0.022, 0.023, 0.105, 0.229),
    "J": (0.823, 0.031, 0.022, 0.023, 0.761, 0.884),
    "ED": (0.166, 0.031, 0.021, 0.023, 0.105, 0.226),
    "CZ": (0.825, 0.031, 0.021, 0.022, 0.764, 0.885),
}
# Technical Report XXVI, figures 17 and 19. The lognormal / normal row is recomputed: the printed one
# repeats the next row's uncertainties.
TR26 = {
    "normal / normal": (0.542, 0.171, 0.166, 0.040, 0.207, 0.877),
    "normal / lognormal": (0.509, 0.134, 0.129, 0.035, 0.246, 0.772),
    "normal / gamma": (0.516, 0.145, 0.141, 0.036, 0.231, 0.801),
    "lognormal / normal": (0.527, 0.172, 0.167, 0.041, 0.190, 0.864),
    "lognormal / lognormal": (0.494, 0.135, 0.130, 0.036, 0.229, 0.758),
    "lognormal / gamma": (0.501, 0.146, 0.141, 0.037, 0.215, 0.787),
    "gamma / normal": (0.531, 0.172, 0.167, 0.040, 0.195, 0.868),
    "gamma / lognormal": (0.498, 0.135, 0.130, 0.036, 0.234, 0.762),
    "gamma / gamma": (0.505, 0.146, 0.141, 0.037, 0.219, 0.791),
}
EXACT = json.loads((Path(__file__).parent / "data" / "exact.json").read_text())


def printed(estimate):
    return tuple(round(float(getattr(estimate, column)), 3) for column in COLUMNS)


def test_tr28_table():
    assert {name: printed(e) for name, e in dx.accuracy(dx.examples.ogtt).items()} == TR28
    assert list(dx.accuracy(dx.examples.ogtt)) == list(TR28)


@pytest.mark.parametrize("pair", TR26)
def test_tr26_table(pair):
    first, second = (FAMILIES[name] for name in pair.split(" / "))
    study = dx.examples.fpg.replace(diseased=first(120.7, 17.7, 154), nondiseased=second(102.6, 10.7, 822))
    assert printed(dx.posterior(study, x=126)["posterior"]) == TR26[pair]


@pytest.mark.parametrize(
    ("field", "maxima"),
    [("u_combined", [(58.7, 0.893), (133.2, 0.182)]), ("relative_combined", [(64.1, 2.044), (128.1, 0.278)])],
)
@pytest.mark.extreme
def test_tr26_maxima(field, maxima):
    x = np.arange(45, 192, 0.01)
    y = getattr(dx.posterior(dx.examples.fpg, x=x, nondiseased_mean=102.7)["posterior"], field)
    assert [(round(x[i], 1), round(y[i], 3)) for i in argrelmax(y)[0]] == maxima


def test_the_two_readings_of_the_assay():
    study = dx.examples.ogtt.replace(assay=dx.Assay(b0=0.046, n=80, acts_on="value"))
    assert round(float(dx.accuracy(study)["DOR"].u_measurement), 1) == 4.5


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
    found = {
        **dx.accuracy(study, case["x"], level=case["level"]),
        **dx.posterior(study, case["x"], level=case["level"]),
    }
    for name, expected in case["expected"].items():
        for field, number in expected.items():
            size = abs(expected["value"]) + expected["u_combined"] if field in ("lower", "upper") else abs(number)
            assert abs(getattr(found[name], field) - number) <= 1e-8 * size, (name, field)
