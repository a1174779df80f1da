"""The main workload as one hand-fused, two-threaded Numba kernel with a polynomial t quantile."""

import math
from typing import Any

import numba
import numpy as np
from peers import FIELDS, HIGH, LOW, NAMES, Table, by_hand
from scipy import special

import dxunc as dx

_by_hand = numba.njit(by_hand, error_model="numpy")
_W = np.polynomial.Chebyshev.interpolate(lambda w: special.stdtrit(1 / w, 0.975), 8, domain=[0, 1 / 18])
_T = tuple(_W.convert(kind=np.polynomial.Polynomial).coef[::-1])


@numba.njit(parallel=True, fastmath={"contract", "arcp", "nnan", "nsz", "reassoc"}, error_model="numpy")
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
                own = measurement * measurement / (n_qc - 1)
                u_c, dof, lower, upper = full[0, m, i, j], full[1, m, i, j], full[2, m, i, j], full[3, m, i, j]
                for k in range(len(n)):
                    total = sampling[k] + measurement
                    u, w = math.sqrt(total), (fourth[k] + own) / (total * total)
                    t = _T[0]
                    for power in range(1, 9):
                        t = t * w + _T[power]
                    u_c[k], dof[k], lower[k], upper[k] = u, 1 / w, max(v - t * u, low), min(v + t * u, high)


def numba_accuracy(study: dx.Study, threshold: Any, u_m: Any, n: Any, full: Any = None) -> Table:
    """`full` may be a buffer from an earlier call, which spares the kernel its page faults."""
    d, nd = study.diseased, study.nondiseased
    numbers = (d.mean, d.sd, nd.mean, nd.sd, d.n / (d.n + nd.n), study.assay.n)
    size = (11, len(threshold))
    value, u_s, u_meas = np.empty(size), np.empty((*size, len(n))), np.empty((*size, len(u_m)))
    full = np.empty((4, *size, len(u_m), len(n))) if full is None else full
    _kernel(numbers, threshold, u_m, n, value, u_s, u_meas, full)
    arrays = (value[..., None, None], u_s[:, :, None], u_meas[..., None], *full)
    return {name: {f: a[m] for f, a in zip(FIELDS, arrays, strict=True)} for m, name in enumerate(NAMES)}
