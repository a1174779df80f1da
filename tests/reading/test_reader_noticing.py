"""What the reader says of columns that no option names, in simulated tables: when it should, and when it should not."""

import io

import numpy as np
import pandas as pd
import pytest

import dxunc as dx
from dxunc.text.stop import Stop


def patients(seed, n=120):
    """Independent patients, whose results differ somewhat by sex, age and site."""
    rng = np.random.default_rng(seed)
    ill, sex, age, site = rng.random(n) < 0.4, rng.integers(2, size=n), rng.integers(30, 85, n), rng.integers(6, size=n)
    return pd.DataFrame(
        {
            "id": [f"P{i:04}" for i in range(n)],
            "site": [f"S{number:02}" for number in site],
            "sex": np.array(["F", "M"])[sex],
            "age": age,
            "date": [f"2024-03-{day:02}" for day in rng.integers(1, 29, n)],
            "weight": rng.normal(75, 12, n).round(1),
            "x": rng.lognormal(4 + 0.6 * ill + 0.3 * sex + 0.005 * age + 0.05 * site, 0.3).round(1),
            "ill": ill.astype(float),
        }
    )


def said(frame, follow=True, **options):
    """The stop, or else the warnings and further notes. Each of a stop's ways must settle it."""
    try:
        groups = dx.read_groups(frame, "x", "ill", 1, **options)
    except Stop as stopped:
        for way in stopped.doubt.ways if follow and isinstance(frame, pd.DataFrame) else ():
            assert stopped.doubt.advice not in said(frame, False, **options | way.changes)
        return f"{stopped.doubt.kind}: {stopped}"
    return " ".join([*groups.warnings, *groups.notes[1:]])


def test_ordinary_patients_raise_nothing():
    for seed in range(30):
        frame = patients(seed)
        assert said(frame.assign(ill=frame.ill.mask(frame.index % 9 == seed % 9))) == ""


@pytest.mark.parametrize("name", ["id", "PatientID", "subject", "Pat.-Nr.", "MRN", "volunteer"])
def test_an_id_that_repeats(name):
    first = patients(0, 40)
    visits = pd.concat([first, first.assign(x=first.x * 1.1)], ignore_index=True).rename(columns={"id": name})
    assert f'cluster="{name}"' in said(visits)
    assert said(visits, cluster=name) == ""


def test_ids_that_begin_anew_in_each_group_do_not_repeat():
    frame = patients(0)
    assert said(frame.assign(id=frame.groupby("ill").cumcount() + 1)) == ""


@pytest.mark.parametrize(
    ("name", "labels", "factor"),
    [
        ("test", ["GLU", "CHOL"], 1.2),
        ("Analyt", ["Glukose", "Harnstoff"], 0.3),
        ("LOINC", ["2345-7", "2093-3"], 2),
        ("method", [1, 2], 1.05),
        ("what", ["sodium", "potassium"], 0.03),
    ],
)
def test_a_column_that_splits_the_results_into_quantities(name, labels, factor):
    first = patients(1, 40)
    long = pd.concat([first.assign(**{name: labels[0]}), first.assign(**{name: labels[1]}, x=first.x * factor)])
    assert f'where="{name}={labels[0]}"' in said(long.reset_index(drop=True))
    assert said(long, where=f"{name}={labels[0]}") == ""


def test_a_long_export_that_is_sorted_by_analyte():
    long = patients(1, 6000).assign(test=["GLU"] * 5500 + ["UREA"] * 500)
    for source in (long, io.StringIO(long.to_csv(index=False))):
        assert 'where="test=GLU"' in said(source)
    assert said(long.assign(code=long.test), where="code=GLU") == ""


@pytest.mark.parametrize("name", ["unit", "Einheit", "x_unit", "UOM", "Maßeinheit"])
def test_a_column_of_two_units(name):
    frame, molar = patients(2), np.arange(120) % 4 == 0
    frame.insert(7, name, np.where(molar, "mmol/l", "mg/dL"))
    assert said(frame.assign(x=frame.x / np.where(molar, 18, 1))).startswith("units: Column 'x' mixes units")
    assert said(frame.assign(**{name: np.where(molar, "mg/dl", "mg/dL")})) == ""


def test_another_columns_units_are_no_concern():
    for name in ("unit", "weight unit"):
        frame = patients(2)
        frame.insert(6, name, ["kg", "lb"] * 60)
        assert said(frame) == ""


@pytest.mark.parametrize("yes_no", [False, True])
def test_labels_that_are_missing_on_one_side(yes_no):
    frame = patients(3, 400)
    low = frame.x < 110
    frame = frame.assign(ill=frame.ill.mask(low & (frame.index % 4 > 0)), x=1 - low if yes_no else frame.x)
    assert ('verified_by="x"' if yes_no else 'verified_by="1') in said(frame)
    assert "bias" not in said(frame, verified_by="x" if yes_no else 110)


