"""How much memory this process can still take, on the host and on its device."""

import contextlib
import math
from functools import cache
from pathlib import Path, PurePosixPath

import jax

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# For versions 2 and 1 of Linux's control groups: the limit, the use, and the file cache that the use includes.
_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
}


def on_host() -> int:
    """The least of what the machine, a container or batch job, and a limit on the address space have left."""
    import psutil

    machine = psutil.virtual_memory()
    left = [machine.available, *map(_left_in, _limited_groups(_OWN_GROUPS, _GROUPS, machine.total))]
    if hasattr(psutil, "RLIMIT_AS") and (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        left.append(limit - psutil.Process().memory_info().vms)
    return max(int(min(left)), 0)


def on_device() -> int | None:
    """What the default device has left, if it has memory of its own."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    device = chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]
    stats = device.memory_stats() or {}
    return stats["bytes_limit"] - stats.get("bytes_in_use", 0) if stats.get("bytes_limit") else None


@cache
def _limited_groups(own_groups: Path, root: Path, total: int) -> list[tuple[Path, str]]:
    """Of this process's control group and those that hold it, the ones with a limit below the machine's memory."""
    lines = own_groups.read_text().splitlines() if own_groups.exists() else []
    limited = []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for controller in _FILES.keys() & controllers.split(","):
            nested = PurePosixPath(group.lstrip("/"))
            for folder in (root / controller / part for part in (nested, *nested.parents)):
                with contextlib.suppress(OSError, ValueError):  # a container hides groups, and "max" is no limit
                    if int((folder / _FILES[controller][0]).read_text()) < total:
                        limited.append((folder, controller))
    return limited


def _left_in(group: tuple[Path, str]) -> float:
    """What is left in a control group. The file cache counts as free."""
    folder = group[0]
    limit, use, cached = _FILES[group[1]]
    try:
        stats = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        used = int((folder / use).read_text()) - sum(int(stats.get(name, 0)) for name in cached)
        return int((folder / limit).read_text()) - used
    except (OSError, ValueError):
        return math.inf
