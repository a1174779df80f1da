"""The one Monte Carlo driver. It draws in batches (JCGM 101, 7.9), for bounded memory and a numerical error."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from dxunc import checks
from dxunc.checks import Floats
from dxunc.propagation.intervals import Fields

DEFAULT_DRAWS = 200_000
MOST_DRAWS = 100_000_000
_FEWEST_BATCHES = 10
_LARGEST_BATCH = 50_000


class Simulation(NamedTuple):
    """The size and seed of a Monte Carlo run."""

    batches: int
    batch_size: int
    seed: int

    @property
    def draws(self) -> int:
        return self.batches * self.batch_size


def plan(draws: int, seed: int, level: float) -> Simulation:
    """Split at least `draws` into ten or more equal batches, each with ten draws beyond either limit."""
    draws = checks.whole("draws", draws, 1, MOST_DRAWS)
    seed = checks.whole("seed", seed, 0, 2**63 - 1)
    smallest = math.ceil(20 / (1 - level) - 1e-6)
    if draws < smallest * _FEWEST_BATCHES:
        raise ValueError(
            f"draws is {draws:,}, too few for level {level:g}. Give at least {smallest * _FEWEST_BATCHES:,}."
        )
    batches = max(_FEWEST_BATCHES, math.ceil(draws / max(_LARGEST_BATCH, 10 * smallest)))
    return Simulation(batches, math.ceil(draws / batches), seed)


def batch_seed(seed: int, number: int) -> np.ndarray:
    """The state from which `batch_key` makes one batch's key."""
    return np.random.SeedSequence([seed, number]).generate_state(2)


def batch_key(state: Array) -> Array:
    return jax.random.wrap_key_data(state, impl="threefry2x32")


def moments(draws: Floats) -> tuple[Floats, Floats]:
    """Mean and SD along the last axis, over the draws that are not NaN. It serves NumPy's arrays and JAX's."""
    xp: Any = draws.__array_namespace__()
    with np.errstate(all="ignore"):
        mean = draws.mean(axis=-1, keepdims=True)
        count = xp.full(mean.shape, draws.shape[-1])
        deviations = draws - mean
        if xp is not np or np.isnan(mean).any():
            missing = xp.isnan(draws)
            count = count - missing.sum(axis=-1, keepdims=True)
            mean = xp.nansum(draws, axis=-1, keepdims=True) / count
            deviations = xp.where(missing, 0, draws - mean)
        # Taking out the mean's own rounding error makes the SD of equal draws exactly 0.
        squares = xp.einsum("...i,...i", deviations, deviations) - deviations.sum(axis=-1) ** 2 / count[..., 0]
        sd = xp.sqrt(xp.maximum(squares, 0) / (count[..., 0] - 1))
        if xp is not np or np.isinf(mean).any():  # draws that are all the same infinity do not vary
            varies = xp.isfinite(draws).any(axis=-1)
            sd = xp.where(xp.isinf(mean[..., 0]), xp.where(varies, np.inf, 0), sd)
        return mean[..., 0], sd


