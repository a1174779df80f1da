"""The laboratory methods on data as people hold them: frames, masks, untidy budgets, and slips."""

import io
import json
import pydoc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dxunc as dx
from dxunc import lab
from dxunc.lab import absolute, percent
from dxunc.text.stop import Stop, accepting

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"level": np.repeat(["L1", "L2", "L3"], 12), "day": np.tile(np.repeat([1, 2, 3, 4], 3), 3)})
FRAME["true"] = np.repeat([50.0, 100, 200], 12)
FRAME["a"], FRAME["b"] = FRAME.true.to_numpy() * RNG.normal(1, 0.02, (2, 36))
FRAME["one"], FRAME["sd"], FRAME["n"] = RNG.normal(50, 1, 36), 0.02 * FRAME.a, 20.0
FRAME["again"] = RNG.normal(50, 1, 36)
CALLS = {
    "control_sample": (["one"], {"threshold": 50}),
    "duplicates": (["one", "again"], {}),
    "trueness": (["a", "true"], {}),
    "imprecision": (["a", "level"], {}),
    "precision_profile": (["a", "level"], {}),
    "profile_from_pairs": (["a", "b"], {}),
    "profile_from_summaries": (["a", "sd", "n"], {}),
    "bias_from_reference": (["one"], {"reference": 50, "u_reference": percent(1), "corrected": False}),
    "bias_from_proficiency": (["true", "a", "sd", "n"], {}),
    "nested_precision": (["one", "day"], {}),
    "misclassification": (["one"], {"limits": 50, "assay": dx.Assay(b1=0.02)}),
}


def numbers(result):
    return result.to_frame().select_dtypes("number")


@pytest.mark.parametrize("name", CALLS)
def test_frames_series_and_masks_give_the_same(name):
    function, (columns, options) = getattr(lab, name), CALLS[name]
    expected = numbers(function(*(FRAME[column].drop(5).to_numpy() for column in columns), **options))
    gap = FRAME.assign(**{columns[0]: FRAME[columns[0]].mask(FRAME.index == 5)})
    masked = np.ma.masked_equal(gap[columns[0]].fillna(-999).to_numpy(), -999)
    for result in (
        function(*columns, data=gap, **options),
        function(gap.convert_dtypes(), *columns, **options),
        function(*columns, data=dx.read_table(io.BytesIO(gap.to_csv(index=False).encode())), **options),
        function(gap[columns[0]], *(gap[column].sample(frac=1, random_state=1) for column in columns[1:]), **options),
        function(masked, *(FRAME[column].to_numpy() for column in columns[1:]), **options),
    ):
        assert_allclose(numbers(result), expected, rtol=1e-6, atol=1e-9)
        assert (result.origin.rows_used, "dropped 1" in result.notes[0]) == (35, True)


@pytest.mark.parametrize("name", CALLS)
def test_every_result_is_a_mapping_of_estimates(name):
    columns, options = CALLS[name]
    result = getattr(lab, name)(*columns, data=FRAME, **options)
    dataset = result.to_xarray()
    assert (list(dataset.quantity), result.axes) == (list(result), {})
    for quantity, estimate in result.items():
        assert isinstance(estimate, dx.Estimate)
        assert not estimate.lower > estimate.value and not estimate.value > estimate.upper
        assert dataset.value.sel(quantity=quantity) == estimate.value


def test_so_are_the_results_that_read_no_columns_or_have_axes():
    moved = lab.misclassification(FRAME.one, 50)
    halves = np.arange(36) % 2
    results = [
        (lab.top_down(percent(3), percent(4)), []),
        (lab.budget([("a", 3), ("b", 4)], relative=False), []),
        (moved.permissible(0.9), []),
        (moved.grid(cv_percent=[1, 2]), ["cv_percent"]),
        (lab.nested_precision(FRAME.a, FRAME.day, levels=FRAME.level), ["material"]),
        (lab.method_comparison(FRAME.a, FRAME.b, at=[60, 90]), ["at"]),
        (lab.method_comparison(FRAME.a, FRAME.b, at=[60, 90], subgroups=halves), ["subgroup", "at"]),
    ]
    for result, axes in results:
        assert list(result.axes) == [name for name in result.to_xarray().dims if name != "quantity"] == axes
        assert {(type(estimate), estimate.shape) for estimate in result.values()} == {(dx.Estimate, result.shape)}


