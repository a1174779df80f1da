"""Kernels kept on disk save the tracing, and can never give a stale number."""

import jax
import numpy as np
import pytest

import dxunc as dx
from dxunc.grid import kernel, kernel_cache, source
from dxunc.grid.kernel import Task, call

traces = []


def scaled(x):
    traces.append(x)
    return {"twice": 2 * x}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DXUNC_KERNEL_DIR", str(tmp_path))
    monkeypatch.setattr(kernel, "_Kernel", kernel._Kernel.__wrapped__)  # each call is as in a new process
    traces.clear()
    return tmp_path


def twice(x, key="scaled"):
    return call(Task(key, scaled), np.array(x))["twice"].tolist()


def test_a_kept_kernel_is_not_traced_again(folder):
    assert [twice(1.0), twice(4.0), len(traces)] == [2, 8, 1]
    assert [twice([1.0, 2]), twice(1.0, "another"), len(traces)] == [[2, 4], 2, 3]


def test_a_damaged_or_misplaced_file_is_replaced(folder):
    twice(1.0)
    (path,) = folder.iterdir()
    twice([1.0, 2])
    (other,) = set(folder.iterdir()) - {path}
    for damage in (b"", path.read_bytes()[:-9], other.read_bytes()):
        path.write_bytes(damage)
        traces.clear()
        assert [twice(3.0), twice(4.0), len(traces)] == [6, 8, 1]


def test_other_source_or_settings_find_nothing(folder, monkeypatch):
    paths = [kernel_cache.path_of("key")]
    with jax.threefry_partitionable(False):
        paths.append(kernel_cache.path_of("key"))
    monkeypatch.setattr(kernel_cache, "_installation", kernel_cache._installation.__wrapped__)
    monkeypatch.setattr(source, "digest", source.digest.__wrapped__)
    monkeypatch.setattr(source, "_first_seen", source._first_seen.__wrapped__)
    monkeypatch.setattr(source, "_PACKAGE", folder)
    for text in ("a = 1", "a = 2"):
        (folder / "__init__.py").write_text(text)
        paths.append(kernel_cache.path_of("key"))
    assert len(set(paths) - {None}) == 4


def test_nothing_is_kept_if_the_source_changes_during_a_run(folder, monkeypatch, tmp_path_factory):
    source.digest()
    module = tmp_path_factory.mktemp("source") / "module.py"
    module.write_text("a = 1")
    monkeypatch.setitem(source._first_seen(), module, source._stamp(module))
    assert not source.has_changed()
    module.write_text("a = 22")
    assert twice(1.0) == 2
    assert not list(folder.iterdir())


def test_a_folder_that_cannot_be_written_or_a_kernel_that_fails_only_costs_time(folder, monkeypatch):
    twice(1.0)
    (path,) = folder.iterdir()
    with monkeypatch.context() as patch:
        patch.setattr(kernel_cache.serialize_executable, "deserialize_and_load", lambda *_: lambda *_: 1 / 0)
        assert twice(2.0) == 4
    monkeypatch.setenv("DXUNC_KERNEL_DIR", str(path))  # a file, which stops the superuser too
    assert twice(3.0) == 6


def test_a_users_code_is_never_kept(folder):
    class Normal(dx.Normal):
        pass

    study = dx.examples.ogtt
    dx.accuracy(study, measures=dx.Measure(lambda p: p.sp, "Se"))
    dx.accuracy(study.replace(diseased=Normal(3, 1, 50)), measures="Se")
    twice(1.0, scaled)
    assert not list(folder.iterdir())
    first, again = (dx.accuracy(study, measures="Se").to_frame() for _ in range(2))
    assert first.equals(again)
    assert len(list(folder.iterdir())) == 1


def test_jax_writes_no_second_copy_of_a_kept_kernel():
    """This fails when JAX drops the private switch, which would cost each first command a tenth of its time."""
    before = jax.config.jax_persistent_cache_min_compile_time_secs
    with kernel_cache.without_jaxs_copy():
        assert jax.config.jax_persistent_cache_min_compile_time_secs == np.inf
    assert jax.config.jax_persistent_cache_min_compile_time_secs == before


def test_a_kernel_that_calls_lapack_is_not_kept(folder):
    assert call(Task("inverse", jax.numpy.linalg.inv), 2 * np.eye(2)).tolist() == [[0.5, 0], [0, 0.5]]
    assert not list(folder.iterdir())
