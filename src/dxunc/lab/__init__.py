"""Measurement uncertainty from a laboratory's own data. Each result's `.assay` is ready for a study."""

from dxunc.gum.amount import Amount, absolute, percent
from dxunc.gum.inputs import Input
from dxunc.lab.bottomup import Budget, Item, budget
from dxunc.lab.control import ControlSample, control_sample, percent_inhibition
from dxunc.lab.profile import Profile, precision_profile, profile_from_pairs, profile_from_summaries
from dxunc.lab.repeatability import Duplicates, Trueness, duplicates, trueness
from dxunc.lab.topdown import Bias, TopDown, bias_from_proficiency, bias_from_reference, imprecision, top_down

__all__ = [
    "Amount",
    "Bias",
    "Budget",
    "ControlSample",
    "Duplicates",
    "Input",
    "Item",
    "Profile",
    "TopDown",
    "Trueness",
    "absolute",
    "bias_from_proficiency",
    "bias_from_reference",
    "budget",
    "control_sample",
    "duplicates",
    "imprecision",
    "percent",
    "percent_inhibition",
    "precision_profile",
    "profile_from_pairs",
    "profile_from_summaries",
    "top_down",
    "trueness",
]
