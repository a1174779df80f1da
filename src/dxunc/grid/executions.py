"""Four ways to run the first-order pipeline as compiled tasks.

Stacked, for a small grid or a GPU: one program with the measures along an axis, which compiles soonest.
In two, for one point of counts: the search for the limits is a program of its own, which compiles beside the rest.
Direct, for a large grid of one measure or of values alone: it stores nothing between steps, and touches least memory.
In stages, for any other: a program for what the measures share, then one for each. These compile side by side.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.grid import region
from dxunc.grid.demands import Demands
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner, Task
from dxunc.grid.tiles import in_tiles
from dxunc.model.arguments import ARGUMENT_TYPES
from dxunc.model.pipeline import first_order
from dxunc.model.pipeline.first_order import Prepared
from dxunc.model.pipeline.one_test import OfCounts
from dxunc.model.pipeline.rules import CountingRule, ScoreRegion
from dxunc.model.setting import Setting
from dxunc.propagation.intervals import Expansion, Fields
from dxunc.propagation.student import Quantile

A = TypeVar("A", Array, Floats)
T = TypeVar("T")
_TILE = 25_000
_FEW_LOOKUPS = 2**14

UNDEFINED = "undefined"
"""May be asked for like a field: a mask of the points at which the plan's `watched` field is NaN."""

LIMITS = frozenset({"lower", "upper"})
SMALL = 2**15
"""Up to so many points, compiling takes far longer than computing."""

Arrays = Mapping[str, Array | Floats]
"""Fields by name. Limits that were searched for a block at a time are already on the host."""


class Plan(NamedTuple):
    """All that is known of a computation before it is compiled. `has_loops` is of its families."""

    selection: Selection
    method: str
    fields: frozenset[str]
    watched: str
    demands: Demands
    has_loops: bool


def stacked(
    run: Runner, plan: Plan, setting: Setting, quantile: Quantile | None, *, unoptimised: bool, in_loops: bool
) -> Arrays:
    """One program with the measures along a first axis, which compiles soonest."""
    task = Task(("stacked", plan), partial(_stacked, plan), unoptimised, in_loops, plan.demands.quick_to_compile)
    return run(task, setting, quantile)


def in_two(run: Runner, plan: Plan, setting: Setting, quantile: Quantile | None) -> Arrays:
    """As `stacked` at one point of counts, with the search for the limits apart."""
    run.compile_ahead(Task(("in two", plan), partial(_in_two, plan)), setting, quantile)
    return _in_two(plan, run, setting, quantile)


def _in_two(plan: Plan, run: Runner, setting: Setting, quantile: Quantile | None) -> Arrays:
    search = Task(("limits", plan.selection), partial(_searched, plan.selection), unoptimised=True, in_loops=True)
    lower, upper = run(search, setting, quantile)
    others = stacked(run, plan._replace(fields=plan.fields - LIMITS), setting, None, unoptimised=True, in_loops=False)
    return {**others, "lower": lower, "upper": upper}


def _searched(selection: Selection, setting: Setting, quantile: Quantile) -> tuple[Array, Array]:
    return OfCounts(ARGUMENT_TYPES[selection.verb], setting).limits(selection.measures, quantile)


def and_then(plan: Plan, stack: bool, reduce: Task) -> Task:
    """For a GPU: one program that passes each measure's fields to `reduce`, with that measure's further arguments.

    `stack` makes a smaller program, which compiles sooner.
    """

    def both(setting: Setting, quantile: Quantile | None, further: Sequence[tuple[Any, ...]]) -> list[Any]:
        by_measure = rows(_stacked(plan, setting, quantile)) if stack else _direct(plan, setting, quantile)
        return [reduce.function(arrays, *others) for arrays, others in zip(by_measure, further, strict=True)]

    return Task((plan, stack, reduce.key), both)


def rows(arrays: Mapping[str, A]) -> list[dict[str, A]]:
    """Stacked fields, measure by measure."""
    return [
        {name: stack[row, ...] for name, stack in arrays.items()} for row in range(len(next(iter(arrays.values()))))
    ]


def direct(run: Runner, plan: Plan, setting: Setting, quantile: Quantile | None) -> Sequence[Arrays]:
    """One program that stores nothing between its steps. It is the fastest for one measure, or for values alone."""
    return run(_large(("direct", plan), partial(_in_tiles, plan, partial(_direct, plan)), plan), setting, quantile)


def staged(run: Runner, plan: Plan, setting: Setting, quantile: Quantile | None) -> Sequence[Arrays]:
    """A program for what the measures share, then one for each. A score region is searched outside them."""
    run.compile_ahead(Task(plan, partial(_in_stages, plan)), setting, quantile)
    return _in_stages(plan, run, setting, quantile)


