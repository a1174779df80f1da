"""What the explorer's tabs show for what was entered, without a server or a browser."""

import html
import re
import shlex
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from explorer_tools import (
    PRECISION,
    START,
    SYNTAX,
    TABLE,
    Shown,
    entered,
    precision_study,
    report_text,
    saved,
    saved_table,
    simulated,
    with_data,
)

import dxunc as dx
from dxunc import checks
from dxunc.cli.main import main
from dxunc.explorer import messages, warm_up
from dxunc.explorer.form import File
from dxunc.explorer.state import Start, State
from dxunc.storage import study_file

pytestmark = pytest.mark.xdist_group("explorer")
MEANS = {"diseased_mean": 7, "diseased_sd": 1, "diseased_n": 50}
MEANS |= {"nondiseased_mean": 5, "nondiseased_sd": 1, "nondiseased_n": 50}


def test_it_opens_on_fasting_glucose_with_intervals_and_no_doubt(monkeypatch):
    started = []
    monkeypatch.setattr("dxunc.explorer.serve.serve", lambda start, *where: started.append((start, where)))
    assert main(["explore", "--no-browser"]) == main(["explore", "--example", "ogtt", "--x", "2"]) == 0
    assert started[0][1] == ("127.0.0.1", 0, False)
    shown = Shown(State(started[0][0]), "accuracy")
    assert (
        "fasting plasma glucose" in shown.text,
        'alt="Positive predictive value with its interval' in shown.html,
    ) == (True, True)
    assert "alert" not in shown.html
    assert (State(started[0][0]).values["cv"], State(started[0][0]).study()) == (1.09, dx.examples.fpg)
    asked = State(started[1][0])
    assert ([asked.values[name] for name in ("method", "x")], asked.study()) == (["calibrated", 2], dx.examples.ogtt)
    assert main(["explore", "--prior", "5%"]) == 0
    assert State(started[2][0]).values["prior"] == 5


@pytest.mark.parametrize("options", [{}, {"method": "published"}])
def test_it_gives_the_numbers_that_python_gives_with_the_same_options(options):
    table, result = saved_table(entered(**options), "accuracy"), dx.accuracy(dx.examples.fpg, **options)
    for field in ("value", "lower", "upper"):
        assert list(table[field]) == pytest.approx(
            [float(getattr(result[name], field)) for name in table.measure], rel=1e-9
        )


def test_a_saved_study_reopens_with_its_method_and_level():
    file = saved(entered(method="published", level="0,9"), "save_study")[0]
    other = State(START)
    other.receive("study_file", file)
    assert (other.values["method"], other.values["level"]) == ("published", 0.9)
    expected = dx.accuracy(dx.examples.fpg, method="published", level=0.9)["Se"].lower
    assert saved_table(other, "accuracy").lower[0] == pytest.approx(expected)
    assert dx.accuracy(dx.load_study(file.open()))["Se"].lower == pytest.approx(expected)


@pytest.mark.parametrize(("direction", "positive"), [("higher", 3), ("above", 2), ("lower", 2), ("below", 1)])
def test_each_direction_decides_a_result_on_the_threshold(direction, positive):
    frame = pd.DataFrame({"marker": [1, 2, 3, 4, 1, 2, 3, 4], "status": ["case"] * 4 + ["control"] * 4})
    assert saved_table(with_data(frame=frame, threshold=2, direction=direction), "accuracy").value[0] == positive / 4


