"""The variance of a sampling design, its resamples, and its tables over thresholds. None of this compiles anything."""

import numpy as np
import pytest
from sampled_studies import DESIGN, eyes, fit

import dxunc as dx
from dxunc.model import design_effects

pytestmark = pytest.mark.filterwarnings("ignore:There are few clusters")


def textbook_variance(frame, among, events):
    """Of a ratio of weighted totals, with clusters drawn with replacement within strata (Cochran, 1977, 11.9)."""
    w = frame.w * among
    residuals = (w * (events - np.average(events, weights=w)) / w.sum()).groupby([frame.site, frame.id]).sum()
    return sum(len(cluster_totals) * cluster_totals.var() for _, cluster_totals in residuals.groupby(level=0))


def test_the_variance_is_the_textbook_one_and_a_subgroup_keeps_the_design():
    frame = eyes(0).assign(sex=lambda rows: np.where(rows.id % 7 < 3, "f", "m"))
    for kept, options in ((True, {}), (frame.sex == "f", {"where": "sex=f"})):
        design = dx.fit(dx.read_groups(frame, "x", "ill", 1, **DESIGN, **options)).design
        u = design.rate(design.values >= 11, design.diseased).u
        assert u**2 == pytest.approx(textbook_variance(frame, (frame.ill == 1) & kept, frame.x >= 11))
    assert design.dof == frame[kept].id.nunique() - 4


@pytest.mark.parametrize("direction", ["higher", "lower"])
@pytest.mark.parametrize("verified", [False, True])
def test_the_running_table_equals_each_threshold_alone(direction, verified):
    frame = eyes(1)
    if verified:
        frame["ill"] = frame.ill.where((frame.x >= 11) | (frame.index % 3 == 0))
    design = fit(frame, direction=direction, **({"verified_by": 11} if verified else DESIGN)).design
    table, sign = design.at_thresholds(direction), 1 if direction == "higher" else -1
    for threshold in np.arange(6, 16, 0.25):
        positive, index = sign * design.values >= sign * threshold, np.searchsorted(table.edges, sign * threshold)
        groups = design.diseased, ~design.diseased
        for among, effect in zip(groups, (table.diseased, table.nondiseased), strict=True):
            p, u, size = design.rate(positive, among)
            assert effect.plain[index] * p * (1 - p) / among.sum() == pytest.approx(u**2, abs=1e-12)
            assert among.sum() / effect.guarded[index] == pytest.approx(size)
        if all(0 < positive[group].mean() < 1 for group in groups):
            matrix = design.covariance(
                [*(design.mean(positive, group)[1] for group in groups), design.mean(groups[0])[1]]
            )
            expected = (matrix / np.sqrt(np.outer(*[np.diag(matrix)] * 2)))[np.triu_indices(3, 1)]
            assert [correlation[index] for correlation in table.correlations] == pytest.approx(expected, abs=1e-8)


def test_very_many_results_get_fewer_edges_and_nearly_the_same_effects(monkeypatch):
    frame, at = eyes(2, 3000).assign(x=lambda rows: rows.x + rows.w / 100), np.linspace(9, 13, 9)
    exact = fit(frame, **DESIGN).design.effects(at)
    monkeypatch.setattr(design_effects, "MOST_EDGES", 1000)
    for name, thinned in fit(frame, **DESIGN).design.effects(at).items():
        assert thinned.design_effect == pytest.approx(exact[name].design_effect, rel=0.03)


@pytest.mark.parametrize("verified", [False, True])
def test_resamples_vary_as_the_variance_says(verified):
    frame = eyes(3, 300).assign(site=lambda rows: rows.id // 2)  # two clusters a stratum, as in many surveys
    if verified:
        frame["ill"] = frame.ill.where((frame.x >= 11) | (frame.index % 3 == 0))
    design = fit(frame, **({"verified_by": 11} if verified else DESIGN)).design
    weights, positive = design.resample(np.random.default_rng(0), 3000) * design.diseased, design.values >= 11
    assert np.std(weights @ positive / weights.sum(axis=1)) == pytest.approx(
        design.rate(positive, design.diseased).u, 0.06
    )


def test_a_rate_of_1_is_exact_and_rests_on_the_clusters():
    frame = eyes(4)
    assert fit(frame, **DESIGN).diseased.decided(0) == (frame.ill.sum(), 0)
    design, sizes = fit(frame, cluster="id").design, frame.groupby("id").ill.sum()
    assert design.rate(design.values > 0, design.diseased).size == pytest.approx(sizes.sum() ** 2 / (sizes**2).sum())


def test_neither_ids_nor_the_order_of_rows_are_kept():
    frame = eyes(5)
    other = frame.sample(frac=1, random_state=0).assign(
        id=lambda rows: (900 - rows.id).astype(str), site=9 - frame.site
    )
    assert fit(frame, **DESIGN).design.digest == fit(other, **DESIGN).design.digest
    assert fit(frame, **DESIGN).design != fit(frame.assign(id=frame.index // 8 * 4 + frame.site), **DESIGN).design
