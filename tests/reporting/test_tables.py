"""Rounding and the calculators."""

import pytest
from papers import TR26, TR28
from report_tools import text_of
from scipy import stats

import dxunc as dx
from dxunc.text.rounding import Rounding

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg


@pytest.mark.parametrize(
    ("value", "u", "digits", "expected"),
    [
        (0.99627, 0.1, None, ("1.00", "0.10")),
        (0.99627, 0.0996, None, ("1.00", "0.10")),
        (123, 0, None, ("123", "0")),
        (0.99997, 1.2e-5, None, ("0.999970", "0.000012")),
        (0.99997, 1.2e-5, 3, ("0.999970", "0.000012")),
        (419.231, 162.543, None, ("420", "160")),
        (419.231, 162.543, 1, ("419.2", "162.5")),
        (-0.0001, 0.1, None, ("0.00", "0.10")),
        (5.58e-16, 2.98e-15, None, ("6e-16", "3.0e-15")),
        (1.0, 4.48e-19, None, ("1", "4.5e-19")),
        (1.2345e12, 3.3e10, None, ("1.234e+12", "3.3e+10")),
        (1.31853004293868e62, 4.123456e63, 3, ("1.319e+62", "4.123e+63")),
        (float("nan"), float("nan"), 2, ("undefined", "undefined")),
    ],
)
def test_rounding(value, u, digits, expected):
    assert (Rounding(u, digits).value(value), Rounding(u, digits).uncertainty(u)) == expected


def numbers(table, *columns):
    """The printed cells of some columns, by the words before them."""
    places = [table.columns.index(name) for name in columns]
    return {" / ".join(row[: table.labels]): tuple(float(row[place]) for place in places) for row in table.rows}


@pytest.mark.slow
def test_the_calculators_show_the_published_digits():
    for calculator, study, published in ((dx.tables.accuracy, ogtt, TR28), (dx.tables.posterior, fpg, TR26)):
        first, second = (calculator(study, kind, digits=3, method="published") for kind in ("uncertainty", "interval"))
        limits = numbers(second, "lower", "upper")
        parts = numbers(first, "value", "u_combined", "u_measurement", "u_sampling")
        assert {name: parts[name] + limits[name] for name in parts} == published
    relative = dx.tables.accuracy(ogtt, "relative", method="published")
    assert relative.rows[5][:5] == ["DOR", "420", "39 %", "34 %", "19 %"]
    assert "relative_combined" in dx.tables.posterior(fpg, "relative", method="published").to_frame()


def test_a_table_says_beside_a_number_that_its_prevalence_is_the_samples():
    rows = {row[0]: row[-1] for row in dx.tables.accuracy(ogtt).rows}
    assert (rows["Se"], rows["PPV"]) == ("", "the sample's, 0.0671")
    assert {row[-1] for row in dx.tables.posterior(fpg, method="published").rows} == {"the sample's, 0.158"}
    assert "prevalence" not in dx.tables.posterior(fpg, prior=0.1, method="published").columns


def test_columns_line_up_and_stay_text():
    table = dx.tables.Table("Title", ("name", "n"), [("  007", "1e3"), ("a\nb", "12.50")], marks={1: "this"})
    assert table.to_text().splitlines()[2:] == ["name       n", "-----  -----", "  007    1e3", "a b    12.50  <- this"]


def test_impossible_pairs_are_marked():
    table = dx.tables.posterior(ogtt, method="published")
    assert [row[2] != "-" for row in table.rows] == [True, False, False] * 3


@pytest.mark.extreme
def test_results_show_in_a_terminal_and_a_notebook():
    result = dx.accuracy(ogtt.replace(measurand="<b>\x1b[2J"), threshold=range(-3, 7))
    assert "extremes over the 10 points" in repr(result)
    assert "\x1b" not in repr(result)
    assert "<table>" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


@pytest.mark.slow
def test_a_count_that_censoring_leaves_open_has_no_single_value():
    ill = dx.Empirical([2.0, 4.0], [6, 14], [-1, 0])  # six results of "<2", at a threshold of 1
    study = dx.Study(ill, dx.Empirical([0.5, 3.0], [15, 5]), threshold=1)
    with pytest.warns(dx.DxuncWarning, match="censored|posterior is undefined"):
        table, page = dx.tables.counted(study, digits=3), dx.report(study)
    least = stats.binomtest(14, 20).proportion_ci(method="wilson").low
    assert table.rows[0] == ["Se", "undefined", f"{least:.3f}", "1.000", "14 to 20", "20"]
    assert table.rows[1][:2] == ["Sp", "0.750"]
    assert f"sensitivity of no single value (95 % interval {100 * least:.1f} to 100.0 %)" in text_of(page)
    assert "14/14" not in page
    assert "15/20" in page
