"""Figures 15 to 22 of Technical Report XXVIII (Chatzimichail and Hatjimihail, 2024), from its table 4.

Usage: python examples/tr28_figures.py [FOLDER]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import dxunc as dx

SPANS = {"threshold": (0, 4), "u_m": (0, 0.15), "n": (30, 5000)}
FIGURES = {
    15: ("threshold", "uncertainty"),
    16: ("threshold", "relative"),
    17: ("threshold", "interval"),
    18: ("u_m", "relative"),
    19: ("u_m", "interval"),
    20: ("n", "relative"),
    21: ("n", "interval"),
}

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)
for number, (vs, kind) in FIGURES.items():
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    fixed = {"diseased_share": 0.067} if vs == "n" else {}
    for ax, measure in zip(figure.subplots(2, 2).flat, ("Se", "Sp", "PPV", "NPV"), strict=True):
        dx.plot.curve(dx.examples.ogtt, measure, vs, kind, span=SPANS[vs], method="published", ax=ax, **fixed)
    dx.plot.save(figure, folder / f"tr28_{number}.png", dpi=110)
dx.plot.save(dx.plot.relative_bars(dx.examples.ogtt, method="published"), folder / "tr28_22.png")
print(f"Wrote 8 figures to {folder}")
