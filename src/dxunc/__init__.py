"""Sampling and measurement uncertainty of diagnostic accuracy and posterior probability.

Names load on first use, so that `dxunc --help` does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dxunc import _former_modules
from dxunc._version import __version__

if TYPE_CHECKING:
    from dxunc import design, examples, lab, plot, pure, tables
    from dxunc.checks import DxuncWarning
    from dxunc.comparison.compare import compare
    from dxunc.comparison.result import Comparison
    from dxunc.comparison.screening import Screen, screen
    from dxunc.fitting.fit import fit
    from dxunc.gum.inputs import Input
    from dxunc.gum.propagate import propagate
    from dxunc.model.arguments import Evidence, Rates
    from dxunc.model.assay import Assay
    from dxunc.model.distribution import Distribution, FitErrors
    from dxunc.model.empirical import Empirical
    from dxunc.model.families import Gamma, LogNormal, Normal
    from dxunc.model.measures import Measure
    from dxunc.model.study import Prevalence, Study
    from dxunc.model.tables import from_counts
    from dxunc.model.transform import BoxCox
    from dxunc.reading.read_groups import read_groups
    from dxunc.reading.reader import read_table
    from dxunc.reporting.page import report
    from dxunc.reporting.sentences import summary
    from dxunc.results.estimate import Estimate
    from dxunc.results.result import Result
    from dxunc.storage.study_file import load_study, save_study
    from dxunc.sweeps.runner import sweep
    from dxunc.text.doubt import Doubt
    from dxunc.verbs.calls import accuracy, posterior

__all__ = [
    "Assay",
    "BoxCox",
    "Comparison",
    "Distribution",
    "Doubt",
    "DxuncWarning",
    "Empirical",
    "Estimate",
    "Evidence",
    "FitErrors",
    "Gamma",
    "Input",
    "LogNormal",
    "Measure",
    "Normal",
    "Prevalence",
    "Rates",
    "Result",
    "Screen",
    "Study",
    "__version__",
    "accuracy",
    "compare",
    "design",
    "examples",
    "fit",
    "from_counts",
    "lab",
    "load_study",
    "plot",
    "posterior",
    "propagate",
    "pure",
    "read_groups",
    "read_table",
    "report",
    "save_study",
    "screen",
    "summary",
    "sweep",
    "tables",
]

_HOMES = {
    "results.estimate": ("Estimate",),
    "gum.inputs": ("Input",),
    "gum.propagate": ("propagate",),
    "results.result": ("Result",),
    "verbs.calls": ("accuracy", "posterior"),
    "checks": ("DxuncWarning",),
    "comparison.compare": ("compare",),
    "comparison.result": ("Comparison",),
    "comparison.screening": ("Screen", "screen"),
    "reading.read_groups": ("read_groups",),
    "reading.reader": ("read_table",),
    "storage.study_file": ("load_study", "save_study"),
    "sweeps.runner": ("sweep",),
    "fitting.fit": ("fit",),
    "model.assay": ("Assay",),
    "model.distribution": ("Distribution", "FitErrors"),
    "model.empirical": ("Empirical",),
    "model.families": ("Gamma", "LogNormal", "Normal"),
    "model.measures": ("Measure",),
    "model.study": ("Prevalence", "Study"),
    "model.tables": ("from_counts",),
    "model.transform": ("BoxCox",),
    "model.arguments": ("Evidence", "Rates"),
    "text.doubt": ("Doubt",),
    "reporting.page": ("report",),
    "reporting.sentences": ("summary",),
}

_former_modules.install()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dxunc' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), None)
    module = importlib.import_module(f"dxunc.{home or name}")
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
