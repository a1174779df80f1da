"""Comparisons under the assay's two errors, another assay, Monte Carlo and a sampling design."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dxunc as dx

pytestmark = pytest.mark.xdist_group("compare errors")
ASSAYS = [dx.Assay(b0=0.3, acts_on="each", u_cal_absolute=0.03), dx.Assay(b1=0.02, acts_on="each")]


def simulated(n=(300, 500), seed=0):
    rng = np.random.default_rng(seed)
    ill = np.arange(sum(n)) < n[0]
    values = rng.multivariate_normal([10, 10], [[1, 0.6], [0.6, 1]], sum(n)) + np.outer(ill, [1.8, 1.1])
    return pd.DataFrame(values, columns=["a", "b"]).assign(status=ill.astype(int))


def paired(frame, **options):
    given = {"value": ["a", "b"], "threshold": (11, 10.5), "measures": "Se"} | options
    return dx.compare(frame, label="status", diseased=1, **given)


def fields(estimate, names="value u_combined"):
    return np.array([getattr(estimate, name) for name in names.split()])


@pytest.mark.slow
def test_imprecision_takes_its_share_and_widens_nothing():
    """The assay's part is the SD of the difference when the same patients are measured again."""
    true, rng = simulated((3000, 50)), np.random.default_rng(1)
    assays = [dx.Assay(b0=u, acts_on="each") for u in (0.3, 0.2)]
    again = true[["a", "b"]].to_numpy() + rng.normal(0, (0.3, 0.2), (1000, len(true), 2))
    frame = true.assign(a=again[0, :, 0], b=again[0, :, 1])
    imprecise, none = (paired(frame, assay=assay)["Se"] for assay in (assays, dx.Assay(acts_on="each")))
    assert fields(imprecise, "u_combined lower upper") == pytest.approx(fields(none, "u_sampling lower upper"))
    differences = (again[:, :3000] >= (11, 10.5)).mean(axis=1) @ [1, -1]
    assert imprecise.u_measurement == pytest.approx(differences.std(), rel=0.1)


@pytest.mark.slow
def test_the_budget_adds_up_and_monte_carlo_agrees():
    both = paired(simulated(), assay=ASSAYS)
    se, budget = both["Se"], both["Se"].budget().set_index("input")
    assert budget.groupby("part")["share"].sum().to_list() == pytest.approx(
        [(se.u_measurement / se.u_combined) ** 2, (se.u_sampling / se.u_combined) ** 2]
    )
    density = stats.norm.pdf(11, 11.8, 1)
    assert budget.loc["first calibration", "contribution"] == pytest.approx(0.03 * density, rel=0.15)
    assert budget.loc[["first imprecision", "second imprecision"], "u"].to_list() == pytest.approx([0.3, 0.21])
    assert both["AUC"].budget()["share"].sum() == pytest.approx(1)
    drawn = paired(simulated(), assay=ASSAYS, method="montecarlo", draws=40_000)["Se"]
    for field in ("value", "u_sampling", "u_measurement", "u_combined", "lower", "upper"):
        assert getattr(drawn, field) == pytest.approx(getattr(se, field), abs=0.04 * se.u_combined)
    assert drawn.p_value == pytest.approx(se.p_value, abs=0.02)
    assert 0 < drawn.numerical_error.lower < 1e-3


