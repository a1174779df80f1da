"""The explorer in headless Chromium, against a server that the tests start on loopback."""

import io
import os
import re
import threading
from contextlib import ExitStack, closing, contextmanager

import browser
import numpy as np
import pandas as pd
import pytest
from explorer_tools import precision_study, serving, simulated
from papers import TR28
from playwright.sync_api import expect

import dxunc as dx
from dxunc.explorer import view
from dxunc.explorer.guard import UPLOAD_BYTES
from dxunc.explorer.state import State

pytestmark = pytest.mark.xdist_group("explorer")
expect.set_options(timeout=180_000)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def address():
    with serving() as served:
        yield f"http://{served}/"


@pytest.fixture(scope="module")
def chromium():
    if browser.CHROMIUM is None and not os.environ.get("CI"):
        pytest.skip("no Chromium or Chrome is on PATH, and CHROMIUM is not set")
    with browser.chromium() as running:
        yield running


@contextmanager
def opened(chromium, address, **options):
    """A fresh page that may raise no error, show no dialog but that on leaving, and request nothing from elsewhere."""
    with closing(chromium.new_context(**{"viewport": {"width": 1280, "height": 720}} | options)) as context:
        context.set_default_timeout(180_000)
        page, faults, ours = context.new_page(), [], (address, "data:", f"blob:{address}")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: dialog.type == "beforeunload" or faults.append(dialog))
        page.on("request", lambda request: request.url.startswith(ours) or faults.append(request.url))
        page.goto(address)
        page.wait_for_selector("#accuracy_table table")
        yield page
        assert faults == []


@pytest.fixture
def page(chromium, address, capsys):
    with opened(chromium, address) as fresh:
        yield fresh
    assert "Traceback" not in capsys.readouterr().err


@pytest.fixture
def busy(monkeypatch):
    """Inside `busy()`, the server gets no further than the first view that it has to draw."""
    free, render = threading.Event(), view.render
    free.set()
    monkeypatch.setattr(view, "render", lambda *arguments: free.wait(180) and render(*arguments))

    @contextmanager
    def held():
        free.clear()
        try:
            yield
        finally:
            free.set()

    return held


def row(page, name, output="accuracy"):
    """The cell with a measure's value."""
    return page.locator(f"#{output}_table tr", has_text=f"({name})").first.locator("td").nth(1)


def choose(page, **columns):
    for name, label in columns.items():
        page.select_option(f"#data_{name}", label=label)


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def unfold(page, name):
    page.locator("summary:visible", has_text=name).click()


def download(page, name):
    with page.expect_download() as started:
        page.click(f"#{name}")
    return started.value.path().read_bytes()


def upload(page, name, text):
    page.set_input_files(f"#{name}", {"name": "a.csv", "mimeType": "text/csv", "buffer": text.encode()})


@pytest.mark.slow
def test_the_table_shows_the_published_numbers_and_downloads_open(page):
    page.select_option("#source", "ogtt")
    expect(page.locator("#threshold")).to_have_value("2.26")
    unfold(page, "Method and digits")
    page.select_option("#method", "published")
    page.select_option("#accuracy_shape", "uncertainty")
    page.fill("#digits", "3")
    expect(page.locator("#accuracy_table")).to_contain_text("162.543")
    rows = [row.split("\t") for row in page.locator("#accuracy_table tbody tr").all_inner_texts()]
    shown = {row[0].rpartition("(")[2][:-1]: tuple(map(float, row[1:5])) for row in rows}
    assert shown == {name: row[:4] for name, row in TR28.items()}
    assert page.evaluate("[...document.querySelectorAll('html, .main')].every(e => e.scrollWidth <= e.clientWidth)")
    assert download(page, "accuracy_png").startswith(b"\x89PNG")
    assert b"<svg" in download(page, "accuracy_svg")
    assert b"DOR,419.23" in download(page, "accuracy_csv")
    assert b"419.231" in download(page, "save_report")


