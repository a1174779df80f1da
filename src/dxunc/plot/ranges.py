"""Default ranges that follow the study, after TR28's appendix, and the numbers that a plot draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.analyses import doubts
from dxunc.analyses.request import make_request
from dxunc.analyses.result import Result
from dxunc.analyses.verbs import compute
from dxunc.checks import Floats
from dxunc.grid.axes import make_grid
from dxunc.grid.curves import quantiles
from dxunc.model.measures import Measures
from dxunc.model.setting import POSITION, STUDY_AXES
from dxunc.model.study import Study

SPANS = ("partial", "full")
SIZES = ("n", "diseased_n", "nondiseased_n")
DRAWS = 20_000
VERB_OPTIONS = ("level", "method", "draws", "seed")


def evaluate(verb: str, study: Study, measures: Measures, options: Mapping[str, Any], **axes: Any) -> Result:
    """Run the engine with the axes in their order. Undefined points stay NaN, and so are left out unannounced."""
    settings: dict[str, Any] = {"draws": DRAWS} | {name: options[name] for name in VERB_OPTIONS if name in options}
    fixed = {name: value for name, value in options.items() if name not in VERB_OPTIONS and name not in axes}
    request = make_request(verb, study, axes | fixed, measures, **settings)
    if extra := [name for name in request.grid.axes if name not in axes]:
        raise ValueError(f"{extra[0]} must be one number in this plot, as it is not one of its axes.")
    result = compute(request)
    for message in doubts.direction(request.grid):
        checks.warn(message)
    return result


def _results(study: Study, groups: Any, z: float, overlap: bool) -> tuple[float, float]:
    """Where both groups lie within z SD (on their normal scores), or where either does."""
    scores = np.linspace(-z, z, 41)
    found = [own[np.isfinite(own)] for own in (quantiles(g, scores, study.transform) for g in groups)]
    lows, highs = zip(*((own[0], own[-1]) for own in found if len(own)), strict=True)
    if not overlap:
        return min(lows), max(highs)
    low, high = sorted((max(lows), min(highs)))
    # Groups that barely meet, or do not, get a margin around the place where they come closest.
    margin = max(0.0, 0.2 * min(np.subtract(highs, lows)) - (high - low)) / 2
    return max(low - margin, min(lows)), high + margin


def default_range(study: Study, axis: str, span: str = "partial", **fixed: Any) -> tuple[float, float]:
    """The "partial" or "full" range of an axis. `fixed` are scalar overrides of the study."""
    checks.choice("axis", axis, (*POSITION.values(), *STUDY_AXES))
    full = checks.choice("span", span, SPANS) == "full"
    scalars = {name: value for name, value in fixed.items() if name in STUDY_AXES and np.ndim(value) == 0}
    at: Any = next(
        (own for own in (fixed.get("threshold"), fixed.get("x"), getattr(study, "threshold", None)) if own is not None),
        None,
    )
    at = at if np.ndim(at) == 0 else None
    setting = make_grid("accuracy", study, {**scalars, "threshold": 1.0}).setting()
    groups = setting.diseased, setting.nondiseased
    total = groups[0].n + groups[1].n
    if axis in POSITION.values():
        low, high = _results(study, groups, 4 if full else 2.5, axis == "threshold")
        return (float(low), float(high)) if at is None else (float(min(low, at)), float(max(high, at)))
    if axis in ("u_m", "b0", "b1"):
        low, high = _results(study, groups[1:], 1, False)
        most = (0.5 if full else 0.15) * (groups[1].sd if study.transform is None else (high - low) / 2)
        level = abs(at or 0) or max(abs(low), abs(high))
        own = {"b0": setting.assay.b0, "b1": setting.assay.b1, "u_m": setting.assay.b0 + setting.assay.b1 * level}
        return 0.0, float(max(most / level if axis == "b1" else most, 1.25 * own[axis]))
    if axis == "n":
        fewest = math.ceil(2 * total / min(group.n for group in groups) - 1e-9)
        return float(max(fewest, 20)), float(max((10 if full else 5) * max(fewest, 1000), total))
    if axis == "prevalence":
        least = 0.001 if study.prevalence is not None else min(max(0.001, 2 / total), 0.5)
        return (least, 1 - least) if full else (min(max(least, 0.01), setting.prevalence), max(0.5, setting.prevalence))
    name, _, field = axis.partition("_")
    group, factor = getattr(setting, name), 2.0 if full else 1.5
    if field == "n":
        return min(5.0, group.n), (10 if full else 5) * group.n
    if field == "sd":
        return group.sd / factor, group.sd * factor
    reach = (1 if full else 0.5) * group.sd
    return max(group.mean - reach, group.mean / factor) if group.positive else group.mean - reach, group.mean + reach


def is_logarithmic(axis: str, low: float, high: float) -> bool:
    return bool(low > 0 and high > (10 if axis in SIZES else 100) * low) and axis in (*SIZES, *POSITION.values())


def axis_values(study: Study, axis: str, span: Any, count: int, options: Mapping[str, Any]) -> Floats:
    """The points of a plot's axis: an array given for it, or `count` across a named span or (low, high)."""
    if np.ndim(options.get(axis, 0)) > 0:
        return checks.vector(axis, options[axis], 2, "points")
    ends = checks.in_range("span", default_range(study, axis, span, **options) if isinstance(span, str) else span)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"span must be 'partial', 'full' or (low, high) with low below high, but is {span!r}.")
    return (np.geomspace if is_logarithmic(axis, *ends) else np.linspace)(ends[0], ends[1], count)
