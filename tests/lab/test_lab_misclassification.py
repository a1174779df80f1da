"""Misclassification against published figures, SciPy's quadrature and simulation."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dxunc as dx
from dxunc import lab, plot
from dxunc.lab import absolute, percent
from dxunc.text.stop import Stop

RESULTS = np.random.default_rng(0).lognormal(np.log(5.6), 0.12, 2000).round(1)
LIMITS = [5.7, 6.5]


def test_nhanes(shared):
    glucose = pd.read_csv(shared("studies/nhanes_fpg_all_ages.csv")).fpg_mg_dl
    result = lab.misclassification(glucose, limits=[100, 126], assay=dx.Assay(b1=0.02))
    grid = result.grid(cv_percent=[1, 2, 5], bias_percent=[0, 2]).agreement
    assert_allclose(
        [result.agreement, *grid[:, 0], grid[1, 1]], [0.932648, 0.966142, 0.932648, 0.842049, 0.89679], 1e-6
    )
    largest = [result.permissible(share).imprecision.percent for share in (0.9, 0.95, 0.99)]
    assert_allclose(largest, [3.0269, 1.4730, 0.4058], atol=5e-5)


@pytest.mark.parametrize(("direction", "bias"), [("higher", percent(2)), ("lower", -absolute(0.07))])
def test_against_simulated_reports(direction, bias):
    assay, x = dx.Assay(0.05, 0.02), np.tile(RESULTS, 500)
    shift = bias.size * (x if bias.is_relative else 1)
    reported = np.random.default_rng(1).normal(x + shift, np.hypot(0.05, 0.02 * x)).round(1)
    truly, seen = (np.digitize(values, LIMITS, right=direction == "lower") for values in (x, reported))
    result = lab.misclassification(RESULTS, LIMITS, assay, bias=bias, resolution=0.1, direction=direction)
    assert_allclose(result.shares, np.bincount(3 * truly + seen, minlength=9).reshape(3, 3) / len(x), atol=7e-4)
    assert_allclose(result.transitions.sum(axis=1), 1)


@pytest.mark.parametrize("direction", ["higher", "lower", "above", "below"])
@pytest.mark.parametrize("resolution", [None, 0, 0.1])
def test_no_error_moves_nothing(direction, resolution):
    results = np.append(RESULTS, [5.65, 5.67, 6.45, 6.55])
    result = lab.misclassification(results, LIMITS, resolution=resolution, direction=direction)
    assert (result.agreement, "not given" in result.notes[-1]) == (1, True)


def test_very_many_distinct_results_keep_their_integral():
    x = np.random.default_rng(3).normal(100, 10, 200_000)
    result = lab.misclassification(x, 110, dx.Assay(b1=0.02), bias=percent(1))
    expected = stats.norm.cdf(np.sign(x - 110) * (1.01 * x - 110) / (0.02 * x)).mean()
    assert len(result.patients.values) < 5000
    assert result.agreement == pytest.approx(expected, abs=1e-7)


def test_a_study_against_quadrature():
    study = dx.Study(dx.Normal(130, 20, 50), dx.Normal(100, 10, 150), dx.Assay(1, 0.01), prevalence=0.1, threshold=115)

    def crossing(x):
        density = 0.1 * stats.norm.pdf(x, 130, 20) + 0.9 * stats.norm.pdf(x, 100, 10)
        return density * stats.norm.cdf(np.sign(x - 115) * (115 - 1.01 * x) / np.hypot(1, 0.01 * x))

    expected = [integrate.quad(crossing, *ends)[0] for ends in ((90, 115), (115, 140))]
    result = lab.misclassification(study, bias=percent(1))
    assert_allclose([result.shares[0, 1], result.shares[1, 0]], expected, rtol=5e-4)


def test_a_study_with_data_is_counted_or_doubted():
    rng = np.random.default_rng(2)
    values, labels = rng.lognormal(np.repeat([3, 2], 300), 1), np.repeat([1, 0], 300)
    expected = lab.misclassification(values, 10, dx.Assay(b1=0.1)).agreement
    counted = lab.misclassification(dx.fit(values, labels, 1, family="empirical"), 10, dx.Assay(b1=0.1))
    assert counted.agreement == pytest.approx(expected)
    with pytest.warns(dx.DxuncWarning, match=f"By counting, {100 * expected:.1f} % keep their class"):
        lab.misclassification(dx.fit(values, labels, 1, family="normal"), 10, dx.Assay(b1=0.1))


def test_the_integral_is_a_pure_function():
    x, edges = np.array([4.0, 5.5, 6.0]), np.array([5.7])

    def agreement(cv):
        return lab.class_shares(x, np.ones(3), edges, dx.Assay(b1=cv)).trace()

    z = abs(x - 5.7) / (0.03 * x)
    with jax.enable_x64(True):
        value, slope = jax.jit(jax.vmap(jax.value_and_grad(agreement)))(np.array([0.03, 0.0]))
    assert_allclose(value, [stats.norm.cdf(z).mean(), 1])
    assert_allclose(slope, [-np.mean(stats.norm.pdf(z) * z) / 0.03, 0])


@pytest.mark.parametrize("relative", [True, False])
def test_a_specification_keeps_its_agreement(relative):
    def agreement(assay, bias):
        return lab.misclassification(RESULTS, LIMITS, assay, bias=bias, resolution=0.1).agreement

    assay, bias = dx.Assay(b1=0.01), percent(0.5)
    limit = lab.misclassification(RESULTS, LIMITS, assay, bias=bias, resolution=0.1).permissible(0.9, relative=relative)
    agreements = (
        agreement(limit.imprecision.assay, bias),
        agreement(assay, limit.negative_bias),
        agreement(assay, limit.positive_bias),
    )
    assert_allclose(agreements, 0.9, rtol=1e-8)
    assert limit.negative_bias.size < 0 < limit.bias.size <= limit.positive_bias.size
    verdicts = [lab.top_down(factor * limit.imprecision, limit=limit, k=3).acceptable for factor in (0.99, 1.01)]
    assert verdicts == [True, False]


def test_a_specification_that_cannot_be_met_or_broken():
    result = lab.misclassification(RESULTS, 6.5, dx.Assay(b1=0.1), bias=percent(10), resolution=0.1)
    strict = result.permissible(0.99)
    assert (strict.imprecision, strict.bias, "alone moves too many" in repr(strict)) == (None, None, True)
    with pytest.raises(ValueError, match="permits no imprecision"):
        lab.top_down(percent(1), limit=strict)
    assert result.permissible(0.8).negative_bias.size == -np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": 48, "resolution": 0.1}, "another unit"),
        ({"limits": 6.5, "resolution": 10}, "resolution is 10"),
        ({"limits": 6.5, "resolution": 0.1, "assay": dx.Assay(b1=2)}, "b1"),
        ({"limits": 6.5, "resolution": 0.1, "bias": absolute(5)}, "bias"),
    ],
)
def test_slips_stop(options, message):
    with pytest.raises(Stop, match=message):
        lab.misclassification(RESULTS, **{"assay": dx.Assay(b1=0.02)} | options)


@pytest.mark.parametrize("unit", [1, 10.929, 1 / 18.016])
def test_the_rounding_step_is_found_despite_an_odd_result_or_another_unit(unit):
    stated = lab.misclassification(RESULTS, 6.5, resolution=0.1).permissible(0.99).bias.percent
    result = lab.misclassification(unit * np.append(RESULTS, 5.253), unit * 6.5)
    assert result.resolution == pytest.approx(0.1 * unit, rel=1e-3)
    assert result.permissible(0.99).bias.percent == pytest.approx(stated, rel=0.01)
    assert lab.misclassification(RESULTS, 6.5, resolution=0).permissible(0.99).bias.percent < stated / 10


def test_the_step_of_a_scale_with_an_offset():
    ifcc = 10.929 * (np.append(RESULTS, 6.5) - 2.15)
    offset, plain = (lab.misclassification(x[:-1], x[-1], bias=bias) for x, bias in (
        (ifcc, -absolute(0.07 * 10.929)), (np.append(RESULTS, 6.5), -absolute(0.07))))  # fmt: skip
    assert offset.agreement == pytest.approx(plain.agreement)


def test_a_strict_direction_puts_the_limit_in_the_other_class():
    for strict, same in (("above", "lower"), ("below", "higher")):
        one, other = (lab.misclassification(RESULTS, LIMITS, dx.Assay(b1=0.02), direction=d) for d in (strict, same))
        assert (one.agreement, one.classes) == (other.agreement, other.classes)


def test_errors():
    with pytest.raises(ValueError, match="limits are missing"):
        lab.misclassification(RESULTS)
    with pytest.raises(TypeError, match="could be relative or absolute"):
        lab.misclassification(RESULTS, 6.5, bias=0.02)
    with pytest.raises(ValueError, match="cannot be negative"):
        lab.top_down(-percent(1))


def test_censored_results_stay_in_their_class(cli, tmp_path):
    (tmp_path / "r.csv").write_text("\n".join(["HbA1c", *map(str, RESULTS), *["<3.5"] * 500, ">6"]))
    code, out, err = cli(
        "lab misclassification --value HbA1c --limits 5.7,6.5 --b1 0.02 --resolution 0.1 --bias -1% --agreement 85%",
        "--format json --data", tmp_path / "r.csv", "--plot", tmp_path / "p.png",
    )  # fmt: skip
    measured = lab.misclassification(RESULTS, LIMITS, dx.Assay(b1=0.02), bias=-percent(1), resolution=0.1)
    rows = json.loads(out)
    assert (code, len(rows), rows[0]["permissible_imprecision_percent"] > 2) == (0, 9, True)
    assert_allclose(1 - rows[0]["agreement"], (1 - measured.agreement) * 2000 / 2500)
    assert "1 censored" in err


def test_the_command_takes_a_study_and_a_grid(cli):
    out = cli("lab misclassification --example fpg --limits 126 --axis cv_percent=1:3:3 --format json")[1]
    expected = lab.misclassification(dx.examples.fpg, 126, dx.Assay(b1=0.02)).agreement
    assert json.loads(out)[1] == {"cv_percent": 2, "agreement": pytest.approx(expected)}


def test_the_bold_contour_meets_the_specification():
    result = lab.misclassification(RESULTS, LIMITS, dx.Assay(b1=0.01), resolution=0.1)
    ax = plot.misclassification(result, 0.9, ax=plot.style.detached())
    (contour,) = (collection for collection in ax.collections if list(getattr(collection, "levels", ())) == [90])
    points = contour.get_paths()[0].vertices
    assert points[abs(points[:, 0]).argmin(), 1] == pytest.approx(result.permissible(0.9).imprecision.percent, rel=0.01)
