"""dx.roc, against scikit-learn, pROC, quadrature and resampling."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sklearn import metrics

import dxunc as dx

pytestmark = pytest.mark.xdist_group("roc")


def average_precision(c):
    return jnp.sum(c.diseased * c.rates.tp / (c.rates.tp + c.rates.fp))


def youden(c):
    return jnp.max(c.rates.se - c.rates.fpr)


def simulated(n=(80, 120), seed=0):
    rng = np.random.default_rng(seed)
    ill = np.arange(sum(n)) < n[0]
    risk = stats.logistic.cdf(rng.normal(1.5 * ill - 1, 1)).round(2)
    return pd.DataFrame({"risk": risk, "other": (risk + rng.normal(0, 0.2, sum(n))).round(2), "ill": ill.astype(int)})


def fitted(frame, **options):
    return dx.fit(frame, value="risk", label="ill", diseased=1, **options)


def influences(metric, frame):
    """Each patient's, by finite differences in their weight."""
    steps = 1e-5 * np.eye(len(frame))
    return np.array([(metric(1 + step) - metric(1 - step)) / 2e-5 for step in steps])


def test_counted_measures_are_scikit_learns_with_the_variance_of_their_influences():
    frame = simulated()
    curve = dx.roc(fitted(frame), measures=["AUC", "AP", "Brier", average_precision, youden])
    peers = {"AUC": metrics.roc_auc_score, "AP": metrics.average_precision_score, "Brier": metrics.brier_score_loss}
    for name, peer in (peers | {"average_precision": peers["AP"]}).items():
        assert curve[name].value == pytest.approx(peer(frame["ill"], frame["risk"]))
    for name in ("AP", "Brier"):
        each = influences(
            lambda weights, peer=peers[name]: peer(frame["ill"], frame["risk"], sample_weight=weights), frame
        )
        assert curve[name].u_sampling == pytest.approx(np.linalg.norm(each), rel=1e-5)
    fpr, se, _ = metrics.roc_curve(frame["ill"], frame["risk"])
    assert curve["youden"].value == pytest.approx((se - fpr).max())
    precision = curve["AP"]
    reach = 1.959964 * precision.u_combined / (precision.value * (1 - precision.value))
    ends = stats.logistic.cdf(stats.logistic.ppf(precision.value) + np.array([-reach, reach]))
    assert [precision.lower, precision.upper] == pytest.approx(ends)
    assert precision.budget()["share"].sum() == pytest.approx(1)


def test_asah_matches_proc_and_scikit_learn(shared):
    table = pd.read_csv(shared("studies/asah.csv"))
    curve = dx.roc(dx.fit(table, value="s100b", label="outcome", diseased="Poor"))
    area = curve["AUC"]
    assert (area.value, area.u_sampling, area.lower, area.upper) == pytest.approx(
        (0.7313686, 0.0516593, 0.619217, 0.820086), abs=1e-6
    )
    assert (curve["AP"].value, curve["AP"].u_sampling) == pytest.approx((0.685621, 0.0638), abs=5e-5)
    gap = dx.compare(table, ["s100b", "ndka"], "outcome", "Poor", measures=["AP"])["AP"]
    assert (gap.second.value, gap.u_sampling) == pytest.approx((0.486249, 0.0912), abs=5e-5)


@pytest.mark.slow
def test_families_match_quadrature():
    curve = dx.roc(dx.examples.fpg, measures=["AUC", "AP", youden], prior=0.2, method="published")
    assert (curve["AP"].value, curve["AP"].u_sampling) == pytest.approx((0.641116, 0.031812), abs=1e-6)
    assert curve["youden"].value == pytest.approx(
        dx.accuracy(dx.examples.fpg, np.linspace(105, 118, 1000), measures="J", fields="value")["J"].value.max(),
        abs=1e-5,
    )
    ill, well = stats.norm(0.35, 0.1), stats.norm(0.5, 0.08)
    mirrored = dx.Study(dx.Normal(0.35, 0.1, 50), dx.Normal(0.5, 0.08, 90), direction="lower")
    grid = dx.roc(mirrored, measures=average_precision, prior=[0.01, 0.5])["average_precision"]
    for prior, value in zip([0.01, 0.5], grid.value, strict=True):
        exact = integrate.quad(
            lambda x, r=prior: ill.pdf(x) * r * ill.cdf(x) / (r * ill.cdf(x) + (1 - r) * well.cdf(x)), -0.4, 1.2
        )[0]
        assert value == pytest.approx(exact, abs=3e-6)