def test_the_estimates_are_the_results_own_numbers():
    several = lab.nested_precision(FRAME.a, FRAME.day, levels=FRAME.level)
    assert list(several.axes["material"]) == ["L1", "L2", "L3"]
    total = several.to_xarray().sel(quantity="total", material="L2")
    assert (total.value, total.lower, total.upper) == (several["L2"].total, *several["L2"].total_interval)
    bias = lab.trueness(FRAME.one, 50)
    assert (bias["bias"].lower, bias["bias"].upper) == pytest.approx(bias.bias_interval_t)
    assert lab.top_down(percent(3), percent(4))["expanded_percent"].value == pytest.approx(10)
    assert lab.budget([("a", 3), ("b", 4)], relative=False)["u_combined"].value == pytest.approx(5)
    limit = lab.misclassification(FRAME.one, 50).permissible(0.9)
    assert limit["permissible_imprecision_percent"].value == limit.imprecision.percent


def test_a_frame_may_come_first_as_in_fit():
    expected = lab.nested_precision(FRAME.a, FRAME.day, levels=FRAME.level).assay
    assert lab.nested_precision(FRAME, value="a", factors=["day"], levels="level").assay == expected
    assert lab.nested_precision(FRAME, "day", value="a", levels="level").assay == expected
    assert lab.duplicates(FRAME, first="one", second="again") == lab.duplicates(FRAME.one, FRAME.again)
    with pytest.raises(TypeError, match="Name its column"):
        lab.control_sample(FRAME, threshold=50)
    with pytest.raises(ValueError, match="different indexes"):
        lab.duplicates(FRAME.a[:10], FRAME.b[10:20])


def test_one_number_for_all_rows_may_be_an_array():
    assert lab.trueness(FRAME.one, np.array(50.0)) == lab.trueness("one", 50, data=FRAME[["one"]])


def test_results_that_each_get_an_answer_keep_their_gaps():
    masked = np.ma.masked_equal([40, -1, 60.0], -1)
    control = lab.control_sample(FRAME.one, 50, direction="higher")
    assert list(control.classify(masked)) == ["negative", "missing", "positive"]
    assert_allclose(lab.percent_inhibition(masked, 80), [50, np.nan, 25])
    assert dx.Input.readings(masked) == dx.Input.readings([40, 60]) == dx.Input.joint(x=masked, y=[1, 2, 3])["x"]


def two_analytes(means):
    levels = np.repeat(means, 6)
    results = (levels * np.random.default_rng(1).normal(1, 0.012, 24)).round(2)
    return pd.DataFrame(
        {"test": np.repeat(["A", "B"], 12), "level": np.tile(np.repeat([1, 2], 6), 2), "result": results}
    )


@pytest.mark.parametrize("means", [[125, 150, 3.5, 6.2], [125, 150, 100, 118]])
def test_pooled_analytes_are_named(cli, tmp_path, means):
    two_analytes(means).to_csv(path := tmp_path / "qc.csv", index=False)
    for method in ("profile --levels level", "topdown --lot level", "control --where level=1 --threshold 100"):
        code, _, err = cli("lab", method, "--value result --data", path)
        assert (code, "column 'test'" in err, "--where test=A" in err) == (2, True, True)
    assert cli("lab profile --levels level --value result --where test=A --data", path)[0] == 0


def test_pooled_analytes_show_without_their_column():
    data = two_analytes([125, 150, 3.5, 6.2])
    with pytest.raises(Stop, match="fall into separate groups"):
        lab.precision_profile(data.result, data.level)


def test_results_that_vary_by_day_are_not_replicates():
    data = FRAME.assign(one=FRAME.one + 2 * FRAME.day % 3 * 2)
    nested = lab.nested_precision(data.one, data.day).u_imp
    for u_imp in (lab.imprecision("one", data=data), lab.control_sample("one", 52, data=data).u_imp):
        assert (u_imp.size, u_imp.dof) == pytest.approx((nested.size, nested.dof))
    with pytest.raises(Stop, match=r"vary with the column 'day'(.|\n)*nested_precision"):
        lab.trueness("one", 50, data=data)


