"""Layouts by named options, results that are words, and formats' corners. All the values are invented."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

import dxunc as dx
from dxunc.cli.reading import with_ranks
from dxunc.text.wording import COMMAND, speaking

WIDE = pd.DataFrame(
    {
        "id": list("ABCDEF"),
        "ill": [1, 1, 1, 0, 0, 0],
        "GLU": [140.5, 131, 99.5, 90, 101, 88],
        "UREA": [7.0, 3, 5, 6, 4, 9],
    }
)
LONG = WIDE.melt(["id", "ill"], var_name="test", value_name="result")
DAYS = pd.DataFrame({"rep": [1, 2, 3], "Day 1": [5.1, 5.3, 5.2], "Day 2": [5.6, 5.0, 5.4], "Day 3": [5.8, 4.9, None]})
TURNED = WIDE.set_index("id").T.reset_index(names="id")


def _written(write):
    def source(frame):
        write(frame, file := io.BytesIO())
        return io.BytesIO(file.getvalue())

    return source


every_source = pytest.mark.parametrize(
    "source",
    [
        lambda frame: frame,
        _written(lambda frame, file: frame.to_csv(file, index=False, sep=";", decimal=",")),
        _written(lambda frame, file: frame.to_excel(file, index=False, startrow=2)),
        _written(lambda frame, file: frame.to_parquet(file)),
    ],
    ids=["frame", "csv", "xlsx", "parquet"],
)


def text(content, *columns, **options):
    return dx.read_table(io.StringIO(content), columns or None, **options)


def results(groups):
    return [*groups.diseased.values, *groups.nondiseased.values]


@every_source
@pytest.mark.parametrize("stack", ["Day 1..Day 3", "Day 1, Day 2,Day 3", ["Day 1", "Day 2..Day 3"]])
def test_stack_gives_what_melt_does(source, stack):
    frame = dx.read_table(source(DAYS), ["rep", "name", "value"], stack=stack).to_frame()
    melted = DAYS.melt("rep").dropna()
    assert sorted(frame.to_numpy().tolist()) == sorted(melted.to_numpy().tolist())
    assert dx.read_table(source(DAYS), [], stack=stack).columns == ["rep", "name", "value"]


@every_source
def test_spread_undoes_melt(source):
    options = {"spread": "test=result", "join": "id"}
    frame = dx.read_table(source(LONG.sort_values("result")), **options).to_frame().sort_values("id")
    assert frame[list(WIDE)].to_numpy().tolist() == WIDE.to_numpy().tolist()
    assert results(dx.read_groups(source(LONG), "glu", "ill", 1, where="UREA>3", **options)) == [
        140.5,
        99.5,
        90,
        101,
        88,
    ]


def test_spread_wants_one_result_of_each_test():
    visits = pd.concat([LONG.assign(visit=1), LONG.assign(visit=2, result=LONG.result + 1)], ignore_index=True)
    options = {"spread": "test=result", "join": "id"}
    with pytest.raises(ValueError, match=r"id 'A' has several values of 'GLU'.*--where"):
        dx.read_groups(visits, "GLU", "ill", 1, **options)
    assert results(dx.read_groups(visits, "GLU", "ill", 1, where="visit=2", **options)) == list(WIDE.GLU + 1)
    with pytest.raises(ValueError, match="needs three columns"):
        dx.read_table(LONG, spread="test=result")


@every_source
def test_transpose(source):
    assert results(dx.read_groups(source(TURNED), "GLU", "ill", 1, transpose=True)) == list(WIDE.GLU)


@every_source
@pytest.mark.parametrize(
    ("frame", "column", "flags"),
    [
        (LONG, "GLU", "--spread test=result --join id"),
        (DAYS, "result", "--stack 'Day 1..Day 3'"),
        (TURNED, "GLU", "--transpose"),
    ],
)
def test_an_unknown_column_is_answered_with_the_layout(source, frame, column, flags):
    with speaking(COMMAND), pytest.raises(ValueError, match=rf"\({flags}\)"):
        dx.read_table(source(frame), [column])


def test_a_mistyped_column_is_not():
    for frame, column in ((WIDE, "GLUC"), (WIDE, "age"), (DAYS, "Day1")):
        with pytest.raises(ValueError, match="Unknown column") as error:
            dx.read_table(frame, [column])
        assert "--" not in str(error.value)


def test_counts_in_group_columns_are_doubted_and_may_be_stacked():
    table = pd.DataFrame({"rating": [1, 2, 3], "well": [28, 9, 1], "ill": [2, 3, 26]})
    with pytest.raises(ValueError, match='stack="ill,well", value="rating"'):
        dx.read_groups(table, diseased_column="ill", nondiseased_column="well")
    groups = dx.read_groups(table, "rating", "name", "ill", count="value", stack="well,ill")
    assert np.bincount(groups.diseased.values.astype(int)).tolist() == [0, 2, 3, 26]


def test_grades():
    graded = "id,v\n1,2+\n2,Neg\n3,trace\n4,\n5,1+\n"
    with pytest.raises(ValueError, match=r"--order Neg,trace,1\+,2\+"):
        text(graded, "v").results("v")
    np.testing.assert_equal(text(graded, "v", order="neg,trace,1+,2+").numbers("v"), [3, 0, 1, np.nan, 2])
    with pytest.raises(ValueError, match=r"not among the grades.*'trace' in row 4"):
        text(graded, "v", order="neg,1+,2+").results("v")
    assert list(text("id,v\n1,-\n2,++\n3,+\n", "v", order=["-", "+", "++"]).numbers("v")) == [0, 2, 1]
    study = dx.fit(["high", "low", "mid", "low"], [1, 0, 1, 0], 1, order=["low", "mid", "high"], family="empirical")
    assert list(study.fit.data.diseased.values) == [2, 1]
    assert study.fit.data.origin.options == {"order": "low, mid, high"}
    typed = with_ranks(shlex.split("accuracy --threshold +,++ --order -,+,++ --level 0.9"))
    assert typed == ["accuracy", "--threshold=1,2", "--order=-,+,++", "--level", "0.9"]


def test_the_labels_own_words_are_a_yes_and_a_no():
    frame = pd.DataFrame(
        {"cyto": ["Malignant", "benign", "benign", "benign"], "histo": ["malignant"] * 2 + ["benign"] * 2}
    )
    groups = dx.read_groups(frame, "cyto", "histo", "malignant")
    assert (results(groups), groups.threshold) == ([1, 0, 0, 0], 1)


def test_a_factor_written_once_is_carried_down_and_a_gap_is_not():
    once = text("level,day,v\nlow,1,5.1\n,,5.3\n,2,5.0\n,,5.6\nhigh,1,9\n,,8\n", "day", "v", where="level=low")
    once.carry_down("day")
    assert (once.texts("day"), "carried down" in once.notes[1]) == (["1", "1", "2", "2"], True)
    gap = text("day,v\n1,5.1\n1,5.3\n,5.0\n2,5.6\n2,5.2\n", "day", "v")
    gap.carry_down("day")
    assert gap.texts("day") == ["1", "1", "", "2", "2"]
    every_third = pd.DataFrame({"v": np.arange(12.0) ** 2, "d": [1, None, None, 0, None, None] * 2})
    assert dx.read_groups(every_third, "v", "d", 1).origin.rows_used == 4


@pytest.mark.parametrize(
    "content",
    [
        "  a     b\n1.5   2.5\n      3.5\n4.5\n5.5  16.5\n",
        "a    b\n1.5  2.5\n     3.5\n4.5\n5.5  16.5\n",
        "a b\n1.5 2.5\n 3.5\n4.5\n5.5 16.5\n",
    ],
)
def test_an_empty_cell_among_spaces_moves_no_result(content):
    groups = dx.read_groups(io.StringIO(content), diseased_column="a", nondiseased_column="b")
    assert results(groups) == [1.5, 4.5, 5.5, 2.5, 3.5, 16.5]


@pytest.mark.parametrize("names", ["id,class,0.82,0.86,0.91", "name,class,2019,2020,2021", "2017,2018,2019,2020,2021"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_header_of_numbers_is_a_header(names, delimiter):
    content = f"{names}\n1,0,3.5,2.5,7.5\n2,1,4.5,1.5,6.5\n3,1,NA,NA,NA\n".replace(",", delimiter)
    assert text(content).columns == dx.read_table(io.StringIO(content), []).columns == names.split(",")
    assert len(text(content)) == 3


def test_corners_of_the_formats():
    assert list(text("PAR1,d\n1.5,0\n2.5,1\n", "PAR1").numbers("PAR1")) == [1.5, 2.5]
    page = (
        "<table><tr><th>id<th>v<tr><td>1<td title='<5'><LOD</td><tr><td>2<td><b>3</b><tr><td>3<td><BLQ<tr><td>4<td><0.2"
    )
    assert list(text(page, "v", censored="<LOD|<BLQ=<0.5").results("v").values) == [0.5, 3, 0.5, 0.2]
    with pytest.raises(ValueError, match="column names, but no rows"):
        text("v,d\n", "v", "d")
    WIDE.assign(tags=[[1, 2]] * 6, more=[{"a": 1}] * 6).to_parquet(file := io.BytesIO())
    assert results(dx.read_groups(io.BytesIO(file.getvalue()), "GLU", "ill", 1)) == list(WIDE.GLU)
    assert dx.read_table(io.BytesIO(file.getvalue())).columns == list(WIDE)
    with pytest.raises(ValueError, match=r"'tags'.*holds lists or records"):
        dx.read_table(io.BytesIO(file.getvalue()), ["tags"])
