"""Invented files of the kinds that have misled readers, each with the numbers that its rows give when counted."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from sklearn.metrics import roc_auc_score

import dxunc as dx
from dxunc.cli.main import main
from dxunc.cli.reading import with_ranks
from dxunc.reading import grades, short_floats
from dxunc.text.stop import Stop

FILES = Path(__file__).parents[1] / "data" / "field"
BANDS = {"stack": "infected,not_infected", "count": "value"}
TROPONIN = ("comparator_column.csv", "troponin", "infarct", 1)
STARS = ("star_below_limit.csv", "IL-5 (pg/mL)", "group", "asthma")
ANTIGEN = ("labelled_invalid.sav", "antigen", "pcr", "Positive")
CYCLES = ("ct_zero.csv", "Ct", "culture", "pos")


def read(name, *columns, **options):
    return dx.read_groups(FILES / name, *columns, **options)


def text(content, *columns, **options):
    return dx.read_table(io.StringIO(content), columns or None, **options)


def counted(groups, threshold, direction="higher"):
    """True positives and true negatives, each over its group's size."""
    ill, well = (
        dx.Empirical(sample.values, censored=sample.censored) for sample in (groups.diseased, groups.nondiseased)
    )
    positives, negatives = ill.decided(threshold, direction)[0], well.decided(threshold, direction)[1]
    return f"{positives:g}/{ill.n:g} {negatives:g}/{well.n:g}"


@pytest.mark.parametrize(
    ("columns", "options", "threshold", "counts"),
    [
        (("marked_id_near_max.csv", "risk", "diagnosis", "cancer"), {}, 0.5, "17/23"),
        (TROPONIN, {"censored_by": "comparator"}, 5, "17/18 24/30"),
        (("at_most_limit.csv", "mic", "gene", "present"), {}, 0.5, "14/18 7/22"),
        (("short_numeric.xpt", "v", "d", 1), {}, 5.7, "29/30 11/30"),
        (ANTIGEN, {"missing": "Invalid"}, 1, "8/10 11/12"),
        (("single_precision_export.csv", "apri", "fibrosis", 1), {}, 0.7, "9/10 8/10"),
        (("triangle_for_minus.xlsx", "base_excess", "shock", 1), {}, (-3, "lower"), "4/5 4/5"),
        (("order_advice_invalid.csv", "rapid", "pcr", 1), {"missing": "invalid"}, 1, "7/8 8/9"),
        (CYCLES, {"censored": "0=>40"}, (35, "lower"), "18/20 21/22"),
        (("blank_is_negative.csv", "p_effusion", "effusion", 1), {"nondiseased": [0, ""]}, 0.5, "19/22 37/44"),
        (("odd_date_elsewhere.dta", "v", "d", 1), {}, 5.7, "29/30 11/30"),
        (("tested_and_positive.csv", "score"), {"count": "confirmed", "out_of": "tested"}, 2, "29/36 128/164"),
        (
            ("bands_by_group.csv", "crp", "name", "infected"),
            BANDS | {"order": "<10,10-39,40-99,>=100"},
            2,
            "38/50 89/100",
        ),
    ],
    ids=lambda case: case[0] if isinstance(case, tuple) and isinstance(case[0], str) else "",
)
def test_the_counts(columns, options, threshold, counts):
    at = threshold if isinstance(threshold, tuple) else (threshold,)
    assert counted(read(*columns, **options), *at).startswith(counts)


@pytest.mark.parametrize(
    ("columns", "kind", "words"),
    [
        (STARS, "mark", r"under the detection limit of its plate.*censored=\"\*=<\""),
        (TROPONIN, "comparator", 'censored_by="comparator"'),
        (ANTIGEN, "value_label", 'missing="Invalid"'),
        (CYCLES, "missing_code", 'missing="0".*censored="0=>40"'),
    ],
)
def test_the_stops(columns, kind, words):
    with pytest.raises(Stop, match=re.compile(words, re.DOTALL)) as stopped:
        read(*columns)
    assert stopped.value.doubt.kind == kind
    assert sum("It was accepted that" in note for note in read(*columns, accept=kind).notes) == 1


def area(table, *arguments, **options):
    return dx.screen(table, *arguments, **options).to_frame()["value"][0]


