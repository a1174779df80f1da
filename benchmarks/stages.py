"""Where the time goes: in a first call, and in each stage of a warm call on a large grid.

Usage: python benchmarks/stages.py    (needs the extra `bench`)
"""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np
from speed import WORKLOADS
from timing import heading, row

import dxunc as dx
from dxunc.grid.kernel import Runner, Task

STAGES = ("prepare", "expand", "conclude", "finish", "direct", "stacked")
PHASES = {"jaxpr_trace": "Tracing", "jaxpr_to_mlir_module": "Lowering", "backend_compile": "XLA"}


def stage_times(call: Callable[[], Any]) -> Counter[str]:
    """One call's seconds by stage. Each stage is waited for, so none overlaps the next."""
    seconds: Counter[str] = Counter()
    start_stage = Runner.__call__

    def timed(runner: Runner, task: Task, *arguments: Any) -> Any:
        start = time.perf_counter()
        outputs = jax.block_until_ready(start_stage(runner, task, *arguments))
        seconds[task.key[0]] += time.perf_counter() - start
        return outputs

    with mock.patch.object(Runner, "__call__", timed):
        call()
    return seconds


def first_call(call: Callable[[], Any]) -> list[float]:
    """The seconds during which each phase ran in some thread, and those of the whole call."""
    spans: dict[str, list[tuple[float, float]]] = {phase: [] for phase in PHASES}

    def note(event: str, start: float, end: float, **_: Any) -> None:
        spans.get(event.rpartition("/")[2].removesuffix("_duration"), []).append((start, end))

    jax.monitoring.register_event_time_span_listener(note)
    start = time.time()
    call()
    ticks = np.arange(start, time.time(), 1e-3)
    jax.monitoring.clear_event_listeners()
    busy = (np.any([(a <= ticks) & (ticks < b) for a, b in of_phase], axis=0) for of_phase in spans.values())
    return [1e-3 * float(mask.sum()) for mask in busy] + [1e-3 * len(ticks)]


if __name__ == "__main__":
    jax.numpy.zeros(1).block_until_ready()
    heading("First call (s)", *PHASES.values(), "Whole")
    for name, workload in WORKLOADS.items():
        row(name, *first_call(workload.run))
    heading("Warm call (ms)", "Method", *STAGES)
    for name, workload in WORKLOADS.items():
        for method in ("published", "calibrated") if workload.verb is dx.accuracy else ("published",):
            workload.run(method=method)
            runs = [stage_times(lambda: workload.run(method=method)) for _ in range(7)]  # noqa: B023
            row(name, method, *(f"{1e3 * np.median([run[stage] for run in runs]):.0f}" for stage in STAGES))
