"""What is entered in the explorer belongs to its data: settings, and the answers to stops."""

import numpy as np
import pandas as pd
import pytest
from explorer_tools import (
    PRECISION,
    START,
    Shown,
    entered,
    precision_study,
    report_text,
    saved,
    saved_table,
    simulated,
    with_data,
)
from scipy import stats

import dxunc as dx
from dxunc.explorer.controls import CONTROLS
from dxunc.explorer.form import File
from dxunc.explorer.state import State

pytestmark = pytest.mark.xdist_group("explorer")
HOLDS = "It holds for these too"
OF_A_FILE = {"data_missing": "0", "data_where": "site=north", "data_cluster": "site", "data_nondiseased": "control"}
OF_AN_ANALYTE = {"cv": "2,5", "unit": "g/L", "measurand": "mine", "x": "7", "prior": "5", "assay_limits": "40"}


def hand_in(state, way, text, name="my data.csv"):
    if way == "paste":
        state.change({"data_text": text})
    else:
        state.receive("data_file", File(name, text.encode()))


@pytest.mark.parametrize("first", ["paste", "upload"])
@pytest.mark.parametrize("second", ["paste", "upload"])
def test_other_data_under_the_same_name_and_headings_start_afresh(first, second):
    state, texts = State(START), [simulated(seed).to_csv(index=False) for seed in (0, 1)]
    hand_in(state, first, texts[0])
    state.change({"data_value": "marker", "data_label": "status", "data_diseased": "case", "data_second": "falls"})
    settings = OF_A_FILE | OF_AN_ANALYTE | {"threshold": "40", "compare_threshold": "12"}
    state.change(settings)
    hand_in(state, second, texts[1])
    assert {name: state.values[name] for name in settings} == {name: CONTROLS[name].default for name in settings}
    assert state.news()["words"]["data_file"] == {"paste": "pasted.txt", "upload": "my data.csv"}[second]
    assert (state.study().diseased.n, state.study().measurand) == (80, "marker")
    assert Shown(state, "data").labelled[HOLDS] == settings
    hand_in(state, first, texts[0])
    assert {name: state.values[name] for name in settings} == settings


def test_the_missing_code_of_one_study_takes_no_true_zeros_from_the_next(shared):
    state = State(START)
    state.receive("data_file", File("pima.csv", shared("studies/pima.csv").read_bytes()))
    state.change({"data_value": "glucose", "data_label": "diabetes", "data_diseased": "pos"})
    state.change(Shown(state, "data").buttons[0])
    assert state.study().diseased.n + state.study().nondiseased.n == 763
    state.change({"data_text": shared("studies/dsi_ordinal.csv").read_text()})
    state.change({"data_value": "dsi", "data_label": "suicide", "data_diseased": "yes"})
    state.change({"threshold": "2"})
    assert saved_table(state, "accuracy").value[1] == pytest.approx(0.863, abs=5e-4)


def test_typing_on_or_correcting_a_line_keeps_the_settings():
    state = entered(assay_measurand="glucose", assay_threshold="126")
    for text in (
        "1",
        "124",
        "124\n126",
        "124\n126\n128\n1",
        "124\n126\n128\n125",
        "124\n127\n128\n125",
        "124\n128\n125",
    ):
        state.change({"assay_text": text})
        assert (state.values["assay_measurand"], state.values["assay_threshold"]) == ("glucose", "126")


@pytest.mark.parametrize(
    ("old", "new"),
    [("124, 126, 128", "5.1, 5.3, 5.2"), ("x\n124\n126", "x\n5.1\n5.3"), ("x\n124\n126\n128", "x"), ("1\n2\n3", "")],
)
def test_replacing_even_a_short_text_clears_them(old, new):
    state = entered(assay_text=old, assay_measurand="glucose")
    state.change({"assay_text": new})
    assert state.values["assay_measurand"] == ""


def test_emptying_the_paste_box_brings_back_no_earlier_upload():
    state = with_data()
    state.change({"data_text": "a,b\n1,2"})
    state.change({"data_text": ""})
    assert "Upload a file or paste cells" in Shown(state, "accuracy").text
    assert "data_file" not in state.news()["words"]


def test_each_analyte_has_a_side_panel_of_its_own():
    assert (with_data().study().is_empirical, with_data().study().assay) == (True, None)
    state = with_data(cv=2.5, b0=0.5, u_cal_percent=0.8, unit="g/L", accuracy_from=3, assay_limits="40")
    assay = dx.Assay(b0=0.5, b1=0.025, u_cal_percent=0.8)
    assert state.study().assay == assay
    state.change({"data_value": "falls", "direction": "lower"})
    study = state.study()
    assert (study.measurand, study.assay, study.threshold, study.unit) == ("falls", None, None, None)
    assert (state.values["accuracy_from"], HOLDS in Shown(state, "data").labelled) == (None, False)
    state.change({"data_value": "marker"})
    study = state.study()
    assert (study.assay, study.threshold, study.unit, study.direction) == (assay, 40, "g/L", "higher")


