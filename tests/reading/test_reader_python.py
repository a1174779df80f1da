"""DataFrames, Series, masked arrays and frequency tables."""

import hashlib
import io

import numpy as np
import pandas as pd
import pytest

import dxunc as dx
from dxunc.reading.from_arrays import from_arrays
from dxunc.reading.groups import MOST_RESULTS

FRAME = pd.DataFrame(
    {"x": [9.1, 7.4, np.nan, 8.8, 3.2, 4.5, 2.9, 5.0], "d": [1, 1, 1, 1, 0, 0, 0, None]}, range(10, 18)
)
CLEAN = [9.1, 7.4, 8.8], [3.2, 4.5, 2.9]
SCORES = "score,status,n\n1,case,2\n2,case,0\n3,case,9\n1,control,50\n2,control,30\n3,control,12\n"


def both(groups):
    return list(groups.diseased.values), list(groups.nondiseased.values)


@pytest.mark.parametrize(
    "kinds", [{}, {"x": "Float32", "d": "Int64"}, {"d": "boolean"}, {"x": "string", "d": "category"}]
)
def test_a_frame_is_read_as_its_file_is(kinds):
    frame = FRAME.astype(kinds)
    fitted = dx.fit(frame, value="X", label="d", diseased=1)
    assert (both(fitted.fit.data), fitted.measurand) == (CLEAN, "x")
    assert "1 with no label (row 17); 1 with a missing value (row 12)" in fitted.fit.notes[0]
    assert both(dx.read_groups(frame, "x", "d", 1)) == both(from_arrays(frame.x, frame.d, 1)) == CLEAN


def test_series_are_aligned_or_refused():
    groups = dx.fit(FRAME.x.sort_values(), FRAME.d, 1).fit.data
    assert both(groups) == tuple(map(sorted, CLEAN))
    assert list(groups.diseased.rows) == [11, 13, 10]
    for values, labels, counts, reason in (
        (FRAME.x.reset_index(drop=True), FRAME.d, None, "only one of them has the rows 0, 1"),
        (FRAME.x.set_axis([1, 1, 2, 3] * 2), FRAME.d, None, "holds a row twice"),
        (FRAME.x[::-1], FRAME.d, [1] * 8, "counts has no index"),
    ):
        with pytest.raises(ValueError, match=f"different indexes.*{reason}"):
            dx.fit(values, labels, 1, counts=counts)


def test_masks_are_honoured():
    values = np.ma.masked_equal(FRAME.x.fillna(-999).to_numpy(), -999)
    groups = from_arrays(values, np.ma.array(list("aaaabbbb"), mask=[0] * 7 + [1]), "a")
    assert (both(groups), "position 2" in groups.notes[0]) == (CLEAN, True)


def test_a_frame_may_hold_text_and_summaries():
    frame = pd.DataFrame({"x": ["9.1 H", "7.4", "8.8", "<0.5", "ND", "2.9"], "d": list("aaabbb")})
    groups = dx.fit(frame, value="x", label="d", diseased="a", censored="ND=<0.3", family="empirical").fit.data
    assert (both(groups), list(groups.nondiseased.censored)) == ((CLEAN[0], [0.5, 0.3, 2.9]), [-1, -1, 0])
    frame = FRAME[["x"]].dropna()
    described = pd.concat([frame, frame.agg(["mean", "std"])])
    assert list(dx.read_table(described).numbers("x")) == list(frame.x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dx.fit(FRAME, diseased=1), "Name its columns with value= and label=, from: 'x', 'd'"),
        (lambda: dx.fit(FRAME, value="xx", label="d", diseased=1), "Did you mean 'x'"),
        (lambda: dx.fit("a.csv", value="x", label="d", diseased=1), "dx.read_groups"),
        (lambda: dx.fit(FRAME.x, "d", 1), "there is no DataFrame"),
        (lambda: dx.fit(np.ones((4, 2)), [1, 1, 0, 0], 1), "one-dimensional"),
        (lambda: dx.fit([1, 2, 3, 4], [1, 1, 0, 0], 1, censored=[True, False] * 2), "one of -1"),
        (lambda: dx.read_groups(FRAME, "x", "d", 1, sheet=2), "an option for files"),
        (lambda: dx.fit([1, 2], [1, 0], 1, counts=[3, -1]), "whole numbers from 0, but hold '-1' in position 1"),
        (lambda: dx.fit([1, 2], [1, 0], 1, counts=[0.4, 0.6]), "not shares or weights"),
        (lambda: dx.fit([1, 2], [1, 0], 1, counts=[MOST_RESULTS, 1]), "past the limit of 20,000,000"),
    ],
)
def test_errors(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_frequency_table_is_its_expanded_rows():
    expanded = [1] * 2 + [3] * 9, [1] * 50 + [2] * 30 + [3] * 12
    frame = pd.read_csv(io.StringIO(SCORES))
    assert both(dx.read_groups(io.StringIO(SCORES), "score", "status", "case", count="n", missing=0)) == expanded
    assert both(dx.fit(frame.score, frame.status, diseased="case", counts=frame.n).fit.data) == expanded
    assert both(dx.fit(frame, value="score", label="status", diseased="case", counts="n").fit.data) == expanded
    with pytest.raises(ValueError, match='count="Anzahl"'):
        dx.read_groups(io.StringIO(SCORES.replace(",n", ",Anzahl")), "score", "status", "case")
    assert len(dx.read_groups(FRAME.assign(age=[61, 70, 55, 48, 80, 61, 59, 66]), "x", "d", 1).notes) == 1


@pytest.mark.parametrize(
    ("lost", "message"),
    [(range(12), "mostly in one group: 12 of 100 diseased and 0 of 100"), (range(0, 200, 3), "67 of 200 rows lack")],
)
def test_heavy_or_uneven_loss_is_in_the_notes(lost, message):
    values = np.random.default_rng(0).normal(size=200)
    values[list(lost)] = np.nan
    assert message in " ".join(from_arrays(values, np.arange(200) < 100, True).notes)


def test_the_origin_of_the_data(tmp_path):
    (path := tmp_path / "a.csv").write_text("age,X,d\n70,9,Poor\n50,8,Poor\n71,0,poor\n72,3,Good\n73,4,Fair\n")
    origin = dx.read_groups(path, "x", "d", "poor", nondiseased="good", where="age>60", missing=0).origin
    assert (origin.name, origin.sha256) == ("a.csv", hashlib.sha256(path.read_bytes()).hexdigest())
    assert (origin.columns, origin.diseased, origin.nondiseased) == ({"value": "X", "label": "d"}, ("Poor",), ("Good",))
    assert (origin.filters, origin.options, origin.rows_read, origin.rows_used) == (("age>60",), {"missing": "0"}, 5, 2)
    assert origin.dropped == (
        ("filtered out", 1, "row 3"),
        ("with other labels", 1, "row 6"),
        ("with a missing value", 1, "row 4"),
    )


def test_labels_as_programs_and_laboratories_write_them():
    assert both(from_arrays([1, 2], ["1.000000e+00", "0.000000e+00"], 1)) == ([1], [2])
    assert len(dx.read_table(io.StringIO("analyte,v\nNa,140\nNA,4\nK,4.1\n"), where="analyte=Na")) == 1
