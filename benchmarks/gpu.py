"""A GPU beside the same machine's CPU, and beside a hand-fused CUDA kernel. It prints Markdown tables.

Usage: python benchmarks/gpu.py [--device gpu:0] [SECTION ...]

It needs the extra `bench`, and pip install "jax[cuda13]" "numba-cuda[cu13]" "numpy<2.5" (which numba-cuda needs).
`--rehearse` runs the same steps at small sizes with no GPU, and the CUDA kernel in Numba's simulator. Its times mean
nothing.
"""

import argparse
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

if "--rehearse" in sys.argv:
    os.environ["NUMBA_ENABLE_CUDASIM"] = "1"

import jax
import numpy as np
from gpu_peer import CudaAccuracy, filler
from gpu_questions import QUESTIONS, counted, difference
from speed import check
from timing import heading, in_turns, median_and_range, once, row, side_by_side

import dxunc as dx
from dxunc.grid import devices
from dxunc.grid.kernel import Runner, Task, own_settings
from dxunc.grid.on_device import to_host

ogtt = dx.examples.ogtt


def axes(side: int, second: str = "u_m") -> dict[str, np.ndarray]:
    return {"threshold": np.linspace(0, 4, side), second: np.linspace(0, 0.15, side), "n": np.linspace(100, 5000, side)}


def same_numbers(name: str, side: int) -> None:
    heading("Question", "Greatest relative difference from the CPU", "Allowed")
    failed = []
    for label, (question, allowed) in QUESTIONS.items():
        greatest = difference(question, devices.select(name)[0])
        row(label, greatest, allowed)
        if not greatest <= allowed:
            failed.append(label)
    if failed:
        sys.exit(f"These differ from the CPU: {', '.join(failed)}.")


def programs_alone(call: Callable[[], Any], device: jax.Device) -> Callable[[], Any]:
    """The programs that a call launches, with their arguments already on the device and nothing copied back."""
    launches = []
    launch = Runner.__call__

    def noted(runner: Runner, task: Task, *arguments: Any) -> Any:
        kernel, leaves = runner._kernel(task, arguments)
        launches.append(partial(kernel.as_written, *jax.device_put(leaves, device)))
        return launch(runner, task, *arguments)

    with mock.patch.object(Runner, "__call__", noted):
        call()

    def again() -> Any:
        with own_settings(x64=True), jax.default_device(device):
            return jax.block_until_ready([program() for program in launches])

    return again


def seconds_on_card(function: Callable[[], Any]) -> float:
    """The time for which a call's kernels run, by the card's own record. In a rehearsal there is none: the clock's."""
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            by_the_clock = once(function)
        planes = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb")))).planes
        streams = [line for plane in planes if "GPU" in plane.name for line in plane.lines if "Stream" in line.name]
        nanoseconds = sum(event.duration_ns for stream in streams for event in stream.events)
    return by_the_clock if "--rehearse" in sys.argv else 1e-9 * nanoseconds


def floors(device: jax.Device, count: int) -> tuple[float, float]:
    """The seconds in which the card fills so many float64 numbers, and those in which it copies them to the host."""
    fill = filler(count)
    filling = min(seconds_on_card(fill) for _ in range(3))
    with own_settings(x64=True), jax.default_device(device):
        copying = min(once(partial(to_host, [jax.numpy.ones(count).block_until_ready()])) for _ in range(4))
    return filling, copying


def beside_cuda(name: str, side: int) -> None:
    device = devices.select(name)[0]
    ours = partial(dx.accuracy, ogtt, **axes(side), method="published", device=name)
    by_hand = CudaAccuracy(ogtt, **axes(side))
    by_hand.run()
    check(ours(), by_hand.table())
    both = programs_alone(ours, device), by_hand.run
    launched, by_hand_launched = side_by_side(*both, rounds=1 if side < 10 else 5)
    on_card, fused = np.array([list(map(seconds_on_card, both)) for _ in range(1 if side < 10 else 7)]).T
    count = 4 * 11 * side**3
    filling, copying = floors(device, count)
    heading("The published main grid", "On the card (ms)", "With its launch (ms)", "")
    ratio = f"{median_and_range(on_card / fused)} times the hand kernel's"
    row("dxunc's program", 1e3 * np.median(on_card), 1e3 * launched, ratio)
    row("The hand-fused kernel", 1e3 * np.median(fused), 1e3 * by_hand_launched, "")
    row("Filling as many numbers", 1e3 * filling, "", f"{8e-9 * count / filling:,.0f} GB/s")
    row("Copying them to the host", "", 1e3 * copying, f"{8e-9 * count / copying:,.1f} GB/s")