@pytest.mark.slow
def test_another_assay_for_one_test_is_a_mean_of_each_patients_chances():
    frame, biases = simulated((120, 150)), np.array([0, 3])
    grid = paired(frame, bias_percent_2=biases, added_sd_2=0.5)
    ill, well = (frame[frame["status"] == status] for status in (1, 0))
    chances = stats.norm.sf(10.5, ill["b"].to_numpy() * (1 + biases[:, None] / 100), 0.5)
    gaps = (ill["a"] >= 11).to_numpy() - chances
    assert grid["Se"].value == pytest.approx(gaps.mean(axis=1))
    assert grid["Se"].value == pytest.approx(grid["Se"].first.value - grid["Se"].second.value)
    assert grid["Se"].u_sampling == pytest.approx(gaps.std(axis=1) / np.sqrt(120))
    wins = np.subtract.outer(*(group["a"].to_numpy() for group in (ill, well))) > 0
    wins = wins - stats.norm.cdf(
        np.subtract.outer(*(group["b"].to_numpy() for group in (ill, well))) / 0.5 / np.sqrt(2)
    )
    delong = np.sqrt(wins.mean(axis=1).var(ddof=1) / 120 + wins.mean(axis=0).var(ddof=1) / 150)
    assert (grid["AUC"].value[0], grid["AUC"].u_sampling[0]) == pytest.approx((wins.mean(), delong), rel=0.01)


@pytest.mark.slow
def test_sizes_priors_and_parameters_are_axes_and_a_lambda_pickles():
    gain = dx.Measure(lambda p, harm, worth: worth * p.tp - harm * p.fp, "gain")
    grid = paired(
        simulated(), measures=gain, n=[800, 3200], prior=[0.1, 0.3], harm=[0, 0.5], worth=dx.Input(1.0, u=0.2)
    )
    assert grid.to_xarray()["p_value"].dims == ("measure", "n", "prior", "harm")
    (_, first, second, _), prior = grid.pairs[0] / 300, np.array([0.1, 0.3])
    variance = (first + second - (first - second) ** 2) / np.array([[300], [1200]]) + (0.2 * (first - second)) ** 2
    assert grid["gain"].u_sampling[..., 0] == pytest.approx(prior * np.sqrt(variance))
    assert grid["gain"].value[0, :, 1] == pytest.approx(
        prior * (first - second) - 0.5 * (1 - prior) * (grid.pairs[1, 1] - grid.pairs[1, 2]) / 500
    )
    assert grid["AUC"].u_sampling[1] == pytest.approx(grid["AUC"].u_sampling[0] / 2, rel=0.01)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(grid)).to_frame(), grid.to_frame())


@pytest.mark.slow
def test_two_thresholds_of_one_study_are_the_same_patients():
    frame = simulated()
    study = dx.fit(frame, value="a", label="status", diseased=1, family="empirical", threshold=11, assay=ASSAYS[0])
    both = dx.compare(study, study.replace(threshold=11.5), measures="Se")
    se, between = both["Se"], frame["a"][:300].between(11, 11.5).mean()
    assert (both.paired, se.value, both["AUC"].u_combined) == (True, pytest.approx(between), 0)
    lines = se.budget().groupby("part")["share"].sum() * se.u_combined**2
    offset = 0.03 * (stats.norm.pdf(11.5, 11.8) - stats.norm.pdf(11, 11.8))  # one calibration moves both alike
    assert se.u_combined == pytest.approx(np.hypot(np.sqrt(between * (1 - between) / 300), offset), rel=0.01)
    noise = np.random.default_rng(0).normal(0, 0.3, (2, 400_000))
    calls = abs(np.random.default_rng(1).normal(11.8, np.sqrt(1 - 0.09), 400_000) + noise - 11.25) < 0.25
    assert lines["measurement"] == pytest.approx(np.mean(calls[0] != calls[1]) / 2 / 300, rel=0.2)


@pytest.mark.slow
def test_two_thresholds_of_one_fitted_study_share_its_errors():
    study, rng = dx.Study(dx.Normal(12, 1.2, 400), dx.Normal(10, 1, 900), threshold=11), np.random.default_rng(0)
    mean, sd = rng.normal([[12], [1.2]], [[1.2 / 20], [1.2 / np.sqrt(798)]], (2, 100_000))
    between = stats.norm.cdf(12, mean, sd) - stats.norm.cdf(11, mean, sd)
    for method in ({"method": "published"}, {"method": "montecarlo", "draws": 40_000}):
        se = dx.compare(study, study.replace(threshold=12), measures="Se", **method)["Se"]
        assert se.u_combined == pytest.approx(between.std(), rel=0.03)
        assert (se.lower, se.upper) == pytest.approx(np.quantile(between, [0.025, 0.975]), abs=0.2 * between.std())


