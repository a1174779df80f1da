"""The design questions under a sampling design, against other tools' numbers and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sampled_studies import eyes, fit

import dxunc as dx
from dxunc import design

PSA = "psa_caret.csv", {"value": "marker1", "label": "status", "cluster": "id"}
SURVEY = {"label": "diabetes", "cluster": "psu", "strata": "stratum", "weights": "weight"}


def real(shared, name, columns):
    return dx.fit(pd.read_csv(shared(f"studies/{name}")), diseased=1, family="empirical", **columns)


@pytest.mark.parametrize(
    ("name", "columns", "area", "u", "tolerance"),
    [
        (*PSA, 0.837476, 0.032129, 2e-5),
        ("mitotic_scannerA.csv", {"value": "votes", "label": "truth", "cluster": "roi"}, 0.792709, 0.047158, 2e-5),
        ("nhanes_ogtt_design.csv", {"value": "hba1c", **SURVEY}, 0.844449, 0.010121, 5e-3),
        ("nhanes_ogtt_design.csv", {"value": "fpg", **SURVEY}, 0.886854, 0.008620, 5e-3),
    ],
)
def test_the_auc_is_obuchowskis_or_near_the_surveys_jackknife(shared, name, columns, area, u, tolerance):
    estimate = design.auc(real(shared, name, columns))
    assert estimate.value == pytest.approx(area, abs=5e-7)
    assert estimate.u_combined == pytest.approx(u, rel=tolerance)


def test_a_partly_verified_yes_no_test_has_half_the_uncertainty_of_j(shared):
    study = real(shared, "verification_spect_cad.csv", {"value": "test", "label": "disease", "verified_by": "test"})
    area, j = design.auc(study), dx.accuracy(study, measures="J")["J"]
    assert area.value == pytest.approx((0.818863 + 0.591875) / 2, abs=1e-6)  # Begg and Greenes, by PVBcorrect
    assert area.u_combined == pytest.approx(j.u_combined / 2, rel=0.03)


@pytest.mark.slow
def test_copies_of_each_patient_add_nothing():
    frame = eyes(0, 2000).drop_duplicates("id")
    once, copies = fit(frame), fit(pd.concat([frame] * 4), cluster="id")
    for question in (design.auc, design.partial_auc, design.sensitivity_at, design.specificity_at):
        a, b = question(once), question(copies)
        assert b.value == pytest.approx(a.value)
        assert b.u_combined == pytest.approx(a.u_combined, rel=0.1)


@pytest.mark.slow
def test_the_bootstrap_draws_whole_clusters():
    frame, rng, chosen = eyes(1, 100), np.random.default_rng(0), []
    x, ill, ids = (frame[name].to_numpy() for name in ("x", "ill", "id"))
    thresholds = np.unique(x)
    for _ in range(3000):
        times = np.bincount(rng.integers(100, size=100), minlength=100)[ids]
        rates = [np.average(x >= thresholds[:, None], axis=1, weights=times * members) for members in (ill, 1 - ill)]
        chosen.append(thresholds[np.argmax(rates[0] - rates[1])])
    best = design.best_threshold(fit(frame, cluster="id"), draws=3000)
    assert best.u_combined == pytest.approx(np.std(chosen), rel=0.08)
    assert "resamples of whole clusters" in repr(best)


def test_a_clustered_threshold_follows_the_prevalence_and_takes_no_other_size(cli, tmp_path):
    frame = eyes(1, 100)
    study = fit(frame, cluster="id")
    rare, common = (design.best_threshold(study, "ODA", prevalence=r, draws=400) for r in (0.25, 0.75))
    assert rare.lower > common.upper
    frame.to_csv(path := tmp_path / "eyes.csv", index=False)
    words = "--value x --label ill --diseased 1 --cluster id"
    flag, axis = (cli("design threshold --data", path, words, size) for size in ("--n 900", "--axis n=900"))
    assert flag[0] == axis[0] == 2
    assert flag[2].splitlines()[-1] == axis[2].splitlines()[-1]


def test_a_sample_size_counts_results_and_clusters(shared):
    study = real(shared, *PSA)
    needed = design.sample_size(study, "Se", u=0.055031 / 2, threshold=4)  # half of R survey's standard error
    assert_allclose([needed.n, needed.clusters], [4 * 683, 4 * 141], rtol=0.01)
    assert "Total n of results" in repr(needed)
    assert design.sample_size(study, "AUC", u=0.032129 / 2).clusters == pytest.approx(4 * 141, rel=0.01)
