"""Running the engine on a grid, a block of points at a time: fields, budgets and Monte Carlo."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.engine import errors as engine
from dxunc.engine import rules
from dxunc.grid import padding
from dxunc.grid.devices import Devices
from dxunc.grid.kernel import Runner, Task
from dxunc.model.measures import Measure
from dxunc.model.pipeline.budget import Line, with_shared_error
from dxunc.propagation import montecarlo
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import fit_quantile
from dxunc.questions.measures import Held
from dxunc.text.wording import option

Overrides = Sequence[Mapping[str, Any]]
"""Each test's overrides, as numbers or as arrays that broadcast together."""

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Watch = Callable[[int, Floats], None]
"""What is shown each batch of draws of the measures, with the number of their point."""


MOST_WORK = 2e10
"""The most that one computation may cost. On two cores that takes from ten minutes to an hour."""


class Blocks(NamedTuple):
    """How a grid is cut: so many points at a time, among which the `shared` overrides do not change.

    The program is left `unoptimised` where optimising its machine code would take longer than it saves. One point
    costs `work`, and one Monte Carlo draw `work_of_draw`, in passes over one row or one entry of a curve.
    """

    length: int
    shared: frozenset[str]
    unoptimised: bool
    work: float
    work_of_draw: float


class Supply(Protocol):
    """What studies supply to the engine. `relation.errors(*inputs)` gives their errors inside a program."""

    @property
    def relation(self) -> Any: ...

    def inputs(self, overrides: Overrides) -> tuple[PyTree, ...]:
        """The numbers at some points, whose overrides are numbers or lists."""

    def blocks(self, overrides: Overrides) -> Blocks: ...


def shape_of(overrides: Overrides) -> tuple[int, ...]:
    return np.broadcast_shapes(*(np.shape(value) for of_test in overrides for value in of_test.values()))


def _estimate(
    relation: Any, measures: Sequence[Measure], rule: engine.Rule | None, inputs: PyTree, *reach: Any
) -> Fields:
    return engine.estimate(relation.errors(*inputs), measures, rule, *reach)


def _budget(relation: Any, measure: Measure, inputs: PyTree) -> dict[tuple[str, str], Line]:
    return engine.budget_lines(relation.errors(*with_shared_error(inputs)), measure)


def _draw(relation: Any, measures: Sequence[Measure], count: int, inputs: PyTree, seed: Array) -> tuple[Array, ...]:
    return engine.draw(relation.errors(*inputs), measures, montecarlo.batch_key(seed), count)