def test_studies_that_share_some_patients_stop():
    frame = simulated()
    whole, part = (
        dx.fit(patients["a"], patients["status"], 1, family="empirical") for patients in (frame, frame[100:])
    )
    with pytest.raises(ValueError, match="patients in common"):
        dx.compare(whole, part)
    accepted = dx.compare(whole, part, accept="same_patients")
    assert not accepted.paired and "accepted that the patients are different" in " ".join(accepted.notes)
    table = dx.from_counts(tp=56, fn=14, fp=9, tn=51)
    assert not dx.compare(table, table, measures="AUC").paired


def test_the_unpaired_test_of_areas_is_procs_but_for_students_t(shared):
    area = dx.compare(pd.read_csv(shared("studies/asah.csv")), "s100b", "outcome", "Poor", by="gender")["AUC"]
    assert area.p_value == pytest.approx(2 * stats.norm.sf(abs(area.value) / area.u_combined), rel=1e-3)


def test_clustered_areas_match_obuchowski(shared):
    sera = dx.read_table(shared("studies/psa_caret.csv"))
    tests = {"value": ["marker1", "marker2"], "label": "status", "diseased": 1, "direction": ["higher", "lower"]}
    area = dx.compare(sera, **tests, cluster="id")["AUC"]
    assert (area.value, area.u_combined, area.first.u_combined) == pytest.approx(
        (0.096113, 0.035783, 0.032129), abs=1e-6
    )
    assert area.p_value == pytest.approx(0.007232, abs=2e-6)
    cells = dx.screen(dx.read_table(shared("studies/mitotic_scannerA.csv")), "votes", "truth", 1, cluster="roi")
    assert cells.to_frame().loc[0, ["value", "u_sampling"]].to_list() == pytest.approx([0.792709, 0.047158], abs=1e-6)
    with pytest.raises(ValueError, match='cluster="id"'):
        dx.compare(sera, **tests)


@pytest.mark.slow
def test_a_survey_matches_r(shared):
    people = pd.read_csv(shared("studies/nhanes_ogtt_design.csv"))
    design = {"cluster": "psu", "weights": "weight", "strata": "stratum"}
    never = people.assign(never=np.arange(len(people)) % 2)  # it calls nobody positive, so the difference is Se itself
    se = dx.compare(never, ["hba1c", "never"], "diabetes", 1, threshold=(5.7, 1.1), measures="Se", **design)["Se"]
    assert (se.value, se.u_sampling, se.dof) == pytest.approx((0.767442, 0.018644, 94), abs=1e-6)
    # The lower limit also allows for the positives that the second test may have had.
    assert se.upper == pytest.approx(0.8038, abs=0.002) and 0.7279 - se.second.upper < se.lower < 0.7279
    row = dx.screen(people, ["hba1c", "fpg"], "diabetes", 1, **design).to_frame()[:2]
    assert row["value"].to_list() == pytest.approx([0.886854, 0.844449], abs=1e-6)
    assert row["u_sampling"].to_list() == pytest.approx([0.008620, 0.010121], rel=0.01)  # R's are by the jackknife