def test_a_slider_changes_the_plot_by_keyboard_and_compiles_nothing(page, compilations):
    compilations.clear()
    unfold(page, "The command for this view")
    unfold(page, re.compile("^Diseased group"))
    for name in ("diseased_mean", "diseased_sd", "diseased_n"):
        before = page.get_attribute("#accuracy_plot img", "src")
        page.press(f"input[data-for={name}]", "PageUp")
        expect(page.locator("#accuracy_plot img")).not_to_have_attribute("src", before)
    assert float(page.input_value("#diseased_mean")) > 120.7
    assert compilations == []
    expect(page.locator("#accuracy_command pre").first).to_be_visible()


def test_a_bad_value_shows_its_message_and_tabs_stay_apart(page, address):
    page.fill("#threshold", "120")
    unfold(page, re.compile("^Diseased group"))
    page.fill("#diseased_sd", "-1")
    expect(page.get_by_role("alert")).to_contain_text("“SD” of the diseased group must be above 0, but is -1")
    other = page.context.new_page()
    other.goto(address)
    expect(other.locator("#accuracy_table strong")).to_contain_text("at or above 126")
    page.bring_to_front()
    page.fill("#diseased_sd", "17.7")
    expect(page.locator("#accuracy_table strong")).to_contain_text("at or above 120")


def test_an_upload_leads_to_a_result_by_way_of_a_stops_button(page):
    values, labels = np.random.default_rng(0).normal(np.repeat([10, 14], 60), 2), np.repeat([MARKUP, "well"], 60)
    page.click("#start_data")
    upload(page, "data_file", pd.DataFrame({MARKUP: values, "group": labels}).to_csv(sep=";", decimal=","))
    choose(page, value=MARKUP, label="group", diseased=MARKUP)
    page.get_by_role("button", name="Low results are positive").click()
    expect(page.locator("#data_result .alert-success")).to_contain_text("in use")
    page.fill("#threshold", "12")
    page.click("#data_use")
    expect(page.locator("#accuracy_table strong")).to_have_text(f"Accuracy of {MARKUP}: positive at or below 12")
    expect(page.locator("#diseased_mean")).to_be_hidden()
    saved = dx.load_study(io.BytesIO(download(page, "save_study")))
    assert saved.diseased == dx.Empirical(values[:60])
    expect(page.locator(".shiny-notification")).to_contain_text("holds the results")
    assert page.locator("img[src=x]").count() == 0


@pytest.mark.slow
def test_the_other_tabs_and_a_table_of_counts(page):
    tab(page, "Posterior")
    expect(page.locator("#posterior_table tbody tr")).to_have_count(1)
    for name in ("ROC", "Map"):
        tab(page, name)
        expect(page.locator(f"#{name.lower()}_plot img")).to_be_visible()
    tab(page, "Design")
    expect(page.locator("#design_table")).to_contain_text(f"{dx.design.best_threshold(dx.examples.fpg).value:.1f}")
    tab(page, "Assay")
    page.fill("#assay_text", "124\n126\n128\n125,5\n126,5")
    page.fill("#assay_threshold", "126")
    expect(page.locator("#assay_result")).to_contain_text("5 replicates")
    page.click("#assay_use")
    expect(page.locator("#assay_result")).to_contain_text("in use")
    assert float(page.input_value("#cv")) / 100 == pytest.approx(np.std([124, 126, 128, 125.5, 126.5], ddof=1) / 126)
    page.click("#start_counts")
    for name, count in {"tp": 670, "fp": 202, "fn": 74, "tn": 640}.items():
        page.fill(f"#{name}", str(count))
    expect(page.locator("#accuracy_table")).to_contain_text("670 positive and 74 negative")
    expect(page.locator("#threshold")).to_be_hidden()


