"""The design questions against closed forms, brute force and simulation."""

import itertools
import json
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from simulated import frozen

import dxunc as dx
from dxunc import design
from dxunc.model.families import FAMILIES

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg
EQUAL = dx.Study(dx.Normal(2, 1, 100), dx.Normal(0, 1, 300), dx.Assay(0.05, n=50))


@pytest.mark.parametrize(("measure", "expected"), [("J", 116.948), ("CZ", 114.859)])
def test_published_thresholds(measure, expected):
    """Chatzimichail et al., Hellenic Complex Systems Laboratory Technical Report XXIX."""
    best = design.best_threshold(dx.Study(dx.LogNormal(136, 36.6, 52), dx.LogNormal(101, 11, 362)), measure)
    assert (round(best.threshold, 3), best.unique, best.at_edge) == (expected, True, False)


def test_least_cost_has_its_closed_form():
    best = design.best_threshold(EQUAL, design.expected_cost(5, 1))
    assert_allclose(best.threshold, 1 + np.log(3 / 5) / 2, rtol=1e-10)


@pytest.mark.slow
def test_a_constraint_has_its_closed_form():
    best, z = design.best_threshold(EQUAL, "Sp", constraint="Se>=0.95", method="published"), stats.norm.ppf(0.95)
    assert best.binding
    assert_allclose(
        [best.value, best.u_sampling, best.u_measurement], [2 - z, np.sqrt(1 / 100 + z**2 / 198), 0.05 * np.hypot(1, z)]
    )
    assert not design.best_threshold(EQUAL, "J", constraint="Se>=0.5").binding


@pytest.mark.slow
def test_a_gamma_threshold_against_brute_force_and_refitting():
    study = dx.Study(dx.Gamma(180, 120, 60), dx.Gamma(40, 17, 120))
    best, x = design.best_threshold(study, "ED", method="published"), np.linspace(20, 200, 180_001)
    distance = np.hypot(frozen(study.diseased).cdf(x), frozen(study.nondiseased).sf(x))
    assert abs(best.value - x[distance.argmin()]) < 1e-3
    variance = 0
    for name, field in itertools.product(("diseased", "nondiseased"), ("mean", "sd")):
        group = getattr(study, name)
        u = group.sd / np.sqrt(group.n if field == "mean" else 2 * group.n - 2)
        moved = (dx.Gamma(**vars(group) | {field: getattr(group, field) + step * u}) for step in (1e-4, -1e-4))
        up, down = (design.best_threshold(study.replace(**{name: moved_group}), "ED").value for moved_group in moved)
        variance += ((up - down) / 2e-4) ** 2
    assert_allclose(best.u_combined, variance**0.5, rtol=1e-6)


@pytest.mark.slow
def test_the_three_methods_agree_on_a_threshold():
    shared = fpg.under("published")
    thresholds = [design.best_threshold(shared, method=method) for method in ("published", "calibrated", "montecarlo")]
    assert_allclose([answer.u_combined for answer in thresholds], thresholds[0].u_combined, rtol=0.1)


@pytest.mark.slow
def test_a_transform_moves_nothing():
    logs = [dx.Normal(np.log(frozen(g).median()), frozen(g).args[0], g.n) for g in (fpg.diseased, fpg.nondiseased)]
    plain = fpg.replace(assay=dx.Assay(1.5, acts_on="value"))
    a, b = (
        design.best_threshold(s, method="calibrated")
        for s in (plain, plain.replace(diseased=logs[0], nondiseased=logs[1], transform=dx.BoxCox()))
    )
    assert_allclose([a.value, a.u_sampling, a.u_measurement], [b.value, b.u_sampling, 1.5], rtol=1e-8)


@pytest.mark.slow
def test_edges_and_ties_are_said():
    with pytest.warns(dx.DxuncWarning, match="edge"):
        assert design.best_threshold(ogtt, "Se").at_edge
    with pytest.warns(dx.DxuncWarning, match="edge"):
        assert design.best_threshold(ogtt, within=(2, 3)).value == 2
    best = design.best_threshold(ogtt, lambda p: -((jnp.abs(p.se - 0.5) - 0.3) ** 2))
    assert "not unique" in repr(best)
    assert_allclose(sorted([best.value, *best.alternatives]), stats.norm(2.99, 0.75).ppf([0.2, 0.8]))
    with pytest.raises(ValueError, match=r"J at least 0.99: it reaches 0\.91"):
        design.best_threshold(ogtt, constraint="J>=0.99")


