"""The time of a design question on a grid, over that of one of its points.

    python benchmarks/design_speed.py

The times are warm and in CPU seconds. The ratios are those of runs that alternate. The counted study is simulated.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import dxunc as dx
from dxunc import design

RUNS = 5
FAMILIES = dx.examples.fpg.replace(assay=dx.Assay(b1=0.025, acts_on="each"))
ILL = np.arange(1000) < 300
RESULTS = np.random.default_rng(0).lognormal(np.where(ILL, 4.8, 4.62), np.where(ILL, 0.15, 0.1)).round()
COUNTED = dx.fit(RESULTS, ILL, True, family="empirical", threshold=115)

WIDTHS, THRESHOLDS, RATES = np.linspace(0.05, 0.2, 30), np.linspace(105, 126, 30), np.linspace(0.7, 0.95, 30)
SIZES = np.linspace(500, 5000, 30)
QUESTIONS: dict[str, tuple[Callable[..., Any], dict[str, Any], dict[str, Any]]] = {
    "sample_size, Se": (design.sample_size, {"measure": "Se"}, {"width": WIDTHS, "threshold": THRESHOLDS}),
    "sample_size, AUC": (design.sample_size, {"measure": "AUC"}, {"width": np.linspace(0.02, 0.1, 900)}),
    "permissible": (
        design.permissible,
        {"measure": "Sp", "parameter": "bias_percent"},
        {"at_least": RATES, "threshold": THRESHOLDS[::-1]},
    ),
    "sensitivity_at": (design.sensitivity_at, {}, {"specificity": RATES, "n": SIZES}),
    "best_threshold": (design.best_threshold, {"measure": "ODA", "draws": 2000}, {"prior": RATES - 0.6}),
}


def seconds(question: Callable[..., Any], study: dx.Study, **options: Any) -> float:
    start = time.process_time()
    question(study, **options)
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore", dx.DxuncWarning)
    print("| Question | Study | Points | One point | The grid, as a multiple |\n| --- | --- | --- | --- | --- |")
    for name, (question, fixed, axes) in QUESTIONS.items():
        point = {axis: values[0] for axis, values in axes.items()}
        size = np.prod([len(values) for values in axes.values()])
        for kind, study in (("families", FAMILIES), ("counted", COUNTED)):
            runs = [[seconds(question, study, **fixed, **asked) for asked in (point, axes)] for _ in range(RUNS + 1)]
            one, grid = np.transpose(runs[1:])
            ratios = f"{np.median(grid / one):.1f} ({min(grid / one):.1f} to {max(grid / one):.1f})"
            print(f"| {name} | {kind} | {size} | {1e3 * np.median(one):.0f} ms | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
