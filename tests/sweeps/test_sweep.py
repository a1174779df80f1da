"""Sweeps: the store, resuming, failures, devices and clusters."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import own_family_and_measure
import pandas as pd
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import dxunc as dx
from dxunc.grid.fingerprint import Selection
from dxunc.model.measures import select
from dxunc.sweeps import cluster, own_code, store

ogtt = dx.examples.ogtt
AXES = {"threshold": np.linspace(0, 4, 41), "u_m": np.linspace(0, 0.15, 23), "n": np.geomspace(100, 5000, 17)}
FLAGS = "sweep --example ogtt --measure PPV,Se --axis threshold=0:4:41 --axis u_m=0:0.15:23 --axis n=100:5000:17:log"
V1 = Path(__file__).parents[1] / "data" / "sweep_v1.zip"


def sweep(path, study=ogtt, **options):
    return dx.sweep(
        study, path, **{"measures": ["PPV", "Se"], "chunk_points": 3000, "progress": False, **AXES, **options}
    )


def opened(path):
    return xr.open_zarr(path, chunks=None).load()


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def expected():
    return dx.accuracy(ogtt, measures=["PPV", "Se"], **AXES).to_xarray()


def test_the_store_has_the_layout_of_to_xarray(cli, tmp_path, expected):
    code, out, err = cli(FLAGS, "--chunk-points 3000 -o", tmp_path / "s.zarr")
    stored = opened(tmp_path / "s.zarr")
    xr.testing.assert_allclose(stored, expected, rtol=1e-11, atol=1e-14)
    assert stored.attrs.items() >= {**expected.attrs, "complete": True, "format_version": 1}.items()
    assert (code, out, "100%" in err) == (0, "", True)


def test_a_version_1_store_opens_and_resumes(tmp_path):
    shutil.unpack_archive(V1, tmp_path / "s.zarr")
    assert np.isnan(opened(tmp_path / "s.zarr").upper).sum() == 2
    with pytest.warns(dx.DxuncWarning, match='with method="published"'):
        done = dx.sweep(ogtt, tmp_path / "s.zarr", measures="PPV", threshold=[1, 2.26], n=[100, 2667], progress=False)
    point = opened(tmp_path / "s.zarr").sel(measure="PPV", threshold=2.26, n=2667)
    assert (done.computed, round(float(point.upper), 3), round(float(point.lower), 3)) == (1, 0.923, 0.746)


@pytest.mark.extreme
@pytest.mark.parametrize(("name", "read"), [("s.csv", pd.read_csv), ("s.parquet", pd.read_parquet)])
def test_small_sweeps_as_tables(tmp_path, name, read):
    dx.sweep(dx.examples.fpg, tmp_path / name, x=[100, 126], b1=[0, 0.1])
    pd.testing.assert_frame_equal(
        read(tmp_path / name), dx.posterior(dx.examples.fpg, x=[100, 126], b1=[0, 0.1]).to_frame()
    )


@pytest.mark.slow
def test_a_killed_sweep_resumes(cli, tmp_path):
    path, flags = tmp_path / "s.zarr", f"{FLAGS} --chunk-points 300 -o"
    with subprocess.Popen([sys.executable, "-m", "dxunc", *flags.split(), path], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(list(path.glob("upper/1.*"))) > 3)
        process.kill()
    cli(flags, tmp_path / "whole.zarr")
    partial, whole = opened(path), opened(tmp_path / "whole.zarr")
    assert partial.upper.isnull().any()
    assert not partial.attrs["complete"]
    xr.testing.assert_allclose(partial.fillna(whole), whole, rtol=0)
    os.truncate(path / "upper" / "0.0.0.0", 40)
    assert "from an earlier run" in cli(flags, path)[2]
    xr.testing.assert_identical(opened(path), whole)


def test_a_full_disk_is_a_clear_error_and_loses_nothing(tmp_path, monkeypatch, expected):
    calls, write = [], store.write

    def fill_up(*arguments):
        calls.append(write(*arguments))
        if len(calls) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(store, "write", fill_up)
    with pytest.raises(OSError, match=r"disk is full.*finished chunks are kept"):
        sweep(tmp_path / "s.zarr")
    done = sweep(tmp_path / "s.zarr", chunk_points=100)
    assert done.computed == done.chunks - 2
    assert any("keeps the chunks" in note for note in done.notes)
    xr.testing.assert_allclose(opened(tmp_path / "s.zarr"), expected, rtol=1e-11, atol=1e-14)


def test_another_sweep_leaves_the_store_intact(tmp_path):
    sweep(tmp_path / "s.zarr")
    (tmp_path / "other.zarr").mkdir()
    (tmp_path / "other.zarr" / "thesis.txt").write_text("mine")
    before, renamed = contents(tmp_path), dx.Measure(lambda p: p.sp, "Se")
    for change in (
        {"study": ogtt.replace(assay=None)},
        {"level": 0.9},
        {"n": AXES["n"] + 1},
        {"measures": ["PPV", renamed]},
    ):
        with pytest.raises(ValueError, match="another study or grid"):
            sweep(tmp_path / "s.zarr", **change)
    with pytest.raises(ValueError, match="not a dxunc sweep store"):
        sweep(tmp_path / "other.zarr")
    assert contents(tmp_path) == before


@pytest.mark.extreme
def test_undefined_chunks_count_as_done_and_warn_once(tmp_path):
    options = {"measures": "NPV", "threshold": [-4, -3, -2, -1, 100, 126], "chunk_points": 2, "progress": False}
    with pytest.warns(dx.DxuncWarning, match="In 2 of 3 chunks") as caught:
        dx.sweep(dx.examples.fpg, tmp_path / "s.zarr", **options)
    assert len(caught) == 1
    resumed = dx.sweep(dx.examples.fpg, tmp_path / "s.zarr", **options)
    assert (resumed.computed, [doubt.kind for doubt in resumed.warnings]) == (0, ["outside"])


@pytest.mark.slow
def test_float32_and_monte_carlo(tmp_path, expected):
    sweep(tmp_path / "s.zarr", dtype="float32")
    stored = opened(tmp_path / "s.zarr")
    assert stored.upper.dtype == np.float32
    xr.testing.assert_allclose(stored, expected, rtol=1e-4, atol=1e-6)
    worst = sweep(None, dtype="float32", max_over="n").to_xarray()
    assert_allclose(worst.upper, expected.upper.max("n"), rtol=1e-4, atol=1e-6)
    options = {"measures": "Se", "method": "montecarlo", "draws": 4000, "threshold": [1, 2, 3]}
    dx.sweep(ogtt, tmp_path / "m.zarr", chunk_points=2, progress=False, **options)
    assert_allclose(opened(tmp_path / "m.zarr").lower[0], dx.accuracy(ogtt, **options)["Se"].lower)
    worst = dx.sweep(ogtt, min_over="threshold", chunk_points=2, progress=False, **options).to_frame()
    assert_allclose(
        worst.loc[0, ["lower", "lower_at_threshold"]].tolist(), [opened(tmp_path / "m.zarr").lower.min(), 3]
    )


@pytest.mark.slow
def test_chunks_are_sharded_over_forced_host_devices(tmp_path):
    script = """
