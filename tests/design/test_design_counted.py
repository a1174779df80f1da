"""The design questions on counts, against published numbers, brute force and simulation."""

import json
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc import design
from dxunc.design.counted_curve import CountedCurve

TABLE = dx.from_counts(tp=670, fp=202, fn=74, tn=640)


def counted(diseased, nondiseased, **fields):
    return dx.Study(dx.Empirical(diseased), dx.Empirical(nondiseased), **fields)


def simulated(seed=0, sizes=(60, 90), decimals=1):
    rng = np.random.default_rng(seed)
    return rng.normal(1.3, 1.2, sizes[0]).round(decimals), rng.normal(0, 1, sizes[1]).round(decimals)


def quietly(question, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dx.DxuncWarning)
        return question(*arguments, **options)


def skewed():
    rng = np.random.default_rng(1)
    return np.r_[rng.lognormal(4, 1.5, 80), rng.lognormal(1, 0.6, 120)], np.arange(200) < 80


def test_asah_as_in_proc_and_by_harrells_bootstrap(shared):
    data = dx.read_groups(shared("studies/asah.csv"), value="s100b", label="outcome", diseased="Poor")
    study = dx.fit(data, family="empirical")
    area, best = design.auc(study), design.best_threshold(study)
    expected = [0.7313686, 0.0516593, 0.619217, 0.820086]
    assert_allclose([area.value, area.u_combined, area.lower, area.upper], expected, atol=5e-7)
    assert_allclose(design.partial_auc(study, (0.9, 1)).value, 0.0327575, atol=5e-8)
    assert (best.threshold, best.se, best.sp) == (0.22, 26 / 41, 58 / 72)
    assert best.corrected == pytest.approx(0.405, abs=0.002)


def test_the_auc_is_mann_and_whitneys_and_builds_no_tables():
    ill, well = simulated()
    study = counted(ill, well)
    assert_allclose(design.auc(study).value, stats.mannwhitneyu(ill, well).statistic / (60 * 90))
    assert not any(key[0] == "accuracy" for key in study.diseased.results.tables)


def test_a_perfect_separation_keeps_an_interval():
    study = counted(np.arange(20) + 30, np.arange(25))
    area, part, best = design.auc(study), design.partial_auc(study, 0.8), design.best_threshold(study)
    assert (area.value, area.upper) == (1, 1)
    assert 0.8 < area.lower < 0.9
    assert part.lower < 0.15 < part.value
    assert best.lower <= 24 < best.threshold == 30
    assert best.corrected < 1


@pytest.mark.parametrize("decimals", [0, 3])
def test_partial_areas_add_up_and_the_whole_is_delongs(decimals):
    study = counted(*simulated(decimals=decimals))
    whole, area = design.partial_auc(study, (0, 1)), design.auc(study)
    assert_allclose(whole.to_frame().iloc[0, 1:8].astype(float), area.to_frame().iloc[0, 1:].astype(float))
    assert_allclose(whole.standardised, area.value)
    assert_allclose(sum(design.partial_auc(study, ends).value for ends in ((0, 0.77), 0.77)), area.value)


def test_a_partial_areas_uncertainty_is_its_scatter():
    studies = (counted(*simulated(seed, (150, 300), 0)) for seed in range(400))
    areas_and_us = np.array(
        [[(answer := design.partial_auc(study, (0.7, 0.95))).value, answer.u_combined] for study in studies]
    )
    assert_allclose(areas_and_us[:, 1].mean(), areas_and_us[:, 0].std(), rtol=0.1)


def test_the_band_holds_the_true_curve():
    rates = np.array([0.05, 0.2, 0.5])
    truth = stats.norm(1.3, 1.2).sf(stats.norm.isf(rates))
    bands = np.array([CountedCurve.of(counted(*simulated(seed, decimals=6))).band(rates, 0.9) for seed in range(200)])
    assert 0.88 < np.mean((bands[:, 0] <= truth) & (truth <= bands[:, 1])) < 0.98