def read_all(result: dx.Result) -> list[np.ndarray]:
    return [estimate.column(field) for estimate in result.values() for field in estimate.fields]


def grids(name: str, side: int) -> None:
    """This times first calls, so it runs before the hand kernel's section, which compiles the published grid."""
    counted_axes = axes(side, "u_cal_absolute") | {"threshold": np.linspace(90, 140, side)}
    calls = {
        "Main grid, published": partial(dx.accuracy, ogtt, **axes(side), method="published"),
        "Main grid, default": partial(dx.accuracy, ogtt, **axes(side, "u_cal_absolute")),
        "Counted grid": partial(dx.accuracy, counted(), **counted_axes),
        "A million posteriors": partial(dx.posterior, dx.examples.fpg, np.linspace(80, 170, side**3)),
    }
    warm = "CPU (s)", "GPU, one field read (s)", "GPU, all read (s)", "The CPU's time over each"
    heading("Call", "First on the CPU (s)", "On the GPU (s)", *warm)
    for label, call in calls.items():
        firsts = [once(partial(call, device=device)) for device in ("cpu", name)]
        cpu, one, every = in_turns(
            partial(call, device="cpu"),
            lambda call=call: next(iter(call(device=name).values())).upper,
            lambda call=call: read_all(call(device=name)),
            rounds=5,
            calls=2,
        )
        ratios = f"{median_and_range(cpu / one)}; {median_and_range(cpu / every)}"
        row(label, *firsts, np.median(cpu), np.median(one), np.median(every), ratios)


def worst_case(name: str, side: int) -> None:
    options = {"measures": "PPV", "fields": "upper", "max_over": ["u_cal_absolute", "n"], "progress": False}
    sweep = partial(dx.sweep, ogtt, **options, **axes(10 * side, "u_cal_absolute"))
    np.testing.assert_allclose(sweep(device=name).to_xarray().upper, sweep(device="cpu").to_xarray().upper, 1e-9)
    cpu, gpu = in_turns(partial(sweep, device="cpu"), partial(sweep, device=name), rounds=3, calls=1)
    heading("Worst case", "CPU (s)", "GPU (s)", "The CPU's time over the GPU's")
    row(f"{(10 * side) ** 3:,} points", np.median(cpu), np.median(gpu), median_and_range(cpu / gpu))


SECTIONS = {"numbers": same_numbers, "grids": grids, "cuda": beside_cuda, "worst": worst_case}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--device", default="gpu:0", help="the card (default: gpu:0, which the CUDA kernel takes)")
    parser.add_argument("--rehearse", action="store_true", help="try the script without a GPU")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}. Choose from: {', '.join(SECTIONS)}.")
    chosen = "cpu" if arguments.rehearse else arguments.device
    try:
        card = devices.select(chosen)[0]
    except ValueError as error:
        parser.error(str(error))
    warnings.simplefilter("ignore", dx.DxuncWarning)  # the axes reach into the tails on purpose
    warnings.filterwarnings("ignore", ".*Grid size")  # the hand kernel's first launch is small on purpose
    print(f"dxunc {dx.__version__} on {card.device_kind}, beside {os.cpu_count()} cores; JAX {jax.__version__}")
    start = time.perf_counter()
    for title, section in SECTIONS.items():
        if title in (arguments.sections or SECTIONS):
            section(chosen, 3 if arguments.rehearse else 100)
    print(f"\nAll this took {time.perf_counter() - start:.0f} s.")
