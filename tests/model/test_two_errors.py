"""Imprecision, which is each result's own error, and the calibration's, which all results share."""

import numpy as np
import pytest
from scipy import special, stats

import dxunc as dx

FIELDS = ("value", "u_combined", "lower", "upper")
EACH = dx.Assay(b0=5, acts_on="each")
NORMAL = dx.Study(dx.Normal(120, 18, 150), dx.Normal(100, 10, 300), EACH, threshold=126)


def counted(assay, n=20_000, size=150):
    """Normal groups as their quantiles, at the size of a study."""
    z = stats.norm.ppf((np.arange(n) + 0.5) / n)
    return dx.Study(dx.Empirical(120 + 18 * z, n=size), dx.Empirical(100 + 10 * z, n=2 * size), assay, threshold=126)


@pytest.mark.parametrize("method", ["published", "calibrated"])
def test_imprecision_of_a_fitted_normal_group_is_carved_out_of_sampling(method):
    with_assay = dx.accuracy(NORMAL, measures=["Se", "PPV"], method=method)
    plain = dx.accuracy(NORMAL.replace(assay=None), measures=["Se", "PPV"], method=method)
    assert (with_assay["Se"].u_combined, with_assay["Se"].u_measurement) == pytest.approx(
        (0.031663, 0.009008), abs=1e-6
    )
    for name in with_assay:
        for field in (*FIELDS, "dof"):
            assert getattr(with_assay[name], field) == pytest.approx(getattr(plain[name], field), rel=1e-12)
        assert np.hypot(with_assay[name].u_sampling, with_assay[name].u_measurement) == pytest.approx(
            with_assay[name].u_combined
        )


def test_imprecision_of_a_counted_rate_follows_owens_t():
    with_assay, plain = (dx.accuracy(counted(assay), measures="Se")["Se"] for assay in (EACH, None))
    rho = 1 - 25 / 18**2
    assert np.sqrt(2 * special.owens_t(1 / 3, np.sqrt((1 - rho) / (1 + rho))) / 150) == pytest.approx(
        0.019914, abs=1e-6
    )
    assert (with_assay.u_combined, with_assay.u_measurement) == pytest.approx((0.039408, 0.019914), rel=0.005)
    assert [float(getattr(with_assay, field)) for field in FIELDS] == pytest.approx(
        [float(getattr(plain, field)) for field in FIELDS]
    )


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_u_measurement_is_the_sd_from_measuring_the_same_patients_again(family):
    rng, n = np.random.default_rng(1), 400
    z = stats.norm.ppf((np.arange(n) + 0.5) / n)
    true = 120 + 18 * z if family == "normal" else 120 * np.exp(0.3 * z)
    again = true * (1 + 0.06 * rng.standard_normal((20_000, n)))
    y, at = (again, 140) if family == "normal" else (np.log(again), np.log(140))
    expected = stats.norm.sf(at, y.mean(axis=1), y.std(axis=1, ddof=1)).std()
    kind = dx.Normal if family == "normal" else dx.LogNormal
    study = dx.Study(kind(again.mean(), again.std(), n), kind(100, 12, n), dx.Assay(b1=0.06, acts_on="each"))
    assert dx.accuracy(study, 140, measures="Se", method="calibrated")["Se"].u_measurement == pytest.approx(
        expected, rel=0.03
    )


@pytest.mark.parametrize(("study", "method"), [(NORMAL, "published"), (counted(EACH), "calibrated")])
def test_the_calibration_adds_as_an_error_on_the_value_does(study, method):
    estimate = dx.accuracy(study, measures="Se", method=method, u_cal_percent=[0, 1])["Se"]
    shared = dx.accuracy(study.replace(assay=dx.Assay(b1=0.01, acts_on="value")), measures="Se", method=method)["Se"]
    assert [getattr(estimate, field)[1] for field in FIELDS] == pytest.approx(
        [float(getattr(shared, field)) for field in FIELDS]
    )
    assert estimate.u_measurement[1] == pytest.approx(np.hypot(estimate.u_measurement[0], shared.u_measurement))
    lines = estimate.budget().query("u_cal_percent == 1").set_index("input")
    assert lines.share.sum() == pytest.approx(1)
    assert lines.contribution[["imprecision", "calibration"]].tolist() == pytest.approx(
        [estimate.u_measurement[0], float(shared.u_measurement)]
    )
    assert lines.query("part == 'sampling'").share.sum() == pytest.approx(
        (estimate.u_sampling / estimate.u_combined)[1] ** 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("study", [NORMAL, counted(EACH)], ids=["family", "counted"])
@pytest.mark.parametrize(
    "ask",
    [
        lambda study, **given: dx.accuracy(study, measures="PPV", **given)["PPV"],
        lambda study, **given: dx.posterior(study, 120, **given)["posterior"],
        lambda study, **given: dx.zones(study, rule_out=105, rule_in=120, measures="LR_grey", **given)["LR_grey"],
    ],
    ids=["accuracy", "posterior", "zones"],
)
def test_no_calibration_error_is_one_of_zero_and_keeps_its_line_in_the_budget(study, ask):
    left_out = ask(study)
    zero = ask(study, u_cal_percent=0)
    for field in (*FIELDS, "u_measurement"):
        assert getattr(left_out, field) == pytest.approx(getattr(zero, field), rel=1e-9)
    line, expected = (estimate.budget().set_index("input").loc["calibration"] for estimate in (left_out, zero))
    assert line.u == 0
    assert line.coefficient == pytest.approx(expected.coefficient)
    assert line.coefficient != 0


def test_a_calibration_adds_to_the_published_reading():
    fpg = dx.examples.fpg.under("published")
    both = dx.accuracy(fpg, measures="Sp", u_cal_absolute=1)["Sp"]
    alone = dx.accuracy(fpg.replace(assay=dx.Assay(b0=1, acts_on="value")), measures="Sp")["Sp"]
    assert both.u_measurement == pytest.approx(np.hypot(dx.accuracy(fpg)["Sp"].u_measurement, alone.u_measurement))


@pytest.mark.parametrize("verb", [dx.accuracy, pytest.param(dx.posterior, marks=pytest.mark.slow)])
@pytest.mark.parametrize("make", [lambda assay: NORMAL.replace(assay=assay), counted], ids=["family", "counted"])
@pytest.mark.slow
def test_monte_carlo_splits_the_variance_alike(verb, make):
    study, measure = (
        make(dx.Assay(b0=4, acts_on="each", u_cal_percent=0.5)),
        "Se" if verb is dx.accuracy else "posterior",
    )
    first = verb(study, 115, measures=measure)[measure]
    drawn = verb(study, 115, measures=measure, method="montecarlo", draws=40_000)[measure]
    for field in ("u_sampling", "u_measurement", "u_combined"):
        assert getattr(drawn, field) == pytest.approx(getattr(first, field), rel=0.08)
    assert (drawn.lower, drawn.upper) == pytest.approx((float(first.lower), float(first.upper)), abs=0.006)


@pytest.mark.parametrize("study", [NORMAL, counted(EACH, 200)])
def test_an_imprecision_beyond_the_spread_is_refused(study):
    with pytest.raises(ValueError, match=r"imprecision is 11 among the nondiseased.*whole SD is (10|9\.9)"):
        dx.accuracy(study, b0=[1, 11])