def test_areas():
    stars = dx.read_table(FILES / STARS[0], censored="*=<")
    assert area(stars, *STARS[1:], direction="higher") == pytest.approx(0.46, abs=0.005)
    scores = FILES / "infinite_score.csv"
    for data in (dx.read_table(scores), pd.read_csv(scores)):
        assert area(data, "log_ratio", "case", 1) == pytest.approx(0.916667, abs=1e-6)
    unverified = dx.read_table(FILES / "screen_unverified.csv")
    with pytest.warns(dx.DxuncWarning, match="only 1 diseased"):
        assert area(unverified, "psa", "biopsy", "cancer", verified_by=4) == pytest.approx(0.864527, abs=1e-6)
    with pytest.warns(dx.DxuncWarning, match="'NLR' was left out .unreadable.*#DIV/0!"):
        dx.screen(dx.read_table(FILES / "mostly_errors.xlsx"), label="group", diseased="case")


@pytest.mark.parametrize("mark", ["*{}", "{}*", "{} †", "‡{}", "#{}", "~{}", "{}²", "{}ᵃ", "{} B", "▲{}", "**{}"])
def test_no_mark_is_stripped(mark):
    content = f"id,v\n1,9.5\n2,{mark.format(7.8)}\n3,6.1\n"
    with pytest.raises(Stop) as stopped:
        text(content, "v").results("v")
    below = text(content, "v", **stopped.value.doubt.ways[0].changes).results("v")
    assert (list(below.values), list(below.censored)) == ([9.5, 7.8, 6.1], [0, -1, 0])
    assert list(text(content, "v", accept="mark").numbers("v")) == [9.5, 7.8, 6.1]
    np.testing.assert_equal(text(content, "v", missing=mark.format("").strip()).numbers("v"), [9.5, np.nan, 6.1])


def test_each_column_of_signs_has_its_own_results():
    content = "a_op,a,b,b_op,c\n<,5,7,,1\n=,6,9,>=,2\n,8,3,<LOD,7\n"
    assert list(text(content, "c").numbers("c")) == [1, 2, 7]
    for column, sides in (("a", [-1, 0, 0]), ("b", [0, 1, -1])):
        with pytest.raises(Stop, match=f"'{column}_op' holds"):
            text(content, column).results(column)
        assert list(text(content, censored_by=["a_op", "b=b_op"]).results(column).censored) == sides
    with pytest.raises(ValueError, match=r"'c'.*must be <"):
        text(content, "a", censored_by="c")


def test_signs_follow_their_results_into_a_spread():
    content = "id,test,op,result\n1,A,<,5\n1,B,,7\n2,A,,6\n2,B,>,9\n"
    layout = {"spread": "test=result", "join": "id"}
    with pytest.raises(Stop, match="'op' holds"):
        text(content, "A", **layout)
    table = text(content, "A", "B", censored_by="op", **layout)
    assert [list(table.results(test).censored) for test in "AB"] == [[-1, 0], [0, 1]]


@pytest.mark.parametrize("cell", ["<=0.5", "≤0.5", "≦ 0.5", ">=0.5", "<0.5", ">0.5"])
def test_a_limit_decides_what_its_sign_says(cell):
    """The results that the cell allows are on one side of the threshold, or the cell is undecided."""
    sample = text(f"id,v\n1,{cell}\n", "v").results("v")
    allowed = np.array([0.6 if ">" in cell else 0.4] + [0.5] * (cell[:2] not in ("<0", ">0")))
    rules = {"higher": allowed >= 0.5, "above": allowed > 0.5, "lower": allowed <= 0.5, "below": allowed < 0.5}
    for direction, positive in rules.items():
        decided = dx.Empirical(sample.values, censored=sample.censored).decided(0.5, direction)
        assert decided == (positive.all(), not positive.any()), direction


def test_value_labels_among_measured_results(tmp_path):
    frame = pd.DataFrame({"v": [*np.arange(20) + 0.5, 21, 22], "scale": [1, 2, 3, 4, 5, 3] * 3 + [1] * 4})
    labels = {"v": {21: "not detected", 22: "Hämolyse"}, "scale": {1: "very poor", 5: "very good"}}
    pyreadstat.write_sav(frame, path := tmp_path / "a.sav", variable_value_labels=labels)
    assert list(dx.read_table(path).numbers("scale")) == list(frame.scale)
    with pytest.raises(Stop, match=r"(?s)'not detected'.*censored"):
        dx.read_table(path).results("v")
    sample = dx.read_table(path, censored="not detected=<0.1", missing="Hämolyse").results("v")
    np.testing.assert_equal((sample.values[-2:], sample.censored[-2:]), ([0.1, np.nan], [-1, 0]))


@pytest.mark.parametrize("digits", [8, 9, 15, 17])
def test_single_precision_is_restored_and_nothing_else_is(digits):
    rng = np.random.default_rng(0)
    meant, full = rng.lognormal(1, 2, 300).round(2), rng.lognormal(1, 2, 300)
    stored = "".join(f"{float(single):.{digits}g}\n" for single in meant.astype(np.float32))
    assert list(text("v\n" + stored, "v").numbers("v")) == list(meant)
    for values in (full, meant * 1.1, np.append(meant, full[0]), 1e6 + meant / 1000):
        assert short_floats.from_single(values) is None