@pytest.mark.slow
def test_partial_verification_matches_pvbcorrect(shared):
    scans = pd.read_csv(shared("studies/verification_spect_cad.csv")).assign(other=lambda rows: 1 - rows["test"])
    given = {"label": "disease", "diseased": 1, "verified_by": "test"}
    both = dx.compare(scans, ["test", "other"], direction=["higher", "lower"], measures="Se", **given)
    assert fields(both["Se"]) == pytest.approx([0, 0], abs=1e-7)
    assert fields(both["Se"].first) == pytest.approx([0.818863, 0.063200], abs=1e-6)
    with pytest.warns(dx.DxuncWarning, match="direction"):
        opposite = dx.compare(scans, ["test", "other"], direction="higher", measures="Se", **given)["Se"]
    assert fields(opposite) == pytest.approx([2 * 0.818863 - 1, 2 * 0.063200], abs=2e-6)
    assert fields(opposite, "lower upper") == pytest.approx(2 * fields(opposite.first, "lower upper") - 1, abs=0.03)
    area = dx.screen(scans, "test", **given).to_frame().loc[0]
    assert area["value"] == pytest.approx((0.818863 + 0.591875) / 2, abs=1e-6)
    assert area["u_sampling"] == pytest.approx(both["AUC"].first.u_sampling)


@pytest.mark.slow
def test_rows_of_one_patient_count_once():
    frame = simulated((80, 120))
    once, thrice = paired(frame), paired(pd.concat([frame] * 3), cluster=np.tile(frame.index, 3))
    for name, difference in once.items():
        assert fields(thrice[name]) == pytest.approx(fields(difference), rel=0.003)
        assert fields(thrice[name], "lower upper") == pytest.approx(
            fields(difference, "lower upper"), abs=0.02 * difference.width
        )


@pytest.mark.slow
def test_two_sets_of_rows_that_share_clusters():
    """Two rows for each patient, divided by test and clustered by patient, are the paired comparison."""
    frame = simulated()
    long = frame.assign(id=frame.index).melt(["id", "status"], var_name="test")
    wide, both = paired(frame), paired(long, value="value", by="test", cluster="id")
    for name, difference in wide.items():
        assert fields(both[name]) == pytest.approx(fields(difference), rel=0.003)
        assert both[name].width == pytest.approx(difference.width, rel=0.06)
    with pytest.raises(ValueError, match=r"same patients .* on both sides"):
        paired(long, value="value", by="test", measures="AUC")
    spread = paired(dx.read_table(long, spread="test=value", join="id"), measures="AUC")
    assert spread["AUC"].u_combined == pytest.approx(wide["AUC"].u_combined)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"verified_by": 11}, "holds cut-offs"),
        ({"cluster": np.arange(30)}, "30 entries for 40 rows"),
        ({"values": ["a", "b"]}, "the same argument"),
        ({"n_1": 100}, "sampled together"),
        ({"b1": 0.01, "b1_2": 0.02}, "Keep one"),
        ({"prior": 0.1, "measures": "AUC"}, "No AUC depends"),
        ({"clustr": "id"}, "Unknown axis"),
    ],
)
def test_what_is_not_taken_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        paired(simulated((20, 20)), **options)


def test_the_command_takes_two_tables_and_per_cent(cli):
    tables = "compare --counts tp=56,fn=14,fp=9,tn=51 --counts tp=48,fn=32,fp=12,tn=48"
    code, out, _ = cli(tables, "--measure PPV --prior 10% --level 90%")
    ppv = [0.1 * se / (0.1 * se + 0.9 * fpr) for se, fpr in ((0.8, 0.15), (0.6, 0.2))]
    assert (code, f"{ppv[0] - ppv[1]:.3f}" in out, "90 % intervals" in out) == (0, True, True)
    code, _, err = cli(tables, "--cluster id")
    assert (code, "applies to raw data" in err) == (2, True)


def mean_of_diseased(c):
    return (c.diseased * c.x).sum()


FAMILIES = dx.Study(dx.Normal(12, 1, 100), dx.Normal(10, 1, 150))
OTHER_FAMILIES = dx.Study(dx.Normal(11.5, 1, 100), dx.Normal(10.1, 1, 120))
COUNTED = dx.fit(simulated((40, 60)), value="a", label="status", diseased=1)
UNCERTAIN_BIAS = dx.Input(0, u=0.3)
DRAWN = {"method": "montecarlo", "draws": 4000}


