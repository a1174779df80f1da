"""Thresholds that are chosen from the data, one or two, against Wilson's formula and brute force."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sampled_studies import eyes, fit
from scipy import stats

import dxunc as dx
from dxunc import design

RNG = np.random.default_rng(0)
ILL, WELL = RNG.normal(1.5, 1.1, 120).round(1), RNG.normal(0, 1, 200).round(1)
STUDY = dx.Study(dx.Empirical(ILL), dx.Empirical(WELL))
RESULTS = np.union1d(ILL, WELL)
SE, SP = (RESULTS[:, None] <= ILL).mean(axis=1), (RESULTS[:, None] > WELL).mean(axis=1)
Z = stats.norm.ppf(0.975)


def wilson(rate, n):
    reach = Z * np.sqrt(rate * (1 - rate) / n + Z**2 / (4 * n**2))
    return (rate + Z**2 / (2 * n) + np.array([-reach, reach])) / (1 + Z**2 / n)


def test_every_measure_follows_from_the_corrected_rates_at_the_same_sizes():
    best, result = design.best_threshold(STUDY), dx.accuracy(STUDY, threshold="best", prior=0.1)
    se, sp = best.corrected_se, best.corrected_sp
    assert se < best.se and sp < best.sp
    for name, rate, n in (("Se", se, 120), ("Sp", sp, 200)):
        for estimate in (best[name], result[name]):
            assert_allclose([estimate.value, estimate.lower, estimate.upper], [rate, *wilson(rate, n)], rtol=1e-6)
    assert_allclose([result["LR+"].value, result["PPV"].value], [se / (1 - sp), se / (se + 9 * (1 - sp))])
    assert "chosen from the data" in repr(result)
    assert dx.accuracy(best.study, best.threshold, prior=0.1)["Se"].value == best.se
    assert pickle.loads(pickle.dumps(best))["Se"].value == pytest.approx(se)


@pytest.mark.parametrize(
    ("rule", "score"),
    [
        ("best", SE + SP),
        ("best CZ", SE * SP),
        ("Se>=90%", np.where(SE >= 0.9, SP, 0)),
        ("specificity >= 0.95", np.where(SP >= 0.95, SE + SP / 1e6, 0)),
        ("best J with Se>=95%", np.where(SE >= 0.95, SE + SP, 0)),
        ("best cost(4,1)", 4 * 120 * SE + 200 * SP),
    ],
)
def test_a_rule_against_brute_force(rule, score):
    study = design.choose(STUDY, rule)
    assert score[study.threshold == RESULTS] == pytest.approx(score.max())
    assert study.chosen.rule == rule


def test_a_best_threshold_knows_the_rule_that_repeats_it():
    best = design.best_threshold(STUDY, design.expected_cost(4, 1), constraint="Sp>=50%")
    assert design.choose(STUDY, best.study.chosen.rule).chosen == best.study.chosen
    assert design.best_threshold(STUDY, within=(0, 1), draws=400).study.chosen.rule == ""


@pytest.mark.filterwarnings("ignore:The study file holds")
def test_a_saved_study_stays_corrected(tmp_path):
    study = design.choose(STUDY, "Se>=90%")
    dx.save_study(study, tmp_path / "study.toml")
    reopened = dx.accuracy(dx.load_study(tmp_path / "study.toml"), prior=0.1)
    assert reopened["Se"].value == dx.accuracy(STUDY, "Se>=90%", prior=0.1)["Se"].value < 0.9


def test_each_of_several_studies_gets_its_own():
    other = dx.Study(dx.Empirical(ILL + 5), dx.Empirical(WELL + 5))
    chosen = design.choose({"a": STUDY, "b": other})
    assert chosen["b"].threshold == pytest.approx(chosen["a"].threshold + 5)
    with pytest.raises(ValueError, match="chosen from another study"):
        dx.accuracy(other, threshold=design.best_threshold(STUDY, draws=400))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": "youden"}, "Give a number, or a rule"),
        ({"threshold": "Se>=90"}, "Give a fraction"),
        ({"threshold": "NPV>=90%", "prior": [0.1, 0.2]}, "another threshold at each prevalence"),
    ],
)
def test_bad_rules_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        dx.accuracy(STUDY, **options)


@pytest.mark.parametrize(("sign", "direction"), [(1, "above"), (-1, "below")])
def test_a_strict_threshold_is_the_last_negative_result(sign, direction):
    study = dx.Study(dx.Empirical(sign * ILL), dx.Empirical(sign * WELL), direction=direction)
    best, inclusive = (design.best_threshold(each, draws=400) for each in (study, STUDY))
    assert sign * best.threshold == RESULTS[inclusive.threshold > RESULTS].max()
    assert (best.se, best.sp) == (np.mean(sign * best.threshold < ILL), np.mean(sign * best.threshold >= WELL))
    assert best.lower <= best.threshold <= best.upper
    assert best.width == pytest.approx(inclusive.width, abs=0.11)


@pytest.mark.slow
def test_the_correction_reaches_clusters_and_partial_verification():
    rng = np.random.default_rng(1)
    ill = rng.random(600) < 0.3
    x = (ill + rng.normal(size=600)).round(1)
    label = np.where(rng.random(600) < np.where(x > 0.5, 0.9, 0.4), ill, np.nan)
    verified = fit(pd.DataFrame({"x": x, "ill": label, "high": (x > 0.5) * 1}), verified_by="high")
    for study in (fit(eyes(1, 100), cluster="id"), verified):
        best = design.best_threshold(study, draws=1000)
        plain = dx.accuracy(study, best.threshold, measures="J")["J"]
        optimism = best.optimum - best.corrected
        assert optimism > 0.01
        assert_allclose([plain.lower - best["J"].lower, plain.upper - best["J"].upper], optimism, rtol=0.25)


@pytest.mark.filterwarnings("ignore:The study file holds")
def test_the_command_takes_a_rule(cli, tmp_path):
    dx.save_study(STUDY, path := tmp_path / "study.toml")
    rows = json.loads(cli("accuracy", path, "--threshold best --prior 10% --format json")[1])
    assert rows[0]["value"] == pytest.approx(design.best_threshold(STUDY).corrected_se)


@pytest.mark.slow
def test_the_best_zones_against_brute_force():
    zones = design.best_zones(STUDY, sensitivity=0.95, specificity=0.95)
    assert (zones.rule_out, zones.rule_in) == (RESULTS[SE >= 0.95].max(), RESULTS[SP >= 0.95].min())
    low = design.best_threshold(STUDY, "Sp", constraint="Se>=0.95")
    high = design.best_threshold(STUDY, "Se", constraint="Sp>=0.95")
    grey = (low.corrected_se - high.corrected_se) / (high.corrected_sp - low.corrected_sp)
    by_rule = dx.zones(STUDY, rule_out="Se>=95%", rule_in="Sp>=95%")
    for result in (zones, by_rule):
        assert_allclose([result["Se"].lower, result["LR_grey"].value], [wilson(low.corrected_se, 120)[0], grey])
        assert "chosen from" in repr(result)
    assert dx.zones(STUDY, "Se>=95%", zones.rule_in)["Sp"].value == high.sp


@pytest.mark.slow
def test_zones_for_predictive_values_over_a_grid():
    zones = design.best_zones(STUDY, npv=0.97, ppv=[0.6, 0.8], prior=[0.1, 0.2], draws=400)
    for (i, j), rule_in in np.ndenumerate(zones.rule_in):
        prior, target = [0.1, 0.2][j], [0.6, 0.8][i]
        ppv = prior * SE / (prior * SE + (1 - prior) * (1 - SP))
        assert SE[rule_in == RESULTS] == SE[ppv >= target].max()
    point = design.best_zones(STUDY, npv=0.97, ppv=0.8, prior=0.2, draws=400)
    assert zones["grey"].lower[1, 1] == pytest.approx(point["grey"].lower, rel=1e-4)


@pytest.mark.slow
def test_assured_zones_meet_their_targets_by_the_lower_limits():
    zones = design.best_zones(STUDY, sensitivity=0.9, specificity=0.9, assured=True, draws=1000)
    assert min(zones["Se"].lower, zones["Sp"].lower) >= 0.9
    # The correction costs about one patient, so with two more to spare a threshold would have been taken.
    assert zones.rule_out >= RESULTS[wilson(np.maximum(SE - 2 / 120, 0), 120)[0] >= 0.9].max()
    with pytest.raises(ValueError, match=r"it would take about \d+ diseased") as error:
        design.best_zones(STUDY, sensitivity=0.98, specificity=0.9, assured=True, draws=1000)
    needed = int(str(error.value).split("about ")[1].split()[0])
    assert wilson(1, needed)[0] >= 0.98 > wilson(1 - 1 / needed, needed)[0]


@pytest.mark.slow
def test_targets_that_one_threshold_meets_leave_no_grey_zone():
    zones = design.best_zones(STUDY, sensitivity=0.6, specificity=0.6, draws=400)
    assert zones.rule_out == zones.rule_in == zones["rule_in"].value
    assert zones["grey"].value == 0
    assert "no grey zone is needed" in repr(zones)


@pytest.mark.slow
def test_the_zones_of_normal_groups_have_their_closed_form():
    zones = design.best_zones(dx.Study(dx.Normal(2, 1, 100), dx.Normal(0, 1, 300)), sensitivity=0.95, specificity=0.99)
    assert_allclose([zones.rule_out, zones.rule_in], [2 - stats.norm.ppf(0.95), stats.norm.ppf(0.99)])


def test_each_zone_takes_one_target():
    with pytest.raises(ValueError, match="Ruling in takes one target, but 0"):
        design.best_zones(STUDY, sensitivity=0.9)
    with pytest.raises(ValueError, match="Ruling out takes one target, but 2"):
        design.best_zones(STUDY, sensitivity=0.9, npv=0.9, ppv=0.5)


@pytest.mark.slow
def test_a_threshold_that_no_result_gives_has_no_interval():
    """The highest result is a nondiseased patient's, so no PPV reaches 0.999."""
    study = dx.Study(dx.Empirical(ILL), dx.Empirical(np.append(WELL, 9)))
    with pytest.warns(dx.DxuncWarning, match="Ruling in: no threshold meets the target at 1 of the 2"):
        rule_in = design.best_zones(study, sensitivity=0.9, ppv=[0.8, 0.999])["rule_in"]
    assert np.isnan([rule_in.value, rule_in.u, rule_in.lower, rule_in.upper]).tolist() == [[False, True]] * 4


def test_another_assays_rates_are_corrected_for_the_choice_as_the_counted_ones_are():
    chosen = design.choose(STUDY, "best")
    corrected, plain = (
        dx.accuracy(study, measures="Se", added_sd=[0, 0.3])["Se"].value
        for study in (chosen, STUDY.replace(threshold=chosen.threshold))
    )
    assert_allclose(plain - corrected, chosen.chosen.se_optimism)