def test_a_large_upload_is_refused_in_the_page(page, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(UPLOAD_BYTES + 1)
    tab(page, "Data")
    page.set_input_files("#data_file", tmp_path / "large.csv")
    expect(page.get_by_role("alert")).to_contain_text("at most 50 MiB")
    page.fill("#data_text", "a,b")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_long_paste_is_read_and_one_past_the_limit_gets_a_message(page):
    def paste(lines):
        page.evaluate("n => navigator.clipboard.writeText('long\\tpaste\\n' + '12.45\\tyes\\n'.repeat(n))", lines)
        page.press("#data_text", "ControlOrMeta+V")

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab(page, "Data")
    paste(UPLOAD_BYTES // 10)
    expect(page.get_by_role("alert")).to_contain_text("at most 50 MiB")
    paste(5000)
    expect(page.locator("#data_value option")).to_have_text(["choose", "long", "paste"])


@pytest.mark.slow
def test_a_closed_fold_says_that_something_in_it_is_set(page):
    summary, mark = page.locator("summary", has_text="Prior"), "fold => getComputedStyle(fold, '::after').content"
    assert summary.evaluate(mark) == "none"
    summary.click()
    page.fill("#prior", "5")
    summary.click()
    assert summary.evaluate(mark) == '"in use"'
    expect(page.locator("#accuracy_table")).to_contain_text("0.05")


@pytest.mark.slow
def test_a_missing_code_and_a_files_name_go_with_the_file(page):
    frame = simulated()
    frame.loc[::3, "falls"] = 0
    page.click("#start_data")
    upload(page, "data_file", frame.to_csv(index=False))
    expect(page.locator("[data-words=data_file]")).to_have_text("a.csv")
    choose(page, value="falls", label="status", diseased="case")
    page.locator(".question button").first.click()
    expect(page.locator("#data_missing")).to_have_value(re.compile("0$"))
    page.fill("#data_text", "score,ill\n" + "0,no\n" * 30 + "1,no\n" * 6 + "2,no\n" * 4 + "1,yes\n2,yes\n3,yes\n" * 4)
    choose(page, value="score", label="ill", diseased="yes")
    expect(page.locator("#data_missing")).to_have_value("")
    expect(page.locator("[data-words=data_file]")).to_have_text("pasted.txt")
    page.fill("#threshold", "2")
    page.click("#data_use")
    expect(row(page, "Sp")).to_have_text(re.compile(r"^0\.90*$"))  # 36 of 40, of whom 30 have a true 0


@pytest.mark.slow
def test_another_analyte_takes_no_name_or_claim_and_gives_the_study_no_imprecision(page):
    tab(page, "Assay")
    page.select_option("#assay_mode", "precision")
    page.fill("#assay_text", precision_study())
    for name, column in {"value": "result", "factor_1": "day", "factor_2": "run"}.items():
        page.select_option(f"#assay_{name}", column)
    page.fill("#assay_measurand", "Glucose")
    page.fill("#assay_claimed_total", "5")
    expect(page.locator("#assay_use")).to_be_visible()
    assert b"Verified" in download(page, "save_report")
    page.fill("#assay_text", precision_study(mean=300))
    assert not re.search(b"Glucose|Verified", download(page, "save_report"))
    expect(page.locator("#assay_claimed_total")).to_have_value("")
    page.fill("#assay_measurand", "ferritin")
    page.fill("#assay_unit", "µg/L")
    page.check("#assay_absolute")
    expect(page.locator("#assay_result")).to_contain_text("These results are of ferritin")
    expect(page.locator("#assay_use")).to_have_count(0)


@pytest.mark.slow
@pytest.mark.parametrize(("locale", "mark"), [("en-GB", "."), ("de-DE", ",")])
def test_boxes_show_their_units_and_read_what_is_typed_or_say_that_they_cannot(chromium, address, locale, mark):
    with opened(chromium, address, locale=locale) as page:
        error = page.locator(".tab-pane.active .alert-danger")
        expect(page.locator("#cv")).to_have_value(f"1{mark}09")
        assert [unit for unit in page.locator(".unit").all_text_contents() if not unit] == []
        expect(page.locator("[data-words=threshold]")).to_have_text("mg/dL")
        page.locator("#u_cal_percent").press_sequentially("0,8")
        assert dx.load_study(io.BytesIO(download(page, "save_study"))).assay.u_cal_percent == 0.8
        page.fill("#threshold", "1,260" if mark == "." else "1.260")
        expect(error).to_contain_text("can be read in two ways")
        page.fill("#threshold", "126")
        unfold(page, "Prior")
        page.locator("#prior").press_sequentially("5-")
        expect(error).to_contain_text("“Prior” holds '5-'")
        page.fill("#prior", "")
        page.select_option("#accuracy_vs", "prior")
        page.select_option("#accuracy_span", "own")
        page.fill("#accuracy_from", "2,5")
        page.fill("#accuracy_to", "40")
        expect(page.locator("#accuracy_command")).to_contain_text("--span=0.025:0.4")
        expect(page.locator("[data-words=accuracy_to]")).to_have_text("%")
        page.select_option("#accuracy_vs", "position")
        expect(page.locator("#accuracy_span")).to_have_value("partial")
        tab(page, "Assay")
        page.select_option("#assay_mode", "classes")
        page.fill("#assay_limits", "70,99")
        expect(error).to_contain_text("70.99 for one number, or 70; 99 for two")


def test_what_is_typed_while_the_server_is_busy_is_kept(page, busy):
    unfold(page, "Prior")
    with busy():
        page.fill("#threshold", "120")
        expect(page.locator("html")).to_have_class(re.compile("shiny-busy"))
        page.click("#start_counts")
        page.fill("#prior", "5")
        for name, count in {"tp": 90, "fp": 30, "fn": 10, "tn": 170}.items():
            page.fill(f"#{name}", str(count))
    expect(row(page, "PPV")).to_have_text(re.compile(r"^0\.240?$"))  # 0.750 at the sample's prevalence
    expect(page.locator("#prior")).to_have_value("5")
    page.select_option("#source", "fpg")
    expect(page.locator("#threshold")).to_have_value("120")
    expect(page.locator("#prior")).to_have_value("")


def test_a_late_answer_leaves_alone_what_was_typed_after_its_question(page, monkeypatch):
    typed, news = threading.Event(), State.news
    monkeypatch.setattr(State, "news", lambda state: typed.wait(180) and news(state))
    page.select_option("#source", "ogtt")
    page.fill("#threshold", "2.5")
    typed.set()
    expect(page.locator("#accuracy_table strong")).to_contain_text("at or above 2.5")
    expect(page.locator("#threshold")).to_have_value("2.5")
    expect(page.locator("#diseased_mean")).to_have_value(f"{dx.examples.ogtt.diseased.mean:g}")


def test_a_file_that_is_saved_just_after_a_sliders_move_has_the_new_value(page, busy):
    with page.expect_download() as started, busy():
        for _ in range(3):
            page.press("input[data-for=threshold]", "PageDown")
        page.click("#save_study")
    assert dx.load_study(started.value.path()).threshold == float(page.input_value("#threshold")) < 126


@pytest.mark.slow
def test_one_run_of_a_sheet_of_five_is_asked_about_and_a_button_stacks_them(page):
    random = np.random.default_rng(2)
    runs = pd.DataFrame({f"Run {run}": random.normal(140 + 2 * run, 1, 5).round(1) for run in range(1, 6)})
    tab(page, "Assay")
    page.select_option("#assay_mode", "precision")
    page.fill("#assay_text", runs.to_csv(sep="\t", index=False))
    page.select_option("#assay_value", "Run 1")
    page.locator(".question button").first.click()
    expect(page.locator("#assay_factor_1")).to_have_value("name")
    within = runs.var().mean()
    total = np.sqrt(within + runs.mean().var() - within / 5)
    assert f"{total:.5f}"[:-1].encode() in download(page, "assay_csv")


@pytest.mark.slow
def test_dropped_rows_are_said_beside_the_accuracy_and_a_saved_study_shows_its_data(page):
    frame = simulated()
    frame.loc[[0, 1, 100], "marker"] = np.nan
    page.click("#start_data")
    upload(page, "data_file", frame.to_csv(index=False))
    choose(page, value="marker", label="marker")
    page.select_option("#data_diseased", index=1)
    expect(page.get_by_role("alert")).to_contain_text("“Results” and “Diagnosis” are both the column 'marker'")
    choose(page, label="status", diseased="case")
    page.fill("#threshold", "40")
    page.click("#data_use")
    expect(page.locator("#accuracy_result")).to_contain_text(re.compile("dropped 3"))
    content = download(page, "save_study")
    page.select_option("#source", "own")
    page.set_input_files("#study_file", {"name": "a.toml", "mimeType": "text/plain", "buffer": b"version ="})
    expect(page.locator("#errors")).to_contain_text("a.toml is not a TOML study file")
    page.set_input_files("#study_file", {"name": "b.toml", "mimeType": "text/plain", "buffer": content})
    expect(page.locator("#errors")).to_be_empty()
    tab(page, "Data")
    expect(page.locator("#data_table tr", has_text=re.compile("^diseased"))).to_contain_text("78")
    expect(page.locator("#data_plot img")).to_be_visible()


def test_leaving_asks_first_once_something_was_entered(page):
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.dismiss()))
    tab(page, "Data")
    page.reload()
    page.wait_for_selector("#accuracy_table table")
    page.click("#threshold")
    page.fill("#threshold", "120")
    with page.expect_event("dialog"):
        page.evaluate("setTimeout(() => location.reload())")
    assert asked == ["beforeunload"]
    expect(page.locator("#threshold")).to_have_value("120")


