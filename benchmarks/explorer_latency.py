"""The explorer's waits, timed in the browser with no compilation cache: each tab's first view, and a slider's move.

Usage: python benchmarks/explorer_latency.py [SECONDS]    (needs the extras `app` and `bench`, and Chromium)

SECONDS is the time spent reading each view, in which the explorer compiles ahead. The default is none.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import browser
import numpy as np
import pandas as pd
from playwright.sync_api import Page

MOVE = """async ([name, output, steps]) => {
  const picture = () => document.querySelector(`#${output} img`), frame = () => new Promise(requestAnimationFrame);
  const slider = document.querySelector(`input[data-for=${name}]`), before = picture().src, start = performance.now();
  slider.stepUp(steps);
  slider.dispatchEvent(new Event("input", {bubbles: true}));
  while (picture().src === before || !picture().complete) await frame();
  await frame();
  return performance.now() - start;
}"""
TABS = ("Accuracy", "Posterior", "ROC", "Design", "Map")


def wait_for_view(page: Page, tab: str, act: Callable[[], object]) -> float:
    """The seconds from an action until the tab has new results."""
    output = f"#{tab.lower()}_result"
    page.evaluate("output => document.querySelector(`${output} .pair`)?.remove()", output)
    start = time.perf_counter()
    act()
    page.wait_for_selector(f"{output} .pair > *")
    return time.perf_counter() - start


def first_views(page: Page, address: str, pause: float) -> tuple[dict[str, float], dict[str, float]]:
    """The waits for the example, and then for 1,000 simulated patients, with a pause to read each view."""

    def visit(tabs: tuple[str, ...]) -> dict[str, float]:
        waits = {}
        for tab in tabs:
            time.sleep(pause)
            waits[tab] = wait_for_view(page, tab, page.get_by_role("tab", name=tab).click)
        return waits

    example = {"Accuracy": wait_for_view(page, "Accuracy", partial(page.goto, address))} | visit(TABS[1:])
    ill = np.arange(1000) < 300
    table = pd.DataFrame({"marker": np.random.default_rng(0).lognormal(3 + ill, 0.7).round(1), "ill": ill.astype(int)})
    page.click("#start_data")
    page.set_input_files("#data_file", {"name": "a.csv", "mimeType": "text/csv", "buffer": table.to_csv().encode()})
    page.select_option("#data_value", "marker")
    page.select_option("#data_label", "ill")
    data = {"Data": wait_for_view(page, "Data", partial(page.select_option, "#data_diseased", "1"))}
    page.fill("#threshold", "30")
    return example, data | visit(TABS)


def slider_moves(page: Page, log: Path) -> None:
    print("\n| Tab | Median of 30 moves (ms) | Range | Compilations |\n| --- | --- | --- | --- |")
    page.select_option("#source", "fpg")
    for tab in ("Accuracy", "Posterior", "Map"):
        wait_for_view(page, tab, page.get_by_role("tab", name=tab).click)
        if tab == "Map":  # a measure that both groups move
            wait_for_view(page, tab, partial(page.select_option, "#contour_measure", "J"))
        compiled = log.read_text().count("Compiling")
        times = []
        for move in range(30):
            page.wait_for_timeout(100)
            name = ("diseased_mean", "nondiseased_sd", "threshold")[move % 3]
            times.append(page.evaluate(MOVE, [name, f"{tab.lower()}_plot", 3 if move % 2 else -3]))
        compilations = log.read_text().count("Compiling") - compiled
        spread = f"{min(times):.0f} to {max(times):.0f}"
        print(f"| {tab} | {statistics.median(times):.0f} | {spread} | {compilations} |", flush=True)


def main() -> None:
    pause = float(sys.argv[1]) if len(sys.argv) > 1 else 0.0
    tabs = ("Data", *TABS)
    print(f"| First view (s) | {' | '.join(tabs)} |\n|{' --- |' * (len(tabs) + 1)}")
    with (
        browser.chromium() as chromium,
        tempfile.TemporaryDirectory() as folder,
        browser.explorer(Path(folder), JAX_LOG_COMPILES="1") as address,
    ):
        page = chromium.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(120_000)
        for study, waits in zip(("example", "own data"), first_views(page, address, pause), strict=True):
            cells = (f"{waits[tab]:.1f}" if tab in waits else "" for tab in tabs)
            print(f"| {study} | {' | '.join(cells)} |", flush=True)
        slider_moves(page, Path(folder, "explorer.log"))


if __name__ == "__main__":
    main()
