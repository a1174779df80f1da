"""The design questions with the assay's two errors and with another assay, against closed forms and simulation."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulated import frozen

import dxunc as dx
from dxunc import design, lab
from dxunc.lab import percent

EQUAL = dx.Study(dx.Normal(102, 1, 100), dx.Normal(100, 1, 300), threshold=101)
OWN = dx.Assay(0.5, acts_on="each")


def counted(diseased, nondiseased, **fields):
    return dx.Study(dx.Empirical(diseased), dx.Empirical(nondiseased), **fields)


def patients(seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(102, 1, 150), rng.normal(100, 1, 300)


@pytest.mark.slow
def test_added_imprecision_lowers_a_binormal_curve_and_a_bias_does_not():
    added = np.array([0, 0.5, 2])
    sd, axes = np.hypot(1, added), {"bias_absolute": [0, 3], "added_sd": added}
    area = design.auc(EQUAL, **axes)
    assert_allclose(area.value, [stats.norm.cdf(2 / sd / np.sqrt(2))] * 2, rtol=1e-6)
    assert "not changed by a bias" in repr(area)
    sensitivity = design.sensitivity_at(EQUAL, 0.9, **axes)
    assert_allclose(sensitivity.threshold, np.array([[100], [103]]) + sd * stats.norm.ppf(0.9), rtol=1e-8)
    assert_allclose(sensitivity.value, [stats.norm.sf(stats.norm.ppf(0.9) - 2 / sd)] * 2, rtol=1e-6)


def test_a_counted_auc_with_added_imprecision_is_the_mean_over_its_pairs():
    ill, well = patients()
    chances = stats.norm.cdf((ill[:, None] - well) / np.hypot(0.01 * ill[:, None], 0.01 * well))
    u = np.hypot(stats.sem(chances.mean(axis=1)), stats.sem(chances.mean(axis=0)))
    area = design.auc(counted(ill, well), added_cv_percent=1)
    assert_allclose([area.value, area.u_combined], [chances.mean(), u], rtol=1e-3)


def test_a_best_threshold_follows_a_bias():
    assert_allclose(design.best_threshold(EQUAL, bias_percent=[0, 2]).threshold, [101, 103.02])
    study = counted(*patients())
    unbiased, biased = design.best_threshold(study, bias_absolute=[0, 2], draws=400).threshold
    assert biased == pytest.approx(unbiased + 2)


@pytest.mark.parametrize("family", ["normal", "empirical"])
def test_the_imprecisions_part_is_the_scatter_when_the_same_patients_are_measured_again(family):
    rng = np.random.default_rng(0)
    z = [stats.norm.ppf((np.arange(n) + 0.5) / n) for n in (150, 300)]
    ill, well = (
        mean + np.sqrt(0.75) * normal_scores + rng.normal(0, 0.5, (2000, len(normal_scores)))
        for mean, normal_scores in zip((2, 0), z, strict=True)
    )
    if family == "normal":
        areas = stats.norm.cdf((ill.mean(1) - well.mean(1)) / np.hypot(ill.std(1), well.std(1)))
        study = dx.Study(dx.Normal(2, 1, 150), dx.Normal(0, 1, 300))
    else:
        areas, study = stats.mannwhitneyu(ill, well, axis=1).statistic / (150 * 300), counted(2 + z[0], z[1])
    plain, with_assay = design.auc(study), design.auc(study.replace(assay=OWN), u_cal_absolute=0.3)
    assert_allclose(with_assay.u_measurement, areas.std(), rtol=0.06)
    assert_allclose([with_assay.u_combined, with_assay.lower], [plain.u_combined, plain.lower], rtol=1e-3)


@pytest.mark.parametrize("study", [EQUAL, counted(*patients())], ids=["normal", "empirical"])
def test_only_the_calibration_adds_to_a_thresholds_uncertainty(study):
    draws = 400 if study.is_empirical else None
    plain, with_assay = (design.best_threshold(variant, draws=draws) for variant in (study, study.replace(assay=OWN)))
    assert with_assay.u_combined == pytest.approx(plain.u_combined)
    assert 0.3 < with_assay.u_measurement / with_assay.u_combined < 0.95
    shifted = design.best_threshold(study.replace(assay=OWN), u_cal_absolute=0.2, draws=draws)
    assert shifted.u_combined == pytest.approx(np.hypot(plain.u_combined, 0.2))


def test_only_the_calibration_sets_a_floor_to_a_sample_size():
    study = EQUAL.replace(assay=OWN)
    assert design.sample_size(study, "Se", u=0.01).n == design.sample_size(EQUAL, "Se", u=0.01).n
    needed = design.sample_size(study, "Se", u=0.01, u_cal_absolute=0.1)
    assert (needed.n, needed.floor) == (None, pytest.approx(0.1 * stats.norm.pdf(1)))
    assert "Improve the calibration" in needed.notes[-1]
    with pytest.raises(ValueError, match="already in the study's results"):
        design.permissible(study, "Se", "b0", u=0.05)


def test_an_unnamed_error_is_the_one_that_bears_on_the_target():
    calibration = design.permissible(EQUAL, "Se", u=0.05)
    sampling = dx.accuracy(EQUAL, measures="Se")["Se"].u_sampling
    assert calibration.parameter == "u_cal_absolute"
    assert calibration.value == pytest.approx(np.sqrt(0.05**2 - sampling**2) / stats.norm.pdf(1), rel=1e-6)
    assert design.permissible(EQUAL, "Se", at_least=0.8).parameter == "bias_percent"
    with pytest.raises(ValueError, match="already in the study's results"):
        design.permissible(EQUAL, "Se", "u_m", u=0.05)


@pytest.mark.slow
def test_imprecision_does_not_change_a_counted_sample_size(cli, shared):
    data = "--data", shared("studies/nhanes_fpg_all_ages.csv"), "--value fpg_mg_dl --label diabetes --diseased 1"
    asked = "--threshold 126 --measure Se --width 0.1 --format json"
    (plain,), (with_cv,) = (json.loads(cli("design size", *data, asked, *cv)[1]) for cv in ((), ("--cv 2.5%",)))
    assert plain["n"] == with_cv["n"] == 7173
    assert (with_cv["threshold"], with_cv["Se"]) == (126, pytest.approx(289 / 694))


def test_a_permissible_bias_is_found_each_way():
    fpg = dx.examples.fpg
    permissible = design.permissible(fpg, "Sp", "bias_percent", at_least=[0.9, 0.95, 0.99])
    assert_allclose(permissible.positive[:2], 100 * (126 / frozen(fpg.nondiseased).ppf([0.9, 0.95]) - 1), rtol=1e-8)
    assert permissible.negative[:2].tolist() == [-np.inf] * 2
    assert permissible.attainable.tolist() == [True, True, False]
    both = design.permissible(EQUAL, "J", "bias_absolute", at_least=0.6)
    limit = optimize.brentq(lambda bias: stats.norm.cdf(1 + bias) + stats.norm.cdf(1 - bias) - 1.6, 0, 2)
    assert_allclose([both.negative, both.positive, both.value], [-limit, limit, limit], rtol=1e-8)


@pytest.mark.slow
def test_a_permissible_imprecision_has_its_closed_form():
    study = EQUAL.replace(assay=OWN)
    imprecision = design.permissible(study, "LR-", "added_sd", at_most=0.25)  # Se = Sp = 0.8
    added = np.sqrt(stats.norm.ppf(0.8) ** -2 - 1)
    assert_allclose([imprecision.value, imprecision.total], [added, np.hypot(added, 0.5)], rtol=1e-6)
    area = design.permissible(study, "AUC", "added_sd", at_least=0.9)
    assert_allclose(area.value, np.sqrt(2 / stats.norm.ppf(0.9) ** 2 - 1), rtol=1e-5)


def test_a_counted_permissible_imprecision_keeps_its_level():
    ill, well = patients()
    imprecision = design.permissible(counted(ill, well, threshold=101), "Sp", "added_cv_percent", at_least=0.75)
    assert stats.norm.cdf(101, well, well * imprecision.value / 100).mean() == pytest.approx(0.75, abs=1e-4)


@pytest.mark.slow
def test_top_down_takes_the_answer_as_its_limit():
    study = EQUAL.replace(assay=OWN)
    spread = design.permissible(study, "LR-", "added_sd", at_most=0.25)
    assert lab.top_down(lab.absolute(0.8), limit=spread).limit.absolute == pytest.approx(2 * spread.total)
    assert [lab.top_down(percent(cv), limit=spread).acceptable for cv in (0.8, 0.82)] == [True, False]
    bias = design.permissible(study, "J", "bias_absolute", at_least=0.6)
    verdicts = [
        lab.top_down(percent(5), u_cal=lab.absolute(k * bias.value), limit=bias).acceptable for k in (0.49, 0.51)
    ]
    assert verdicts == [True, False]
    with pytest.raises(ValueError, match="nothing is held against it"):
        lab.top_down(percent(1), limit=bias)


@pytest.mark.parametrize(
    ("arguments", "target", "message"),
    [
        (("Sp", "b0"), {"at_least": 0.8}, "moves no value"),
        (("Sp", "bias_percent"), {"at_least": 80}, "Give a fraction"),
        (("Sp", "bias_percent"), {"at_least": 0.8, "at_most": 0.9}, "exactly one target"),
        (("Sp", "bias_percent"), {"at_least": 0.8, "bias_percent": 1}, "what the question asks for"),
    ],
)
def test_bad_specifications_are_refused(arguments, target, message):
    with pytest.raises(ValueError, match=message):
        design.permissible(EQUAL, *arguments, **target)


def test_the_command_takes_a_level_in_per_cent(cli):
    words = "design assay --example fpg --measure Sp --parameter bias_percent --at-least 95% --format json"
    (row,) = json.loads(cli(words)[1])
    assert row["positive"] == pytest.approx(100 * (126 / frozen(dx.examples.fpg.nondiseased).ppf(0.95) - 1))


@pytest.mark.slow
def test_the_best_threshold_under_an_added_error_is_where_the_wider_densities_cross():
    def crossing(parameters):
        ill, well = (stats.norm(mean, np.hypot(sd, 0.8)) for mean, sd in parameters.reshape(2, 2))
        return optimize.brentq(lambda x: ill.logpdf(x) - well.logpdf(x), 10, 12)

    study = dx.Study(dx.Normal(12, 1.5, 100), dx.Normal(10, 1, 150))
    best = design.best_threshold(study, added_sd=0.8)["threshold"]
    parameters = np.array([12, 1.5, 10, 1])
    errors = np.array([1.5, 1.5, 1, 1]) / np.sqrt([100, 2 * 99, 150, 2 * 149])
    u = np.linalg.norm(optimize.approx_fprime(parameters, crossing, 1e-5) * errors)
    assert_allclose([best.value, best.u], [crossing(parameters), u], rtol=1e-3)
