"""A user's function of named inputs, with its outputs as one vector."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dxunc.checks import Floats
from dxunc.gum.inputs import Input, shape_of

Key = str | int
SeveralOutputs = Mapping[str, ArrayLike] | Sequence[ArrayLike]
_MOST_OUTPUTS = 100  # for each point of an array


@dataclass(frozen=True)
class Function:
    """`keys` names the outputs, and is empty for a single number."""

    call: Callable[..., ArrayLike | SeveralOutputs]
    inputs: Mapping[str, Input]
    keys: tuple[Key, ...]

    @classmethod
    def of(cls, call: Callable[..., ArrayLike | SeveralOutputs], inputs: Mapping[str, Input]) -> Function:
        try:
            inspect.signature(call).bind(**inputs)
        except TypeError as error:
            raise TypeError(f"function does not take the inputs {', '.join(inputs)}: {error}.") from None
        first = {
            name: given.value.ravel()[0] if np.ndim(given.value) else given.value for name, given in inputs.items()
        }
        result = call(**{name: jnp.asarray(value, float) for name, value in first.items()})
        if shape_of(inputs) and isinstance(result, Array | np.ndarray) and result.size > _MOST_OUTPUTS:
            raise TypeError(
                f"function returns {result.size:,} numbers for one point. It is called for each point alone, so "
                "give every array that it uses as an input."
            )
        outputs = _by_key(result)
        if not outputs or any(np.ndim(output) for output in outputs.values()):
            raise TypeError("function must return a number, or a dict, tuple or 1-D array of numbers.")
        return cls(call, inputs, tuple(key for key in outputs if key is not None))

    def _outputs(self, values: Mapping[str, ArrayLike]) -> list[ArrayLike]:
        outputs = _by_key(self.call(**values))
        return [outputs[key] for key in self.keys] or [outputs[None]]

    def outputs(self, values: Mapping[str, ArrayLike]) -> list[Array]:
        """The outputs at one point."""
        try:
            return [jnp.asarray(output, float) for output in self._outputs(values)]
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "JAX cannot trace function. Write it with jax.numpy in place of math or numpy. For arrays, or under "
                "jit, also use jnp.where, jnp.minimum and jnp.maximum in place of if, min and max."
            ) from error

    def __call__(self, **values: ArrayLike) -> Array:
        return jnp.stack(self.outputs(values))

    def moved(self, steps: Mapping[str, float]) -> Floats:
        """The outputs with some inputs moved by so many of their standard uncertainties."""
        values = {name: jnp.asarray(given.value + steps.get(name, 0) * given.u) for name, given in self.inputs.items()}
        return np.asarray(self(**values))

    @property
    def branches(self) -> bool:
        """Whether Python must see the values, as its `if`, `min` and `max` do, so that JAX cannot batch the calls."""
        try:
            jax.eval_shape(self._outputs, {name: jnp.asarray(given.value) for name, given in self.inputs.items()})
        except jax.errors.JAXTypeError:
            return True
        return False

    def one_by_one(self, drawn: Mapping[str, Floats]) -> Floats:
        """The outputs, along the first axis, from one call for each draw."""
        points = (dict(zip(drawn, point, strict=True)) for point in zip(*drawn.values(), strict=True))
        with np.errstate(all="ignore"):
            return np.array([np.array(self._outputs(point), float) for point in points]).T


def _by_key(result: ArrayLike | SeveralOutputs) -> dict[Key | None, ArrayLike]:
    if isinstance(result, Mapping):
        return dict(result.items())
    if isinstance(result, Sequence) or (isinstance(result, Array | np.ndarray) and result.ndim):
        return dict(enumerate(result))
    return {None: result}