@pytest.mark.parametrize("width", [3, 4, 5, 7])
def test_short_numbers_of_a_transport_file(width):
    meant = np.arange(-999, 1000) / 10
    last_bit = 16.0 ** (np.floor(np.log2(np.maximum(abs(meant), 0.01)) / 4) + 1) / 256.0 ** (width - 1)
    assert list(short_floats.from_short_ibm(np.trunc(meant / last_bit) * last_bit, width)) == list(meant)


def test_long_ids_stay_apart():
    groups = read("long_ids.parquet", "v", "d", 1, cluster="id")
    assert len(groups.design.cluster_stratum) == 200
    ids = pd.array([10**17 + 1, 10**17 + 2, None], "Int64")
    pd.DataFrame({"id": ids, "v": [1.5, 2.5, 3.5]}).to_parquet(file := io.BytesIO())
    assert list(dx.read_table(io.BytesIO(file.getvalue()), where=f"id={10**17 + 2}").numbers("v")) == [2.5]


def test_a_column_that_is_not_read_cannot_fail(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"v": [1.5, 2.5], "name": ["Mxller", "Li"]}), path := tmp_path / "a.xpt")
    latin = path.read_bytes().replace(b"Mxller", b"M\xfcller")
    assert list(dx.read_table(io.BytesIO(latin), ["v"]).numbers("v")) == [1.5, 2.5]
    assert list(dx.read_table(io.BytesIO(latin), ["v"], where="name=Müller").numbers("v")) == [1.5]
    assert list(dx.read_table(io.BytesIO(b"v,name\n1.5,\xff\x81\n"), ["v"], encoding="utf-8").numbers("v")) == [1.5]
    assert len(dx.read_table(FILES / "odd_date_elsewhere.dta")) == 60


STAMPS = pd.to_datetime(
    ["2024-02-29 23:59", "2024-03-01 00:00", "2024-03-01 17:30", "2024-03-02 08:00", "2024-03-13 09:00"]
)


@pytest.mark.parametrize(
    "form", [None, "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d-%b-%Y %H:%M"]
)
def test_filters_on_time_stamps(form):
    frame = pd.DataFrame({"Date": STAMPS if form is None else STAMPS.strftime(form), "v": range(5)})
    kept = {
        "Date!=2024-03-01": [0, 3, 4],
        "Date=2024-03-01|2024-03-13": [1, 2, 4],
        "Date<=2024-03-01": [0, 1, 2],
        "Date>2024-03-01": [3, 4],
        "Date>=2024-03-01 12:00": [2, 3, 4],
        "Date=2024-02-29..2024-03-01": [0, 1, 2],
        "Date=2024-03": [1, 2, 3, 4],
    }
    for where, rows in kept.items():
        assert list(dx.read_table(frame, ["v"], where=where).rows) == rows, where


def test_a_filter_on_dates_never_guesses():
    period = dx.read_table(FILES / "qc_period.csv", ["glucose"], where="date>=2025-03-01").numbers("glucose")
    assert (len(period), period.std(ddof=1)) == (22, pytest.approx(0.092306, abs=1e-6))
    for where, message in (
        ("day>=2024-02-01", "ambiguous: '01/02/2024'"),
        ("day>=2024", "holds dates"),
        ("day!=1.2.24", "No date"),
    ):
        with pytest.raises(ValueError, match=message):
            text("day,v\n01/02/2024,1\n03/02/2024,2\n", "v", where=where)


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("positive negative invalid", "--missing invalid"),
        ("high low normal", "--order low,normal,high"),
        (">=100 <10 40-99 10-39", "--order '<10,10-39,40-99,>=100'"),
        ("red amber green", "(order or --order)"),
        ("negative positive repeat", "(order or --order)"),
    ],
)
def test_an_order_is_offered_only_if_it_is_known(words, offered):
    with pytest.raises(ValueError, match=re.escape(offered)):
        dx.read_table(pd.DataFrame({"v": words.split()})).results("v")


def test_a_threshold_may_be_the_edge_of_a_band_or_a_titre():
    order = "<=45,>45 to 100,>100"
    assert [grades.threshold_of(edge, order, ties_up=False) for edge in (45, "100", ">100", 1)] == [0, 1, 2, None]
    assert [grades.threshold_of(x, order, None) for x in (45, 60, 100, 101)] == [0, 1, 1, 2]
    for threshold, grading, message in ((60, order, "parts none"), (2, "<2,2-4,>4", "could be a result")):
        with pytest.raises(ValueError, match=message):
            grades.threshold_of(threshold, grading)
    assert with_ranks(shlex.split("--threshold 40 --order '<10,10-39,40-99,>=100'"))[0] == "--threshold=2"
    assert with_ranks(shlex.split("--threshold 1:160 --x 1:9:5")) == ["--threshold=160", "--x=1:9:5"]


