"""The explorer in headless Chromium, against a server that the tests start on loopback."""

import io
import os
import re
from contextlib import closing

import browser
import numpy as np
import pandas as pd
import pytest
from explorer_tools import serving
from papers import TR28
from playwright.sync_api import expect

import dxunc as dx
from dxunc.explorer.guard import UPLOAD_BYTES

pytestmark = pytest.mark.xdist_group("explorer")
expect.set_options(timeout=90_000)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def address():
    with serving() as own:
        yield f"http://{own}/"


@pytest.fixture(scope="module")
def chromium():
    if browser.CHROMIUM is None and not os.environ.get("CI"):
        pytest.skip("no Chromium or Chrome is on PATH, and CHROMIUM is not set")
    with browser.chromium() as running:
        yield running


@pytest.fixture
def page(chromium, address, capsys):
    """A fresh page that may raise no error or dialog, and request nothing from elsewhere."""
    with closing(chromium.new_context(viewport={"width": 1280, "height": 720})) as context:
        context.set_default_timeout(120_000)
        page, faults, ours = context.new_page(), [], (address, "data:", f"blob:{address}")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.on("request", lambda request: request.url.startswith(ours) or faults.append(request.url))
        page.goto(address)
        page.wait_for_selector("#accuracy_table table")
        yield page
        assert faults == []
        assert "Traceback" not in capsys.readouterr().err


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
    unfold(page, "The published reading")
    page.select_option("#acts_on", "parameters")
    unfold(page, "Method and digits")
    page.select_option("#method", "published")
    page.select_option("#accuracy_shape", "uncertainty")
    page.fill("#digits", "3")
    expect(page.locator("#accuracy_table")).to_contain_text("162.543")
    rows = [row.split("\t") for row in page.locator("#accuracy_table tbody tr").all_inner_texts()]
    shown = {row[0].rpartition("(")[2][:-1]: tuple(map(float, row[1:])) for row in rows}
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


def test_an_upload_leads_to_a_result_by_way_of_a_doubts_button(page):
    values, labels = np.random.default_rng(0).normal(np.repeat([10, 14], 60), 2), np.repeat([MARKUP, "well"], 60)
    page.click("#start_data")
    upload(page, "data_file", pd.DataFrame({MARKUP: values, "group": labels}).to_csv(sep=";", decimal=","))
    for name, label in (("value", MARKUP), ("label", "group"), ("diseased", MARKUP)):
        page.select_option(f"#data_{name}", label=label)
    page.click("#data_result .alert-warning button")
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
    expect(page.locator("#assay_result")).to_contain_text("Only 5 replicates")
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
    summary, mark = page.locator("summary", has_text="Prior"), "own => getComputedStyle(own, '::after').content"
    assert summary.evaluate(mark) == "none"
    summary.click()
    page.fill("#prior", "5")
    summary.click()
    assert summary.evaluate(mark) == '"in use"'
    expect(page.locator("#accuracy_table")).to_contain_text("0.05")