def test_sensitivity_at_a_specificity_is_that_of_its_threshold():
    ill, well = simulated()
    sensitivity = design.sensitivity_at(counted(ill, well), 0.9)
    assert (sensitivity.value, sensitivity.sp) == (
        np.mean(ill >= sensitivity.threshold),
        np.mean(well < sensitivity.threshold),
    )
    assert sensitivity.value == max(np.mean(ill >= t) for t in np.r_[ill, well] if np.mean(well < t) >= 0.9)
    with pytest.warns(dx.DxuncWarning, match="only if no result"):
        assert design.sensitivity_at(counted([1, 1, 1, 0], [0, 0, 0, 1]), 0.9).value == 0


@pytest.mark.parametrize(
    ("question", "score"),
    [
        ({}, lambda se, sp: se + sp - 1),
        ({"measure": "Sp", "constraint": "Se>=0.9"}, lambda se, sp: np.where(se >= 0.9, sp, -1)),
        ({"measure": design.expected_cost(4, 1)}, lambda se, sp: -(4 * 0.4 * (1 - se) + 0.6 * (1 - sp))),
        ({"measure": lambda p: p.se * p.sp**3}, lambda se, sp: se * sp**3),
    ],
)
def test_the_best_threshold_against_brute_force(question, score):
    ill, well = simulated()
    thresholds = np.union1d(ill, well)[:, None]
    se, sp = (ill >= thresholds).mean(axis=1), (well < thresholds).mean(axis=1)
    best = design.best_threshold(counted(ill, well), draws=400, **question)
    assert_allclose([abs(best.optimum), score(best.se, best.sp)], [abs(score(se, sp).max()), score(se, sp).max()])
    assert (best.se, best.sp) == (np.mean(ill >= best.threshold), np.mean(well < best.threshold))
    assert best.binding == ("constraint" in question)
    assert best.lower < best.threshold < best.upper


def test_the_bootstrap_is_that_of_single_results():
    ill, well = simulated(sizes=(31, 47))
    rng, chosen, excess = np.random.default_rng(1), [], []
    for _ in range(3000):
        a, b = rng.integers(31, size=31), rng.integers(47, size=47)
        t = np.union1d(ill[a], well[b])
        chosen.append(t[np.argmax((ill[a] >= t[:, None]).mean(axis=1) + (well[b] < t[:, None]).mean(axis=1))])
        t = chosen[-1]
        excess.append([np.mean(ill[a] >= t) - np.mean(ill >= t), np.mean(well[b] < t) - np.mean(well < t)])
    best = design.best_threshold(counted(ill, well))
    assert_allclose([best.se - best.corrected_se, best.sp - best.corrected_sp], np.mean(excess, axis=0), atol=0.006)
    assert_allclose(best.u_sampling, np.std(chosen), rtol=0.08)
    assert best.corrected < best.optimum - 0.03


def test_lower_results_mirror_higher_ones():
    ill, well = simulated()
    up, down = counted(ill, well), counted(-ill, -well, direction="lower")
    for question in (design.auc, design.partial_auc, design.sensitivity_at):
        assert_allclose(*([(answer := question(s)).value, answer.lower, answer.upper] for s in (up, down)))
    a, b = (design.best_threshold(study, draws=400) for study in (up, down))
    assert_allclose([a.value, a.lower, a.upper, a.corrected], [-b.value, -b.upper, -b.lower, b.corrected])


def test_the_assay_widens_a_thresholds_range():
    plain = counted(*simulated())
    a, b = (
        design.best_threshold(s, draws=400) for s in (plain, plain.replace(assay=dx.Assay(0.3, n=11, acts_on="value")))
    )
    assert_allclose([b.u_measurement, b.u_sampling], [0.3, a.u_sampling])
    assert_allclose(b.upper - b.value, math.hypot(a.upper - a.value, 0.3 * stats.t.ppf(0.975, 10)))


