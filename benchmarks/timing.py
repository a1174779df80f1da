"""What the benchmarks of speed share: timing side by side, Markdown rows, and simulated results."""

import itertools
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

clock = time.perf_counter
"""On a busy machine, a benchmark may put `time.process_time` here."""


def once(function: Callable[[], Any]) -> float:
    start = clock()
    function()
    return clock() - start


def in_turns(*functions: Callable[[], Any], rounds: int = 5, calls: int = 5) -> np.ndarray:
    """Median warm times by function and round. The functions take turns, so that a slow spell hits them alike."""
    times: list[list[float]] = [[] for _ in functions]
    for _, (seconds, function) in itertools.product(range(rounds), zip(times, functions, strict=True)):
        function()
        seconds.append(float(np.median([once(function) for _ in range(calls)])))
    return np.array(times)


def side_by_side(*functions: Callable[[], Any], rounds: int = 5, calls: int = 5) -> list[float]:
    """Each function's median warm time."""
    return list(np.median(in_turns(*functions, rounds=rounds, calls=calls), axis=1))


def _text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else format(cell, ",.0f" if cell >= 100 else ".3g")


def median_and_range(ratios: np.ndarray) -> str:
    return "{} ({} to {})".format(*map(_text, np.quantile(ratios, [0.5, 0, 1])))


def row(*cells: str | float) -> None:
    print(f"| {' | '.join(map(_text, cells))} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


@cache
def simulated_results(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Results like those of `ogtt`, and which are of diseased people."""
    rng = np.random.default_rng(count)
    ill = rng.random(count) < 179 / 2667
    return np.where(ill, rng.normal(2.99, 0.75, count), rng.normal(0, 1, count)), ill
