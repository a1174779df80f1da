"""The methods `calibrated` and `montecarlo`, against simulation and exact results."""

import jax
import numpy as np
import pytest
import simulated
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import dxunc as dx
from dxunc.propagation import variates

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg.under("published")  # the papers' large error tries the tails hardest
SMALL = dx.Study(dx.Normal(2.99, 0.75, 20), dx.Normal(0, 1, 40), threshold=2.26)


@pytest.mark.parametrize(
    ("groups", "x", "u_m", "acts_on"),
    [
        pytest.param((SMALL.diseased, SMALL.nondiseased), 2.26, 0, "parameters", marks=pytest.mark.slow),
        pytest.param(
            (dx.LogNormal(180, 220, 333), dx.LogNormal(40, 17, 667)), 60, 0, "parameters", marks=pytest.mark.slow
        ),
        ((dx.LogNormal(120.7, 17.7, 67), dx.LogNormal(102.6, 10.7, 133)), 115, 0.5, "parameters"),
        pytest.param((dx.Gamma(180, 170, 20), dx.Gamma(40, 17, 40)), 60, 1, "value", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_calibrated_covers_in_simulated_studies(groups, x, u_m, acts_on):
    study, rng, x = (
        dx.Study(*groups, dx.Assay(n=simulated.N_QC, acts_on=acts_on)),
        np.random.default_rng(0),
        np.array([x], float),
    )
    fits, at = simulated.with_errors(simulated.fitted(study, 8000, rng), x, u_m, acts_on, rng)
    covered = simulated.coverage(study, x, fits, at, "calibrated")
    assert covered.min() >= 0.935
    assert covered.max() <= 0.965
    if groups[0] is SMALL.diseased:
        assert simulated.coverage(study, x, fits, at, "published").min() < 0.89


def test_calibrated_sensitivity_is_a_probit_interval():
    se, z = dx.accuracy(SMALL, measures="Se", method="calibrated")["Se"], 0.73 / 0.75
    variance = 1 / 20 + z**2 / 38
    assert_allclose(se.dof, 19 * (20 * variance) ** 2)
    assert_allclose([se.lower, se.upper], stats.norm.cdf(stats.t.interval(0.95, se.dof, z, variance**0.5)))


@pytest.mark.extreme
def test_the_calibrated_posterior_is_on_the_logit_scale_even_at_1():
    study = dx.Study(dx.Normal(2, 1, 1e20), dx.Normal(0, 1, 1e20), prevalence=dx.Prevalence(0.2, u=0.1))
    result = dx.posterior(study, x=[1, 25], measures="all", method="calibrated")
    ill, well = result["posterior"], result["posterior_no_disease"]
    log_odds = special.logit(0.2) + np.array([0, 48]) + stats.norm.ppf([[0.025], [0.975]]) * 0.1 / 0.16
    assert ill.value[1] == 1
    assert_allclose([ill.lower, ill.upper], special.expit(log_odds), rtol=1e-9)
    assert_allclose([well.upper, well.lower], special.expit(-log_odds), rtol=1e-9)


@pytest.mark.extreme
@pytest.mark.filterwarnings("ignore::dxunc.checks.DxuncWarning")
@pytest.mark.parametrize(
    ("study", "x"),
    [
        (fpg, [67, 100, 126, 150, 200, 227]),
        (
            fpg.replace(diseased=dx.LogNormal(120.7, 17.7, 12), nondiseased=dx.LogNormal(102.6, 10.7, 25)),
            [70, 140, 170],
        ),
        (dx.Study(dx.Gamma(180, 170, 20), dx.Normal(40, 17, 40), dx.Assay(6, n=9, acts_on="value")), [20, 40, 75, 140]),
    ],
)
@pytest.mark.slow
def test_the_calibrated_posterior_has_monte_carlos_limits_in_the_tails(study, x):
    ours, drawn = (dx.posterior(study, x, method=method)["posterior"] for method in ("calibrated", "montecarlo"))
    kept = drawn.invalid_draws < 200
    assert kept.sum() >= 3
    assert_allclose([ours.lower[kept], ours.upper[kept]], [drawn.lower[kept], drawn.upper[kept]], atol=0.04)


@pytest.mark.extreme
@pytest.mark.slow
def test_the_calibrated_posterior_is_the_same_on_any_scale_and_grid():
    x, odds = np.linspace(67, 200, 4000), dx.Measure(lambda p: p.log_odds, "odds")
    long = dx.posterior(fpg, x, method="calibrated")["posterior"]
    short = dx.posterior(fpg, x[::100], measures=["posterior_no_disease", odds], method="calibrated")
    assert_allclose(long.lower[::100], special.expit(short["odds"].lower), rtol=1e-9)
    assert_allclose(short["posterior_no_disease"].lower, special.expit(-short["odds"].upper), rtol=1e-9)


@pytest.mark.extreme
def test_calibrated_limits_stay_within_bounds():
    result = dx.accuracy(SMALL, threshold=np.linspace(-5, 9, 300), measures="all", method="calibrated")
    for estimate in result.values():
        low, high = estimate.measure.bounds
        assert np.all((low <= estimate.lower) & (estimate.lower <= estimate.value))
        assert np.all((estimate.value <= estimate.upper) & (estimate.upper <= high))


def test_monte_carlo_sensitivity_is_the_noncentral_t_interval():
    se = dx.accuracy(SMALL, measures="Se", method="montecarlo")["Se"]
    exact = [
        optimize.brentq(lambda z, p=p: stats.nct.cdf(0.73 / 0.75 * 20**0.5, 19, z * 20**0.5) - p, 0, 2)
        for p in (0.975, 0.025)
    ]
    errors = np.array([se.numerical_error.lower, se.numerical_error.upper])
    assert np.all(abs([se.lower, se.upper] - stats.norm.cdf(exact)) < 4 * errors)
    assert np.all(errors < 0.001)
    assert se.u_measurement == 0


@pytest.mark.parametrize("acts_on", ["parameters", "value"])
@pytest.mark.slow
def test_monte_carlo_parts_approach_first_order(acts_on):
    study = dx.Study(
        dx.Gamma(120, 17, 5e4),
        dx.LogNormal(102, 10, 9e4),
        dx.Assay(0.05, acts_on=acts_on),
        prevalence=dx.Prevalence(0.1, u=0.001),
    )
    drawn, linear = (
        dx.accuracy(study, 115, measures=["PPV", "J"], method=m).to_frame() for m in ("montecarlo", "calibrated")
    )
    columns = ["u_sampling", "u_measurement", "u_combined", "lower", "upper"]
    assert_allclose(drawn[columns], linear[columns], rtol=0.01)


@pytest.mark.slow
def test_monte_carlo_is_seeded_and_its_error_is_honest():
    def run(**options):
        return dx.accuracy(ogtt, measures="PPV", method="montecarlo", draws=20_000, **options)["PPV"]

    runs = [run(seed=seed) for seed in range(30)]
    assert run(seed=3).lower == runs[3].lower
    assert 0.6 < np.std([r.lower for r in runs]) / np.mean([r.numerical_error.lower for r in runs]) < 1.5
    assert_allclose(run(threshold=[1, 2.26, 3], n=[100, 2667]).lower[1, 1], runs[0].lower, rtol=1e-9)


@pytest.mark.extreme
def test_impossible_draws_are_counted():
    with pytest.warns(dx.DxuncWarning, match="draws .* made a parameter impossible"):
        se = dx.accuracy(ogtt.replace(assay=dx.Assay(0.4, acts_on="parameters")), measures="Se", method="montecarlo")[
            "Se"
        ]
    expected = 1 - stats.norm.cdf(0.75 / 0.402) * stats.norm.cdf(1 / 0.4)
    assert_allclose(se.invalid_draws / 200_000, expected, rtol=0.05)


@pytest.mark.parametrize("shape", [0.3, 1, 9.5, 1e6])
def test_gamma_variates(shape):
    with jax.enable_x64(True):
        draws = np.asarray(jax.jit(variates.gamma, static_argnums=2)(jax.random.key(1), float(shape), 100_000))
    assert stats.kstest(draws, stats.gamma(shape).cdf).statistic < 0.006


@pytest.mark.extreme
@pytest.mark.slow
def test_a_doubtful_interval_is_said_once(cli, tmp_path):
    skewed = dx.Study(
        dx.LogNormal(180, 220, 20), dx.LogNormal(40, 10, 40), dx.Assay(1), threshold=60, method="published"
    )
    (note,) = dx.accuracy(skewed).notes
    assert all(word in note for word in ("clipped", "relative uncertainty", "small", "skewed", "calibrated"))
    assert "skewed" in dx.design.auc(skewed).notes[0]
    assert "skewed" in dx.design.permissible(skewed, "Se", u=0.2).notes[0]
    for u, small in ((0.2, True), (0.03, False)):
        (note,) = dx.design.sample_size(skewed, "Se", u=u).notes
        assert ("skewed" in note, "small" in note) == (True, small)
    plot = "plot --example ogtt --method published --n 60 --measure Se --kind interval -o"
    assert cli(plot, tmp_path / "a.png")[2].count("small") == 1
    assert dx.posterior(fpg, method="published").notes == ()
    assert_array_equal(dx.accuracy(SMALL, u_m=0, measures="Se", method="calibrated").notes, ())
