"""dx.combine, against the 2 x 2 table of each rule and simulation."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dxunc as dx
from dxunc.engine.row_cells import _root

pytestmark = pytest.mark.xdist_group("combine")
MEASURES = ["Se", "PPV", "LR+"]


def simulated(n=(60, 90), seed=0):
    rng = np.random.default_rng(seed)
    ill = np.arange(sum(n)) < n[0]
    values = rng.multivariate_normal([10, 10], [[1, 0.5], [0.5, 1]], sum(n)) + np.outer(ill, [1.8, 1.1])
    return pd.DataFrame(values, columns=["a", "b"]).assign(ill=ill.astype(int))


def combined(frame, **options):
    return dx.combine(frame, ["a", "b"], "ill", 1, **{"threshold": [11, 10.5]} | options)


def called(frame, rule, first=11, second=10.5):
    return {"both": np.logical_and, "either": np.logical_or}[rule](frame["a"] >= first, frame["b"] >= second)


@pytest.mark.parametrize("rule", ["both", "either"])
def test_a_rule_is_one_more_table(rule):
    frame = simulated()
    (tn, fp), (fn, tp) = pd.crosstab(frame["ill"], called(frame, rule)).to_numpy()
    table = dx.accuracy(dx.from_counts(tp=tp, fp=fp, fn=fn, tn=tn), measures=MEASURES)
    together = combined(frame, rule=rule, measures=MEASURES)
    pd.testing.assert_frame_equal(together.to_frame(), table.to_frame(), rtol=1e-4)
    assert (together.rule, together.names, together.pairs.sum()) == (rule, ("a", "b"), 150)


def test_laparotomy_has_wilsons_limits(shared):
    table = dx.read_table(shared("studies/laparotomy_ddimer_leukocytes.csv"))
    pair = dx.combine(table, ["ddimer", "log_leukocyte"], "group", "needed", threshold=[1.6, 4.2])
    assert [pair[name].value for name in ("Se_both", "Sp_both", "Se_either", "Sp_either")] == pytest.approx(
        [63 / 110, 98 / 115, 106 / 110, 62 / 115]
    )
    ends = [end for name in ("Se_both", "Se_either") for end in (pair[name].lower, pair[name].upper)]
    assert ends == pytest.approx([0.47937, 0.66118, 0.91021, 0.98577], abs=1e-5)


def test_a_users_measure_gets_the_pair_on_a_grid():
    def second_tests_per_case(pair):
        """When the second test is made only after a positive first one."""
        return (pair.first.tp + pair.first.fp) / pair.both.tp

    frame, first = simulated(), np.array([10.5, 11, 12])
    grid = combined(frame, threshold=[first, 10.5], measures=second_tests_per_case)["second_tests_per_case"]
    assert grid.value == pytest.approx(
        [(frame["a"] >= at).sum() / (called(frame, "both", at) & frame["ill"]).sum() for at in first]
    )
    rng = np.random.default_rng(0)
    weights = rng.multinomial(150, [1 / 150] * 150, 20_000)
    drawn = (
        weights
        @ (frame["a"] >= 11).to_numpy(float)
        / (weights @ (called(frame, "both") & frame["ill"]).to_numpy(float))
    )
    assert grid.u_sampling[1] == pytest.approx(drawn.std(), rel=0.08)


@pytest.mark.slow
def test_each_assay_has_its_own_calibration_and_imprecision():
    true, rng = simulated((6000, 50)), np.random.default_rng(1)
    again = true[["a", "b"]].to_numpy() + rng.normal(0, (0.3, 0.2), (400, len(true), 2))
    frame = true.assign(a=again[0, :, 0], b=again[0, :, 1])
    assays = [dx.Assay(b0=0.3, u_cal_absolute=0.05), dx.Assay(b0=0.2, u_cal_absolute=0.03)]
    se = combined(frame, rule="both", measures="Se", assay=assays)["Se"]
    lines = se.budget().set_index("input")["contribution"]
    population = stats.multivariate_normal([-11.8, -11.1], [[1.09, 0.5], [0.5, 1.04]], seed=0)
    for side, step in (("first", [0.05, 0]), ("second", [0, 0.03])):
        above, below = (population.cdf(np.array([-11, -10.5]) + sign * np.array(step)) for sign in (1, -1))
        assert lines[f"{side} calibration"] == pytest.approx((above - below) / 2, rel=0.12)
    repeated = (again[:, :6000] >= (11, 10.5)).all(axis=2).mean(axis=1)
    assert np.hypot(lines["first imprecision"], lines["second imprecision"]) == pytest.approx(repeated.std(), rel=0.12)
    assert se.width == pytest.approx(2 * 1.96 * se.u_combined, rel=0.02)
    drawn = combined(frame, rule="both", measures="Se", assay=assays, method="montecarlo", draws=20_000)["Se"]
    for field in ("u_sampling", "u_measurement", "lower", "upper"):
        assert getattr(drawn, field) == pytest.approx(getattr(se, field), abs=0.08 * se.u_combined)


@pytest.mark.slow
def test_further_errors_of_two_assays_are_independent_and_clusters_count_once():
    frame = simulated()
    se = combined(frame, rule="both", measures="Se", added_sd_1=0.5, added_sd_2=0.3)["Se"]
    chances = (stats.norm.sf(11, frame["a"], 0.5) * stats.norm.sf(10.5, frame["b"], 0.3))[:60]
    assert (se.value, se.u_sampling) == pytest.approx((chances.mean(), chances.std() / np.sqrt(60)))
    thrice = pd.concat([frame.assign(id=frame.index)] * 3)
    ppv = combined(thrice, rule="either", measures="PPV", cluster="id")["PPV"]
    alone = dx.accuracy(
        dx.fit(thrice.assign(call=1 * called(thrice, "either")), value="call", label="ill", diseased=1, cluster="id"),
        1,
        measures="PPV",
    )["PPV"]
    assert (ppv.value, ppv.u_sampling) == pytest.approx(np.array([alone.value, alone.u_sampling]))
    assert (ppv.lower, ppv.upper) == pytest.approx(np.array([alone.lower, alone.upper]), abs=0.05 * alone.width)


def test_one_study_of_families_may_be_positive_at_both_ends():
    study = dx.Study(dx.Normal(10, 3, 200), dx.Normal(10, 1, 400))
    ends = dx.combine(
        study,
        study,
        threshold=[12, 7.5],
        direction=["higher", "lower"],
        rule="either",
        measures="Se",
        method="published",
    )["Se"]
    rng = np.random.default_rng(0)
    mean, sd = rng.normal([[10], [3]], [[3 / np.sqrt(200)], [3 / np.sqrt(398)]], (2, 100_000))
    assert ends.value == pytest.approx(stats.norm.sf(12, 10, 3) + stats.norm.cdf(7.5, 10, 3))
    assert ends.u_sampling == pytest.approx(
        (stats.norm.sf(12, mean, sd) + stats.norm.cdf(7.5, mean, sd)).std(), rel=0.02
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "any"}, "Unknown rule"),
        ({"threshold": None}, "threshold for each test is missing"),
        ({"family": "normal"}, "combined by counting"),
        ({"measures": "Se"}, "Se_first"),
        ({"rule": "both", "measures": lambda p: p.se * p.threshold}, "has two"),
        ({"n_1": 100}, "sampled together"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        combined(simulated(), **options)


def test_two_separate_studies_are_refused():
    with pytest.raises(ValueError, match="how often the tests agree"):
        dx.combine(dx.examples.fpg, dx.examples.ogtt, rule="both")


@pytest.mark.slow
def test_a_rule_has_the_exact_limits_of_its_table():
    frame = simulated()
    (tn, _), (fn, tp) = pd.crosstab(frame["ill"], called(frame, "both")).to_numpy()
    with pytest.warns(dx.DxuncWarning, match="outside the observed"):
        exact = combined(frame, rule="both", method="exact", threshold=[[11, 20], 10.5], measures=["Se", "NPV"])
    for name, counts in {"Se": (tp, tp + fn), "NPV": (tn, tn + fn)}.items():
        limits = exact[name].lower[0], exact[name].upper[0]
        assert limits == pytest.approx(tuple(stats.binomtest(*counts).proportion_ci()), abs=1e-8)
    assert (exact["Se"].lower[1], exact["Se"].upper[1]) == pytest.approx(tuple(stats.binomtest(0, 60).proportion_ci()))


@pytest.mark.slow
@pytest.mark.parametrize("question", [dx.compare, lambda *data, **options: dx.combine(*data, rule="both", **options)])
def test_a_pole_of_a_rule_or_of_one_test_leaves_no_single_value(question):
    def needed(p):
        return 1 / (p.se - p.fpr)

    with pytest.warns(dx.DxuncWarning) as said:
        result = question(simulated(), ["a", "b"], "ill", 1, threshold=[[11, 13.9], 10.5], measures=needed)["needed"]
    assert any("has a pole" in str(warning.message) for warning in said)
    assert np.isnan(result.value).tolist() == np.isinf(result.upper).tolist() == [False, True]


def test_the_cells_root_holds_for_a_singular_covariance_and_calls_no_lapack():
    factors = np.random.default_rng(0).normal(size=(8, 3)) * np.logspace(-6, 1, 8)[:, None]
    factors[4] = 0
    covariance = factors @ factors.T
    with jax.enable_x64(True):
        root = np.asarray(_root(covariance))
        assert "lapack" not in jax.jit(_root).lower(covariance).as_text()
    np.testing.assert_allclose(root @ root.T, covariance, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "montecarlo", "draws": 4000}])
def test_an_uncertain_added_error_gives_the_bivariate_normal_slope(options):
    frame, asked = simulated((20_000, 2000)), {"rule": "both", "measures": "Se"}
    stated = combined(frame, added_sd=0.6, **asked)["Se"]
    uncertain = combined(frame, added_sd=dx.Input(0.6, u=0.1), **asked, **options)["Se"]

    def both(sd):
        return stats.multivariate_normal([0, 0], [[1 + sd**2, 0.5], [0.5, 1 + sd**2]]).cdf([0.8, 0.6])

    secant = (both(0.5) - both(0.7)) / 2
    assert secant > 3 * stated.u_combined
    assert uncertain.value == pytest.approx(stated.value, abs=1e-12)
    assert uncertain.u_combined == pytest.approx(np.hypot(stated.u_combined, secant), rel=0.05)
    assert uncertain.upper - uncertain.lower == pytest.approx(3.92 * uncertain.u_combined, rel=0.05)


def test_one_tests_threshold_may_be_a_column_of_points():
    frame = simulated()
    se = combined(frame, threshold=[11, None], points={"threshold_2": [10, 11]})["Se_both"]
    counted = [called(frame, "both", 11, second)[frame["ill"] == 1].mean() for second in (10, 11)]
    assert se.value == pytest.approx(counted)
