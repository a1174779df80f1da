"""A new lot's impact against counting, SciPy's distributions and draws of the line."""

import json
from dataclasses import replace

import lot_coverage
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report_tools import text_of
from scipy import stats

import dxunc as dx
from dxunc import lab, plot
from dxunc.text.stop import Stop

ILL, WELL = stats.norm(130, 20), stats.norm(100, 10)
STUDY = dx.Study(dx.Normal(130, 20, 1e8), dx.Normal(100, 10, 1e8), threshold=115)  # with next to no sampling error
RNG = np.random.default_rng(0)
SAMPLES = RNG.uniform(70, 200, 60)
OLD, NEW = RNG.normal(SAMPLES, 2), RNG.normal(3 + 1.02 * SAMPLES, 4)
LOT = lab.method_comparison(OLD, NEW, method="deming")
A, B = LOT.line[:2]


@pytest.mark.slow
def test_the_limits_hold_the_covariance_of_slope_and_intercept():
    impact = dx.design.impact(STUDY, LOT)
    a, b = stats.multivariate_t([A, B], LOT.line.covariance, df=58, seed=1).rvs(200_000).T
    for name, rate in (("Se", ILL.sf), ("Sp", WELL.cdf)):
        assert impact[name].value == pytest.approx(rate((115 - A) / B) - rate(115))
        drawn = rate((115 - a) / b) - rate(115)
        assert_allclose(
            [impact[name].lower, impact[name].upper], np.quantile(drawn, [0.025, 0.975]), atol=0.06 * drawn.std()
        )
        assert impact[name].u == pytest.approx(drawn.std(), rel=0.03)
    assert "states no imprecision" in impact.notes[0]


@pytest.mark.slow
def test_the_threshold_undoes_the_bias():
    impact = dx.design.impact(STUDY, LOT, [105, 115])
    assert_allclose(ILL.sf((impact.threshold - A) / B), ILL.sf([105, 115]))
    assert impact.new_threshold.upper[1] == pytest.approx(115 + LOT.bias_at(115).upper)
    assert impact["Sp"].lower[1] == pytest.approx(dx.design.impact(STUDY, LOT)["Sp"].lower, rel=1e-4)


@pytest.mark.slow
def test_the_scatter_beyond_the_old_imprecision_is_added():
    residual = np.sum((NEW - A - B * OLD) ** 2) / 58
    for old_sd in (2, 9):
        added = max(residual - 2 * B**2 * old_sd**2, 0)
        impact = dx.design.impact(STUDY.replace(assay=dx.Assay(old_sd)), LOT)
        assert impact.added_sd == pytest.approx(added**0.5)
        assert impact.new["Sp"] == pytest.approx(
            stats.norm.cdf(115, A + 100 * B, np.sqrt(100 * B**2 + added)), abs=1e-6
        )


@pytest.mark.slow
def test_counted_patients_are_paired():
    ill, well = ILL.rvs(300, random_state=1), WELL.rvs(700, random_state=2)
    study = dx.fit(np.append(ill, well), np.repeat([1, 0], [300, 700]), 1)
    exact = replace(LOT, line=LOT.line._replace(covariance=np.zeros((2, 2))))
    impact = dx.design.impact(study, exact, 115)
    moved = np.mean((A + B * ill >= 115) & (ill < 115))
    assert (impact["Se"].value, impact["Se"].u) == pytest.approx((moved, np.sqrt(moved * (1 - moved) / 300)), rel=0.01)
    assert dx.design.impact(study, LOT, 115)["Se"].width > impact["Se"].width


@pytest.mark.slow
def test_axes_a_ratio_and_a_measure_of_ones_own():
    def missed(p):
        return 1000 * p.fn

    impact = dx.design.impact(STUDY, LOT, [110, 115], measures=["LR+", missed], prior=[0.1, 0.2, 0.3])
    assert impact.to_xarray().value.dims == ("measure", "threshold", "prior")
    x = (115 - A) / B
    assert impact["LR+"].value[1, 0] == pytest.approx(ILL.sf(x) / WELL.sf(x) / (ILL.sf(115) / WELL.sf(115)))
    assert_allclose(impact["missed"].value[1], 1000 * np.array([0.1, 0.2, 0.3]) * (ILL.cdf(x) - ILL.cdf(115)))
    assert (impact["missed"].upper < 0).all() and (impact["LR+"].upper < 1).all()


@pytest.mark.slow
def test_each_change_of_lot_and_their_drift():
    changes = lab.method_comparison(OLD, NEW, subgroups=np.arange(60) % 2, method="deming")
    impact = dx.design.impact(STUDY, changes)
    assert list(impact.axes["subgroup"]) == ["0", "1", "drift"]
    for index, lot in enumerate([*changes.parts.values(), changes.drift]):
        assert impact["Se"].upper[index] == pytest.approx(dx.design.impact(STUDY, lot)["Se"].upper, rel=1e-4)
    ax = plot.impact(impact, ax=plot.style.detached())
    assert_allclose(ax.containers[1].lines[0].get_ydata().astype(float), impact["Sp"].value)


@pytest.mark.slow
def test_the_changes_are_covered():
    """A small part of the benchmark. Intervals that cover 95 % hold the truth in under 52 of 60 once in 300 times."""
    shares, stops = lot_coverage.coverage(lot_coverage.CASES[2], 60)
    assert (shares.min() >= 52 / 60, stops) == (True, 0)


def test_a_lot_of_another_unit_or_range_stops_and_bad_input_is_refused():
    with pytest.raises(Stop, match="mmol/L, but the study is in mg/dL"):
        dx.design.impact(STUDY.replace(unit="mg/dL"), LOT.named(unit="mmol/L"))
    with pytest.raises(Stop, match="do not reach the threshold 7"):
        dx.design.impact(STUDY, LOT, 7)
    with pytest.raises(TypeError, match="takes no bias_percent"):
        dx.design.impact(STUDY, LOT, bias_percent=2)
    with pytest.raises(TypeError, match="method_comparison"):
        dx.design.impact(STUDY, 1.02)
    with pytest.raises(ValueError, match="only 3 grades or bands"):
        dx.design.impact(
            dx.fit(np.repeat([100, 115, 130, 130, 115, 100], [2, 5, 9, 2, 5, 9]), np.repeat([1, 0], 16), 1), LOT, 115
        )
    with pytest.raises(ValueError, match="2 x 2 table"):
        dx.design.impact(dx.from_counts(tp=9, fp=1, fn=1, tn=9), LOT)


@pytest.mark.slow
def test_the_command_and_its_report(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"old": OLD, "<b>new": NEW}).to_csv("pairs.csv", index=False)
    dx.save_study(STUDY, "study.toml")
    command = (
        "lab methods --data pairs.csv --first old --second <b>new --method deming --allowable 2% --study study.toml"
    )
    rows = {row["quantity"]: row for row in json.loads(cli(command, "--format json --report lot.html")[1])}
    expected = dx.design.impact(STUDY, LOT)
    assert (rows["bias"]["verdict"], rows["Sp"]["at"]) == ("reject", 115)
    assert (rows["Sp"]["lower"], rows["Sp"]["new_threshold"]) == pytest.approx(
        (float(expected["Sp"].lower), expected.threshold)
    )
    page = (tmp_path / "lot.html").read_text("utf-8")
    text = text_of(page).partition(" Summary ")[2]
    assert text.startswith("Reject: the bias is beyond what is allowable at 115.")
    assert ("Sp would go from 0.933" in text, "would undo the bias" in text, "<b>new" in page) == (True, True, False)
