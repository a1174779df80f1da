"""Where the work runs: whole chunks off the CPU, the chosen device in every thread, and whatever JAX is set to."""

import os
import pickle
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
import xarray as xr
from device_tools import off_cpu
from numpy.testing import assert_allclose

import dxunc as dx
from dxunc.grid import devices, simulate
from dxunc.grid.kernel import Runner
from dxunc.sweeps import runner
from dxunc.sweeps.progress import Progress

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
        (fpg, {"threshold": AT, "n": np.linspace(300, 900, 700), "method": "published", **TWO}),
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
    stored = xr.open_zarr(tmp_path / "s.zarr")
    for name in stored:
        assert_allclose(stored[name], expected[name], rtol=1e-7, atol=1e-12, err_msg=name)


@slow
def test_off_the_cpu_one_program_computes_and_reduces(monkeypatch):
    with off_cpu(monkeypatch) as log:
        maxima = dx.sweep(counted, threshold=AT, n=N, max_over="n", chunk_points=5000, progress=False, **TWO)
    assert (log.launches, log.copies) == (2, 2)
    assert max(log.stored) <= 2 * 7 * 50 * (8 + 4 + 4)  # an extreme, a place and a count for each threshold
    expected = dx.accuracy(counted, threshold=AT, n=N, **TWO)["PPV"].upper.max(axis=1)
    assert_allclose(maxima.to_xarray().upper.sel(measure="PPV"), expected, rtol=1e-7)


WORST = {"measures": "NPV", "fields": ["value", "upper"], "method": "published", "progress": False}
CUBE = {"threshold": np.linspace(-10, 130, 23), "b0": np.linspace(0, 1, 11), "n": np.linspace(300, 900, 17)}


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(runner, "_REDUCED_POINTS", 300)
    monkeypatch.setattr(runner, "_WRITTEN_POINTS", 300)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("reduction", [{}, {"max_over": ["threshold", "n"]}, {"min_over": "b0"}])
@pytest.mark.slow
def test_launches_follow_the_free_memory_and_the_store_does_not(reduction, monkeypatch, tmp_path):
    def sweep(name):
        return dx.sweep(fpg, tmp_path / name, **WORST, **CUBE, **reduction)

    def interrupt(self, done):
        add(self, done)
        raise KeyboardInterrupt

    chunks, add, launches = sweep("cpu.zarr").chunks, Progress.add, []
    for name, free in (("large.zarr", 2**30), ("small.zarr", 2**17)):
        with off_cpu(monkeypatch, free=free) as log:
            assert sweep(name).chunks == chunks
        launches.append(log.launches)
    assert 1 == launches[0] < launches[1] < chunks
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Progress, "add", interrupt)
        sweep("resumed.zarr")
    with off_cpu(monkeypatch, free=2**17):
        assert 0 < sweep("resumed.zarr").computed <= chunks
    expected = xr.open_zarr(tmp_path / "cpu.zarr", chunks=None)
    for name in ("large.zarr", "small.zarr", "resumed.zarr"):
        stored = xr.open_zarr(tmp_path / name, chunks=None)
        tied = ["value_at_b0"] if name == "resumed.zarr" else []  # two devices may round equal values apart
        xr.testing.assert_allclose(*(one.drop_vars(tied, errors="ignore") for one in (stored, expected)), rtol=1e-10)
        assert (stored.attrs, stored.upper.encoding["chunks"]) == (expected.attrs, expected.upper.encoding["chunks"])


def test_the_next_chunk_is_launched_before_the_last_has_come_back(monkeypatch):
    both_launched, fetch = threading.Barrier(2, timeout=120), Runner.fetch
    monkeypatch.setattr(Runner, "fetch", lambda *given: [both_launched.wait(), fetch(*given)][1])
    with off_cpu(monkeypatch) as log:
        dx.sweep(ogtt, threshold=[1, 2, 3, 4], max_over="threshold", chunk_points=2, **WORST)
    assert log.launches == 2


