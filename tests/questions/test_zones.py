"""dx.zones, against Wilson's and Koopman's limits, SciPy, a general optimiser and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import dxunc as dx

pytestmark = pytest.mark.xdist_group("zones")
Z = stats.norm.ppf(0.975)
GUYATT = [8, 7, 70], [108, 27, 15]  # Guyatt et al. 1990: ruled out, grey and ruled in


def bands(diseased, nondiseased, **fields):
    return dx.Study(dx.Empirical([0, 1, 2], diseased), dx.Empirical([0, 1, 2], nondiseased), **fields)


def limits(estimate):
    return float(estimate.lower), float(estimate.upper)


def wilson(events, n):
    return tuple(stats.binomtest(events, n).proportion_ci(method="wilson"))


def grey_lr(pair):
    return (pair.first.se - pair.second.se) / (pair.first.fpr - pair.second.fpr)


def simulated(n=(300, 500), seed=0, decimals=8):
    rng = np.random.default_rng(seed)
    ill = np.arange(sum(n)) < n[0]
    return pd.DataFrame({"x": rng.normal(10 + 1.5 * ill, 1).round(decimals), "ill": ill.astype(int)})


def fitted(frame, **options):
    return dx.fit(frame, value="x", label="ill", diseased=1, **options)


@pytest.mark.slow
def test_three_bands_have_koopmans_and_wilsons_limits():
    zones = dx.zones(bands(*GUYATT), rule_out=1, rule_in=2)
    assert [zones[name].value for name in ("LR-", "LR_grey", "LR+")] == pytest.approx(
        [0.130719, 0.457516, 8.235294], abs=1e-6
    )
    assert limits(zones["LR_grey"]) == pytest.approx((0.2082, 0.9759), abs=5e-5)
    assert limits(zones["LR-"]) == pytest.approx((0.0668, 0.2451), abs=5e-5)
    # The region lets the grey zone's share move too, so a share of the others has all but Wilson's limits.
    assert limits(zones["Se_decided"]) == pytest.approx(wilson(70, 78), abs=1e-4)
    assert limits(zones["Sp_decided"]) == pytest.approx(wilson(108, 123), abs=1e-4)
    assert limits(zones["grey"]) == pytest.approx(wilson(34, 235), abs=1e-3)
    assert zones["posterior_grey"].value == pytest.approx(7 / 34)
    assert sum(zones[name].value for name in ("ruled_out", "grey", "ruled_in")) == pytest.approx(1)
    assert "the sample's" in str(zones) and zones["grey"].budget()["share"].sum() == pytest.approx(1)


def test_whatever_reads_one_threshold_agrees_with_accuracy():
    study = bands(*GUYATT)
    zones = dx.zones(study, 1, 2)
    for threshold, names in ((1, ["Se", "NPV", "LR-"]), (2, ["Sp", "PPV", "LR+"])):
        alone = dx.accuracy(study, threshold)
        for name in names:
            assert limits(zones[name]) == pytest.approx(limits(alone[name]), rel=1e-9)


@pytest.mark.parametrize("cells", [([20, 0, 9], [30, 6, 1]), ([0, 4, 30], [25, 0, 0])])
def test_limits_with_empty_cells_are_the_extremes_of_pearsons_region(cells):
    counts = np.array(cells, float)
    zones = dx.zones(
        bands(*cells),
        1,
        2,
        measures=dx.Measure(lambda pair: pair.first.se - pair.second.se + pair.first.fpr - pair.second.fpr, "sum"),
    )

    def shares(logs):
        weights = np.exp(logs.reshape(2, 3))
        return weights / weights.sum(axis=1, keepdims=True)

    def room(logs):
        expected = shares(logs) * counts.sum(axis=1, keepdims=True)
        return Z**2 - ((counts - expected) ** 2 / expected).sum()

    def end(side):
        inside = {"constraints": {"type": "ineq", "fun": room}, "bounds": [(-20, 6)] * 6, "tol": 1e-12}
        return (
            side
            * optimize.minimize(
                lambda logs: side * shares(logs)[:, 1].sum(), np.log(counts + 0.5).ravel(), **inside
            ).fun
        )

    assert limits(zones["sum"]) == pytest.approx((end(1), end(-1)), abs=2e-4)


@pytest.mark.slow
def test_nhanes_and_clustered_sera_match_the_peers(shared):
    people = pd.read_csv(shared("studies/nhanes_ogtt_design.csv"), usecols=["fpg", "diabetes"])
    zones = dx.zones(dx.fit(people, value="fpg", label="diabetes", diseased=1), 100, 126)
    assert (zones["LR_grey"].value, *limits(zones["LR_grey"])) == pytest.approx((1.124258, 1.03949, 1.21068), abs=1e-5)
    assert (zones["grey"].value, *limits(zones["grey"])) == pytest.approx((0.427437, 0.41815, 0.43678), abs=1e-5)
    assert limits(zones["Se_decided"]) == pytest.approx((0.82220, 0.88897), abs=5e-5)
    sera = {"value": "marker1", "label": "status", "diseased": 1}
    for design, u in (({"accept": "repeated_id"}, 0.2579), ({"cluster": "id"}, 0.3425)):
        study = dx.fit(pd.read_csv(shared("studies/psa_caret.csv")), **sera, **design)
        ratio = dx.zones(study, 2.36, 3.305, measures="LR_grey")["LR_grey"]
        assert (ratio.value, ratio.u_sampling) == pytest.approx((1.173336, u), abs=5e-5)


def test_families_match_scipy_with_the_published_terms():
    ratio = dx.zones(dx.examples.fpg, rule_out=100, rule_in=126, measures=grey_lr, method="published")["grey_lr"]
    assert (ratio.value, ratio.u_sampling) == pytest.approx((0.956222, 0.046326), abs=1e-6)
    assert ratio.upper - ratio.value == pytest.approx(stats.t.ppf(0.975, ratio.dof) * ratio.u_combined)


@pytest.mark.slow
def test_a_map_is_undefined_where_the_thresholds_cross_and_equals_its_points():
    study, at = fitted(simulated(decimals=1)), np.array([10, 10.7, 11.5])
    grid = dx.zones(study, rule_out=at, rule_in=at, prior=0.1)
    assert np.array_equal(np.isnan(grid["Se"].value), np.tril(np.ones((3, 3), bool), -1))
    assert np.diag(grid["grey"].value).tolist() == [0, 0, 0]
    rows = grid.to_frame().query("rule_out == 10 and rule_in == 11.5").drop(columns=["rule_out", "rule_in"])
    pd.testing.assert_frame_equal(
        rows.reset_index(drop=True), dx.zones(study, 10, 11.5, prior=0.1).to_frame(), rtol=1e-5
    )
    listed = dx.zones(
        study, points={"rule_out": [10, np.nan, 10], "rule_in": [11.5, 11, 10.7], "id": [*"abc"]}, prior=0.1
    )
    np.testing.assert_allclose(
        listed["LR_grey"].upper, [grid["LR_grey"].upper[0, 2], np.nan, grid["LR_grey"].upper[0, 1]], rtol=1e-5
    )
    assert listed.to_frame()["id"][:3].to_list() == [*"abc"]


@pytest.mark.parametrize(("direction", "sign", "grey"), [("lower", -1, 1), ("above", 1, 2), ("below", -1, 2)])
def test_each_direction(direction, sign, grey):
    groups = (dx.Empirical(sign * np.arange(4), counts) for counts in ([8, 7, 30, 40], [108, 27, 10, 5]))
    zones = dx.zones(dx.Study(*groups, direction=direction), sign, 2 * sign)
    assert zones["LR_grey"].value == pytest.approx([8, 7, 30, 40][grey] / 85 / ([108, 27, 10, 5][grey] / 150))
    assert zones["Se"].value == pytest.approx(sum([8, 7, 30, 40][grey:]) / 85)


@pytest.mark.slow
def test_the_two_errors_of_an_assay_and_monte_carlo():
    """One calibration moves both thresholds, and the imprecision's part is what measuring again would change."""
    rng, ill = np.random.default_rng(1), np.arange(8000) < 4000
    true = rng.normal(10 + 1.5 * ill, 0.95)
    again = true + rng.normal(0, 0.3, (400, 8000))
    study = fitted(pd.DataFrame({"x": again[0], "ill": 1 * ill}), assay=dx.Assay(b0=0.3, u_cal_absolute=0.05))
    diseased_grey = dx.Measure(lambda pair: pair.first.se - pair.second.se, "grey", bounds=(0, 1))
    grey = dx.zones(study, 10.3, 11.2, measures=diseased_grey)["grey"]
    lines = grey.budget().set_index("input")["contribution"]
    assert lines["calibration"] == pytest.approx(0.05 * np.diff(stats.norm.pdf([10.3, 11.2], 11.5))[0], rel=0.15)
    assert lines["imprecision"] == pytest.approx((abs(again[:, ill] - 10.75) < 0.45).mean(axis=1).std(), rel=0.12)
    drawn = dx.zones(study, 10.3, 11.2, measures=diseased_grey, method="montecarlo", draws=40_000)["grey"]
    for field in ("value", "u_sampling", "u_measurement", "lower", "upper"):
        assert getattr(drawn, field) == pytest.approx(getattr(grey, field), abs=0.06 * grey.u_combined)


