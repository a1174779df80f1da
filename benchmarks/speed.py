"""dxunc beside its peers, in one run. Each peer's numbers are checked first.

Usage: python benchmarks/speed.py [--device gpu] [SECTION ...]    (needs the extra `bench`; about five minutes)

It prints Markdown tables. The peers always run on the CPU.
"""

import argparse
import platform
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numba
import numpy as np
import peers
import psutil
from numba_peer import numba_accuracy, numba_posterior, numba_thresholds
from timing import heading, in_turns, median_and_range, once, row, side_by_side, simulated_results

import dxunc as dx
from dxunc.grid import devices

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg
gamma = fpg.replace(diseased=dx.Gamma(120.7, 17.7, 154), nondiseased=dx.Gamma(102.6, 10.7, 822))
MAIN = {"threshold": np.linspace(0, 4, 100), "u_m": np.linspace(0, 0.15, 100), "n": np.linspace(100, 5000, 100)}
GROUPS = {
    "diseased_mean": np.linspace(2, 4, 32),
    "diseased_sd": np.linspace(0.5, 1, 32),
    "nondiseased_mean": np.linspace(-1, 1, 32),
    "nondiseased_sd": np.linspace(0.7, 1.5, 32),
}
THRESHOLDS, RESULTS = np.linspace(0, 4, 10**6), np.linspace(80, 170, 10**6)


class Workload(NamedTuple):
    """A call, and the NumPy peer that must agree with it within a tolerance."""

    verb: Callable[..., dx.Result]
    study: dx.Study
    axes: dict[str, np.ndarray]
    peer: Callable[..., peers.Table] = peers.numpy_accuracy
    tolerance: float = 1e-9

    def run(self, **options: Any) -> dx.Result:
        return self.verb(self.study, **self.axes, **options)


WORKLOADS = {
    "Main workload": Workload(dx.accuracy, ogtt, MAIN),
    "A million thresholds": Workload(dx.accuracy, ogtt, {"threshold": THRESHOLDS}),
    "Means and SDs, 32⁴": Workload(dx.accuracy, ogtt, GROUPS, partial(peers.numpy_accuracy, threshold=2.26), 1e-7),
    "Posterior, a million results": Workload(dx.posterior, fpg, {"x": RESULTS}, peers.numpy_posterior),
    "Gamma, a million thresholds": Workload(dx.accuracy, gamma, {"threshold": RESULTS}, tolerance=1e-6),
}


def check(result: dx.Result, table: peers.Table, tolerance: float = 1e-9) -> None:
    for name, fields in table.items():
        for field, theirs in fields.items():
            ours = getattr(result[name], field)
            size = abs(result[name].value) + result[name].u_combined if field in ("lower", "upper") else abs(ours)
            assert np.all(abs(ours - theirs) <= tolerance * size), (name, field)


