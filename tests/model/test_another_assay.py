"""What a bias or an added imprecision does to the measures."""

import numpy as np
import pytest
from scipy import integrate, stats

import dxunc as dx

pytestmark = pytest.mark.extreme
POINTS = [(0, 0), (2, 0), (0, 3), (2, 3), (-5, 5)]


def at_points(study, points):
    result = dx.accuracy(study, 126, bias_percent=[-5, 0, 2], added_cv_percent=[0, 3, 5], measures=["Se", "Sp"])
    return [result[name].value[[-5, 0, 2].index(b), [0, 3, 5].index(cv)] for b, cv in points for name in ("Se", "Sp")]


def test_the_fpg_example_against_quadrature():
    expected = [
        0.3566061,
        0.9786842,
        0.4083522,
        0.9668879,
        0.3583347,
        0.9745771,
        0.4090435,
        0.96181,
        0.2467696,
        0.9883676,
    ]
    assert at_points(dx.examples.fpg, POINTS) == pytest.approx(expected, abs=6e-8)


@pytest.mark.slow
def test_nhanes_counted(shared):
    groups = dx.read_groups(shared("studies/nhanes_fpg_all_ages.csv"), "fpg_mg_dl", "diabetes", 1)
    expected = [0.41643, 0.98677, 0.4637, 0.9820, 0.4178, 0.9857, 0.4634, 0.9802]
    assert at_points(dx.fit(groups, family="empirical"), POINTS[:4]) == pytest.approx(expected, abs=6e-5)


def by_quadrature(law, threshold, sd, cv, gain=1.0):
    def chance(p):
        x = law.ppf(p)
        return stats.norm.cdf((gain * x - threshold) / np.hypot(sd, cv * x))

    return integrate.quad(chance, 0, 1, points=[law.cdf(threshold / gain)], limit=200, epsabs=1e-9)[0]


@pytest.mark.parametrize(
    ("group", "law", "transform", "within"),
    [
        (dx.Normal(10, 2, 50), stats.norm(10, 2), None, 1e-4),
        (
            dx.LogNormal(np.exp(2.125), np.exp(2.125) * np.expm1(2.25) ** 0.5, 50),
            stats.lognorm(1.5, 0, np.e),
            None,
            2e-4,
        ),
        (dx.Normal(1, 1.5, 50), stats.lognorm(1.5, 0, np.e), dx.BoxCox(0), 2e-4),
        pytest.param(dx.Gamma(8, 4, 50), stats.gamma(4, 0, 2), None, 1e-4, marks=pytest.mark.slow),
    ],
)
def test_errors_far_smaller_and_far_larger_than_the_spread(group, law, transform, within):
    sds, cvs = [0.01, 2, 30], [0, 10, 50]
    study = dx.Study(group, group, transform=transform)
    with dx.checks.collecting():
        se = dx.accuracy(study, 11, added_sd=sds, added_cv_percent=cvs, bias_percent=3, measures="Se")["Se"].value
    expected = [[by_quadrature(law, 11, sd, cv / 100, 1.03) for cv in cvs] for sd in sds]
    np.testing.assert_allclose(se, expected, atol=within)


def test_a_noisier_normal_group_has_the_uncertainty_of_its_closed_form():
    study = dx.Study(dx.Normal(120, 18, 150), dx.Normal(100, 10, 300))
    estimate = dx.accuracy(study, 126, added_sd=12, bias_absolute=-2, measures="Se")["Se"]

    def se(mean, sd):
        return stats.norm.sf(128, mean, np.hypot(sd, 12))

    slopes = np.array([se(120 + 1e-4, 18) - se(120 - 1e-4, 18), se(120, 18 + 1e-4) - se(120, 18 - 1e-4)]) / 2e-4
    assert (estimate.value, estimate.u_sampling) == pytest.approx(
        (se(120, 18), np.hypot(*(slopes * 18 / np.sqrt([150, 298]))))
    )


