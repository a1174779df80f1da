"""Reuse of large buffers that nobody can see any more.

On a CPU, first touching fresh memory costs more than computing the grid. So the large outputs of
kernels are remembered for a few seconds, and once no NumPy view of one is left it is donated to
the next kernel that needs its shape.
"""

import threading
import time
import weakref
from collections.abc import Iterable

import numpy as np
from jax import Array, Device, ShapeDtypeStruct

SMALLEST_BYTES = 2**19
_MOST_BYTES = 3 * 2**29
_SECONDS = 3.0


class Pool:
    """Buffers, newest last, each with a weak reference to its NumPy view if it has one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: list[tuple[Array, weakref.ref[np.ndarray] | None]] = []
        self._forget_at = 0.0
        self._closed = threading.Event()
        self._watcher: threading.Thread | None = None

    def take(self, like: ShapeDtypeStruct, device: Device | None) -> Array | None:
        """A free buffer of that shape and type, on that device."""
        with self._lock:
            for index in reversed(range(len(self._entries))):
                buffer, view = self._entries[index]
                free = view is None or view() is None
                if free and buffer.shape == like.shape and buffer.dtype == like.dtype and buffer.device == device:
                    return self._entries.pop(index)[0]
        return None

    def give(self, buffers: Iterable[tuple[Array, np.ndarray | None]]) -> None:
        """Remember buffers. Every slice of a view has it as its base, and so keeps it alive."""
        with self._lock:
            self._entries += [(buffer, None if view is None else weakref.ref(view)) for buffer, view in buffers]

    def settle(self, shapes: set[tuple[int, ...]]) -> None:
        """After a call: keep only its shapes, within the limit, and forget them if no call follows soon."""
        with self._lock:
            self._entries = [entry for entry in self._entries if entry[0].shape in shapes]
            excess = sum(buffer.nbytes for buffer, _ in self._entries) - _MOST_BYTES
            while excess > 0:
                excess -= self._entries.pop(0)[0].nbytes
            self._forget_at = time.monotonic() + _SECONDS
            if self._watcher is None or not self._watcher.is_alive():
                self._watcher = threading.Thread(target=self._watch, daemon=True)
                self._watcher.start()

    def _watch(self) -> None:
        """Forget the buffers in time. One thread serves a run of calls, since starting one takes half a millisecond."""
        while not self._closed.wait(max(self._forget_at - time.monotonic(), 0)):
            with self._lock:
                if time.monotonic() >= self._forget_at:
                    self._entries = []
                    self._watcher = None
                    return

    def close(self) -> None:
        """Stop the thread. If it freed a buffer while the interpreter ends, the process would abort."""
        self._closed.set()
        if (watcher := self._watcher) is not None:
            watcher.join()
