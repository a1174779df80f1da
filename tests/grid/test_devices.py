"""Where the work runs: whole chunks off the CPU, the chosen device in every thread, and whatever JAX is set to."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from device_tools import off_cpu
from numpy.testing import assert_allclose

import dxunc as dx
from dxunc.grid import simulate

pytestmark = pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
ogtt, fpg = dx.examples.ogtt, dx.examples.fpg
ILL = np.arange(600) < 200
VALUES = np.round(np.random.default_rng(0).normal(np.where(ILL, 120, 102), 12))
counted = dx.fit(VALUES, ILL, diseased=True, family="empirical", assay=dx.Assay(1, 0.01, n=30))
table = dx.from_counts(tp=90, fn=10, fp=20, tn=80)
AT, N = np.linspace(100, 125, 100), np.linspace(300, 900, 100)
TWO = {"measures": ["Se", "PPV"]}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("study", "options"),
    [
        (fpg, {"threshold": AT, "n": np.linspace(300, 900, 700), **TWO}),
        (fpg, {"threshold": AT, "n": N, "method": "calibrated", **TWO}),
        (fpg, {"x": AT, "n": N, "method": "calibrated"}),
        (counted, {"threshold": AT, "n": N, **TWO}),
        (counted, {"threshold": AT, "added_cv_percent": N / 200, **TWO}),
        (counted, {"x": AT, "n": N}),
        (table, {"prior": N / 1000, "n": N, **TWO}),
        (fpg, {"threshold": AT[:10], "method": "montecarlo", "draws": 4000, **TWO}),
        (counted, {"threshold": AT[:10], "method": "montecarlo", "draws": 4000, **TWO}),
    ],
)
@pytest.mark.slow
def test_off_the_cpu_a_chunk_is_one_program_and_one_copy(study, options, monkeypatch, tmp_path):
    expected = (dx.posterior if "x" in options else dx.accuracy)(study, **options).to_xarray()
    monkeypatch.setattr(simulate, "_VALUES_OFF_CPU", 20_000)  # several blocks of draws in a chunk
    with off_cpu(monkeypatch) as log:
        dx.sweep(study, tmp_path / "s.zarr", chunk_points=expected.upper[0].size // 2, progress=False, **options)
    assert (log.launches, log.copies) == (2, 2)
    log.lower_for_cuda()
    found = xr.open_zarr(tmp_path / "s.zarr")
    for name in found:
        assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-12, err_msg=name)


def test_off_the_cpu_only_the_extremes_come_back(monkeypatch):
    with off_cpu(monkeypatch) as log:
        found = dx.sweep(counted, threshold=AT, n=N, max_over="n", chunk_points=5000, progress=False, **TWO)
    assert log.launches <= 2 * 3
    assert log.copies == 2
    expected = dx.accuracy(counted, threshold=AT, n=N, **TWO)["PPV"].upper.max(axis=1)
    assert_allclose(found.to_xarray().upper.sel(measure="PPV"), expected, rtol=1e-7)


@slow
def test_the_chosen_device_holds_in_every_thread():
    script = """
import jax, numpy as np, dxunc as dx
from dxunc.grid.kernel import Runner
seen, launch = set(), Runner.__call__
def watched(self, task, *arguments):
    outputs = launch(self, task, *arguments)
    seen.update(leaf.device.id for leaf in jax.tree.leaves(outputs))
    return outputs
Runner.__call__ = watched
study = dx.fit(np.arange(90.0), np.arange(90) % 3 == 0, diseased=True, family="empirical", assay=dx.Assay(1))
axes = {"threshold": np.linspace(20, 60, 300), "n": np.linspace(100, 900, 300), "measures": ["Se", "Sp"]}
dx.sweep(study, max_over="n", device="cpu:1", **axes)
with jax.default_device(jax.devices()[1]):
    dx.posterior(dx.examples.fpg, np.linspace(100, 130, 20_000), method="calibrated")
assert seen == {1}, seen
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)


def numbers():
    def looped(p):
        return jax.lax.fori_loop(0, 2, lambda _, x: x * p.sp, p.se)

    own = dx.accuracy(ogtt, measures=looped)["looped"]
    return [own.upper, own.budget().share.max(), dx.accuracy(table, **TWO)["PPV"].lower]


@pytest.mark.parametrize(
    "setting",
    [jax.disable_jit, lambda: jax.numpy_rank_promotion("raise"), lambda: jax.numpy_dtype_promotion("strict")],
)
def test_a_verb_works_whatever_jax_is_set_to(setting):
    with setting():
        found = numbers()
    assert found == numbers()


def test_a_verb_inside_a_callers_jit_works_or_names_the_pure_functions():
    assert_allclose(jax.jit(lambda scale: scale * np.array(numbers()))(2.0), 2 * np.array(numbers()), rtol=1e-6)
    for traced in (
        lambda own: dx.accuracy(ogtt, measures=lambda p: own * p.se),
        lambda own: dx.accuracy(ogtt, measures="NB", risk=own),
        lambda own: dx.accuracy(ogtt, threshold=[own, 2.0]),
        lambda own: dx.posterior(fpg, own),
    ):
        with pytest.raises(TypeError, match=r"dx\.pure"):
            jax.jit(traced)(0.5)
