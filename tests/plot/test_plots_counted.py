"""Plots of studies with data, against the counts."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc.model.axes import STUDY_AXES
from dxunc.plot.style import detached
from dxunc.results.request import make_request
from dxunc.text.stop import accepting

ILL = np.arange(200) < 80
RESULTS = np.random.default_rng(1).lognormal(np.where(ILL, 4, 1), np.where(ILL, 1.5, 0.8)).round(1)
COUNTED = dx.fit(RESULTS, ILL, True)
SCALE = dx.Study(dx.Empirical([0, 1, 2, 3], [4, 18, 20, 8]), dx.Empirical([0, 1, 2], [60, 30, 10]))
TABLE = dx.from_counts(tp=18, fp=0, fn=2, tn=40)


def lines(ax):
    return {line.get_label(): line for line in ax.get_lines()}


def test_the_counted_curve_encloses_the_auc_inside_its_band():
    ax = dx.plot.roc(COUNTED, ax=detached())
    fpr, se = lines(ax)["counted"].get_data()
    assert_allclose(np.trapezoid(se, fpr), stats.mannwhitneyu(RESULTS[ILL], RESULTS[~ILL]).statistic / (80 * 120))
    (band,) = ax.collections[0].get_paths()
    assert band.contains_points(np.c_[fpr, se][(fpr > 0) & (se < 1)]).all()
    assert "model" not in lines(ax)


def test_a_misfit_shows_the_counts_and_says_so():
    study = dx.fit(RESULTS, ILL, True, family="normal")
    with pytest.warns(dx.DxuncWarning, match="disagree"):
        ax = dx.plot.roc(study, ax=detached())
    assert {"model", "counted"} <= lines(ax).keys()
    assert "does not fit" in " ".join(ax.get_title().split())
    with pytest.warns(dx.DxuncWarning, match="disagree"):
        x, y = lines(dx.plot.interval(study, "Se", ax=detached()))["counted"].get_data()
    assert_allclose(y, (x[:, None] <= RESULTS[ILL]).mean(axis=1))


@pytest.mark.parametrize(
    ("direction", "drawstyle"),
    [("higher", "steps-pre"), ("lower", "steps-post"), ("above", "steps-post"), ("below", "steps-pre")],
)
def test_steps_lie_at_the_results(direction, drawstyle):
    results = RESULTS * (1 if direction in ("higher", "above") else -1)
    study = dx.fit(results, ILL, True, direction=direction)
    line = lines(dx.plot.interval(study, "Se", ax=detached()))["estimate"]
    x, y = line.get_data()
    assert line.get_drawstyle() == drawstyle
    assert np.isin(results[(results > x[0]) & (results < x[-1])], x).all()
    is_positive = np.less if direction in ("above", "below") else np.less_equal
    assert_allclose(y, is_positive(abs(x[:, None]), RESULTS[ILL]).mean(axis=1))


def test_the_observed_shares_are_those_of_the_results():
    def shares(study):
        ax = dx.plot.posterior(study, span="full", ax=detached())
        return next(line.get_ydata() for name, line in lines(ax).items() if name.startswith("observed share"))

    plain, scaled = shares(COUNTED), shares(COUNTED.replace(prevalence=0.1))
    assert (plain[0] < 0.1, plain[-1]) == (True, 1)
    assert_allclose(scaled, plain / 4 / (plain / 4 + (1 - plain) * 1.5))
    assert_allclose(shares(dx.fit(RESULTS, ILL, True, family="lognormal")), plain)


def test_categories_are_points_with_bars():
    ax = dx.plot.posterior(SCALE, ax=detached())
    assert_allclose(lines(ax)["estimate"].get_data(), [[0, 1, 2, 3], [4 / 64, 18 / 48, 20 / 30, 1]])
    assert lines(ax)["estimate"].get_linestyle() == "None"
    bars = np.array(ax.collections[0].get_segments())
    assert_allclose(bars[:, 0, 1], dx.posterior(SCALE, [0, 1, 2, 3])["posterior"].lower)
    assert_allclose(
        [bar.get_height() for bar in dx.plot.densities(SCALE, ax=detached()).containers[1]], [0.6, 0.3, 0.1, 0]
    )


def test_an_infinite_limit_leaves_the_frame():
    ax = dx.plot.interval(SCALE, "LR+", ax=detached())
    low, high = ax.collections[0].get_segments()[3][:, 1]
    assert ax.get_ylim()[0] < low < ax.get_ylim()[1] < high < np.inf
    assert list(lines(ax)["infinite"].get_xdata()) == [3]


def test_histograms_hold_the_measured_share():
    group = dx.Empirical(np.r_[1, np.arange(1, 31)], censored=np.r_[-1, np.zeros(30, int)])
    ax = dx.plot.densities(dx.Study(dx.Empirical(np.arange(10, 40)), group), span="full", ax=detached())
    heights, edges, _ = ax.patches[1].get_data()
    assert_allclose(heights @ np.diff(edges), 30 / 31)
    assert "1 censored" in ax.patches[1].get_label()


def test_ranges_follow_the_data():
    for study in (COUNTED, dx.fit(RESULTS, ILL, True, family="normal")):
        low, high = dx.plot.default_range(study, "threshold")
        assert RESULTS.min() <= low < np.median(RESULTS[~ILL]) < np.median(RESULTS[ILL]) - 1 < high < 100
        assert dx.plot.default_range(study, "x", "full") == (RESULTS.min(), RESULTS.max())


@pytest.mark.parametrize(
    "study", [COUNTED, SCALE, dx.Study(dx.Empirical([5], [9]), dx.Empirical([5], [9], [-1]))], ids=range(3)
)
def test_every_axis_has_a_valid_range_or_is_refused(study):
    for axis in ("threshold", *STUDY_AXES):
        if axis.endswith(("diseased_mean", "diseased_sd")):
            with pytest.raises(ValueError, match=f"{axis} has no meaning"):
                dx.plot.default_range(study, axis)
        else:
            low, high = dx.plot.default_range(study, axis)
            assert low < high
            shared = study.replace(assay=dx.Assay(0.01, acts_on="value"))
            with accepting("assay_size"):  # the last study's results have no spread at all
                make_request("accuracy", shared, {"threshold": 1, axis: [low, high]})


def test_what_a_table_lacks_is_refused():
    for vs, words in (("threshold", "no threshold to vary"), ("u_m", "takes no u_m")):
        with pytest.raises(ValueError, match=words):
            dx.plot.interval(TABLE, "Se", vs)
    with pytest.raises(ValueError, match="checks a family"):
        dx.plot.qq(TABLE)


@pytest.mark.parametrize(
    "kind", ["roc", "posterior", "densities", "bars --measure Se,LR+", "budget --measure LR+", "interval --measure PPV"]
)
def test_a_table_with_an_empty_cell_is_drawn(cli, tmp_path, kind):
    code, _, said = cli("plot --counts tp=18,fp=0,fn=2,tn=40 --kind", kind, "-o", tmp_path / "a.png")
    assert (code, "warning" in said) == (0, False)
    assert plt.imread(tmp_path / "a.png").std() > 0.03
