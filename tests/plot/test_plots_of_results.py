"""Computed results, the decision curve, another assay and sampling designs, as they are drawn."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc.plot.style import detached

fpg = dx.examples.fpg


def lines(ax):
    return {line.get_label(): line.get_data() for line in ax.get_lines()}


def title(ax):
    return " ".join(ax.get_title().split())


def test_the_decision_curve_of_a_predicted_risk_is_that_of_dcurves(shared):
    frame = pd.read_csv(shared("studies/dcurves_binary.csv"))
    study = dx.fit(frame, value="cancerpredmarker", label="cancer", diseased=1)
    risk, ill = np.array([0.05, 0.1, 0.2, 0.35]), frame.cancer.mean()
    ax = dx.plot.decision_curve(study, risk=risk, ax=detached())
    assert_allclose(lines(ax)["the test"][1], [0.105544, 0.087407, 0.067333, 0.050154], atol=1e-6)
    assert_allclose(lines(ax)["treat all"][1], ill - (1 - ill) * risk / (1 - risk))
    assert not lines(ax)["treat none"][1].any()
    assert "follows the risk" in title(ax)


def test_the_decision_curve_of_a_marker_keeps_its_threshold():
    ax = dx.plot.decision_curve(fpg, prior=0.1, ax=detached())
    risk, benefit = lines(ax)["the test"]
    assert_allclose(benefit, 0.1 * 0.3566061 - 0.9 * (1 - 0.9786842) * risk / (1 - risk), atol=1e-7)
    with pytest.raises(ValueError, match="must be risks from 0 to 1"):
        dx.plot.decision_curve(fpg, predicted_risk=True)


@pytest.mark.slow
def test_the_bold_contour_passes_through_a_known_assay():
    ax = dx.plot.contour(fpg, "Sp", limit=0.9618100, ax=detached())  # by quadrature, at a bias of 2 % and a CV of 3 %
    (bold,) = (contour for contour in ax.collections if list(getattr(contour, "levels", [])) == [0.96181])
    assert np.hypot(*(bold.get_paths()[0].vertices - (2, 3)).T).min() < 0.15
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Bias (%)", "Added imprecision, CV (%)")


def test_a_map_widens_to_hold_its_bold_contour_unless_its_range_is_given():
    narrow = dx.plot.contour(fpg, "Sp", ax=detached())
    wide = dx.plot.contour(fpg, "Sp", limit=0.6, ax=detached())
    assert wide.get_xlim()[1] > narrow.get_xlim()[1]
    assert any(list(getattr(drawn, "levels", [])) == [0.6] for drawn in wide.collections)
    given = dx.plot.contour(fpg, "Sp", limit=0.6, span=(-3, 4), by_span=(0, 2), ax=detached())
    assert (given.get_xlim(), given.get_ylim()) == ((-3, 4), (0, 2))
    assert "all above 0.6" in title(given)


@pytest.mark.parametrize("size", [(4.5, 3.5), (7, 4.4)])
def test_a_forest_plots_title_stays_in_the_picture(size):
    tables = dx.from_counts(tp=56, fn=14, fp=9, tn=51), dx.from_counts(tp=48, fn=32, fp=12, tn=48)
    names = "the new point-of-care analyser", "the central laboratory's method"
    ax = dx.plot.forest(dx.compare(*tables, names=names), ax=detached(size))
    ax.figure.draw_without_rendering()
    assert all(ax.figure.bbox.contains(*corner) for corner in ax.title.get_window_extent().get_points())
    assert all(name in title(ax) for name in names)


def test_a_plot_says_when_its_prevalence_is_the_samples():
    point = dx.accuracy(fpg)
    assert "at the sample's prevalence" in title(dx.plot.forest(point, measures="PPV", ax=detached()))
    assert "prevalence" not in title(dx.plot.forest(point, measures="Se", ax=detached()))
    assert "sample's" not in title(dx.plot.forest(dx.accuracy(fpg, prior=0.1), ax=detached()))


def test_a_plot_says_how_the_assay_was_read():
    each = fpg.replace(assay=dx.Assay(b1=0.025, acts_on="each", u_cal_percent=0.8))
    assert "assay error shared by all results" in title(
        dx.plot.uncertainty(fpg, "Se", method="published", ax=detached())
    )
    ax = dx.plot.budget(each, "Se", method="published", ax=detached())
    assert "with imprecision and calibration error" in title(ax)
    assert {"imprecision of each result", "calibration, shared by all"} < {
        label.get_text() for label in ax.get_yticklabels()
    }
    whole = dx.accuracy(each, method="published")["Se"].u_combined
    assert_allclose(np.hypot.reduce([bar.get_width() for bar in ax.patches]), whole)


def test_a_verbs_result_is_drawn_by_its_axes():
    point = dx.accuracy(fpg)
    ax = dx.plot.result(point, ax=detached())
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], [point["Se"].lower, point["Se"].upper])
    along = dx.accuracy(fpg, threshold=[130, 110, 120])
    assert_allclose(lines(dx.plot.result(along, ax=detached()))["Specificity"][1], along["Sp"].value[[1, 2, 0]])
    grid = dx.accuracy(fpg, measures="Sp", threshold=np.linspace(110, 130, 9), n=np.linspace(200, 900, 10))
    assert_allclose(dx.plot.result(grid, field="lower", ax=detached()).collections[0].get_array(), grid["Sp"].lower.T)
    with pytest.raises(ValueError, match="threshold cannot change a result"):
        dx.plot.interval(along, "Se", threshold=120)


def test_other_questions_are_drawn_by_their_answer():
    sizes = dx.design.sample_size(fpg.replace(assay=None), "Se", width=[0.05, 0.1, 0.2])
    assert_allclose(lines(dx.plot.result(sizes, ax=detached()))["estimate"], [[0.05, 0.1, 0.2], sizes.n])
    doubled = dx.propagate(lambda a: 2 * a, a=dx.Input([1.0, 2.0, 4.0], u=0.1))
    assert_allclose(lines(dx.plot.result(doubled, ax=detached()))["estimate"][1], [2, 4, 8])


@pytest.mark.slow
def test_a_weighted_roc_curve_and_histogram(shared):
    frame = pd.read_csv(shared("studies/nhanes_ogtt_design.csv"))
    design = {"cluster": "psu", "strata": "stratum", "weights": "weight"}
    study = dx.fit(frame, value="hba1c", label="diabetes", diseased=1, threshold=5.7, **design)
    ax = dx.plot.roc(study, ax=detached())
    assert_allclose(np.trapezoid(*lines(ax)["counted"][::-1]), 0.844449, atol=1e-6)  # by R's survey
    assert_allclose(np.ravel(lines(ax)["_thresholds"]), [1 - 0.784233, 0.767442], atol=1e-6)
    assert "clustered, weighted, stratified" in title(ax)
    heights, edges, _ = dx.plot.densities(study, span="full", ax=detached()).patches[1].get_data()
    well = frame.query("diabetes == 0")
    assert_allclose(heights, np.histogram(well.hba1c, edges, weights=well.weight, density=True)[0])


def test_a_forest_plot_fits_beside_another_plot():
    left, right = Figure(figsize=(12, 4), layout="constrained").subplots(1, 2)
    dx.plot.forest(dx.accuracy(fpg), ax=right).figure.draw_without_rendering()
    assert right.get_tightbbox().x0 > left.get_tightbbox().x1


def patients():
    ill = np.tile([0, 1], 150)
    values = np.exp(np.random.default_rng(0).normal(3 + 0.6 * ill, 0.4)).round(1)
    return pd.DataFrame({"v": values, "d": ill, "site": np.repeat(list("abc"), 100)})


@pytest.mark.extreme
@pytest.mark.parametrize("direction", ["higher", "lower"])
def test_the_roc_curve_of_a_noisier_assay_is_whole_whatever_its_bias(direction):
    sign = 1 if direction == "higher" else -1
    study = dx.Study(dx.Normal(100 + 10 * sign, 3, 100), dx.Normal(100, 3, 100), direction=direction)
    result = dx.accuracy(study, threshold=[200, 205], measures=["Se", "Sp"], added_sd=4, bias_absolute=100)
    false, true = lines(dx.plot.roc(result, ax=detached()))["with the other assay"]
    assert_allclose(true, stats.norm.cdf(stats.norm.ppf(false) + 10 / 5), atol=1e-4)
    assert np.trapezoid(true, false) == pytest.approx(stats.norm.cdf(2**0.5), abs=1e-3)


@pytest.mark.slow
def test_roc_curves_reach_the_corner_where_an_added_error_goes_below_zero():
    study = dx.fit(patients(), value="v", label="d", diseased=1, threshold=27, family="normal", transform="log")
    false, true = lines(dx.plot.roc({"log": study}, added_sd=15, ax=detached()))["log"]
    assert (false[0], true[0], false[-1], true[-1]) == (0, 0, 1, 1)


def test_studies_given_one_by_one_take_a_threshold_each_or_a_rule():
    frame = patients()
    studies = dict(dx.fit(frame, value="v", label="d", diseased=1, subgroups="site"))
    ax = dx.plot.subgroups(studies, [25, 27, 30], "Se", ax=detached())
    is_positive = frame.v >= np.repeat([25, 27, 30], 100)
    assert_allclose(ax.get_lines()[0].get_xdata(), is_positive[frame.d == 1].groupby(frame.site).mean())
    with pytest.raises(ValueError, match="one for each of: a, b, c"):
        dx.plot.subgroups(studies, [25, 27])
    best = (dx.design.best_threshold(study).threshold for study in studies.values())
    ax = dx.plot.subgroups(studies, "best", ["LR+", "DOR"], ax=detached())
    assert f"at thresholds {', '.join(f'{threshold:g}' for threshold in best)}" in title(ax)
    assert ax.get_xscale() == "log"


def test_a_computed_map_and_computed_decision_curves():
    axes = {"bias_percent": np.linspace(-4, 4, 9), "added_cv_percent": np.arange(7)}
    ax = dx.plot.contour(dx.accuracy(fpg, measures="Sp", **axes), limit=0.9618100, ax=detached())
    (bold,) = (contour for contour in ax.collections if list(getattr(contour, "levels", [])) == [0.96181])
    assert np.hypot(*(bold.get_paths()[0].vertices - (2, 3)).T).min() < 0.01
    benefits = dx.accuracy(fpg, measures="NB", risk=[0.3, 0.05, 0.1], prior=[0.3, 0.1])
    drawn = lines(dx.plot.decision_curve(benefits, ax=detached()))
    odds = np.array([1 / 19, 1 / 9, 3 / 7])
    assert_allclose(drawn["prior 0.1"][1], 0.1 * 0.3566061 - 0.9 * (1 - 0.9786842) * odds, atol=1e-7)
    assert_allclose(drawn["treat all, prior 0.3"][1], 0.3 - 0.7 * odds, atol=1e-12)


@pytest.mark.extreme
def test_a_ratio_that_is_undefined_everywhere_says_so():
    study = dx.fit(patients(), value="v", label="d", diseased=1)
    ax = dx.plot.interval(study, "LR+", span=(200, 300), ax=detached())
    assert [text.get_text() for text in ax.texts] == ["undefined over this range"]


@pytest.mark.slow
def test_the_impact_of_a_lot_is_drawn_along_rising_thresholds():
    rng = np.random.default_rng(0)
    old = rng.uniform(60, 250, 30)
    lot = dx.lab.method_comparison(old, rng.normal(1.04 * old, 1))
    thresholds = [100, 130, 105, 110, 115, 120, 125, 135, 140]
    impact = dx.design.impact(fpg, lot, measures="Se", threshold=thresholds)
    x, change = lines(dx.plot.impact(impact, ax=detached()))["Se"]
    assert list(zip(x, change, strict=True)) == sorted(zip(thresholds, impact["Se"].value, strict=True))


def test_a_comparison_of_lots_over_decades_has_logarithmic_axes():
    rng = np.random.default_rng(0)
    old = np.geomspace(1, 2000, 40)
    lot = dx.lab.method_comparison(old, old * rng.normal(1.05, 0.03, 40))
    line, differences = dx.plot.method_comparison(lot, ax=detached()), dx.plot.bland_altman(lot, ax=detached())
    x, y = lines(line)["fitted line"]
    assert_allclose(y, lot.intercept.value + lot.slope.value * x)
    assert (line.get_xscale(), line.get_yscale(), differences.get_xscale()) == ("log",) * 3


def test_the_budget_of_a_calculated_result():
    ax = dx.plot.budget(dx.propagate(lambda a, b: a * b, a=(2, 0.1), b=(3, 0.3)), ax=detached())
    assert_allclose([bar.get_width() for bar in ax.patches], [2 * 0.3, 3 * 0.1])
