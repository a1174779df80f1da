"""Rounding and the calculators."""

import pytest
from papers import TR26, TR28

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


def test_the_calculators_show_the_published_digits():
    for calculator, study, published in ((dx.tables.accuracy, ogtt, TR28), (dx.tables.posterior, fpg, TR26)):
        first, second = (
            calculator(study, kind, digits=3, method="published").rows for kind in ("uncertainty", "interval")
        )
        found = {" / ".join(a[:-4]): tuple(map(float, [*a[-4:], *b[-2:]])) for a, b in zip(first, second, strict=True)}
        assert found == published
    assert dx.tables.accuracy(ogtt, "relative", method="published").rows[5] == ["DOR", "420", "39 %", "34 %", "19 %"]
    assert dx.tables.posterior(fpg, "relative").to_frame().shape == (9, 6)


def test_impossible_pairs_are_marked():
    table = dx.tables.posterior(ogtt)
    assert [row[2] != "-" for row in table.rows] == [True, False, False] * 3


@pytest.mark.extreme
def test_results_show_in_a_terminal_and_a_notebook():
    result = dx.accuracy(ogtt.replace(measurand="<b>\x1b[2J"), threshold=range(-3, 7))
    assert "extremes over the 10 points" in repr(result)
    assert "\x1b" not in repr(result)
    assert "<table>" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
