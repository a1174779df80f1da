"""Studies by subgroup, points in their own subgroup, and one answer for all."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_auc_score

import dxunc as dx

COLUMNS = {"value": "y", "label": "ill", "diseased": 1}
BANDS = ["under 50", "50 to under 70", "70 and over"]
THRESHOLDS = [104, 110, 116]


def simulated(seed=0, count=600):
    """Results rise with age in both groups, and the old are more often ill."""
    random = np.random.default_rng(seed)
    age = random.integers(30, 90, count)
    ill = random.random(count) < 0.15 + age / 250
    y = np.round(90 + 0.25 * age + ill * (22 - 0.15 * age) + random.normal(0, 9, count))
    return pd.DataFrame({"y": y, "ill": ill * 1, "age": age, "sex": random.choice(["F", "M"], count)})


FRAME = simulated()
BAND = np.searchsorted([50, 70], FRAME.age, "right")
POSITIVE = np.take(THRESHOLDS, BAND) <= FRAME.y


@pytest.fixture(scope="module")
def ages():
    return dx.fit(FRAME, **COLUMNS, subgroups="age", bands=[50, 70])


def adjusted_auc(frame, band, weights=None):
    weights = np.ones(len(frame)) if weights is None else np.asarray(weights)
    areas = [
        roc_auc_score(frame.ill[band == k], frame.y[band == k], sample_weight=weights[band == k]) for k in range(3)
    ]
    return np.average(areas, weights=[weights[(band == k) & (frame.ill == 1)].sum() for k in range(3)])


def test_each_band_is_the_study_of_its_rows(ages):
    assert (list(ages), ages.column, ages.bands) == (BANDS, "age", (50, 70))
    for place, label in enumerate(BANDS):
        alone = dx.fit(FRAME[place == BAND], **COLUMNS)
        assert (ages[label].diseased, ages[label].nondiseased) == (alone.diseased, alone.nondiseased)
    assert ages.whole.diseased.n == FRAME.ill.sum()
    assert list(pickle.loads(pickle.dumps(ages))) == BANDS


def test_labels_arrays_and_blanks():
    sex = FRAME.sex.where(FRAME.index >= 5).str.lower().where(FRAME.index % 2 == 0, FRAME.sex.where(FRAME.index >= 5))
    studies = dx.fit(FRAME.y, FRAME.ill, 1, subgroups=sex, family="normal")
    assert [label.upper() for label in studies] == ["F", "M"]
    assert sum(study.diseased.n + study.nondiseased.n for study in studies.values()) == len(FRAME) - 5
    assert any("5 have no value" in note for note in studies.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subgroups": "age"}, r"60 values.*bands=\[50, 70\]"),
        ({"subgroups": "age", "bands": [70, 50]}, "rising order"),
        ({"subgroups": "age", "bands": [50, 200]}, "For age 200 and over: Nobody in this subgroup is diseased"),
        ({"subgroups": "sex", "bands": [50]}, "sex"),
        ({"bands": [50]}, "subgroups"),
    ],
)
def test_a_division_that_cannot_be_made(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dx.fit(FRAME, **COLUMNS, **options)


def test_each_patient_is_answered_by_their_own_band(ages):
    patients = pd.DataFrame({"id": list("abcde"), "x": [112, 112, 118, 112, 105], "Age": [70, 49.9, 50, np.nan, 80]})
    result = dx.posterior(ages, points=patients)
    frame = result.to_frame()
    assert list(frame["id"]) == list("abcde")
    assert list(frame["subgroup"]) == [BANDS[2], BANDS[0], BANDS[1], "", BANDS[2]]
    for row in frame.dropna(subset="Age").itertuples():
        alone = dx.posterior(ages[row.subgroup], x=row.x)["posterior"]
        assert_allclose([row.value, row.lower, row.upper], [alone.value, alone.lower, alone.upper], atol=1e-3)
    assert frame.loc[3, ["value", "lower", "upper"]].isna().all()
    assert any("1 of the 5 points lack 'age'" in note for note in result.notes)
    assert "the subgroup's" in repr(result)
    assert set(result["posterior"].budget()["point"]) == {0, 1, 2, 4}
    assert list(dx.posterior(ages, points=patients[["x"]]).axes) == ["study", "point"]


def test_a_patient_of_an_unknown_subgroup_is_refused():
    studies = dx.fit(FRAME, **COLUMNS, subgroups="sex")
    with pytest.raises(ValueError, match="holds 'w', but the subgroups are F, M"):
        dx.posterior(studies, points={"x": [100, 110], "sex": ["m", "W"]})


def test_a_rule_is_one_more_table(ages):
    ill = FRAME.ill == 1
    cells = {"tp": POSITIVE & ill, "fp": POSITIVE & ~ill, "fn": ~POSITIVE & ill, "tn": ~POSITIVE & ~ill}
    table = dx.from_counts(**{name: int(rows.sum()) for name, rows in cells.items()})
    options = {"measures": ["Se", "Sp", "PPV", "LR+"], "prior": [0.05, 0.2]}
    result = dx.adjusted(ages, threshold=THRESHOLDS, **options)
    columns = ["value", "u_combined", "lower", "upper"]
    assert_allclose(result.to_frame()[columns], dx.accuracy(table, **options).to_frame()[columns], atol=1e-4)
    expected = stats.chi2_contingency(pd.crosstab(BAND[ill], POSITIVE[ill]))
    assert_allclose(result.differences["Se"].chi2, expected.statistic)
    assert_allclose(result.differences["Se"].p_value, expected.pvalue)
    assert_allclose(result.parts[BANDS[1]]["Se"].value, POSITIVE[ill & (BAND == 1)].mean())


def test_the_adjusted_auc_and_its_axes(ages):
    result = dx.adjusted(ages, n=[600, 2400])["AUC"]
    assert_allclose(result.value, adjusted_auc(FRAME, BAND))
    assert_allclose(result.u_combined[1] / result.u_combined[0], 0.5, rtol=0.02)
    assert_allclose(result.u_combined[0], dx.adjusted(ages)["AUC"].u_combined)


@pytest.mark.slow
@pytest.mark.parametrize("error", [{"bias_percent": -3}, {"bias_absolute": 2.5}])
def test_another_assay_moves_each_band_at_its_own_threshold(ages, error):
    result = dx.adjusted(ages, threshold=[100, 110, 130], measures="Sp", **error)
    sizes = [study.nondiseased.n for study in ages.values()]
    by_band = np.average([part["Sp"].value for part in result.parts.values()], weights=sizes)
    assert_allclose(result["Sp"].value, by_band, atol=0.01)
    assert abs(result["Sp"].value - dx.adjusted(ages, threshold=[100, 110, 130], measures="Sp")["Sp"].value) > 0.03


@pytest.mark.slow
def test_one_calibration_error_is_shared_by_the_bands(ages):
    result = dx.adjusted(ages.replace(assay=dx.Assay(u_cal_percent=2)), threshold=THRESHOLDS, measures="Se")
    sizes = [study.diseased.n for study in ages.values()]
    added_up = np.average([part["Se"].u_measurement for part in result.parts.values()], weights=sizes)
    assert_allclose(result["Se"].u_measurement, added_up, rtol=0.15)


@pytest.mark.slow
def test_clusters_that_reach_into_several_bands(ages):
    """Each patient twice is no more information. Those of two bands then share each cluster."""
    twice = pd.concat([FRAME, FRAME]).assign(id=np.tile(np.arange(len(FRAME)) // 2, 2)).reset_index(drop=True)
    clustered = dx.adjusted(
        dx.fit(twice, **COLUMNS, subgroups="age", bands=[50, 70], cluster="id"), threshold=THRESHOLDS
    )
    plain = dx.adjusted(ages, threshold=THRESHOLDS)
    for name in ("AUC", "Se", "Sp"):
        assert_allclose(clustered[name].value, plain[name].value)
        assert_allclose(clustered[name].u_sampling, plain[name].u_sampling, rtol=0.1)
    assert clustered.differences == {}


@pytest.mark.slow
def test_weights():
    weighted = FRAME.assign(w=1 + FRAME.index % 4)
    result = dx.adjusted(
        dx.fit(weighted, **COLUMNS, subgroups="age", bands=[50, 70], weights="w"), threshold=THRESHOLDS
    )
    assert_allclose(result["AUC"].value, adjusted_auc(FRAME, BAND, weighted.w))
    assert_allclose(result["Se"].value, np.average(POSITIVE, weights=weighted.w * FRAME.ill))


@pytest.mark.slow
def test_chosen_thresholds_are_corrected(ages):
    chosen = dx.adjusted(ages, threshold="best", measures="J")
    stated = dx.adjusted(ages, threshold=chosen.thresholds, measures="J")
    assert 0.01 < stated["J"].value - chosen["J"].value < 0.15


@pytest.mark.slow
def test_the_adjusted_auc_keeps_its_level():
    """300 simulated studies of 600 patients. The truth is that of a million."""
    population = simulated(1, 1_000_000)
    truth = adjusted_auc(population, np.searchsorted([50, 70], population.age, "right"))
    covered = []
    for seed in range(2, 302):
        area = dx.adjusted(dx.fit(simulated(seed), **COLUMNS, subgroups="age", bands=[50, 70]))["AUC"]
        covered.append(area.lower <= truth <= area.upper)
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": [100, 110]}, "one for each of the 3 subgroups"),
        ({"threshold": {"young": 100}}, "Give one for each of: under 50"),
        ({"measures": "Se"}, "need a threshold for each subgroup"),
        ({"measures": "AUC", "threshold": 100}, "takes no threshold"),
        ({"diseased_share": 0.5}, "takes no diseased_share"),
    ],
)
def test_what_has_no_adjusted_answer(ages, options, message):
    with pytest.raises(ValueError, match=message):
        dx.adjusted(ages, **options)


def test_the_commands(cli, tmp_path, monkeypatch, ages):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("d.csv", index=False)
    (tmp_path / "p.csv").write_text("id;x;age\n1;112;49,5\n2;112;71\n")
    data = "--data d.csv --value y --label ill --diseased 1 --subgroups age --bands 50,70 --format json"
    rows = json.loads(cli("adjusted", data, "--threshold 104,110,116")[1])
    assert_allclose([row["value"] for row in rows], dx.adjusted(ages, threshold=THRESHOLDS).to_frame()["value"])
    rows = json.loads(cli("posterior", data, "--points p.csv")[1])
    assert [row["subgroup"] for row in rows] == [BANDS[0], BANDS[2]]
    code, _, err = cli("accuracy --data d.csv --value y --label ill --diseased 1 --threshold 110 --subgroups age>=65")
    assert (code, "--subgroups age --bands 65" in err) == (2, True)


@pytest.mark.slow
def test_other_commands_by_subgroup(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.assign(z=FRAME.y + FRAME.age % 7).to_csv("d.csv", index=False)
    (tmp_path / "p.csv").write_text("x,sex\n112,m\n112,F\n")
    data = "--data d.csv --label ill --diseased 1 --subgroups sex"
    rows = json.loads(cli("compare", data, "--values y,z --format json")[1])
    areas = {sex: roc_auc_score(part.ill, part.y) for sex, part in FRAME.groupby("sex")}
    assert {row["study"]: row["first"] for row in rows} == pytest.approx(areas)
    assert cli("fit", data, "--value y -o s.toml")[0] == 0
    assert dx.load_study("s-2.toml").diseased.n == FRAME.ill[FRAME.sex == "M"].sum()
    code, _, err = cli("posterior", data, "--value y --points p.csv --report r.html")
    assert code == 0, err


def test_the_age_bands_of_nhanes(shared):
    """The numbers were worked out in NumPy."""
    frame = pd.read_csv(shared("studies/nhanes_fpg_all_ages.csv"))
    ages = dx.fit(frame, value="fpg_mg_dl", label="diabetes", diseased=1, subgroups="age", bands=[50, 70])
    at_126 = dx.adjusted(ages, threshold=126)
    by_band = at_126.by_subgroup
    assert_allclose(by_band["Se"].value, [79 / 159, 130 / 278, 80 / 257])
    assert_allclose(by_band["Sp"].value, [8549 / 8605, 2821 / 2894, 1232 / 1272])
    assert_allclose(by_band["AUC"].value, [0.893733, 0.882246, 0.807944], atol=1e-6)
    assert_allclose(by_band["AUC"].u_combined, [0.016833, 0.012325, 0.015025], atol=1e-6)
    assert_allclose(at_126.differences["Se"].chi2, 18.922, atol=5e-4)
    assert_allclose(at_126.differences["Se"].p_value, 7.8e-5, atol=5e-7)
    assert_allclose([at_126["AUC"].value, at_126["AUC"].u_combined], [0.857363, 0.00850], atol=5e-6)
    assert_allclose(dx.design.auc(ages.whole).value, 0.894743, atol=1e-6)
    rule = dx.adjusted(ages, threshold=[110, 115, 120], measures=["Se", "Sp"])
    assert_allclose([rule["Se"].value, rule["Sp"].value], [427 / 694, 11781 / 12771])
