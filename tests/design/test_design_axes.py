"""The design questions over axes and arrays of targets, against closed forms."""

import json
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc import design

EQUAL = dx.Study(dx.Normal(2, 1, 100), dx.Normal(0, 1, 300), threshold=1)


def test_sample_sizes_over_targets_and_thresholds_are_the_binomial_ones():
    ill, well = np.linspace(0.5, 99.5, 100), np.linspace(-49.5, 49.5, 100)
    u, thresholds = np.array([0.011, 0.023, 0.037]), np.array([10, 25, 40, 45])
    needed = design.sample_size(dx.Study(dx.Empirical(ill), dx.Empirical(well)), "Se", u=u, threshold=thresholds)
    se = 1 - thresholds / 100
    assert list(needed.axes) == ["u", "threshold"]
    assert needed.n.tolist() == np.ceil(2 * se * (1 - se) / u[:, None] ** 2).tolist()
    assert type(design.sample_size(EQUAL, "Se", u=0.02).n) is int


def test_a_target_in_per_cent_is_refused():
    for target in ({"u": 5}, {"width": 5}, {"relative": 5}):
        with pytest.raises(ValueError, match=r"if 5 % was meant, 0\.05"):
            design.sample_size(EQUAL, "Se", **target)
    assert design.sample_size(EQUAL, "DOR", u=5).attainable


def test_a_sample_size_shows_what_it_rests_on():
    size = design.sample_size(EQUAL, "Se", width=[0.1, 0.2], dropout=0.2)
    assert "Rests on: positive at or above 1; Se 0.8413, Sp 0.8413" in size.caption
    assert_allclose([size.threshold, size.se], [[1, 1], [stats.norm.cdf(1)] * 2])
    assert size.enrol.tolist() == np.ceil(size.n / 0.8).tolist() == size["enrol"].value.tolist()


@pytest.mark.parametrize(
    "ask",
    [
        design.auc,
        design.partial_auc,
        design.sensitivity_at,
        design.best_threshold,
        design.decision_ranges,
        partial(design.best_zones, sensitivity=0.9, specificity=0.9),
        partial(design.sample_size, measure="Se", width=0.1),
        partial(design.permissible, measure="Se", u=0.1),
        partial(design.power, measure="Se", above=0.7),
    ],
)
def test_a_huge_grid_is_refused_at_once(ask):
    with pytest.raises(ValueError, match=r"10,000,000,000 points"):
        ask(EQUAL, prior=np.linspace(0.1, 0.9, 100_000), diseased_mean=np.linspace(1, 3, 100_000))


@pytest.mark.slow
def test_decision_ranges_are_the_same_in_blocks(monkeypatch):
    axes = {"probability": [0.2, 0.5, 0.7], "prior": [0.1, 0.4], "within": (-2, 4)}
    whole = design.decision_ranges(EQUAL, **axes)
    monkeypatch.setattr("dxunc.design.ranges._BLOCK", 2)
    assert_allclose(design.decision_ranges(EQUAL, **axes).ranges.tolist(), whole.ranges.tolist())


def test_both_totals_at_a_prevalence(cli):
    words = "design size --counts tp=90,fn=10,fp=20,tn=80 --prevalence 5% --measure Se --width 10%"
    (row,) = json.loads(cli(words, "--format json")[1])
    assert (row["n"], row["diseased_n"], row["consecutive_n"]) == (282, 141, 2820)
    assert "consecutive patients" in cli(words)[1]


def test_the_aucs_sample_size_is_that_of_its_scatter():
    rng = np.random.default_rng(0)
    z = [stats.norm.ppf((np.arange(n) + 0.5) / n) for n in (200, 600)]
    needed = design.sample_size(dx.Study(dx.Empirical(1 + z[0]), dx.Empirical(z[1])), "AUC", u=0.03)
    ill, well = rng.normal(1, 1, (3000, needed.diseased_n)), rng.normal(0, 1, (3000, needed.nondiseased_n))
    areas = stats.mannwhitneyu(ill, well, axis=1).statistic / (needed.diseased_n * needed.nondiseased_n)
    assert areas.std() == pytest.approx(0.03, rel=0.04)


def test_the_aucs_sample_size_for_families_is_the_least_that_will_do():
    needed = design.sample_size(EQUAL, "AUC", width=0.03)
    before, at = design.auc(EQUAL, n=[needed.n - 1, needed.n]).width
    assert at <= 0.03 < before


