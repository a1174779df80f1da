"""The same numbers from other tools, each written as its own users would.

All take a study of two groups and return {measure: {field: array}}, by the published method.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

import dxunc as dx

NAMES = ("Se", "Sp", "ODA", "PPV", "NPV", "DOR", "LR+", "LR-", "J", "ED", "CZ")
LOW = np.array([0, 0, 0, 0, 0, 0, 0, 0, -1, 0, 0.0])
HIGH = np.array([1, 1, 1, 1, 1, np.inf, np.inf, np.inf, 1, math.sqrt(2), 1])
FIELDS = ("value", "u_sampling", "u_measurement", "u_combined", "dof", "lower", "upper")
Table = dict[str, dict[str, Any]]


def by_hand(se: Any, fnr: Any, sp: Any, fpr: Any, r: Any) -> tuple[tuple[Any, Any, Any, Any], ...]:
    """Each measure with its hand-derived derivatives by Se, Sp and the prevalence."""
    pos, neg = se * r + fpr * (1 - r), sp * (1 - r) + fnr * r
    dor = se * sp / (fnr * fpr)
    ed = np.sqrt(fnr**2 + fpr**2)
    rr = r * (1 - r)
    return (
        (se, 1.0, 0.0, 0.0),
        (sp, 0.0, 1.0, 0.0),
        (se * r + sp * (1 - r), r, 1 - r, fpr - fnr),
        (se * r / pos, rr * fpr / pos**2, rr * se / pos**2, se * fpr / pos**2),
        (sp * (1 - r) / neg, rr * sp / neg**2, rr * fnr / neg**2, -sp * fnr / neg**2),
        (dor, dor / (se * fnr), dor / (sp * fpr), 0.0),
        (se / fpr, 1 / fpr, se / fpr**2, 0.0),
        (fnr / sp, -1 / sp, -fnr / sp**2, 0.0),
        (se - fpr, 1.0, 1.0, 0.0),
        (ed, -fnr / ed, -fpr / ed, 0.0),
        (se * sp, sp, se, 0.0),
    )


def _close(value: Any, sampling: Any, measurement: Any, n: Any, n_qc: float, bounds: Any, t: Callable) -> dict:
    total = sampling + measurement
    u = np.sqrt(total)
    dof = total**2 / (sampling**2 / (n - 2) + measurement**2 / (n_qc - 1))
    half = t(dof) * u
    limits = np.maximum(value - half, bounds[0]), np.minimum(value + half, bounds[1])
    return dict(zip(FIELDS, (value, np.sqrt(sampling), np.sqrt(measurement), u, dof, *limits), strict=True))


def _t(dof: Any) -> Any:
    return special.stdtrit(dof, 0.975)


def _normal(x: Any, mean: Any, sd: Any) -> tuple[Any, Any, Any, Any]:
    z = (x - mean) / sd
    slope = np.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * sd)
    return special.ndtr(z), special.ndtr(-z), slope, slope * z


def _gamma(x: Any, mean: Any, sd: Any) -> tuple[Any, Any, Any, Any]:
    """SciPy's tail with central differences; the other tail by subtraction, which is the cheaper way."""

    def upper(mean: Any, sd: Any) -> Any:
        return special.gammaincc((mean / sd) ** 2, x * mean / sd**2)

    h = 1e-5 * sd
    tail = upper(mean, sd)
    by_mean, by_sd = upper(mean + h, sd) - upper(mean - h, sd), upper(mean, sd + h) - upper(mean, sd - h)
    return 1 - tail, tail, by_mean / (2 * h), by_sd / (2 * h)


def numpy_accuracy(study: dx.Study, threshold: Any, t: Callable = _t, **axes: Any) -> Table:
    """NumPy and SciPy, with broadcasting. The axes must already be shaped to broadcast."""
    r = study.diseased.n / (study.diseased.n + study.nondiseased.n)
    n = axes.get("n", study.diseased.n + study.nondiseased.n)
    u_m = axes.get("u_m", np.hypot(study.assay.b0, study.assay.b1 * threshold))
    groups = []
    for name, size in (("diseased", n * r), ("nondiseased", n * (1 - r))):
        group = getattr(study, name)
        mean, sd = axes.get(f"{name}_mean", group.mean), axes.get(f"{name}_sd", group.sd)
        lower, upper, by_mean, by_sd = (_gamma if group.family() == "gamma" else _normal)(threshold, mean, sd)
        sampling = (by_mean * sd) ** 2 / size + (by_sd * sd) ** 2 / (2 * (size - 1))
        groups.append((lower, upper, sampling, (by_mean**2 + by_sd**2) * u_m**2))
    (fnr, se, s_se, m_se), (sp, fpr, s_sp, m_sp) = groups
    s_r = (2 + n * r) * (2 + n * (1 - r)) / (4 + n) ** 3
    return {
        name: _close(
            value, a * a * s_se + b * b * s_sp + c * c * s_r, a * a * m_se + b * b * m_sp, n, study.assay.n, bounds, t
        )
        for name, (value, a, b, c), *bounds in zip(NAMES, by_hand(se, fnr, sp, fpr, r), LOW, HIGH, strict=True)
    }


