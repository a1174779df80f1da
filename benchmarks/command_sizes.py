"""Every command at ten times its usual size, under a cap on memory and time.

    python benchmarks/command_sizes.py [WORDS ...]

A usual study has 1,000 patients, a usual grid 100,000 rows, a usual search 100 points, and a laboratory's file 1,000
results. The data are simulated. Each command runs in a process of its own, with no compiled code kept, and is stopped
once it holds 2 GiB or has taken two minutes of CPU. It must finish or be refused.
WORDS choose the lines that hold them.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from timing import heading, row

MOST_BYTES = 2 * 2**30
MOST_SECONDS = 120
PATIENTS = 10_000

DATA = "--data patients.csv --value y --label ill --diseased 1"
TWO = "--data patients.csv --values y,z --label ill --diseased 1"
CSV = "--format csv"
COMMANDS = [
    f"accuracy {DATA} --threshold 80:160:1000 --axis prior=1%:50%:1000 --measure PPV {CSV}",
    "accuracy --example fpg --threshold 80:160:1000 --axis n=200:9000:1000 --measure Se --format json",
    f"accuracy {DATA} --threshold 110 --subgroups site",
    f"accuracy {DATA} --threshold best",
    f"accuracy {DATA} --threshold 110 --method montecarlo --draws 2000000",
    f"accuracy {DATA} --threshold 110 --method montecarlo --draws 1000000000000",
    f"posterior {DATA} --subgroups age --bands 50,70 --points patients.csv --x y {CSV}",
    f"zones {DATA} --rule-out 80:110:100 --rule-in 110:140:100 {CSV}",
    f"roc {DATA} --measure AUC,AP --axis prior=1%:50%:1000 {CSV}",
    f"compare {TWO} --threshold 80:160:100 --threshold 40:70:100 --measure Se {CSV}",
    f"combine {TWO} --rule either --threshold 80:160:100 --threshold 40:70:100 --measure Se,Sp {CSV}",
    f"adjusted {DATA} --subgroups site --threshold 110",
    "screen --data markers.csv --label ill --diseased 1",
    f"fit {DATA} --family auto -o study.toml",
    "example -o example.csv",
    f"report {DATA} --threshold 110 --cv 2.5% -o report.html",
    f"plot {DATA} --kind roc -o roc.png",
    "sweep --example fpg --measure PPV --axis threshold=80:160:5000 --axis prior=1%:50%:2000 -o s.zarr --no-progress",
    f"design threshold {DATA} --measure F1 --axis prior=1%:50%:10",
    f"design zones {DATA} --sensitivity 95% --specificity 95%",
    f"design size --example fpg --measure Se --width 0.02:0.2:1000 {CSV}",
    f"design power --rates se=95%,sp=98% --measure Se --above 80%:94%:100 --axis diseased_n=20:2000:1000 {CSV}",
    f"design assay --example fpg --measure Sp --parameter bias_percent --at-least 80%:97%:1000 {CSV}",
    f"design ranges --example fpg --probability 0.1:0.9:300 --axis n=200:9000:300 {CSV}",
    f"design auc {DATA} --axis added_cv_percent=0:10:100 {CSV}",
    "design auc --example fpg --axis n=200:9000:100000 --axis added_sd=0:10:100000",
    f"design partial-auc {DATA} --axis added_cv_percent=0:10:100 {CSV}",
    f"design sensitivity {DATA} --specificity 50%:99%:1000 {CSV}",
    f"design specificity {DATA} --sensitivity 50%:99%:1000 {CSV}",
    "lab control --data lab.csv --value a --where material=100 --threshold 100",
    "lab duplicates --data lab.csv --where material=100 --first a --second b",
    "lab trueness --data lab.csv --value a --where material=100 --true-value 100",
    "lab bias --data lab.csv --value a --where material=100 --reference 100 --u-reference 1% --corrected no",
    "lab topdown --data lab.csv --value a --where material=100 --u-cal 1%",
    "lab budget --data budget.csv --result percent",
    "lab profile --data lab.csv --value a --levels material",
    "lab precision --data lab.csv --value a --factors day --levels material",
    "lab misclassification --data patients.csv --value y --limits 100,126 --cv 2.5% --agreement 90%",
    "lab methods --data lab.csv --first a --second b --at 100",
]


def write_files(folder: Path) -> None:
    random = np.random.default_rng(0)
    ill = random.random(PATIENTS) < 0.3
    patients = {
        "y": random.lognormal(np.log(100 + 22 * ill), 0.11).round(2),
        "z": random.normal(50 + 8 * ill, 8).round(2),
        "ill": ill.astype(int),
        "age": random.integers(20, 90, PATIENTS),
        "site": random.choice([f"site {number}" for number in range(30)], PATIENTS),
    }
    pd.DataFrame(patients).to_csv(folder / "patients.csv", index=False)
    markers = pd.DataFrame(random.normal(10, 1, (1000, 1000)).round(2)).add_prefix("marker ")
    markers.assign(ill=patients["ill"][:1000]).to_csv(folder / "markers.csv", index=False)
    material = np.resize([50, 100, 200, 400], PATIENTS)
    pairs = {name: (material * random.normal(1, 0.03, PATIENTS)).round(2) for name in "ab"}
    pd.DataFrame(pairs | {"material": material, "day": np.arange(PATIENTS) // 20}).to_csv(
        folder / "lab.csv", index=False
    )
    inputs = {"input": [f"step {number}" for number in range(100)], "u": random.uniform(0.1, 1, 100)}
    pd.DataFrame(inputs).to_csv(folder / "budget.csv", index=False)


def run_capped(line: str, folder: Path) -> tuple[str, float, float]:
    """How the command ended, its seconds of CPU, and its greatest resident memory in GiB."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [sys.executable, "-m", "dxunc", *shlex.split(line)]
    with tempfile.TemporaryFile("w+") as messages:
        process = psutil.Popen(
            command, cwd=folder, env=environment | {"DXUNC_NO_CACHE": "1"}, stdout=subprocess.DEVNULL, stderr=messages
        )
        seconds = peak = 0.0
        while process.poll() is None:
            seconds = sum(process.cpu_times()[:2])
            peak = max(peak, process.memory_info().rss)
            if peak > MOST_BYTES or seconds > MOST_SECONDS:
                process.kill()
                process.wait()
                return "OVER THE CAP", seconds, peak / 2**30
            time.sleep(0.02)
        messages.seek(0)
        said = messages.read().strip().removeprefix("dxunc: error: ")
    ending = {0: "done", 2: f"refused: {said[:90]}"}.get(process.returncode, f"FAILED: {said[-90:]}")
    return ending, seconds, peak / 2**30


def main(chosen: list[str]) -> int:
    endings = []
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name))
        heading("Command", "Ended", "CPU, s", "Memory, GiB")
        for line in dict.fromkeys(line for words in chosen or [""] for line in COMMANDS if words in line):
            ending, seconds, memory = run_capped(line, Path(name))
            row(line.replace(DATA, "DATA").replace(TWO, "DATA"), ending, seconds, memory)
            endings.append(ending)
    return int(not all(ending.startswith(("done", "refused")) for ending in endings))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
