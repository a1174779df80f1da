"""Student's t quantile inside jit.

JAX has none. At a fixed level the quantile is smooth in w = 1 / dof, so a rational function of w is
fitted to SciPy's on [0, 1]. Its coefficients are data: a new level does not recompile. It is within
1e-12 at a level of 0.95, and 2e-10 up to 0.9999.
"""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.polynomial import polyval

from dxunc.checks import Floats
from dxunc.propagation.autodiff import Real
from dxunc.propagation.normal import horner

Polynomial = Floats | Array | list[Real]


class Quantile(NamedTuple):
    """Coefficients of the two-sided t quantile at one level, by ascending power of 1 / dof."""

    above: Polynomial  # the numerator of the upper quantile
    denominator: Polynomial


@lru_cache(maxsize=256)
def fit_quantile(level: float) -> Quantile:
    """Fit the quantile for all dof >= 1: relative error below 2e-10 up to level 0.9999, 1e-12 at 0.95."""
    from scipy.special import stdtrit

    w = (1 - np.cos(np.linspace(0, np.pi, 600))) / 2
    exact = -stdtrit(1 / np.maximum(w, 1e-300), (1 - level) / 2)
    most = 9 if level <= 0.9999 else 15
    fits = [_rational(w[::3], exact[::3], degree) for degree in range(3, most + 1)]

    def error(fit: tuple[Floats, Floats]) -> float:
        denominator = polyval(w, fit[1])
        roots = np.roots(fit[1][::-1])
        if np.any((abs(roots.imag) < 1e-6) & (roots.real > -1e-6) & (roots.real < 1.001)):
            return np.inf
        return float(np.max(abs(polyval(w, fit[0]) / denominator / exact - 1)))

    numerator, denominator = (np.pad(c, (0, most + 1 - c.size)) for c in min(fits, key=error))
    return Quantile(numerator, denominator)


def _rational(w: Floats, y: Floats, degree: int) -> tuple[Floats, Floats]:
    """Least relative squares by Sanathanan-Koerner iteration, exact at w = 0."""
    powers = np.vander(w, degree + 1, increasing=True)[:, 1:]
    target = y / y[0]
    weight = np.ones_like(w)
    for _ in range(4):
        design = np.hstack([powers, -target[:, None] * powers]) / (target * weight)[:, None]
        norms = np.linalg.norm(design, axis=0)
        solution = np.linalg.lstsq(design / norms, (1 - 1 / target) / weight, rcond=1e-18)[0] / norms
        weight = abs(1 + powers @ solution[degree:])
    return np.append(1, solution[:degree]) * y[0], np.append(1, solution[degree:])


def coverage_factors(quantile: Quantile, dof: Array, times: Real = 1.0) -> tuple[Array, Array]:
    """The lower and upper t quantiles at `dof` >= 1, each multiplied by `times`."""
    if dof.dtype == jnp.float64:
        # Horner's rule in dof itself leaves one division, at the end, so the whole limit fuses.
        x = jnp.where(dof > 1e17, 1e17, dof)
        order = 1
    else:
        x = 1 / dof
        order = -1
    above, denominator = (horner(list(c[::order]), x) for c in quantile)
    upper = above / denominator * times
    return -upper, upper
