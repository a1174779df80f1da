"""Small invented files of the kinds that people bring, each with the answer that its rows give when counted."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import dxunc as dx
from dxunc.cli.main import main
from dxunc.text.stop import Stop

FILES = Path(__file__).parents[1] / "data" / "invented"
COUNTED = {"count": "value", "stack": "normal,abnormal"}


@pytest.mark.parametrize(
    ("name", "columns", "options", "threshold", "counts"),
    [
        ("recist_sd.csv", ("tmb", "benefit", "yes"), {}, 10, "5/7 6/7"),
        ("word_among_ids.csv", ("crp", "sepsis", 1), {}, 40, "2/6 11/12"),
        (
            "group_columns_tail.csv",
            (),
            {"diseased_column": "patients", "nondiseased_column": "controls"},
            12,
            "8/8 10/12",
        ),
        (
            "aligned_columns.txt",
            (),
            {"diseased_column": "Patients", "nondiseased_column": "Controls"},
            100,
            "6/7 11/12",
        ),
        ("age_band_last.csv", ("result", "group", "case"), {}, 1.8, "7/8 7/8"),
        ("long_lis.csv", ("result", "diabetes", "yes"), {"where": "test=GLU"}, 126, "3/6 9/9"),
        ("rating_counts_by_group.csv", ("rating", "name", "abnormal"), COUNTED, 4, "39/48 44/50"),
        ("words_benign_malignant.csv", ("cytology", "histology", "malignant"), {}, None, "9/12 14/18"),
        ("yes_no_no_threshold.csv", ("rapid", "pcr", "Positive"), {}, None, "8/10 15/15"),
        ("dipstick_grades.csv", ("leukocytes", "culture", 1), {"order": "neg,1+,2+,3+"}, 2, "8/12 17/18"),
    ],
)
def test_every_patient_is_counted(name, columns, options, threshold, counts):
    for source in [FILES / name] + ([pd.read_csv(FILES / name)] if name.endswith("csv") else []):
        groups = dx.read_groups(source, *columns, **options)
        ill, well = (
            sample.values >= (threshold or groups.threshold) for sample in (groups.diseased, groups.nondiseased)
        )
        assert (f"{ill.sum()}/{len(ill)} {(~well).sum()}/{len(well)}", groups.warnings) == (counts, ())


@pytest.mark.parametrize(
    ("name", "flags", "sds"),
    [
        ("weekday_last_single.csv", "--value result --factors day", [0.01118]),
        ("ep05_day_not_named.csv", "--value result --factors day,run", [0.465]),
        ("ep15_days_as_columns.csv", "--stack 'Day 1..Day 5' --value value --factors name", [0.6450, 0.9143]),
        ("day_written_once.csv", "--value Sodium --factors Day", [0.5848, 0.5855]),
        ("one_run.csv", "--value result", [0.1165]),
    ],
)
def test_precision(capsys, name, flags, sds):
    assert main(["lab", "precision", "--data", str(FILES / name), "--format", "json", *shlex.split(flags)]) == 0
    out, err = capsys.readouterr()
    printed_sds = [row["sd"] for row in json.loads(out) if not row["component"].startswith("between")]
    assert (printed_sds[: len(sds)], "warning" in err) == (pytest.approx(sds, rel=1e-3), False)


def test_markers_in_rows_and_markers_named_by_numbers():
    turned = dx.screen(pd.read_csv(FILES / "markers_in_rows.csv"), label="Label", diseased="case", transpose=True)
    aucs = turned.to_frame().query("measure == 'AUC'").value
    assert sorted(aucs) == pytest.approx([0.5417, 0.5833, 0.8056, 0.9444], abs=1e-4)
    numbered = dx.screen(dx.read_table(FILES / "numeric_marker_names.csv"), label="Class", diseased="patient")
    assert numbered.to_frame().iloc[0][["marker", "value"]].tolist() == ["0.90", 1]


def test_two_tests_in_one_column_are_paired_by_spread():
    frame, labels = pd.read_csv(FILES / "long_two_tests.csv"), {"label": "disease", "diseased": 1}
    with pytest.raises(Stop, match=r"spread=.assay=result., join=.patient., values=..new., .old"):
        dx.compare(frame, "result", by="assay", **labels)
    paired = dx.compare(frame, ["new", "old"], spread="assay=result", join="patient", **labels)
    assert paired.to_frame().p_value[0] == pytest.approx(0.0124, abs=1e-4)


def test_a_fit_takes_a_layout_and_a_grade_for_its_threshold():
    long, graded = (pd.read_csv(FILES / name) for name in ("long_lis.csv", "dipstick_grades.csv"))
    study = dx.fit(long, value="GLU", label="diabetes", diseased="yes", spread="test=result", join="patient")
    assert study.fit.data.diseased.values.mean() == pytest.approx(
        long.query("test == 'GLU' and diabetes == 'yes'").result.mean()
    )
    options = {"order": "neg,1+,2+,3+", "threshold": "2+", "family": "empirical"}
    assert dx.fit(graded, value="leukocytes", label="culture", diseased=1, **options).threshold == 2
    with pytest.raises(TypeError, match="stack is for a DataFrame"):
        dx.fit([1, 2], [0, 1], 1, stack="a,b")


def two_markers(frame):
    return frame.rename(columns={"glucose": "result"}).assign(again=lambda renamed: renamed.result * 1.01)


ROUTES = {
    "fit": lambda frame, ill: dx.fit(frame, value="result", label="diabetes", diseased=ill, family="empirical"),
    "compare": lambda frame, ill: dx.compare(frame, ["result", "again"], "diabetes", ill),
    "screen": lambda frame, ill: dx.screen(frame, "result", "diabetes", ill),
    "precision": lambda frame, _: dx.lab.nested_precision(frame, value="result"),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_every_route_notices_analytes_and_refuses_units(route):
    with pytest.raises(Stop, match='where="test=GLU"'):
        route(two_markers(pd.read_csv(FILES / "long_lis.csv")), "yes")
    with pytest.raises(ValueError, match=r"(?s)mixes units.*unit=mg/dL"):
        route(two_markers(pd.read_csv(FILES / "unit_column.csv")), 1)


@pytest.mark.parametrize(
    ("name", "label", "ill", "advice"),
    [
        ("long_lis.csv", "diabetes", "yes", 'where="test=GLU"'),
        ("repeated_visits.csv", "cancer", 1, 'cluster="patient_id"'),
    ],
)
def test_a_screen_of_all_columns_notices_too(name, label, ill, advice):
    with pytest.raises(Stop, match=advice):
        dx.screen(pd.read_csv(FILES / name), label=label, diseased=ill)


def test_a_factor_that_was_not_named(cli):
    err = cli("lab precision --value result --factors run --data", FILES / "ep05_day_not_named.csv")[2]
    assert "--factors day,run" in err