def test_a_wholly_censored_group():
    undetected = dx.Empirical([40], [40], [1])
    study = dx.Study(
        dx.Empirical([20, 25, 31, 36, 40], [5, 5, 5, 3, 2], [0, 0, 0, 0, 1]), undetected, direction="lower"
    )
    best = design.best_threshold(study)
    assert (best.threshold, best.se, best.sp, best.unique) == (36, 0.9, 1, True)
    assert_allclose([design.auc(study).value, design.partial_auc(study, (0, 1)).value], 0.95)
    assert "10 % of the pairs" in repr(design.auc(study))


def test_edges_ties_and_empty_cells_are_said():
    study = counted(*simulated())
    with pytest.warns(dx.DxuncWarning, match="where no result is positive"):
        assert design.best_threshold(counted([1, 2, 3, 4], [0, 1, 2, 4], prevalence=0.01), "ODA").at_edge
    with pytest.warns(dx.DxuncWarning, match="edge"):
        assert design.best_threshold(study, within=(-2, -1)).at_edge
    best = design.best_threshold(counted([2, 4] * 5, [1, 3] * 5))
    assert "not unique" in best.study.chosen.statement
    assert (best.threshold, best.alternatives) == (2, (4,))
    with pytest.warns(dx.DxuncWarning, match="infinite only because"):
        assert design.best_threshold(study, "LR+").sp == 1
    with pytest.raises(ValueError, match=r"J at least 0.9: it reaches 0\.\d"):
        design.best_threshold(study, constraint="J>=0.9")


def test_many_results_get_a_shortlist_that_loses_nothing():
    rng = np.random.default_rng(0)
    study = counted(rng.normal(1, 1, 40_000), rng.normal(0, 1, 60_000))
    best = design.best_threshold(study, "Sp", constraint="Se>=0.9")
    assert_allclose(best.u_sampling, np.sqrt(0.09 / 40_000) / stats.norm.pdf(stats.norm.ppf(0.1)), rtol=0.3)
    assert best.lower < stats.norm(1).ppf(0.1) < best.upper


def test_another_size_scales_the_uncertainty():
    ill, well = simulated()
    larger = dx.Study(dx.Empirical(ill, n=6000), dx.Empirical(well, n=9000))
    for question in (design.auc, design.partial_auc):
        assert_allclose(10 * question(larger).u_combined, question(counted(ill, well)).u_combined, rtol=0.02)


def test_sample_size_is_the_binomial_one():
    needed, se = design.sample_size(TABLE, "Se", u=0.005), 670 / 744
    assert needed.n == math.ceil(se * (1 - se) / 0.005**2 * 1586 / 744)
    assert needed.diseased_n == math.ceil(se * (1 - se) / 0.005**2)
    assert (needed.diseased_n + needed.nondiseased_n, needed.floor) == (needed.n, 0)


@pytest.mark.slow
def test_sample_size_at_an_empty_cell():
    table = dx.from_counts(tp=18, fp=0, fn=2, tn=40)
    with pytest.raises(ValueError, match="means nothing"):
        design.sample_size(table, "Sp", u=0.01)
    with pytest.raises(ValueError, match="infinite"):
        design.sample_size(table, "LR+", width=1)
    z = stats.norm.ppf(0.975)
    assert design.sample_size(table, "Sp", width=0.02).nondiseased_n == math.ceil(z**2 * 49)


def test_the_permissible_assay_meets_its_target():
    study = counted(*simulated(), threshold=0.7)
    permissible = design.permissible(study, "Se", u=0.08)
    assert_allclose(dx.accuracy(study, u_cal_absolute=permissible.value, measures="Se")["Se"].u_combined, 0.08)


def test_decision_ranges_of_a_scale_are_its_values():
    study = dx.Study(dx.Empirical([0, 1, 2, 3], [2, 18, 22, 58]), dx.Empirical([0, 1, 2, 3], [58, 22, 18, 2]))
    assert design.decision_ranges(study).ranges == ((1, 2),)
    assert design.decision_ranges(TABLE, 0.77).ranges == ((1, 1),)