@pytest.mark.slow
def test_each_test_may_have_an_uncertain_bias_of_its_own():
    biases = {"bias_absolute_1": UNCERTAIN_BIAS, "bias_absolute_2": dx.Input(0, u=0.4)}
    mean = dx.compare(FAMILIES, OTHER_FAMILIES, measures=mean_of_diseased, **biases)["mean_of_diseased"]
    assert mean.u_measurement == pytest.approx(np.hypot(0.3, 0.4))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "name"), [(FAMILIES, "bias_absolute_1"), (FAMILIES, "bias_absolute_2"), (COUNTED, "bias_absolute_2")]
)
def test_one_sides_uncertain_bias_is_all_that_parts_a_curve_from_itself(study, name):
    mean = dx.compare(study, study, measures=mean_of_diseased, **{name: UNCERTAIN_BIAS})["mean_of_diseased"]
    assert fields(mean) == pytest.approx([0, 0.3], abs=1e-6)
    assert mean.budget().iloc[0][["input", "share"]].to_list() == ["calibration", pytest.approx(1)]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, DRAWN], ids=["first order", "drawn"])
def test_one_calibration_cancels_between_two_readings_of_the_same_counts(options):
    both = dx.compare(COUNTED, COUNTED, measures=mean_of_diseased, bias_absolute_2=1, u_cal_absolute=0.4, **options)
    assert fields(both["mean_of_diseased"]) == pytest.approx([-1, 0], abs=1e-6)


@pytest.mark.parametrize(
    "of_both", [{"bias_absolute_1": UNCERTAIN_BIAS}, {"u_cal_absolute": 0.4}, {"assay": dx.Assay(u_cal_percent=1)}]
)
def test_one_sides_uncertain_bias_is_refused_where_it_would_join_the_others_calibration(of_both):
    with pytest.raises(ValueError, match="cannot be uncertain for one of these two tests alone"):
        dx.compare(FAMILIES, FAMILIES, threshold=11, bias_absolute_2=UNCERTAIN_BIAS, **of_both)


@pytest.mark.slow
def test_drawn_average_precisions_differ_as_in_a_paired_bootstrap():
    frame = simulated((100, 150))
    both = dx.compare(frame, ["a", "b"], "status", 1, measures="AP", **DRAWN)
    rng = np.random.default_rng(1)
    weights = rng.multinomial(len(frame), np.full(len(frame), 1 / len(frame)), 4000)

    def average_precision(results):
        order = np.argsort(-results.to_numpy())
        ill = (weights * frame["status"].to_numpy())[:, order]
        return (ill * ill.cumsum(1) / np.maximum(weights[:, order].cumsum(1), 1)).sum(1) / ill.sum(1)

    differences = average_precision(frame["a"]) - average_precision(frame["b"])
    assert both["AP"].u_combined == pytest.approx(differences.std(), rel=0.08)
    assert fields(both["AP"], "lower upper") == pytest.approx(np.quantile(differences, [0.025, 0.975]), abs=0.01)
    assert both["AP"].p_value == pytest.approx(2 * (differences <= 0).mean(), abs=0.005)


@pytest.mark.slow
def test_two_samples_draw_a_parameter_and_an_outside_prevalence_once():
    """Drawn apart, those two would give ten times the uncertainty."""

    def scaled(c, weight):
        return weight * c.prevalence * mean_of_diseased(c)

    frames = simulated((40, 60)), simulated((50, 50), seed=1)
    studies = [dx.fit(frame, value="a", label="status", diseased=1) for frame in frames]
    given = {"prevalence": dx.Prevalence(0.2, u=0.02), "weight": dx.Input(1, u=0.1)}
    difference = dx.compare(*studies, measures=scaled, **given, **DRAWN)["scaled"]
    first, second = (frame.query("status == 1")["a"] for frame in frames)
    gap = first.mean() - second.mean()
    u = 0.2 * np.linalg.norm([first.sem(), second.sem(), 0.1 * gap, 0.1 * gap])
    assert fields(difference) == pytest.approx([0.2 * gap, u], rel=0.06)
