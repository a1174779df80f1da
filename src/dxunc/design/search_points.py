"""The results among which a design question searches."""

import numpy as np

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.grid.group_curves import landmarks
from dxunc.model.study import Study


def search_points(study: Study, within: Floats | None = None, count: int = 500) -> Floats:
    """Each group's quantiles out to 6 SD, or those `within` (low, high) and its ends; and points spaced evenly."""
    points = landmarks(study, np.linspace(-6, 6, count * 4 // 5))
    if study.is_empirical:
        measured = np.concatenate([group.values[group.censored == 0] for group in groups_of(study)])
        ends = measured if len(measured) else points
        points = np.union1d(np.clip(points, ends.min(), ends.max()), [ends.min(), ends.max()])
    ends = points[[0, -1]] if within is None else within
    return np.union1d(points[(points > ends[0]) & (points < ends[1])], np.linspace(ends[0], ends[1], count // 3))
