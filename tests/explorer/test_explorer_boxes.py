"""Every box of the explorer shows its unit, and reads what is typed rightly or says that it cannot."""

from functools import partial

import numpy as np
import pytest
from explorer_tools import START, Shown, entered, saved_table

import dxunc as dx
from dxunc.explorer import messages, typed_numbers
from dxunc.explorer.boxes import Box, Number, NumberOrRule, Numbers
from dxunc.explorer.controls import CONTROLS, Switch
from dxunc.explorer.state import State
from dxunc.explorer.typed_numbers import Unreadable

pytestmark = pytest.mark.xdist_group("explorer")
BOXES = [box for box in CONTROLS.values() if isinstance(box, Box)]


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("text", "number"),
    [("0,8", 0.8), ("0.8", 0.8), (",5", 0.5), ("−2,5", -2.5), (" 12 ", 12), ("1e-3", 0.001), ("0,125", 0.125),
     ("1234,567", 1234.567), ("12.", 12), ("5,5\xa0mmol/L", 5.5), ("+3", 3)],
)  # fmt: skip
def test_a_point_and_a_comma_are_both_decimal_marks(text, number, mark):
    assert typed_numbers.read(text, "mmol/L", mark) == number


@pytest.mark.parametrize(
    "text", ["5-", "-", "1,2,3", "1.234,5", "1 000", "<5", "5 mg/dL", "5%", "nan", "1_0", "1/2", "٣"]
)
def test_anything_more_than_a_number_is_refused(text):
    with pytest.raises(Unreadable):
        typed_numbers.read(text, "mmol/L")


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_what_may_be_thousands_is_refused_with_two_spellings_that_are_read(mark, other):
    assert typed_numbers.read(f"1{mark}350", decimal_mark=mark) == 1.35
    with pytest.raises(Unreadable, match=f"Type 1350 for thousands, or 1{mark}3500 for the decimal"):
        typed_numbers.read(f"1{other}350", decimal_mark=mark)
    with pytest.raises(Unreadable, match="Type 2000 for thousands"):
        typed_numbers.read(f"2{mark}000", decimal_mark=mark, whole=True)


@pytest.mark.parametrize("mark", ".,")
def test_a_number_is_read_as_the_page_writes_it(mark):
    random = np.random.default_rng(0)
    for number in random.normal(size=500) * 10.0 ** random.integers(-8, 8, 500):
        shown = float(f"{number:.{random.integers(1, 8)}g}")
        assert typed_numbers.read(repr(shown).replace(".", mark), decimal_mark=mark) == shown


@pytest.mark.parametrize(
    ("text", "numbers"),
    [("70; 99", [70, 99]), ("70, 99", [70, 99]), ("5,7;6,5", [5.7, 6.5]), ("0,5", [0.5]), ("5,05", [5.05]), ("", [])],
)
def test_a_list_is_read(text, numbers):
    assert typed_numbers.read_list(text) == numbers


@pytest.mark.parametrize("text", ["70,99", "100,126", "70,99,126", "70 99", "5.7,6.5", "70-99"])
def test_a_list_that_could_be_one_number_is_refused(text):
    with pytest.raises(Unreadable):
        typed_numbers.read_list(text)


def test_every_box_has_a_unit_and_reads_by_the_one_set_of_rules():
    state = State(START)
    assert [box.name for box in BOXES if not state.news()["words"][box.name]] == []
    for box in BOXES:
        comma, point, slip = (messages.attempt(partial(box.check, text, state)) for text in ("0,8", "0.8", "5-"))
        assert (comma.value, comma.error is None) == (point.value, point.error is None)
        assert f"{box} holds '5-'" in slip.error


def test_a_relative_uncertainty_is_in_per_cent():
    state = entered(design_question="size", design_size_target="relative", design_size_relative="5")
    assert saved_table(state, "design").n[0] == dx.design.sample_size(dx.examples.fpg, "Se", relative=0.05).n


def test_cut_offs_of_verification_are_read_as_any_other_list():
    rows = "x,y\n" + "".join(f"{x},{label}\n" for x in range(1, 13) for label in ("ill", "well", ""))
    state = entered(data_text=rows, data_value="x", data_label="y", data_diseased="ill", data_verified_by="4,10")
    assert "4.10 for one number, or 4; 10 for two" in Shown(state, "data").alerts("danger")[0]
    state.change({"data_verified_by": "4,5; 10"})
    assert list(state.base().fit.data.design.cutoffs) == [4.5, 10]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("level must be below 1.", "“Interval level” must be below 1."),
        ("Give u_cal_percent, or b0.", "Give “Calibration's u”, or b0."),
        ("The column 'n_qc' of n_qc.csv isn't there.", "The column 'n_qc' of n_qc.csv isn't there."),
    ],
)
def test_an_argument_of_the_library_goes_by_its_label_and_a_users_words_stay(message, shown):
    def fail():
        raise ValueError(message)

    assert messages.attempt(fail).error == shown


NONSENSE = [None, True, -1, 1e308, 10**400, float("nan"), "\ud800", "x" * 30_001, ["fpg"], {"a": 1}]
KINDS = {Switch: bool, Number: int | float | None, Numbers: list, NumberOrRule: float | str | None}


@pytest.mark.parametrize("name", CONTROLS)
def test_a_control_refuses_what_it_does_not_take_by_its_label(name, capsys):
    control, state = CONTROLS[name], State(START)
    kind = next((kind for cls, kind in KINDS.items() if isinstance(control, cls)), str)
    for value in NONSENSE:
        state.change({name: value})
        state.news()
        outcome = messages.attempt(lambda: state[control])
        assert isinstance(outcome.value, kind) if outcome.error is None else control.label in outcome.error
        assert outcome.value is None or len(str(outcome.value).encode()) < 10
    assert capsys.readouterr().err == ""
