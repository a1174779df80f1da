"""Plots. Each function draws on `ax`, or on a new pyplot figure, and returns the axes."""

from dxunc.plot.agreement import misclassification
from dxunc.plot.any_result import result
from dxunc.plot.bars import budget, relative_bars
from dxunc.plot.comparisons import rocs
from dxunc.plot.curves import curve, interval, posterior, relative, uncertainty
from dxunc.plot.decision import decision_curve
from dxunc.plot.forests import forest
from dxunc.plot.maps import contour, heatmap
from dxunc.plot.model_and_data import densities, precision_profile, qq
from dxunc.plot.precision import nested_precision
from dxunc.plot.ranges import default_range
from dxunc.plot.roc_curve import roc
from dxunc.plot.style import save

__all__ = [
    "budget",
    "contour",
    "curve",
    "decision_curve",
    "default_range",
    "densities",
    "forest",
    "heatmap",
    "interval",
    "misclassification",
    "nested_precision",
    "posterior",
    "precision_profile",
    "qq",
    "relative",
    "relative_bars",
    "result",
    "roc",
    "rocs",
    "save",
    "uncertainty",
]
