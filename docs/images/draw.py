"""Draw the pictures of the README and the docs. The screenshot needs the extra `dev` and Chromium."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dxunc as dx

HERE = Path(__file__).parent
ogtt, fpg, rng = dx.examples.ogtt, dx.examples.fpg, np.random.default_rng(1)

figure = Figure(figsize=(12, 3.9), layout="constrained")
dx.plot.interval(fpg, "posterior", span=(85, 170), ax=figure.add_subplot(121))
dx.plot.uncertainty(fpg, "posterior", span=(85, 170), ax=figure.add_subplot(122))
dx.plot.save(figure, HERE / "posterior.png", dpi=100)

ill = np.arange(600) < 200
results = rng.lognormal(np.where(ill, 4.8, 4.6), np.where(ill, 0.15, 0.1))
fitted = dx.fit(results, ill, True, family="lognormal", measurand="simulated glucose", unit="mg/dL")
levels = np.repeat([5.0, 20, 50, 100, 200, 300], 30)
profile = dx.lab.precision_profile(rng.normal(levels, np.hypot(0.9, 0.011 * levels)), levels)
figure = Figure(figsize=(17, 15.3), layout="constrained")
axes = [part.add_subplot() for part in figure.subfigures(4, 3).flat]
dx.plot.uncertainty(ogtt, "PPV", span="full", ax=axes[0])
dx.plot.contour(fpg, "Sp", limit=0.95, ax=axes[1])
dx.plot.interval(ogtt, "LR+", span="full", method="calibrated", ax=axes[2])
dx.plot.heatmap(ogtt, "PPV", "u_m", "n", ax=axes[3])
dx.plot.relative_bars(ogtt, ax=axes[4])
dx.plot.budget(ogtt, "DOR", ax=axes[5])
dx.plot.roc(fpg, [100, 110, 126], ax=axes[6])
dx.plot.densities(fitted, 115, span="full", ax=axes[7])
dx.plot.precision_profile(profile, unit="simulated mg/dL", ax=axes[8])
skewed = rng.lognormal(np.where(ill, 3.4, 2.2), np.where(ill, 1.3, 0.7)).round(1)
assay = dx.Assay(b1=0.05, acts_on="each", u_cal_percent=2)
counted = dx.fit(skewed, ill, True, family="empirical", assay=assay, measurand="a simulated marker")
dx.plot.roc(counted, [10, 20, 40], ax=axes[9])
dx.plot.posterior(counted, span=(2, 200), ax=axes[10])
dx.plot.decision_curve(counted, threshold=20, ax=axes[11])
dx.plot.save(figure, HERE / "gallery.png", dpi=80)

browser = runpy.run_path(str(HERE.parents[1] / "benchmarks" / "browser.py"))
with (
    tempfile.TemporaryDirectory() as folder,
    browser["explorer"](Path(folder)) as url,
    browser["chromium"]() as chromium,
):
    page = chromium.new_page(viewport={"width": 1280, "height": 720})
    page.goto(url)
    page.wait_for_selector("#accuracy_table table", timeout=120_000)
    page.wait_for_selector("html:not(.shiny-busy)")
    page.screenshot(path=HERE / "explorer.png")
