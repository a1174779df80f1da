"""The flags for the assay, the setting of use, points, subgroups and a user's own code give what Python gives."""

import json

import numpy as np
import pandas as pd
import pytest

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
    found = rows(
        "accuracy --example fpg --measure PPV --imprecision 2.5% --imprecision 0.5abs --u-cal 0.8% --bias -2% "
        "--prior 5% --level 90% --axis added_cv_percent=0:4%:3"
    )
    study = dx.examples.fpg.replace(assay=dx.Assay(0.5, 0.025, acts_on="each", u_cal_percent=0.8))
    _same(found, dx.accuracy(study, measures="PPV", bias_percent=-2, prior=0.05, level=0.9, added_cv_percent=[0, 2, 4]))


def test_a_users_measure_and_family(rows):
    def utility(p, harm):
        return p.tp - harm * p.fp

    found = rows("accuracy --example ogtt --family mine.py:Mine --measure mine.py:utility --set harm=20%+-0.05")
    _same(found, dx.accuracy(dx.examples.ogtt, measures=utility, harm=dx.Input(0.2, u=0.05)))


def test_points_keep_their_columns(rows, tmp_path):
    (tmp_path / "p.csv").write_text("id;glucose;Prior;change\n007;126;5%;-1\n008;<40;10%;2\n009;110,5;20%;\n")
    found = rows("posterior --example fpg --points p.csv --x glucose")
    assert (list(found["id"]), list(found["change"][:2])) == (["007", "008", "009"], [-1, 2])
    _same(found, dx.posterior(dx.examples.fpg, points={"x": [126, np.nan, 110.5], "prior": [0.05, 0.1, 0.2]}))


def test_subgroups(rows, tmp_path):
    random = np.random.default_rng(1)
    ill = random.random(400) < 0.4
    frame = pd.DataFrame(
        {"y": random.normal(10 + ill, 1).round(2), "ill": ill * 1, "age": random.choice(["<50", "50+"], 400)}
    )
    frame.to_csv(tmp_path / "d.csv", index=False)
    found = rows(
        "accuracy --data d.csv --value y --label ill --diseased 1 --family empirical --threshold 10.5 "
        "--subgroups age --measure Se"
    )
    assert dict(zip(found["study"], found["value"], strict=True)) == pytest.approx(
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
