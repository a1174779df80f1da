"""Running jobs in this process, or on Dask distributed."""

import collections
import concurrent.futures
import importlib
import itertools
import logging
import os
import queue
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeVar, cast

from tqdm.auto import tqdm

from dxunc import checks
from dxunc._version import __version__
from dxunc.grid.overlap import beside
from dxunc.text.wording import option

if TYPE_CHECKING:
    from distributed import Client, Future

J = TypeVar("J")
T = TypeVar("T")
_MOST_IN_FLIGHT = 256
_BYTES_IN_FLIGHT = 2**28
_SECONDS_FOR_WORKERS = 30.0


class Mapper(Protocol):
    """Like `map`, but the results come in any order."""

    def __call__(self, function: Callable[[J], T], jobs: Iterable[J], /) -> Iterator[T]: ...


@contextmanager
def mapper(scheduler: "str | Client | None", workers: int | None, on_cpu: bool = True) -> Iterator[Mapper]:
    """Run on a scheduler, given by its address or a client; on a local cluster of `workers` processes; or here."""
    if scheduler is None and workers is None:
        yield map if on_cpu else _one_ahead
        return
    distributed = checks.optional_module("distributed", "cluster", "A cluster")
    with ExitStack() as stack:
        if scheduler is None:
            # By default each JAX process claims three quarters of a GPU's memory when it starts.
            preallocate = "XLA_PYTHON_CLIENT_PREALLOCATE"
            scheduler = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL, env={preallocate: os.environ.get(preallocate, "false")},
                )
            )  # fmt: skip
        client = cast("Client", scheduler)
        if not isinstance(scheduler, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise ValueError(
                    f"{option('scheduler')} is {scheduler!r}, but none answers there ({error}). Check the address."
                ) from None
        yield partial(_on_cluster, client)


def _one_ahead(function: Callable[[J], T], jobs: Iterable[J]) -> Iterator[T]:
    """Run each job in a thread, so that the device computes the next while the host takes the last."""
    running: collections.deque[concurrent.futures.Future[T]] = collections.deque()
    try:
        for job in jobs:
            running.append(beside(partial(function, job)))
            if len(running) > 1:
                yield running.popleft().result()
        yield from (future.result() for future in running)
    finally:
        concurrent.futures.wait(running)


def _on_cluster(client: "Client", function: Callable[[J], T], jobs: Iterable[J]) -> Iterator[T]:
    """Yield results as they finish. The scheduler gives a lost worker's job to another."""
    import cloudpickle
    import distributed

    # A local function is sent by value, so it runs where dxunc is missing or of another version.
    def dxunc_job(version: str, pickled: bytes) -> object:
        try:
            installed = importlib.import_module("dxunc").__version__
        except ImportError:
            installed = ""
        if installed != version:
            has = f"dxunc {installed}" if installed else "no dxunc"
            raise ValueError(f"A worker has {has}, and this is dxunc {version}. Install the same on all workers.")
        return cloudpickle.loads(pickled)()

    waiting = (cloudpickle.dumps(partial(function, job)) for job in jobs)
    running: dict[Future, int] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    try:
        while True:
            for pickled in itertools.islice(waiting, _MOST_IN_FLIGHT - len(running)):
                future = client.submit(dxunc_job, __version__, pickled, pure=False)
                running[future] = len(pickled)
                future.add_done_callback(finished.put)
                if sum(running.values()) > _BYTES_IN_FLIGHT:
                    break
            if not running:
                return
            future = _next_finished(client, finished)
            del running[future]
            yield cast(T, future.result())
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise ValueError(f"The cluster lost a job ({error}). Run the sweep again to resume it.") from None
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def _next_finished(client: "Client", finished: "queue.SimpleQueue[Future]") -> "Future":
    """Wait for a job. Say so if there are no workers, and give up unless the client's cluster has asked for some."""
    since = None
    while True:
        try:
            return finished.get(timeout=1)
        except queue.Empty:
            pass
        if client.nthreads():
            since = None
        elif since is None:
            since = time.monotonic()
            tqdm.write("dxunc: The scheduler has no workers. Waiting for one to connect.", file=sys.stderr)
        elif time.monotonic() - since > _SECONDS_FOR_WORKERS and not getattr(client.cluster, "plan", None):
            address = client.scheduler_info()["address"]
            raise ValueError(
                f"The scheduler at {address} has had no workers for {_SECONDS_FOR_WORKERS:g} s. "
                f"Start some with `dask worker {address}`, and run the sweep again."
            )
