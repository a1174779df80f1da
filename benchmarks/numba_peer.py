"""Three workloads as hand-fused, parallel Numba kernels with a polynomial t quantile.

Each takes a buffer from an earlier call, which spares it the page faults of fresh memory.
"""

import math
from typing import Any

import numba
import numpy as np
from peers import FIELDS, HIGH, LOW, NAMES, Table, by_hand
from scipy import special

import dxunc as dx

_by_hand = numba.njit(by_hand, error_model="numpy")
_W = np.polynomial.Chebyshev.interpolate(lambda w: special.stdtrit(1 / w, 0.975), 8, domain=[0, 1 / 18])
T_POLYNOMIAL = tuple(_W.convert(kind=np.polynomial.Polynomial).coef[::-1])
_OPTIONS = {"fastmath": {"contract", "arcp", "nnan", "nsz", "reassoc"}, "error_model": "numpy"}
_TILE = 1024


@numba.njit(inline="always", **_OPTIONS)
def _close(value: float, total: float, fourths: float, low: float, high: float) -> tuple[float, float, float, float]:
    """u_combined, dof and the limits."""
    u = math.sqrt(total)
    w = fourths / (total * total)
    t = T_POLYNOMIAL[0]
    for power in range(1, 9):
        t = t * w + T_POLYNOMIAL[power]
    return u, 1 / w, max(value - t * u, low), min(value + t * u, high)


@numba.njit(parallel=True, **_OPTIONS)
def _kernel(study: Any, thresholds: Any, u_m: Any, n: Any, value: Any, u_s: Any, u_meas: Any, full: Any) -> None:
    mean_d, sd_d, mean_n, sd_n, r, n_qc = study
    by_n = 1 / (n - 2)
    var_r = (2 + n * r) * (2 + n * (1 - r)) / (4 + n) ** 3
    for i in numba.prange(len(thresholds)):
        zd, zn = (thresholds[i] - mean_d) / sd_d, (thresholds[i] - mean_n) / sd_n
        fd, fn = math.exp(-zd * zd) / (2 * math.pi), math.exp(-zn * zn) / (2 * math.pi)
        root = math.sqrt(0.5)
        se, fnr = math.erfc(zd * root) / 2, math.erfc(-zd * root) / 2
        fpr, sp = math.erfc(zn * root) / 2, math.erfc(-zn * root) / 2
        var_se = fd * (1 / (n * r) + zd * zd / (2 * (n * r - 1)))
        var_sp = fn * (1 / (n * (1 - r)) + zn * zn / (2 * (n * (1 - r) - 1)))
        measures = _by_hand(se, fnr, sp, fpr, r)
        for m in range(11):
            v, a, b, c = measures[m]
            sampling = a * a * var_se + b * b * var_sp + c * c * var_r
            fourth = sampling * sampling * by_n
            slope = a * a * fd * (1 + zd * zd) / sd_d**2 + b * b * fn * (1 + zn * zn) / sd_n**2
            value[m, i], u_s[m, i] = v, np.sqrt(sampling)
            low, high = LOW[m], HIGH[m]
            for j in range(len(u_m)):
                measurement = slope * u_m[j] ** 2
                u_meas[m, i, j] = math.sqrt(measurement)
                of_assay = measurement * measurement / (n_qc - 1)
                u_c, dof, lower, upper = full[0, m, i, j], full[1, m, i, j], full[2, m, i, j], full[3, m, i, j]
                for k in range(len(n)):
                    u_c[k], dof[k], lower[k], upper[k] = _close(
                        v, sampling[k] + measurement, fourth[k] + of_assay, low, high
                    )


def numba_accuracy(study: dx.Study, threshold: Any, u_m: Any, n: Any, full: Any = None) -> Table:
    d, nd = study.diseased, study.nondiseased
    numbers = (d.mean, d.sd, nd.mean, nd.sd, d.n / (d.n + nd.n), study.assay.n)
    size = (11, len(threshold))
    value, u_s, u_meas = np.empty(size), np.empty((*size, len(n))), np.empty((*size, len(u_m)))
    full = np.empty((4, *size, len(u_m), len(n))) if full is None else full
    _kernel(numbers, threshold, u_m, n, value, u_s, u_meas, full)
    arrays = (value[..., None, None], u_s[:, :, None], u_meas[..., None], *full)
    return {name: {f: a[m] for f, a in zip(FIELDS, arrays, strict=True)} for m, name in enumerate(NAMES)}


@numba.njit(**_OPTIONS)
def _finish(value: Any, sampling: Any, measurement: Any, weights: Any, bounds: Any, out: Any, start: int) -> None:
    """The seven fields of a tile, in one loop that vectorises."""
    end = start + len(value)
    v, u_s, u_m, u_c = out[0, start:end], out[1, start:end], out[2, start:end], out[3, start:end]
    dof, lower, upper = out[4, start:end], out[5, start:end], out[6, start:end]
    for i in range(len(value)):
        a, b = sampling[i], measurement[i]
        v[i], u_s[i], u_m[i] = value[i], math.sqrt(a), math.sqrt(b)
        fourths = a * a * weights[0] + b * b * weights[1]
        u_c[i], dof[i], lower[i], upper[i] = _close(value[i], a + b, fourths, bounds[0], bounds[1])


