"""dxunc beside its peers, in one run. Each peer's numbers are checked first.

Usage: python benchmarks/speed.py [--cpu-time] [SECTION ...]    (needs the extra `bench`; about five minutes)

It prints Markdown tables. All runs on the CPU; gpu.py is for a GPU.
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
import timing
from gpu_questions import counted as counted_patients
from gpu_questions import patients
from numba_peer import numba_accuracy, numba_posterior, numba_thresholds
from timing import heading, in_turns, median_and_range, once, row, side_by_side, simulated_results

import dxunc as dx

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg
normal = fpg.replace(diseased=dx.Normal(120.7, 17.7, 154), nondiseased=dx.Normal(102.6, 10.7, 822))
gamma = fpg.replace(diseased=dx.Gamma(120.7, 17.7, 154), nondiseased=dx.Gamma(102.6, 10.7, 822))
MAIN = {"threshold": np.linspace(0, 4, 100), "u_m": np.linspace(0, 0.15, 100), "n": np.linspace(100, 5000, 100)}
DEFAULT = {"threshold": MAIN["threshold"], "u_cal_absolute": MAIN["u_m"], "n": MAIN["n"]}
GROUPS = {
    "diseased_mean": np.linspace(2, 4, 32),
    "diseased_sd": np.linspace(0.5, 1, 32),
    "nondiseased_mean": np.linspace(-1, 1, 32),
    "nondiseased_sd": np.linspace(0.7, 1.5, 32),
}
THRESHOLDS, RESULTS = np.linspace(0, 4, 10**6), np.linspace(80, 170, 10**6)


class Workload(NamedTuple):
    """A call by the published method, and the NumPy peer that must agree with it within a tolerance."""

    verb: Callable[..., dx.Result]
    study: dx.Study
    axes: dict[str, np.ndarray]
    peer: Callable[..., peers.Table] = peers.numpy_accuracy
    tolerance: float = 1e-9

    def run(self, **options: Any) -> dx.Result:
        return self.verb(self.study, **self.axes, **{"method": "published", **options})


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
    return dx.fit(*simulated_results(count), diseased=True, assay=ogtt.assay, threshold=2.26)


def against_numba() -> None:
    """The default limits are timed beside Numba's published ones, which take far less work."""
    heading("Workload", "Numba (s)", "Published (s)", "Over Numba", "Default (s)", "Over Numba")
    for name, peer, shape, axes in (
        ("Main workload", numba_accuracy, (4, 11, 100, 100, 100), DEFAULT),
        ("A million thresholds", numba_thresholds, (11, 7, 10**6), {"threshold": THRESHOLDS}),
        ("Posterior, a million results", numba_posterior, (1, 7, 10**6), {"x": RESULTS}),
    ):
        workload = WORKLOADS[name]
        fused = partial(peer, workload.study, **workload.axes, full=np.empty(shape))
        check(workload.run(), fused())
        theirs, *ours = in_turns(fused, workload.run, partial(workload.verb, workload.study, **axes), rounds=7, calls=3)
        cells = (cell for seconds in ours for cell in (np.median(seconds), median_and_range(seconds / theirs)))
        row(name, np.median(theirs), *cells)


def gamma_groups() -> None:
    heading("A million thresholds", "Gamma groups (s)", "Over normal groups")
    for method in ("published", "calibrated"):
        calls = (partial(dx.accuracy, study, RESULTS, method=method) for study in (gamma, normal))
        of_gamma, of_normal = in_turns(*calls, rounds=3, calls=2)
        row(method, np.median(of_gamma), median_and_range(of_gamma / of_normal))


def one_field() -> None:
    heading("Main workload, `fields=`", "dxunc (s)", "Over all seven")
    calls = {name: partial(WORKLOADS["Main workload"].run, fields=[name]) for name in ("value", "u_combined", "upper")}
    whole, *parts = side_by_side(WORKLOADS["Main workload"].run, *calls.values())
    for name, seconds in zip(calls, parts, strict=True):
        row(f"`{name}`", seconds, seconds / whole)


def counted() -> None:
    """Each first call is of a new shape, so run this section alone or before the other counted ones."""
    study = fit_empirical(2667)
    values, ill = simulated_results(683)
    clustered = dx.fit(values, ill, diseased=True, cluster=np.argsort(np.argsort(values + ill)) % 141)
    another_assay = {"bias_absolute": np.linspace(-0.2, 0.2, 101), "added_sd": np.linspace(0, 0.3, 101)}
    dx.accuracy(ogtt, measures="Se")
    calls = {
        "A curve of 300 thresholds": partial(dx.accuracy, study, np.linspace(0, 4, 300)),
        "The default main grid": partial(dx.accuracy, study, **DEFAULT),
        "A map of another assay, 101 x 101": partial(dx.accuracy, study, **another_assay),
        "1,000 thresholds with 141 clusters": partial(dx.accuracy, clustered, np.linspace(0, 4, 1000)),
    }
    firsts = np.array([once(call) for call in calls.values()])
    warm = in_turns(*calls.values(), rounds=3, calls=1)
    heading("Counted study", "First call (s)", "Over the curve's", "Warm (s)", "Over the grid's")
    for name, first, seconds in zip(calls, firsts, warm, strict=True):
        row(name, first, first / firsts[0], np.median(seconds), median_and_range(seconds / warm[1]))


