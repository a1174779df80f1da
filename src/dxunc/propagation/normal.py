"""The standard normal distribution function and its inverse, as one rational function each.

JAX's `erfc` and `ndtri` evaluate three branches at every point, which on a large grid takes two to
four times as long. The coefficients are least-squares fits in 130-digit arithmetic, by descending
power; the tests hold them against mpmath.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import Real

_FARTHEST = math.sqrt(2 * 709)  # from here on the tail is 0
# The tail beyond z, over exp(-z² / 2), for z from 0 to 40.
_TAIL_NUMERATOR = (
    1.4076985649091183e-06,
    3.775587925353632e-05,
    0.000496000626561107,
    0.004128238536740298,
    0.023806905123976145,
    0.0983065501569396,
    0.29069207144246373,
    0.5959580795089887,
    0.7761995420351436,
    0.5,
)
_TAIL_DENOMINATOR = (
    3.528577024967127e-06,
    9.463995446867394e-05,
    0.0012468177719692638,
    0.01044259938524052,
    0.060911293937879495,
    0.2565766470278513,
    0.7858809609873472,
    1.720510100361608,
    2.56717119276999,
    2.3502836448731466,
    1.0,
)
# -z / t at the tail p <= 1/2, where t = sqrt(-2 log p) - sqrt(2 log 2).
_QUANTILE_NUMERATOR = (
    8.793670690366282e-08,
    1.4262668106042339e-05,
    0.0006613115244781177,
    0.01266091173143568,
    0.12045337712141539,
    0.6395315877842775,
    2.0082760751487245,
    3.703296756194444,
    3.660832980654782,
    1.4756646266355895,
)
_QUANTILE_DENOMINATOR = (
    8.793637801825076e-08,
    1.4159406581284805e-05,
    0.0006452460447153082,
    0.011975329312931897,
    0.10902693694113766,
    0.5503125611580765,
    1.638238466164778,
    2.849470353458882,
    2.6448469402737347,
    1.0,
)


def horner(coefficients: Sequence[Real], x: Array) -> Array:
    """A polynomial by descending power, as two interleaved chains that a processor runs side by side."""
    square = x * x
    chains = [coefficients[0], coefficients[1]]
    for index in range(2, len(coefficients)):
        chains[index % 2] = chains[index % 2] * square + coefficients[index]
    last = (len(coefficients) - 1) % 2
    return chains[last] + chains[1 - last] * x


@jax.custom_jvp
def exp(x: Array) -> Array:
    """`jnp.exp` without its division, which on a CPU takes a third longer: 2^n times a series in the rest."""
    return _exp_in_range(jnp.where(x < -709, -709, jnp.where(x > 710, 710, x)))  # 2^n is then 0 or infinite


def _exp_in_range(x: Array) -> Array:
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - n * 0.6931471803691238 - n * 1.9082149292705877e-10  # log 2 in two parts
    bits = jax.lax.bitcast_convert_type(n + (2.0**52 + 1023), jnp.int64) << 52
    series = horner([1 / math.factorial(k) for k in range(12, -1, -1)], rest)
    return series * jax.lax.bitcast_convert_type(bits, x.dtype)


exp.defjvps(lambda tangent, value, _: tangent * value)


def log(x: Array) -> Array:
    """`jnp.log` of float64 in plain arithmetic. XLA on a CPU calls the C library for each element."""
    shifted = jax.lax.bitcast_convert_type(x, jnp.int64) + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    fraction = jax.lax.bitcast_convert_type((shifted & (2**52 - 1)) + 0x3FE6A09E667F3BCD, x.dtype)  # within √2 of 1
    n = jax.lax.bitcast_convert_type((shifted >> 52) | 0x4330000000000000, x.dtype) - (2.0**52 + 1023)
    f = fraction - 1
    s = f / (2 + f)  # the log of the fraction is 2 atanh(s)
    series = s * s * horner([2 / k for k in range(21, 1, -2)], s * s)
    logarithm = n * 0.6931471803691238 + (f - (s * (f - series) - n * 1.9082149292705877e-10))
    return jnp.where(x > 0, jnp.where(x < jnp.inf, logarithm, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


def log1p(x: Array) -> Array:
    """`jnp.log1p` likewise. The second term gives back what rounding took from 1 + x."""
    whole = 1 + x
    return log(whole) + jnp.where((whole > 0) & (whole < jnp.inf), (x - (whole - 1)) / whole, 0)


def power(x: Array, y: Array) -> Array:
    """`jnp.power` likewise. Its error is about |y log x| units in the last place."""
    y = jnp.asarray(y, x.dtype)
    size = jnp.where((y == 0) | (jnp.abs(x) == 1), 1, jnp.exp(y * log(jnp.abs(x))))
    whole = jnp.floor(y) == y
    odd = whole & (jnp.floor(y / 2) != y / 2)
    return jnp.where((x < 0) & ~whole & (x > -jnp.inf), jnp.nan, jnp.where(odd, jnp.copysign(size, x), size))


def expm1(x: Array) -> Array:
    """`jnp.expm1` likewise: a series near 0."""
    series = x * horner([1 / math.factorial(k) for k in range(15, 0, -1)], x)
    return jnp.where(jnp.abs(x) < 0.5, series, jnp.exp(x) - 1)


def normal_pdf(z: Array) -> Array:
    return jnp.exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))


@jax.custom_jvp
def normal_cdf(z: Array) -> Array:
    """P(Z <= z), with full relative accuracy in the lower tail."""
    size = jnp.where(jnp.abs(z) > _FARTHEST, _FARTHEST, jnp.abs(z))
    tail = _exp_in_range(-0.5 * size * size) * horner(_TAIL_NUMERATOR, size) / horner(_TAIL_DENOMINATOR, size)
    # The tail is used once, or XLA would write it to memory first.
    return jnp.where(z > 0, 1.0, 0.0) + jnp.where(z > 0, -1.0, 1.0) * tail


@normal_cdf.defjvp
def _cdf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return normal_cdf(primals[0]), normal_pdf(primals[0]) * tangents[0]


def normal_loss(z: Array) -> Array:
    """The integral of the tail beyond z, for z from 0: the mean of max(Z - z, 0)."""
    z = jnp.minimum(z, 30)
    over_density = z * horner(_TAIL_NUMERATOR, z) / horner(_TAIL_DENOMINATOR, z)
    return exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi) - over_density)


@jax.custom_jvp
def _lower_quantile(p: Array) -> Array:
    t = jnp.sqrt(-2 * jnp.log(p)) - math.sqrt(2 * math.log(2))
    return -t * horner(_QUANTILE_NUMERATOR, t) / horner(_QUANTILE_DENOMINATOR, t)


@_lower_quantile.defjvp
def _quantile_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    z = _lower_quantile(primals[0])
    return z, tangents[0] / normal_pdf(z)


def normal_score(below: Array, above: Array) -> Array:
    """The z with these two tails, from the smaller one. A tail of 0 counts as the smallest number."""
    smaller = jnp.maximum(jnp.minimum(below, above), 1e4 * jnp.finfo(below.dtype).tiny)
    return jnp.where(below < above, 1, -1) * _lower_quantile(smaller)
