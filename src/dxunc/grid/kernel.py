"""Compiling a pure function once for each structure of its arguments, and running it to NumPy arrays."""

import atexit
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from types import TracebackType
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree
from numpy.typing import NDArray

from dxunc.grid import devices as placement
from dxunc.grid import loops, memory
from dxunc.grid.fingerprint import has_own_family, hold_families
from dxunc.grid.recycle import SMALLEST_BYTES, Pool

T = TypeVar("T")
Leaf = Array | NDArray[np.generic] | jax.ShapeDtypeStruct
Signature = tuple[tuple[tuple[int, ...], np.dtype], ...]

_POOL = Pool()
atexit.register(_POOL.close)
# XLA's older emitters compile in half the time. From JAX 0.11 it lacks the option.
_OLD_EMITTERS: dict[str, object] = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_UNOPTIMISED = _OLD_EMITTERS | {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}


@dataclass(frozen=True)
class Task:
    """A pure function of pytrees. Tasks with equal keys share their compilations.

    An `unoptimised` task does so little that optimising its machine code takes longer than it would ever save. A task
    `in_loops` is rewritten by `grid.loops` where it runs on one CPU. A `quick_to_compile` one is still optimised,
    but by XLA's older emitters, whose code for a large grid is slower.
    """

    key: Hashable
    function: Callable[..., PyTree] = field(compare=False)
    unoptimised: bool = False
    in_loops: bool = False
    quick_to_compile: bool = False


@lru_cache(maxsize=128)
class _Kernel:
    """A task for one structure of arguments. Dropping it from the cache frees its executable."""

    def __init__(self, task: Task, structure: PyTreeDef, shapes: Signature, recycle: bool) -> None:
        def flat(*leaves: Array) -> list[Array]:
            outputs, self.structure = jax.tree.flatten(task.function(*jax.tree.unflatten(structure, leaves)))
            return [jnp.asarray(output, jnp.result_type(output)) for output in outputs]

        in_loops = recycle and task.in_loops
        inner = jax.jit(partial(loops.in_loops, flat) if in_loops else flat)
        self.inputs = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
        self.outputs = inner.eval_shape(*self.inputs) if recycle else []
        self.large = {i: o for i, o in enumerate(self.outputs) if o.size * o.dtype.itemsize >= SMALLEST_BYTES}

        def dxunc_kernel(spare: Sequence[Array], leaves: Sequence[Array]) -> list[Array]:
            return inner(*leaves)

        unoptimised = recycle and (task.unoptimised or max(own.size for own in (*self.inputs, *self.outputs)) <= 256)
        options = _UNOPTIMISED if unoptimised else _OLD_EMITTERS if recycle and task.quick_to_compile else {}
        options = options | (loops.COMPILER_OPTIONS if in_loops else {})
        self.run = jax.jit(dxunc_kernel, donate_argnums=0, keep_unused=True, compiler_options=options)
        self.compiling: Future[jax.stages.Compiled] | None = None
        self.refused = False  # XLA could not compile the rewritten task, so it runs as it was written


def _signature(leaves: Sequence[Leaf]) -> Signature:
    return tuple((leaf.shape, leaf.dtype) for leaf in leaves)


@lru_cache(maxsize=64)
def _rehearse(task: Task, structure: PyTreeDef, shapes: Signature, dtype: str) -> None:
    with ThreadPoolExecutor(2) as threads:
        arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
        task.function(_Rehearsal(dtype, threads), *arguments)


