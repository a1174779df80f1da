"""Overlapping two pieces of work, so that XLA compiles for one while Python traces the other.

Python runs one thread at a time. Two threads that trace together both reach XLA late, and then both wait for it. So
the second piece starts only when the first has reached XLA.
"""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from dxunc import checks

R = TypeVar("R")

_ON_REACHING_XLA = contextvars.ContextVar[Callable[[], None]]("on reaching XLA", default=lambda: None)


def reaching_xla() -> None:
    """Say that this thread is about to wait for XLA to compile or to compute."""
    _ON_REACHING_XLA.get()()


def beside(work: Callable[[], R]) -> Future[R]:
    """Start work at once in another thread, on this one's device."""
    context = contextvars.copy_context()
    device = jax.default_device.value

    def there() -> R:
        with jax.default_device(device):
            return context.run(work)

    thread = ThreadPoolExecutor(1)
    started = thread.submit(there)
    thread.shutdown(wait=False)
    return started


def ahead(work: Callable[[], R]) -> Future[R]:
    """Start work in another thread, and return when it first waits for XLA. Any error before that is raised here."""
    reached = threading.Event()

    def telling() -> R:
        _ON_REACHING_XLA.set(reached.set)
        return work()

    started = beside(telling)
    started.add_done_callback(lambda _: reached.set())
    reached.wait()
    if started.done():
        started.result()
    return started


@contextlib.contextmanager
def behind(work: Callable[[], R]) -> Iterator[Future[R]]:
    """Start work in another thread when the block first waits for XLA, or else when it ends without an error.

    The block should hold the longer work, which Ctrl-C can then stop.
    """
    reached = threading.Event()
    failed = threading.Event()

    def waiting() -> R:
        reached.wait()
        if failed.is_set():
            raise CancelledError
        return work()

    try:
        started = beside(waiting)
        with checks.holding(_ON_REACHING_XLA, reached.set):
            yield started
    except BaseException:
        failed.set()
        raise
    finally:
        reached.set()