@pytest.mark.parametrize(
    ("name", "ratios"),
    [("three_zones_guyatt1990", [70 / 15, 7 / 27, 8 / 108]), ("bands_guyatt1992", [474 / 20, 117 / 29, 58 / 50])],
)
def test_a_published_table_of_bands_is_read_by_the_way_that_its_stop_gives(shared, name, ratios):
    path = shared(f"studies/ferritin_{name}.csv")
    columns = {"diseased_column": "iron_deficient", "nondiseased_column": "not_deficient"}
    with pytest.raises(Stop) as stopped:
        dx.read_groups(path, **columns)
    groups = dx.read_groups(path, **columns, **stopped.value.doubt.ways[0].changes)
    ill, well = (np.bincount(sample.values.astype(int)) for sample in (groups.diseased, groups.nondiseased))
    assert list(ill / well)[:3] == pytest.approx(ratios)


def test_pandas_own_kinds_of_column():
    grade = pd.Categorical(["mid", "top", "base", "top", "base", "mid"], ["base", "mid", "top"], ordered=True)
    frame = pd.DataFrame({"grade": grade, "d": [1, 1, 0, 1, 0, 0], "x": pd.arrays.SparseArray([0, 3.5, 0, 2, 0, 1])})
    frame.drop(columns="x").to_parquet(file := io.BytesIO())
    for source in (frame, io.BytesIO(file.getvalue())):
        assert list(dx.read_groups(source, "grade", "d", 1).diseased.values) == [1, 2, 2]
    assert dx.fit(frame.grade, frame.d, 1, threshold="top").threshold == 2
    assert list(dx.read_groups(frame, "x", "d", 1).diseased.values) == [0, 3.5, 2]
    assert area(frame, "x", "d", 1) == pytest.approx(roc_auc_score(frame.d, frame.x))


def test_totals_in_python_and_their_errors():
    frame = pd.read_csv(FILES / "tested_and_positive.csv")
    named = dx.fit(frame, value="score", counts="confirmed", out_of="tested")
    bare = dx.fit(frame.score, counts=frame.confirmed, out_of=frame.tested)
    assert counted(named.fit.data, 2) == counted(bare.fit.data, 2) == "29/36 128/164"
    with pytest.raises(ValueError, match="'tested' exceeds 'confirmed' in rows 0"):
        dx.read_groups(frame, "score", count="tested", out_of="confirmed")
    with pytest.raises(ValueError, match="Name the columns"):
        dx.read_groups(frame, "score", out_of="tested")


def test_a_missing_code_may_name_its_column():
    content = "a,b,d\n0,0,1\n1,5,9\n2,0,0\n"
    for missing in (["b=0", "d=9"], {"B": 0, "d": [9]}):
        table = text(content, missing=missing)
        np.testing.assert_equal([table.numbers("a"), table.numbers("b")], [[0, 1, 2], [np.nan, 5, np.nan]])
        assert list(table.labels("d")) == ["1", "", "0"]
    with pytest.raises(ValueError, match="Unknown column 'e'"):
        text(content, missing="e=0")


def test_a_screen_leaves_out_only_the_marker_that_has_the_signs():
    frame = pd.read_csv(FILES / TROPONIN[0])
    for columns in (list(frame), ["troponin", "unit", "comparator", "visit", "infarct"]):
        with pytest.warns(dx.DxuncWarning, match='censored_by="(troponin|visit)=comparator"'):
            assert dx.screen(frame[columns].assign(age=frame.index), label="infarct", diseased=1).left_out["troponin"]
    assert len(dx.screen(frame, label="infarct", diseased=1, censored_by="comparator")) == 2


@pytest.mark.slow
def test_each_way_can_be_pasted_into_the_command(capsys, tmp_path):
    rows = [*(f"{5 + i},1" for i in range(20)), *(f"{i / 2 + 1},0" for i in range(12)), *["-,0"] * 10, "-999,1"]
    (path := tmp_path / "a.csv").write_text("\n".join(["v,d", *rows]))
    words = ["design", "auc", "--data", str(path), "--value", "v", "--label", "d", "--diseased", "1"]
    for _ in range(2):
        assert main(words) == 2
        words += shlex.split(re.search(r"give (--.*?)\. If", capsys.readouterr().err)[1])
    assert (words[-3:], main(words)) == (["--missing", "-999", "--censored=-=<1"], 0)