@pytest.mark.slow
def test_ordinary_replicates_raise_no_doubt():
    rng, doubted = np.random.default_rng(2), 0
    for _ in range(200):
        n, cv = rng.integers(10, 60), rng.choice([0.01, 0.05, 0.2])
        a, b = rng.normal(10, 10 * cv, (2, n)).round(1)
        data = pd.DataFrame(
            {"a": a, "b": b, "day": np.arange(n) // 2, "flag": np.where(a > 10, "H", "L"), "whole": a.round()}
        )
        try:
            lab.control_sample("a", 10, data=data)
            lab.duplicates("a", "b", data=data)
            lab.nested_precision("a", "day", data=data)
        except Stop:
            doubted += 1
    assert doubted <= 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lab.top_down(percent(1250)), "u_imp is 1,250 %"),
        (lambda: lab.top_down(percent(0.02)), "If 2 % was meant"),
        (lambda: lab.top_down(percent(2), u_cal=absolute(9), at=5.5), "u_cal is 164 %"),
        (lambda: lab.top_down(percent(2), k=95), "coverage factor"),
        (lambda: lab.imprecision([*FRAME.one, -999]), "-999"),
        (lambda: lab.precision_profile([*FRAME.a, 9999], [*FRAME.level, "L2"]), "9999"),
        (lambda: lab.duplicates([*FRAME.a, 98], [*FRAME.a + RNG.normal(0, 1, 36), 9.8]), "98 and 9.8"),
        (lambda: lab.trueness(FRAME.one, 2.8), "units differ"),
        (lambda: lab.bias_from_reference(FRAME.one, 900, percent(1), corrected=True), "units differ"),
        (lambda: lab.bias_from_proficiency([81], [83], [0.1], [31]), "in per cent"),
        (lambda: lab.profile_from_summaries([1, 2, 4], [50, 100, 200], 10), "b1"),
        (lambda: lab.nested_precision(FRAME.one, FRAME.day, claimed_total=percent(0.02)), "If 2 % was meant"),
        (lambda: lab.budget([("a", 1250)], relative=True), "size of 'a'"),
        (lambda: lab.budget([lab.Item("a", 1, "uniform", divisor=2)], relative=True), "divisor 2"),
    ],
)
def test_slips_of_size_stop_until_they_are_accepted(call, message):
    with pytest.raises(Stop) as caught:
        call()
    assert message in str(caught.value)
    with accepting([caught.value.doubt.kind, "size", "sd_varies"]):
        assert any(caught.value.doubt.finding in note for note in call().notes)


def test_an_amount_with_an_open_comma_is_refused(cli):
    code, _, err = cli("lab topdown --u-imp 1,250%")
    assert (code, "1.250% or 1250%" in err) == (2, True)
    assert "1.25 %" in cli("lab topdown --u-imp 1,25%")[1]


def budget(cli, path, text, flags=""):
    path.write_text(text.replace("/", "\n"), "utf-8")
    code, out, err = cli("lab budget --result percent --format json --data", path, flags)
    return (json.loads(out)[-2]["contribution_percent"] if code == 0 else None), err


PLAIN, FULL = "input,uncertainty,coefficient/", "input,uncertainty,distribution,divisor,coefficient/"


@pytest.mark.parametrize(
    ("text", "squares", "said"),
    [
        (PLAIN + "a,3,1/b,4,1/Combined,5,1", 25, "expanded uncertainty (row 4)"),
        (PLAIN + "a,3,1/b,4,1/合成,5,/拡張,10,", 25, "(rows 4, 5)"),
        (PLAIN + "a,3,1/b,4,1/Yhdistetty,5,1/Laajennettu,10,1", 25, "(rows 4, 5)"),
        (PLAIN + "a,1.2,1/b,0.7,2/Złożona,1.84,1", 3.4, "(row 4)"),
        (PLAIN + "a,1.2,1/b,0.7,2/U (k=2),3.69,1", 3.4, "(row 4)"),
        (PLAIN + "a,3,1/b,4,1/razem,5,/k,2,/U,10,", 25, "(rows 4, 5, 6)"),
        (PLAIN + "Combined,5,1/a,3,1/b,4,1", 25, "(row 2)"),
        (PLAIN + "a,3,1/b,4,1/subtotal,5,/c,12,1/all,13,", 169, "(rows 4, 6)"),
        (PLAIN + "a,1,1/b,2,1/c,3,1", 14, "dropped 0"),
        (PLAIN + "a,0.5,1/b,0.1,1/c,0.5,1", 0.51, "dropped 0"),
        (PLAIN + "a,3,1/b,4,1/Total protein,2,1", 29, "dropped 0"),
        (FULL + "a,2.0,normal,2,1/b,0.5,normal,1,1", 1.25, "dropped 0"),
        (FULL + "a,3,Uniform,√3,1/b,6,triangle,sqrt(6),1/c,2,U-shaped,,1/d,1,Gaussian,,1", 12, "dropped 0"),
        (FULL + "a,6,rectangular,2√3,1/b,2,normal,2,1/uc,2,,,", 4, "(row 4)"),
        ("Source,Uncertainty,Sensitivity coefficient,Coverage factor,df/a,2,3,2,∞/b,4,1,,9", 25, "dropped 0"),
        ("Source,Uncertainty,Distribution type/a,3,Rectangular/b,2,Normal", 7, "each is 1"),
        ("Source,Uncertainty,Verteilung/a,3,Rechteck/b,2,Normal/Summe,2.65,", 7, "(row 4)"),
        ("Source,Uncertainty,Type,Shape/a,3,B,R/b,2,A,N", 7, "Ignored the columns: Type"),
        ("Source of uncertainty,Limit (mg),Distribution,Divisor/a,±3,Rectangular,√3/b,± 4,Normal,k=2", 7, "dropped 0"),
        ("Component,Half-width,Distribution/a,+-3,uniform/b,4,Normal (k = 2)", 7, "dropped 0"),
        ("Component,Standard uncertainty,Distribution,Divisor/a,3,uniform,√3/b,4,normal,2", 25, "nothing divides"),
        ("Component,Expanded uncertainty (k=2)/a,6/b,8", 25, "dropped 0"),
    ],
)
def test_budget_tables(cli, tmp_path, text, squares, said):
    u_combined, err = budget(cli, tmp_path / "b.csv", text)
    assert said in err
    assert_allclose(u_combined, squares**0.5)


