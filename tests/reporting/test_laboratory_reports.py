"""The reports for an accreditation file."""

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
