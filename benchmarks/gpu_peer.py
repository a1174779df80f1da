"""The main workload as a hand-fused CUDA kernel, through Numba. With NUMBA_ENABLE_CUDASIM=1 it runs on a CPU, slowly.

One small launch does what depends on the threshold and on n. The large one then reads two numbers for each point and
writes four, so that the card's memory bounds it.
"""

import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba import cuda
from numba_peer import T_POLYNOMIAL
from peers import FIELDS, HIGH, LOW, NAMES, Table, by_hand

import dxunc as dx

_by_hand = cuda.jit(FunctionType(by_hand.__code__, {"np": math}), device=True)  # CUDA has math.sqrt, not np.sqrt
_THREADS = 128
_ROWS = 5


@cuda.jit
def _shared(study: Any, thresholds: Any, n: Any, value: Any, slope: Any, sampling: Any) -> None:
    index = cuda.grid(1)
    if index >= len(thresholds) * len(n):
        return
    i, k = index // len(n), index % len(n)
    mean_d, sd_d, mean_n, sd_n, r = study
    zd, zn = (thresholds[i] - mean_d) / sd_d, (thresholds[i] - mean_n) / sd_n
    fd, fn = math.exp(-zd * zd) / (2 * math.pi), math.exp(-zn * zn) / (2 * math.pi)
    root = math.sqrt(0.5)
    se, fnr = math.erfc(zd * root) / 2, math.erfc(-zd * root) / 2
    fpr, sp = math.erfc(zn * root) / 2, math.erfc(-zn * root) / 2
    ill, well = n[k] * r, n[k] * (1 - r)
    var_se = fd * (1 / ill + zd * zd / (2 * (ill - 1)))
    var_sp = fn * (1 / well + zn * zn / (2 * (well - 1)))
    var_r = (2 + ill) * (2 + well) / (4 + n[k]) ** 3
    measures = _by_hand(se, fnr, sp, fpr, r)
    for m in range(11):
        v, a, b, c = measures[m]
        sampling[m, i, k] = a * a * var_se + b * b * var_sp + c * c * var_r
        if k == 0:
            value[m, i] = v
            slope[m, i] = a * a * fd * (1 + zd * zd) / sd_d**2 + b * b * fn * (1 + zn * zn) / sd_n**2


@cuda.jit
def _close(u_m: Any, by_n: Any, by_qc: float, bounds: Any, value: Any, slope: Any, sampling: Any, full: Any) -> None:
    """A block of threads for each measure and threshold. Each thread has one n, and steps through the `u_m`."""
    m, i = cuda.blockIdx.x, cuda.blockIdx.y
    v = value[m, i]
    low, high = bounds[0, m], bounds[1, m]
    k = cuda.threadIdx.x
    for j in range(cuda.threadIdx.y, len(u_m), cuda.blockDim.y):
        of_sample, of_assay = sampling[m, i, k], slope[m, i] * u_m[j] * u_m[j]
        total = of_sample + of_assay
        w = (of_sample * of_sample * by_n[k] + of_assay * of_assay * by_qc) / (total * total)
        t = T_POLYNOMIAL[0]
        for power in range(1, 9):
            t = t * w + T_POLYNOMIAL[power]
        u = math.sqrt(total)
        full[0, m, i, j, k] = u
        full[1, m, i, j, k] = 1 / w
        full[2, m, i, j, k] = max(v - t * u, low)
        full[3, m, i, j, k] = min(v + t * u, high)


@cuda.jit
def _fill(array: Any) -> None:
    for index in range(cuda.grid(1), len(array), cuda.gridsize(1)):
        array[index] = 1.0


def filler(count: int) -> Callable[[], None]:
    """A kernel that only writes so many float64 numbers."""
    array = cuda.device_array(count)

    def fill() -> None:
        _fill[-(-count // (8 * _THREADS)), _THREADS](array)
        cuda.synchronize()

    return fill


class CudaAccuracy:
    """The grid's arrays on the card. `run` fills them, and `table` copies them back."""

    def __init__(self, study: dx.Study, threshold: Any, u_m: Any, n: Any) -> None:
        ill, well = study.diseased, study.nondiseased
        self._numbers = ill.mean, ill.sd, well.mean, well.sd, ill.n / (ill.n + well.n)
        self._by_qc = 1 / (study.assay.n - 1)
        given = threshold, u_m, n, 1 / (n - 2), np.array([LOW, HIGH], float)
        self._threshold, self._u_m, self._n, self._by_n, self._bounds = map(cuda.to_device, given)
        size = 11, len(threshold)
        self._parts = [cuda.device_array(shape) for shape in (size, size, (*size, len(n)))]
        self._full = cuda.device_array((4, *size, len(u_m), len(n)))

    def run(self) -> None:
        blocks = -(-len(self._threshold) * len(self._n) // _THREADS)
        _shared[blocks, _THREADS](self._numbers, self._threshold, self._n, *self._parts)
        threads = len(self._n), min(_ROWS, len(self._u_m))
        arguments = self._u_m, self._by_n, self._by_qc, self._bounds, *self._parts, self._full
        _close[(11, len(self._threshold)), threads](*arguments)
        cuda.synchronize()

    def table(self) -> Table:
        value, slope, sampling = (part.copy_to_host() for part in self._parts)
        u_measurement = np.sqrt(slope)[..., None, None] * self._u_m.copy_to_host()[:, None]
        arrays = value[..., None, None], np.sqrt(sampling)[:, :, None], u_measurement, *self._full.copy_to_host()
        return {name: {f: a[m] for f, a in zip(FIELDS, arrays, strict=True)} for m, name in enumerate(NAMES)}
