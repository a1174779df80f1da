"""What the explorer's tabs show for what was entered, without a server or a browser."""

import html
import io
import re
import shlex
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from explorer_tools import START, Shown, simulated, with_data

import dxunc as dx
from dxunc import checks
from dxunc.cli.main import main
from dxunc.explorer import downloads, messages, warm_up
from dxunc.explorer.controls import CONTROLS, Choice, Number, Switch
from dxunc.explorer.form import File
from dxunc.explorer.state import Start, State
from dxunc.storage import study_file

pytestmark = pytest.mark.xdist_group("explorer")
TABLE = {"source": "counts", "tp": 670, "fp": 202, "fn": 74, "tn": 640}
SYNTAX = re.compile(r"(?<![\w-])--[a-z]|\b[a-z_]+=[\"'(\w]|\bdx\.|\bNone\b|\bTrue\b|could not be computed")


def entered(**values):
    state = State(START)
    state.change(values)
    return state


def saved(state, button):
    outcome = messages.attempt(lambda: downloads.make(state, button))
    assert outcome.error is None
    return outcome.value


def precision_study():
    day, run = np.repeat(np.arange(10), 4), np.tile([1, 1, 2, 2], 10)
    random = np.random.default_rng(1)
    result = (100 + random.normal(0, 2, 10)[day] + random.normal(0, 1, 40)).round(1)
    return pd.DataFrame({"result": result, "day": day, "run": run}).to_csv(sep="\t", index=False)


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
    assert "gamma" not in Shown(State(started[0][0]), "posterior").text
    assert [State(started[1][0]).values[name] for name in ("method", "threshold", "x")] == ["published", 2, 2]


def test_a_table_of_counts_is_a_way_in():
    assert Shown(entered(source="counts"), "accuracy").alerts("info") == [
        "Type the four cells of your table in the side panel."
    ]
    state = entered(method="published", **TABLE)
    assert "(LR+) 3.75 3.33 4.25" in Shown(state, "accuracy").text  # Koopman's interval
    assert "positive 0.768 0.739 0.795" in Shown(state, "posterior").text
    assert [state.values[name] for name in ("method", "accuracy_vs")] == ["calibrated", "prevalence"]
    state.change({"source": "fpg"})
    assert [state.values[name] for name in ("method", "accuracy_vs")] == ["published", "position"]


def test_the_best_threshold_can_be_taken_over():
    state = with_data()
    state.change(*Shown(state, "design").buttons)
    assert state.study().threshold == dx.design.best_threshold(state.study()).value
    assert Shown(state, "design").buttons == []


def test_published_summaries_start_empty_and_keep_nothing_of_the_example():
    state = entered(source="summaries")
    assert "Type the mean, SD and size of the diseased group" in Shown(state, "accuracy").text
    typed = {f"{group}_{f}": n for group, mean in (("diseased", 7), ("nondiseased", 5)) for f, n in
             (("mean", mean), ("sd", 1), ("n", 50))}  # fmt: skip
    state.change(typed | {"threshold": 6})
    assert state.study() == dx.Study(dx.Normal(7, 1, 50), dx.Normal(5, 1, 50), threshold=6)
    assert 2 < state.news()["stops"]["threshold"][0] < 3
    state.change({"source": "ogtt"})
    assert state.study().diseased == dx.examples.ogtt.diseased
    state.change({"source": "summaries"})
    assert {name: state.values[name] for name in typed} == typed


def test_uploads_start_as_empirical_and_keep_the_users_assay_but_not_the_examples():
    assert (with_data().study().is_empirical, with_data().study().assay) == (True, None)
    state = entered(assay_text="124\n126\n128\n125.5\n126.5")
    state.change(*Shown(state, "assay").buttons)
    assert "This assay is in use" in Shown(state, "assay").text
    with_data(state=state, data_family="lognormal").change({"data_value": "falls"})
    assert state.study().assay.b1 == pytest.approx(np.std([124, 126, 128, 125.5, 126.5], ddof=1) / 126)
    assert (state.study().measurand, 8 < state.study().threshold < 17) == ("falls", True)


def test_another_file_starts_afresh_and_a_yes_no_test_follows_its_direction():
    state = with_data(data_family="normal", data_missing="0", data_where="site=north")
    state.receive("data_file", File("other.csv", b"marker,status\n0,case\n0,case\n1,case\n1,control\n1,control\n"))
    assert (state.study().diseased, state.study().threshold) == (dx.Empirical([0, 0, 1]), 1)
    state.change({"direction": "lower"})
    assert state.study().threshold == 0