def numpy_posterior(study: dx.Study, x: Any) -> Table:
    """The lognormal posterior with hand-derived derivatives."""
    n = study.diseased.n + study.nondiseased.n
    r = study.diseased.n / n
    log_odds = math.log(r / (1 - r))
    slopes = 0
    sampling = (2 + n * r) * (2 + n * (1 - r)) / (4 + n) ** 3 / (r * (1 - r)) ** 2
    for sign, group in ((1, study.diseased), (-1, study.nondiseased)):
        cv2 = (group.sd / group.mean) ** 2
        v = math.log1p(cv2)
        e = np.log(x / group.mean) + v / 2
        by_v = (e * e / v - e - 1) / (2 * v) * 2 * cv2 / (1 + cv2)
        by_mean, by_sd = (e / v - by_v) / group.mean, by_v / group.sd
        log_odds = log_odds - sign * (e * e / v + math.log(v)) / 2
        sampling = sampling + (by_mean * group.sd) ** 2 / group.n + (by_sd * group.sd) ** 2 / (2 * (group.n - 1))
        slopes = slopes + by_mean**2 + by_sd**2
    value = special.expit(log_odds)
    chain = (value * special.expit(-log_odds)) ** 2
    measurement = slopes * (study.assay.b0**2 + (study.assay.b1 * x) ** 2)
    return {"posterior": _close(value, chain * sampling, chain * measurement, n, study.assay.n, (0, 1), _t)}


def _inputs(study: dx.Study, u_m: float, n: float) -> tuple[list[tuple[float, float]], list[tuple[float, float]]]:
    """(value, u) of the two means, two SDs and the prevalence; and of the four measurement errors."""
    r = study.diseased.n / (study.diseased.n + study.nondiseased.n)
    sampled = []
    for group, size in ((study.diseased, n * r), (study.nondiseased, n * (1 - r))):
        sampled += [(group.mean, group.sd / math.sqrt(size)), (group.sd, group.sd / math.sqrt(2 * (size - 1)))]
    return [*sampled, (r, math.sqrt((2 + n * r) * (2 + n * (1 - r)) / (4 + n) ** 3))], [(0.0, u_m)] * 4


def _pointwise(
    study: dx.Study, threshold: float, u_m: float, n: float, make: Callable, cdf: Callable, read: Callable
) -> Table:
    sampled, errors = ([make(*pair) for pair in pairs] for pairs in _inputs(study, u_m, n))
    mean_d, sd_d, mean_n, sd_n = (a + b for a, b in zip(sampled, errors, strict=False))
    r = sampled[4]
    se, sp = cdf((mean_d - threshold) / sd_d), cdf((threshold - mean_n) / sd_n)
    fnr, fpr = 1 - se, 1 - sp
    tp, tn = se * r, sp * (1 - r)
    measures = (
        se, sp, tp + tn, tp / (tp + fpr * (1 - r)), tn / (tn + fnr * r), se * sp / (fnr * fpr),
        se / fpr, fnr / sp, se - fpr, (fnr**2 + fpr**2) ** 0.5, se * sp,
    )  # fmt: skip
    rows = np.array([read(y, sampled, errors) for y in measures]).T
    fields = _close(*rows, n, study.assay.n, (LOW, HIGH), _t)
    return {name: {field: fields[field][i] for field in FIELDS} for i, name in enumerate(NAMES)}


def gtc_point(study: dx.Study, threshold: float, u_m: float, n: float) -> Table:
    """GTC has no error function, so the normal distribution enters by its tangent."""
    import GTC

    def cdf(z: Any) -> Any:
        return math.erfc(-z.x / math.sqrt(2)) / 2 + math.exp(-(z.x**2) / 2) / math.sqrt(2 * math.pi) * (z - z.x)

    def read(y: Any, *parts: list) -> tuple[float, ...]:
        return y.x, *(sum(GTC.component(y, x) ** 2 for x in part) for part in parts)

    return _pointwise(study, threshold, u_m, n, GTC.ureal, cdf, read)


def uncertainties_point(study: dx.Study, threshold: float, u_m: float, n: float) -> Table:
    from uncertainties import ufloat, umath

    def read(y: Any, *parts: list) -> tuple[float, ...]:
        components = y.error_components()
        return y.n, *(sum(components.get(x, 0) ** 2 for x in part) for part in parts)

    return _pointwise(study, threshold, u_m, n, ufloat, lambda z: umath.erfc(-z / math.sqrt(2)) / 2, read)
