"""Laboratory files as people bring them give the right number, or a stop whose way leads to it. All are invented."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dxunc import lab
from dxunc.text.stop import Stop

FILES = Path(__file__).parent.parent / "data" / "lab"
SODIUM = pd.read_csv(FILES / "stamp_as_day.csv", parse_dates=["analysed"])
LONG = pd.read_csv(FILES / "replicate_as_factor.csv")
WIDE = pd.read_csv(FILES / "one_day_of_five.csv")
REPEATABILITY = np.sqrt(WIDE.var().mean())


@pytest.fixture
def run(cli):
    def run(words, path):
        code, out, err = cli("lab", *map(Path, shlex.split(words)), "--format json --data", FILES / path)
        return json.loads(out) if code == 0 else err

    return run


def first_way(call):
    with pytest.raises(Stop) as caught:
        call()
    return dict(caught.value.doubt.ways[0].changes)


def test_budgets(run):
    assert run("budget --result percent", "budget_distribution_type.csv")[-2]["contribution_percent"] == pytest.approx(
        1.234909
    )
    assert run("budget --result absolute", "budget_textbook.csv")[-2]["contribution"] == pytest.approx(0.225979, 1e-5)


@pytest.mark.parametrize(
    "form",
    [
        None,
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%y %I:%M %p",
        "%d %b %Y, %H:%M",
        "%d%b%Y:%H:%M:%S",
        "serial",
    ],
)
@pytest.mark.parametrize("hours", [0, 14.7])  # later, each run passes midnight
def test_time_stamps_stand_for_their_days(form, hours):
    stamps = SODIUM.analysed + pd.Timedelta(hours=hours)
    if form == "serial":
        stamps = (stamps - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    elif form:
        stamps = stamps.dt.strftime(form)
    precision = lab.nested_precision(SODIUM.sodium, stamps)
    assert (precision.total, precision.dof) == pytest.approx((1.797676, 4.5), rel=0.01, abs=0)
    assert precision.repeatability == pytest.approx(SODIUM.groupby(SODIUM.analysed.dt.date).sodium.var().mean() ** 0.5)


def test_the_stamps_of_runs_gain_their_days_and_keep_a_named_one():
    day, number, _ = np.indices((10, 2, 2)).reshape(3, -1)
    y = np.random.default_rng(0).normal(100 + day % 3 + number, 1)
    started = pd.Series(pd.Timestamp("2025-01-01 08:00") + pd.to_timedelta(24 * day + 6 * number, "h"))
    expected = lab.nested_precision(y, day, number)
    for precision in (lab.nested_precision(y, started), lab.nested_precision(y, day, started)):
        assert (precision.repeatability, precision.total, precision.dof) == (
            expected.repeatability,
            expected.total,
            expected.dof,
        )
    single = lab.nested_precision(y[::2], started[::2].to_numpy())
    assert np.isnan(single.repeatability)  # results six hours apart are no replicates


def test_unnamed_stamps_stop(run):
    assert "give --factors analysed" in run("precision --value sodium", "stamp_as_day.csv")


def test_pairs_of_a_constant_cv_have_no_one_sd(run):
    err = run("duplicates --first first --second second", "pairs_constant_cv.csv")
    assert ("use lab profile" in err, "3.9 %" in err) == (True, True)
    rng = np.random.default_rng(0)
    truth = np.geomspace(10, 500, 20)
    with pytest.raises(Stop, match="grows with the level"):
        lab.trueness(rng.normal(truth, 0.03 * truth), truth)
    assert lab.duplicates(*rng.normal(truth, 2, (2, 20))).error_sd == pytest.approx(2, rel=0.3)


def test_pairs_that_differ_on_average_are_a_method_comparison():
    first = np.random.default_rng(0).normal(100, 10, 30)
    with pytest.raises(Stop, match="method_comparison"):
        lab.duplicates(first, np.random.default_rng(1).normal(first + 3, 1))


@pytest.mark.parametrize("heading", ["rep", "Replicate No", "Wiederholung", "tube"])
def test_the_replicates_number_is_no_factor(heading):
    data = LONG.rename(columns={"rep": heading})
    way = first_way(lambda: lab.nested_precision(data, value="potassium", factors=heading))
    assert way == {"factors": "date"}
    assert lab.nested_precision(data, value="potassium", **way).repeatability == pytest.approx(0.0389, abs=5e-5)


def test_a_replicate_within_its_day_is_the_repeatability_and_runs_do_not_hold_days():
    assert lab.nested_precision(LONG, "potassium", "date", "rep").repeatability == pytest.approx(REPEATABILITY)
    day, number, _ = np.indices((10, 2, 2)).reshape(3, -1)
    data = pd.DataFrame({"run": number, "day": day, "y": np.random.default_rng(0).normal(100, 1, 40)})
    assert first_way(lambda: lab.nested_precision(data, "y", "run", "day")) == {"factors": "day,run"}


def test_one_day_of_five(run):
    way = re.search(r"give (--stack .*?)\. If", run("precision --value 'Day 1'", "one_day_of_five.csv"))[1]
    assert run(f"precision {way}", "one_day_of_five.csv")[1]["sd"] == pytest.approx(REPEATABILITY)


@pytest.mark.parametrize(
    "headings",
    [
        [f"Run {letter}" for letter in "ABCDE"],
        ["Mon", "Tue", "Wed", "Thu", "Fri"],
        [f"0{day}.03.2026" for day in range(2, 7)],
    ],
)
def test_a_column_among_its_like_stops(headings):
    data = WIDE.set_axis(headings, axis=1).assign(Mean=WIDE.mean(axis=1))
    way = first_way(lambda: lab.nested_precision(data, headings[2]))
    assert lab.nested_precision(data, **way).repeatability == pytest.approx(REPEATABILITY)
    way = first_way(lambda: lab.control_sample(data, headings[0], 4))
    assert lab.control_sample(data, threshold=4, **way).n == 25


def test_columns_of_replicates_keep_their_days_and_other_levels_do_not_stop():
    data = pd.DataFrame(WIDE.to_numpy().T, columns=[f"Rep {number}" for number in range(1, 6)]).assign(
        day=list("abcde")
    )
    way = first_way(lambda: lab.nested_precision(data, "Rep 1", "day"))
    assert lab.nested_precision(data, **way).repeatability == pytest.approx(REPEATABILITY)
    levels = pd.DataFrame({"Level 1": LONG.potassium, "Level 2": 1.5 * LONG.potassium, "Target": 4.1})
    assert lab.nested_precision(levels, "Level 1").n == 25


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("control --values 9,10,11 --threshold 10 --where a=1", "--where"),
        ("trueness --values 9,10,11 --true-value 10 --value a", "--value"),
        ("bias --values 9,10,11 --reference 10 --u-reference 1% --corrected no --labs n", "--labs"),
        ("bias --assigned a --reference 10", "--reference"),
        ("topdown --u-imp 2% --absolute", "--absolute"),
        ("topdown --u-imp 2% --lot a", "--lot"),
        ("topdown --u-imp 2% --keep-bias", "--keep-bias"),
        ("topdown --u-imp 2% --sheet 2", "--sheet"),
        ("profile --data LONG --value potassium --levels date --sd a", "one way"),
        ("precision --data LONG --value potassium --factors date --form linear", "--form"),
        ("precision --data LONG --value potassium --factors date --samples 2", "--samples"),
        ("precision --data LONG --value potassium --levels date --absolute", "--absolute"),
        ("precision --data LONG --value potassium --factors date --u-cal 1%", "--u-cal"),
        ("misclassification --values 9,10,11 --limits 10 --absolute", "--absolute"),
        ("misclassification --values 9,10,11 --limits 10 --family normal", "--family"),
        ("misclassification --values 9,10,11 --limits 10 --bias 1% --axis bias_percent=1,2", "--bias"),
        ("misclassification --example fpg --n 100", "--n"),
        ("methods --data LONG --first rep --second potassium --error-ratio 2", "--error-ratio"),
        ("methods --data LONG --first rep --second potassium --measure Se", "--measure"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(cli, words, flag):
    code, _, err = cli(
        "lab", *(FILES / "replicate_as_factor.csv" if word == "LONG" else word for word in words.split())
    )
    assert (code, flag in err) == (2, True)


def test_a_day_that_lies_far_off_is_stacked_too():
    data = WIDE.assign(**{"Day 5": WIDE["Day 5"] + 0.6})
    assert first_way(lambda: lab.nested_precision(data, "Day 1"))["stack"] == "Day 1..Day 5"


@pytest.mark.parametrize("decimal", [".", ","])
def test_optical_densities_in_a_file_with_a_gap_and_other_rows(run, tmp_path, decimal):
    densities = np.array([0.5, 0.52, 0.48, 0.51, 0.49])
    rows = "".join(f"control;{density}\n" for density in densities).replace(".", decimal)
    (tmp_path / "od.csv").write_text(f"well;od\n{rows}control;\nblank;OVER\n")
    (control,) = run("control --value od --where well=control --negative-od 1.25 --threshold 60", tmp_path / "od.csv")
    inhibition = 100 * (1 - densities / 1.25)
    assert (control["n"], control["mean"], control["sd"]) == pytest.approx((5, 60, inhibition.std(ddof=1)))


def test_inhibition_from_the_columns_of_a_frame():
    plate = pd.DataFrame({"od": [0.5, np.nan, 0.3], "negative": [1.0, 1.0, 1.5]})
    np.testing.assert_allclose(lab.percent_inhibition("od", "negative", data=plate), [50, np.nan, 80])


def test_a_bias_from_a_file_of_proficiency_rounds(run, tmp_path):
    rounds = pd.DataFrame({"target": [81, 73, 264], "ours": [83, 75, 269], "sr": [10, 7, 8], "labs": [31, 36, 32]})
    rounds.to_csv(tmp_path / "rounds.csv", index=False)
    (bias,) = run("bias --assigned target --value ours --sr-percent sr --labs labs", tmp_path / "rounds.csv")
    rms = 100 * np.sqrt(np.mean((rounds.ours / rounds.target - 1) ** 2))
    assert bias["u_bias_percent"] == pytest.approx(np.hypot(rms, np.mean(rounds.sr / np.sqrt(rounds.labs))))


def test_claims_and_a_profile_of_several_materials(run, tmp_path):
    levels = np.repeat([50, 100, 200], 25)
    results = np.random.default_rng(0).normal(levels, 0.02 * levels).round(1)
    frame = pd.DataFrame({"material": levels, "run": np.arange(75) % 25 // 5, "result": results})
    frame.to_csv(path := tmp_path / "materials.csv", index=False)
    columns = "--value result --factors run --levels material"
    rows = run(f"precision {columns} --claimed-total 50=1% --claimed-total 200=5abs", path)
    totals = [(row["claimed_sd"], row["verified"]) for row in rows if row["component"] == "total"]
    assert totals == [(pytest.approx(results[:25].mean() / 100), False), (None, None), (5, True)]
    assert "Name each material once" in run(f"precision {columns} --claimed-total 50=1% --claimed-total 2%", path)
    (profile,) = run(f"profile {columns}", path)
    assert profile["b1"] == pytest.approx(
        lab.nested_precision("result", "run", levels="material", data=frame).profile.b1
    )
    assert "these results have one" in run(f"profile {columns} --where material=50", path)
