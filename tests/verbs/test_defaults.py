"""With nothing named, a call gives a number that can be published, or stops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dxunc as dx
from dxunc.text.stop import Stop

fpg, PATIENTS = dx.examples.fpg, dx.examples.simulated_patients()
ILL = PATIENTS.glucose[PATIENTS.diabetes == "yes"].to_numpy()
WELL = PATIENTS.glucose[PATIENTS.diabetes == "no"].to_numpy()
TABLE = dx.from_counts(tp=18, fn=2, fp=98, tn=882)


def glucose(sign=1, **options):
    return dx.fit(sign * PATIENTS.glucose, PATIENTS.diabetes, "yes", **options)


def limits(estimate):
    return float(estimate.lower), float(estimate.upper)


def interval(k, n, method="wilson", level=0.95):
    return stats.binomtest(int(k), int(n)).proportion_ci(level, method)


def test_raw_results_are_counted_and_a_cv_does_not_widen_their_interval():
    for study, axes in ((glucose(), {}), (glucose(), {"b1": 0.025}), (glucose(assay=dx.Assay(b1=0.025)), {})):
        se = dx.accuracy(study, 126, measures="Se", **axes)["Se"]
        assert_allclose(limits(se), interval(np.sum(ILL >= 126), 300), atol=1e-6)
    assert [glucose(transform="log").diseased.family(), glucose().diseased.family()] == ["normal", "empirical"]
    with pytest.raises(ValueError, match='family="normal"'):
        dx.accuracy(glucose(), 126, method="published")


def test_nhanes_is_right_with_nothing_named(shared):
    groups = dx.read_groups(shared("studies/nhanes_fpg_all_ages.csv"), "fpg_mg_dl", "diabetes", 1)
    result = dx.accuracy(dx.fit(groups, assay=dx.Assay(b1=0.025)), 126, measures=["Se", "PPV"])
    assert_allclose([result["PPV"].value, *limits(result["Se"])], [0.631, 0.380, 0.453], atol=5e-4)


def test_a_prevalence_is_a_prior_and_only_the_share_resplits():
    by_prevalence, by_prior = (dx.accuracy(TABLE, **{name: 0.3}).to_frame() for name in ("prevalence", "prior"))
    pd.testing.assert_frame_equal(by_prevalence, by_prior)
    assert_allclose(by_prior.loc[0, ["lower", "upper"]].astype(float), interval(18, 20), atol=1e-6)
    assert_allclose(limits(dx.accuracy(TABLE, diseased_share=0.3)["Se"]), interval(270, 300), atol=1e-6)


def test_a_table_says_which_values_rest_on_the_samples_prevalence():
    marked = [row[0] for row in dx.accuracy(TABLE).table().rows if row[-1] == "the sample's, 0.02"]
    assert marked == ["ODA", "PPV", "NPV"]
    assert "the sample's" in repr(dx.posterior(fpg))
    for result in (dx.accuracy(TABLE, prior=0.3), dx.accuracy(TABLE.replace(prevalence=0.3))):
        assert "the sample's" not in repr(result)


def test_an_axis_of_the_studys_own_imprecision_only_divides_the_variance():
    result = dx.accuracy(fpg, measures="Se", b1=[0, 0.03, 0.06])
    assert_allclose(result["Se"].u_combined, result["Se"].u_combined[0])
    (note,) = result.notes
    assert (note.kind, "added_sd" in note, "u_cal_percent" in note) == ("own_imprecision", True, True)
    assert not dx.accuracy(fpg, measures="Se", b1=0.03).notes


@pytest.mark.parametrize(
    ("direction", "is_positive"),
    [("higher", np.greater_equal), ("above", np.greater), ("lower", np.less_equal), ("below", np.less)],
)
def test_the_four_directions_count_a_result_on_the_threshold(direction, is_positive):
    sign = 1 if direction in ("higher", "above") else -1
    thresholds = sign * np.array([110, 110.5, 120])
    result = dx.accuracy(glucose(sign, direction=direction), thresholds, measures=["Se", "Sp"])
    assert_allclose(result["Se"].value, is_positive(sign * ILL[:, None], thresholds).mean(axis=0))
    assert_allclose(result["Sp"].value, 1 - is_positive(sign * WELL[:, None], thresholds).mean(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize(("sign", "strict", "inclusive"), [(1, "above", "higher"), (-1, "below", "lower")])
@pytest.mark.parametrize("case", ["clusters", "another assay", "zero"])
def test_a_strict_direction_is_the_other_at_the_next_result(case, sign, strict, inclusive):
    design = {} if case == "another assay" else {"cluster": np.arange(1000) // 4}
    axes = {"added_sd": 2, "bias_absolute": 0.3} if case == "another assay" else {}
    at = 0 if case == "zero" else 110
    values = sign * (PATIENTS.glucose - 110 + at)
    frames = [
        dx.accuracy(
            dx.fit(values, PATIENTS.diabetes, "yes", direction=direction, **design), sign * t, measures="LR+", **axes
        ).to_frame(["value", "u_combined", "lower", "upper"])
        for direction, t in ((strict, at), (inclusive, at + 1))
    ]
    pd.testing.assert_frame_equal(*frames, rtol=1e-9)


def test_thresholds_in_single_precision_keep_tied_patients_positive():
    x = PATIENTS.hba1c.to_numpy(np.float32)
    study, thresholds = dx.fit(x, PATIENTS.diabetes, "yes"), np.unique(x)
    ill = x[PATIENTS.diabetes == "yes"]
    result = dx.accuracy(study, thresholds, measures="Se", fields="value")
    assert_allclose(result["Se"].value, (ill[:, None] >= thresholds).mean(axis=0))
    assert study.replace(threshold=np.float32(6.3)).threshold == 6.3


def test_an_unnamed_direction_stops_only_if_the_data_clearly_say_otherwise():
    with pytest.raises(Stop, match='direction="lower"') as stopped:
        glucose(-1)
    assert [way.changes for way in stopped.value.doubt.ways] == [{"direction": "lower"}, {"accept": "direction"}]
    accepted = dx.accuracy(glucose(-1, accept="direction"), -126, measures="Se")
    assert (accepted.warnings, accepted.notes[0].kind) == ((), "accepted")
    with pytest.warns(dx.DxuncWarning, match="The direction is 'higher'"):
        dx.accuracy(glucose(-1, direction="higher"), -126, measures="Se")
    assert dx.fit(np.r_[WELL[:50] - 1, WELL[:50]], np.repeat([1, 0], 50), 1).direction == "higher"


def test_typed_groups_and_tables_stop_for_their_direction_too():
    low = dx.Study(dx.Normal(10, 2, 50), dx.Normal(14, 1.5, 80), threshold=12)
    for study in (low, {"anaemia": low}, dx.from_counts(tp=2, fn=18, fp=882, tn=98)):
        with pytest.raises(Stop, match='accept="direction"'):
            dx.accuracy(study, measures="Se")
    assert_allclose(dx.accuracy(low.replace(direction="lower"), measures="Se")["Se"].value, stats.norm.cdf(1))
    assert dx.accuracy(low, measures="Se", accept="direction").study.accepted_kinds == ("direction",)
    assert dx.posterior(low)["posterior"].value > 0  # which reads no direction


def test_haemoglobin_stops_for_its_direction(shared):
    frame = pd.read_csv(shared("studies/ckd_haemoglobin.csv")).dropna(subset="hemo")
    with pytest.raises(Stop, match="No direction was named"):
        dx.fit(frame["hemo"], frame["class"], "ckd")


def test_an_assay_that_seems_to_be_in_another_unit_stops():
    for axes in ({"b1": 2.5}, {"b1": [0.01, 2.5]}):
        with pytest.raises(Stop, match=r"If 2\.5 % was meant, give b1=0\.025"):
            dx.accuracy(fpg, **axes)
    for assay in (dx.Assay(50, acts_on="value"), dx.Assay(u_cal_absolute=50)):
        with pytest.raises(Stop, match="nearly all results lie within"):
            dx.accuracy(fpg.replace(assay=assay))
    wide = dx.Study(dx.LogNormal(30, 40, 50), dx.LogNormal(5, 6, 50), dx.Assay(b1=0.5), threshold=10)
    assert "CV is that large" in dx.accuracy(wide, measures="Se", accept="large_cv").notes[0]
    assert not dx.accuracy(wide, measures="Se", b1=0.49).notes


def test_a_posterior_far_out_and_against_the_marker_is_undefined():
    with pytest.warns(dx.DxuncWarning) as caught:
        result = dx.posterior(fpg, [7, 126, 400])
    assert np.isnan(result.to_frame().drop(columns=["x", "measure"])).sum(axis=1).tolist() == [7, 0, 0]
    assert [dx.Doubt.of(warning.message).kind for warning in caught] == ["outside", "against_marker"]
    with pytest.warns(dx.DxuncWarning, match="The posterior is undefined"):
        assert np.isnan(dx.posterior(fpg, 126, bias_absolute=119)["posterior"].value)
    with pytest.warns(dx.DxuncWarning, match="turns back"):
        assert dx.posterior(fpg, 31, method="published")["posterior"].value > 0.99  # as in TR26's figures


def test_censored_results_that_leave_a_rate_open_give_its_bounds():
    study = dx.Study(dx.Empirical([0.5, 1, 2], [4, 7, 7], [-1, 0, 0]), dx.Empirical([0.2, 1], [10, 3]))
    with pytest.warns(dx.DxuncWarning, match=r"At 0\.3, Se lies from 14/18 to 18/18"):
        result = dx.accuracy(study, [0.3, 0.4, 0.5], measures=["Se", "Sp", "J"])
    assert_allclose([result["Se"].value, result["Sp"].value], [[np.nan, np.nan, 14 / 18], [10 / 13] * 3])
    assert_array_equal(np.isnan(result["J"].u_combined), [True, True, False])
    assert_allclose([result["Se"].lower[0], result["Se"].upper[0]], [interval(14, 18).low, 1], atol=1e-6)


@pytest.mark.parametrize("level", [0.9, 0.99])
@pytest.mark.parametrize("cells", [(18, 2, 98, 882), (20, 0, 0, 30), (0, 3, 1, 4)])
def test_exact_limits_are_clopper_and_pearsons(cells, level):
    tp, fn, fp, tn = cells
    result = dx.accuracy(dx.from_counts(tp=tp, fn=fn, fp=fp, tn=tn), method="exact", level=level)
    counts = {"Se": (tp, fn), "Sp": (tn, fp), "ODA": (tp + tn, fp + fn), "PPV": (tp, fp), "NPV": (tn, fn)}
    assert list(result) == list(counts)
    for name, (right, wrong) in counts.items():
        assert_allclose(limits(result[name]), interval(right, right + wrong, "exact", level), atol=1e-9)


def test_exact_limits_follow_the_thresholds():
    result = dx.accuracy(glucose(assay=dx.Assay(b1=0.025)), [110, 126], measures="Sp", method="exact")
    assert_allclose(result["Sp"].lower, [interval(np.sum(t > WELL), 700, "exact").low for t in (110, 126)], atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dx.accuracy(TABLE, measures="LR+", method="exact"), r"Leave out LR\+"),
        (lambda: dx.accuracy(TABLE, measures="PPV", prior=0.1, method="exact"), "here are Se, Sp. Leave out PPV"),
        (lambda: dx.accuracy(TABLE, measures=dx.Measure(lambda p: p.sp, "Se"), method="exact"), "Leave out Se"),
        (lambda: dx.accuracy(fpg, method="exact"), "fitted families"),
        (lambda: dx.posterior(TABLE, method="exact"), "posterior gives none"),
        (lambda: dx.accuracy(glucose(), 126, u_cal_percent=1, method="exact"), "all results share"),
        (lambda: dx.accuracy(glucose(), 126, bias_percent=1, method="exact"), "the other assay"),
        (lambda: dx.accuracy(glucose(cluster=np.arange(1000) // 4), 126, method="exact"), "independently"),
    ],
)
def test_the_exact_method_is_refused_for_the_rest(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_likelihood_ratio_of_a_result():
    normal = dx.Study(dx.Normal(3, 1.5, 60), dx.Normal(0, 1, 90))
    assert_allclose(dx.posterior(normal, 2, measures="LR")["LR"].value, stats.norm.pdf(2, 3, 1.5) / stats.norm.pdf(2))
    positive, koopman = dx.posterior(TABLE, 1, measures="LR")["LR"], dx.accuracy(TABLE)["LR+"]
    assert_allclose([positive.value, *limits(positive)], [9, *limits(koopman)], rtol=1e-3)


def test_an_even_groups_median_is_the_usual_one():
    study = dx.fit([3, 4, 8, 9, 1, 2, 6], [1, 1, 1, 1, 0, 0, 0], 1)
    assert study.fit.to_frame()["median"].tolist() == [6, 2]
    assert "median 6, range 3 to 9" in repr(dx.accuracy(study, 4, measures="Se"))


@pytest.mark.parametrize(("direction", "se"), [("higher", np.nan), ("above", 0.7)])
@pytest.mark.filterwarnings("ignore:.*beyond the measuring range")
def test_a_result_of_at_most_the_threshold_is_open_only_where_ties_are_positive(direction, se):
    values, labels = ["<=0.5"] * 3 + [1, 2, 2, 3, 4, 4, 5] + [0.2, 0.3, 0.4, 1], [1] * 10 + [0] * 4
    assert_allclose(dx.accuracy(dx.fit(values, labels, 1, direction=direction), 0.5, measures="Se")["Se"].value, se)


def test_a_study_that_was_saved_as_exact_still_has_a_posterior():
    assert dx.posterior(TABLE.replace(method="exact")).method == "calibrated"


def test_results_that_understate_their_spread_still_take_an_imprecision():
    ct = dx.Empirical([39.5, 40], [1, 39], [0, 1])
    study = dx.Study(dx.Empirical(np.linspace(20, 39, 20)), ct, dx.Assay(b0=0.3), "lower")
    sp = dx.accuracy(study, 39.7, measures="Sp")["Sp"]
    assert_allclose(limits(sp), interval(39, 40), atol=1e-6)
    assert_allclose(np.hypot(sp.u_sampling, sp.u_measurement), np.sqrt(39 / 40**3))


def test_a_caption_shows_limits_and_grades_as_they_were_written():
    censored = dx.fit(["<=0.5", 1, 2, 3, 0.2, 0.4, 1], [1, 1, 1, 1, 0, 0, 0], 1)
    assert "range <=0.5 to 3" in repr(dx.accuracy(censored, 1, measures="Se"))
    graded = dx.fit(["2+", "1+", "2+", "neg", "1+", "neg"], [1, 1, 1, 0, 0, 0], 1, order="neg,1+,2+", threshold="1+")
    assert "positive at or above 1 (1+)" in repr(dx.accuracy(graded, measures="Se"))
