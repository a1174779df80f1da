"""Rewriting a function into joint loops changes its speed and nothing else."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dxunc.grid import loops
from dxunc.grid.kernel import Runner, Task

ROWS = np.array([0.0, -0.0, 0.3, -2, 7, np.inf, np.nan, 1e-200] * 8)[:, None]
COLUMNS = np.linspace(0.1, 3, 70)


def arithmetic(a, b):
    ratio = a / b
    return ratio, jnp.log(ratio), jnp.sqrt(b) * ratio**3, jnp.where(a > 1, 2.0, jnp.exp(-a)), ratio > 1, -a, b, 1.5


def with_other_steps(a, b):
    shares = jnp.cumsum(jnp.sin(b)) / jnp.sum(b * b)
    turned = jax.lax.reshape(a * b, (70, 64), dimensions=(1, 0))
    return (
        shares * a,
        jnp.interp(a, b, shares),
        turned + 1,
        jnp.argmax(b * a, axis=1) + 1,
        jnp.clip(a, -1, b[3]),
        b[:0] + 1,
    )


def with_loops(a, b):
    root = jax.lax.fori_loop(0, 6, lambda _, x: (x + b / x) / 2, b)
    count, halved = jax.lax.while_loop(lambda s: s[1].max() > 0.01, lambda s: (s[0] + 1, s[1] / 2), (0, b))
    return (
        root * a,
        count,
        halved,
        jax.lax.cond(b[0] > 0, jnp.tanh, jnp.cos, a),
        jax.grad(lambda x: jax.nn.softplus(x).sum())(b),
    )


def with_other_types(a, b):
    single = (a * b).astype("float32")
    return a * b, single * 2, (b * 100).astype("uint32") + (a > 0), (a * b).astype("float16"), b * 1j, b + 2


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("function", [arithmetic, with_other_steps, with_loops, with_other_types])
def test_the_numbers_stay(function, dtype):
    with Runner(dtype) as run:
        plain, joint = (run.fetch(run(Task(function, function, in_loops=own), ROWS, COLUMNS)) for own in (False, True))
    for found, expected in zip(joint, plain, strict=True):
        assert_allclose(found, expected, rtol=20 * np.finfo(dtype).eps, strict=True)


def test_a_task_that_xla_refuses_in_loops_runs_as_written(monkeypatch):
    def two_precisions(function, *arguments):
        arrays = [arguments[0], arguments[0].astype("float32")]
        zeros = [np.zeros((), own.dtype) for own in arrays]
        return jax.lax.reduce([own[None] for own in arrays], zeros, loops._add, [0])

    def both(b):
        return [b + 1, b.astype("float32")]

    monkeypatch.setattr(loops, "in_loops", two_precisions)
    with Runner() as run:
        for _ in range(2):
            assert_allclose(run.fetch(run(Task(both, both, in_loops=True), COLUMNS))[0], COLUMNS + 1)