def test_a_named_host_serves_its_page_and_a_stopped_server_leaves_no_numbers(chromium):
    with ExitStack() as server:
        port = server.enter_context(serving(host="LAB-PC.localhost")).partition(":")[2]
        with opened(chromium, f"http://lab-pc.localhost:{port}/") as page:  # Chromium takes that for loopback
            server.close()
            expect(page.get_by_role("alert")).to_contain_text("lost its connection")
            expect(page.locator("#accuracy_table")).to_be_hidden()


CUT_OFF = """() => [...document.querySelectorAll("html, .main, .tab-pane.active .dxunc-table, .tab-pane.active select")]
  .filter((part) => {
    if (part.tagName !== "SELECT" || !part.offsetWidth) return part.scrollWidth > part.clientWidth;
    const pen = document.createElement("canvas").getContext("2d"), style = getComputedStyle(part);
    pen.font = style.font;
    const room = part.clientWidth - parseFloat(style.paddingLeft) - parseFloat(style.paddingRight);
    return pen.measureText(part.selectedOptions[0].text).width > room + 1;
  })
  .map((part) => part.id || part.className)"""


@pytest.mark.slow
def test_a_maps_range_can_be_set_and_nothing_is_cut_off(page):
    page.set_viewport_size({"width": 375, "height": 700})
    for shape, heading in (("uncertainty", "u, combined"), ("interval", "upper")):
        page.select_option("#accuracy_shape", shape)
        expect(page.locator("#accuracy_table")).to_contain_text(heading)
        assert page.evaluate(CUT_OFF) == []
    page.set_viewport_size({"width": 1280, "height": 720})
    tab(page, "Map")
    page.fill("#map_limit", "95")
    expect(page.get_by_role("alert")).to_contain_text("“Bold contour at” is 95, but Sp is at most 1")
    page.fill("#map_limit", "95%")
    unfold(page, "The map's range")
    page.select_option("#map_span", "own")
    page.fill("#map_from", "-2")
    page.fill("#map_to", "12")
    expect(page.locator("#map_command")).to_contain_text(re.compile("--span=-2:12 .*--limit=0.95"))
    page.select_option("#map_kind", "heatmap")
    page.select_option("#map_by", "added_cv_percent")
    assert page.evaluate(CUT_OFF) == []
