"""Points, several studies and arrays of tables, in the verbs and in sweeps; and the doubts about what is given."""

import functools
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import dxunc as dx
from dxunc.model.attributes import replace
from dxunc.model.axes import STUDY_AXES
from dxunc.results.request import make_request

FPG = dx.examples.fpg
STUDIES = {"wide": FPG, "narrow": FPG.replace(diseased=dx.LogNormal(125, 12, 60), threshold=120)}
CELLS = {"tp": [90, 10, 5], "fp": [20, 0, 30], "fn": [10, 3, 20], "tn": [80, 40, 60]}
PATIENTS = pd.DataFrame({"id": ["a", "b", "c"], "x": [100.0, 110, 126], "prior": [0.1, 0.2, 0.3], "value": [1, 2, 3]})


def test_each_patient_has_their_own_prior_by_bayes_rule():
    frame = dx.posterior(FPG, points=PATIENTS).to_frame()

    def density(group):
        s = np.sqrt(np.log1p((group.sd / group.mean) ** 2))
        return stats.lognorm(s, scale=group.mean * np.exp(-(s**2) / 2)).pdf(PATIENTS.x)

    odds = PATIENTS.prior / (1 - PATIENTS.prior) * density(FPG.diseased) / density(FPG.nondiseased)
    np.testing.assert_allclose(frame["value"], odds / (1 + odds), rtol=1e-10)
    assert list(frame)[:6] == ["point", "id", "x", "prior", "value_given", "measure"]
    assert list(frame["id"]) == ["a", "b", "c"]


@pytest.mark.parametrize("gap", [{"x": [100, np.nan, 126]}, {"prior": [0.1, None, 0.3]}])
def test_an_incomplete_point_spoils_no_other(gap):
    whole, result = (dx.posterior(FPG, points=dict(PATIENTS) | replaced) for replaced in ({}, gap))
    np.testing.assert_array_equal(result["posterior"].upper, whole["posterior"].upper * [1, np.nan, 1])
    assert "no_result" in [note.kind for note in result.notes]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": {"x": [1, 2], "prior": [0.1]}}, "equally long"),
        ({"points": {"result": [100, 120]}}, "No column of points"),
        ({"points": {"x": [100, 120]}, "x": 126}, "both in points and by itself"),
        ({"points": {"x": [100, 120], "prior": [5, 10]}}, "prior must be above 0 and below 1"),
        ({"points": [100, 120]}, "DataFrame or columns"),
        ({"dtype": "float16"}, "Unknown dtype"),
        ({"device": "tpu"}, "not available"),
    ],
)
def test_bad_points_and_options(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dx.posterior(FPG, **arguments)


def test_a_misspelt_column_stops():
    points = {"x": [100, 120, 126], "Priors": [0.1, 0.2, 0.3]}
    with pytest.raises(ValueError, match="'Priors' of the points is not used"):
        dx.posterior(FPG, points=points)
    assert "It was accepted" in dx.posterior(FPG, points=points, accept="unused_column").notes[0]


def test_arrays_of_tables_have_wilsons_limits():
    result = dx.accuracy(dx.from_counts(**CELLS), measures="Se")
    for table, (tp, fn) in enumerate(zip(CELLS["tp"], CELLS["fn"], strict=True)):
        limits = result["Se"].lower[table], result["Se"].upper[table]
        np.testing.assert_allclose(limits, stats.binomtest(tp, tp + fn).proportion_ci(method="wilson"), atol=1e-7)
    assert {note.kind: note.finding[:27] for note in result.notes} == {
        "direction": "In 1 of the 3 tables (2), a",
        "empty_cell": "In 1 of the 3 tables (1), a",
    }
    with pytest.raises(ValueError, match="In table 1, tp and fn are both 0"):
        dx.from_counts(tp=[1, 0], fn=[1, 0], fp=3, tn=4)


def test_several_studies_keep_their_own_thresholds_doubts_and_budgets():
    with pytest.warns(dx.DxuncWarning, match="Study turned: The direction"):
        result = dx.accuracy(STUDIES | {"turned": FPG.replace(direction="lower")}, measures="Se")
    assert list(result.axes["study"]) == ["wide", "narrow", "turned"]
    assert result["Se"].lower[1] == dx.accuracy(STUDIES["narrow"], threshold=120, measures="Se")["Se"].lower
    assert set(result["Se"].budget()["study"]) == set(result.parts)
    with pytest.raises(TypeError, match="For the study 'bad'"):
        dx.accuracy({"good": FPG, "bad": 3})


def test_single_precision_is_close():
    double, single = (
        dx.accuracy(FPG, measures="PPV", dtype=dtype, device="cpu")["PPV"] for dtype in ("float64", "float32")
    )
    assert single.value.dtype == np.float32
    assert 0 < abs(float(single.lower) / double.lower - 1) < 1e-4


@pytest.mark.parametrize(
    ("verb", "study", "axes"),
    [
        (dx.posterior, FPG, {"points": PATIENTS, "n": [500, 1000]}),
        (dx.accuracy, dx.from_counts(**CELLS), {"prior": [0.1, 0.2], "measures": "PPV"}),
        (dx.accuracy, STUDIES, {"bias_percent": [-1, 0, 2], "measures": "NB", "risk": dx.Input(0.1, u=0.01)}),
    ],
)
@pytest.mark.slow
def test_a_sweep_takes_them_too(verb, study, axes, tmp_path):
    expected, options = verb(study, **axes).to_xarray(), {"chunk_points": 2, "progress": False, **axes}
    assert [dx.sweep(study, tmp_path / "s.zarr", **options).computed > 0 for _ in "12"] == [True, False]
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "s.zarr").load()[["lower"]], expected[["lower"]])
    last = expected.lower.dims[-1]
    worst = dx.sweep(study, fields="width", max_over=last, **options)
    np.testing.assert_allclose(worst.to_xarray().width, (expected.upper - expected.lower).max(last))
    assert "the greatest over" in repr(worst)
    dx.sweep(study, tmp_path / "s.csv", progress=False, **axes)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "s.csv")["upper"], expected.upper.values.ravel())


