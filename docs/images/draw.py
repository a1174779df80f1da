"""Draw the pictures of the README and the docs. The screenshot needs the extra `dev` and Chromium."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dxunc as dx

HERE = Path(__file__).parent

patients = dx.examples.simulated_patients()
columns = {"label": "diabetes", "diseased": "yes"}
assay = dx.Assay(b1=0.025, u_cal_percent=0.8)
glucose = dx.fit(patients, value="glucose", **columns, assay=assay, measurand="simulated glucose", unit="mg/dL")

figure = Figure(figsize=(12, 4.1), layout="constrained")
dx.plot.posterior(glucose, span=(90, 160), prior=0.1, ax=figure.add_subplot(121))
dx.plot.zones(glucose, 110, 126, span=(70, 190), prior=0.1, ax=figure.add_subplot(122))
dx.plot.save(figure, HERE / "posterior.png", dpi=100)

ages = dx.fit(patients, value="glucose", **columns, subgroups="age", bands=[50, 70])
either = dx.combine(patients, ["glucose", "hba1c"], **columns, threshold=[126, 6.5], rule="either")
levels = np.repeat([5.0, 20, 50, 100, 200, 300], 30)
controls = np.random.default_rng(1).normal(levels, np.hypot(0.9, 0.011 * levels))
figure = Figure(figsize=(17, 15.3), layout="constrained")
frames = (part.add_subplot() for part in figure.subfigures(4, 3).flat)
dx.plot.roc(glucose, [110, 118, 126], ax=next(frames))
dx.plot.precision_recall(glucose, prior=0.1, ax=next(frames))
dx.plot.combined(either, ax=next(frames))
dx.plot.zones(glucose, 110, 126, span=(70, 190), ax=next(frames))
dx.plot.zone_map(dx.examples.fpg, span=(90, 135), ax=next(frames))
dx.plot.subgroups(ages, 126, ax=next(frames))
dx.plot.posterior(glucose, span=(90, 160), ax=next(frames))
dx.plot.decision_curve(glucose, threshold=126, ax=next(frames))
dx.plot.contour(dx.examples.fpg, "Sp", limit=0.95, ax=next(frames))
dx.plot.uncertainty(glucose, "PPV", ax=next(frames))
dx.plot.budget(glucose, "PPV", threshold=126, ax=next(frames))
dx.plot.precision_profile(dx.lab.precision_profile(controls, levels), unit="simulated mg/dL", ax=next(frames))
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
