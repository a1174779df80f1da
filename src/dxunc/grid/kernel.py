"""Compiling a pure function once for each structure of its arguments, and running it to NumPy arrays."""

import atexit
import contextlib
import contextvars
import math
import os
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import TracebackType
from typing import Any, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree
from numpy.typing import NDArray

from dxunc.grid import devices as placement
from dxunc.grid import kernel_cache, loops, memory, overlap
from dxunc.grid.fingerprint import has_own_family, hold_families
from dxunc.grid.on_device import to_host
from dxunc.grid.program import own_settings
from dxunc.grid.recycle import SMALLEST_BYTES, Pool

T = TypeVar("T")
R = TypeVar("R")
Leaf = Array | NDArray[np.generic] | jax.ShapeDtypeStruct
Signature = tuple[tuple[tuple[int, ...], np.dtype], ...]

_POOL = Pool()
atexit.register(_POOL.close)
# XLA's older emitters compile in half the time. From JAX 0.11 it lacks the option.
_OLD_EMITTERS: dict[str, object] = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# XLA would split a program into 32 parts to compile them side by side, and each part costs time of its own.
_FEW_PARTS = {"xla_cpu_parallel_codegen_split_count": max((os.cpu_count() or 1) // 2, 1)}
_QUICK = _OLD_EMITTERS | _FEW_PARTS | {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
_UNOPTIMISED = _QUICK | {"xla_backend_optimization_level": 0}


@dataclass(frozen=True)
class Task:
    """A pure function of pytrees. Tasks with equal keys share their compilations.

    An `unoptimised` task does so little that optimising its machine code takes longer than it would ever save. So
    does any task that has no array of more than a `few` elements. A `quick_to_compile` one is optimised a little, which
    is enough unless it is all arithmetic. A task `in_loops` is rewritten by `grid.loops` where it runs on one CPU, and
    if it looks nothing up by a quotient it may then divide `by_reciprocals`.
    """

    key: Hashable
    function: Callable[..., PyTree] = field(compare=False)
    unoptimised: bool = False
    in_loops: bool = False
    quick_to_compile: bool = False
    by_reciprocals: bool = False
    few: int = 256


@lru_cache(maxsize=128)
class _Kernel:
    """A task for one structure of arguments. Dropping it from the cache frees its executable.

    With a `cpu` it is compiled ahead for that device, and writes its large outputs into spare buffers. Without one it
    is an ordinary jitted function, which runs wherever its arguments are.
    """

    def __init__(self, task: Task, structure: PyTreeDef, shapes: Signature, cpu: jax.Device | None, x64: bool) -> None:
        def flat(*leaves: Array) -> list[Array]:
            outputs, self.structure = jax.tree.flatten(task.function(*jax.tree.unflatten(structure, leaves)))
            return [jnp.asarray(output, jnp.result_type(output)) for output in outputs]

        self.task = task
        self.as_written = jax.jit(flat)
        self.inputs = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
        self.rewritten = cpu is not None and task.in_loops
        self.compiled: jax.stages.Compiled | Future[jax.stages.Compiled] | None = None
        self._expect([])
        self._compiling = threading.Lock()
        self._path = None if cpu is None else kernel_cache.path_of(task, structure, shapes, cpu.id, x64)
        if cpu is not None and self._path is not None and (kept := kernel_cache.load(self._path, cpu)):
            self.compiled, self.structure, outputs = kept
            self._expect(outputs)
        elif cpu is not None:
            self._expect(self.as_written.eval_shape(*self.inputs))
            self._path = self._path if kernel_cache.survives_pickling(self.structure) else None

    def _expect(self, outputs: Sequence[jax.ShapeDtypeStruct]) -> None:
        """Note the outputs, and the large ones, which take spare buffers. Any beyond the task's own are scratch."""
        self.outputs = [jax.ShapeDtypeStruct(output.shape, output.dtype) for output in outputs]
        self.large = {i: o for i, o in enumerate(self.outputs) if o.size * o.dtype.itemsize >= SMALLEST_BYTES}

    def apart(self, outputs: Sequence[T]) -> tuple[PyTree, Sequence[T]]:
        """The task's own outputs in their structure, and the scratch."""
        count = cast(Any, self.structure).num_leaves
        return jax.tree.unflatten(self.structure, outputs[:count]), outputs[count:]

    def lower(self) -> jax.stages.Lowered:
        function = self.as_written
        if self.rewritten:
            program = self.as_written.trace(*self.inputs).jaxpr
            function = jax.jit(partial(loops.in_loops, program, by_reciprocals=self.task.by_reciprocals, scratch=True))
        self._expect(function.eval_shape(*self.inputs))

        def dxunc_kernel(spare: Sequence[Array], leaves: Sequence[Array]) -> list[Array]:
            return function(*leaves)

        if self._path is not None:
            dxunc_kernel.__name__ = self._name = kernel_cache.unseen_name()
        largest = max((array.size for array in (*self.inputs, *self.outputs)), default=0)
        small = self.task.unoptimised or largest <= self.task.few
        options = _UNOPTIMISED if small else _QUICK if self.task.quick_to_compile else {}
        options = options | (loops.COMPILER_OPTIONS if self.rewritten else {})
        run = jax.jit(dxunc_kernel, donate_argnums=0, keep_unused=True, compiler_options=options)
        return run.lower([*self.large.values()], self.inputs)

    def compile(self, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
        overlap.reaching_xla()
        if self._path is None:
            return lowered.compile()
        with kernel_cache.without_jaxs_copy():
            compiled = lowered.compile()
        kernel_cache.save(self._path, self._name, lowered, (compiled, self.structure, self.outputs))
        return compiled

    def on_cpu(self, spare: Callable[[jax.ShapeDtypeStruct], Array], leaves: Sequence[Leaf]) -> list[Array]:
        """Run it. If a rewritten or kept kernel fails in any way, the task runs as it was written from then on."""
        as_written = not self.rewritten and self._path is None
        try:
            with self._compiling:
                compiled = self.compiled = self.compiled or self.compile(self.lower())
            run = compiled.result() if isinstance(compiled, Future) else compiled
            return run([*map(spare, self.large.values())], leaves)
        except Exception:
            self.compiled = None
            self.rewritten = False
            self._path = None
            if as_written:
                raise
        return self.on_cpu(spare, leaves)


def _signature(leaves: Sequence[Leaf]) -> Signature:
    return tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def _points(leaves: Sequence[Leaf]) -> int:
    """The size of the grid over which the arrays with the most axes lie."""
    ndim = max((len(leaf.shape) for leaf in leaves), default=0)
    shapes = [leaf.shape for leaf in leaves if len(leaf.shape) == ndim]
    return math.prod(max(lengths) for lengths in zip(*shapes, strict=True))


@lru_cache(maxsize=64)
def _rehearse(task: Task, structure: PyTreeDef, shapes: Signature, dtype: str, cpu: jax.Device) -> None:
    with ThreadPoolExecutor(2) as threads:
        arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
        task.function(_Rehearsal(dtype, threads), *arguments)


class Runner:
    """Runs tasks in one precision, whatever JAX is set to in this thread, and changes no setting for good.

    `cpu` is the device, if tasks run on one CPU. Work is then cut into blocks that suit its cache, and its loops are
    rewritten. Otherwise it is None, and a grid is best run as one program.
    """

    def __init__(self, dtype: str = "float64") -> None:
        self.dtype = np.dtype(dtype)
        self.cpu = placement.default_cpu()
        self._settings = contextlib.ExitStack()
        self._is_placed = False
        self._finding = threading.Lock()
        self._large: dict[int, Array] = {}
        self._shapes: set[tuple[int, ...]] = set()

    def __enter__(self) -> Self:
        self._settings.enter_context(own_settings(self.dtype == np.float64))
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._settings.close()
        if self._shapes:
            _POOL.settle(self._shapes)
        memory.explain_exhaustion(error)

    def use(self, devices: placement.Devices, points: float = math.inf) -> None:
        """Run on these devices from now on. With none, JAX's default stays unless the work has few `points`.

        A runner that is not told counts the points of its first task's arguments.
        """
        self._is_placed = True
        if devices := devices or placement.for_small_work(points):
            self._settings.enter_context(jax.default_device(devices[0]))
            self.cpu = placement.default_cpu() if len(devices) == 1 else None

    def in_threads(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Call `work` for each item, side by side, in threads in which this runner's CPU and precision hold."""
        context = contextvars.copy_context()

        def one(item: T) -> R:
            with jax.default_device(self.cpu), own_settings(self.dtype == np.float64):
                return context.copy().run(work, item)

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
            return list(threads.map(one, items))

    def _array(self, leaf: Leaf) -> Leaf:
        """Numbers take the precision; unsigned integers, which are seeds, stay as they are."""
        kind = getattr(leaf, "dtype", None)
        return leaf if kind is not None and kind in (self.dtype, np.uint32) else np.asarray(leaf, self.dtype)

    def place(self, tree: T, axis: int | None, devices: placement.Devices) -> T:
        """Split arrays over several devices along the axis. Without an axis they stay where they are."""
        if axis is None:
            return tree
        arrays = jax.tree.map(self._array, tree)
        return jax.device_put(arrays, jax.tree.map(lambda a: placement.sharding(a.shape, axis, devices), arrays))

    def _flatten(self, arguments: PyTree) -> tuple[list[Leaf], PyTreeDef]:
        leaves, structure = jax.tree.flatten(arguments)
        if has_own_family(structure):
            structure = jax.tree.structure(hold_families(arguments))
        return [self._array(leaf) for leaf in leaves], structure

    def _kernel(self, task: Task, arguments: PyTree) -> tuple[_Kernel, list[Leaf]]:
        leaves, structure = self._flatten(arguments)
        if not self._is_placed:
            self.use((), _points(leaves))
        with self._finding:  # or two threads would each trace and compile it
            return _Kernel(task, structure, _signature(leaves), self.cpu, self.dtype == np.float64), leaves

    def compile_ahead(self, stages: Task, *arguments: PyTree) -> None:
        """Compile all that `stages(runner, *arguments)` will run, side by side and not one after another."""
        if self.cpu is not None:
            leaves, structure = self._flatten(arguments)
            _rehearse(stages, structure, _signature(leaves), self.dtype.name, self.cpu)

    def __call__(self, task: Task, *arguments: PyTree) -> PyTree:
        """Start the task, and return its outputs as JAX arrays."""
        kernel, leaves = self._kernel(task, arguments)
        outputs = kernel.as_written(*leaves) if self.cpu is None else kernel.on_cpu(self._spare, leaves)
        self._large |= {id(outputs[index]): outputs[index] for index in kernel.large}
        tree, scratch = kernel.apart(outputs)
        self.release(scratch)
        return tree

    def _spare(self, like: jax.ShapeDtypeStruct) -> Array:
        self._shapes.add(like.shape)
        buffer = _POOL.take(like, self.cpu)
        return jnp.zeros(like.shape, like.dtype) if buffer is None else buffer

    def release(self, tree: PyTree) -> None:
        """Say that no further task reads these outputs."""
        _POOL.give((leaf, None) for leaf in jax.tree.leaves(tree) if self._large.pop(id(leaf), None) is not None)

    def peek(self, tree: PyTree) -> PyTree:
        """Outputs on a CPU as NumPy arrays to work with. They are still to be fetched or released."""
        return jax.tree.map(np.asarray, tree)

    def fetch(self, tree: PyTree) -> PyTree:
        """The outputs as read-only NumPy arrays, which on a CPU share their memory. Elsewhere it is one copy back."""
        overlap.reaching_xla()
        leaves, structure = jax.tree.flatten(tree)
        views = [np.asarray(leaf) for leaf in (to_host(leaves) if self.cpu is None else leaves)]
        _POOL.give(pair for pair in zip(leaves, views, strict=True) if self._large.pop(id(pair[0]), None) is not None)
        return jax.tree.unflatten(structure, views)


class _Rehearsal(Runner):
    """A runner that passes shapes along, and starts each task's compilation in another thread."""

    def __init__(self, dtype: str, threads: ThreadPoolExecutor) -> None:
        super().__init__(dtype)
        self._threads = threads

    def __call__(self, task: Task, *arguments: PyTree) -> PyTree:
        kernel, _ = self._kernel(task, arguments)
        if kernel.compiled is None:
            with contextlib.suppress(Exception):  # it fails again when it is run, which sees to that
                kernel.compiled = self._threads.submit(kernel.compile, kernel.lower())
        return kernel.apart(kernel.outputs)[0]

    def in_threads(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return list(map(work, items))

    def peek(self, tree: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: np.broadcast_to(np.zeros((), leaf.dtype), leaf.shape), tree)

    fetch = peek


def call(task: Task, *arguments: PyTree) -> PyTree:
    """Run one task in float64, to NumPy arrays."""
    with Runner() as run:
        return run.fetch(run(task, *arguments))
