"""The regularised incomplete gamma function, for any shape, without data-dependent loops.

JAX's own loses digits at large shapes, is slow on a CPU, and its shape gradient cannot be
differentiated again. Three classical forms cover the plane here (DLMF 8.7.1, 8.9.2 and 8.12; the
recursion for Temme's expansion is that of Gil, Segura and Temme, SIAM J. Sci. Comput. 34, 2012).
The argument is given as a multiple `ratio` of the shape a, so that nothing cancels at large a.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import DTypeLike

from dxunc.propagation.normal import horner, normal_cdf

State = TypeVar("State")

_UNIFORM_FROM = 10.0  # the smallest shape for Temme's expansion
_SERIES_TO = 3.0  # the series also serves up to this argument, where the fraction converges slowly
_TERMS = 36
_TERMS_IN_A_TURN = 12  # of a loop, which is one pass through memory. All in one would take minutes to compile
_STIRLING = (-3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def _log_gamma_star(a: Array) -> Array:
    """The log of Γ(a) over Stirling's formula."""
    large = a >= 10
    big = jnp.where(large, a, 10)
    small = jnp.where(large, 1, a)
    direct = gammaln(small) - (small - 0.5) * jnp.log(small) + small - 0.5 * math.log(2 * math.pi)
    return jnp.where(large, horner(_STIRLING, 1 / big**2) / big, direct)


def _excess(ratio: Array) -> tuple[Array, Array]:
    """ratio - 1 - log(ratio), and its signed root eta = ±sqrt(2 excess), both smooth through ratio = 1."""
    near = jnp.abs(ratio - 1) < 0.1
    delta = jnp.where(near, ratio - 1, 0)
    far = jnp.where(near, 2, ratio)
    series = horner(tuple((-1) ** k / (k + 2) for k in range(15, -1, -1)), delta)
    direct = far - 1 - jnp.log(far)
    eta = jnp.where(near, delta, jnp.where(far > 1, 1, -1)) * jnp.sqrt(2 * jnp.where(near, series, direct))
    return jnp.where(near, delta**2 * series, direct), eta


def log_kernel(a: Array, ratio: Array) -> Array:
    """log(x^a exp(-x) / Γ(a)) at x = a ratio: the log density of log x."""
    return 0.5 * jnp.log(a / (2 * math.pi)) - _log_gamma_star(a) - a * _excess(ratio)[0]


@cache
def _temme_table() -> np.ndarray:
    """Coefficients of Temme's sum, by descending powers of 1 / a (rows) and eta (columns)."""
    size = 26
    # ratio - 1 as a power series in eta, from (ratio - 1) d(ratio) = ratio eta d(eta).
    c = [Fraction(0), Fraction(1)]
    for m in range(2, size + 3):
        c.append(c[m - 1] / (m + 1) - sum(c[j] * c[m + 1 - j] for j in range(2, m)) / Fraction(2))
    d = [Fraction(1)]  # eta / (ratio - 1)
    for m in range(1, size + 2):
        d.append(-sum((c[j + 1] * d[m - j] for j in range(1, m + 1)), Fraction(0)))
    table = np.zeros((size // 2, size + 2))
    for m in reversed(range(size)):
        table[0, m] = d[m + 1]
        table[1:, m] = (m + 2) * table[:-1, m + 2]
    return table[::-1, size - 1 :: -1]


def _uniform_sum(a: Array, eta: Array) -> Array:
    """Σ c_k(eta) / a^k of DLMF 8.12.8, as a polynomial in eta."""
    coefficients = jnp.polyval(jnp.asarray(_temme_table(), a.dtype), 1 / a, unroll=1)
    return horner(list(coefficients), eta)


def _downwards(step: Callable[[State, Array], State], start: State, first: int, dtype: DTypeLike) -> State:
    """Apply `step(state, k)` for k from `first` down to 1."""

    def turn(state: State, highest: Array) -> tuple[State, None]:
        for less in range(_TERMS_IN_A_TURN):
            state = step(state, highest - less)
        return state, None

    return jax.lax.scan(turn, start, jnp.arange(first, 0, -_TERMS_IN_A_TURN, dtype))[0]


def _series(a: Array, x: Array) -> Array:
    """1 + x / (a + 1) + x² / ((a + 1)(a + 2)) + ..., which is P(a, x) Γ(a + 1) exp(x) / x^a (DLMF 8.7.1)."""
    return _downwards(lambda total, k: 1 + total * (x * (1 / (a + k))), jnp.ones_like(a * x), _TERMS + 12, a.dtype)


def _fraction(a: Array, x: Array) -> Array:
    """Legendre's continued fraction for Γ(a, x) exp(x) / x^a (DLMF 8.9.2), summed backwards without divisions.

    It is 1 / (x - a + 1 + 1 (a - 1) / (x - a + 3 + 2 (a - 2) / (x - a + 5 + ...))). The `unit` prevents overflow.
    """
    unit = jax.lax.stop_gradient(1 / (x + _TERMS))

    def step(pair: tuple[Array, Array], k: Array) -> tuple[Array, Array]:
        top, bottom = pair
        return ((x + (2 * k - 1 - a)) * top + k * (a - k) * unit * bottom) * unit, top

    start = jnp.ones_like(a * x)
    top, bottom = _downwards(step, (start, start), _TERMS, a.dtype)
    return bottom * unit / top


def _on_lower_side(a: Array, ratio: Array) -> Array:
    return (ratio < 1) | (a * ratio < _SERIES_TO)


def _tail(a: Array, ratio: Array) -> Array:
    """P(a, a ratio) on the lower side, Q on the upper."""
    lower = _on_lower_side(a, ratio)
    eta = _excess(ratio)[1]
    uniform = (a >= _UNIFORM_FROM) & (jnp.abs(eta) < 1)
    kernel = jnp.exp(log_kernel(a, ratio))
    # Each form gets a harmless argument where it is not used, or its NaN would leak into gradients.
    series = _series(a, jnp.where(lower & ~uniform, a * ratio, 0)) / a
    fraction = _fraction(a, jnp.where(lower | uniform, 3 * a + _SERIES_TO, a * ratio))
    sign = jnp.where(lower, -1.0, 1.0)
    eta = jnp.where(uniform, eta, 0)
    large = jnp.maximum(a, 1)
    temme = sign * _uniform_sum(large, eta) / large
    factor = jnp.where(uniform, temme, jnp.where(lower, series, fraction))
    return jnp.where(uniform, normal_cdf(-sign * eta * jnp.sqrt(a)), 0) + kernel * factor


@jax.jit
def _tail_and_slopes(a: Array, ratio: Array) -> tuple[Array, Array, Array]:
    tail, by_shape = jax.jvp(lambda shape: _tail(shape, ratio), (a,), (jnp.ones_like(a),))
    density = jnp.exp(log_kernel(a, ratio)) / ratio
    return tail, by_shape, jnp.where(_on_lower_side(a, ratio), density, -density)


@jax.custom_jvp
def _near_tail(a: Array, ratio: Array) -> Array:
    return _tail_and_slopes(a, ratio)[0]


@_near_tail.defjvp
def _near_tail_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    tail, by_shape, by_ratio = _tail_and_slopes(*primals)
    return tail, by_shape * tangents[0] + by_ratio * tangents[1]


def gamma_tails(a: Array, ratio: Array) -> tuple[Array, Array]:
    """P(a, x) and Q(a, x) at x = a ratio > 0."""
    tail = _near_tail(a, ratio)
    lower = _on_lower_side(a, ratio)
    return jnp.where(lower, tail, 1 - tail), jnp.where(lower, 1 - tail, tail)
