"""dx.propagate against the standards' examples, GTC, and faults that other libraries have had."""

import math

import GTC
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc import Input


def test_gum_h1():
    """JCGM 100, H.1; the figures are GTC's."""

    def length(ls, d0, d1, d2, als, th0, th1, da, dth):
        return ls + d0 + d1 + d2 - ls * (da * (th0 + th1) + als * dth)

    result = dx.propagate(
        length, ls=(50000623, 25, 18), d0=(215, 5.8, 24), d1=(0, 3.9, 5), d2=(0, 6.7, 8),
        als=Input.rectangular(11.5e-6, 2e-6), th0=(-0.1, 0.2), th1=Input.arcsine(0, 0.5),
        da=Input.rectangular(0, 1e-6, 50), dth=Input.rectangular(0, 0.05, 2),
    )  # fmt: skip
    assert (result.value, round(result.u, 6), round(result.dof, 6)) == (50000838, 31.663879, 16.751856)
    budget = result.budget()
    assert list(budget.input[:2]) == ["ls", "dth"]
    assert set(budget.query("zero_slope").input) == {"als", "th0", "th1"}


def test_gum_h2():
    """JCGM 100, H.2."""
    readings = Input.joint(
        v=[5.007, 4.994, 5.005, 4.990, 4.999],
        i=np.array([19.663, 19.639, 19.640, 19.685, 19.678]) / 1000,
        phi=[1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
    )
    result = dx.propagate(lambda v, i, phi: {"R": v * jnp.cos(phi) / i, "X": v * jnp.sin(phi) / i}, readings)
    found = [[round(number, 6) for number in (own.value, own.u, own.dof)] for own in result.values()]
    assert found == [[127.732170, 0.071071, 4], [219.846512, 0.295582, 4]]
    assert round(result.correlation[0, 1], 3) == -0.588


@pytest.mark.parametrize("seed", range(12))
def test_random_models_against_gtc(seed):
    rng, correlated = np.random.default_rng(seed), seed % 2
    steps = [(rng.integers(5), *rng.integers(4, size=2)) for _ in range(6)]

    def model(library, **inputs):
        x = list(inputs.values())
        for kind, i, j in steps:
            a, b = x[i], x[j]
            x[i] = (a + b, a * b, a / (1 + b * b), a + library.sin(b), library.sqrt(1 + a * a) * library.exp(-b * b))[
                kind
            ]
        return x[0] + x[1] * x[2] - x[3]

    inputs = {
        name: (rng.uniform(0.5, 1.5), rng.uniform(1e-4, 1e-3), np.inf if correlated else rng.uniform(2, 30))
        for name in "abcd"
    }
    theirs = {name: GTC.ureal(*own, independent=not correlated) for name, own in inputs.items()}
    matrix = np.corrcoef(rng.normal(size=(4, 7))) if correlated else np.eye(4)
    for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True):
        GTC.set_correlation(float(matrix[i, j]), theirs["abcd"[i]], theirs["abcd"[j]])
    found, expected = dx.propagate(lambda **x: model(jnp, **x), inputs, correlations=matrix), model(GTC, **theirs)
    assert_allclose([found.value, found.u, found.dof], [expected.x, expected.u, expected.df], rtol=1e-10)
    assert_allclose(found.budget().share.sum(), 1)


def test_impossible_correlations_are_refused():
    pairs = {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}
    with pytest.raises(ValueError, match="not positive semi-definite"):
        dx.propagate(lambda a, b, c: a + b + c, a=(0, 1), b=(0, 1), c=(0, 1), correlations=pairs)
    assert dx.propagate(lambda a, b: a - b, a=(0, 1), b=(0, 1), correlations={("a", "b"): 1}).u < 1e-15


def test_x_plus_x_is_two_x():
    result = dx.propagate(lambda x: (x + x, 2 * x), x=(1, 0.1, 7))
    assert_allclose([[own.u, own.dof] for own in result.values()], [[0.2, 7]] * 2)


def test_an_exact_input_adds_nothing_under_a_root_at_zero():
    assert dx.propagate(lambda x, y: jnp.sqrt(x) + y, x=0, y=(1, 0.5)).u == 0.5
    assert dx.propagate(lambda x, y: jnp.sqrt(x * y), x=Input(0, 0), y=(1, 0.5)).u == 0
    assert dx.propagate(lambda x: x, x=3).summary().startswith("y = 3, u = 0")


def test_an_unused_large_input_leaves_a_tiny_result_alone():
    result = dx.propagate(lambda small, large: small, small=(1e-27, 1e-29, 5), large=(1e10, 1e9, 2))
    assert_allclose([result.value, result.u, result.dof], [1e-27, 1e-29, 5], rtol=1e-14)


@pytest.mark.parametrize("function", [lambda x, y: x**2, lambda x, y: x * y, lambda x, y: x**3])
def test_a_zero_slope_is_flagged(function):
    with pytest.warns(dx.DxuncWarning, match="zero slope in x.*montecarlo"):
        assert dx.propagate(function, x=(0, 10), y=(0, 1)).budget().zero_slope.any()


