"""The values at which each slider stops. A threshold's follow the quantiles of the results, whatever their shape."""

import numpy as np
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.grid.group_curves import landmarks
from dxunc.model.study import GROUPS, Study

Stops = dict[str, list[float]]
_SCORES = ndtri(np.linspace(0.002, 0.998, 101))
_NUMBERS = ("mean", "sd", "n")
_ERRORS = [n / 10 for n in (*range(50), *range(50, 201, 5))]
FIXED: Stops = {
    "level": [0.5, 0.68, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999],
    "prior": [n / 10 for n in (*range(1, 20), *range(20, 100, 5), *range(100, 1000, 10))],
    "cv": _ERRORS,
    "u_cal_percent": _ERRORS,
}


def _tidy(points: Floats) -> list[float]:
    return sorted({float(f"{point:.10g}") for point in points})


def _evenly(low: float, high: float, least_step: float = 0.0) -> list[float]:
    if not high - low > 1e-12 * max(abs(low), abs(high)):
        return []
    step = max(10 ** np.floor(np.log10((high - low) / 40)), least_step)
    return _tidy(np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step)


def results(study: Study) -> list[float]:
    """Both groups' quantiles. Those of data are results that were seen, and a family's are rounded."""
    if (counted := study.counted()) is not None:
        return _tidy(landmarks(counted, _SCORES) if counted.categories is None else counted.categories)
    points = landmarks(study, _SCORES)
    index = np.arange(len(points))
    gaps = points.take(index + 5, mode="clip") - points.take(index - 5, mode="clip")
    steps = 10 ** np.floor(np.log10(np.maximum(gaps / 3, 1e-200)))
    return _tidy(np.round(points / steps) * steps)


def stops_of(study: Study) -> Stops:
    """The stops of the sliders that are on the study's scale."""
    points = results(study)
    stops = {"threshold": points, "x": points}
    stops["b0"] = _evenly(0, (points[len(points) // 2] - points[0]) / 5)
    for name, group in study.kind.families.items():
        least = max(group.mean - group.sd, group.mean / 2) if group.positive else group.mean - group.sd
        stops[f"{name}_mean"] = _evenly(least, group.mean + group.sd)
        stops[f"{name}_sd"] = _evenly(group.sd / 2, 2 * group.sd)
        stops[f"{name}_n"] = _evenly(2, 5 * group.n, 1)
    return stops


def reach(stops: Stops, study: Study) -> bool:
    """Whether sliders with these stops still serve the study: there are some, and they span any typed group."""
    spans = ((stops.get(f"{name}_{field}"), getattr(study, name), field) for name in GROUPS for field in _NUMBERS)
    is_spanned = all(points[0] <= getattr(group, field) <= points[-1] for points, group, field in spans if points)
    return bool(stops) and (study.fit is not None or is_spanned)
