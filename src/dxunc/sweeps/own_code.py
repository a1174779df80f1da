"""How a store, or a worker, knows the user's own measures and families again."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import partial

import jax
import numpy as np

from dxunc._version import __version__
from dxunc.grid.fingerprint import OwnFamilies, Selection
from dxunc.grid.program import printed
from dxunc.model.arguments import ARGUMENT_TYPES, example, parameters_of
from dxunc.model.measures import Measure, is_built_in

Code = Mapping[str, str]
_TRACED_BY = "traced by"


def identify(selection: Selection, families: Iterable[OwnFamilies]) -> Code:
    """A digest of each of the user's measures and families, and what traced them. Empty if there are none."""
    of_families = {name: digests for of_a_study in families for name, digests in of_a_study.digests().items()}
    kinds = {"measure": selection.own_digests(), "family": of_families}
    code = {
        f"{kind} {name}": hashlib.sha256("".join(digests).encode()).hexdigest()
        for kind, named in kinds.items()
        for name, digests in named.items()
    }
    return code and code | {_TRACED_BY: f"dxunc {__version__}, JAX {jax.__version__}"}


def comparable(one: Code, other: Code) -> bool:
    """Whether the digests say anything. Other versions may trace the same code differently."""
    return not (one and other) or one[_TRACED_BY] == other[_TRACED_BY]


def changed(one: Code, other: Code) -> list[str]:
    """The measures and families whose code differs."""
    return [
        f"the code of the {name}"
        for name in {**one, **other}
        if name != _TRACED_BY and one.get(name) != other.get(name)
    ]


def measure_digests(selection: Selection) -> list[str]:
    """The attribute of that name, which version 1 of the format fixes. It sees only a trace's outermost level."""
    return [m.name if is_built_in(selection.verb, m) else _outer_digest(selection.verb, m) for m in selection.given]


def _outer_digest(verb: str, measure: Measure) -> str:
    digest = hashlib.sha256(repr((measure.bounds, measure.logit)).encode())
    for function in filter(None, (measure.function, measure.complement)):
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(partial(function))(example(ARGUMENT_TYPES[verb], parameters_of(function)))
        digest.update(printed(traced) + b"".join(np.asarray(constant).tobytes() for constant in traced.consts))
    return digest.hexdigest()