def test_the_global_optimum_is_found():
    best = design.best_threshold(ogtt, lambda p: jnp.sin(20 * p.se) + p.se / 10)
    assert_allclose(stats.norm(2.99, 0.75).sf(best.value), (np.arccos(-0.005) + 4 * np.pi) / 20)


@pytest.mark.parametrize("target", [{"u": 0.03, "method": "published"}, {"width": 0.15}, {"relative": 0.05}])
@pytest.mark.slow
def test_sample_size_against_brute_force(target):
    needed, n = design.sample_size(ogtt, "Se", **target), np.arange(30, 4000)
    se = dx.accuracy(ogtt, n=n, measures="Se", method=target.get("method"))["Se"]
    kind, size = next(iter(target.items()))
    assert (
        needed.n
        == n[{"u": se.u_combined, "width": se.upper - se.lower, "relative": se.relative_combined}[kind] <= size][0]
    )


def test_the_assay_can_rule_a_target_out():
    needed = design.sample_size(fpg, "posterior", u=0.05, method="published")
    assert (needed.attainable, needed.n) == (False, None)
    assert_allclose(needed.floor, dx.posterior(fpg, method="published")["posterior"].u_measurement)
    assert "alone rules the target out" in repr(needed)


def test_permissible_uncertainty_has_its_closed_form():
    unit = dx.posterior(fpg, u_m=1, method="published")["posterior"]
    u_m = np.sqrt(0.15**2 - unit.u_sampling**2) / unit.u_measurement
    expected = {"u_m": u_m, "b0": np.sqrt(u_m**2 - (0.0109 * 126) ** 2), "b1": np.sqrt(u_m**2 - 0.866**2) / 126}
    permissible = partial(design.permissible, fpg, "posterior", method="published")
    for parameter, value in expected.items():
        assert_allclose(permissible(parameter, u=0.15).value, value, rtol=1e-9)
    assert permissible(u=0.01).value is None
    assert design.permissible(fpg, "Se", "bias_percent", at_least=0).value == np.inf


