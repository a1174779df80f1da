"""Limits that are interpolated on a large grid are those of a search at each point, to a thousandth of their width."""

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
    def exactly(columns):
        centre, reach = curve(columns["x"] + columns["shift"])
        return {"value": back(centre), "lower": back(centre - reach), "upper": back(centre + 1.5 * reach)}

    shifts = np.array([0, 0.3])
    searched = interpolate([{"x": places}, {"shift": shifts}], exactly, bounds)
    assert searched < share * len(places) * len(shifts)


def interpolate(columns, exactly, bounds):
    """Check the limits at every point of the grid, and return how many points were searched."""
    searched = []
    indices = np.indices([len(next(iter(of_axis.values()))) for of_axis in columns], sparse=True)
    everywhere = {name: one[at] for of_axis, at in zip(columns, indices, strict=True) for name, one in of_axis.items()}
    expected = exactly(everywhere)

    def search(points):
        searched.append(len(points["x"]))
        return [exactly(points)]

    (ends,) = interpolated.Lattice.of(columns).limits(search, [expected["value"]], [bounds])
    assert_close(ends, expected["lower"], expected["upper"])
    return sum(searched)


@pytest.mark.parametrize(
    "columns",
    [
        [{"x": np.linspace(-3, 3, 400)}, {"y": np.linspace(0.1, 1, 300)}],
        [{"x": np.linspace(-3, 3, 70)}, {"y": np.linspace(0.1, 1, 64)}, {"z": np.geomspace(1, 3, 80)}],
        [{"x": RNG.normal(0, 1, 100_000), "y": RNG.uniform(0.1, 1, 100_000)}],
        [{"y": np.array([0.2, 0.5, 0.9])}, {"x": RNG.normal(0, 1, 50_000), "z": RNG.uniform(1, 3, 50_000)}],
    ],
)
@pytest.mark.parametrize(("curve", "share"), [(smooth, 0.4), (with_a_jump_and_a_kink, 0.9), (with_an_end, 0.6)])
def test_several_overrides_are_interpolated_together(columns, curve, share):
    def exactly(at):
        centre, reach = curve(at["x"] + at["y"] / 3 + np.log(at.get("z", 1)) / 4)
        return {"value": expit(centre), "lower": expit(centre - reach), "upper": expit(centre + 1.5 * reach)}

    size = np.prod([len(next(iter(of_axis.values()))) for of_axis in columns])
    assert interpolate(columns, exactly, (0, 1)) < share * size


def test_tied_results_are_searched_once():
    def exactly(at):
        """Too rough for any cell to be interpolated."""
        return {"value": at["x"], "lower": at["x"] - 2 - np.sin(1e4 * at["x"]), "upper": at["x"] + 1}

    rounded = np.random.default_rng(1).integers(0, 50, 100_000) / 10
    nodes = 2 * 1019 + 1
    assert interpolate([{"x": rounded}], exactly, (-np.inf, np.inf)) == nodes + 50


def test_short_or_constant_axes_have_no_lattice():
    assert interpolated.Lattice.of([{"x": np.arange(40.0)}, {"y": np.ones(5000)}]) is None


ILL = np.arange(600) < 200
STUDIES = {
    "default": lambda: dx.examples.fpg,
    "two tops": lambda: dx.Study(dx.Normal(120, 18, 12), dx.Normal(102, 10, 20), dx.Assay(4, n=8, acts_on="value")),
    "counted": lambda: dx.fit(RNG.normal(np.where(ILL, 120, 102), 12), ILL, diseased=True),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize(
    "axes",
    [
        {"x": RNG.uniform(70, 170, 50_000)},
        {"x": np.linspace(70, 170, 300), "prior": np.linspace(0.01, 0.9, 200)},
        {"points": {"x": RNG.uniform(70, 170, 50_000), "prior": RNG.uniform(0.01, 0.9, 50_000)}},
    ],
    ids=["a long axis", "two axes", "points"],
)
def test_a_large_grid_of_posteriors_equals_its_points(name, axes):
    study = STUDIES[name]()
    whole = dx.posterior(study, **axes).to_frame().sample(2000, random_state=0)
    some = dx.posterior(study, points=whole[list(axes.get("points", axes))])["posterior"]
    assert_close({side: whole[side].to_numpy() for side in ("lower", "upper")}, some.lower, some.upper)
    np.testing.assert_allclose(whole.u_combined, some.u_combined, rtol=1e-10)