@numba.njit(parallel=True, **_OPTIONS)
def _thresholds(groups: Any, assay: Any, shared: Any, thresholds: Any, out: Any) -> None:
    (mean_d, sd_d, n_d), (mean_n, sd_n, n_n) = groups
    r, var_r, weights = shared
    for tile in numba.prange(-(-len(thresholds) // _TILE)):
        x = thresholds[tile * _TILE : (tile + 1) * _TILE]
        value, sampling, measurement = np.empty((11, len(x))), np.empty((11, len(x))), np.empty((11, len(x)))
        for i in range(len(x)):
            zd, zn = (x[i] - mean_d) / sd_d, (x[i] - mean_n) / sd_n
            fd, fn = math.exp(-zd * zd) / (2 * math.pi), math.exp(-zn * zn) / (2 * math.pi)
            tail_d, tail_n = math.erfc(abs(zd) * math.sqrt(0.5)) / 2, math.erfc(abs(zn) * math.sqrt(0.5)) / 2
            se, fnr = (tail_d, 1 - tail_d) if zd > 0 else (1 - tail_d, tail_d)
            fpr, sp = (tail_n, 1 - tail_n) if zn > 0 else (1 - tail_n, tail_n)
            var_se, var_sp = fd * (1 / n_d + zd * zd / (2 * n_d - 2)), fn * (1 / n_n + zn * zn / (2 * n_n - 2))
            var_x = assay[0] ** 2 + (assay[1] * x[i]) ** 2
            by_se, by_sp = var_x * fd * (1 + zd * zd) / sd_d**2, var_x * fn * (1 + zn * zn) / sd_n**2
            measures = _by_hand(se, fnr, sp, fpr, r)
            for m in range(11):
                value[m, i], a, b, c = measures[m]
                sampling[m, i] = a * a * var_se + b * b * var_sp + c * c * var_r
                measurement[m, i] = a * a * by_se + b * b * by_sp
        for m in range(11):
            _finish(value[m], sampling[m], measurement[m], weights, (LOW[m], HIGH[m]), out[m], tile * _TILE)


@numba.njit(inline="always", **_OPTIONS)
def _lognormal(group: Any, log_x: float) -> tuple[float, float, float]:
    """The log density but for shared terms, its sampling variance, and its squared slopes by the mean and SD."""
    mean, sd, n, v, log_mean, log_v = group
    e = log_x - log_mean + v / 2
    by_v = (e * e / v - e - 1) / v * sd * sd / (sd * sd + mean * mean)
    by_mean, by_sd = (e / v - by_v) / mean, by_v / sd
    sampling = (by_mean * sd) ** 2 / n + (by_sd * sd) ** 2 / (2 * n - 2)
    return -(e * e / v + log_v) / 2, sampling, by_mean * by_mean + by_sd * by_sd


@numba.njit(parallel=True, **_OPTIONS)
def _posteriors(diseased: Any, nondiseased: Any, assay: Any, shared: Any, results: Any, out: Any) -> None:
    r, var_r, weights = shared
    prior, var_prior = math.log(r / (1 - r)), var_r / (r * (1 - r)) ** 2
    for tile in numba.prange(-(-len(results) // _TILE)):
        x = results[tile * _TILE : (tile + 1) * _TILE]
        value, sampling, measurement = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
        for i in range(len(x)):
            log_x = math.log(x[i])
            ill, well = _lognormal(diseased, log_x), _lognormal(nondiseased, log_x)
            against = math.exp(well[0] - ill[0] - prior)
            value[i] = 1 / (1 + against)
            chain = (value[i] * value[i] * against) ** 2
            sampling[i] = chain * (ill[1] + well[1] + var_prior)
            measurement[i] = chain * (ill[2] + well[2]) * (assay[0] ** 2 + (assay[1] * x[i]) ** 2)
        _finish(value, sampling, measurement, weights, (0.0, 1.0), out[0], tile * _TILE)


def _shared(study: dx.Study) -> tuple[float, float, tuple[float, float]]:
    """The prevalence, its variance, and 1 over the degrees of freedom of the two parts."""
    ill, well = study.diseased.n, study.nondiseased.n
    return (
        ill / (ill + well),
        (2 + ill) * (2 + well) / (4 + ill + well) ** 3,
        (1 / (ill + well - 2), 1 / (study.assay.n - 1)),
    )


def numba_thresholds(study: dx.Study, threshold: Any, full: Any) -> Table:
    """Normal groups along one axis. `full` is shaped (measure, field, threshold)."""
    groups = tuple((group.mean, group.sd, group.n) for group in (study.diseased, study.nondiseased))
    _thresholds(groups, (study.assay.b0, study.assay.b1), _shared(study), threshold, full)
    return {name: dict(zip(FIELDS, rows, strict=True)) for name, rows in zip(NAMES, full, strict=True)}


def numba_posterior(study: dx.Study, x: Any, full: Any) -> Table:
    """Lognormal groups along one axis. `full` is shaped (1, field, result)."""
    logs = [(group, math.log1p((group.sd / group.mean) ** 2)) for group in (study.diseased, study.nondiseased)]
    groups = tuple((group.mean, group.sd, group.n, v, math.log(group.mean), math.log(v)) for group, v in logs)
    _posteriors(*groups, (study.assay.b0, study.assay.b1), _shared(study), x, full)
    return {"posterior": dict(zip(FIELDS, full[0], strict=True))}