def test_jcgm_101_sum_of_rectangles():
    """JCGM 101, 9.2."""
    inputs = dict.fromkeys("abcd", Input.rectangular(0, 3**0.5))
    result = dx.propagate(lambda **x: sum(x.values()), inputs, method="montecarlo", draws=4_000_000)
    assert round(result.first_order.upper, 2) == 3.92
    assert result.numerical_error.upper < 0.004
    assert_allclose([-result.lower, result.upper], 3.8794, atol=4 * result.numerical_error.upper)
    assert result.validation.tolerance == 0.05
    assert result.validation.d_upper == pytest.approx(0.04, abs=0.012)


def test_jcgm_101_sum_of_squares():
    """JCGM 101, 9.4."""
    result = dx.propagate(lambda a, b: a**2 + b**2, a=(0, 0.005), b=(0, 0.005), method="montecarlo")
    assert (result.first_order.u, result.validation.passed) == (0, False)
    assert_allclose([result.value, result.u], 50e-6, rtol=0.005)


def test_each_distribution_is_drawn_as_stated():
    cases = {
        "t": (Input(0, 1, 5), stats.t(5)),
        "triangular": (Input.triangular(0, 1), stats.triang(0.5, -1, 2)),
        "arcsine": (Input.arcsine(0, 1), stats.arcsine(-1, 2)),
        "expanded": (Input.expanded(10, dx.lab.percent(20), k=2), stats.norm(10, 1)),
    }
    result = dx.propagate(
        lambda **x: x, {name: own for name, (own, _) in cases.items()}, method="montecarlo", level=0.8
    )
    for name, (_, expected) in cases.items():
        assert_allclose([result[name].upper, result[name].u], [expected.ppf(0.9), expected.std()], rtol=0.01)


def test_lost_draws_are_counted():
    with pytest.warns(dx.DxuncWarning, match="draws gave no finite y"):
        result = dx.propagate(lambda x: jnp.log(x), x=(1, 1), method="montecarlo", draws=100_000)
    assert result.invalid_draws == pytest.approx(100_000 * stats.norm.cdf(-1), rel=0.03)


@pytest.mark.parametrize("readings", [[10.1, 10.3], [10.1, 10.3, 10.2]])
def test_few_readings_give_an_interval_and_no_u(readings):
    def model(x, other):
        return {"x": x, "inverse": 1 / x, "bounded": jnp.tanh(x - 10.2), "other": other}

    with pytest.warns(dx.DxuncWarning) as caught:
        result = dx.propagate(model, x=Input.readings(readings), other=(1, 0.1, 3), method="montecarlo")
    assert [f"u of {name} does not exist" in str(w.message) for name, w in zip(result, caught, strict=False)] == [
        True
    ] * 2
    x = result["x"]
    assert_allclose([x.lower, x.upper], stats.t.interval(0.95, len(readings) - 1, 10.2, stats.sem(readings)), atol=0.02)
    assert (round(x.value, 2), np.isnan(x.u)) == (10.2, True)
    assert x.summary().startswith("x = 10.2")
    assert "u does not exist" in x.summary()
    assert 0 < result["bounded"].u < 1
    assert result["other"].u == pytest.approx(0.1 * 3**0.5, rel=0.05)
    with pytest.raises(ValueError, match="no standard uncertainty"):
        _ = x.assay


def test_other_outputs_without_a_variance_are_named():
    with pytest.warns(dx.DxuncWarning) as caught:
        result = dx.propagate(lambda t, z: (t**2, 1 / z), t=(0, 1, 4), z=(1, 0.5), method="montecarlo", draws=100_000)
    assert "u of y[0] does not exist" in str(caught[0].message)
    assert "extreme draws decide the mean and u of y[1]" in str(caught[1].message)
    assert result[0].upper == pytest.approx(stats.f.ppf(0.975, 1, 4), rel=0.05)


@pytest.mark.parametrize("method", ["published", "montecarlo"])
def test_pythons_min_max_and_if(method):
    def python(a, b):
        return min(a, b), max(a, b, 1.3), (a * b if a > 0.85 else -b)

    def traced(a, b):
        return jnp.minimum(a, b), jnp.maximum(jnp.maximum(a, b), 1.3), jnp.where(a > 0.85, a * b, -b)

    found, expected = (dx.propagate(f, a=(1, 0.1), b=(1.5, 0.2), method=method, draws=10_000) for f in (python, traced))
    for own, other in zip(found.values(), expected.values(), strict=True):
        assert_allclose([own.value, own.u, own.lower], [other.value, other.u, other.lower], rtol=1e-12)
    with pytest.raises(TypeError, match=r"jax\.numpy in place of math"):
        dx.propagate(lambda x: math.exp(min(x, 2)), x=(1, 0.1), method=method)