def test_the_threshold_and_the_patients_result_are_separate():
    state = entered(threshold=120, x=140)
    assert "at or above 120 mg/dL" in Shown(state, "accuracy").text
    assert "result of 140 mg/dL" in Shown(state, "posterior").text


@pytest.mark.parametrize("family", ["empirical", "normal"])
def test_the_slider_follows_the_datas_quantiles(family):
    stops, results = with_data(data_family=family).news()["stops"]["threshold"], simulated()["marker"]
    assert set(stops) <= set(results)
    assert np.diff([(results <= stop).mean() for stop in stops]).max() < 0.03


def test_the_data_tab_offers_the_other_direction_in_place_of_a_green_banner():
    state = with_data("falls")
    shown = Shown(state, "data")
    assert (len(shown.alerts("warning")), shown.alerts("success"), shown.buttons) == (1, [], [{"direction": "lower"}])
    state.change(*shown.buttons)
    shown = Shown(state, "data")
    assert (shown.alerts("warning"), len(shown.alerts("success"))) == ([], 1)


def test_a_model_has_the_counted_values_beside_it_and_a_button_to_count():
    state, frame = with_data(data_family="normal", threshold=40), simulated()
    shown = Shown(state, "accuracy")
    assert f"{(frame.marker[frame.status == 'case'] >= 40).sum()} 80" in shown.text
    assert "with no family" in Shown(state, "posterior").text
    assert shown.buttons.count({"data_family": "empirical"}) == 1
    state.change({"data_family": "lognormal"})
    assert state.study().diseased == dx.fit(frame.marker, frame.status, "case", family="lognormal").diseased


def test_a_sentinel_and_a_cv_in_per_cent_have_their_buttons():
    frame = simulated()
    frame.loc[3, "falls"] = -999
    state = with_data("falls", frame, direction="lower", b1=5, data_missing="none done")
    for mend in Shown(state, "data").buttons:
        state.change(mend)
    assert (state.study().diseased.n, state.study().assay.b1) == (79, 0.05)
    assert Shown(state, "data").alerts("warning") == []


def test_a_comparisons_buttons_mend_the_test_that_is_in_doubt():
    state = with_data(b1=0.03, data_second="falls", compare_b1=2)
    for mend in Shown(state, "compare").buttons:
        state.change(mend)
    names = ("direction", "compare_direction", "b1", "compare_b1")
    assert [state.values[name] for name in names] == ["higher", "lower", 0.03, 0.02]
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


def test_pasted_text_goes_through_the_reader():
    state = entered(assay_text="low\thigh\n5,1\t124\n5,3\t126\n5,2\t128\n")
    assert (state.news()["options"]["assay_value"], Shown(state, "assay").buttons) == (["low", "high"], [])
    state.change({"assay_value": "high"})
    assert Shown(state, "assay").buttons[0]["b1"] == pytest.approx(2 / 126)
    assert "row 3" in Shown(entered(assay_text="124\n126\nclot\n128\n125"), "assay").alerts("danger")[0]


def test_saving_an_empirical_study_says_that_it_holds_the_results():
    state = with_data(b1=0.03)
    file, remark = saved(state, "save_study")
    assert ("holds the results" in remark, saved(State(START), "save_study")[1]) == (True, None)
    other = State(START)
    other.receive("study_file", file)
    assert other.study() == state.study().replace(fit=None)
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


def test_the_nine_pairs_come_when_asked_for():
    shown = Shown(entered(posterior_pairs=True, method="published", digits=3), "posterior")
    assert ("gamma gamma 0.505" in shown.text, "--pairs" in shown.commands[0]) == (True, True)


def test_a_huge_number_stays_short():
    state = entered(threshold=600, digits=3)
    cells = re.findall(r'<td style="text-align:right">(.*?)</td>', Shown(state, "accuracy").html)
    assert any(re.search(r"e\+[2-9]\d", cell) for cell in cells)
    assert max(map(len, cells)) <= 12


PRECISION = {"assay_mode": "precision", "assay_value": "result", "assay_factor_1": "day", "assay_factor_2": "run"}
ROUTES = [
    (
        "accuracy",
        lambda: entered(measurand="-a'; $(b)", prevalence_source="outside", prevalence=0.05, prevalence_n=500),
    ),
    ("accuracy", lambda: with_data(b1=0.03, n_qc=20, data_where="site=north; falls>=7")),
    ("accuracy", lambda: entered(**TABLE)),
    ("posterior", lambda: with_data(x=50)),
    ("posterior", lambda: entered(**TABLE)),
    ("roc", lambda: with_data("falls", direction="lower")),
    ("design", lambda: with_data(design_question="partial-auc", design_specificity=0.8)),
    ("compare", lambda: with_data(b1=0.03, data_second="falls", compare_direction="lower", compare_b0=0.2)),
    ("compare", lambda: with_data(compare_mode="groups", data_by="site", compare_at_threshold=True)),
    ("compare", lambda: with_data(compare_mode="screen", compare_sides="auto")),
    ("data", lambda: with_data(data_family="lognormal")),
    ("design", lambda: entered(design_question="size", design_size=0.1)),
    ("assay", lambda: entered(assay_text="124, 126, 128, 125", assay_robust=True)),
    ("assay", lambda: entered(assay_text=precision_study(), assay_claimed_total=1.5, **PRECISION)),
    ("assay", lambda: entered(assay_mode="classes", assay_limits="100; 126", assay_bias=-2, assay_resolution=1)),
]


