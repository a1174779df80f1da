"""Time and peak memory of sweeps and of reading large files, and the error of float32.

Usage: python benchmarks/scale.py [--billion]    (a billion points need 8 GB in the temporary folder)
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import dxunc as dx

SWEEP = (
    "sweep --example ogtt --no-progress --axis threshold=0:4:{} --axis u_cal_absolute=0:0.15:{} --axis n=100:5000:{} {}"
)


def measure(name: str, words: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "dxunc", *words.split()]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    seconds = time.perf_counter() - start
    print(f"| {name} | {seconds:.1f} | {usage.ru_maxrss / 1024:,.0f} |", flush=True)
    return seconds


def sweeps(folder: Path) -> None:
    cases = {
        "5 million points, PPV, seven fields": (100, 250, 200, "--measure PPV"),
        "50 million points, PPV, seven fields": (1000, 250, 200, "--measure PPV"),
        "10 million thresholds, eleven measures, one field": (10**7, 1, 1, "--field upper"),
    }
    for name, case in cases.items():
        measure(f"Sweep: {name}", f"{SWEEP.format(*case)} -o {folder / 's.zarr'}")
        shutil.rmtree(folder / "s.zarr")


def worst_case(folder: Path) -> None:
    """The same grid written whole and reduced."""
    thresholds, size = (1000, "A billion") if "--billion" in sys.argv else (100, "100 million")
    words = f"{SWEEP.format(thresholds, 1000, 1000, '--measure PPV --field upper')} -o {folder / 's.zarr'}"
    written = measure(f"Sweep: {size} points, PPV, one field", words)
    shutil.rmtree(folder / "s.zarr")
    for flag in ("--max-over u_cal_absolute,n", "--min-over threshold"):
        reduced = measure(f"The same with `{flag}`", f"{words} {flag}")
        print(f"| Its share of the time of writing | {reduced / written:.2f} | |", flush=True)
        shutil.rmtree(folder / "s.zarr")


def reading(folder: Path) -> None:
    rng = np.random.default_rng(0)
    for rows in (10**3, 10**6, 4 * 10**6):
        ill = rng.random(rows) < 0.2
        frame = pd.DataFrame({"x": rng.lognormal(4.6 + 0.2 * ill, 0.1).round(6), "ill": ill.astype(int)})
        frame.to_csv(folder / "d.csv")
        words = f"fit --data {folder / 'd.csv'} --value x --label ill --diseased 1 --family auto"
        measure(f"Read and fit three families: {rows:,} simulated rows", words)


def float32_error(folder: Path) -> None:
    axes = {
        "threshold": np.linspace(0, 4, 100),
        "u_cal_absolute": np.linspace(0, 0.15, 30),
        "n": np.linspace(100, 5000, 30),
    }
    dx.sweep(dx.examples.ogtt, folder / "single.zarr", dtype="float32", progress=False, **axes)
    exact = dx.accuracy(dx.examples.ogtt, **axes).to_xarray()
    error = abs(xr.open_zarr(folder / "single.zarr", chunks=None) - exact)
    sizes = {name: abs(exact[name]) for name in exact}
    for limit in ("lower", "upper"):  # one that is near 0 is judged by the estimate's size
        sizes[limit] = np.maximum(sizes[limit], sizes["value"] + sizes["u_combined"])
    print(
        "\nLargest relative error of float32:",
        ", ".join(f"{n} {float((error[n] / sizes[n]).max()):.0e}" for n in exact),
    )


if __name__ == "__main__":
    print("| Command | Time (s) | Peak memory (MiB) |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as temporary:
        for section in (sweeps, worst_case, reading, float32_error):
            section(Path(temporary))