def test_groups_that_do_not_overlap_keep_an_interval():
    curve = dx.roc(dx.Study(dx.Empirical(np.arange(30, 50)), dx.Empirical(np.arange(30))))
    assert [(float(estimate.value), float(estimate.u_combined)) for estimate in curve.values()] == [
        (pytest.approx(1), 0)
    ] * 2
    assert curve["AUC"].lower == pytest.approx(20 / (20 + 1.959964**2))
    assert 0.4 < curve["AP"].lower < 0.9 and "no_scatter" in [note.kind for note in curve.notes]


def test_a_censored_result_ties_with_whatever_it_could_lie_on_either_side_of():
    groups = ([0.6, 1, 0.8, 2, 5], [-1, -1, 0, 0, 1]), ([0.6, 0.6, 1, 0.4, 0.8, 5], [-1, 0, -1, 0, 0, 0])
    ends = [
        [
            (-np.inf if mark < 0 else x + 1e-9 * mark, np.inf if mark > 0 else x + 1e-9 * mark)
            for x, mark in zip(*group, strict=True)
        ]
        for group in groups
    ]
    wins = [
        (1 + (low > other_high) - (high < other_low)) / 2 for low, high in ends[0] for other_low, other_high in ends[1]
    ]
    curve = dx.roc(dx.Study(*(dx.Empirical(x, censored=marks) for x, marks in groups)))
    assert curve["AUC"].value == pytest.approx(np.mean(wins))
    frame = simulated()
    floor = frame["risk"].clip(lower=0.2)
    limited = frame.assign(risk=frame["risk"].astype(object).mask(frame["risk"] < 0.21, "<0.21"))
    assert dx.roc(fitted(limited))["AP"].value == pytest.approx(metrics.average_precision_score(frame["ill"], floor))


@pytest.mark.slow
def test_clusters_sizes_and_resampling():
    frame = simulated()
    once = dx.roc(fitted(frame), n=[200, 800])["AP"]
    assert once.u_sampling[1] == pytest.approx(once.u_sampling[0] / 2)
    clustered = fitted(pd.concat([frame.assign(id=frame.index)] * 3), cluster="id")
    thrice = dx.roc(clustered)["AP"]
    assert (thrice.value, thrice.u_sampling, thrice.dof) == pytest.approx(
        (once.value[0], once.u_sampling[0], 79), rel=0.003
    )
    rng = np.random.default_rng(0)
    resampled = [
        metrics.average_precision_score(
            frame["ill"], frame["risk"], sample_weight=rng.multinomial(200, [1 / 200] * 200)
        )
        for _ in range(600)
    ]
    for study in (fitted(frame), clustered):
        drawn = dx.roc(study, method="montecarlo", draws=4000)["AP"]
        assert drawn.u_combined == pytest.approx(np.std(resampled), rel=0.1)
        assert [drawn.lower, drawn.upper] == pytest.approx(np.quantile(resampled, [0.025, 0.975]), abs=0.015)


@pytest.mark.slow
def test_the_assay_moves_only_a_measure_that_reads_the_results():
    frame = simulated()
    study = fitted(frame, assay=dx.Assay(b0=0.05, u_cal_absolute=0.02))
    curve = dx.roc(study, measures=["AP", "Brier"], bias_absolute=[0, 0.05])
    assert curve["AP"].value[0] == curve["AP"].value[1]
    assert curve["Brier"].value[1] == pytest.approx(np.mean((frame["risk"] + 0.05 - frame["ill"]) ** 2))
    lines = curve["Brier"].budget().query("input == 'calibration'")
    assert lines["contribution"].iloc[1] == pytest.approx(0.02 * abs(2 * np.mean(frame["risk"] + 0.05 - frame["ill"])))
    rng = np.random.default_rng(0)
    noisy = frame["risk"].to_numpy() + rng.normal(0, 0.15, (500, 200))
    expected = metrics.average_precision_score(np.tile(frame["ill"], 500), noisy.round(2).ravel())
    assert dx.roc(fitted(frame), added_sd=0.15)["AP"].value == pytest.approx(expected, abs=0.004)


