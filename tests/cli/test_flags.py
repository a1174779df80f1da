"""The flags for the assay, the setting of use, points, subgroups and a user's own code give what Python gives."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dxunc as dx

MINE = """
import dxunc as dx

def utility(p, harm=0.1):
    return p.tp - harm * p.fp

class Mine(dx.Normal):
    @classmethod
    def family(cls):
        return "mine"
"""


@pytest.fixture
def rows(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)

    def run(*words):
        code, out, err = cli(*words, "--format json")
        assert code == 0, err
        return pd.DataFrame(json.loads(out))

    return run


def _same(frame, result):
    columns = ["value", "u_measurement", "lower", "upper"]
    np.testing.assert_allclose(frame[columns].astype(float), result.to_frame()[columns], rtol=1e-12)


def test_two_errors_another_assay_and_a_prior(rows):
    printed = rows(
        "accuracy --example fpg --measure PPV --imprecision 2.5% --imprecision 0.5abs --u-cal 0.8% --bias -2% "
        "--prior 5% --level 90% --axis added_cv_percent=0:4%:3"
    )
    study = dx.examples.fpg.replace(assay=dx.Assay(0.5, 0.025, acts_on="each", u_cal_percent=0.8))
    _same(
        printed, dx.accuracy(study, measures="PPV", bias_percent=-2, prior=0.05, level=0.9, added_cv_percent=[0, 2, 4])
    )


def test_a_users_measure_and_family(rows):
    def utility(p, harm):
        return p.tp - harm * p.fp

    printed = rows("accuracy --example ogtt --family mine.py:Mine --measure mine.py:utility --set harm=20%+-0.05")
    _same(printed, dx.accuracy(dx.examples.ogtt, measures=utility, harm=dx.Input(0.2, u=0.05)))


def test_points_keep_their_columns(rows, tmp_path):
    (tmp_path / "p.csv").write_text("id;glucose;Prior;change\n007;126;5%;-1\n008;<40;10%;2\n009;110,5;20%;\n")
    printed = rows("posterior --example fpg --points p.csv --x glucose")
    assert (list(printed["id"]), list(printed["change"][:2])) == (["007", "008", "009"], [-1, 2])
    _same(printed, dx.posterior(dx.examples.fpg, points={"x": [126, np.nan, 110.5], "prior": [0.05, 0.1, 0.2]}))


def test_subgroups(rows, tmp_path):
    random = np.random.default_rng(1)
    ill = random.random(400) < 0.4
    frame = pd.DataFrame(
        {"y": random.normal(10 + ill, 1).round(2), "ill": ill * 1, "age": random.choice(["<50", "50+"], 400)}
    )
    frame.to_csv(tmp_path / "d.csv", index=False)
    printed = rows(
        "accuracy --data d.csv --value y --label ill --diseased 1 --family empirical --threshold 10.5 "
        "--subgroups age --measure Se"
    )
    assert dict(zip(printed["study"], printed["value"], strict=True)) == pytest.approx(
        (frame.y >= 10.5)[ill].groupby(frame.age).mean().to_dict()
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--imprecision 2.5", "Say its kind"),
        ("--imprecision 2% --cv 1%", "does not go with --cv"),
        ("--imprecision 2% --imprecision 3%", "given twice"),
        ("--imprecision 40%", "cannot exceed"),
        ("--threshold 6.5%", "Give a number"),
        ("--prior 5", "below 1"),
        ("--measure NB", "--set risk=NUMBER"),
        ("--set level=0.9", "Give each axis or parameter once"),
        ("--set harm=1", "No measure that was asked for takes it"),
        ("--measure mine.py:other", "utility"),
        ("--measure absent.py:utility", "there is no file absent.py"),
        ("--family mine.py:utility", "no family"),
        ("--subgroups sex", "applies to raw data"),
    ],
)
@pytest.mark.usefixtures("rows")
def test_bad_flags_get_one_message(cli, words, message):
    code, out, err = cli("accuracy --example fpg", words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--threshold 120 --threshold 126", "--threshold is given twice"),
        ("--prior 5% --prevalence 10%", "given twice, once as --prior"),
        ("--cv 1% --b1 0.02", "given twice, once as --cv"),
        ("--prior 5% --axis prevalence=0.1,0.2", "both given"),
        ("--prior 5% --prevalence-n 50 --axis prior=0.1,0.2", "prior is given twice"),
        ("--n 500 --axis n=100,200", "n is given twice"),
        ("--cv 1% --axis b1=1%,2%", "b1 is given twice, by --cv"),
        ("--imprecision 1% --axis u_m=1,2", "u_m is given twice, by --imprecision"),
        ("--u-cal 1% --set u_cal_percent=2", "u_cal_percent is given twice"),
        ("--diseased-mean 120 --axis diseased_mean=110,130", "diseased_mean is given twice"),
        ("--threshold best --axis threshold=110,120", "threshold is given twice"),
        ("--imprecision 2% --u-cal 1% --n-qc 20", "--n-qc gives the degrees of freedom"),
        ("--cv 2% --n-qc 20", "--method published"),
        ("--imprecision 2% --form linear", "has only one"),
        ("--draws 5000", "is for Monte Carlo"),
        ("--seed 0", "is for Monte Carlo"),
        ("--digits 2 --format csv", "keeps all digits"),
        ("--bands 50", "Name it with --subgroups"),
    ],
)
def test_a_flag_that_would_be_ignored_is_refused(cli, words, message):
    code, out, err = cli("accuracy --example fpg", words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("flag", "axis"),
    [
        ("--n 300", "n=300"),
        ("--diseased-n 40", "diseased_n=40"),
        ("--nondiseased-sd 14", "nondiseased_sd=14"),
        ("--prevalence 5%", "prevalence=5%"),
        ("--prevalence 5%", "prior=0.05"),
        ("--cv 4%", "b1=4%"),
        ("--u-m 3", "u_m=3"),
    ],
)
def test_a_flag_is_the_one_value_axis_of_its_name(rows, flag, axis):
    columns = ["value", "u_sampling", "u_measurement", "lower", "upper"]
    plain, by_flag, by_axis = (
        rows("accuracy --example fpg --measure PPV", words)[columns] for words in ("", flag, f"--axis {axis}")
    )
    np.testing.assert_allclose(by_flag, by_axis, rtol=1e-9)
    assert not np.allclose(by_flag, plain)


def test_a_typed_group_may_take_a_number_from_its_axis(rows):
    groups = "--diseased-sd 1 --diseased-n 50 --nondiseased-mean 0 --nondiseased-sd 1 --nondiseased-n 50"
    frame = rows("accuracy --threshold 1 --measure Se --axis diseased_mean=1,2", groups)
    np.testing.assert_allclose(frame["value"], stats.norm.sf(1, [1, 2]))


def _write_patients(path):
    """Simulated patients of 40 wards. Most of those with a low result have no diagnosis in the column `verified`."""
    random = np.random.default_rng(2)
    ill = random.random(400) < 0.4
    frame = pd.DataFrame({"y": random.normal(10 + 1.5 * ill, 1).round(1), "ill": ill * 1, "ward": np.arange(400) // 10})
    frame.assign(verified=frame.ill.where((frame.y >= 10.5) | (random.random(400) < 0.4))).to_csv(path, index=False)


@pytest.mark.parametrize("command", ["accuracy", "fit -o s.toml", "report -o r.html"])
@pytest.mark.usefixtures("rows")
def test_a_groups_size_is_refused_under_verification(cli, command):
    _write_patients("d.csv")
    data = "--data d.csv --value y --label verified --diseased 1 --verified-by 10.5 --threshold 10.5"
    code, _, err = cli(command, data, "--diseased-n 50")
    assert (code, "takes no diseased_n" in err) == (2, True)


@pytest.mark.slow
def test_a_flag_and_its_axis_agree_for_a_threshold_that_is_chosen_under_clusters(rows, cli):
    _write_patients("d.csv")
    base = "design threshold --data d.csv --value y --label ill --diseased 1 --cluster ward --measure F1"

    def numbers(words):
        frame = rows(base, words).head(3)  # the threshold, Se and Sp
        return frame[["value", "u_combined", "lower", "upper"]].astype(float).to_numpy()

    refusal = cli(base, "--n 4000")
    assert (refusal[0], refusal) == (2, cli(base, "--axis n=4000"))
    at_prior = numbers("--prevalence 3%")
    np.testing.assert_allclose(at_prior, numbers("--axis prevalence=3%"))
    assert not np.allclose(at_prior, numbers(""))


def test_a_rule_chooses_the_threshold_as_in_python(rows):
    _write_patients("d.csv")
    frame = rows("accuracy --data d.csv --value y --label ill --diseased 1 --threshold best --seed 3 --measure Se")
    study = dx.fit(pd.read_csv("d.csv"), value="y", label="ill", diseased=1)
    _same(frame, dx.accuracy(study, threshold="best", seed=3, measures="Se"))


def test_a_threshold_may_be_written_as_a_titre(rows, cli):
    base = "accuracy --example fpg --measure Se --threshold"
    pd.testing.assert_frame_equal(rows(base, "1:80,1:160"), rows(base, "80,160"))
    assert "1:160 is read as a titre, 160" in cli(base, "1:160")[2]


@pytest.mark.slow
@pytest.mark.usefixtures("rows")
def test_an_axis_of_thresholds_serves_both_sides_of_a_comparison(cli):
    _write_patients("d.csv")
    frame = pd.read_csv("d.csv").assign(site=lambda frame: np.where(frame.ward < 20, "A", "B"))
    frame.to_csv("d.csv", index=False)
    words = "compare --data d.csv --value y --label ill --diseased 1 --by site --measure Se --format json"
    by_axis = pd.DataFrame(json.loads(cli(words, "--axis threshold=10,11")[1]))
    by_axis = by_axis.query("measure == 'Se' and threshold_1 == threshold_2")
    ill = frame[frame.ill == 1]
    counted = [-(ill.y >= threshold).groupby(ill.site).mean().diff().iloc[1] for threshold in (10, 11)]
    np.testing.assert_allclose(by_axis["value"], counted)
