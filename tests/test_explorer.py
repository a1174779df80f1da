"""The explorer in headless Chromium, against a server that the tests start on loopback."""

import http.client
import io
import os
import shlex
from contextlib import closing
from urllib.parse import urlsplit

import browser
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from test_published import TR28

import dxunc as dx
from dxunc.explorer.guard import UPLOAD_BYTES

pytestmark = pytest.mark.xdist_group("explorer")
expect.set_options(timeout=90_000)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("explorer")


@pytest.fixture(scope="module")
def address(folder):
    with browser.explorer(folder, JAX_LOG_COMPILES="1") as url:
        yield url


@pytest.fixture(scope="module")
def chromium():
    if browser.CHROMIUM is None and not os.environ.get("CI"):
        pytest.skip("no Chromium or Chrome is on PATH, and CHROMIUM is not set")
    with browser.chromium() as running:
        yield running


@pytest.fixture
def page(chromium, address, folder):
    """A fresh page that may raise no error or dialog, and request nothing from elsewhere."""
    with closing(chromium.new_context(viewport={"width": 1280, "height": 720})) as context:
        context.set_default_timeout(120_000)
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
        page.goto(address)
        page.wait_for_selector("#accuracy_table table")
        yield page
        assert faults == []
        assert "Traceback" not in (folder / "explorer.log").read_text()


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def download(page, name):
    with page.expect_download() as started:
        page.click(f"#{name}")
    return started.value.path().read_bytes()


def upload(page, name, text):
    page.set_input_files(f"#{name}", {"name": "a.csv", "mimeType": "text/csv", "buffer": text.encode()})


def test_the_table_shows_the_published_numbers(page):
    rows = [row.split("\t") for row in page.locator("#accuracy_table tbody tr").all_inner_texts()]
    assert {row[0]: tuple(map(float, row[1:])) for row in rows} == {name: row[:4] for name, row in TR28.items()}
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280


def test_a_slider_changes_the_plot_by_keyboard_and_compiles_nothing(page, folder):
    compiled = (folder / "explorer.log").read_text().count("Compiling")
    for name in ("diseased_mean", "diseased_sd", "diseased_n"):
        before = page.get_attribute("#accuracy_plot img", "src")
        page.press(f"input[data-for={name}]", "PageUp")
        expect(page.locator("#accuracy_plot img")).not_to_have_attribute("src", before)
    assert float(page.input_value("#diseased_mean")) > 2.99
    assert (folder / "explorer.log").read_text().count("Compiling") == compiled > 0


def test_a_bad_value_shows_its_message_and_tabs_stay_apart(page, address):
    page.fill("#threshold", "2")
    page.fill("#diseased_sd", "-1")
    expect(page.locator("#accuracy_table [role=alert]")).to_contain_text(
        "diseased group's sd must be above 0, but is -1"
    )
    other = page.context.new_page()
    other.goto(address)
    expect(other.locator("#accuracy_table")).to_contain_text("419.231")
    page.fill("#diseased_sd", "0.75")
    expect(page.locator("#accuracy_table strong")).to_contain_text("at or above 2")


def test_an_upload_leads_to_a_result_and_is_not_kept(page, folder):
    values, labels = np.random.default_rng(0).normal(np.repeat([14, 10], 60), 2), np.repeat([MARKUP, "well"], 60)
    tab(page, "Data")
    upload(page, "data_file", pd.DataFrame({MARKUP: values, "group": labels}).to_csv(sep=";", decimal=","))
    for name, label in (("value", MARKUP), ("label", "group"), ("diseased", MARKUP), ("family", "normal")):
        page.select_option(f"#data_{name}", label=label)
    expect(page.locator("#data_result tbody tr")).to_have_count(2)
    page.click("#data_use")
    expect(page.locator("#data_result")).to_contain_text("Wilson")
    page.fill("#threshold", "12")
    tab(page, "Accuracy")
    expect(page.locator("#accuracy_table strong")).to_have_text(f"Accuracy of {MARKUP}: positive at or above 12")
    assert dx.load_study(io.BytesIO(download(page, "save_study"))).diseased == dx.fit(values, labels, MARKUP).diseased
    assert page.locator("img[src=x]").count() == 0
    assert not [path for path in folder.rglob("*") if path.is_file() and b"well" in path.read_bytes()]


def test_the_other_tabs(page):
    page.select_option("#source", "fpg")
    expect(page.locator("#threshold")).to_have_value("126")
    tab(page, "Posterior")
    expect(page.locator("#posterior_table tbody tr").nth(8)).to_contain_text("0.505")
    tab(page, "Map")
    expect(page.locator("#map_plot img")).to_be_visible()
    tab(page, "Design")
    expect(page.locator("#design_result")).to_contain_text(f"{dx.design.best_threshold(dx.examples.fpg).value:.3f}")
    tab(page, "Assay")
    page.fill("#assay_text", "124, 126, 128\n125,5 126,5")
    expect(page.locator("#assay_result")).to_contain_text("Only 5 replicates")
    page.click("#assay_use")
    expect(page.locator("#assay_result")).to_contain_text("in use")
    assert float(page.input_value("#b1")) == pytest.approx(np.std([124, 126, 128, 125.5, 126.5], ddof=1) / 126)


def test_downloads_open_and_the_command_reproduces_the_view(page, capsys, tmp_path, monkeypatch):
    from dxunc.cli.main import main

    page.get_by_role("button", name="Names and files").click()
    page.fill("#measurand", "-a'; $(b)")
    expect(page.locator("#accuracy_table")).to_contain_text("$(b)")
    assert download(page, "accuracy_png").startswith(b"\x89PNG")
    assert b"<svg" in download(page, "accuracy_svg")
    assert b"419.231" in download(page, "save_report")
    page.locator("summary").first.click()
    expect(page.locator("#accuracy_command pre")).to_have_count(2)
    plot, table = (shlex.split(text)[1:] for text in page.locator("#accuracy_command pre").all_inner_texts())
    monkeypatch.chdir(tmp_path)
    assert "--measurand=-a'; $(b)" in plot
    assert (main(plot), main([*table, "--format=csv"])) == (0, 0)
    assert capsys.readouterr().out == download(page, "accuracy_csv").decode()


def test_a_large_upload_is_refused_in_the_page(page, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(UPLOAD_BYTES + 1)
    tab(page, "Data")
    page.set_input_files("#data_file", tmp_path / "large.csv")
    expect(page.get_by_role("alert")).to_contain_text("larger than 50 MiB")


SOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "other.example"}, 403),
        ("/", {"Origin": "http://other.example"}, 403),
        ("/", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/websocket/", SOCKET, 101),
        ("/websocket/", SOCKET | {"Origin": "http://other.example"}, 403),
        ("/websocket/", SOCKET | {"Origin": "http://127.0.0.1:1"}, 403),
        ("/session/a/upload/b", {"Content-Length": str(UPLOAD_BYTES + 1)}, 413),
    ],
)
def test_other_sites_are_refused(address, path, headers, status):
    assert urlsplit(address).hostname == "127.0.0.1"
    with closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            assert response.status == status