def crossed(axes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return dict(zip(axes, np.ix_(*axes.values()), strict=True))


def fit_empirical(count: int) -> dx.Study:
    return dx.fit(*simulated_results(count), diseased=True, family="empirical", assay=ogtt.assay, threshold=2.26)


def against_numba() -> None:
    heading("Workload", "Numba, into a buffer that it keeps (s)", "dxunc (s)", "dxunc over Numba")
    for name, peer, shape in (
        ("Main workload", numba_accuracy, (4, 11, 100, 100, 100)),
        ("A million thresholds", numba_thresholds, (11, 7, 10**6)),
        ("Posterior, a million results", numba_posterior, (1, 7, 10**6)),
    ):
        workload = WORKLOADS[name]
        fused = partial(peer, workload.study, **workload.axes, full=np.empty(shape))
        check(workload.run(), fused())
        own, theirs = in_turns(workload.run, fused, rounds=9)
        row(name, np.median(theirs), np.median(own), median_and_range(own / theirs))


def one_field() -> None:
    heading("Main workload, `fields=`", "dxunc (s)", "Over all seven")
    calls = {name: partial(WORKLOADS["Main workload"].run, fields=[name]) for name in ("value", "u_combined", "upper")}
    whole, *parts = side_by_side(WORKLOADS["Main workload"].run, *calls.values())
    for name, seconds in zip(calls, parts, strict=True):
        row(f"`{name}`", seconds, seconds / whole)


def empirical() -> None:
    heading("Empirical study", "dxunc (s)", "Over")
    grid = partial(dx.accuracy, fit_empirical(2667), **MAIN)
    own, families = in_turns(grid, partial(dx.accuracy, ogtt, **MAIN, method="calibrated"), calls=2)
    row("The main workload's grid", np.median(own), f"{median_and_range(own / families)} x `calibrated` of families")
    areas = [lambda count=count: dx.design.auc(fit_empirical(count)) for count in (10**5, 10**6)]
    tenth, whole = side_by_side(*areas, rounds=2, calls=2)
    row("A million results, fitted, with their AUC", whole, f"{whole / tenth:.1f} x a tenth as many")


def other_tools() -> None:
    ours, fused = partial(dx.accuracy, ogtt, **MAIN), partial(numba_accuracy, ogtt, **MAIN)
    heading("Peer", "Its time (s)", "dxunc (s)", "dxunc's speed over the peer's")
    own, seconds = side_by_side(ours, fused)
    row("Numba, into fresh memory", seconds, own, seconds / own)
    rng = np.random.default_rng(0)
    points = [{name: float(rng.choice(values[1:])) for name, values in MAIN.items()} for _ in range(1000)]
    for name, peer in (("GTC", peers.gtc_point), ("uncertainties", peers.uncertainties_point)):
        for point in points[:20]:
            check(dx.accuracy(ogtt, **point), peer(ogtt, **point), 1e-8)
        seconds = 1000 * min(once(lambda peer=peer: [peer(ogtt, **point) for point in points]) for _ in range(3))
        row(f"{name}, from 1,000 points", seconds, own, seconds / own)


def other_workloads() -> None:
    heading("Workload", "NumPy and SciPy (s)", "dxunc (s)", "Speed-up", "`calibrated` over `published`")
    for name, workload in WORKLOADS.items():
        own, calibrated = in_turns(workload.run, partial(workload.run, method="calibrated"), calls=2)
        start, theirs = time.perf_counter(), workload.peer(workload.study, **crossed(workload.axes))
        seconds = time.perf_counter() - start
        check(workload.run(), theirs, workload.tolerance)
        row(name, seconds, np.median(own), seconds / np.median(own), median_and_range(calibrated / own))
    # The t quantile dominates the peer's time, so gamma is also compared without it.
    ours = partial(dx.accuracy, gamma, threshold=RESULTS)
    own, seconds = side_by_side(ours, partial(peers.numpy_accuracy, gamma, RESULTS, t=lambda _: 2.0), rounds=2, calls=1)
    row("Gamma, the peer spared its t quantile", seconds, own, seconds / own, "")


def scaling() -> None:
    heading("Points", "dxunc (s)", "ns a point")
    for count in (10, 100, 1000):
        axes = MAIN | {"threshold": np.linspace(0, 4, count), "measures": ["Se", "PPV", "DOR"]}
        (seconds,) = side_by_side(partial(dx.accuracy, ogtt, **axes), rounds=2)
        row(f"{count * 10**4:,}", seconds, 1e5 * seconds / count)


def first_calls() -> None:
    """These run before anything else, so nothing has been compiled."""
    heading("First call on a new shape", "Time (s)")
    jax.numpy.zeros(1).block_until_ready()
    cases = {
        "One point": partial(dx.accuracy, ogtt),
        "Up to 1,024 thresholds": partial(dx.accuracy, ogtt, threshold=np.linspace(0, 4, 300)),
        "Main workload": partial(dx.accuracy, ogtt, **MAIN),
        "A million thresholds": partial(dx.accuracy, ogtt, threshold=np.linspace(0, 4, 10**6)),
        "Posterior, one point": partial(dx.posterior, fpg),
        "Gamma groups, one point": partial(dx.accuracy, gamma),
        "`calibrated`, one point": partial(dx.accuracy, ogtt, method="calibrated"),
        "`montecarlo`, one point": partial(dx.accuracy, ogtt, method="montecarlo"),
        "`calibrated` posterior, one point": partial(dx.posterior, fpg, method="calibrated"),
        "Empirical study, one point": partial(dx.accuracy, fit_empirical(2667)),
    }
    for name, call in cases.items():
        row(name, once(call))


def waiting() -> None:
    heading("Waiting for", "Time")
    row("A warm scalar call", f"{1e3 * side_by_side(partial(dx.accuracy, ogtt), calls=200)[0]:.2f} ms")
    (seconds,) = side_by_side(partial(dx.accuracy, ogtt, method="montecarlo", draws=10**6), rounds=1)
    row("A million Monte Carlo draws of the eleven measures", f"{seconds:.2f} s")
    before = psutil.Process().memory_info().rss
    seconds = once(lambda: [dx.accuracy(ogtt, threshold=np.linspace(0, 4, n)).shape for n in range(2, 1002)])
    row(
        "1,000 grids of different lengths",
        f"{seconds:.1f} s; memory grows {max(psutil.Process().memory_info().rss - before, 0) / 2**20:.0f} MiB",
    )


SECTIONS = {
    "first": first_calls,
    "numba": against_numba,
    "fields": one_field,
    "empirical": empirical,
    "tools": other_tools,
    "numpy": other_workloads,
    "scaling": scaling,
    "waiting": waiting,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--device", default="cpu", help="cpu (the default), gpu, or one such as gpu:1")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}. Choose from: {', '.join(SECTIONS)}.")
    try:
        device = devices.select(arguments.device)[0]
    except ValueError as error:
        parser.error(str(error))
    jax.config.update("jax_default_device", device)
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", dx.DxuncWarning)  # the axes reach into the tails on purpose
    print(
        f"dxunc {dx.__version__} on {device.device_kind}; {platform.system()} {platform.machine()}, "
        f"{numba.get_num_threads()} cores, Python {platform.python_version()}, JAX {jax.__version__}"
    )
    for name, section in SECTIONS.items():
        if name in (arguments.sections or SECTIONS):
            section()