@pytest.mark.extreme
@pytest.mark.parametrize("method", ["published", pytest.param("calibrated", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_decision_ranges_against_brute_force(method):
    undecided, x = design.decision_ranges(fpg, 0.5, within=(40, 200), method=method), np.linspace(40, 200, 16_001)
    estimate = dx.posterior(fpg, x, method=method)["posterior"]
    inside = np.pad((estimate.lower <= 0.5) & (estimate.upper >= 0.5), 1)
    assert len(undecided.ranges) == 2
    assert_allclose(np.ravel(undecided.ranges), x[np.minimum(np.flatnonzero(np.diff(inside)), 16_000)], atol=0.011)


@pytest.mark.slow
def test_a_very_narrow_range_is_found():
    ((low, high),) = design.decision_ranges(dx.Study(dx.Normal(2, 1, 1e12), dx.Normal(0, 1, 1e12))).ranges
    assert 1 - 1e-4 < low < 1 < high < 1 + 1e-4


@pytest.mark.slow
def test_binormal_auc():
    def closed(md, sd, mn, sn):
        return stats.norm.cdf((md - mn) / np.hypot(sd, sn))

    at, u = np.array([2.99, 0.75, 0, 1]), np.array([0.75, 0.75, 1, 1]) / np.sqrt([179, 356, 2488, 4974])
    slopes = np.array([closed(*at + step) - closed(*at - step) for step in 1e-5 * np.eye(4)]) / 2e-5
    area = design.auc(ogtt, method="published")
    assert_allclose(
        [area.value, area.u_sampling, area.u_measurement],
        [closed(*at), np.hypot.reduce(slopes * u), 0.046 * np.hypot.reduce(slopes)],
        rtol=1e-7,
    )
    mirrored = design.auc(ogtt.replace(diseased=dx.Normal(-2.99, 0.75, 179), direction="lower"), method="published")
    assert_allclose([mirrored.value, mirrored.lower], [area.value, area.lower])
    calibrated, simulated = (design.auc(ogtt, method=method) for method in ("calibrated", "montecarlo"))
    assert_allclose([simulated.lower, simulated.upper], [calibrated.lower, calibrated.upper], atol=4e-4)


@pytest.mark.filterwarnings("ignore:.*would be below 0")
@pytest.mark.slow
@pytest.mark.parametrize("pair", [("gamma", "lognormal"), ("normal", "gamma"), ("lognormal", "normal")])
def test_skewed_auc_against_quadrature(pair):
    study = dx.Study(FAMILIES[pair[0]](180, 400, 60), FAMILIES[pair[1]](20, 45, 120))
    expected = integrate.quad(lambda p: frozen(study.diseased).sf(frozen(study.nondiseased).ppf(p)), 0, 1, limit=500)[0]
    assert_allclose(design.auc(study).value, expected, rtol=1e-7)


def binormal_sensitivity(parameters, fpr):
    md, sd, mn, sn = parameters
    return stats.norm(md, sd).sf(stats.norm(mn, sn).isf(fpr))


@pytest.mark.parametrize(
    ("question", "closed"),
    [
        (design.partial_auc, lambda at: integrate.quad(lambda f: binormal_sensitivity(at, f), 0, 0.1, epsabs=1e-12)[0]),
        (design.sensitivity_at, lambda at: binormal_sensitivity(at, 0.1)),
    ],
)
@pytest.mark.slow
def test_parts_of_a_binormal_curve(question, closed):
    at, u = np.array([2.0, 1, 0, 1]), 1 / np.sqrt([100, 198, 300, 598])
    slopes = np.array([closed(at + step) - closed(at - step) for step in 1e-4 * np.eye(4)]) / 2e-4
    estimate = question(EQUAL, method="published")
    expected = [closed(at), np.hypot.reduce(slopes * u), 0.05 * np.hypot.reduce(slopes)]
    assert_allclose([estimate.value, estimate.u_sampling, estimate.u_measurement], expected, rtol=1e-6)
    mirrored = question(EQUAL.replace(diseased=dx.Normal(-2, 1, 100), direction="lower"), method="published")
    assert_allclose([mirrored.value, mirrored.lower], [estimate.value, estimate.lower])
    drawn = question(EQUAL.under("published"), method="montecarlo", draws=4000)
    assert_allclose([drawn.lower, drawn.upper], [estimate.lower, estimate.upper], atol=0.4 * estimate.u_combined)


@pytest.mark.slow
def test_parts_of_a_skewed_curve_against_quadrature():
    study = dx.Study(dx.LogNormal(180, 400, 60), dx.Gamma(20, 45, 120))

    def sensitivity(sp):
        return frozen(study.diseased).sf(frozen(study.nondiseased).ppf(sp))

    assert_allclose(design.partial_auc(study, (0.7, 0.95)).value, integrate.quad(sensitivity, 0.7, 0.95)[0], rtol=1e-7)
    assert_allclose(design.sensitivity_at(study, 0.8).value, sensitivity(0.8), rtol=1e-9)


@pytest.mark.slow
def test_a_best_threshold_has_its_rates():
    best = design.best_threshold(EQUAL)
    assert_allclose([best.se, best.sp], stats.norm.cdf(1))
    assert best["PPV"].lower == pytest.approx(dx.accuracy(EQUAL, best.threshold)["PPV"].lower)
    assert list(best)[:3] == ["threshold", "Se", "Sp"]


def test_a_least_cost_threshold_shows_its_costs():
    assert "(false negative 5, false positive 1)" in design.best_threshold(EQUAL, design.expected_cost(5, 1)).title


@pytest.mark.parametrize("measure", ["Se", "Sp"])
def test_a_sample_sizes_groups_add_up_and_meet_the_target(measure):
    study = dx.Study(dx.Normal(2, 1, 70), dx.Normal(0, 1, 330), threshold=1)
    needed = design.sample_size(study, measure, u=0.02)
    assert (needed.diseased_n + needed.nondiseased_n, needed.floor) == (needed.n, 0)
    sizes = {"diseased_n": needed.diseased_n, "nondiseased_n": needed.nondiseased_n}
    assert dx.accuracy(study, measures=measure, **sizes)[measure].u_combined <= 0.02


@pytest.mark.parametrize(
    ("arguments", "key", "expected"),
    [
        (
            "threshold --cost-fn 5 --cost-fp 1",
            "value",
            lambda: design.best_threshold(fpg, design.expected_cost(5, 1)).value,
        ),
        ("size --measure posterior --u 0.14", "n", lambda: design.sample_size(fpg, "posterior", u=0.14).n),
        (
            "assay --measure posterior --parameter b1 --u 0.15 --method published",
            "b1",
            lambda: design.permissible(fpg, "posterior", "b1", u=0.15, method="published").value,
        ),
        ("ranges --within 100:200", "to", lambda: design.decision_ranges(fpg, within=(100, 200)).ranges[0][1]),
        ("auc", "upper", lambda: design.auc(fpg).upper),
    ],
)
@pytest.mark.slow
def test_commands(cli, arguments, key, expected):
    assert json.loads(cli("design", arguments, "--example fpg --format json")[1])[0][key] == expected()