def test_it_loads_no_code_of_the_users(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert main(["explore", "--example", "fpg", "--family", f"{tmp_path / 'mine.py'}:Mine"]) == 2
    assert "loads no code" in capsys.readouterr().err
    text = study_file.dumps(dx.examples.fpg).replace("lognormal", f"{(tmp_path / 'mine.py').as_posix()}:Mine")
    assert messages.attempt(lambda: State(START).receive("study_file", File("a.toml", text.encode()))).error
    assert not (tmp_path / "ran").exists()


def test_a_table_of_counts_is_a_way_in():
    assert Shown(entered(source="counts"), "accuracy").alerts("info") == [
        "Type the four cells of your table in the side panel."
    ]
    state = entered(method="published", **TABLE)
    assert "(LR+) 3.75 3.33 4.25" in Shown(state, "accuracy").text  # Koopman's interval
    assert "positive 0.768 0.739 0.795" in Shown(state, "posterior").text
    assert [state.values[name] for name in ("method", "accuracy_vs")] == ["calibrated", "prior"]
    state.change({"source": "fpg"})
    assert [state.values[name] for name in ("method", "accuracy_vs")] == ["published", "position"]


def test_a_prior_changes_the_predictive_values_and_leaves_the_sample_as_it_is():
    shown = Shown(entered(source="counts", tp=90, fn=10, fp=20, tn=80, prior=5), "accuracy")
    assert "(Se) 0.900 0.826 0.945" in shown.text  # Wilson's interval for 90 of 100
    assert f"(PPV) {0.9 * 0.05 / (0.9 * 0.05 + 0.2 * 0.95):.3f}" in shown.text
    assert "--prior=5%" in shown.commands[0]


def test_no_threshold_is_filled_in_and_a_chosen_one_is_said_to_be():
    state = with_data(threshold=None)
    shown = Shown(state, "accuracy")
    assert (state.study().threshold, "<table" in shown.html) == (None, False)
    assert shown.buttons == [{"threshold_from": "best"}]
    state.change(*shown.buttons)
    best = dx.design.best_threshold(state.base())
    assert state.study().threshold == best.threshold
    assert list(saved_table(state, "accuracy").value[:2]) == pytest.approx([best.corrected_se, best.corrected_sp])
    for tab in ("accuracy", "data", "roc"):
        assert state.study().chosen.statement in Shown(state, tab).alerts("info")
    assert "chosen from the" in saved(state, "accuracy_csv")[1]
    reopened = State(START)
    reopened.receive("study_file", saved(state, "save_study")[0])
    assert (reopened.values["threshold_from"], reopened.study().chosen) == ("best", state.study().chosen)
    state.change({"design_threshold_measure": "Sp", "design_threshold_constraint": "Se>=0,9"})
    state.change(Shown(state, "design").labelled["Use this threshold"])
    assert state.study().threshold == dx.design.best_threshold(state.base(), "Sp", constraint="Se>=0.9").threshold
    state.change({"data_second": "falls", "compare_threshold": 12})
    assert "would bias a comparison" in Shown(state, "compare").text


def test_published_summaries_start_empty_and_keep_nothing_of_the_example():
    state = entered(source="summaries")
    assert "Type the mean, SD and size of the diseased group" in Shown(state, "accuracy").text
    state.change(MEANS | {"threshold": 6})
    assert state.study() == dx.Study(dx.Normal(7, 1, 50), dx.Normal(5, 1, 50), threshold=6)
    assert 2 < state.news()["stops"]["threshold"][0] < 3
    state.change({"source": "ogtt"})
    assert state.study().diseased == dx.examples.ogtt.diseased
    state.change({"source": "summaries"})
    assert {name: state.values[name] for name in MEANS} == MEANS


def test_the_assay_tab_takes_nothing_from_the_study_and_saves_its_own_report():
    state = entered(assay_text=precision_study(), **PRECISION)
    assert not re.search("glucose|mg/dL", report_text(state, "assay") + saved(state, "assay_svg")[0].content.decode())
    state.change({"assay_measurand": "ferritin", "assay_unit": "µg/L"})
    assert "ferritin, in µg/L" in report_text(state, "assay")
    assert "ferritin (µg/L)" in saved(state, "assay_svg")[0].content.decode()
    state.change({"assay_value": "day"})
    assert state.values["assay_measurand"] == state.values["assay_unit"] == ""


def test_controls_can_give_the_study_its_imprecision():
    state = entered(assay_text="124\n126\n128\n125.5\n126.5", assay_threshold=126, u_cal_percent=0.8)
    state.change(*Shown(state, "assay").buttons)
    assert "in use as the imprecision of fasting plasma glucose" in Shown(state, "assay").text
    assay, cv = state.study().assay, np.std([124, 126, 128, 125.5, 126.5], ddof=1) / 126
    assert (assay.b0, assay.b1, assay.u_cal_percent) == (0, pytest.approx(cv), 0.8)


def test_published_means_can_be_saved_before_there_is_a_threshold_or_result():
    state = entered(source="summaries", **MEANS)
    assert "Diseased: normal, mean 7, SD 1, n 50" in report_text(state, "accuracy")
    assert dx.load_study(saved(state, "save_study")[0].open()) == dx.Study(
        dx.Normal(7, 1, 50), dx.Normal(5, 1, 50), method="calibrated", level=0.95
    )


@pytest.mark.slow
@pytest.mark.parametrize("tab", ["accuracy", "posterior", "roc", "data", "design", "map"])
def test_a_report_holds_every_number_and_plot_on_the_screen(tab):
    state = with_data(cv=3, u_cal_percent=1, x=55, accuracy_kind="decision", design_question="sensitivity")
    shown, page = Shown(state, tab), saved(state, f"{tab}_html")[0].content.decode()
    parts = re.findall(r'<td style="text-align:right">.*?</td>|alt="[^"]+"', shown.html)
    assert parts
    assert [part for part in parts if part[:25] not in page or ("<td" in part and part not in page)] == []


def test_a_warning_is_shown_as_one_on_the_page_and_in_its_report():
    state = with_data(direction="lower", threshold=None)
    for tab in ("data", "roc"):
        shown = Shown(state, tab)
        (warning,) = shown.alerts("warning")
        assert warning not in shown.alerts("light")
        listed = re.findall(r'<ul class="(\w+)">(.*?)</ul>', saved(state, f"{tab}_html")[0].content.decode())
        assert [kind for kind, items in listed if warning[:40] in html.unescape(items)] == ["warnings"]


def test_repeated_ids_have_a_button_that_clusters_them():
    frame = pd.concat([simulated().rename_axis("patient_id").reset_index()] * 2)
    state = with_data(frame=frame)
    state.change(Shown(state, "data").buttons[0])
    assert "400 results in 200 clusters (patient_id)" in Shown(state, "data").text
    assert dx.load_study(saved(state, "save_study")[0].open()).design is not None
    state.change({"data_family": "normal"})
    assert "cannot be combined with “Clusters”" in Shown(state, "data").alerts("danger")[0]


def test_partial_verification_is_corrected_as_by_begg_and_greenes():
    cells = {(1, "case"): 40, (1, "control"): 10, (1, ""): 10, (0, "case"): 5, (0, "control"): 25, (0, ""): 120}
    frame = pd.DataFrame([row for row, n in cells.items() for _ in range(n)], columns=["test", "status"])
    state = with_data("test", frame, threshold=None)
    state.change(Shown(state, "data").buttons[0])
    detected, missed = 60 * 40 / 50, 150 * 5 / 30
    assert saved_table(state, "accuracy").value[0] == pytest.approx(detected / (detected + missed))


LAYOUTS = [
    ("rating,ill,well\n1,1,6\n2,3,2\n3,6,2", {"stack": "ill,well"}, ("rating", "name", "value")),
    ("m,1,2,3,1,1,2\ny,ill,ill,ill,well,well,well", {"transpose": True, "header_row": 1}, ("m", "y", "")),
    ("m,y\nneg,ill\n1+,ill\n2+,ill\nneg,well\nneg,well\n1+,well", {"order": "neg,1+,2+"}, ("m", "y", "")),
    (
        "id,y,t,r\n" + "".join(f"{i},{'ill' if i >= 3 else 'well'},A,{i}\n{i},,B,{i + 50}\n" for i in range(6)),
        {"spread": "t=r", "join": "id"},
        ("B", "y", ""),
    ),
]


@pytest.mark.parametrize(("text", "layout", "columns"), LAYOUTS)
def test_a_layout_gives_its_columns_to_the_lists(text, layout, columns):
    state = entered(data_text=text, **{f"data_{name}": value for name, value in layout.items()})
    state.change(dict(zip(("data_value", "data_label", "data_count"), columns, strict=True)))
    state.change({"data_diseased": "ill"})
    assert set(columns) - {""} <= set(state.news()["options"]["data_value"])
    assert state.study().diseased.n == state.study().nondiseased.n == (10 if "stack" in layout else 3)


def test_a_command_names_the_grade_whose_rank_is_the_threshold():
    state = entered(
        data_text=LAYOUTS[2][0], data_order="neg,1+,2+", data_value="m", data_label="y", data_diseased="ill"
    )
    state.change({"threshold": 2})
    assert "--threshold=2+" in Shown(state, "accuracy").commands[0]


def test_another_file_starts_afresh_and_a_yes_no_test_follows_its_direction():
    state = with_data(data_family="normal", data_missing="0", data_where="site=north")
    state.receive("data_file", File("other.csv", b"marker,status\n0,case\n0,case\n1,case\n1,control\n1,control\n"))
    assert (state.study().diseased, state.study().threshold) == (dx.Empirical([0, 0, 1]), 1)
    state.change({"direction": "lower"})
    assert state.study().threshold == 0


@pytest.mark.slow
def test_the_threshold_and_the_patients_result_are_separate():
    state = entered(threshold=120, x=140)
    assert "at or above 120 mg/dL" in Shown(state, "accuracy").text
    assert "result of 140 mg/dL" in Shown(state, "posterior").text


@pytest.mark.parametrize("family", ["empirical", "normal"])
def test_the_slider_follows_the_datas_quantiles(family):
    stops, results = with_data(data_family=family).news()["stops"]["threshold"], simulated()["marker"]
    assert set(stops) <= set(results)
    assert np.diff([(results <= stop).mean() for stop in stops]).max() < 0.03


@pytest.mark.slow
def test_a_model_has_the_counted_values_beside_it_and_a_button_to_count():
    state, frame = with_data(data_family="normal", threshold=40), simulated()
    shown = Shown(state, "accuracy")
    assert f"{(frame.marker[frame.status == 'case'] >= 40).sum()} 80" in shown.text
    assert "with no family" in Shown(state, "posterior").text
    assert shown.buttons.count({"data_family": "empirical"}) == 1
    state.change({"data_family": "lognormal"})
    assert state.study().diseased == dx.fit(frame.marker, frame.status, "case", family="lognormal").diseased


def test_a_sentinel_has_its_button():
    frame = simulated()
    frame.loc[3, "falls"] = -999
    state = with_data("falls", frame, direction="lower", threshold=12, data_missing="none done")
    state.change(Shown(state, "data").buttons[0])
    assert state.study().diseased.n == 79
    assert Shown(state, "data").alerts("warning") == []


def test_a_comparisons_buttons_mend_the_test_that_is_in_doubt():
    state = with_data(data_second="falls")
    state.change(Shown(state, "compare").buttons[0])
    assert (state.values["direction"], state.values["compare_direction"]) == ("higher", "lower")
    assert Shown(state, "compare").alerts("warning") == []


def test_the_readers_options_have_controls():
    rows = "Ct,n,ref\n25,30,pos\n38,4,pos\nUndetermined,1,pos\n30,2,neg\nUndetermined,50,neg\n"
    state = entered(data_text=rows)
    state.change({"data_value": "Ct", "data_label": "ref", "data_diseased": "pos", "data_count": "n"})
    assert "“Censored words”" in Shown(state, "data").alerts("danger")[0]
    state.change({"data_censored": "Undetermined=>40", "direction": "lower"})
    assert (state.study().diseased.decided(37, "lower"), state.study().nondiseased.decided(37, "lower")) == (
        (30, 5),
        (2, 50),
    )


def test_counts_out_of_a_total_and_empty_diagnoses_have_controls():
    state = entered(data_text="score,ill,tested\n1,2,50\n2,8,20\n3,20,25", data_shape="out_of", data_value="score")
    state.change({"data_count": "ill", "data_out_of": "tested", "threshold": "2"})
    assert list(saved_table(state, "accuracy").value[:2]) == pytest.approx([28 / 30, 48 / 65])
    frame = simulated().replace({"status": {"control": ""}})
    assert with_data(frame=frame, data_blank_is_well=True).study().nondiseased.n == 120


def test_pasted_text_goes_through_the_reader():
    state = entered(assay_text="low\thigh\n5,1\t124\n5,3\t126\n5,2\t128\n")
    assert (state.news()["options"]["assay_value"], Shown(state, "assay").buttons) == (["low", "high"], [])
    state.change({"assay_value": "high", "assay_threshold": 126})
    assert Shown(state, "assay").buttons[0]["cv"] == pytest.approx(200 / 126)
    assert (
        "row 3"
        in Shown(entered(assay_text="124\n126\nclot\n128\n125", assay_threshold=126), "assay").alerts("danger")[0]
    )


def test_saving_an_empirical_study_says_that_it_holds_the_results():
    state = with_data(cv=3)
    file, remark = saved(state, "save_study")
    assert ("holds the results" in remark, saved(State(START), "save_study")[1]) == (True, "")
    other = State(START)
    other.receive("study_file", file)
    assert other.study() == state.study().replace(fit=None, method="calibrated", level=0.95)
    refused = messages.attempt(lambda: other.receive("study_file", File("a.toml", b"version =")))
    assert "a.toml is not a TOML study file" in refused.error
    assert not SYNTAX.search(refused.error)
    other.change({"data_family": "lognormal"})
    assert other.study().diseased.mean == pytest.approx(with_data(data_family="lognormal").study().diseased.mean)


def test_a_study_from_the_command_line_is_fitted_again_for_another_family():
    frame = simulated()
    state = State(Start(dx.fit(frame.marker, frame.status, "case", family="lognormal")))
    state.change({"data_family": "gamma"})
    assert state.study().diseased == dx.fit(frame.marker, frame.status, "case", family="gamma").diseased


@pytest.mark.slow
def test_the_nine_pairs_come_when_asked_for():
    shown = Shown(entered(posterior_pairs=True, method="published", digits=3), "posterior")
    assert ("gamma gamma 0.505" in shown.text, "--pairs" in shown.commands[0]) == (True, True)


def test_a_huge_number_stays_short():
    state = entered(threshold=600, digits=3)
    cells = re.findall(r'<td style="text-align:right">(.*?)</td>', Shown(state, "accuracy").html)
    assert any(re.search(r"e\+[2-9]\d", cell) for cell in cells)
    assert max(len(cell) for cell in cells if "sample" not in cell) <= 12


@pytest.mark.slow
def test_the_map_is_the_contour_over_another_assay_and_its_command_draws_it(tmp_path, monkeypatch):
    state = entered(map_limit=0.95)
    shown, drawn = Shown(state, "map"), saved(state, "map_svg")[0].content.decode()
    assert all(words in drawn for words in ("Bias", "Added imprecision", "Specificity"))
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(shown.commands[0])[1:]) == 0
    assert (tmp_path / "map.png").exists()


