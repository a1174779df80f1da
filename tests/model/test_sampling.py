"""Clusters, weights, strata and partial verification in the two verbs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sampled_studies import DESIGN, eyes, fit
from scipy import stats

import dxunc as dx


def gain(p):
    return p.tp - p.fp / 4


MEASURES = ["Se", "Sp", "PPV", gain]
NHANES = "nhanes_ogtt_design.csv", "diabetes", {"cluster": "psu", "weights": "weight", "strata": "stratum"}


def accuracy(study, threshold=None, **options):
    return dx.accuracy(study, threshold=threshold, measures=MEASURES, **options)


def limits(result):
    return np.array([[estimate.lower, estimate.upper] for estimate in result.values()])


def verified(positive, negative, **options):
    """From the numbers of diseased, nondiseased and unverified patients with each result."""
    frame = pd.DataFrame({"x": [1] * 3 + [0] * 3, "ill": [1, 0, None] * 2, "n": [*positive, *negative]})
    return fit(frame, counts="n", verified_by="x", **options)


@pytest.mark.parametrize(
    ("source", "value", "threshold", "dof", "expected"),
    [
        (("psa_caret.csv", "status", {"cluster": "id"}), "marker1", 4, 140,
         {"Se": (0.563319, 0.055031, 0.4473, 0.6745), "Sp": (0.911894, 0.027529, 0.8396, 0.9588)}),
        (NHANES, "hba1c", 5.7, 94,
         {"Se": (0.767442, 0.018644, 0.7279, 0.8038), "Sp": (0.784233, 0.005098, 0.7739, 0.7943),
          "PPV": (0.169583, 0.009353)}),
        (NHANES, "fpg", 126, 94, {"Se": (0.447261, 0.019488), "Sp": (0.985224, 0.001681)}),
        (("verification_spect_cad.csv", "disease", {"verified_by": "test"}), "test", None, np.inf,
         {"Se": (0.818863, 0.063200), "Sp": (0.591875, 0.019288)}),
    ],
)  # fmt: skip
def test_against_r_survey_and_pvbcorrect(shared, source, value, threshold, dof, expected):
    """The limits are Korn and Graubard's, which are built on Clopper and Pearson's and so are a little wider."""
    name, label, design = source
    study = dx.fit(dx.read_groups(shared(f"studies/{name}"), value, label, 1, **design), family="empirical")
    result = accuracy(study, threshold)
    for measure, (estimate, u, *ends) in expected.items():
        computed = result[measure]
        assert (computed.value, computed.u_sampling) == pytest.approx((estimate, u), abs=6e-7)
        assert computed.dof == pytest.approx(dof)
        assert [computed.lower, computed.upper][: len(ends)] == pytest.approx(ends, abs=u / 5)
    if source is NHANES and value == "hba1c":
        assert study.design.rate(study.design.diseased)[:2] == pytest.approx((0.054298, 0.002822), abs=6e-7)


def test_a_users_measure_gets_the_variance_of_its_own_influence():
    frame = eyes(0)
    study, w = fit(frame, **DESIGN), frame.w / frame.w.sum()
    each = (frame.x >= 11) * np.where(frame.ill, 1, -1 / 4)
    totals = (w * (each - w @ each)).groupby([frame.site, frame.id]).sum()
    result = accuracy(study, 11)
    assert result["gain"].value == pytest.approx(w @ each)
    assert result["gain"].u_sampling ** 2 == pytest.approx(sum(len(s) * s.var() for _, s in totals.groupby(level=0)))
    assert "count as" in result.notes[-1] and "in 60 clusters (id), weighted (w), in 4 strata (site)" in repr(result)
    larger = accuracy(study, 11, n=4 * len(frame))["gain"]
    assert (larger.value, 2 * larger.u_sampling) == pytest.approx((w @ each, float(result["gain"].u_sampling)))
    assert limits(accuracy(pickle.loads(pickle.dumps(study)).replace(unit="g"), 11)) == pytest.approx(limits(result))


def test_rows_that_are_their_own_clusters_or_copies_change_nothing():
    rng, ill = np.random.default_rng(0), np.repeat([1, 0], [300, 700])
    frame = pd.DataFrame({"x": rng.normal(1.5 * ill), "ill": ill, "id": np.arange(1000)})
    alone, copied = fit(frame, cluster="id"), fit(pd.concat([frame] * 5), cluster="id")
    assert alone.replace(design=None).diseased == fit(frame).diseased
    for threshold in (-2.5, -1, 0.7, 2.5):
        plain = limits(accuracy(fit(frame), threshold))
        assert limits(accuracy(alone, threshold)) == pytest.approx(plain)
        assert limits(accuracy(copied, threshold)) == pytest.approx(plain, abs=0.005)


def test_partial_verification_allows_for_the_diseased_that_it_did_not_see():
    result = accuracy(verified((60, 40, 0), (0, 20, 880)))
    assert result["Se"].value == 1
    hidden = 900 * stats.binomtest(0, 20).proportion_ci(method="wilson").high
    assert result["Se"].lower == pytest.approx(60 / (60 + hidden), abs=0.01)
    wilson = stats.binomtest(60, 100).proportion_ci(method="wilson")
    assert (result["PPV"].lower, result["PPV"].upper) == pytest.approx(wilson, abs=1e-4)
    with pytest.warns(dx.DxuncWarning, match="only 0 diseased and 20 nondiseased were verified"):
        area = dx.design.auc(verified((60, 40, 0), (0, 20, 880)))
    assert area.lower == pytest.approx((60 / (60 + hidden) + (900 - hidden) / (940 - hidden)) / 2, abs=0.02)


@pytest.mark.filterwarnings("ignore:There are few clusters")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: dx.fit(f.x, f.ill, 1, family="normal", cluster=f.id), "cannot be combined with cluster.*empirical"),
        (lambda f: dx.fit(f.x, f.ill, 1, transform="log", weights=f.w), "cannot be combined with weights"),
        (lambda f: fit(f, verified_by=11, cluster="id"), "verified_by cannot be combined with cluster"),
        (lambda f: fit(f, verified_by="x"), "verified_by makes .* strata.*cut-offs"),
        (lambda f: fit(f.assign(id=f.id * (1 - f.ill)), cluster="id"), "diseased results are in a single cluster"),
        (lambda f: fit(f, cluster="id").replace(diseased=dx.Empirical([1, 2])), "design is that of other results"),
        (lambda f: dx.Study(*fit(f, weights="w").design.groups.values()), "is weighted, and needs its design"),
        (lambda f: accuracy(fit(f, verified_by=11), 11, bias_percent=2), "verified_by takes no bias_percent"),
        (lambda f: accuracy(fit(f, verified_by=11), 11, diseased_share=0.1), "takes no diseased_share.*prior"),
    ],
)
def test_what_is_not_built_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(eyes(0))


def test_few_clusters_get_a_warning():
    with pytest.warns(dx.DxuncWarning, match="few clusters: 20"):
        study = fit(eyes(0, 20), cluster="id")
    with pytest.warns(dx.DxuncWarning, match="few clusters: 20"):
        accuracy(study, 11)
    assert not fit(eyes(0, 40), cluster="id").design.doubts()
    assert not fit(eyes(0, 8), weights="w").design.doubts()


def test_one_heavy_weight_or_one_stratum_of_verification_gets_a_warning():
    frame = eyes(0)
    with pytest.warns(dx.DxuncWarning, match="One result holds 7. % of the nondiseased"):
        fit(frame.assign(w=frame.w.mask(frame.index == 3, 999)), weights="w")
    partly = frame.assign(ill=frame.ill.where((frame.x >= 11) | (frame.index % 3 == 0)))
    with pytest.warns(dx.DxuncWarning, match="nothing is corrected"):
        fit(partly, verified_by=110)
    assert "in 2 strata (results cut at 11)" in fit(partly, verified_by=11).design.text()


def test_an_unnamed_family_counts_and_a_yes_no_result_has_its_threshold():
    frame = eyes(0)
    assert dx.fit(frame.x, frame.ill, 1, cluster=frame.id).design.n_clusters == 60
    yes_no = dx.fit(1 * (frame.x >= 11), frame.ill, 1)
    assert yes_no.is_empirical and yes_no.threshold == 1
    assert dx.fit(1 * (frame.x < 11), frame.ill, 1, direction="lower").threshold == 0
    assert dx.fit(1 * (frame.x >= 11), frame.ill, 1, direction="above").threshold == 0
    assert dx.fit(1 * (frame.x < 11), frame.ill, 1, direction="below").threshold == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "study", [lambda: fit(eyes(1), **DESIGN, threshold=11), lambda: verified((60, 40, 50), (4, 60, 500))]
)
def test_monte_carlo_agrees_with_the_region(study):
    region, drawn = accuracy(study()), accuracy(study(), method="montecarlo")
    assert limits(drawn) == pytest.approx(limits(region), abs=0.006)


@pytest.mark.slow
def test_a_large_grid_and_a_sweep_equal_their_points(tmp_path):
    study, thresholds = fit(eyes(1), **DESIGN), np.linspace(9, 12, 3001)
    grid = accuracy(study, thresholds)
    for index in (0, 1234, 3000):
        assert limits(grid)[..., index] == pytest.approx(limits(accuracy(study, thresholds[index])), abs=1e-5)
    dx.sweep(study, tmp_path / "s.zarr", threshold=thresholds, measures=MEASURES)
    with pytest.raises(ValueError, match="study"):
        dx.sweep(fit(eyes(1), cluster="id", weights="w"), tmp_path / "s.zarr", threshold=thresholds, measures=MEASURES)


@pytest.mark.slow
def test_the_assays_part_is_what_measuring_the_same_results_again_gives():
    rng, frame = np.random.default_rng(0), eyes(2, 2000)
    true, frame["w"] = frame.x + rng.uniform(-0.05, 0.05, len(frame)), frame.w**2
    again = [true + rng.normal(0, 0.4, len(frame)) >= 11.5 for _ in range(600)]
    assay = dx.Assay(b0=0.4, acts_on="each")
    study = fit(frame.assign(x=true + rng.normal(0, 0.4, len(frame))), **DESIGN, assay=assay)
    result = accuracy(study, 11.5)["Se"]
    assert result.u_measurement == pytest.approx(np.average(again, 1, frame.w * frame.ill).std(), rel=0.1)
    assert result.u_combined == pytest.approx(accuracy(study.replace(assay=None), 11.5)["Se"].u_combined)


@pytest.mark.slow
def test_another_assay_keeps_what_a_cluster_shares():
    rng, frame = np.random.default_rng(0), eyes(3, 2000)
    study = fit(frame.assign(x=frame.x + rng.uniform(-0.05, 0.05, len(frame))), **DESIGN)
    chance = stats.norm.sf(11.5, study.design.values + 0.2, 0.5)
    value, influence = study.design.mean(chance, study.design.diseased)
    result = accuracy(study, 11.5, bias_absolute=0.2, added_sd=0.5)["Se"]
    assert result.value == pytest.approx(value, abs=1e-4)
    assert result.u_sampling == pytest.approx(np.sqrt(study.design.variance(influence)), rel=0.08)


@pytest.mark.slow
def test_the_posterior_of_a_category_is_its_predictive_value():
    frame = eyes(4).assign(x=lambda rows: 1 * (rows.x >= 11))
    for study in (fit(frame, **DESIGN), verified((60, 40, 50), (4, 60, 500))):
        posterior, ppv = dx.posterior(study, x=1)["posterior"], accuracy(study)["PPV"]
        for field in ("value", "u_sampling", "lower", "upper"):
            assert getattr(posterior, field) == pytest.approx(getattr(ppv, field), abs=1e-4)


@pytest.mark.slow
def test_the_smooth_posterior_is_not_fooled_by_copies():
    frame = eyes(5, 200).assign(id=lambda rows: rows.index)
    plain, copied = fit(frame), fit(pd.concat([frame] * 6), cluster="id")
    for x in (9.5, 11, 12):
        one, other = (dx.posterior(study, x=x)["posterior"] for study in (plain, copied))
        assert other.value == pytest.approx(one.value, abs=0.2 * one.u_sampling)
        assert 0.95 < other.u_sampling / one.u_sampling < 1.6