@pytest.mark.slow
def test_a_users_measure_of_the_curve_is_compared_with_its_parameter():
    def partial_youden(c, least):
        return jnp.max(jnp.where(c.rates.sp >= least, c.rates.se - c.rates.fpr, -1))

    frame = simulated()
    both = dx.compare(frame, ["risk", "other"], "ill", 1, measures=["AP", partial_youden], least=[0, 0.9])
    each = influences(
        lambda w: np.subtract(
            *(metrics.average_precision_score(frame["ill"], frame[test], sample_weight=w) for test in ("risk", "other"))
        ),
        frame,
    )
    assert both["AP"].u_sampling[0] == pytest.approx(np.linalg.norm(each), rel=1e-5)
    assert both["AP"].p_value[0] == pytest.approx(
        2 * stats.norm.sf(abs(both["AP"].value[0]) / np.linalg.norm(each)), rel=1e-3
    )
    fpr, se, _ = metrics.roc_curve(frame["ill"], frame["other"], drop_intermediate=False)
    assert both["partial_youden"].second.value == pytest.approx([(se - fpr).max(), (se - fpr)[fpr <= 0.1].max()])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0.5}, "has no threshold"),
        ({"measures": "Se"}, "Unknown measure"),
        ({"measures": lambda p: p.se}, "gets a dx.Curve"),
        ({"measures": lambda c: c.x}, "one number"),
        ({"measures": lambda c: c.x[c.diseased > 0].sum()}, "jnp.where"),
        ({"study": dx.examples.fpg, "measures": "Brier"}, "risks of disease"),
        ({"dtype": "float32"}, "float64 only"),
        ({"n": np.arange(1e4) + 99, "prior": np.linspace(0.1, 0.9, 1000)}, "at most 1,000,000"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dx.roc(**{"study": fitted(simulated())} | options)


@pytest.mark.slow
def test_a_pole_of_a_curves_measure_leaves_no_single_value():
    def per_gini(c):
        return 1 / (2 * jnp.sum(c.nondiseased * (c.rates.se - c.diseased / 2)) - 1)

    weak = dx.Study(dx.Empirical(np.arange(20) + 1.5), dx.Empirical(np.arange(20)))
    with pytest.warns(dx.DxuncWarning, match="per_gini has a pole"):
        estimate = dx.roc(weak, measures=per_gini, n=[40, 40_000])["per_gini"]
    assert np.isnan(estimate.value).tolist() == np.isinf(estimate.upper).tolist() == [True, False]
    assert estimate.value[1] == pytest.approx(1 / (2 * dx.roc(weak, measures="AUC")["AUC"].value - 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axis", "size", "u", "options"),
    [
        ("added_sd", 0.6, 0.1, {}),
        ("added_cv_percent", 6, 1, {}),
        ("added_sd", 0.6, 0.1, {"method": "montecarlo", "draws": 4000}),
    ],
)
def test_an_uncertain_added_error_of_counts_gives_the_binormal_slope(axis, size, u, options):
    rng, ill = np.random.default_rng(0), np.arange(8000) < 3000
    study = dx.fit(rng.normal(np.where(ill, 12, 10), 1).round(1), ill, diseased=True)
    stated = dx.roc(study, measures="AUC", **{axis: size})["AUC"]
    uncertain = dx.roc(study, measures="AUC", **{axis: dx.Input(size, u=u)}, **options)["AUC"]

    def binormal(size):
        sd = size if axis == "added_sd" else 11 * size / 100
        return stats.norm.cdf(2 / np.sqrt(2 + 2 * sd**2))

    secant = (binormal(size - u) - binormal(size + u)) / 2
    assert uncertain.value == pytest.approx(stated.value, abs=1e-12)
    assert uncertain.u_combined == pytest.approx(np.hypot(stated.u_combined, secant), rel=0.05)
    assert uncertain.upper - uncertain.lower == pytest.approx(3.92 * uncertain.u_combined, rel=0.05)


def test_monte_carlo_moves_the_results_by_the_errors_that_they_share():
    """The shared error is Student's t with 19 degrees of freedom, and the calibration's is normal."""

    def mean_of_diseased(c):
        return jnp.sum(c.diseased * c.x)

    study = fitted(simulated(), assay=dx.Assay(b0=0.04, n=20, acts_on="value", u_cal_absolute=0.03))
    mean = dx.roc(study, measures=mean_of_diseased, method="montecarlo", draws=8000)["mean_of_diseased"]
    assert mean.u_measurement == pytest.approx(np.hypot(0.04 * stats.t.std(19), 0.03), rel=0.03)
    assert mean.coverage_factor == pytest.approx(1.96, abs=0.08)


def test_a_result_censored_inside_the_range_ties_with_all_above_its_limit():
    study = dx.fit([">3", "5", "4", "2", "1", "3", "4.5", "2.5"], np.arange(8) < 4, True)
    assert dx.roc(study, measures="AUC")["AUC"].value == pytest.approx((3.5 + 4 + 3 + 1) / 16)