def questions() -> None:
    """Each question beyond the two verbs, at one point and on a grid, for 1,000 simulated patients who are counted."""
    study = counted_patients()
    frame = patients()
    pair = {"values": ["a", "b"], "label": "ill", "diseased": True}
    at = np.linspace(90, 140, 100)
    rates = dx.from_rates(se=0.95, sp=0.98, prevalence=0.1)
    lot = dx.lab.method_comparison(frame.a, frame.b + 2)
    ages = dx.fit(frame.assign(age=frame.site % 3), value="a", label="ill", diseased=True, subgroups="age")
    cases = {
        "zones; 100 x 100": (partial(dx.zones, study), {"rule_out": (100, at - 20), "rule_in": (126, at)}),
        "combine; 100 x 100": (
            partial(dx.combine, frame, **pair, rule="either"),
            {"threshold": ([112, 112], [at, at])},
        ),
        "roc; 1,000 priors": (partial(dx.roc, study), {"prior": (0.2, np.linspace(0.01, 0.5, 1000))}),
        "power; 1,000 sizes": (
            partial(dx.design.power, rates, "Se", above=0.9),
            {"diseased_n": (200, np.arange(50, 1050))},
        ),
        "best_zones; 10 targets": (
            partial(dx.design.best_zones, study, specificity=0.95),
            {"sensitivity": (0.95, np.linspace(0.85, 0.95, 10))},
        ),
        "impact; 100 thresholds": (partial(dx.design.impact, study, lot), {"threshold": (112, at)}),
        "adjusted": (partial(dx.adjusted, ages), {"threshold": (112, [110, 112, 114])}),
    }
    heading("Question; its grid", "One point, first (s)", "Warm (s)", "The grid, first (s)", "Warm (s)")
    for name, (question, sizes) in cases.items():
        calls = [partial(question, **{axis: both[size] for axis, both in sizes.items()}) for size in (0, 1)]
        row(name, *(once(call) for call in calls for _ in range(2)))


def other_tools() -> None:
    ours = WORKLOADS["Main workload"].run
    fused = partial(numba_accuracy, ogtt, **MAIN)
    heading("Peer", "Its time (s)", "dxunc (s)", "dxunc's speed over the peer's")
    our_time, seconds = side_by_side(ours, fused)
    row("Numba, into fresh memory", seconds, our_time, seconds / our_time)
    rng = np.random.default_rng(0)
    points = [{name: float(rng.choice(values[1:])) for name, values in MAIN.items()} for _ in range(1000)]
    for name, peer in (("GTC", peers.gtc_point), ("uncertainties", peers.uncertainties_point)):
        for point in points[:20]:
            check(dx.accuracy(ogtt, **point, method="published"), peer(ogtt, **point), 1e-8)
        seconds = 1000 * min(once(lambda peer=peer: [peer(ogtt, **point) for point in points]) for _ in range(3))
        row(f"{name}, from 1,000 points", seconds, our_time, seconds / our_time)


def other_workloads() -> None:
    heading("Workload", "NumPy and SciPy (s)", "dxunc (s)", "Speed-up", "`calibrated` over `published`")
    for name, workload in WORKLOADS.items():
        our_time, calibrated = in_turns(workload.run, partial(workload.run, method="calibrated"), calls=2)
        start = timing.clock()
        theirs = workload.peer(workload.study, **crossed(workload.axes))
        seconds = timing.clock() - start
        check(workload.run(), theirs, workload.tolerance)
        row(name, seconds, np.median(our_time), seconds / np.median(our_time), median_and_range(calibrated / our_time))
    # The t quantile dominates the peer's time, so gamma is also compared without it.
    ours = WORKLOADS["Gamma, a million thresholds"].run
    our_time, seconds = side_by_side(
        ours, partial(peers.numpy_accuracy, gamma, RESULTS, t=lambda _: 2.0), rounds=2, calls=1
    )
    row("Gamma, the peer spared its t quantile", seconds, our_time, seconds / our_time, "")


def scaling() -> None:
    heading("Points", "dxunc (s)", "ns a point")
    for count in (10, 100, 1000):
        axes = DEFAULT | {"threshold": np.linspace(0, 4, count), "measures": ["Se", "PPV", "DOR"]}
        (seconds,) = side_by_side(partial(dx.accuracy, ogtt, **axes), rounds=2)
        row(f"{count * 10**4:,}", seconds, 1e5 * seconds / count)


def first_calls() -> None:
    """These run before anything else, so nothing has been compiled."""
    heading("First call on a new shape", "Time (s)")
    jax.numpy.zeros(1).block_until_ready()
    cases = {
        "One point": partial(dx.accuracy, ogtt),
        "Up to 1,024 thresholds": partial(dx.accuracy, ogtt, threshold=np.linspace(0, 4, 300)),
        "The default main grid": partial(dx.accuracy, ogtt, **DEFAULT),
        "A million thresholds": partial(dx.accuracy, ogtt, threshold=np.linspace(0, 4, 10**6)),
        "Posterior, one point": partial(dx.posterior, fpg),
        "Gamma groups, one point": partial(dx.accuracy, gamma),
        "`published`, one point": partial(dx.accuracy, ogtt, method="published"),
        "`montecarlo`, one point": partial(dx.accuracy, ogtt, method="montecarlo"),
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
    "gamma": gamma_groups,
    "counted": counted,
    "questions": questions,
    "tools": other_tools,
    "numpy": other_workloads,
    "scaling": scaling,
    "waiting": waiting,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--cpu-time", action="store_true", help="count all threads' CPU time, for a busy machine")
    arguments = parser.parse_args()
    if arguments.cpu_time:
        timing.clock = time.process_time
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}. Choose from: {', '.join(SECTIONS)}.")
    jax.config.update("jax_default_device", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", dx.DxuncWarning)  # the axes reach into the tails on purpose
    print(
        f"dxunc {dx.__version__} on {platform.system()} {platform.machine()}, "
        f"{numba.get_num_threads()} cores, Python {platform.python_version()}, JAX {jax.__version__}"
    )
    for name, section in SECTIONS.items():
        if name in (arguments.sections or SECTIONS):
            section()