@pytest.mark.slow
def test_another_assay_sizes_and_parameters():
    frame = simulated()
    cost = dx.Measure(lambda pair, price: price * (pair.first.se - pair.second.se), "cost")
    grid = dx.zones(
        fitted(frame),
        10.3,
        11.2,
        measures=cost,
        bias_percent=[0, 2],
        added_sd=0.4,
        diseased_n=[300, 1200],
        price=dx.Input(2.0, u=0.1),
    )["cost"]
    reported = frame["x"][:300].to_numpy() * np.array([[1], [1.02]])
    chances = stats.norm.cdf(11.2, reported, 0.4) - stats.norm.cdf(10.3, reported, 0.4)
    assert grid.value[:, 0] == pytest.approx(2 * chances.mean(axis=1))
    variance = 4 * chances.var(axis=1)[:, None] / [300, 1200] + (0.1 * chances.mean(axis=1)[:, None]) ** 2
    assert grid.u_sampling == pytest.approx(np.sqrt(variance))


@pytest.mark.slow
def test_rows_of_one_patient_count_once_and_verification_is_corrected():
    frame = simulated((80, 120))
    once = dx.zones(fitted(frame), 10.3, 11.2, measures="LR_grey")["LR_grey"]
    thrice = dx.zones(
        fitted(pd.concat([frame.assign(id=frame.index)] * 3), cluster="id"), 10.3, 11.2, measures="LR_grey"
    )["LR_grey"]
    assert (thrice.value, thrice.u_combined) == pytest.approx(np.array([once.value, once.u_combined]), rel=0.003)
    assert limits(thrice) == pytest.approx(limits(once), abs=0.04 * once.width)
    everyone = simulated((1500, 3000))
    is_verified = (everyone["x"] >= 11) | (np.arange(4500) % 4 == 0)
    partly = fitted(everyone.assign(ill=everyone["ill"].where(is_verified)), verified_by=11)
    corrected = dx.zones(partly, 10.3, 11.2, measures="LR_grey")["LR_grey"]
    weights = (
        np.where(everyone["x"] >= 11, 1, (everyone["x"] < 11).sum() / (is_verified & (everyone["x"] < 11)).sum())
        * is_verified
    )
    shares = [
        np.average(everyone["x"].between(10.3, 11.2), weights=weights * (everyone["ill"] == ill)) for ill in (1, 0)
    ]
    assert corrected.value == pytest.approx(shares[0] / shares[1])
    assert corrected.width == pytest.approx(2 * Z * corrected.u_combined, rel=0.1)


