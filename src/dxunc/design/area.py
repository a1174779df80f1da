"""The area under the ROC curve."""

from functools import partial

import numpy as np

from dxunc.analyses.request import make_request
from dxunc.checks import Floats
from dxunc.design.answer import DRAWS, Answer, answer_fields, search_points, simulated
from dxunc.grid import padding
from dxunc.grid.curves import landmarks
from dxunc.grid.kernel import Task, call
from dxunc.model import whole_curve
from dxunc.model.study import Study
from dxunc.propagation.student import fit_quantile


def _quadrature(study: Study, scores: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre panels between both groups' quantiles; on log x where a panel spans a large ratio."""
    edges = landmarks(study.replace(transform=None), scores)
    low, high = edges[:-1, None], edges[1:, None]
    t, w = np.polynomial.legendre.leggauss(order)
    t, w = (t + 1) / 2, w / 2
    logarithmic = (low > 0) & (high > 2 * low) & (study.diseased.positive or study.nondiseased.positive)
    span = np.log(np.where(logarithmic, high, 2) / np.where(logarithmic, low, 1))
    nodes = np.where(logarithmic, low * np.exp(span * t), low + (high - low) * t)
    weights = np.where(logarithmic, nodes * span, high - low) * w
    length = 2 * len(scores) * order  # always the same, so that a new study does not recompile
    return padding.pad(np.append(edges[0], nodes), length), np.pad(weights.ravel(), (1, length - 1 - weights.size))


def auc(
    study: Study,
    *,
    at: float | None = None,
    level: float = 0.95,
    method: str = "published",
    draws: int = DRAWS,
    seed: int = 0,
) -> Answer:
    """The probability that a diseased result is more positive than a nondiseased one.

    u_m is taken `at` one result: by default the study's threshold, or else the middle of the groups. An
    error on the measured value shifts both groups alike, and so adds nothing.
    """
    middle = np.median(search_points(study, None))
    at = next(own for own in (at, study.threshold, middle) if own is not None)
    request = make_request("accuracy", study, {"threshold": at}, "J", level, method, draws, seed)
    first = "calibrated" if method == "montecarlo" else method
    task = Task(("auc", first), partial(whole_curve.area_fields, first))
    quadrature = _quadrature(study, np.linspace(-12, 12, 97), 10)
    fields = call(task, request.grid.setting(), fit_quantile(request.level), *quadrature)
    error, warnings = None, list[str]()
    if request.simulation is not None:
        coarse = _quadrature(study, np.sinh(np.linspace(-3.4, 3.4, 29)), 4)
        fields, error, warnings = simulated("auc", whole_curve.area, request, fields.value, *coarse)
    return Answer(name="AUC", title="Area under the ROC curve", **answer_fields(request, fields, error, warnings))
