"""Measurement uncertainty from a laboratory's own data. Each result's `.assay` is ready for a study."""

from dxunc.gum.amount import Amount, absolute, percent
from dxunc.gum.inputs import Input
from dxunc.lab.bottomup import Budget, budget
from dxunc.lab.claims import Verification
from dxunc.lab.classes import AgreementGrid, Misclassification
from dxunc.lab.control import ControlSample, control_sample, percent_inhibition
from dxunc.lab.crossing import class_shares
from dxunc.lab.items import Item
from dxunc.lab.nested import nested_precision
from dxunc.lab.patients import misclassification
from dxunc.lab.precision import Precision, PrecisionLevels, Variance
from dxunc.lab.profile import Profile, precision_profile, profile_from_pairs, profile_from_summaries
from dxunc.lab.repeatability import Duplicates, Trueness, duplicates, trueness
from dxunc.lab.specification import Specification
from dxunc.lab.topdown import Bias, TopDown, bias_from_proficiency, bias_from_reference, imprecision, top_down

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
