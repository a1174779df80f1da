"""The results along a curve as an assay reports them, with the errors that all of them share.

Those errors change no rank, so they matter only to a measure that reads the results themselves.
"""

from collections.abc import Mapping, Sequence

import jax
from jax import Array

from dxunc.model.setting import Setting
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import Term

Offsets = Mapping[str, Real]
"""The size of each shared error over its standard uncertainty, by its name in `Setting.shared_errors`."""


def reported(x: Array, setting: Setting, offsets: Offsets) -> Array:
    """Results of the study's own assay, moved by its shared errors, and then as the assay in use reports them."""
    sizes = {"x": setting.assay.u, "calibration": setting.assay.u_cal}
    x = x + sum(offsets[name] * sizes[name](x) for name in setting.shared_errors() if name in offsets)
    return x if setting.another_assay is None else x * setting.another_assay.gain + setting.another_assay.offset


def offset_dofs(settings: Sequence[Setting]) -> dict[str, Real]:
    """The degrees of freedom of each shared error that any of one assay's settings has."""
    dofs: dict[str, Real] = {}
    for setting in settings:
        for name in setting.shared_errors():
            dofs.setdefault(name, setting.assay.dof if name == "x" else float("inf"))
    return dofs


def offset_terms(settings: Sequence[Setting]) -> list[Term]:
    """A term for each shared error of one assay, whose input has its name."""
    names = {"x": "shared error", "calibration": "calibration"}
    return [Term("measurement", dof, [{name: 1.0}], names[name]) for name, dof in offset_dofs(settings).items()]


def draw_offsets(settings: Sequence[Setting], key: Array, count: int) -> dict[str, Array]:
    of_value, of_ratio, of_calibration = jax.random.split(jax.random.fold_in(key, 96), 3)
    dofs = offset_dofs(settings)
    drawn = {}
    if "x" in dofs:
        drawn["x"] = variates.normal(of_value, count) * variates.spread_ratio(of_ratio, dofs["x"], count)
    if "calibration" in dofs:
        drawn["calibration"] = variates.normal(of_calibration, count)
    return drawn