def test_a_comparison_from_a_frequency_table_has_a_report_that_its_command_makes_again(tmp_path, monkeypatch):
    state = with_data(frame=simulated().assign(n=2), data_count="n", data_second="falls", compare_direction="lower")
    assert "n 160" in Shown(state, "compare").text
    page = saved(state, "compare_html")[0].content.decode()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my data.csv").write_bytes(state.files["data_file"].content)
    assert main(shlex.split(html.unescape(re.search(r"<pre>dxunc (.*?)</pre>", page)[1]))) == 0
    assert (tmp_path / "report.html").read_text("utf-8") == page


@pytest.mark.parametrize(
    ("tab", "values", "named"),
    [
        ("accuracy", {"diseased_sd": -1}, "“SD” of the diseased group must be above 0, but is -1"),
        ("accuracy", {"diseased_mean": -1}, "“Mean” of the diseased group must be above 0 for a lognormal"),
        ("accuracy", {"level": 0.99999, "method": "montecarlo"}, "“Interval level” of at most 0.999"),
        (
            "assay",
            {"assay_text": "1\n2\n3", "assay_threshold": 2, "assay_summary_rows": "1..99999999999"},
            "“Summary rows”",
        ),
        ("accuracy", {"level": 95}, "“Interval level”"),
        ("accuracy", {"prior": 100}, "“Prior” must be above 0 and below 100"),
        ("accuracy", TABLE | {"tp": 0, "fn": 0}, "Nobody in the table is diseased"),
        ("map", {"map_kind": "heatmap", "map_by": "position"}, "“Across” and “Up”"),
        ("design", {"design_threshold_constraint": "Se > most"}, "Se>=0.95"),
        (
            "data",
            {"data_text": "a,b\n1,x\n2,y\n3,z", "data_value": "a", "data_label": "b", "data_diseased": "x"},
            "“Nond",
        ),
        ("design", {"design_question": "assay", "design_assay_at_least": "95"}, "is 95, but Sp is at most 1. For 95 %"),
        ("design", {"design_question": "sensitivity", "design_sensitivity_specificity": "0,9"}, "Type 90 if that"),
        ("design", {"design_question": "partial-auc", "design_partial_auc_specificity": "90; 100"}, "“Range of Sp”"),
        ("data", {"data_text": "a,b\n1,x\n2,y", "data_sheet": "2"}, "“Sheet”"),
        ("assay", {"assay_mode": "classes", "assay_limits": "low"}, "“Decision limits”"),
    ],
)
def test_bad_input_is_named_in_the_pages_own_words(tab, values, named):
    (message,) = Shown(entered(**values), tab).alerts("danger")
    assert named in message
    assert not SYNTAX.search(message)


