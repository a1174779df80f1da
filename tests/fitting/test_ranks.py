"""Placements, the counted AUC and DeLong's variance."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import dxunc as dx
from dxunc.fitting.at_specificity import sensitivity_at
from dxunc.fitting.ranks import rank


def group(values, censored=None, **counts):
    values = np.asarray(values, float)
    return SimpleNamespace(values=values, censored=np.int8(0 * values if censored is None else censored), **counts)


def pair_by_pair(ill, well):
    """Each pair's score and whether it is undecided, from the ranges in which the two results may lie."""
    (low, high), (other_low, other_high) = (
        (np.where(g.censored < 0, -np.inf, g.values + 0.1 * g.censored),
         np.where(g.censored > 0, np.inf, g.values + 0.1 * g.censored))
        for g in (ill, well)
    )  # fmt: skip
    above, below = low[:, None] > other_high, high[:, None] < other_low
    measured = (ill.censored == 0)[:, None] & (well.censored == 0)
    return 0.5 + 0.5 * above - 0.5 * below, ~(above | below | measured)


def rank_groups(diseased, nondiseased, direction="higher"):
    groups = diseased, nondiseased
    counts = np.concatenate([getattr(sample, "counts", np.ones(len(sample.values))) for sample in groups])
    ill = np.arange(len(counts)) < len(diseased.values)
    values, censored = (np.concatenate([getattr(sample, name) for sample in groups]) for name in ("values", "censored"))
    return rank(values, censored, counts * ill, counts * ~ill, direction)


@pytest.mark.parametrize("seed", range(12))
def test_ties_and_censoring_match_a_count_of_all_pairs(seed):
    rng = np.random.default_rng(seed)
    ill, well = (group(rng.integers(-3, 4, n), rng.choice([-1, 0, 0, 1], n) * (seed % 3 > 0)) for n in (17, 23))
    scores, undecided = pair_by_pair(ill, well)
    direction = ("higher", "lower")[seed % 2]
    scores = scores if direction == "higher" else 1 - scores
    ranking = rank_groups(ill, well, direction)
    variance = scores.mean(1).var(ddof=1) / 17 + scores.mean(0).var(ddof=1) / 23
    assert ranking.area()[:5] == pytest.approx((scores.mean(), variance**0.5, undecided.mean(), 17, 23))
    assert ranking.placements()[0][:17] == pytest.approx(scores.mean(1))
    assert ranking.placements()[1][17:] == pytest.approx(scores.mean(0))


def test_counts_stand_for_repeated_results():
    scores, ill, well = np.arange(5), [1, 0, 7, 9, 4], [12, 8, 3, 0, 1]
    counted = rank_groups(group(scores, counts=np.array(ill)), group(scores, counts=np.array(well)))
    repeated = rank_groups(group(np.repeat(scores, ill)), group(np.repeat(scores, well)))
    assert counted.area() == pytest.approx(repeated.area())
    assert counted.null_score() == pytest.approx(repeated.null_score())


def test_many_markers_with_their_own_gaps_match_scipy():
    rng = np.random.default_rng(0)
    ill = np.arange(60) < 25
    values = np.where(rng.random((6, 60)) < 0.1, np.nan, np.round(rng.normal(size=(6, 60)) + ill, 1))
    ranking = rank(values, np.zeros(values.shape, np.int8), ill, ~ill)
    peer = stats.mannwhitneyu(values[:, ill], values[:, ~ill], axis=1, nan_policy="omit", use_continuity=False)
    area = ranking.area()
    assert area.value * area.n_diseased * area.n_nondiseased == pytest.approx(peer.statistic)
    assert 2 * stats.norm.sf(abs(ranking.null_score())) == pytest.approx(peer.pvalue)


def test_delong_matches_proc(shared):
    groups = dx.read_groups(shared("studies/asah.csv"), "s100b", "outcome", "Poor")
    area = rank_groups(groups.diseased, groups.nondiseased).area()
    assert (area.value, area.u) == pytest.approx((0.7313686, 0.0516593), abs=1e-7)
    assert area.limits(0.95) == pytest.approx((0.619217, 0.820086), abs=1e-6)


