"""Seeded property tests against mpmath, SciPy, GTC and uncertainties."""

import itertools

import jax
import mpmath as mp
import numpy as np
import oracle
import peers
import pytest
from numpy.testing import assert_allclose
from scipy import special

import dxunc as dx
from dxunc.model.families import FAMILIES
from dxunc.model.families.incomplete_gamma import gamma_tails
from dxunc.propagation.normal import log, normal_cdf, normal_score
from dxunc.propagation.student import coverage_factors, fit_quantile
from dxunc.results.estimate import FIELDS

PAIRS = list(itertools.product(FAMILIES, repeat=2))


def random_study(rng, pair, acts_on):
    """A study on any scale of units, and a threshold with no tail below 1e-30."""
    while True:
        unit, cv = 10 ** rng.uniform(-60, 60), 10 ** rng.uniform(-2.7, 0.7)
        means = unit * (1 + cv * rng.uniform(0.1, 12)), unit
        sds = unit * cv * rng.uniform(0.5, 2, 2)
        groups = [FAMILIES[f](m, s, rng.integers(2, 5000)) for f, m, s in zip(pair, means, sds, strict=True)]
        assay = dx.Assay(
            sds[1] * rng.uniform(0, 0.2), cv * rng.uniform(0, 0.05), rng.integers(2, 99), "linear", acts_on
        )
        higher = rng.random() < 0.5
        study = dx.Study(*groups, assay) if higher else dx.Study(*groups[::-1], assay, "lower")
        x = unit * np.exp(np.log1p(cv) * rng.uniform(-12, 16))
        if x < unit * (1 + 200 * cv) and oracle.smallest_tail(study, x) > 1e-30:
            return study if higher or pair[0] == pair[1] else dx.Study(*groups, assay), x


@pytest.mark.extreme
@pytest.mark.filterwarnings("ignore:.*would be below 0:dxunc.DxuncWarning")
@pytest.mark.parametrize("index", range(9), ids=["-".join(pair) for pair in PAIRS])
@pytest.mark.slow
def test_any_study_agrees_with_mpmath(index):
    rng = np.random.default_rng(index)
    published = {"measures": "all", "method": "published", "accept": ["assay_size", "large_cv"]}
    for _ in range(25):
        study, x = random_study(rng, PAIRS[index], ("parameters", "value")[index % 2])
        estimates = {**dx.accuracy(study, x, **published), **dx.posterior(study, x, **published)}
        for name, expected in oracle.published(study, x).items():
            for field, number in expected.items():
                assert_allclose(
                    getattr(estimates[name], field), number, rtol=1e-8, err_msg=f"{name} {field} {x} {study}"
                )


@pytest.mark.parametrize("peer", [peers.gtc_point, peers.uncertainties_point, peers.numpy_accuracy])
def test_outside_witnesses(peer):
    rng = np.random.default_rng(1)
    for _ in range(10):
        at = {"threshold": rng.uniform(0.5, 3.5), "u_m": rng.uniform(0.01, 0.2), "n": rng.uniform(50, 5000)}
        result = dx.accuracy(dx.examples.ogtt, **at, method="published")
        for name, fields in peer(dx.examples.ogtt, **at).items():
            assert_allclose([getattr(result[name], f) for f in FIELDS], [fields[f] for f in FIELDS], rtol=1e-9)


@pytest.mark.parametrize("method", ["published", "calibrated"])
@pytest.mark.parametrize("unit", [1e-100, 1e-3, 18.016, 1e100])
def test_units_change_nothing(unit, method):
    def result(k):
        groups = dx.Gamma(120.7 * k, 17.7 * k, 154), dx.LogNormal(102.6 * k, 10.7 * k, 822)
        return dx.accuracy(dx.Study(*groups, dx.Assay(0.866 * k, 0.0109, 1350)), 126 * k, method=method)

    assert_allclose(result(unit).to_frame()[list(FIELDS)], result(1).to_frame()[list(FIELDS)], rtol=1e-10)


@pytest.mark.extreme
@pytest.mark.parametrize("method", ["published", "calibrated"])
def test_mirroring_changes_nothing(method):
    mirrored = dx.examples.ogtt.replace(diseased=dx.Normal(-2.99, 0.75, 179), direction="lower")
    for x in (-3, 2.26, 9):
        a, b = dx.accuracy(dx.examples.ogtt, x, method=method), dx.accuracy(mirrored, -x, method=method)
        assert_allclose(a.to_frame()[list(FIELDS)], b.to_frame()[list(FIELDS)], rtol=1e-12)


