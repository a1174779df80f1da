"""Choosing devices, and sharding a grid over them."""

import contextlib

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

Devices = tuple[jax.Device, ...]

SMALL_WORK = 2**17


def select(name: str | None) -> Devices:
    """The local devices that "cpu", "gpu" or "gpu:0,2" names; all of the default kind for None or "all"."""
    if name is None or name == "all":
        return tuple(jax.local_devices())
    platform, _, indices = str(name).partition(":")
    try:
        local = jax.local_devices(backend=platform)
        wanted = {int(index) for index in indices.split(",")} if indices else set(range(len(local)))
    except (RuntimeError, ValueError):
        local = []
        wanted = {0}
    if not wanted <= set(range(len(local))):
        present = ", ".join(f"{d.platform}:{i}" for i, d in enumerate(jax.local_devices()))
        raise ValueError(
            f'device {name!r} is not available. JAX sees: {present}. For an NVIDIA GPU: pip install "jax[cuda13]".'
        )
    return tuple(local[index] for index in sorted(wanted))


def for_small_work(points: float) -> Devices:
    """The CPU for so few points that it ends before a GPU has compiled, unless the caller has chosen a device."""
    if points > SMALL_WORK or jax.default_device.value is not None or jax.default_backend() == "cpu":
        return ()
    with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
        return (jax.local_devices(backend="cpu")[0],)
    return ()


def using(devices: Devices) -> contextlib.AbstractContextManager[object]:
    """Make the first of the devices the default in this thread, if there are any."""
    return jax.default_device(devices[0]) if devices else contextlib.nullcontext()


def default_is_cpu() -> bool:
    """Whether arrays that are given no device go to the CPU. `jax.default_device` overrides the default backend."""
    chosen = jax.default_device.value
    return getattr(chosen, "platform", chosen or jax.default_backend()) == "cpu"


def default_cpu() -> jax.Device | None:
    """The default device if it is a CPU. That choice is local to a thread."""
    if not default_is_cpu():
        return None
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend="cpu")[0]


def split(shape: tuple[int, ...], devices: Devices) -> tuple[int | None, tuple[int, ...]]:
    """The axis to shard (the longest), and the shape with that axis a multiple of the device count."""
    if len(devices) < 2 or max(shape, default=1) < 2:
        return None, shape
    axis = int(np.argmax(shape))
    return axis, (*shape[:axis], shape[axis] + -shape[axis] % len(devices), *shape[axis + 1 :])


def sharding(shape: tuple[int, ...], axis: int, devices: Devices) -> Sharding:
    """Split an array along the axis if it varies along it, and replicate it otherwise."""
    spec = [None] * axis + ["grid"] if shape and shape[axis] > 1 else []
    return NamedSharding(Mesh(np.array(devices), ("grid",)), PartitionSpec(*spec))
