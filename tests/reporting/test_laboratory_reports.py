"""The reports for an accreditation file."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report_tools import made_again, text_of

import dxunc as dx


@pytest.fixture
def report(cli, tmp_path, monkeypatch):
    """The text of a command's report from its summary on, once its own command has made it again."""
    monkeypatch.chdir(tmp_path)
    results = (140 + np.random.default_rng(0).normal(0, 1.4, 25)).round(1)
    stray = np.where(np.arange(25) == 7, 158, results)
    pd.DataFrame({"clean": results, "stray": stray, "run": np.arange(25) // 5}).to_csv("qc.csv", index=False)

    def run(command):
        assert cli(command, "--report first.html")[0] == 0
        page = Path("first.html").read_text("utf-8")
        assert made_again(page) == page
        return text_of(page).partition(" Summary ")[2]

    return run


def test_a_precision_verdict_comes_first_with_and_without_an_outlier(report):
    command = "lab precision --data qc.csv --factors run --claimed-repeatability 1% --measurand ferritin --unit ug/L"
    clean, stray = report(f"{command} --value clean"), report(f"{command} --value stray --accept outlier")
    assert clean.startswith("Verified: the imprecision is consistent with what was claimed. Analyte ferritin Unit ug/L")
    assert "found no outlier" in clean
    assert stray.startswith("Not verified")
    assert "Without the outlier (158) it is verified." in stray
    assert report("lab precision --data qc.csv --factors run --value clean").startswith("No claim was given")


@pytest.mark.parametrize(("limit", "verdict"), [("11%", "Acceptable"), ("9%", "Not acceptable")])
def test_a_top_down_budget_says_what_it_lacks(report, limit, verdict):
    text = report(f"lab topdown --u-imp 3% --u-bias 4% --limit {limit}")
    assert text.startswith(f"{verdict}: the expanded uncertainty is 10.0 % (k = 2)")
    assert "no uncertainty of the calibrator" in text
    assert "imprecision 36 %, bias 64 %" in text


def test_a_specification_by_agreement(report, shared):
    results = pd.read_csv(shared("studies/nhanes_fpg_all_ages.csv")).fpg_mg_dl
    results.to_csv("patients.csv", index=False)
    text = report("lab misclassification --data patients.csv --value fpg_mg_dl --limits 100,126 --agreement 95%")
    assert text.startswith("To keep 95 % of results in their class, the assay may have a CV of up to 1.47 %")
    assert "divided at 100 and 126" in text


def test_a_specification_by_outcome():
    bias = dx.design.permissible(dx.examples.fpg, "Sp", "bias_percent", at_least=0.9668879)  # Sp at 2 %, by quadrature
    assert "the assay may have a bias of up to 2.00 % either way" in text_of(dx.report(bias))


def changes_of_lot(**options):
    """Three changes, of -2, -4 and -7 %, and a pair that lacks a result."""
    rng = np.random.default_rng(0)
    true = rng.uniform(60, 250, 90)
    old, new = rng.normal(true, 1), rng.normal(np.repeat([0.98, 0.96, 0.93], 30) * true, 1)
    pairs = pd.DataFrame({"change": np.repeat([1, 2, 3], 30), "old": old, "new": new})
    pairs.loc[90] = 3, 100, np.nan
    return dx.lab.method_comparison(pairs, "old", "new", subgroups="change", **options)


def test_several_changes_of_lot_get_a_verdict_each_and_one_for_their_drift():
    changes = changes_of_lot(at=126, allowable=dx.lab.percent(4))
    level = 126
    for part in changes.parts.values():
        level = part.intercept.value + part.slope.value * level
    text = text_of(dx.report(changes))
    assert "Reject: change 3. Inconclusive: change 2. Accept: change 1. The drift over all 3 changes is beyond" in text
    assert f"At 126 the drift is {level - 126:.2f} (95 % interval" in text


def test_the_report_of_a_drift_names_its_data_and_the_rows_left_out():
    text = text_of(dx.report(changes_of_lot().drift))
    assert "accepts nothing" in text
    assert "Columns old (results); new (results); change (subgroups)" in text
    assert "dropped 1" in text


@pytest.mark.parametrize(
    ("cv", "bias", "words"),
    [
        (0.1, 0.2, r"may have a CV of up to [\d.]+ %\. The stated imprecision is too large, even without a bias\."),
        (0.002, 10, r"may have a bias of up to [\d.]+ % either way\. The stated bias is too large, even without"),
        (0.1, 10, r"needs both errors smaller\. The stated bias is too large.* The stated imprecision is too large"),
    ],
)
def test_a_specification_does_not_offer_an_error_of_zero_that_would_fail(cv, bias, words):
    glucose = np.random.default_rng(0).lognormal(np.log(99), 0.12, 500)
    moved = dx.lab.misclassification(glucose, [100], dx.Assay(b1=cv), bias=dx.lab.percent(bias))
    assert re.search(words, text_of(dx.report(moved.permissible(0.95))))
