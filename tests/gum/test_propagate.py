"""dx.propagate against the standards' examples, GTC, and faults that other libraries have had."""

import math
import pickle

import GTC
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from uncertainties import unumpy

import dxunc as dx
from dxunc import Input
from dxunc.gum.first_order import propagate as pure_propagate
from dxunc.lab import percent
from dxunc.text.stop import Stop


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
    rounded = [
        [round(number, 6) for number in (estimate.value, estimate.u, estimate.dof)] for estimate in result.values()
    ]
    assert rounded == [[127.732170, 0.071071, 4], [219.846512, 0.295582, 4]]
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
    theirs = {name: GTC.ureal(*stated, independent=not correlated) for name, stated in inputs.items()}
    matrix = np.corrcoef(rng.normal(size=(4, 7))) if correlated else np.eye(4)
    for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True):
        GTC.set_correlation(float(matrix[i, j]), theirs["abcd"[i]], theirs["abcd"[j]])
    estimate, expected = dx.propagate(lambda **x: model(jnp, **x), inputs, correlations=matrix), model(GTC, **theirs)
    assert_allclose([estimate.value, estimate.u, estimate.dof], [expected.x, expected.u, expected.df], rtol=1e-10)
    assert_allclose(estimate.budget().share.sum(), 1)


def test_a_single_outputs_numbers_are_the_results_own():
    result = pickle.loads(pickle.dumps(dx.propagate(lambda x: 2 * x, x=(1, 0.1))))
    assert (list(result), type(result.u), result.u) == (["y"], float, result["y"].u_measurement)
    assert isinstance(result["y"], dx.Estimate)
    with pytest.raises(AttributeError, match="choose one"):
        _ = dx.propagate(lambda x: (x, 2 * x), x=(1, 0.1)).u


def test_impossible_correlations_are_refused():
    pairs = {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}
    with pytest.raises(ValueError, match="not positive semi-definite"):
        dx.propagate(lambda a, b, c: a + b + c, a=(0, 1), b=(0, 1), c=(0, 1), correlations=pairs)
    assert dx.propagate(lambda a, b: a - b, a=(0, 1), b=(0, 1), correlations={("a", "b"): 1}).u < 1e-15


def test_x_plus_x_is_two_x():
    result = dx.propagate(lambda x: (x + x, 2 * x), x=(1, 0.1, 7))
    assert_allclose([[estimate.u, estimate.dof] for estimate in result.values()], [[0.2, 7]] * 2)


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
        assert dx.propagate(function, x=(0, 10), y=(0, 1), method="published").budget().zero_slope.any()


