"""The results along a curve as an assay reports them, with the errors that all of them share.

Those errors change no rank, so they matter only to a measure that reads the results themselves.
"""

from collections.abc import Mapping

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
    x = x + sum(offset * sizes[name](x) for name, offset in offsets.items())
    return x if setting.another_assay is None else x * setting.another_assay.gain + setting.another_assay.offset


def offset_terms(setting: Setting) -> list[Term]:
    """A term for each shared error, whose input has its name."""
    dofs = {"x": setting.assay.dof, "calibration": float("inf")}
    names = {"x": "shared error", "calibration": "calibration"}
    return [Term("measurement", dofs[name], [{name: 1.0}], names[name]) for name in setting.shared_errors()]


def draw_offsets(setting: Setting, key: Array, count: int) -> dict[str, Array]:
    of_value, of_ratio, of_calibration = jax.random.split(jax.random.fold_in(key, 96), 3)
    drawn = {}
    if "x" in setting.shared_errors():
        drawn["x"] = variates.normal(of_value, count) * variates.spread_ratio(of_ratio, setting.assay.dof, count)
    if "calibration" in setting.shared_errors():
        drawn["calibration"] = variates.normal(of_calibration, count)
    return drawn
