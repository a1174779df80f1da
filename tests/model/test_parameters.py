"""A measure's further arguments: numbers, axes and uncertain inputs."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import dxunc as dx

fpg, TABLE = dx.examples.fpg, dx.from_counts(tp=90, fp=20, fn=10, tn=80)


def utility(p, harm, gain=1.0):
    return gain * p.tp - harm * p.fp


def by(method, draws=40_000):
    return {"method": method, "draws": draws if method == "montecarlo" else None}


def test_a_parameter_is_a_number_or_an_axis_and_never_recompiles(compilations):
    grid = dx.accuracy(TABLE, measures=[utility, "Se"], harm=[0.1, 0.5], gain=[1, 2, 3])
    np.testing.assert_allclose(grid["utility"].value, 0.45 * np.array([1, 2, 3]) - 0.1 * np.array([[0.1], [0.5]]))
    assert [*pickle.loads(pickle.dumps(grid)).to_frame()][:2] == ["harm", "gain"]
    assert dx.accuracy(TABLE, measures=[utility], harm=0.5)["utility"].lower == pytest.approx(
        grid["utility"].lower[1, 0]
    )
    compilations.clear()
    assert dx.accuracy(TABLE, measures=[utility], harm=2)["utility"].value == pytest.approx(0.25)
    assert not compilations


@pytest.mark.parametrize(
    ("study", "method"),
    [(fpg, "published"), (fpg, "calibrated"), (fpg, "montecarlo"), (TABLE, "calibrated"), (TABLE, "montecarlo")],
)
def test_an_uncertain_parameter_joins_the_sampling_part(study, method):
    exact = dx.accuracy(study, measures=[utility], harm=2, method="calibrated" if method == "montecarlo" else method)[
        "utility"
    ]
    uncertain = dx.accuracy(study, measures=[utility], harm=dx.Input(2, u=0.4), **by(method))["utility"]
    with jax.enable_x64(True):
        part = 0.4 * float(dx.pure.rates(study).fp)
    within = 0.06 if method == "montecarlo" else 1e-9
    assert uncertain.u_sampling == pytest.approx(np.hypot(exact.u_sampling, part), rel=within)
    if method != "montecarlo":
        assert uncertain.width / exact.width == pytest.approx(uncertain.u_combined / exact.u_combined, rel=0.05)
        line = uncertain.budget().set_index("input").loc["harm"]
        assert (line.part, line.u, line.contribution) == ("sampling", 0.4, pytest.approx(part))


@pytest.mark.slow
def test_a_parameter_that_multiplies_a_rate_moves_the_limits_as_under_monte_carlo():
    for study, within in ((fpg.replace(assay=None), 0.001), (TABLE, 0.01)):
        calibrated, drawn = (
            dx.accuracy(study, measures=[utility], harm=dx.Input(2, u=0.4), **by(method))["utility"]
            for method in ("calibrated", "montecarlo")
        )
        np.testing.assert_allclose(
            [calibrated.lower, calibrated.upper], [drawn.lower, drawn.upper], rtol=0, atol=within
        )


def test_a_counted_input_has_wilsons_limits():
    estimate = dx.accuracy(TABLE, measures=[lambda p, rate: rate], rate=dx.Input.counted(178, 179))["<lambda>"]
    assert (estimate.lower, estimate.upper) == pytest.approx(
        tuple(stats.binomtest(178, 179).proportion_ci(method="wilson"))
    )


@pytest.mark.slow
def test_an_uncertain_parameter_of_the_posterior():
    def shifted(p, shift):
        return p.log_odds + shift + 0 * p.x

    first, drawn = (
        dx.posterior(fpg, measures=[shifted], shift=dx.Input.rectangular(0, 1), method=method)["shifted"]
        for method in ("calibrated", "montecarlo")
    )
    assert (first.lower, first.upper) == pytest.approx((float(drawn.lower), float(drawn.upper)), abs=0.12)


def test_a_measure_reads_the_threshold_as_it_was_given():
    def gain(p):
        return p.se * p.threshold

    for method in ("published", "montecarlo"):
        study = fpg.replace(assay=dx.Assay(b0=1, acts_on="value"))
        result = dx.accuracy(study, [110, 126], measures=[gain, "Se"], bias_percent=2, **by(method, 5000))
        for field in ("value", "u_measurement", "lower"):
            np.testing.assert_allclose(getattr(result["gain"], field), getattr(result["Se"], field) * [110, 126])


@pytest.mark.slow
def test_parameters_on_a_large_counted_grid():
    rng = np.random.default_rng(0)
    study = dx.Study(dx.Empirical(rng.normal(1, 1, 90)), dx.Empirical(rng.normal(0, 1, 200)))
    thresholds, risks = np.linspace(-0.5, 1.5, 60), np.linspace(0.05, 0.5, 50)
    large = dx.accuracy(study, thresholds, measures=["NB", "Se"], risk=risks)["NB"]
    small = dx.accuracy(study, thresholds[::20], measures=["NB", "Se"], risk=risks[::25])["NB"]
    np.testing.assert_allclose(large.lower[::20, ::25], small.lower, rtol=1e-6)


def test_net_benefit_against_dcurves(shared):
    groups = dx.read_groups(shared("studies/dcurves_binary.csv"), "cancerpredmarker", "cancer", 1)
    risks = [0.05, 0.1, 0.2, 0.35]
    net_benefit = dx.accuracy(dx.fit(groups, family="empirical"), risks, measures="net benefit", risk=risks)["NB"]
    assert np.diag(net_benefit.value) == pytest.approx([0.105544, 0.087407, 0.067333, 0.050154], abs=1e-6)
    assert (net_benefit.lower[1, 1], net_benefit.upper[1, 1]) == pytest.approx((0.063, 0.113), abs=0.004)


def test_a_prior_re_splits_nothing():
    with_prior, outside = dx.accuracy(TABLE, prior=[0.05, 0.2]), dx.accuracy(TABLE.replace(prevalence=0.05))
    assert with_prior["Se"].lower == pytest.approx([0.8256, 0.8256], abs=1e-4)
    assert with_prior["PPV"].lower[0] == pytest.approx(outside["PPV"].lower)


def test_parameters_under_a_callers_grad():
    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(lambda risk: dx.pure.accuracy(TABLE, measures="NB", risk=risk)["NB"].value))(0.5)
    assert slope == pytest.approx(-0.4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measures": [utility]}, "'utility' needs its parameter harm"),
        ({"measures": [utility], "harm": 1, "harms": 2}, "'harms'. Did you mean 'harm'.*No measure"),
        ({"measures": [lambda p, threshold: p.se]}, "also an argument of dx.accuracy. Rename it, or read p.threshold"),
        ({"measures": [lambda p, n=9: n * p.se], "n": 500}, "parameter n, which is also an argument"),
        ({"risk": 0.1}, 'parameter of the measure "NB"'),
        ({"measures": "NB", "risk": 10}, "risk must be at least 0 and below 1, but is 10"),
        ({"prior": dx.Input(0.1, 0.01)}, "prior is a dx.Input.*dx.Prevalence"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dx.accuracy(fpg, **arguments)


WEIGHT = 1.0


def weighed(se):
    return WEIGHT * se


@pytest.mark.parametrize(
    "measure",
    [
        lambda p: jax.lax.cond(p.se > 0, weighed, jnp.negative, p.se),
        lambda p: jax.checkpoint(weighed)(p.se),
        lambda p: jax.lax.fori_loop(0, 1, step, p.se),
        lambda p: jax.lax.while_loop(unfinished, advance, (0, p.se))[1],
    ],
    ids=["cond", "checkpoint", "fori_loop", "while_loop"],
)
def test_a_changed_global_is_seen_inside_a_named_function(measure, monkeypatch):
    before = dx.accuracy(fpg, measures=[measure])["<lambda>"].value
    monkeypatch.setitem(globals(), "WEIGHT", 2.0)
    assert dx.accuracy(fpg, measures=[measure])["<lambda>"].value == pytest.approx(2 * before)


def step(_, se):
    return WEIGHT * se


def unfinished(state):
    return state[0] < 1


def advance(state):
    return state[0] + 1, WEIGHT * state[1]


@pytest.mark.parametrize(
    ("shape", "frozen"), [("triangular", stats.triang(0.5, 1, 2)), ("arcsine", stats.arcsine(1, 2))]
)
def test_a_bounded_parameter_is_drawn_from_its_own_distribution(shape, frozen):
    def itself(p, size):
        return size + 0 * p.se

    size = dx.accuracy(TABLE, measures=itself, size=dx.Input.within(shape, 2, 1), **by("montecarlo"))["itself"]
    assert [size.u, size.lower, size.upper] == pytest.approx([frozen.std(), *frozen.interval(0.95)], abs=0.01)