@pytest.mark.parametrize("direction", ["higher", "lower"])
@pytest.mark.parametrize("step", [0.1, 0])
@pytest.mark.slow
def test_counts_against_simulation(direction, step):
    rng, sign = np.random.default_rng(2), 1 if direction == "higher" else -1
    ill, well = (rng.normal(mean, 0.8, 3000 if not step else 200) for mean in (6 + 0.5 * sign, 6 - 0.5 * sign))
    ill, well = (np.round(group, 1) if step else group for group in (ill, well))
    study = dx.Study(dx.Empirical(ill), dx.Empirical(well), direction=direction)
    thresholds = np.array([5.7, 6.0, 6.45])
    result = dx.accuracy(study, thresholds, bias_percent=[0, 2], added_cv_percent=[0, 4], measures=["Se", "LR+"])
    plain = dx.accuracy(study, thresholds, measures=["Se", "LR+"])
    for field in ("value", "u_combined", "lower", "upper"):
        np.testing.assert_allclose(
            getattr(result["LR+"], field)[:, 0, 0], getattr(plain["LR+"], field), rtol=2e-3 * (not step) + 1e-9
        )
    true = ill + step * rng.uniform(-0.5, 0.5, (600_000 // len(ill), len(ill)))
    reported = true * (1.02 + 0.04 * rng.standard_normal(true.shape))
    chances = (sign * (np.round(reported, 1) if step else reported)[..., None] >= sign * thresholds).mean(axis=0)
    np.testing.assert_allclose(result["Se"].value[:, 1, 1], chances.mean(axis=0), atol=0.001)
    np.testing.assert_allclose(result["Se"].u_sampling[:, 1, 1], chances.std(axis=0) / len(ill) ** 0.5, rtol=0.01)


@pytest.mark.slow
def test_censored_results_keep_their_class_until_a_bias_leaves_it_open():
    well = dx.Empirical([5, 5, 6, 7, 8], [60, 10, 10, 10, 10], [-1, 0, 0, 0, 0])
    study = dx.Study(dx.Empirical([6, 9, 12, 20], [5, 20, 20, 5], [0, 0, 0, 1]), well)
    with dx.checks.collecting():
        specificity = dx.accuracy(study, 5, bias_percent=[0, -1, 10], measures="Sp")["Sp"]
    assert specificity.value == pytest.approx([0.6, 0.6 + 0.1 * (4.5 / 0.99 - 4.5), np.nan], nan_ok=True)
    assert specificity.lower[0] > 0.49
    assert specificity.lower[2] == 0


@pytest.mark.slow
def test_a_bias_shifts_the_result_of_a_posterior():
    estimate = dx.posterior(dx.examples.fpg, 126, bias_percent=5, bias_absolute=-2)["posterior"]
    expected = dx.posterior(dx.examples.fpg, 128 / 1.05)["posterior"]
    assert (estimate.value, estimate.lower) == pytest.approx((float(expected.value), float(expected.lower)))
    with pytest.raises(ValueError, match="posterior takes no added_sd"):
        dx.posterior(dx.examples.fpg, added_sd=1)


def test_one_odd_result_does_not_let_a_small_bias_flip_a_whole_tie():
    rng, labels = np.random.default_rng(0), np.repeat([1, 0], 300)
    values = rng.normal(5.7 + labels, 0.4).round(1)
    odd = np.r_[values[:-1], 5.253]
    clean, with_odd = (dx.accuracy(dx.fit(x, labels, 1), 6.5, measures="Se", bias_percent=-0.1) for x in (values, odd))
    on_threshold = np.mean(values[:300] == 6.5)
    expected = np.mean(values[:300] >= 6.5) - on_threshold * (6.45 / 0.999 - 6.45) / 0.1
    np.testing.assert_allclose([clean["Se"].value, with_odd["Se"].value], expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bias_percent", "bias_absolute", "added_sd", "added_cv_percent"])
@pytest.mark.parametrize("kind", ["families", "counts"])
def test_an_uncertain_size_adds_its_own_variance(kind, name):
    """Against a finite difference of the values, and Monte Carlo. Counts use the slope of their smoothed curve."""
    patients = dx.examples.simulated_patients()
    study = dx.examples.fpg if kind == "families" else dx.fit(patients.glucose, patients.diabetes, "yes")
    value, u = (2, 1) if name.startswith("bias") else (8, 1.5)
    known = dx.accuracy(study, 115, measures="Sp", **{name: [value - u, value, value + u]})["Sp"]
    asked = {"measures": "Sp", name: dx.Input(value, u=u)}
    uncertain = dx.accuracy(study, 115, **asked)["Sp"]
    np.testing.assert_allclose(uncertain.value, known.value[1])
    expected = np.hypot(known.u_combined[1], (known.value[2] - known.value[0]) / 2)
    np.testing.assert_allclose(uncertain.u_combined, expected, rtol=0.01 if kind == "families" else 0.15)
    drawn = dx.accuracy(study, 115, method="montecarlo", draws=40_000, **asked)["Sp"]
    np.testing.assert_allclose(
        [uncertain.lower, uncertain.upper], [drawn.lower, drawn.upper], atol=0.05 * uncertain.width
    )