@pytest.mark.parametrize(("tab", "make"), ROUTES)
def test_the_commands_reproduce_the_view(tab, make, tmp_path, monkeypatch, capsys):
    state = make()
    shown = Shown(state, tab)
    assert shown.alerts("danger") == shown.alerts("info") == []
    assert not SYNTAX.search(shown.text)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pasted.txt").write_text(state.values["assay_text"])
    for file in state.files.values():
        (tmp_path / file.name).write_bytes(file.content)
    first, *others = (shlex.split(line)[1:] for line in shown.commands)
    assert main([*first, "--format=csv"]) == 0
    printed, on_page = (
        pd.read_csv(io.StringIO(capsys.readouterr().out)),
        pd.read_csv(saved(state, f"{tab}_csv")[0].open()),
    )
    pd.testing.assert_frame_equal(printed[on_page.columns], on_page, rtol=1e-12)
    assert [main(words) for words in others] == [0] * len(others)


def test_a_comparison_from_a_frequency_table_has_a_report_that_its_command_makes_again(tmp_path, monkeypatch):
    state = with_data(frame=simulated().assign(n=2), data_count="n", data_second="falls", compare_direction="lower")
    assert ("n 160" in (shown := Shown(state, "compare")).text, "Report of this" in shown.text) == (True, True)
    page = saved(state, "compare_html")[0].content.decode()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my data.csv").write_bytes(state.files["data_file"].content)
    assert main(shlex.split(html.unescape(re.search(r"<pre>dxunc (.*?)</pre>", page)[1]))) == 0
    assert (tmp_path / "report.html").read_text("utf-8") == page


NONSENSE = [None, True, -1, 1e308, 10**400, float("nan"), "\ud800", "x" * 2_000_001, ["fpg"], {"a": 1}]


@pytest.mark.parametrize("name", CONTROLS)
def test_a_control_refuses_what_it_does_not_take_by_its_label(name, capsys):
    control, state = CONTROLS[name], State(START)
    kind = {Choice: str, Switch: bool}.get(type(control), int | float | None if isinstance(control, Number) else str)
    for value in NONSENSE:
        state.change({name: value})
        outcome = messages.attempt(lambda: state[control])
        assert isinstance(outcome.value, kind) if outcome.error is None else control.label in outcome.error
        assert outcome.value is None or len(str(outcome.value).encode()) < 10
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("tab", "values", "named"),
    [
        ("accuracy", {"diseased_sd": -1}, "“SD” of the diseased group must be above 0, but is -1"),
        ("accuracy", {"diseased_mean": -1}, "“Mean” of the diseased group must be above 0 for a lognormal"),
        ("accuracy", {"level": 0.99999, "method": "montecarlo"}, "“Interval level” of at most 0.999"),
        ("assay", {"assay_text": "1\n2\n3", "assay_summary_rows": "1..99999999999"}, "“Summary rows”"),
        ("accuracy", {"level": 95}, "“Interval level”"),
        ("accuracy", {"prevalence_source": "outside", "prevalence": 5}, "“Prevalence”"),
        ("accuracy", TABLE | {"tp": 0, "fn": 0}, "Nobody in the table is diseased"),
        ("map", {"map_by": "position"}, "“Across” and “Up”"),
        ("design", {"design_constraint": "Se > most"}, "Se>=0.95"),
        (
            "data",
            {"data_text": "a,b\n1,x\n2,y\n3,z", "data_value": "a", "data_label": "b", "data_diseased": "x"},
            "“Nond",
        ),
        ("data", {"data_text": "a,b\n1,x\n2,y", "data_sheet": "2"}, "“Sheet”"),
        ("assay", {"assay_mode": "classes", "assay_limits": "low"}, "“Decision limits”"),
    ],
)
def test_bad_input_is_named_in_the_pages_own_words(tab, values, named):
    (message,) = Shown(entered(**values), tab).alerts("danger")
    assert named in message
    assert not SYNTAX.search(message)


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
