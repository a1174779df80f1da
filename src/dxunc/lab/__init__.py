"""Measurement uncertainty from a laboratory's own data. A result's `.two_errors()` or `.assay` goes into a study.

The names that need JAX load on first use, so that the others do not wait for it.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dxunc.gum.amount import Amount, absolute, percent
from dxunc.lab.claims import Verification
from dxunc.lab.nested import nested_precision
from dxunc.lab.precision import Outlier, Precision, PrecisionLevels, Variance
from dxunc.lab.profile import Profile, precision_profile, profile_from_pairs, profile_from_summaries
from dxunc.lab.repeatability import Duplicates, Trueness, duplicates, trueness
from dxunc.lab.specification import Specification
from dxunc.lab.topdown import Bias, TopDown, bias_from_proficiency, bias_from_reference, imprecision, top_down

if TYPE_CHECKING:
    from dxunc.gum.inputs import Input
    from dxunc.lab.bottomup import Budget, budget
    from dxunc.lab.classes import AgreementGrid, Misclassification
    from dxunc.lab.control import ControlSample, control_sample, percent_inhibition
    from dxunc.lab.crossing import class_shares
    from dxunc.lab.items import Item
    from dxunc.lab.patients import misclassification

__all__ = [
    "AgreementGrid",
    "Amount",
    "Bias",
    "Budget",
    "ControlSample",
    "Duplicates",
    "Input",
    "Item",
    "Misclassification",
    "Outlier",
    "Precision",
    "PrecisionLevels",
    "Profile",
    "Specification",
    "TopDown",
    "Trueness",
    "Variance",
    "Verification",
    "absolute",
    "bias_from_proficiency",
    "bias_from_reference",
    "budget",
    "class_shares",
    "control_sample",
    "duplicates",
    "imprecision",
    "misclassification",
    "nested_precision",
    "percent",
    "percent_inhibition",
    "precision_profile",
    "profile_from_pairs",
    "profile_from_summaries",
    "top_down",
    "trueness",
]

_NEED_JAX = {
    "gum.inputs": ("Input",),
    "lab.bottomup": ("Budget", "budget"),
    "lab.classes": ("AgreementGrid", "Misclassification"),
    "lab.control": ("ControlSample", "control_sample", "percent_inhibition"),
    "lab.crossing": ("class_shares",),
    "lab.items": ("Item",),
    "lab.patients": ("misclassification",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NEED_JAX.items():
        if name in names:
            return getattr(importlib.import_module(f"dxunc.{module}"), name)
    raise AttributeError(f"module 'dxunc.lab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