import sys, jax, numpy as np, dxunc as dx
from dxunc.grid.kernel import Runner
seen, fetch = set(), Runner.fetch
def spy(self, tree):
    largest = max(jax.tree.leaves(tree), key=np.size)
    seen.add((len(largest.devices()), largest.is_fully_replicated))
    return fetch(self, tree)
Runner.fetch = spy
axes = dict(threshold=np.linspace(0, 4, 101), u_m=np.linspace(0, 0.1, 40), n=np.linspace(99, 999, 40))
dx.sweep(dx.examples.ogtt, sys.argv[1] + "/all.zarr", measures="PPV", chunk_points=90_000, **axes)
dx.sweep(dx.examples.ogtt, sys.argv[1] + "/two.zarr", measures="PPV", chunk_points=30_000, device="cpu:1,2", **axes)
assert seen == {(3, False), (2, False)}, seen
seen.clear()
options = dict(measures="PPV", chunk_points=90_000, max_over=["threshold", "n"])
dx.sweep(dx.examples.ogtt, sys.argv[1] + "/worst.zarr", **options, **axes)
assert {count for count, _ in seen} == {3}, seen
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, env=environment)
    for name in ("all.zarr", "two.zarr"):
        stored = opened(tmp_path / name)
        axes = {axis: stored[axis].values for axis in stored.attrs["axes"]}
        xr.testing.assert_allclose(
            stored, dx.accuracy(ogtt, measures="PPV", **axes).to_xarray(), rtol=1e-11, atol=1e-14
        )
    worst, places = opened(tmp_path / "worst.zarr"), stored.u_combined.argmax(["threshold", "n"])
    assert_allclose(worst.u_combined, stored.u_combined.max(["threshold", "n"]), rtol=1e-11)
    assert_allclose(worst.u_combined_at_threshold, stored.threshold[places["threshold"]])


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker(tmp_path, expected):
    class Sided(dx.Normal):  # sent by value, which Equinox does not expect of a class with fields
        side: float = 0.0

        def both_tails(self, x):
            return super().both_tails(self.side * x)

    weight, path = 1.0, tmp_path / "s.zarr"
    study = ogtt.replace(nondiseased=Sided(0, 1, ogtt.nondiseased.n, 1.0))
    se = dx.Measure(lambda p: weight * p.se, "Se", bounds=(0, 1))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local,
        Client(local, set_as_default=False) as client,
        ThreadPoolExecutor() as pool,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        running = pool.submit(
            sweep, path, study, measures=["PPV", se], chunk_points=300, scheduler=local.scheduler_address
        )
        wait_for(lambda: running.done() or len(list(path.glob("upper/1.*"))) > 3)
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        assert running.result().computed > 50
    xr.testing.assert_allclose(opened(path), expected, rtol=1e-11, atol=1e-14)


