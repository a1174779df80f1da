"""How much memory this process can still take, on the host and on its device."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import jax

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For versions 2 and 1 of Linux's control groups: the limit, the use, and the file cache that the use includes.
_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
}


def on_host() -> int:
    """The least of what the machine, a container or batch job, and a limit on the address space have left."""
    import psutil

    left = [psutil.virtual_memory().available, *_left_in_groups()]
    if hasattr(psutil, "RLIMIT_AS") and (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        left.append(limit - psutil.Process().memory_info().vms)
    return max(int(min(left)), 0)


def on_device() -> int | None:
    """What the default device has left, if it has memory of its own."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    device = chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]
    stats = device.memory_stats() or {}
    return stats["bytes_limit"] - stats.get("bytes_in_use", 0) if stats.get("bytes_limit") else None


def _left_in_groups() -> Iterator[int]:
    """What is left in this process's control group, and in each that holds it. The file cache counts as free."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for controller in _FILES.keys() & controllers.split(","):
            limit, use, cached = _FILES[controller]
            own = PurePosixPath(group.lstrip("/"))
            for folder in (_GROUPS / controller / part for part in (own, *own.parents)):
                with contextlib.suppress(OSError, ValueError):  # a container hides groups, and "max" is no limit
                    stats = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                    used = int((folder / use).read_text()) - sum(int(stats.get(name, 0)) for name in cached)
                    yield int((folder / limit).read_text()) - used
