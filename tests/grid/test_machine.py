"""What dxunc assumes of the machine: its free memory, and the command's cache folder."""

import os
import time
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import dxunc as dx
from dxunc.cli import cache
from dxunc.grid import free_memory
from dxunc.grid.kernel import Runner

MIB = 2**20
V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
V2 = ("memory.max", "memory.current", "inactive_file")
LARGE = {"threshold": np.linspace(0, 4, 1000), "n": np.linspace(100, 900, 1000)}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(str(content))


@pytest.mark.parametrize(
    ("membership", "job", "names"),
    [
        ("0::/slurm/job/step", "slurm/job", V2),
        ("0::/", ".", V2),
        ("3:cpu:/\n4:memory:/docker/x", "memory", V1),
    ],
)
def test_what_a_container_or_batch_job_has_left(membership, job, names, tmp_path, monkeypatch):
    limit, use, cached = names
    write(tmp_path, {"cgroup": membership})
    write(tmp_path / "slurm/job/step", {"memory.max": "max", "memory.current": 0, "memory.stat": ""})
    write(tmp_path / job, {limit: 1000 * MIB, use: 950 * MIB, "memory.stat": f"anon 1\n{cached} {50 * MIB}\n"})
    monkeypatch.setattr(free_memory, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(free_memory, "_GROUPS", tmp_path)
    with pytest.raises(MemoryError, match=r"100\.0 MiB of memory is free"):
        dx.accuracy(dx.examples.ogtt, **LARGE)


def test_a_devices_own_memory(monkeypatch):
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 300 * MIB, "bytes_in_use": 100 * MIB})
    monkeypatch.setattr(jax, "local_devices", lambda backend: [device])
    with pytest.raises(MemoryError, match=r"200\.0 MiB of the device's memory is free"):
        dx.accuracy(dx.examples.ogtt, **LARGE)


def test_a_device_that_runs_out_says_so_in_one_line():
    with pytest.raises(MemoryError, match=r"^The device ran out of memory.*chunk_points\.$"), Runner() as run:
        run.fetch(jax.numpy.zeros(2**56))


def test_old_caches_are_removed_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"DXUNC_CACHE_DIR": str(tmp_path)})
    monkeypatch.setattr(cache, "_MOST_BYTES", 25)
    current = cache._folder().name
    days = {
        f"{current}/jit_new-cache": 0, "xla-laptop/jit_recent-cache": 2, "xla-notes/thesis.txt": 400,
        f"{current}/jit_beyond_the_size-cache": 3, f"{current}/jit_old-cache": 31,
        "xla-container/jit_old-cache": 31,
    }  # fmt: skip
    write(tmp_path, {name: "ten bytes." * ("old" not in name) for name in days})
    for name, age in days.items():
        os.utime(tmp_path / name, (time.time() - age * 86400,) * 2)
    cache.enable()
    assert set(tmp_path.glob("*/*")) == {tmp_path / name for name in list(days)[:3]}
    assert not (tmp_path / "xla-container").exists()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
@pytest.mark.parametrize(("mode", "owner", "used"), [(0o755, 0, True), (0o775, 0, False), (0o700, 1, False)])
def test_a_cache_that_others_can_write_is_not_used(mode, owner, used, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"DXUNC_CACHE_DIR": str(tmp_path)})
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + owner)
    cache._folder().mkdir()
    cache._folder().chmod(mode)
    cache.enable()
    assert ("DXUNC_KERNEL_DIR" in os.environ, "JAX_COMPILATION_CACHE_DIR" in os.environ) == (used, used)
