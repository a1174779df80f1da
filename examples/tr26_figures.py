"""Figures 5 to 16 of Technical Report XXVI (Chatzimichail and Hatjimihail, 2024), from its table 3.

Usage: python examples/tr26_figures.py [FOLDER]
"""

import itertools
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import dxunc as dx

SPANS = {"x": (31, 192), "b0": (0, 0.161), "b1": (0, 0.1), "n": (65, 5000)}

# The report's figures use a nondiseased mean of 102.7; its tables, like the example, use 102.6.
study = dx.examples.fpg.replace(nondiseased=dx.LogNormal(mean=102.7, sd=10.7, n=822))
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)
for number, (vs, kind) in enumerate(itertools.product(SPANS, ("uncertainty", "relative", "interval")), 5):
    fixed = {"diseased_share": 0.158} if vs == "n" else {}
    # The report's ranges reach far below both groups, and to a very poor assay. The plots hatch those parts.
    with warnings.catch_warnings(action="ignore", category=dx.DxuncWarning):
        ax = dx.plot.curve(study, "posterior", vs, kind, span=SPANS[vs], method="published", **fixed)
    dx.plot.save(ax, folder / f"tr26_{number:02}.png")
    plt.close()
print(f"Wrote 12 figures to {folder}")
