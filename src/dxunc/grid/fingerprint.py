"""When two measures are the same computation, and so may share a compiled kernel."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import numpy as np

from dxunc.model.measures import BUILT_IN, Function, Measure
from dxunc.model.views import VIEWS, example


@dataclass(frozen=True)
class Selection:
    """Measures that compare by what they compute.

    A user's function is traced at each call. Defining it again therefore compiles nothing, and
    changing a number that it closes over gives a new result instead of a stale one.
    """

    verb: str
    digests: tuple[str, ...]
    measures: tuple[Measure, ...] = field(compare=False)

    @classmethod
    def of(cls, verb: str, measures: Sequence[Measure]) -> "Selection":
        return cls(verb, tuple(_digest(verb, measure) for measure in measures), tuple(measures))

    def split(self) -> list["Selection"]:
        """A selection for each measure."""
        return [Selection(self.verb, (d,), (m,)) for d, m in zip(self.digests, self.measures, strict=True)]


def _digest(verb: str, measure: Measure) -> str:
    if BUILT_IN[verb].get(measure.name) is measure:
        return measure.name
    digest = hashlib.sha256(repr((measure.bounds, measure.logit)).encode())
    for function in filter(None, (measure.function, measure.complement)):
        digest.update(_trace(verb, measure.name, function))
    return digest.hexdigest()


def _trace(verb: str, name: str, function: Function) -> bytes:
    p = example(VIEWS[verb])
    try:
        with jax.enable_x64(True):
            traced, shape = jax.make_jaxpr(lambda p: function(p), return_shape=True)(p)
    except AttributeError as error:
        fields = ", ".join(f"p.{field}" for field in vars(p))
        raise TypeError(f"The measure {name!r} failed: {error}. For dx.{verb}, p has {fields}.") from error
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"JAX cannot differentiate the measure {name!r}. Write it with jax.numpy in place of math or "
            "numpy, and jnp.where in place of if."
        ) from error
    if getattr(shape, "shape", None) != ():
        raise TypeError(f"The measure {name!r} must return one number, but returns {shape}.")
    program = re.sub(r" at 0x[0-9a-f]+", "", str(traced))  # the same in every process
    return program.encode() + b"".join(np.asarray(constant).tobytes() for constant in traced.consts)