@pytest.mark.slow
def test_the_warm_up_compiles_for_data_that_are_still_being_chosen(compilations):
    warmer, state = warm_up.Warmer(), entered(source="data")
    warmer.ask(state)
    warmer.start()
    deadline = time.monotonic() + 300
    while warmer._job is not None and time.monotonic() < deadline:
        time.sleep(0.05)
    warmer.stop()
    with_data(state=state, frame=simulated(seed=1))
    compilations.clear()
    for tab in ("data", "accuracy", "posterior", "roc", "design", "map"):
        assert Shown(state, tab).alerts("danger") == []
    assert compilations == []


def test_each_thread_keeps_its_own_doubts():
    both = threading.Barrier(2)

    def doubting(words):
        return messages.attempt(lambda: (both.wait(), checks.warn(words), both.wait())).doubts

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(doubting, "ab")) == [("a",), ("b",)]


def test_a_study_file_of_vast_counts_is_not_spread_out_for_a_fit():
    state, groups = State(START), (dx.Empirical([1, 2, 3], [1e11] * 3), dx.Empirical([1, 2, 3]))
    state.receive("study_file", File("a.toml", study_file.dumps(dx.Study(*groups)).encode()))
    state.change({"data_family": "normal"})
    assert "at most 20,000,000" in Shown(state, "accuracy").alerts("danger")[0]