@pytest.mark.slow
def test_a_field_is_copied_when_it_is_first_read(monkeypatch):
    axes = {"threshold": AT, "n": np.linspace(300, 900, 700), "method": "published", **TWO}
    with off_cpu(monkeypatch) as log:
        result = dx.accuracy(fpg, **axes)
        assert sum(log.copied) < log.stored[0] / 20  # only the masks of undefined points
        log.copied.clear()
        upper, again = result["PPV"].upper, result["PPV"].upper
        assert log.copies == 1
    expected = dx.accuracy(fpg, **axes)
    assert (upper is again, type(upper), upper.flags.writeable) == (True, np.ndarray, False)
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(result)).to_xarray(), expected.to_xarray(), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("free", "launches"), [(2**34, 1), (2**26, 2)])
def test_a_search_is_cut_into_blocks_only_where_memory_is_short(free, launches, monkeypatch):
    axes = {"threshold": np.linspace(100, 125, 256), "u_cal_absolute": np.linspace(0, 2, 256), "measures": "PPV"}
    with off_cpu(monkeypatch, free=free) as log:
        result = dx.accuracy(counted, **axes)
    assert log.launches == launches
    xr.testing.assert_allclose(result.to_xarray(), dx.accuracy(counted, **axes).to_xarray(), rtol=1e-6)


@pytest.mark.slow
def test_small_work_stays_on_the_cpu(monkeypatch):
    with off_cpu(monkeypatch, small_work=devices.SMALL_WORK) as log:
        dx.accuracy(table, **TWO)
        dx.accuracy(ogtt, measures="Se", method="montecarlo")
        dx.accuracy(ogtt)["PPV"].budget()
        dx.sweep(ogtt, threshold=[1, 2, 3, 4], max_over="threshold", chunk_points=2, **WORST)
        assert log.launches == 0
        dx.accuracy(ogtt, np.linspace(0, 4, 200_000), measures="Se", fields="value")
        assert log.launches == 1
        with jax.default_device(jax.devices()[0]):
            assert devices.for_small_work(1) == ()


@slow
def test_float32_is_multiplied_in_full_precision(monkeypatch):
    with off_cpu(monkeypatch) as log:
        dx.accuracy(counted, AT[:3], added_sd=2, measures="Se", fields="u_combined", dtype="float32")
    assert any("xf32>" in text for text in log.lower_for_cuda())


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
Runner.__call__ = launch
wide = {"threshold": np.linspace(0, 4, 501), "n": np.linspace(100, 900, 300), "measures": ["Se", "PPV"]}
on_both, on_one = (dx.accuracy(dx.examples.ogtt, device=name, **wide) for name in ("cpu:0,1", "cpu:0"))
np.testing.assert_allclose(on_both["PPV"].upper, on_one["PPV"].upper, rtol=1e-10)
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)


def numbers():
    def looped(p):
        return jax.lax.fori_loop(0, 2, lambda _, x: x * p.sp, p.se)

    estimate = dx.accuracy(ogtt, measures=looped)["looped"]
    return [estimate.upper, estimate.budget().share.max(), dx.accuracy(table, **TWO)["PPV"].lower]


@pytest.mark.parametrize(
    "setting",
    [jax.disable_jit, lambda: jax.numpy_rank_promotion("raise"), lambda: jax.numpy_dtype_promotion("strict")],
)
def test_a_verb_works_whatever_jax_is_set_to(setting):
    with setting():
        under_setting = numbers()
    assert under_setting == numbers()


def test_a_verb_inside_a_callers_jit_works_or_names_the_pure_functions():
    assert_allclose(jax.jit(lambda scale: scale * np.array(numbers()))(2.0), 2 * np.array(numbers()), rtol=1e-6)
    for traced in (
        lambda tracer: dx.accuracy(ogtt, measures=lambda p: tracer * p.se),
        lambda tracer: dx.accuracy(ogtt, measures="NB", risk=tracer),
        lambda tracer: dx.accuracy(ogtt, threshold=[tracer, 2.0]),
        lambda tracer: dx.posterior(fpg, tracer),
    ):
        with pytest.raises(TypeError, match=r"dx\.pure"):
            jax.jit(traced)(0.5)