@pytest.mark.parametrize("name", ["weight", "WTMEC2YR", "sample_weight", "pweight"])
def test_a_column_named_like_a_weight(name):
    frame = patients(4).drop(columns="weight").assign(**{name: np.random.default_rng(0).lognormal(9, 1, 120)})
    assert f'weights="{name}"' in said(frame)
    assert said(frame).startswith("weights:") == (name != "weight")
    survey = frame.assign(stratum=frame.index % 6, psu=frame.index // 60)
    assert f'weights="{name}", strata="stratum", cluster="psu"' in said(survey)
    assert said(survey).startswith("weights:")
    assert said(frame, weights=name) == ""


def test_weights_that_leave_nobody_or_no_diseased():
    frame = patients(5)
    with pytest.raises(ValueError, match="are all 0"):
        said(frame.assign(w=0), weights="w")
    with pytest.raises(ValueError, match=r"no result has that label.*with a weight of 0"):
        said(frame.assign(w=1 - frame.ill), weights="w")


@pytest.mark.parametrize("code", [-999, 9999, -1, 0])
def test_a_missing_code(code):
    frame = patients(6, 400)
    coded = frame.assign(x=frame.x.mask(frame.index % 3 == 0, code))
    assert said(coded).startswith(f"missing_code: The results in 'x' hold {code} (rows 0, 3")
    assert len(dx.fit(coded.x, coded.ill, 1, missing=code).fit.data.diseased) == frame.ill[coded.x != code].sum()


def test_true_zeros_have_results_beside_them():
    rng = np.random.default_rng(7)
    frame = patients(7, 500)
    nothing = rng.random(500) < 0.5
    for x in (
        rng.poisson(3, 500),
        np.where(frame.index % 30, rng.poisson(4, 500) / 10, rng.uniform(0.1, 0.6, 500).round(2)),
        rng.lognormal(4, 1.8, 500).round(),
        rng.exponential(9, 500),
        40 * 2 ** rng.integers(6, size=500),
    ):
        assert said(frame.assign(x=np.where(nothing, 0, x))) == ""


@pytest.mark.parametrize(("cell", "every", "kind"), [("-", 8, "dropped"), ("", 3, "dropped"), ("", 8, "The missing")])
def test_results_that_are_missing_mostly_in_one_group(cell, every, kind):
    frame = patients(8, 300)
    gaps = frame.index % every == 0
    assert said(frame.assign(x=frame.x.astype(object).mask(gaps & (frame.ill == 0), cell))).startswith(kind)
    even = frame.groupby("ill").cumcount() % every == 0
    assert "mostly" not in said(frame.assign(x=frame.x.astype(object).mask(even, cell)))


def test_a_column_of_counts():
    table = pd.DataFrame({"x": [1, 2, 3] * 2, "ill": [1] * 3 + [0] * 3, "k": [2, 5, 9, 50, 30, 12]})
    by_sex = pd.concat([table.assign(sex="F"), table.assign(sex="M")]).rename(columns={"k": "Freq"})
    assert said(table).startswith("counts:")
    assert said(by_sex).startswith("counts:")
    with pytest.raises(Stop, match='counts="k"'):
        dx.fit(table, value="x", label="ill", diseased=1)


def test_one_column_is_not_both_result_and_label():
    frame = patients(9)
    for call in (
        lambda: dx.read_groups(frame, "ill", "ILL", 1),
        lambda: dx.fit(frame, value="ill", label="ill", diseased=1),
    ):
        with pytest.raises(ValueError, match="both the result and the label"):
            call()


def test_subgroups_may_differ_in_analyte_and_share_their_patients():
    first = patients(1, 40)
    long = pd.concat([first.assign(test="GLU", unit="mg/dL"), first.assign(test="K", unit="mmol/L", x=first.x / 20)])
    groups = dx.read_groups(long.reset_index(drop=True), "x", "ill", 1, subgroups="test")
    assert (groups.patients_recur, sorted(set(groups.diseased.subgroup))) == (True, ["GLU", "K"])
    assert said(long.reset_index(drop=True), subgroups="sex").startswith("units:")
    aged = dx.read_groups(first, "x", "ill", 1, subgroups="age", bands=[50])
    assert (list(aged.diseased.subgroup), aged.patients_recur) == (list(first.age[first.ill == 1]), False)


@pytest.mark.parametrize(
    ("name", "columns", "kind"),
    [
        ("psa_caret", ("marker1", "status", 1), "repeated_id"),
        ("verification_spect_cad", ("test", "disease", 1), "verification"),
        ("pima", ("insulin", "diabetes", "pos"), "missing_code"),
        ("nhanes_ogtt_design", ("fpg", "diabetes", 1), "weights"),
        ("nhanes_fpg_all_ages", ("fpg_mg_dl", "diabetes", 1), None),
        ("asah", ("s100b", "outcome", "Poor"), None),
        ("dsi_ordinal", ("dsi", "suicide", "yes"), None),
        ("pima", ("pregnant", "diabetes", "pos"), None),
        ("ckd_haemoglobin", ("hemo", "class", "ckd"), None),
    ],
)
def test_real_studies_stop_where_they_must(shared, name, columns, kind):
    options = {}
    if kind is not None:
        with pytest.raises(Stop) as stopped:
            dx.read_groups(shared(f"studies/{name}.csv"), *columns)
        assert stopped.value.doubt.kind == kind
        options = stopped.value.doubt.ways[0].changes
    assert dx.read_groups(shared(f"studies/{name}.csv"), *columns, **options).warnings == ()


def test_a_frequency_table_is_checked_too():
    table = pd.DataFrame({"x": [1, 1, 1, 0, 0, 0], "ill": [1, 0, None] * 2, "n": [195, 232, 996, 5, 39, 1221]})
    assert said(table, count="n").startswith("verification:")
    assert "bias" not in said(table.assign(n=[195, 232, 42, 50, 390, 44]), count="n")
    two = pd.concat([table.dropna().assign(assay=name) for name in "AB"])
    assert said(two, count="n").startswith("pooled:")
    assert "marker" not in said(two, count="n", subgroups="assay")


def test_marks_in_one_of_two_columns():
    results = list(np.arange(1.5, 31))
    columns = {"diseased_column": "a", "nondiseased_column": "b"}
    padded = pd.DataFrame({"a": results, "b": results[:18] + ["-"] * 12})
    assert len(dx.read_groups(padded, **columns).nondiseased) == 18
    with pytest.raises(Stop, match="0 of 30 diseased and 12 of 30"):
        dx.read_groups(padded[::-1], **columns)