def test_where_first_order_fails_the_default_draws():
    result = dx.propagate(lambda x: x**2, x=(0, 10))
    assert_allclose([result.value, result.u, result.upper], [100, 100 * 2**0.5, 100 * stats.chi2.ppf(0.975, 1)], 0.01)
    assert "therefore those of Monte Carlo" in result.notes[0]
    with pytest.raises(ValueError, match="is for Monte Carlo"):
        dx.propagate(lambda x: x, x=(0, 10), seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_identity_passes_the_check_of_jcgm_101(seed):
    """A u of 0.99 has the tightest tolerance, 0.005, and a million draws give a limit an error of 0.0027."""
    result = dx.propagate(lambda x: x, x=(0, 0.99), method="montecarlo", seed=seed)
    assert (result.validation.passed, result.draws > 1_000_000) == (True, True)


def test_too_few_draws_leave_the_check_open_and_too_many_are_refused():
    result = dx.propagate(lambda x: x, x=(0, 0.99), method="montecarlo", draws=20_000)
    assert (result.validation.passed, result.draws, "not resolved" in repr(result)) == (None, 20_000, True)
    with pytest.raises(ValueError, match="100,000,000"):
        dx.propagate(lambda x: x, x=(0, 1), method="montecarlo", draws=10**12)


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
        lambda **x: x,
        {name: stated for name, (stated, _) in cases.items()},
        method="montecarlo",
        level=0.8,
        draws=10**6,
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
        result = dx.propagate(model, x=Input.readings(readings), other=(1, 0.1, 3), method="montecarlo", draws=10**6)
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
    assert ("u of y[1] may not exist" in str(caught[1].message), np.isnan(result[1].u)) == (True, True)
    assert result[0].upper == pytest.approx(stats.f.ppf(0.975, 1, 4), rel=0.05)


@pytest.mark.parametrize("method", ["published", "montecarlo"])
def test_pythons_min_max_and_if(method):
    def python(a, b):
        return min(a, b), max(a, b, 1.3), (a * b if a > 0.85 else -b)

    def traced(a, b):
        return jnp.minimum(a, b), jnp.maximum(jnp.maximum(a, b), 1.3), jnp.where(a > 0.85, a * b, -b)

    options = {"method": method, "draws": 10_000 if method == "montecarlo" else None}
    result, expected = (dx.propagate(f, a=(1, 0.1), b=(1.5, 0.2), **options) for f in (python, traced))
    for estimate, other in zip(result.values(), expected.values(), strict=True):
        assert_allclose([estimate.value, estimate.u, estimate.lower], [other.value, other.u, other.lower], rtol=1e-12)
    with pytest.raises(TypeError, match=r"jax\.numpy in place of math"):
        dx.propagate(lambda x: math.exp(min(x, 2)), x=(1, 0.1), method=method)


def test_a_counted_input_has_wilsons_limits():
    for successes in (0, 178, 179):
        wilson = tuple(stats.binomtest(successes, 179).proportion_ci(method="wilson"))
        result = dx.propagate(lambda p: (p, 1 - p), p=Input.counted(successes, 179))
        assert (result[0].lower, result[0].upper) == pytest.approx(wilson)
        assert (1 - result[1].upper, 1 - result[1].lower) == pytest.approx(wilson)
    drawn = dx.propagate(lambda p: p, p=Input.counted(179, 179), method="montecarlo", draws=100_000)
    assert (drawn.lower, drawn.upper) == pytest.approx(wilson, abs=0.001)
    with pytest.raises(ValueError, match="successes first"):
        Input.counted(179, 178)


def _two(a, b, c):
    return {"ratio": a / b + c, "power": a**b}


def test_arrays_equal_their_points_and_export():
    a, u, b, pairs = np.array([[1.0], [2.0]]), np.array([0.1, 0.0, 0.3]), np.array([1.5, 2.5, 3.5]), {("a", "b"): 0.4}
    grid = dx.propagate(_two, a=(a, u, 5), b=(b, percent(2)), c=Input.counted([3, 9, 10], 10), correlations=pairs)
    grid = pickle.loads(pickle.dumps(grid))
    for i, j in ((0, 0), (1, 2)):
        c = Input.counted([3, 9, 10][j], 10)
        point = dx.propagate(_two, a=(a[i, 0], u[j], 5), b=(b[j], percent(2)), c=c, correlations=pairs)
        assert_allclose(grid.correlation[i, j], point.correlation)
        for name, estimate in point.items():
            assert isinstance(estimate, dx.Estimate) and isinstance(grid[name], dx.Estimate)
            for field in ("value", "u", "dof", "lower", "upper", "expanded", "relative_combined"):
                assert getattr(grid[name], field)[i, j] == pytest.approx(getattr(estimate, field), rel=1e-10)
            lines = grid[name].budget().query(f"axis_0 == {i} and axis_1 == {j}").set_index("input").sort_index()
            assert_allclose(lines.share, estimate.budget().set_index("input").sort_index().share, atol=1e-12)
    assert list(grid.to_frame()) == ["axis_0", "axis_1", "output", "value", "u_combined", "dof", "lower", "upper"]
    assert_allclose(grid.to_xarray().upper.sel(output="power"), grid["power"].upper)


def test_many_patients_against_unumpy_with_missing_results():
    rng, factor = np.random.default_rng(0), 142
    x, female = rng.lognormal(0, 0.4, 5000), rng.random(5000) < 0.5
    expected = 142 * (unumpy.uarray(x, 0.03 * x) / np.where(female, 0.7, 0.9)) ** -1.2
    x[7] = np.nan

    def egfr(x, female):
        return factor * (x / jnp.where(female, 0.7, 0.9)) ** -1.2

    estimate, known = dx.propagate(egfr, x=(pd.Series(x), percent(3)), female=female), np.arange(5000) != 7
    assert_allclose(estimate.u[known], unumpy.std_devs(expected)[known], rtol=1e-12)
    assert np.isnan([estimate.value[7], estimate.u[7], estimate.lower[7]]).all()
    assert "missing at 1 of 5,000" in repr(estimate)
    assert "greatest" in repr(estimate)
    factor = 284  # a later call sees the change, and the earlier budget does not
    assert_allclose(dx.propagate(egfr, x=(x, percent(3)), female=female).u, 2 * estimate.u)
    x[:] = 1
    assert_allclose(estimate.budget().contribution[known], estimate.u[known])


def test_powers_of_many_points_are_numpys():
    special = [0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 1e-200, 7.3]
    x, y = (np.tile(grid.ravel(), 40) for grid in np.meshgrid(special, special))
    with pytest.warns(dx.DxuncWarning, match="undefined"), np.errstate(all="ignore"):
        estimate = dx.propagate(lambda x, y, z: x**y * z, x=x, y=y, z=(1, 0.1))
        np.testing.assert_allclose(estimate.value, x**y, rtol=2e-13)


def test_large_inputs_keep_their_numbers_while_any_part_is_in_use():
    source = np.arange(100_000.0)
    whole, part = dx.Input(source, 1), dx.Input(source, 1).value[10:20].reshape(2, 5)
    source[:] = -1
    for _ in range(3):
        dx.Input(source, 1)
    assert (whole.value[7], part[1, 0]) == (7, 15)


def test_a_few_bad_points_among_many_are_named():
    x = np.linspace(5, 9, 5000)
    x[1234] = 0
    with pytest.raises(Stop, match=r"zero slope in x at 1 of 5,000 points \(the first at index 1234"):
        dx.propagate(lambda x: x**2, x=(x, 0.1))
    assert "was accepted" in dx.propagate(lambda x: x**2, x=(x, 0.1), accept="first_order").notes[0]
    with pytest.warns(dx.DxuncWarning, match="undefined at 1 of 5,000"):
        dx.propagate(lambda x: jnp.log(x - 1), x=(x, 0.1))
    assert_allclose(dx.propagate(lambda x, y: jnp.sqrt(x * y), x=[0, 4], y=(1, 0.5)).u, [0, 0.5])


@pytest.mark.parametrize(
    ("function", "inputs", "message"),
    [
        (lambda a, b: a + b, {"a": ([1, 2], 0.1), "b": [1, 2, 3]}, r"a \(2,\), b \(3,\)"),
        (lambda a, b: a + b, {"a": pd.Series([1, 2]), "b": pd.Series([1, 2], [1, 0])}, "different indexes"),
        (lambda a: a, {"a": ([1, 2], [0.1, -0.1])}, "holds -0.1"),
        (lambda a: a, {"a": ([1, np.inf], 0.1)}, "finite"),
        (lambda a: min(a, 1.5), {"a": ([1, 2], 0.1)}, r"jnp\.minimum"),
        (lambda a: a * np.ones(200), {"a": (np.ones(200), 0.1)}, "every array that it uses"),
        (lambda a: a, {"a": ([1, 2], 0.1), "method": "montecarlo"}, "one point at a time"),
    ],
)
def test_bad_arrays_are_refused(function, inputs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dx.propagate(function, **inputs)


def test_the_pure_form_under_jit_vmap_and_grad():
    def u(a, u_a):
        return pure_propagate(lambda a, b: a * b, a=Input(a, u_a, 5), b=(2.0, percent(5))).u_combined

    with jax.enable_x64(True):
        a = jnp.array([0.0, 3.0])
        exact = np.hypot(2 * 0.3, 0.1 * a)
        assert_allclose(jax.jit(jax.vmap(u, (0, None)))(a, 0.3), exact)
        assert_allclose(jax.jit(jax.grad(u, (0, 1)))(3.0, 0.3), [0.03 / exact[1], 1.2 / exact[1]])
        upper = jax.jit(jax.grad(lambda x: pure_propagate(lambda x: {"y": x * x}, x=(x, 0.1, 4))["y"].upper))
        assert upper(3.0) == pytest.approx(6 + 0.2 * stats.t.ppf(0.975, 4))
        joint = Input.joint(a=[1, 2, 3.5], b=[1, 2, 3.5])
        assert jax.jit(lambda given: pure_propagate(lambda a, b: a - b, given).u_combined)(joint) < 1e-7


@pytest.mark.parametrize(("dof", "k"), [(None, stats.norm.ppf(0.975)), (5, stats.t.ppf(0.975, 5))])
def test_a_certificates_level_gives_its_coverage_factor(dof, k):
    assert Input.expanded(1, 0.2, level=0.95, dof=dof).u == pytest.approx(0.2 / k)