def test_a_store_is_not_resumed_with_other_points_or_another_uncertainty(tmp_path):
    options = {"measures": "NB", "progress": False, "risk": dx.Input(0.1, u=0.01), "points": {"prior": [0.1, 0.2]}}
    dx.sweep(FPG, tmp_path / "s.zarr", **options)
    for change, words in ({"points": {"prior": [0.1, 0.3]}}, "points or tables"), ({"risk": 0.1}, "uncertain param"):
        with pytest.raises(ValueError, match=words):
            dx.sweep(FPG, tmp_path / "s.zarr", **options | change)


def _doubts(verb, study, **arguments):
    with warnings.catch_warnings(action="ignore"):
        result = verb(study, **arguments)
    return {doubt.kind: doubt for doubt in (*result.warnings, *result.notes)}


def _youden(p):
    return p.se + p.sp - 1


@pytest.mark.parametrize(
    ("measure", "has_a_pole"),
    [
        (lambda p: 1 / _youden(p), True),
        (jax.jit(lambda p: 100 + _youden(p) ** -2), True),
        (lambda p: jnp.clip((0.4 - p.fpr) / _youden(p), 0, 1), False),
        (lambda p: (p.se - p.fpr) / p.fpr, False),
    ],
)
@pytest.mark.slow
def test_a_pole_is_found_only_where_the_divisor_may_be_zero(measure, has_a_pole):
    with warnings.catch_warnings(action="ignore"):
        result = dx.accuracy(dx.from_counts(tp=[90, 12], fp=[20, 10], fn=[10, 8], tn=[80, 12]), measures=measure)
    (estimate,) = result.values()
    assert ["1 of 2 points, first at table = 1" in doubt for doubt in result.warnings] == [True] * has_a_pole
    assert np.isnan(estimate.value).tolist() == np.isinf(estimate.upper).tolist() == [False, has_a_pole]