@pytest.mark.parametrize(
    ("level", "tolerance"),
    [(0.01, 1e-11), (0.5, 1e-12), (0.95, 1e-12), (0.99, 1e-12), (0.999, 2e-10), (0.9999, 2e-10), (1 - 1e-8, 1e-9)],
)
def test_t_quantile(level, tolerance):
    dof = np.append(np.geomspace(1, 1e20, 3000), np.inf)
    with jax.enable_x64(True):
        below, above = map(np.asarray, coverage_factors(fit_quantile(level), jax.numpy.asarray(dof)))
    assert_allclose(above, -special.stdtrit(dof, (1 - level) / 2), rtol=tolerance)
    assert_allclose(below, -above, rtol=0)


def test_t_quantile_at_random_levels():
    w = np.linspace(1e-9, 1, 997)
    for level in np.random.default_rng(0).uniform(0.01, 0.9999, 150):
        top, bottom = fit_quantile(level)
        quantiles = np.polyval(top[::-1], w) / np.polyval(bottom[::-1], w)
        assert_allclose(quantiles, -special.stdtrit(1 / w, (1 - level) / 2), rtol=2e-10)


def test_normal_functions():
    z = np.linspace(-37, 8, 451)
    lower, upper = (np.array([float(mp.ncdf(sign * v)) for v in z]) for sign in (1, -1))
    with jax.enable_x64(True):
        assert_allclose(normal_cdf(z), lower, rtol=1e-12)
        assert_allclose(normal_score(lower, upper), z, rtol=1e-13, atol=1e-13)


@mp.workdps(70)
def test_incomplete_gamma_and_its_shape_derivative():
    rng = np.random.default_rng(2)
    a = 10 ** np.concatenate([rng.uniform(-4, 2.5, 500), rng.uniform(2.5, 6, 40)])
    ratio = np.exp(rng.uniform(-1, 1, a.size) * np.minimum(11 / np.sqrt(a), 9))
    a, ratio = a[a * (ratio - 1 - np.log(ratio)) < 70], ratio[a * (ratio - 1 - np.log(ratio)) < 70]
    with jax.enable_x64(True):
        (lower, upper), (slope, _) = jax.jit(jax.vmap(lambda a, r: jax.jvp(gamma_tails, (a, r), (1.0, 0.0))))(a, ratio)

    def exact(a, ratio):
        return oracle._tails("gamma", mp.mpf(1), 1 / mp.sqrt(a), mp.mpf(ratio))

    tails = [exact(mp.mpf(shape), r) for shape, r in zip(a, ratio, strict=True)]
    step = mp.mpf(10) ** -16
    slopes = [(exact(s * (1 + step), r)[0] - t[0]) / (s * step) for s, r, t in zip(a, ratio, tails, strict=True)]
    assert_allclose(lower, [float(t[0]) for t in tails], rtol=1e-10)
    assert_allclose(upper, [float(t[1]) for t in tails], rtol=1e-9)
    assert_allclose(slope, [float(s) for s in slopes], rtol=1e-9)


def test_a_gamma_of_huge_shape_is_normal():
    results = [
        dx.accuracy(dx.Study(family(2**24 + 3, 1, 50), family(2**24, 1, 50)), 2**24 + 2, measures="Se")["Se"]
        for family in (dx.Gamma, dx.Normal)
    ]
    assert_allclose(*([r.value, r.u_combined] for r in results), rtol=1e-6)


def test_the_plain_logarithm():
    x = np.concatenate(
        [np.geomspace(1e-300, 1e300, 400), 1 + np.geomspace(1e-15, 1, 200), 1 - np.geomspace(1e-15, 0.5, 200)]
    )
    with jax.enable_x64(True):
        assert_allclose(jax.jit(log)(x), [float(mp.log(number)) for number in x], rtol=5e-16)
        edges = jax.jit(log)(np.array([0, 1, np.inf, -1, -np.inf, np.nan]))
    assert_allclose(edges, [-np.inf, 0, np.inf, np.nan, np.nan, np.nan])