def test_what_is_typed_before_there_are_data_goes_to_the_first_and_not_to_an_example():
    state = entered(source="data", cv="3")
    assert with_data(state=state).study().assay == dx.Assay(b1=0.03)
    state = entered(source="data", prior="3")
    state.change({"source": "ogtt"})
    assert state.study() == dx.examples.ogtt


def test_other_rows_may_be_another_analytes_so_their_settings_are_offered_and_not_applied():
    state = with_data(b0=0.5)
    state.change({"data_missing": "-999"})
    assert (state.study().threshold, HOLDS in Shown(state, "data").labelled) == (40, False)
    for typed in ("si", "site=", "site=south"):
        state.change({"data_where": typed})
    shown = Shown(state, "accuracy")
    assert (state.study().threshold, state.study().assay) == (None, None)
    assert "“Threshold”, “Imprecision, SD”" in shown.alerts("secondary")[0]
    state.change(shown.labelled[HOLDS])
    assert (state.study().threshold, state.study().assay) == (40, dx.Assay(b0=0.5))
    assert Shown(state, "accuracy").alerts("secondary") == []


def test_a_name_and_a_claim_go_with_their_sheet():
    state = entered(assay_text=precision_study(), assay_measurand="Glucose", assay_claimed_total="5", **PRECISION)
    assert all(word in report_text(state, "assay") for word in ("Glucose", "Verified"))
    state.change({"assay_text": precision_study(mean=300)})
    assert not any(word in report_text(state, "assay") for word in ("Glucose", "Verified"))


@pytest.mark.parametrize(
    ("name", "unit", "absolute", "reason"),
    [
        ("ferritin", "µg/L", True, "are of ferritin, and the study is of fasting plasma glucose"),
        ("ferritin", "", False, "are of ferritin"),
        ("", "µg/L", True, "are in µg/L, and the study's are in mg/dL"),
        ("glucose", "", True, "only in its own unit"),
        ("Glucose", "mg/dl", True, None),
        ("glucose", "mmol/L", False, None),  # a CV has no unit
    ],
)
def test_only_the_same_analyte_in_the_same_unit_gives_the_study_its_imprecision(name, unit, absolute, reason):
    state = entered(assay_text=precision_study(), assay_absolute=absolute, **PRECISION)
    state.change({"assay_measurand": name, "assay_unit": unit})
    shown = Shown(state, "assay")
    assert ("assay_use" in shown.html) == (reason is None)
    assert (reason or "Use as the imprecision") in shown.text


def test_a_range_belongs_to_its_axis_and_a_value_to_its_measure():
    state = entered(accuracy_vs="prior", accuracy_span="own", accuracy_from="5", accuracy_to="50", map_limit="0.95")
    assert "--span=0.05:0.5" in Shown(state, "accuracy").commands[1]
    state.change({"accuracy_vs": "n", "contour_measure": "LR+"})
    assert [state.values[name] for name in ("accuracy_span", "accuracy_to", "map_limit")] == ["partial", None, None]
    assert [state.news()["words"][name] for name in ("accuracy_to", "map_limit")] == ["persons", "as LR+"]
    state.change({"accuracy_vs": "prior"})
    assert state.values["accuracy_to"] == "50"


def test_a_stop_is_a_question_with_a_button_for_each_way_and_no_number():
    state = with_data("falls", threshold=12)
    for tab in ("data", "accuracy", "posterior", "roc", "design", "map"):
        shown = Shown(state, tab)
        assert ("tend to be lower" in shown.question, shown.has_numbers) == (True, False)
        assert list(shown.labelled) == ["Low results are positive", "High results are positive all the same"]
    state.change(shown.buttons[0])
    shown = Shown(state, "data")
    assert (state.study().direction, shown.question, len(shown.alerts("success"))) == ("lower", "", 1)


def test_a_stop_of_the_side_panel_is_asked_by_the_same_means():
    state = entered(cv="250")
    shown = Shown(state, "accuracy")
    assert ("CV" in shown.question, shown.has_numbers) == (True, False)
    state.change(shown.labelled["2.5 % was meant"])
    assert state.study().assay.b1 == 0.025


def test_what_was_accepted_is_said_and_saved_and_can_be_taken_back():
    state = with_data("falls", threshold=12)
    state.change(Shown(state, "accuracy").buttons[-1])
    shown, said = Shown(state, "accuracy"), "It was accepted that high results are positive"
    assert (shown.text.count(said), said in report_text(state, "accuracy")) == (1, True)
    assert "--accept=direction" in shown.commands[0]
    assert list(dx.load_study(saved(state, "save_study")[0].open()).accepted_kinds) == ["direction"]
    state.change(shown.labelled["Ask again"])
    assert Shown(state, "accuracy").question


