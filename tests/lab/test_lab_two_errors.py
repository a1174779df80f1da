"""Laboratory results as an assay of two errors, a specification as a limit, and their reports."""

import math

import numpy as np
import pytest
from scipy import stats

import dxunc as dx
from dxunc import lab
from dxunc.lab import absolute, percent

VALUES = [10.1, 10.4, 9.9, 10.3, 10.0, 10.2, 10.5, 9.8, 10.2, 10.1]


def test_imprecision_is_each_results_own_and_the_rest_is_shared():
    for result in (lab.nested_precision(VALUES), lab.control_sample(VALUES, 10), lab.imprecision(VALUES)):
        assay = result.two_errors(u_cal=percent(0.8))
        assert (assay.acts_on, assay.n, assay.u_cal_percent) == ("each", 10, 0.8)
        assert assay.b1 == pytest.approx(stats.variation(VALUES, ddof=1))
        assert result.assay == result.two_errors() == dx.Assay(b1=assay.b1, n=10, acts_on="each")
        assert result.one_error() == dx.Assay(b1=assay.b1, n=10, acts_on="parameters")
    assert lab.trueness(VALUES, 10).assay.u_cal_absolute == pytest.approx(math.hypot(0.15, stats.sem(VALUES)))
    top = lab.top_down(percent(2, dof=30), u_bias=percent(0.3), u_cal=percent(0.4))
    assay = top.assay
    assert top.bias_ignored  # but it does not average out, so it counts among the shared errors
    assert (assay.b1, assay.n, assay.u_cal_percent) == (0.02, 31, pytest.approx(0.5))
    budget = lab.budget([lab.Item("pipette", 3, dof=9), lab.Item("standard", 4)], relative=False)
    assay = budget.two_errors(each="pipette")
    assert (assay.b0, assay.n, assay.u_cal_absolute) == pytest.approx((3, 10, 4))
    with pytest.raises(ValueError, match="standard, pipette"):
        _ = budget.assay
    items = [lab.Item("pipette", 3, dof=9), lab.Item("standard", 4)]
    assert lab.budget(items, relative=False, each="pipette").assay == assay
    shared = lab.budget(items, relative=False, accept="shared").assay
    assert (shared.b0, shared.u_cal_absolute) == pytest.approx((0, 5))


def test_the_study_file_gets_the_two_errors(cli, tmp_path):
    dx.save_study(dx.examples.fpg, path := tmp_path / "study.toml")

    def written(words):
        assert cli("lab", words, "--study", path)[0] == 0
        assay = dx.load_study(path).assay
        return assay.acts_on, round(100 * assay.b1, 6), round(assay.u_cal_percent, 6)

    assert written("topdown --u-imp 4% --u-cal 3% --acts-on parameters") == ("parameters", 5, 0)
    assert written("topdown --u-imp 4% --u-cal 3%") == ("each", 4, 3)
    assert written("topdown --u-imp 4% --u-cal 3% --acts-on each") == ("each", 4, 3)
    assert written("topdown --u-imp 2% --u-cal 1%") == ("each", 2, 1)
    control = f"control --values {','.join(map(str, VALUES))} --threshold 10"
    assert written(control)[::2] == ("each", 1)
    assert written(f"{control} --u-cal 0.5%")[::2] == ("each", 0.5)
    assert written("topdown --u-imp 2%") == ("each", 2, 0.5)
    bias = "bias --values 9.9,10.1 --reference 10 --u-reference 0.75% --corrected yes"
    assert written(bias) == ("each", 2, 1.25)
    assert written("topdown --u-imp 4% --u-cal 3% --acts-on value") == ("value", 5, 0)
    assert "a bias would replace it" in cli("lab", bias, "--study", path)[2]
    assert "has only one" in cli("lab", control, "--u-cal 1% --acts-on value --study", path)[2]
    assert "Give --study" in cli("lab", control, "--acts-on each")[2]


def test_a_calibration_widens_the_agreement():
    x = np.random.default_rng(0).normal(100, 10, 500)
    calibrated = lab.misclassification(x, 110, dx.Assay(b1=0.02, acts_on="each", u_cal_percent=1))
    ends = [
        lab.misclassification(x, 110, dx.Assay(b1=0.02), bias=bias).agreement
        for bias in (percent(1.96), -percent(1.96))
    ]
    assert calibrated.agreement_interval[0] == pytest.approx(min(ends))


def test_reports_of_a_budget_and_a_specification(cli, tmp_path):
    page = tmp_path / "page.html"
    assert cli("lab topdown --u-imp 4abs --u-cal 3abs --limit 9abs --unit U/L --measurand ALT --report", page)[0] == 0
    text = page.read_text("utf-8").replace("\xa0", " ")
    assert "Measurement uncertainty: ALT, in U/L" in text
    assert "Not acceptable: the expanded uncertainty is 10.0 U/L (k = 2), and 9.00 U/L is permissible." in text
    assert "imprecision 64 %, calibrator 36 %" in text
    limit = lab.misclassification(np.random.default_rng(0).normal(100, 10, 500), 110).named("Glucose").permissible(0.95)
    assert f"a CV of up to {limit.imprecision}" in dx.report(limit).replace("\xa0", " ")
    assert "Measurement uncertainty: Glucose" in dx.report(lab.top_down(percent(1), limit=limit))
    assert lab.top_down(absolute(1), limit=absolute(3)).named(unit="g").table().caption == ["Results, in g"]