@pytest.mark.parametrize(
    ("diseased", "nondiseased", "doubted"),
    [
        ((110, 225), (90, 10), True),
        ((0.5, 1.2), (0.02, 0.01), True),
        ((3, 0.75), (0.1, 1), False),
        ((9, 20), (-5, 9), False),
    ],
)
def test_a_normal_group_that_reaches_far_below_zero(diseased, nondiseased, doubted):
    study = dx.Study(dx.Normal(*diseased, 100), dx.Normal(*nondiseased, 100), threshold=diseased[0])
    assert ("below_zero" in _doubts(dx.accuracy, study, measures="Se")) == doubted


@pytest.mark.slow
def test_another_assay_leaves_a_rate_open_only_near_the_censored_results():
    values = np.arange(10.0, 60)
    study = dx.Study(dx.Empirical(values + 10), dx.Empirical(values, censored=-(values == 10).astype(int)))
    with pytest.warns(dx.DxuncWarning, match="With the other assay"):
        result = dx.accuracy(study, measures=["Se", "Sp"], threshold=[12, 30], added_sd=2)
    assert np.isnan([result["Se"].value, result["Sp"].value]).tolist() == [[False, False], [True, False]]
    assert np.isfinite([result["Sp"].lower, result["Sp"].upper]).all()


ONE_VALUE = {
    "threshold": 120, "u_m": 2, "b0": 1, "b1": 0.02, "u_cal_percent": 1, "u_cal_absolute": 1, "bias_percent": 2,
    "bias_absolute": 1, "added_cv_percent": 3, "added_sd": 2, "n": 500, "diseased_share": 0.4, "prior": 0.05,
    "prevalence": 0.05, "diseased_n": 50, "nondiseased_n": 70, "diseased_mean": 130, "diseased_sd": 20,
    "nondiseased_mean": 100, "nondiseased_sd": 12, "n_qc": 5,
}  # fmt: skip


@pytest.mark.parametrize("name", ["threshold", *STUDY_AXES])
@pytest.mark.parametrize("kind", ["families", "counts", "clusters", "verified"])
def test_a_number_and_its_axis_of_one_value_are_one_question(kind, name):
    """Both are refused, or both give the engine the same numbers, which differ from those without them."""
    study = sampled_study(kind)

    def numbers(**given):
        setting = make_request("accuracy", study, given).grid.setting()
        return [np.ravel(leaf).tolist() for leaf in jax.tree.leaves(replace(setting, tables={}))]

    try:
        scalar = numbers(**{name: ONE_VALUE[name]})
    except ValueError as error:
        with pytest.raises(ValueError, match=re.escape(str(error))):
            numbers(**{name: [ONE_VALUE[name]]})
    else:
        assert scalar == numbers(**{name: [ONE_VALUE[name]]}) != numbers()


@functools.cache
def sampled_study(kind):
    if kind == "families":
        return FPG
    patients = dx.examples.simulated_patients()
    labels, design = patients.diabetes, {}
    if kind == "clusters":
        design = {"cluster": np.arange(1000) // 4}
    if kind == "verified":
        labels, design = labels.mask((patients.glucose < 110) & (patients.index % 2 == 0)), {"verified_by": 110}
    return dx.fit(patients.glucose, labels, "yes", threshold=126, **design)


def test_one_group_of_a_verified_study_cannot_be_resized_by_hand():
    study = sampled_study("verified")
    with pytest.raises(ValueError, match="takes no diseased_n"):
        dx.accuracy(study.replace(diseased=replace(study.diseased, n=50.0)))


@pytest.mark.parametrize("study", [STUDIES, FPG, dx.from_counts(**CELLS)])
def test_blocks_join_to_the_whole_table(study):
    result = dx.accuracy(study, measures=["Se", "PPV"], prior=[0.1, 0.2, 0.3])
    blocks = [pd.DataFrame(block) for block in result.blocks(["value", "width"], most=2)]
    assert max(map(len, blocks)) == 2
    pd.testing.assert_frame_equal(pd.concat(blocks, ignore_index=True), result.to_frame(["value", "width"]))
