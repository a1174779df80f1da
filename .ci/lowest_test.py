"""One use of each library that dxunc depends on. `.ci/run` runs this on the lowest versions allowed."""

# ruff: noqa: ANN001, ANN201
import io
import json
import os
import re
import subprocess
import sys
import urllib.request
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc.cli.main import main

ILL = np.arange(200) < 80
SIMULATED = pd.DataFrame({"x": np.random.default_rng(0).lognormal(3 + ILL, 0.4), "ill": ILL.astype(float)})
COLUMNS = ["--value", "x", "--label", "ill", "--diseased", "1", "--threshold", "30"]


def test_a_second_run_reads_the_cache_in_silence(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "DXUNC_NO_CACHE"}
    command = [sys.executable, "-m", "dxunc", "posterior", "--example=fpg", "--method=published", "--format=json"]
    first, second = (
        subprocess.run(command, env=environment | {"DXUNC_CACHE_DIR": str(tmp_path)}, capture_output=True, check=True)
        for _ in range(2)
    )
    assert round(json.loads(second.stdout)[0]["upper"], 2) == 0.76
    assert (first.stderr, second.stderr, any(tmp_path.glob("*/*"))) == (b"", b"", True)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "sav"])
def test_files(suffix, tmp_path, capsys):
    path = tmp_path / f"data.{suffix}"
    writers = {"csv": pd.DataFrame.to_csv, "xlsx": pd.DataFrame.to_excel, "parquet": pd.DataFrame.to_parquet}
    writers.get(suffix, pyreadstat.write_sav)(SIMULATED, str(path))
    assert main(["accuracy", "--data", str(path), *COLUMNS, "--family", "lognormal", "--format", "json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)[0]["value"], np.mean(SIMULATED.x[ILL] >= 30), atol=0.05)


def test_a_code_page_and_a_printed_table(tmp_path, capsys):
    labels = np.where(ILL, "больной сахарным диабетом", "здоровый человек")
    SIMULATED.assign(ill=labels).to_csv(tmp_path / "data.csv", index=False, encoding="cp1251")
    columns = ["--value", "x", "--label", "ill", "--diseased", labels[0], "--threshold", "30", "--digits", "3"]
    assert main(["accuracy", "--data", str(tmp_path / "data.csv"), *columns]) == 0
    assert re.search(rf"^Se +{np.mean(SIMULATED.x[ILL] >= 30):.3f} ", capsys.readouterr().out, re.MULTILINE)


def test_the_questions_of_the_engine():
    study = dx.fit(SIMULATED, value="x", label="ill", diseased=1)
    is_grey = (SIMULATED.x >= 25) & (SIMULATED.x < 40)
    assert_allclose(dx.zones(study, rule_out=25, rule_in=40, measures="grey")["grey"].value, is_grey.mean())
    pairs = stats.mannwhitneyu(SIMULATED.x[ILL], SIMULATED.x[~ILL]).statistic
    assert_allclose(dx.roc(study, measures="AUC")["AUC"].value, pairs / (80 * 120))


def test_a_workbook_with_prefixed_tags_and_a_far_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    plain = io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "far.xlsx", "w") as target:
        for name in source.namelist():
            prefixed = re.sub(rb"<(/?)(?=[a-z])", rb"<\1x:", source.read(name)).replace(b"xmlns=", b"xmlns:x=")
            target.writestr(name, prefixed if "sheet1" in name else source.read(name))
    assert main(["accuracy", "--data", str(tmp_path / "far.xlsx"), *COLUMNS]) == 2


def test_a_fit_its_study_file_and_its_report(tmp_path):
    SIMULATED.to_csv(tmp_path / "data.csv")
    data = ["--data", str(tmp_path / "data.csv"), *COLUMNS, "--family", "lognormal"]
    assert main(["fit", *data, "-o", str(tmp_path / "study.toml")]) == 0
    assert dx.load_study(tmp_path / "study.toml").diseased.n == 80
    assert main(["report", *data, "--b1", "0.02", "--measurand", "a<b", "-o", str(tmp_path / "report.html")]) == 0
    assert "a&lt;b" in (tmp_path / "report.html").read_text("utf-8")


def test_a_sweep_of_a_users_measure_on_a_cluster(tmp_path):
    thresholds = np.linspace(0, 4, 9)
    ogtt = dx.examples.ogtt
    options = {"measures": dx.Measure(lambda p: p.se, "mine"), "threshold": thresholds, "progress": False}
    dx.sweep(ogtt, tmp_path / "s.zarr", workers=1, chunk_points=5, **options)
    expected = stats.norm.sf(thresholds, ogtt.diseased.mean, ogtt.diseased.sd)
    assert_allclose(xr.open_zarr(tmp_path / "s.zarr", chunks=None).value[0], expected)


def test_the_explorer_serves_its_page():
    command = [sys.executable, "-m", "dxunc", "explore", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            address = next(match[0] for line in server.stdout if (match := re.search(r"http://127\S+", line)))
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=60) as page:
                assert b"dxunc" in page.read()
        finally:
            server.terminate()
