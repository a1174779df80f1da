"""Running jobs on Dask distributed."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any, TypeVar

from dxunc import checks

T = TypeVar("T")
_IN_FLIGHT = 256


def on_cluster(function: Callable[[Any], T], jobs: Iterable[Any], scheduler: Any, workers: int | None) -> Iterator[T]:
    """Yield results as they finish. The scheduler gives a lost worker's job to another.

    `scheduler` is an address or a client; without one, a local cluster of `workers` processes is started.
    """
    distributed = checks.optional_module("distributed", "cluster", "A cluster")
    with ExitStack() as stack:
        client = scheduler
        if scheduler is None:
            scheduler = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL,
                )
            )  # fmt: skip
        if not isinstance(scheduler, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise ValueError(
                    f"scheduler is {scheduler!r}, but none answers there ({error}). Check the address."
                ) from None
        waiting = (client.submit(function, job, pure=False) for job in jobs)
        running = distributed.as_completed(list(itertools.islice(waiting, _IN_FLIGHT)), loop=client.loop)
        for future in running:
            try:
                yield future.result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise ValueError(f"The cluster lost a job ({error}). Run the sweep again to resume it.") from None
            running.update(list(itertools.islice(waiting, 1)))