def test_no_spread_still_gives_an_interval():
    wilson = stats.binomtest(20, 20).proportion_ci(method="wilson").low
    low, high = group(np.arange(30)), group(np.arange(20) + 30)
    assert rank_groups(high, low).area().limits(0.95) == pytest.approx((wilson, 1))
    assert rank_groups(low, high).area().limits(0.95) == pytest.approx((0, 1 - wilson))
    assert rank_groups(group(high.values - 1.5), low).area().limits(0.95)[0] <= wilson + 1e-12
    constant = rank_groups(group(np.ones(20)), group(np.ones(30)))
    assert constant.area().limits(0.95) == pytest.approx((wilson / 2, 1 - wilson / 2))
    assert constant.null_score() == 0


@pytest.mark.parametrize(("m", "n", "auc"), [(8, 8, 0.9), (20, 20, 0.97), (50, 100, 0.7), (50, 100, 0.95)])
def test_the_interval_covers(m, n, auc):
    ill = np.arange(m + n) < m
    values = np.random.default_rng(1).normal(size=(4000, m + n)) + ill * 2**0.5 * stats.norm.ppf(auc)
    lower, upper = rank(values, np.zeros(values.shape, np.int8), ill, ~ill).area().limits(0.95)
    assert 0.935 < np.mean((lower <= auc) & (auc <= upper)) < 0.99


@pytest.mark.parametrize("specificity", [0.05, 0.5, 0.9, 0.999])
def test_se_at_a_stated_sp_is_the_best_point_of_the_roc_curve(specificity):
    rng = np.random.default_rng(2)
    ill = np.arange(70) < 30
    values = np.where(rng.random((8, 70)) < 0.1, np.nan, np.round(2 * (rng.normal(size=(8, 70)) + ill)))
    sensitivity = sensitivity_at(rank(values, np.zeros(values.shape, np.int8), ill, ~ill), specificity, 0.95)
    for row, se, threshold in zip(values, sensitivity.value, sensitivity.threshold, strict=True):
        measured, labels = row[~np.isnan(row)], ill[~np.isnan(row)]
        best = min(t for t in [*measured, np.inf] if np.mean(measured[~labels] < t) >= specificity)
        assert (se, threshold) == (np.mean(measured[labels] >= best), best)
    assert np.all((sensitivity.lower <= sensitivity.value) & (sensitivity.value <= sensitivity.upper))


@pytest.mark.parametrize(("m", "n", "specificity"), [(50, 100, 0.9), (50, 100, 0.95), (300, 700, 0.9), (30, 30, 0.8)])
def test_the_interval_of_se_at_a_stated_sp_covers(m, n, specificity):
    ill = np.arange(m + n) < m
    values = np.random.default_rng(3).normal(size=(2000, m + n)) + 1.5 * ill
    sensitivity = sensitivity_at(rank(values, np.zeros(values.shape, np.int8), ill, ~ill), specificity, 0.95)
    truth = stats.norm.sf(stats.norm.ppf(specificity) - 1.5)
    assert 0.93 < np.mean((sensitivity.lower <= truth) & (truth <= sensitivity.upper)) < 0.99
    assert np.mean(sensitivity.u) == pytest.approx(np.std(sensitivity.value), rel=0.15)


def test_the_interval_of_se_covers_on_an_ordinal_scale():
    ill, normal = np.arange(150) < 50, np.random.default_rng(4).normal(size=(2000, 150))
    scores = np.clip(np.round(np.where(ill, 3.4 + 1.5 * normal, 1 + 1.3 * normal)), 0, 6)
    sensitivity = sensitivity_at(rank(scores, np.zeros(scores.shape, np.int8), ill, ~ill), 0.9, 0.95)
    truth = stats.norm.sf(3.5, 3.4, 1.5)  # a threshold of 3 has an Sp of 0.876, so it takes 4
    assert np.mean((sensitivity.lower <= truth) & (truth <= sensitivity.upper)) > 0.93
