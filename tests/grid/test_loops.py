"""Rewriting a function into joint loops changes its speed and nothing else."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dxunc.grid import loops
from dxunc.grid.kernel import Runner, Task
from dxunc.grid.program import Program
from dxunc.propagation.autodiff import pause

ROWS = np.array([0.0, -0.0, 0.3, -2, 7, np.inf, np.nan, 1e-200] * 8)[:, None]
COLUMNS = np.linspace(0.1, 3, 70)


def arithmetic(a, b):
    ratio = a / b
    return ratio, jnp.log(ratio), jnp.sqrt(b) * ratio**3, jnp.where(a > 1, 2.0, jnp.exp(-a)), ratio > 1, -a, b, 1.5


def near_one(a, b):
    return [function(x) for function in (jnp.log1p, jnp.expm1) for x in (a * b, a * b * 1e-9, a * b * 200, a - b / b)]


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


def with_permuted_axes(a, b):
    table = a * b
    return [jax.lax.broadcast_in_dim(table, *to) + 1 for to in (((70, 64), (1, 0)), ((70, 2, 64), (2, 0)))]


def with_effects(a, b):
    cell = jax.new_ref(b)
    before = cell[...] * 2
    cell[...] += 1
    return before * a, cell[...] * a


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "function",
    [arithmetic, near_one, with_other_steps, with_loops, with_other_types, with_permuted_axes, with_effects],
)
def test_the_numbers_stay(function, dtype):
    with Runner(dtype) as run:
        plain, joint = (
            run.fetch(run(Task(function, function, in_loops=in_loops), ROWS, COLUMNS)) for in_loops in (False, True)
        )
    for rewritten, expected in zip(joint, plain, strict=True):
        assert_allclose(rewritten, expected, rtol=20 * np.finfo(dtype).eps, strict=True)


def refused_by_xla(program, b):
    arrays = [b, b.astype("float32")]
    return jax.lax.reduce(
        [array[None] for array in arrays], [np.zeros((), array.dtype) for array in arrays], loops._add, [0]
    )


def not_traceable(program, b):
    raise KeyError("a parameter that a later JAX has renamed")


@pytest.mark.parametrize("ahead", [False, True])
@pytest.mark.parametrize("failure", [refused_by_xla, not_traceable])
def test_a_task_whose_rewriting_fails_runs_as_written(monkeypatch, failure, ahead):
    task = Task((failure, ahead), lambda b: [b + 1, b.astype("float32")], in_loops=True)
    monkeypatch.setattr(loops, "in_loops", failure)
    with Runner() as run:
        if ahead:
            run.compile_ahead(Task(task, lambda run_inner, b: run_inner(task, b)), COLUMNS)
        for _ in range(2):
            assert_allclose(run.fetch(run(task, COLUMNS))[0], COLUMNS + 1)


WEIGHT = 1.0


def weighed(x):
    return WEIGHT * x


def weighed_again(_, x):
    return WEIGHT * x


def weighed_once(state):
    return False, WEIGHT * state[1]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jax.lax.cond(x > 0, weighed, weighed, x),
        lambda x: jax.lax.fori_loop(0, 1, weighed_again, x),
        lambda x: jax.lax.while_loop(lambda state: state[0], weighed_once, (True, x))[1],
        jax.checkpoint(weighed),
    ],
)
def test_a_changed_global_is_seen_inside_a_named_branch_or_body(function, monkeypatch):
    before = Program(function, 0.0)
    assert Program(function, 0.0) == before
    monkeypatch.setitem(globals(), "WEIGHT", 3.0)
    after = Program(function, 0.0)
    with jax.enable_x64(True):
        assert (before(2.0), after(2.0), before == after) == (2, 6, False)


def test_a_sum_of_smaller_arrays_is_repeated_after_a_pause_and_not_stored():
    def function(a, b):
        total = a + b
        first, second = pause([jnp.sqrt(total), total * total * b])
        return first * total, second - total

    rows = np.linspace(1, 2, 400)[:, None]
    columns = np.linspace(1, 3, 300)[None]
    with jax.enable_x64(True):
        program = jax.make_jaxpr(function)(rows, columns)
        first, second, *stored = jax.jit(lambda *given: loops.in_loops(program, *given, scratch=True))(rows, columns)
    total = rows + columns
    assert len(stored) == 2
    np.testing.assert_allclose([first, second], [total**1.5, total * total * columns - total], rtol=1e-14)