@pytest.mark.slow
def test_a_local_cluster_from_the_command(tmp_path, expected):
    subprocess.run(
        [sys.executable, "-m", "dxunc", *FLAGS.split(), "--workers", "1", "-o", tmp_path / "s.zarr"], check=True
    )
    xr.testing.assert_allclose(opened(tmp_path / "s.zarr"), expected, rtol=1e-11, atol=1e-14)


def test_a_cluster_reduces_and_checks_its_workers(expected, tmp_path, monkeypatch, capsys):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with (
        LocalCluster(n_workers=0, protocol="tcp://", **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        with monkeypatch.context() as impatient:
            impatient.setattr(cluster, "_SECONDS_FOR_WORKERS", 0.0)
            with pytest.raises(ValueError, match=r"has had no workers.*dask worker"):
                sweep(tmp_path / "s.zarr", scheduler=client)
        assert "no workers" in capsys.readouterr().err
        local.scale(2)
        maxima = sweep(None, fields="upper", max_over=["threshold", "n"], scheduler=client).to_xarray()
        assert_allclose(maxima.upper, expected.upper.max(["threshold", "n"]), rtol=1e-11)
        monkeypatch.setattr(cluster, "__version__", "7.0")
        with pytest.raises(ValueError, match=f"A worker has dxunc {dx.__version__}, and this is dxunc 7.0"):
            sweep(tmp_path / "s.zarr", scheduler=client)


def test_local_workers_do_not_claim_a_gpus_memory(monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.delenv(name, raising=False)
    with cluster.mapper(None, 1) as each:
        assert list(each(os.getenv, [name])) == ["false"]
    assert name not in os.environ


@pytest.mark.parametrize("clutter", [[], ["lost+found"], [".dxunc-being-made", "upper/.zarray"]])
def test_a_store_needs_no_hard_links_and_may_be_an_existing_folder(clutter, tmp_path, monkeypatch, expected):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    folder = tmp_path / "volume"
    for name in clutter:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("upper")
    folder.mkdir(exist_ok=True)
    before = folder.stat().st_ino
    for owner, name in ((os, "link"), (os, "chmod"), (zarr.config, "set")):
        monkeypatch.setattr(owner, name, refuse)
    sweep(folder)
    monkeypatch.undo()
    xr.testing.assert_allclose(opened(folder), expected, rtol=1e-11, atol=1e-14)
    assert (folder.stat().st_ino, list(tmp_path.iterdir())) == (before, [folder])


@pytest.mark.slow
def test_a_store_of_the_release_resumes_with_the_same_own_code_only(tmp_path, monkeypatch):
    def resume():
        options = {"fields": ["value", "upper"], "threshold": [10, 15, 20, 25], "progress": False}
        return dx.sweep(
            own_family_and_measure.study,
            path,
            method="published",
            measures=["Se", own_family_and_measure.net_benefit],
            **options,
        )

    def refused(message):
        before, hazard = contents(path), own_family_and_measure.Weibull._log_hazard
        with monkeypatch.context() as corrected, pytest.raises(ValueError, match=message):
            corrected.setattr(own_family_and_measure.Weibull, "_log_hazard", lambda self, x: hazard(self, x) + 1e-5)
            resume()
        assert contents(path) == before

    path = tmp_path / "s.zarr"
    shutil.unpack_archive(V1.with_name("sweep_v1_own_code.zip"), path)
    if jax.__version__ != "0.10.2":  # the JAX that printed its measure's trace
        digests = own_code.measure_digests(
            Selection.of("accuracy", select("accuracy", ["Se", own_family_and_measure.net_benefit]))
        )
        store.set_attributes(path, measure_digests=digests)
    refused("hold other numbers for upper, value")
    assert (resume().computed, opened(path).upper.notnull().all()) == (1, True)
    refused("differs in: the code of the family weibull")


def test_a_store_knows_a_measure_by_its_nested_constants(tmp_path):
    def measure(weight):
        inner = jax.jit(lambda rates, weights=np.array([weight, 1.0]): rates @ weights)  # noqa: B008
        return dx.Measure(lambda p: inner(jax.numpy.array([p.fnr, p.fpr])), "cost")

    options = {"threshold": [1, 2], "progress": False}
    assert [dx.sweep(ogtt, tmp_path / "s.zarr", measures=measure(1), **options).computed for _ in "12"] == [1, 0]
    with pytest.raises(ValueError, match="the code of the measure cost"):
        dx.sweep(ogtt, tmp_path / "s.zarr", measures=measure(100), **options)


def test_calibrated_limits_of_another_version_get_a_warning(tmp_path):
    options = {"measures": "PPV", "method": "calibrated", "threshold": [1, 2], "progress": False}
    dx.sweep(ogtt, tmp_path / "s.zarr", **options)
    assert dx.sweep(ogtt, tmp_path / "s.zarr", **options).warnings == ()
    store.write(tmp_path / "s.zarr", (slice(0, 2),), {"lower": [[0.1, 0.2]]})
    with pytest.warns(dx.DxuncWarning, match="other numbers for lower than"):
        dx.sweep(ogtt, tmp_path / "s.zarr", **options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("s.zarr", {"draws": 5000}, "draws=5000 is for Monte Carlo"),
        ("s.zarr", {"seed": 3}, "seed=3 is for Monte Carlo"),
        ("s.csv", {}, "takes no chunk_points"),
        ("s.csv", {"workers": 2}, "takes no workers"),
    ],
)
def test_an_option_without_effect_is_refused(tmp_path, name, options, message):
    with pytest.raises(ValueError, match=message):
        sweep(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_digits_are_for_a_printed_table_only(cli, tmp_path):
    code, _, err = cli(FLAGS, "--digits 3 -o", tmp_path / "s.zarr")
    assert (code, "--digits is for a printed table" in err) == (2, True)


@pytest.mark.slow
def test_a_rule_chooses_the_threshold(tmp_path):
    options = {"threshold": "best", "measures": "Se", "n": [500, 2000]}
    dx.sweep(ogtt, tmp_path / "s.zarr", progress=False, **options)
    xr.testing.assert_allclose(opened(tmp_path / "s.zarr"), dx.accuracy(ogtt, **options).to_xarray(), rtol=1e-10)
