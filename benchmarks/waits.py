"""How long small questions wait: whole commands, with an empty cache and when run again.

Usage: python benchmarks/waits.py [--runs 5] [NAME ...]    (about three minutes)

Each is timed beside the plainest command in the same state of the cache. The data are 2,667 simulated patients.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import heading, median_and_range, row, simulated_results

DATA = "--data d.csv --label ill --diseased 1"
PLAINEST = "accuracy --example ogtt --method published"
COMMANDS = {
    "default": "accuracy --example ogtt",
    "data": f"accuracy {DATA} --value x --threshold 2.26",
    "zones": f"zones {DATA} --value x --rule-out 1 --rule-in 2.5",
    "roc": f"roc {DATA} --value x",
    "combine": f"combine {DATA} --value x --value y --threshold 2.26 --threshold 2 --rule either",
    "power": "design power --rates se=95%,sp=98% --measure Se --above 90% --diseased-n 200",
    "table": "accuracy --counts tp=90,fp=20,fn=10,tn=80",
    "comparison": f"compare {DATA} --value x --value y --threshold 2.26 --threshold 2",
    "report": f"report {DATA} --value x --threshold 2.26 --b0 0.046 -o r.html",
    "report-normal": f"report {DATA} --value x --family normal --threshold 2.26 --b0 0.046 -o r.html",
    "screen": f"screen {DATA}",
    "precision": "lab precision --data runs.csv --value x --factors day",
    "help": "--help",
}


def write_data(folder: Path) -> None:
    rng, (x, ill) = np.random.default_rng(0), simulated_results(2667)
    patients = np.column_stack([x, x + rng.normal(0, 0.7, len(x)), ill])
    np.savetxt(folder / "d.csv", patients, "%g", ",", header="x,y,ill", comments="")
    runs = np.column_stack([rng.normal(100, 2, 25), np.arange(25) // 5])
    np.savetxt(folder / "runs.csv", runs, "%g", ",", header="x,day", comments="")


def first_and_again(command: str, folder: Path) -> list[float]:
    """The seconds of two runs that start with an empty cache."""
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        others = ("DXUNC_NO_CACHE", "JAX_COMPILATION_CACHE_DIR")
        environment = {name: text for name, text in os.environ.items() if name not in others} | {
            "DXUNC_CACHE_DIR": cache
        }
        for _ in range(2):
            start = time.perf_counter()
            words = [sys.executable, "-m", "dxunc", *command.split()]
            subprocess.run(words, check=True, capture_output=True, cwd=folder, env=environment)
            seconds.append(time.perf_counter() - start)
    return seconds


def main(names: list[str], runs: int) -> None:
    commands = [PLAINEST, *(COMMANDS[name] for name in names)]
    with tempfile.TemporaryDirectory() as folder:
        write_data(Path(folder))
        times = np.array([[first_and_again(command, Path(folder)) for command in commands] for _ in range(runs)])
    heading("Command", "Empty cache (s)", "Over the plainest", "Run again (s)", "Over the plainest")
    for name, (first, again) in zip([PLAINEST, *names], times.transpose(1, 2, 0), strict=True):
        ratios = median_and_range(first / times[:, 0, 0]), median_and_range(again / times[:, 0, 1])
        row(name, np.median(first), ratios[0], np.median(again), ratios[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(COMMANDS)} (default: all)")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(COMMANDS):
        parser.error(f"unknown command {unknown.pop()!r}. Choose from: {', '.join(COMMANDS)}.")
    main(arguments.names or list(COMMANDS), arguments.runs)