def test_censored_results_that_a_threshold_leaves_open_give_bounds_and_no_value():
    def study(at, censored):
        return dx.Study(
            dx.Empirical([at[0], 1.5, 3], [8, 7, 70], censored), dx.Empirical([at[1], 1.5, 3], [108, 27, 15], censored)
        )

    limited = study((1, 1), [-1, 0, 0])
    assert dx.zones(limited, 1, 2)["LR_grey"].value == pytest.approx(0.457516, abs=1e-6)
    with pytest.warns(dx.DxuncWarning) as caught:
        ratio = dx.zones(limited, 0.5, 2)["LR_grey"]
    assert "undecided" in [dx.Doubt.of(warning.message).kind for warning in caught]
    lowest, highest = (dx.zones(study(at, None), 0.5, 2)["LR_grey"] for at in ((0.1, 0.9), (0.9, 0.1)))
    assert np.isnan(ratio.value) and limits(ratio) == pytest.approx((limits(lowest)[0], limits(highest)[1]))


def test_several_studies_and_some_fields():
    both = dx.zones({"a": bands(*GUYATT), "b": bands([5, 10, 70], [100, 20, 30])}, 1, 2, fields=["upper"])
    assert both["LR_grey"].upper[0] == pytest.approx(0.9759, abs=5e-5) and list(both.axes) == ["study"]
    assert list(both.to_frame()) == ["study", "measure", "upper"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule_out": 2, "rule_in": 1}, "cross"),
        ({"rule_in": None}, "rule_in is missing"),
        ({"rule_out": np.nan}, "rule_out must be finite"),
        ({"threshold": 1}, "takes no threshold"),
        ({"bias_percent_2": 1}, "takes no bias_percent_2"),
        ({"measures": "DOR"}, "Unknown measure"),
        ({"measures": lambda p: p.se}, "gets a dx.Pair"),
        ({"measures": dx.Measure(lambda pair: 2 + pair.first.se, "more", bounds=(0, 1)), "fields": "value"}, "bounds"),
        ({"draws": 5000}, "for Monte Carlo"),
        ({"method": "montecarlo", "prior": np.linspace(0.1, 0.9, 9000), "measures": "grey"}, "1,000,000,000 in all"),
        ({"method": "exact", "measures": "LR+"}, "plain proportions"),
        ({"study": dx.from_counts(tp=9, fp=2, fn=1, tn=8)}, "no grey zone"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dx.zones(**{"study": bands(*GUYATT), "rule_out": 1, "rule_in": 2} | options)


@pytest.mark.slow
def test_the_exact_method_has_clopper_and_pearsons_limits_for_every_plain_proportion():
    zones = dx.zones(bands(*GUYATT), 1, 2, method="exact")
    counts = {"ruled_out": (116, 235), "grey": (34, 235), "ruled_in": (85, 235), "Se": (77, 85), "NPV": (108, 116)}
    counts |= {"posterior_grey": (7, 34), "Sp": (135, 150), "PPV": (70, 85)}
    counts |= {"Se_decided": (70, 78), "Sp_decided": (108, 123)}
    assert list(zones) == list(counts)
    for name, (events, n) in counts.items():
        assert limits(zones[name]) == pytest.approx(tuple(stats.binomtest(events, n).proportion_ci()), abs=1e-8)
    assert list(dx.zones(bands(*GUYATT), 1, 2, method="exact", prior=0.1)) == ["Se", "Sp", "Se_decided", "Sp_decided"]


def test_the_exact_method_is_refused_for_what_is_no_plain_count():
    with pytest.raises(ValueError, match="Leave out LR_grey, or the method"):
        dx.zones(bands(*GUYATT), 1, 2, method="exact", measures=["grey", "LR_grey"])
    with pytest.raises(ValueError, match="fitted families"):
        dx.zones(dx.examples.fpg, 100, 126, method="exact")


@pytest.mark.slow
def test_a_pole_leaves_no_single_value_and_an_empty_divisor_is_no_pole():
    def odd(pair):
        return 1 / (pair.first.se - pair.second.se - 0.1)

    with pytest.warns(dx.DxuncWarning, match="odd has a pole"):
        near = dx.zones(bands(*GUYATT), 1, 2, measures=[odd, grey_lr], n=[235, 235_000])
    assert np.isnan(near["odd"].value).tolist() == np.isinf(near["odd"].upper).tolist() == [True, False]
    assert near["odd"].value[1] == pytest.approx(1 / (7 / 85 - 0.1))
    assert near["grey_lr"].value == pytest.approx(0.457516, abs=1e-6)


@pytest.mark.slow
def test_an_uncertain_added_error_of_counts_contributes_its_secant():
    study, options = fitted(simulated((3000, 5000))), {"rule_out": 10.2, "rule_in": 11.4, "measures": "grey"}
    less, stated, more = (dx.zones(study, added_sd=size, **options)["grey"] for size in (0.5, 0.6, 0.7))
    uncertain = dx.zones(study, added_sd=dx.Input(0.6, u=0.1), **options)["grey"]
    secant = abs(more.value - less.value) / 2
    assert uncertain.value == pytest.approx(stated.value)
    assert uncertain.u_combined == pytest.approx(np.hypot(stated.u_combined, secant), rel=0.1)
    assert uncertain.upper - uncertain.lower == pytest.approx(2 * Z * uncertain.u_combined, rel=0.03)
    assert uncertain.u_combined > 2 * stated.u_combined
