"""Compiled kernels on disk, so that the command's second run neither traces nor compiles.

JAX's own cache finds a program by its text, which takes most of a second run to produce. Here a kernel is found by all
that the text follows from: the task's key, its arguments' structure, dxunc's source, and the libraries and their
settings. A kernel whose key holds anything that cannot be named exactly, such as a user's code, is not kept.

`jax.export` cannot take its place: it needs the same key, and in a trial it lengthened even the plainest command's
first run by 0.1 s, since the program is lowered twice.
"""

import contextlib
import dataclasses
import hashlib
import io
import math
import os
import pickle
import sys
import uuid
from functools import cache
from pathlib import Path
from typing import Any, cast

import equinox as eqx
import jax
import jaxlib
import numpy as np
import scipy
from jax.experimental import serialize_executable
from jax.tree_util import PyTreeDef

from dxunc.grid import source

_FOLDER = "DXUNC_KERNEL_DIR"  # the command sets this variable; without it, nothing is read or written

Kept = tuple[jax.stages.Compiled, PyTreeDef, list[jax.ShapeDtypeStruct]]
"""An executable, the structure of its outputs, and their shapes."""


def _name(thing: object) -> str:
    """A text that only equal things have, in any process. Raises LookupError for what has none."""
    kind = type(thing)
    if thing is None or kind in (bool, int, float, str) or isinstance(thing, np.dtype | np.number):
        return repr(thing)
    if isinstance(thing, PyTreeDef):
        return _name((thing.node_data(), thing.children()))
    if isinstance(thing, tuple | list):
        return f"{_name(kind)}({', '.join(map(_name, thing))})"
    if isinstance(thing, frozenset):
        return f"{{{', '.join(sorted(map(_name, thing)))}}}"
    if dataclasses.is_dataclass(kind):
        return _name((kind, *(getattr(thing, field.name) for field in dataclasses.fields(kind) if field.compare)))
    if kind.__module__.startswith("equinox.") and repr(thing) == "Missing":  # its mark for a field that is not there
        return "Missing"
    module = getattr(thing, "__module__", "")
    name = getattr(thing, "__qualname__", "")
    if module.partition(".")[0] in ("dxunc", "builtins") and getattr(sys.modules.get(module), name, None) is thing:
        return f"{module}.{name}"
    if thing is type(None):
        return "NoneType"
    raise LookupError(thing)


@cache
def _installation() -> tuple[str, ...]:
    versions = (library.__version__ for library in (jax, jaxlib, eqx, np, scipy))
    processor = np.show_config(mode="dicts").get("SIMD Extensions")
    return source.digest(), *versions, sys.version, repr(processor), os.environ.get("XLA_FLAGS", "")


def path_of(*identity: object) -> Path | None:
    """The file for the kernel that these things define, if it may be kept."""
    with contextlib.suppress(LookupError, OSError):
        folder = os.environ[_FOLDER]
        settings = repr(sorted(jax.config.values.items()))
        digest = hashlib.sha256(_name((identity, _installation(), settings)).encode())
        return Path(folder, f"jit_whole-{digest.hexdigest()}-cache")
    return None


def load(path: Path, device: jax.Device) -> Kept | None:
    """The kernel in a file. A missing or damaged one is compiled and written again."""
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(path.name.encode() + content[32:]).digest() == content[:32]:
            (code, taken, given), structure, shapes = pickle.loads(content[32:])
            compiled = serialize_executable.deserialize_and_load(code, taken, given, device.client, [device])
            return compiled, structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    return None


def survives_pickling(structure: PyTreeDef) -> bool:
    """Whether outputs of this structure can be kept. Those that hold an Equinox module cannot."""
    with contextlib.suppress(Exception):
        return bool(pickle.loads(pickle.dumps(structure)) == structure)
    return False


def unseen_name() -> str:
    """A name for a program that JAX's own cache will not find: what XLA has loaded, it cannot write out again."""
    return uuid.uuid4().hex


def without_jaxs_copy() -> contextlib.AbstractContextManager[object]:
    """Keep JAX from writing out what this thread compiles, which takes as long as `save` does.

    JAX has no public switch for one thread. Should this one go, its copy is written again, and `save` removes it.
    """
    switches = getattr(jax.config, "_value_holders", {})
    return switches.get("jax_persistent_cache_min_compile_time_secs", contextlib.nullcontext)(math.inf)


def _calls_a_library(lowered: jax.stages.Lowered) -> bool:
    """By the program's bytecode, which names its operations, and is written several times faster than its text."""
    bytecode = io.BytesIO()
    cast(Any, lowered.compiler_ir()).operation.write_bytecode(bytecode)
    return b"custom_call" in bytecode.getvalue()


def save(path: Path, name: str, lowered: jax.stages.Lowered, kernel: Kept) -> None:
    """Keep a kernel that was compiled under an `unseen_name`, in place of JAX's copy. A failure only costs time."""
    compiled, structure, outputs = kernel
    with contextlib.suppress(Exception):
        for copy in path.parent.glob(f"jit_{name}-*"):
            copy.unlink()
        # A library's routine, such as LAPACK's, is made known to XLA only while a program is lowered. And if the source
        # has changed during this run, it is not known which version was imported.
        if _calls_a_library(lowered) or source.has_changed():
            return
        shapes = [(output.shape, output.dtype) for output in outputs]
        content = pickle.dumps((serialize_executable.serialize(compiled), structure, shapes))
        part = path.with_name(f"jit_{name}-cache")
        part.write_bytes(hashlib.sha256(path.name.encode() + content).digest() + content)
        part.replace(path)