def limits(draws: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    """The probabilistically symmetric interval along the last axis, and the number of NaN draws."""
    xp: Any = draws.__array_namespace__()
    ordered = xp.sort(draws, axis=-1)
    missing = xp.isnan(ordered).sum(axis=-1, keepdims=True)
    count = draws.shape[-1] - missing
    ends = []
    for p in ((1 - level) / 2, (1 + level) / 2):
        position = xp.clip(p * (count + 0.25) - 0.625, 0, xp.maximum(count - 1, 0))  # Blom's positions
        left, right = (xp.take_along_axis(ordered, f(position).astype(int), -1) for f in (xp.floor, xp.ceil))
        with np.errstate(invalid="ignore"):
            between = left + (right - left) * (position % 1)
            ends.append(xp.where(xp.isinf(left) | xp.isinf(right), left + right, between)[..., 0])
    return ends[0], ends[1], missing[..., 0].astype(float)


def statistics(level: float, sampling: Floats, measurement: Floats, combined: Floats) -> list[Floats]:
    """What is kept of one batch: each part's variance, the limits, the mean and the number of NaN draws."""
    mean, sd = moments(combined)
    lower, upper, invalid = limits(combined, level)
    return [moments(sampling)[1] ** 2, moments(measurement)[1] ** 2, sd**2, lower, upper, mean, invalid]


class Summary(NamedTuple):
    """A run's results, the standard error of each from the finite number of draws, and the lost draws."""

    fields: Fields
    error: Fields
    mean: Floats
    invalid: Floats


class _RunningSums:
    """Running sums over batches, for one output."""

    def __init__(self, level: float) -> None:
        self._level = level
        self._count = 0
        self._mean = self._squares = self._invalid = np.zeros(())

    def add(self, batch: Sequence[Floats]) -> None:
        """Take the `statistics` of one batch."""
        row = np.stack(np.broadcast_arrays(*batch[:-1]))
        invalid = batch[-1]
        self._count += 1
        with np.errstate(all="ignore"):
            step = row - self._mean
            self._mean = np.where(np.isinf(self._mean), self._mean, self._mean + step / self._count)
            self._squares = self._squares + step * (row - self._mean)
        self._invalid = self._invalid + invalid

    def summary(self, value: Floats) -> Summary:
        """The results around the estimate `value`. No t distribution is involved, so dof is infinite."""
        zero = np.where(np.isnan(value), np.nan, 0.0)
        means = [row + zero for row in self._mean]
        errors = [np.sqrt(row / (self._count * (self._count - 1))) + zero for row in self._squares]
        u = [np.sqrt(variance) for variance in means[:3]]
        u_errors = [error / (2 * np.where(sd == 0, 1, sd)) for error, sd in zip(errors, u, strict=False)]
        return Summary(
            Fields(value, u[0], u[1], u[2], zero + np.inf, means[3], means[4]),
            Fields(zero, u_errors[0], u_errors[1], u_errors[2], zero, errors[3], errors[4]),
            means[5],
            self._invalid,
        )


class Draws(NamedTuple):
    """An output's estimate, and one batch of its draws along a last axis: with each part's errors, and with both."""

    value: Floats
    sampling: Floats
    measurement: Floats
    combined: Floats


Reduced = tuple[Floats, Sequence[Floats]]
"""An output's estimate, and the `statistics` of one batch of its draws."""


def summarise(level: float, batches: Iterable[Sequence[Reduced]]) -> Iterator[Callable[[], list[Summary]]]:
    """Add up batches of several outputs. After each one, yield a function that gives the summaries so far."""
    sums: list[_RunningSums] = []
    for outputs in batches:
        sums = sums or [_RunningSums(level) for _ in outputs]
        for running, (_, batch) in zip(sums, outputs, strict=True):
            running.add(batch)
        yield partial(_summaries, sums, [value for value, _ in outputs])


def _summaries(sums: Sequence[_RunningSums], values: Sequence[Floats]) -> list[Summary]:
    return [running.summary(value) for running, value in zip(sums, values, strict=True)]


def simulate(
    run: Simulation,
    level: float,
    draw: Callable[[np.ndarray], Sequence[Draws]],
    is_enough: Callable[[list[Summary]], bool] | None = None,
) -> list[Summary]:
    """Each output's summary over the run's batches. `draw` gives one batch of all outputs from a `batch_seed`.

    The run ends early, but not before ten batches, once the summaries so far are enough.
    """
    drawn = (draw(batch_seed(run.seed, number)) for number in range(run.batches))
    reduced = ([(value, statistics(level, *parts)) for value, *parts in outputs] for outputs in drawn)
    for count, summaries in enumerate(summarise(level, reduced), 1):
        if is_enough is not None and count >= _FEWEST_BATCHES and is_enough(summaries()):
            break
    return summaries()