@dataclass(frozen=True, eq=False)
class Computation:
    """Some measures at all the points of some overrides. Its arrays have the measures along a first axis."""

    supply: Supply
    overrides: Overrides
    selection: Held
    rule: engine.Rule | None
    level: float
    dtype: str = "float64"
    devices: Devices = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.overrides)

    def check_work(self, wanted: Mask | None, draws: int | None = None) -> None:
        """Refuse at once what would run on for hours."""
        blocks = self.supply.blocks(self.overrides)
        points = int(np.count_nonzero(np.broadcast_to(True if wanted is None else wanted, self.shape)))
        of_point = blocks.work if draws is None else blocks.work_of_draw * draws
        if points * of_point <= MOST_WORK:
            return
        most = int(MOST_WORK // of_point)
        if draws is None:
            raise ValueError(
                f"The grid has {points:,} points, and with these data it may have {most:,}. Use shorter axes."
            )
        raise ValueError(
            f"Monte Carlo would take {draws:,} draws at each of {points:,} points, and with these data it may take "
            f"{MOST_WORK / blocks.work_of_draw:,.0f} in all. Use shorter axes, or give fewer {option('draws')}."
        )

    def _at(self, points: Indices | int, shared: frozenset[str] = frozenset()) -> Overrides:
        """The overrides at one point, or along a list of them. A `shared` one is that of the first."""
        index = np.unravel_index(points, self.shape) if self.shape else ()

        def there(name: str, array: Floats) -> Floats:
            if not np.ndim(array):
                return array
            values = array[tuple(place % length for place, length in zip(index, array.shape, strict=True))]
            return values[0] if name in shared else values

        return [{name: there(name, array) for name, array in of_test.items()} for of_test in self.overrides]

    def _blocks(self, wanted: Mask | None) -> Iterator[tuple[Indices, Overrides]]:
        """The wanted points in blocks of one length, so that all share a compilation."""
        length, shared, *_ = self.supply.blocks(self.overrides)
        points = (
            np.arange(math.prod(self.shape)) if wanted is None else np.flatnonzero(np.broadcast_to(wanted, self.shape))
        )
        varying = [(name, array) for of_test in self.overrides for name, array in of_test.items() if np.ndim(array)]
        groups = [points]
        if keys := [np.broadcast_to(array, self.shape).flat[points] for name, array in varying if name in shared]:
            group = np.unique(np.stack(keys, axis=1), axis=0, return_inverse=True)[1].ravel()
            groups = np.split(points[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])
        length = padding.block_length(max(map(len, groups)), length) if len(keys) < len(varying) else 0
        for members in groups:
            for start in range(0, len(members), length or len(members) or 1):
                block = members.take(start + np.arange(length), mode="clip") if length else members
                yield block, self._at(block, shared)

    def _on_blocks(
        self, task: Task, wanted: Mask | None, further: Callable[[Indices, bool], tuple[PyTree, ...]]
    ) -> PyTree:
        """The task's outputs, with NaN where they are not wanted. They have a row for each measure, or one for all."""
        size = math.prod(self.shape)
        whole = list[PyTree]()
        with Runner(self.dtype) as run:
            run.use(self.devices, size)

            def work(block: tuple[Indices, Overrides]) -> None:
                points, overrides = block
                outputs = run.fetch(
                    run(task, self.supply.inputs(overrides), *further(points, bool(shape_of(overrides))))
                )
                if not whole:
                    whole.append(
                        jax.tree.map(
                            lambda _: np.full((len(self.selection.measures), size), np.nan, self.dtype), outputs
                        )
                    )
                for target, source in zip(jax.tree.leaves(whole[0]), jax.tree.leaves(outputs), strict=True):
                    target[:, points] = source

            blocks = self._blocks(wanted)
            work(next(blocks))
            if run.cpu is None:
                list(map(work, blocks))
            else:
                run.in_threads(work, blocks)
        return jax.tree.map(lambda array: array.reshape(-1, *self.shape), whole[0])

    def fields(self, wanted: Mask | None = None, factor: Floats | float = np.nan) -> Fields[Floats]:
        """The fields at the wanted points. A coverage `factor` for each measure and point replaces the level's."""
        measures = self.selection.measures
        relation = self.supply.relation
        factors = np.broadcast_to(factor, (len(measures), *self.shape))
        if wanted is not None and not np.any(wanted):
            return Fields(*np.full((len(Fields._fields), *factors.shape), np.nan))
        self.check_work(wanted)
        task = Task(
            (_estimate, relation, self.selection.keys, self.rule),
            partial(_estimate, relation, measures, self.rule),
            unoptimised=self.supply.blocks(self.overrides).unoptimised,
            quick_to_compile=True,
            in_loops=self.rule is rules.score_region,
        )
        factors = factors.reshape(len(measures), -1)

        def reach(points: Indices, is_list: bool) -> tuple[PyTree, ...]:
            return fit_quantile(self.level), factors[:, points if is_list else points[:1]]

        return self._on_blocks(task, wanted, reach)

    def budget(self, name: str) -> dict[tuple[str, str], Line]:
        """One measure's budget by (part, input), without the axis of measures."""
        one = self.selection.only([name])
        relation = self.supply.relation
        task = Task((_budget, relation, one.keys), partial(_budget, relation, one.measures[0]), unoptimised=True)
        alone = Computation(self.supply, self.overrides, one, None, self.level)
        return dict(jax.tree.map(lambda array: array[0], alone._on_blocks(task, None, lambda *_: ())))

    def simulate(
        self, run: montecarlo.Simulation, wanted: Mask | None = None, watch: Watch | None = None
    ) -> montecarlo.Summary:
        """Monte Carlo, a point at a time with the same random numbers."""
        measures = self.selection.measures
        relation = self.supply.relation
        self.check_work(wanted, run.draws)
        function = partial(_draw, relation, measures, run.batch_size)
        task = Task((_draw, relation, self.selection.keys, run.batch_size), function, quick_to_compile=True)
        blank = Fields(*np.full((len(Fields._fields), len(measures), math.prod(self.shape)), np.nan))
        whole = montecarlo.Summary(blank, jax.tree.map(np.copy, blank), blank.value.copy(), blank.value.copy())
        with Runner() as runner:
            runner.use(self.devices, math.prod(self.shape) * run.draws // 2)
            for point in np.flatnonzero(np.broadcast_to(True if wanted is None else wanted, self.shape)).tolist():
                inputs = self.supply.inputs(self._at(point))

                def draw(
                    seed: NDArray[np.uint32], point: int = point, inputs: PyTree = inputs
                ) -> list[montecarlo.Draws]:
                    drawn = montecarlo.Draws(*runner.fetch(runner(task, inputs, seed)))
                    if watch is not None:
                        watch(point, drawn.combined)
                    return [drawn]

                (summary,) = montecarlo.simulate(run, self.level, draw)
                for target, source in zip(jax.tree.leaves(whole), jax.tree.leaves(summary), strict=True):
                    target[:, point] = source
        return jax.tree.map(lambda array: array.reshape(-1, *self.shape), whole)
