"""Summaries of the ROC curve of two families, at every point of a grid."""

from functools import partial

import numpy as np
from jax import Array
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.design.answer import Solution, simulated
from dxunc.design.points import at_each_point
from dxunc.grid.kernel import Task
from dxunc.model.pipeline import roc, whole_curve
from dxunc.model.setting import Setting
from dxunc.propagation.student import fit_quantile
from dxunc.results.request import Request


def first_order_method(request: Request) -> str:
    """Monte Carlo starts from the calibrated answer."""
    return "calibrated" if request.simulation else request.method


def summary(share: roc.Share, request: Request, *rates: Floats, setting: Setting | None = None) -> Solution:
    """A summary at stated rates. The integral is taken once for each distinct curve, however many sizes there are."""
    setting, scores = setting or request.grid.setting(), tuple(ndtri(rate) for rate in rates)
    expand = Task(("expansion", share), partial(whole_curve.share_expansion, share), quick_to_compile=True)
    output, method = at_each_point(expand, (roc.Curve.of(setting), *scores)), first_order_method(request)
    if request.simulation is not None:
        return simulated(share, partial(whole_curve.share_of_draws, share), request, setting, output.value, *scores)
    conclude = Task(("whole curve", method), partial(whole_curve.fields, method), unoptimised=True)
    return Solution(at_each_point(conclude, (setting, output), fit_quantile(request.level), block=1024))


def _threshold(curve: roc.Curve, score: Array) -> Array:
    return curve.result(curve.at_specificity(curve.edges(), score))


def rate_at(request: Request, name: str) -> tuple[Solution, Floats]:
    """One rate where the other, whose `name` is "specificity" or "sensitivity", is as stated; and that threshold."""
    setting, rate = request.grid.setting(), request.grid.overrides()[name]
    curve, share = roc.Curve.of(setting), roc.sensitivity_at
    if name == "sensitivity":
        curve, share = curve.mirrored(), roc.specificity_at
    threshold = at_each_point(Task("threshold at a rate", _threshold), (curve, ndtri(rate)))
    if np.isnan(threshold).any():
        missed = np.broadcast_to(rate, threshold.shape)[np.isnan(threshold)][0]
        raise ValueError(f"No result has a {name} of {missed:g} under the transform. Choose another.")
    if setting.another_assay is not None:
        threshold = threshold * setting.another_assay.gain + setting.another_assay.offset
    return summary(share, request, rate, setting=setting.at(threshold)), threshold