def test_what_was_accepted_holds_for_those_data_only():
    frame = simulated().assign(also_falls=lambda table: table.falls + 1)
    state = with_data("falls", frame, threshold=12)
    accept = Shown(state, "data").buttons[-1]
    state.change(accept)
    assert not Shown(state, "data").question
    for other in ({"data_value": "also_falls"}, {"data_where": "site=north"}):
        back = {name: state.values[name] for name in other}
        state.change(other)
        assert Shown(state, "data").question
        state.change(back)
        assert not Shown(state, "data").question
    state.receive("data_file", File("my data.csv", simulated(1).to_csv().encode()))
    state.change(accept)  # a click that comes late
    assert Shown(state, "data").question


def test_a_stop_that_was_accepted_for_the_study_is_still_asked_of_the_other_test():
    frame = simulated()
    frame.loc[3, "marker"] = frame.loc[5, "falls"] = -999
    state = with_data(frame=frame, data_second="falls", compare_direction="lower")
    state.change(Shown(state, "data").buttons[-1])
    assert (Shown(state, "data").question, "-999" in Shown(state, "compare").question) == ("", True)


def test_one_run_of_five_is_not_taken_for_the_study():
    random = np.random.default_rng(2)
    runs = pd.DataFrame({f"Run {run}": random.normal(140 + 2 * run, 1, 5).round(1) for run in range(1, 6)})
    within = runs.var().mean()
    total = np.sqrt(within + runs.mean().var() - within / 5)
    for mode in ("control", "precision"):
        state = entered(assay_text=runs.to_csv(sep="\t", index=False), assay_mode=mode, assay_threshold="140")
        state.change({"assay_value": "Run 1", "assay_absolute": True})
        shown = Shown(state, "assay")
        assert not shown.has_numbers
        state.change(shown.buttons[0])
    assert Shown(state, "assay").question == ""
    assert np.isclose(saved_table(state, "assay").select_dtypes("number"), total).any()


@pytest.mark.slow
def test_every_view_of_the_study_says_which_rows_were_dropped():
    frame = simulated()
    frame.loc[[0, 1, 100], "marker"] = np.nan
    state = with_data(frame=frame)
    (account,) = (note for note in state.study().fit.notes if "dropped 3" in note)
    for tab in ("accuracy", "posterior", "roc", "data", "design"):
        assert Shown(state, tab).text.count(account) == 1
    assert "Left out: with a missing value 3" in report_text(state, "design")


@pytest.mark.parametrize(
    ("tab", "values"),
    [
        ("accuracy", {"data_label": "marker", "data_diseased": "15.5"}),
        ("accuracy", {"data_count": "marker"}),
        ("compare", {"data_second": "status"}),
    ],
)
def test_no_column_plays_two_parts(tab, values):
    state = with_data(frame=simulated().replace({"marker": {simulated().marker.min(): 15.5}}), **values)
    assert "are both the column" in Shown(state, tab).alerts("danger")[0]


def test_a_reopened_study_shows_its_results_in_the_data_tab():
    state = State(START)
    state.receive("study_file", saved(with_data(), "save_study")[0])
    assert (list(saved_table(state, "data").n), "<img" in Shown(state, "data").html) == ([80, 120], True)


def test_misclassification_of_a_pasted_table():
    glucose = np.random.default_rng(0).lognormal(np.log(99), 0.12, 500).round()
    state = entered(
        assay_mode="classes", assay_whose="own", assay_text=pd.Series(glucose, name="v").to_csv(index=False)
    )
    state.change({"assay_value": "v", "assay_cv": "2", "assay_bias": "-1"})
    assert "Type the “Decision limits”" in Shown(state, "assay").text
    state.change({"assay_limits": "100"})
    below = stats.norm.cdf(99.5, 0.99 * glucose, 0.02 * glucose)
    shown = Shown(state, "assay")
    assert f"{100 * np.where(glucose < 100, below, 1 - below).mean():.2f} % of results keep their class" in shown.text
    assert {"--limits=100", "--bias=-1%", "--cv=2%"} <= set(shown.commands[0].split())


def test_a_precision_profile_of_a_pasted_table():
    levels = np.repeat([50, 100, 200], 3)
    controls = pd.DataFrame({"material": levels, "v": levels * np.tile([0.98, 1, 1.02], 3)})  # a CV of 2 % in each
    state = entered(assay_mode="profile", assay_text=controls.to_csv(index=False))
    state.change({"assay_value": "v", "assay_level": "material"})
    shown = Shown(state, "assay")
    assert "b1, the CV as a fraction 0.02000" in shown.text
    assert "Use as the imprecision of fasting plasma glucose" in shown.labelled
