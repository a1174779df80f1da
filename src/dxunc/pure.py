"""The functions under the verbs: pure, and composable with a caller's `jit`, `vmap` and `grad`.

They return JAX arrays in the precision that the caller has set (use `jax.enable_x64`), check no
values and issue no warnings. Overrides broadcast together as NumPy arrays do, and each field has only
the axes that it depends on. `level`, `method` and `measures` must be concrete.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dxunc import checks
from dxunc.gum.first_order import propagate
from dxunc.model.arguments import ARGUMENT_TYPES, Evidence, Rates
from dxunc.model.axes import check_names
from dxunc.model.measures import Measures, select
from dxunc.model.parameters import ParameterError
from dxunc.model.pipeline import first_order, simulation
from dxunc.model.setting import Setting, choose_method, resolve
from dxunc.model.signatures import bind
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import fit_quantile

__all__ = ["Fields", "accuracy", "draws", "evidence", "posterior", "propagate", "rates"]


def _setting(
    verb: str, study: Study, overrides: Mapping[str, Any], parameters: Mapping[str, ParameterError | None]
) -> Setting:
    given = {name: value for name, value in overrides.items() if value is not None}
    check_names(verb, study, given, parameters)
    given = {name: jnp.asarray(value, float) for name, value in given.items()}
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), resolve(study, given, verb, parameters))


def _estimate(
    verb: str, study: Study, overrides: Mapping[str, Any], measures: Measures, level: float, method: str | None
) -> dict[str, Fields[Array]]:
    chosen, overrides, parameters = bind(verb, select(verb, measures), overrides)
    method = choose_method(study, method, ("published", "calibrated"))
    setting = _setting(verb, study.under(method, overrides), overrides, parameters)
    quantile = jax.tree.map(jnp.asarray, fit_quantile(checks.level(level)))
    fields = first_order.estimate(ARGUMENT_TYPES[verb], chosen, method, setting, quantile)
    return {measure.name: own for measure, own in zip(chosen, fields, strict=True)}


def accuracy(
    study: Study,
    threshold: ArrayLike | None = None,
    *,
    measures: Measures = None,
    level: float = 0.95,
    method: str | None = None,
    **overrides: ArrayLike,
) -> dict[str, Fields[Array]]:
    """The fields of each accuracy measure."""
    return _estimate("accuracy", study, {"threshold": threshold, **overrides}, measures, level, method)


def posterior(
    study: Study,
    x: ArrayLike | None = None,
    *,
    measures: Measures = None,
    level: float = 0.95,
    method: str | None = None,
    **overrides: ArrayLike,
) -> dict[str, Fields[Array]]:
    """The fields of the posterior probability."""
    return _estimate("posterior", study, {"x": x, **overrides}, measures, level, method)


def rates(study: Study, threshold: ArrayLike | None = None, **overrides: ArrayLike) -> Rates:
    """The argument of an accuracy measure."""
    return simulation.observe(
        Rates, _setting("accuracy", study, {"threshold": threshold, **overrides}, {"threshold": None})
    )


def evidence(study: Study, x: ArrayLike | None = None, **overrides: ArrayLike) -> Evidence:
    """The argument of a posterior measure."""
    return simulation.observe(Evidence, _setting("posterior", study, {"x": x, **overrides}, {"x": None}))


def draws(
    study: Study, key: Array, count: int, *, verb: str = "accuracy", measures: Measures = None, **overrides: ArrayLike
) -> dict[str, tuple[Array, Array, Array]]:
    """`count` Monte Carlo draws of each measure: with sampling errors, measurement errors, and both."""
    chosen, given, parameters = bind(verb, select(checks.choice("verb", verb, ARGUMENT_TYPES), measures), overrides)
    parts = simulation.simulate(ARGUMENT_TYPES[verb], chosen, count, _setting(verb, study, given, parameters), key)
    return {measure.name: own for measure, own in zip(chosen, parts, strict=True)}