def test_an_open_budget_row_is_refused_until_it_is_settled(cli, tmp_path):
    path, text = tmp_path / "b.csv", PLAIN + "a,3,1/b,4,1/c,5,1"
    u_combined, err = budget(cli, path, text)
    assert (u_combined, "--summary-rows 4" in err, "--accept summary_row" in err) == (None, True, True)
    assert_allclose([budget(cli, path, text, f"--summary-rows {way}")[0] for way in (4, "none")], [5, 50**0.5])
    assert_allclose(lab.budget(pd.read_csv(path), relative=True, find_sums=False).u_combined.percent, 50**0.5)


@pytest.mark.parametrize(
    ("text", "way", "squares"),
    [
        (PLAIN + "a,3,1/b,4,1/Combined,7.7,1", "--summary-rows 4", 25),
        ("input,uncertainty,Teiler,coefficient/a,6,2,1/b,4,1,1", "--column divisor=Teiler", 25),
        ("input,uncertainty,Gewicht/a,6,0.5/b,1,4", "--column coefficient=Gewicht", 25),
        ("Quelle,uncertainty/a,3/b,4", "--column input=Quelle", 25),
        ("input,Wert/a,3/b,4", "--column uncertainty=Wert", 25),
        ("input,U/a,3/b,4", "--accept divisor", 25),
    ],
)
def test_a_budget_that_can_be_read_in_two_ways_offers_the_right_one(cli, tmp_path, text, way, squares):
    u_combined, err = budget(cli, tmp_path / "b.csv", text)
    assert (u_combined, way in err) == (None, True)
    assert_allclose(budget(cli, tmp_path / "b.csv", text, way)[0], squares**0.5)


@pytest.mark.parametrize("name", ["lognormal", "trapezoidal", "U", "t"])
def test_no_other_distribution_is_suggested(name):
    with pytest.raises(ValueError, match="Unknown distribution") as error:
        lab.budget([("a", 1, name)], relative=True)
    assert "Did you mean" not in str(error.value)


def test_help_is_readable():
    for public in (dx.propagate, dx.Input, *(getattr(lab, name) for name in lab.__all__)):
        text = pydoc.render_doc(public, renderer=pydoc.plaintext).partition("inherited from dxunc.results")[0]
        assert public.__doc__
        assert not any(word in text for word in ("_SupportsArray", "typing.Any", ": Any")), public


def test_layouts_and_the_one_check_for_mixed_results():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal(50, 1, (5, 3)).round(1), columns=["Day 1", "Day 2", "Day 3"])
    stacked = lab.nested_precision(wide, value="value", factors="name", stack="Day 1..Day 3")
    assert stacked.repeatability == pytest.approx(wide.var().mean() ** 0.5)
    day, run, _ = np.indices((10, 2, 2)).reshape(3, -1)
    frame = pd.DataFrame({"day": day, "run": run, "y": 90 + rng.normal(0, 4, 10)[day] + rng.normal(0, 0.5, 40)})
    with pytest.raises(Stop, match='factors="day,run"'):
        lab.nested_precision(frame, value="y", factors="run")
    mixed = pd.DataFrame({"a": frame.y / np.where(run, 18, 1), "unit": np.where(run, "mmol/L", "mg/dL"), "b": frame.y})
    for call in (partial(lab.misclassification, limits=90), lab.imprecision, partial(lab.duplicates, second="b")):
        with pytest.raises(ValueError, match="mixes units"):
            call(mixed, "a")
