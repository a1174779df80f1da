"""How a store knows the user's own measures and families again."""

import hashlib
from functools import partial

import jax
import numpy as np

from dxunc.grid.fingerprint import Selection, is_built_in
from dxunc.grid.program import printed
from dxunc.model.measures import Measure
from dxunc.model.views import VIEWS, example


def measure_digests(selection: Selection) -> list[str]:
    """The attribute of that name, which version 1 of the format fixes. It sees only a trace's outermost level."""
    return [m.name if is_built_in(selection.verb, m) else _outer_digest(selection.verb, m) for m in selection.given]


def _outer_digest(verb: str, measure: Measure) -> str:
    digest = hashlib.sha256(repr((measure.bounds, measure.logit)).encode())
    for function in filter(None, (measure.function, measure.complement)):
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(partial(function))(example(VIEWS[verb]))
        digest.update(printed(traced) + b"".join(np.asarray(constant).tobytes() for constant in traced.consts))
    return digest.hexdigest()