def test_specificity_at_a_stated_sensitivity():
    se = np.array([0.8, 0.9, 0.95])
    specificity, z = design.specificity_at(EQUAL, se), stats.norm.ppf(se)
    assert_allclose([specificity.threshold, specificity.value], [2 - z, stats.norm.cdf(2 - z)])
    variance = 1 / 100 + z**2 / 198 + 1 / 300 + (2 - z) ** 2 / 598
    assert_allclose(specificity.u_combined, stats.norm.pdf(2 - z) * np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize(("sign", "direction"), [(1, "higher"), (-1, "lower")])
def test_a_counted_specificity_is_that_of_the_strictest_threshold_that_will_do(sign, direction):
    rng, stated = np.random.default_rng(0), [0.5, 0.8, 0.9]
    ill, well = rng.normal(1.3, 1.2, 60).round(1), rng.normal(0, 1, 90).round(1)
    specificity = design.specificity_at(
        dx.Study(dx.Empirical(sign * ill), dx.Empirical(sign * well), direction=direction), stated
    )
    strictest = np.array([[max(t for t in ill if np.mean(ill >= t) >= se)] for se in stated])
    assert_allclose(
        [specificity.value, specificity.se], [np.mean(well < strictest, axis=1), np.mean(ill >= strictest, axis=1)]
    )
    assert_allclose(sign * specificity.threshold, strictest[:, 0])


@pytest.mark.slow
def test_costs_and_priors_are_axes_of_the_best_threshold():
    costs, priors = np.array([1, 5, 20]), np.array([0.05, 0.3])
    best = design.best_threshold(EQUAL, design.expected_cost(costs, 1), prior=priors)
    assert best.to_xarray()["value"].sel(quantity="threshold").dims == ("false_negative", "prior")
    assert_allclose(best.threshold, 1 + np.log((1 - priors) / priors / costs[:, None]) / 2, rtol=1e-9)


def test_a_counted_grid_shares_its_resamples_and_equals_its_points():
    rng = np.random.default_rng(0)
    groups = dx.Empirical(rng.normal(1.5, 1, 80).round(1)), dx.Empirical(rng.normal(0, 1, 120).round(1))
    study = dx.Study(*groups, dx.Assay(0.2, acts_on="each"))
    grid = design.best_threshold(study, design.expected_cost([1, 3], 1), n=[200, 400], draws=400)
    for (i, j), u in np.ndenumerate(grid.u_measurement):
        point = design.best_threshold(study, design.expected_cost([1, 3][i], 1), n=[200, 400][j], draws=400)
        expected = point.u_measurement, point.lower, point.corrected
        assert (u, grid.lower[i, j], grid.corrected[i, j]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_an_uncertain_cost_adds_to_the_thresholds_uncertainty():
    exact, uncertain = (design.best_threshold(EQUAL, design.expected_cost(cost, 1)) for cost in (5, dx.Input(5, u=1)))
    assert uncertain.u_combined == pytest.approx(np.hypot(exact.u_combined, 1 / 10))


def test_a_constraint_that_some_points_miss():
    with pytest.warns(dx.DxuncWarning, match="at 1 of the 2 points"):
        best = design.best_threshold(EQUAL, "Sp", constraint=("J", ">=", [0.5, 0.9]))
    assert np.isnan(best.threshold).tolist() == [False, True]
    assert stats.norm.cdf(best.threshold[0]) - stats.norm.cdf(best.threshold[0] - 2) == pytest.approx(0.5)


def test_decision_ranges_lie_about_each_probabilitys_result():
    probability, prior = np.array([0.2, 0.5]), np.array([0.1, 0.4])
    undecided = design.decision_ranges(EQUAL, probability, prior=prior, within=(-2, 4))
    for (i, j), ((low, high),) in np.ndenumerate(undecided.ranges):
        estimate = dx.posterior(EQUAL, [low, high], prior=prior[j])["posterior"]
        assert_allclose([estimate.upper[0], estimate.lower[1]], probability[i], rtol=1e-7)


def test_the_command_takes_lists_and_axes(cli):
    rows = json.loads(cli("design size --example ogtt --measure Se --u 0.03,0.04 --axis u_m=0,0.046 --format json")[1])
    assert [(row["u"], row["u_m"]) for row in rows] == [(0.03, 0), (0.03, 0.046), (0.04, 0), (0.04, 0.046)]
    assert rows[1]["n"] == design.sample_size(dx.examples.ogtt, "Se", u=0.03).n


def test_several_studies_answers_are_stacked():
    studies = {mean: EQUAL.replace(diseased=dx.Normal(mean, 1, 100)) for mean in (1, 2)}
    areas = design.auc(studies)
    assert_allclose(areas.value, stats.norm.cdf(np.array([1, 2]) / np.sqrt(2)))
    with pytest.raises(AttributeError, match=r"Each study has its own title\. Read it from \.parts\[1\]"):
        _ = areas.title


def test_the_size_for_se_at_a_stated_sp_follows_the_delta_method():
    """Se is the normal distribution at (m1 - m0 - z s0) / s1, and a quarter of the patients are diseased."""
    z = stats.norm.ppf(0.9)
    variance = stats.norm.pdf(2 - z) ** 2 * ((1 + (2 - z) ** 2 / 2) / 0.25 + (1 + z**2 / 2) / 0.75)
    size = design.sample_size(EQUAL, "Se", specificity=0.9, u=0.02)
    assert size.n == pytest.approx(variance / 0.02**2, abs=3)
