"""A real GPU gives the CPU's numbers. Without one, only the benchmark's own steps are tried."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from gpu_questions import QUESTIONS, difference
from numpy.testing import assert_allclose

import dxunc as dx
from dxunc.grid.kernel import Runner

pytestmark = pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
ogtt = dx.examples.ogtt
AXES = {
    "threshold": np.linspace(0, 4, 100),
    "u_cal_absolute": np.linspace(0, 0.15, 60),
    "n": np.geomspace(100, 5e3, 50),
}


@pytest.fixture
def gpu():
    try:
        return jax.devices("gpu")[0]
    except RuntimeError:
        pytest.skip("JAX sees no GPU")


@pytest.mark.gpu
@pytest.mark.parametrize("name", QUESTIONS)
def test_each_question_gives_the_cpus_numbers(gpu, name):
    question, allowed = QUESTIONS[name]
    assert difference(question, gpu) <= allowed


@pytest.mark.gpu
@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 1e-4)])
def test_a_large_grid_and_its_sweeps(dtype, tolerance, tmp_path):
    expected = dx.accuracy(ogtt, **AXES, measures="PPV", device="cpu").to_xarray()
    options = {**AXES, "measures": "PPV", "dtype": dtype, "device": "gpu"}
    xr.testing.assert_allclose(dx.accuracy(ogtt, **options).to_xarray(), expected, rtol=tolerance, atol=tolerance / 100)
    dx.sweep(ogtt, tmp_path / "s.zarr", progress=False, **options)
    assert_allclose(xr.open_zarr(tmp_path / "s.zarr", chunks=None).upper, expected.upper, tolerance)
    worst = dx.sweep(ogtt, max_over="n", progress=False, **options).to_xarray()
    assert_allclose(worst.upper, expected.upper.max("n"), tolerance)


@pytest.mark.gpu
@pytest.mark.usefixtures("gpu")
def test_only_large_work_goes_to_the_gpu_unasked(monkeypatch):
    platforms, launch = [], Runner.__call__

    def watched(self, task, *arguments):
        outputs = launch(self, task, *arguments)
        platforms.append(next(iter(jax.tree.leaves(outputs)[0].devices())).platform)
        return outputs

    monkeypatch.setattr(Runner, "__call__", watched)
    for options in ({}, {"device": "gpu"}, AXES):
        dx.accuracy(ogtt, measures="Se", **options)
    assert platforms == ["cpu", "gpu", "gpu"]


@pytest.mark.slow
def test_the_hand_kernel_and_the_timings_run_in_the_simulator():
    script = Path(__file__).parents[2] / "benchmarks" / "gpu.py"
    done = subprocess.run([sys.executable, script, "--rehearse", "cuda", "worst"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "times the hand kernel's" in done.stdout
    assert "| 27,000 points |" in done.stdout
