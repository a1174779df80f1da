"""From a slider's move to the new picture on the screen, timed in the browser.

Usage: python benchmarks/explorer_latency.py    (needs the extras `app` and `bench`, and Chromium)
"""

import statistics
import tempfile
from pathlib import Path

import browser

MOVE = """async ([name, output, steps]) => {
  const picture = () => document.querySelector(`#${output} img`), frame = () => new Promise(requestAnimationFrame);
  const slider = document.querySelector(`input[data-for=${name}]`), before = picture().src, start = performance.now();
  slider.stepUp(steps);
  slider.dispatchEvent(new Event("input", {bubbles: true}));
  while (picture().src === before || !picture().complete) await frame();
  await frame();
  return performance.now() - start;
}"""

if __name__ == "__main__":
    print("| Tab | Median of 30 moves (ms) | Compilations |\n| --- | --- | --- |")
    with (
        tempfile.TemporaryDirectory() as folder,
        browser.explorer(Path(folder), "--example", "fpg", JAX_LOG_COMPILES="1") as address,
        browser.chromium() as chromium,
    ):
        page, log = chromium.new_page(viewport={"width": 1280, "height": 720}), Path(folder, "explorer.log")
        page.set_default_timeout(120_000)
        page.goto(address)
        for tab in ("Accuracy", "Posterior", "Map"):
            page.get_by_role("tab", name=tab).click()
            page.wait_for_selector(f"#{tab.lower()}_plot img")
            page.wait_for_selector("html:not(.shiny-busy)")
            compiled, times = log.read_text().count("Compiling"), []
            for move in range(30):
                page.wait_for_timeout(200)
                name = ("diseased_mean", "nondiseased_sd", "b0")[move % 3]
                times.append(page.evaluate(MOVE, [name, f"{tab.lower()}_plot", 3 if move % 2 else -3]))
            print(f"| {tab} | {statistics.median(times):.0f} | {log.read_text().count('Compiling') - compiled} |")
