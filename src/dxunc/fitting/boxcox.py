"""Choosing the one Box-Cox power under which both groups are most nearly normal."""

import numpy as np
import scipy
from scipy import special

from dxunc import checks
from dxunc.fitting.estimators import Estimated, estimate
from dxunc.model.families import Normal
from dxunc.model.transform import BoxCox
from dxunc.reading.groups import Groups, Sample

_POWERS = (-5.0, 5.0)


def transformed(sample: Sample, transform: BoxCox | None) -> Sample:
    if transform is None:
        return sample
    return Sample(special.boxcox(sample.values / transform.scale, transform.power), sample.censored)


def choose(data: Groups, transform: object) -> BoxCox:
    """The transform for "log", a fixed power, or "boxcox": the power of greatest profile likelihood."""
    if isinstance(transform, BoxCox):
        return transform
    if isinstance(transform, str) and checks.choice("transform", transform, ("log", "boxcox")) == "log":
        return BoxCox()
    samples = data.diseased, data.nondiseased
    # Dividing by the geometric mean keeps digits at negative powers, and makes the Jacobian constant.
    scale = float(np.exp(np.log(np.concatenate([sample.measured for sample in samples])).mean()))
    if not isinstance(transform, str):
        return BoxCox(checks.number("transform", transform), scale)

    def fits(power: float) -> list[Estimated]:
        return [estimate(Normal, transformed(sample, BoxCox(power, scale))) for sample in samples]

    def cost(power: float) -> float:
        try:
            with np.errstate(all="ignore"):
                return -sum(fit.log_likelihood for fit in fits(power))
        except ValueError:
            return 1e100

    best = scipy.optimize.minimize_scalar(cost, bounds=_POWERS, method="bounded", options={"xatol": 1e-7})
    power = float(best.x)
    h = 1e-2
    curvature = (cost(power + h) - 2 * best.fun + cost(power - h)) / h**2
    if min(power - _POWERS[0], _POWERS[1] - power) < h or not 0 < curvature < 1e50:
        raise ValueError(
            f"transform is 'boxcox', but the data favour no power between {_POWERS[0]:g} and {_POWERS[1]:g}. "
            "Give a fixed power, 'log', or no transform."
        )
    up, down = (np.ravel([(fit.group.mean, fit.group.sd) for fit in fits(power + s)]) for s in (h, -h))
    return BoxCox(power, scale, curvature**-0.5, tuple((up - down) / (2 * h)))