def _large(key: Hashable, function: Callable[..., Any], plan: Plan) -> Task:
    quick = plan.demands.quick_to_compile
    return Task(key, function, in_loops=True, quick_to_compile=quick, by_reciprocals=plan.demands.by_reciprocals)


def _in_tiles(plan: Plan, function: Callable[..., T], setting: Setting, quantile: Quantile | None) -> T:
    """The function on a long axis, a tile at a time if a family's own loops would store many arrays of that length."""
    if not plan.has_loops or setting.ndim != 1:
        return function(setting, quantile)
    length = max(leaf.size for leaf in jax.tree.leaves(setting))
    return in_tiles(lambda tile: function(tile, quantile), setting, (length,), _TILE)


def _only(plan: Plan, fields: Fields[Array]) -> dict[str, Array]:
    """The plan's fields. Whatever only the others need is never computed."""
    arrays = fields._asdict() | {UNDEFINED: jnp.isnan(getattr(fields, plan.watched))}
    return {name: arrays[name] for name in plan.fields}


def _stacked(plan: Plan, setting: Setting, quantile: Quantile | None) -> dict[str, Array]:
    p_type = ARGUMENT_TYPES[plan.selection.verb]
    measures = plan.selection.measures
    return _only(plan, first_order.estimate_stacked(p_type, measures, plan.method, setting, quantile))


def _direct(plan: Plan, setting: Setting, quantile: Quantile | None) -> Sequence[Arrays]:
    p_type = ARGUMENT_TYPES[plan.selection.verb]
    measures = plan.selection.measures
    return [_only(plan, fields) for fields in first_order.estimate(p_type, measures, plan.method, setting, quantile)]


def _in_stages(plan: Plan, run: Runner, setting: Setting, quantile: Quantile | None) -> Sequence[Arrays]:
    p_type = ARGUMENT_TYPES[plan.selection.verb]
    prepare = partial(_in_tiles, plan, partial(first_order.prepare, p_type, plan.method))
    task = _large(("prepare", p_type, plan.method), prepare, plan)
    has_added_error = setting.another_assay is not None and setting.another_assay.added is not None
    if setting.tables and "design" not in setting.tables and not has_added_error:  # it only looks counts up
        task = dataclasses.replace(task, few=_FEW_LOOKUPS)
    prepared: Prepared = run(task, setting, quantile)
    if isinstance(prepared.rule, ScoreRegion):
        but_limits = plan._replace(fields=plan.fields - LIMITS | {"value"})
        by_measure = _measure_by_measure(but_limits, run, prepared._replace(rule=CountingRule()))
        ends = region.limits(run, plan.selection, [arrays["value"] for arrays in by_measure], prepared.rule.region)
        by_measure = [
            {**arrays, "lower": lower, "upper": upper} for arrays, (lower, upper) in zip(by_measure, ends, strict=True)
        ]
    else:
        by_measure = _measure_by_measure(plan, run, prepared)
    run.release(prepared)
    return by_measure


def _measure_by_measure(plan: Plan, run: Runner, shared: Prepared) -> list[Arrays]:
    """The fields, but for a score region's limits."""
    selection = plan.selection
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(shared.p)))
    if math.prod(shape) > SMALL:  # storing this many coefficients would take longer than computing them
        plans = (plan._replace(selection=one) for one in selection.split())
        return [run(_large(("finish", one), partial(_finish, one), plan), shared) for one in plans]
    expand = Task(("expand", selection), partial(_expand, selection), in_loops=True, quick_to_compile=True)
    outputs = run(expand, shared)
    # With zeros for the coefficients that a measure lacks, all measures' last stages are alike and compile once.
    zeros = dict.fromkeys(shared.units, np.zeros(shape))
    key = "conclude", plan.fields, plan.watched
    conclude = Task(key, partial(_conclude, plan), in_loops=True, quick_to_compile=plan.demands.quick_to_compile)
    last = shared._replace(p=cast(Any, None), units={})  # fewer arguments are passed sooner
    by_measure = []
    for output in outputs:
        filled = zeros | output.coefficients if output.value.shape == shape else output.coefficients
        by_measure.append(run(conclude, dataclasses.replace(output, coefficients=filled), last))
    return by_measure


def _expand(selection: Selection, prepared: Prepared) -> list[Expansion]:
    return [first_order.expand(ARGUMENT_TYPES[selection.verb], measure, prepared) for measure in selection.measures]


def _conclude(plan: Plan, output: Expansion, prepared: Prepared) -> Arrays:
    return _only(plan, first_order.conclude((), output, prepared))  # only a score region evaluates measures again


def _finish(plan: Plan, prepared: Prepared) -> Arrays:
    return _conclude(plan, _expand(plan.selection, prepared)[0], prepared)
