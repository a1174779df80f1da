"""Limits that are interpolated on a long axis are those of a search at each point, to a thousandth of their width."""

import numpy as np
import pytest
from scipy.special import expit

import dxunc as dx
from dxunc.grid import interpolated

RNG = np.random.default_rng(0)


def assert_close(ends, lower, upper):
    for side, expected in (("lower", lower), ("upper", upper)):
        assert np.array_equal(np.isnan(ends[side]), np.isnan(expected))
        error = abs(ends[side] - expected) - 1e-15 * abs(expected)
        assert not np.any(error > 1e-3 * (upper - lower))


def smooth(x):
    return x, 0.5 + x * x / 20


def with_a_jump_and_a_kink(x):
    return x, 0.5 + 0.2 * (x > 1.2345) + 3 * abs(x + 0.777)


def with_an_end(x):
    return np.where(x > -1.234, x, np.nan), 0.5


def saturated(x):
    return 9 * x, 6.0


@pytest.mark.parametrize(
    "places", [np.linspace(-5, 5, 60_000), RNG.normal(0, 2, 60_000), RNG.normal(0, 2, 60_000).round(1)]
)
@pytest.mark.parametrize(
    ("curve", "share"), [(smooth, 0.1), (with_a_jump_and_a_kink, 0.1), (with_an_end, 0.1), (saturated, 0.4)]
)
@pytest.mark.parametrize(
    ("bounds", "back"),
    [((0, 1), expit), ((0, np.inf), np.exp), ((-np.inf, 0), lambda t: -np.exp(-t)), ((-np.inf, np.inf), np.asarray)],
)
def test_only_where_the_limits_are_not_smooth_is_every_point_searched(places, curve, share, bounds, back):
    def exactly(x):
        centre, reach = curve(x[:, None] + np.array([0, 0.3]))
        return {"value": back(centre), "lower": back(centre - reach), "upper": back(centre + 1.5 * reach)}

    searched, expected = [], exactly(places)
    (ends,) = interpolated.limits(
        lambda x: searched.extend(x) or [exactly(x)], places, 0, [expected["value"]], [bounds]
    )
    assert_close(ends, expected["lower"], expected["upper"])
    assert len(searched) < share * len(places)


ILL = np.arange(600) < 200
STUDIES = {
    "default": lambda: dx.examples.fpg,
    "two tops": lambda: dx.Study(dx.Normal(120, 18, 12), dx.Normal(102, 10, 20), dx.Assay(4, n=8, acts_on="value")),
    "counted": lambda: dx.fit(RNG.normal(np.where(ILL, 120, 102), 12), ILL, diseased=True),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_a_long_axis_of_posteriors_equals_its_points(name):
    study, x = STUDIES[name](), RNG.uniform(70, 170, 50_000)
    whole = dx.posterior(study, x)["posterior"]
    some = dx.posterior(study, x[:2000])["posterior"]
    assert_close({"lower": whole.lower[:2000], "upper": whole.upper[:2000]}, some.lower, some.upper)
    np.testing.assert_allclose(whole.u_combined[:2000], some.u_combined, rtol=1e-10)
