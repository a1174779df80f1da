"""The command: its output, its errors, its help and its cache."""

import io
import json
import os
import re
import subprocess
import sys

import pandas as pd
import pytest
from papers import COLUMNS, TR28

import dxunc as dx

HELP = ["", "accuracy", "posterior", "fit", "sweep", "plot", "report", "explore", "lab", "design"]
HELP += [f"lab {name}" for name in ("control", "duplicates", "trueness", "bias", "topdown", "budget", "profile")]
HELP += [f"design {name}" for name in ("threshold", "size", "assay", "ranges", "auc")]


def test_the_table(cli):
    code, out, err = cli("accuracy --example ogtt --method published --digits 3")
    assert code == 0
    assert re.search(r"DOR +419.231 +80.311 +141.317 +162.543 +138 +97.830 +740.632", out)
    assert "Method: published" in out
    assert "u_m 0.046, from 80 control results" in out
    assert ("doubtful" in out, err.count("doubtful")) == (False, 1)


@pytest.mark.slow
def test_csv_and_json_are_the_frame(cli):
    expected = dx.accuracy(dx.examples.ogtt, threshold=[-1, 2], n=[100, 1000]).to_frame()
    flags = "accuracy --example ogtt --threshold -1,2 --axis n=100:1000:2:log --format"
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(cli(flags, "csv")[1])), expected)
    assert json.loads(cli(flags, "json")[1]) == expected.to_dict("records")


def test_json_is_valid_with_nan(cli):
    code, out, err = cli("accuracy --example fpg --threshold -1 --format json")
    assert (code, "NaN" in out, "Infinity" in out, err.count("warning")) == (0, False, False, 1)
    assert json.loads(out)[4]["value"] is None


def test_flags_alone_and_flags_over_an_example_or_file(cli, tmp_path):
    groups = "--diseased-mean 2.99 --diseased-sd 0.75 --diseased-n 179"
    groups += " --nondiseased-mean 0 --nondiseased-sd 1 --nondiseased-n 2488"
    cli("fit --example fpg -o", tmp_path / "s.toml")
    groups += " --method published"
    for start in ([], ["--example fpg --family normal"], [tmp_path / "s.toml", "--family normal,normal"]):
        rows = json.loads(cli("accuracy", *start, groups, "--u-m 0.046 --n-qc 80 --threshold 2.26 --format json")[1])
        assert {row["measure"]: tuple(round(row[c], 3) for c in COLUMNS) for row in rows} == TR28


def test_the_prevalence_flag_is_an_outside_one(cli):
    (row,) = json.loads(cli("posterior --example fpg --prevalence 0.001 --prevalence-n 9000 --format json")[1])
    assert (
        row["upper"] == dx.posterior(dx.examples.fpg.replace(prevalence=dx.Prevalence(0.001, 9000)))["posterior"].upper
    )


@pytest.mark.parametrize(
    ("flags", "pattern"),
    [
        (
            "posterior --example fpg --method published --pairs --table interval --digits 3",
            r"gamma +gamma +0.505 +0.219 +0.791",
        ),
        ("accuracy --example ogtt --method published --table relative", r"DOR +420 +39 %"),
        (
            "accuracy --example ogtt --method published --measure DOR --table budget",
            r"nondiseased_sd +measurement +0.0460 +-2500 +115 +50.0 %",
        ),
        (
            "accuracy --example ogtt --measure Se --method montecarlo --seed 4",
            r"200,000 draws, seed 4(.|\n)*error_lower",
        ),
        ("accuracy --example ogtt --method published --field expanded,clipped --n 40", r"Se +0\.\d+ +yes"),
    ],
)
def test_other_tables(cli, flags, pattern):
    assert re.search(pattern, cli(flags)[1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("accuracy", "No study"),
        ("accuracy --example ogt", "Did you mean 'ogtt'"),
        ("accuracy absent.toml", "Cannot read absent.toml"),
        ("accuracy a.toml --example ogtt", "given twice"),
        ("accuracy --example ogtt --level 95", "level"),
        ("accuracy --example ogtt --prevalence 6.7", "below 1, but is 6.7"),
        ("accuracy --example ogtt --diseased-sd 0", "--diseased-sd must be above 0"),
        ("accuracy --example ogtt --family gamma", "--nondiseased-mean must be above 0"),
        ("accuracy --example ogtt --threshold nan", "threshold"),
        ("accuracy --example ogtt --threshold 2:3", "START:STOP:COUNT"),
        ("accuracy --example ogtt --digits -1", "digits"),
        ("accuracy --example ogtt --digits many", "--digits"),
        ("accuracy --example ogtt --value x", "applies to raw data"),
        ("accuracy --diseased-mean 1", "lacks --diseased-sd"),
        ("plot --example ogtt --measure AUC -o a.png", "Se, Sp, ODA"),
        ("plot --example ogtt --measure Se --vs size -o a.png", "Choose from: threshold, x"),
        ("plot --example ogtt --measure Se -o a.jpg", ".png, .svg, .pdf"),
        ("plot --example ogtt --kind densities -o absent/a.png", "Cannot write"),
        ("report --example ogtt -o a.doc", ".html"),
        ("sweep --example ogtt --axis um=0:1:3 -o s.zarr", "Did you mean 'u_m'"),
        ("sweep --example ogtt --axis n=100:200:3 --device gpu:7 -o s.zarr", "JAX sees"),
        ("sweep --example ogtt --axis n=100:200:1e6 -o s.csv", ".zarr"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, out, err = cli(flags)
    assert (code, out, err.count("\n"), list(tmp_path.iterdir())) == (2, "", 1, [])
    assert message in err


@pytest.mark.parametrize("words", HELP)
def test_help(cli, words):
    code, out, _ = cli(words, "--help")
    assert code == 0
    assert out.startswith(f"usage: dxunc {words}")


def test_help_does_not_import_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dxunc", "sweep", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert not re.search(r"\| +(jax|pandas|scipy|matplotlib)\b", done.stderr)


@pytest.mark.slow
def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    def run(folder):
        command = [sys.executable, "-m", "dxunc", "posterior", "--example", "fpg", "--format", "csv"]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
        environment |= {"DXUNC_CACHE_DIR": str(folder), "DXUNC_NO_CACHE": ""}
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    first = run(tmp_path)
    entries = list(tmp_path.glob("*/*"))
    assert entries
    assert run(tmp_path) == first
    for entry in entries:
        entry.write_bytes(b"damaged")
    assert run(tmp_path) == first
    (tmp_path / "file").touch()
    assert run(tmp_path / "file") == first