def test_a_table_has_an_area_and_no_curve():
    assert_allclose(design.auc(TABLE).value, (670 / 744 + 640 / 842) / 2)
    for question in (design.best_threshold, design.partial_auc, design.sensitivity_at):
        with pytest.raises(ValueError, match="2 x 2 table"):
            question(TABLE)
    with pytest.raises(ValueError, match="2 x 2 table has no assay"):
        design.permissible(TABLE, "Se", u=0.1)
    with pytest.raises(ValueError, match="published"):
        design.auc(TABLE, method="published")


@pytest.mark.parametrize(
    ("question", "options", "words"),
    [
        (design.auc, {}, "{0.value:.3f} counted"),
        (design.partial_auc, {}, "the partial AUC is {0.value:.3g}"),
        (design.sensitivity_at, {}, "Se is {0.value:.3f} where"),
        (design.best_threshold, {"measure": "Sp", "constraint": "Se>=0.9"}, "the best threshold is {0.value:.6g}"),
        (design.sample_size, {"measure": "Se", "u": 0.02, "threshold": 8}, "the sample size is {0.n:,}"),
        (
            design.permissible,
            {"measure": "Se", "u": 0.08, "threshold": 8},
            "the largest u_cal_absolute is {0.value:.4g}",
        ),
        (design.decision_ranges, {}, "from {0.ranges[0][0]:.4g} to"),
    ],
)
def test_a_misfit_has_the_counted_answer_beside_it(question, options, words):
    study = dx.fit(*skewed(), True, family="normal")
    (misfit,) = (doubt for doubt in quietly(question, study, **options).warnings if doubt.kind == "misfit")
    assert words.format(quietly(question, study.counted(), **options)) in misfit
    assert 'family="empirical"' in misfit


def test_the_commands(cli, tmp_path):
    ill, well = simulated()
    study, path = counted(ill, well), tmp_path / "study.toml"
    quietly(dx.save_study, study, path)

    def row(question):
        return json.loads(cli("design", question, path, "--format json")[1])[0]

    assert row("partial-auc --specificity 0.8:0.95")["upper"] == design.partial_auc(study, (0.8, 0.95)).upper
    assert row("sensitivity --specificity 0.8")["threshold"] == design.sensitivity_at(study, 0.8).threshold
    best = json.loads(cli("design threshold", path, "--format json")[1])
    assert [row["quantity"] for row in best[:3]] == ["threshold", "Se", "Sp"]
    expected = design.best_threshold(study)
    assert (best[1]["value"], best[1]["as_counted"]) == pytest.approx((expected.corrected_se, expected.se))
    assert cli("design partial-auc --specificity 90:100", path)[0] == 2


def test_a_constraint_in_per_cent():
    study = counted(*simulated())
    assert design.best_threshold(study, "Sp", constraint="Se >= 90 %", draws=400).title.count("at least 0.9:") == 1
    with pytest.raises(ValueError, match="Give a fraction"):
        design.best_threshold(study, "Sp", constraint="Se>=90")


def test_a_threshold_that_censoring_hides_is_named():
    ill = dx.Empirical([3, 4, 5, 6], [15, 15, 10, 10], [0, 0, -1, 0])
    study = dx.Study(ill, dx.Empirical([1, 2, 5], [20, 20, 10], [0, 0, -1]))
    best = design.best_threshold(study)
    assert best.threshold == 6
    assert "threshold of 3 may be better" in best.study.chosen.statement
    with pytest.raises(ValueError, match="passed over"):
        design.best_threshold(study, "Sp", constraint="Se>=0.9")


@pytest.mark.parametrize(("direction", "sign"), [("above", 1), ("below", -1)])
def test_a_strict_direction_reaches_a_stated_rate_at_the_last_negative_result(direction, sign):
    diseased, nondiseased = simulated()
    study = counted(sign * diseased, sign * nondiseased, direction=direction)
    at = quietly(design.sensitivity_at, study, [0.5, 0.9])
    results = np.union1d(diseased, nondiseased)
    thresholds = np.array([results[(nondiseased <= results[:, None]).mean(1) >= sp][0] for sp in (0.5, 0.9)])
    assert_allclose(at.threshold, sign * thresholds)
    assert_allclose(at["Se"].value, (diseased > thresholds[:, None]).mean(1))