class Runner:
    """Runs tasks in one precision, whatever JAX is set to in this thread, and changes no setting for good."""

    def __init__(self, dtype: str = "float64") -> None:
        self.dtype = np.dtype(dtype)
        self._precision = jax.enable_x64(dtype == "float64")
        self._recycle = placement.default_is_cpu()
        self._large: dict[int, Array] = {}
        self._shapes: set[tuple[int, ...]] = set()

    def __enter__(self) -> Self:
        self._precision.__enter__()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._precision.__exit__(kind, error, trace)
        if self._shapes:
            _POOL.settle(self._shapes)
        memory.explain_exhaustion(error)

    def _array(self, leaf: Leaf) -> Leaf:
        """Numbers take the precision; unsigned integers, which are seeds, stay as they are."""
        kind = getattr(leaf, "dtype", None)
        return leaf if kind is not None and kind in (self.dtype, np.uint32) else np.asarray(leaf, self.dtype)

    def place(self, tree: T, axis: int | None, devices: placement.Devices) -> T:
        """Put arrays on the devices, split along the axis. Without devices they stay where they are."""
        if not devices:
            return tree
        self._recycle &= devices == (jax.local_devices()[0],)
        arrays = jax.tree.map(self._array, tree)
        return jax.device_put(arrays, jax.tree.map(lambda a: placement.sharding(a.shape, axis, devices), arrays))

    def _flatten(self, arguments: PyTree) -> tuple[list[Leaf], PyTreeDef]:
        leaves, structure = jax.tree.flatten(arguments)
        if has_own_family(structure):
            structure = jax.tree.structure(hold_families(arguments))
        return [self._array(leaf) for leaf in leaves], structure

    def compile_ahead(self, stages: Task, *arguments: PyTree) -> None:
        """Compile all that `stages(runner, *arguments)` will run, side by side and not one after another."""
        if self._recycle:
            leaves, structure = self._flatten(arguments)
            _rehearse(stages, structure, _signature(leaves), self.dtype.name)

    def __call__(self, task: Task, *arguments: PyTree) -> PyTree:
        """Start the task, and return its outputs as JAX arrays."""
        leaves, structure = self._flatten(arguments)
        kernel = _Kernel(task, structure, _signature(leaves), self._recycle)
        if kernel.refused:
            return self(replace(task, in_loops=False), *arguments)
        spare = [self._spare(like) for like in kernel.large.values()]
        try:
            outputs = (kernel.run if kernel.compiling is None else kernel.compiling.result())(spare, leaves)
        except jax.errors.JaxRuntimeError as error:
            if not (task.in_loops and str(error).startswith(("INTERNAL", "UNIMPLEMENTED"))):
                raise
            kernel.refused = True
            return self(task, *arguments)
        self._large |= {id(outputs[index]): outputs[index] for index in kernel.large}
        return jax.tree.unflatten(kernel.structure, outputs)

    def _spare(self, like: jax.ShapeDtypeStruct) -> Array:
        self._shapes.add(like.shape)
        buffer = _POOL.take(like)
        return jnp.zeros(like.shape, like.dtype) if buffer is None else buffer

    def release(self, tree: PyTree) -> None:
        """Say that no further task reads these outputs."""
        _POOL.give((leaf, None) for leaf in jax.tree.leaves(tree) if self._large.pop(id(leaf), None) is not None)

    def fetch(self, tree: PyTree) -> PyTree:
        """The outputs as read-only NumPy arrays, which on a CPU share their memory."""
        leaves, structure = jax.tree.flatten(tree)
        views = [np.asarray(leaf) for leaf in leaves]
        _POOL.give(pair for pair in zip(leaves, views, strict=True) if self._large.pop(id(pair[0]), None) is not None)
        return jax.tree.unflatten(structure, views)


class _Rehearsal(Runner):
    """A runner that passes shapes along, and starts each task's compilation in another thread."""

    def __init__(self, dtype: str, threads: ThreadPoolExecutor) -> None:
        super().__init__(dtype)
        self._threads = threads

    def __call__(self, task: Task, *arguments: PyTree) -> PyTree:
        leaves, structure = self._flatten(arguments)
        kernel = _Kernel(task, structure, _signature(leaves), True)
        if kernel.compiling is None:
            kernel.compiling = self._threads.submit(kernel.run.lower([*kernel.large.values()], kernel.inputs).compile)
        return jax.tree.unflatten(kernel.structure, kernel.outputs)


def call(task: Task, *arguments: PyTree) -> PyTree:
    """Run one task in float64, to NumPy arrays."""
    with Runner() as run:
        return run.fetch(run(task, *arguments))
