"""A study designer's questions, answered from the families or from the counts."""

from dxunc.design.answer import Answer
from dxunc.design.area import (
    PartialArea,
    SensitivityAt,
    SpecificityAt,
    auc,
    partial_auc,
    sensitivity_at,
    specificity_at,
)
from dxunc.design.assay_limit import permissible
from dxunc.design.goal import expected_cost
from dxunc.design.ranges import DecisionRanges, decision_ranges
from dxunc.design.size import sample_size
from dxunc.design.targets import Permissible, SampleSize
from dxunc.design.threshold import BestThreshold, best_threshold

__all__ = [
    "Answer",
    "BestThreshold",
    "DecisionRanges",
    "PartialArea",
    "Permissible",
    "SampleSize",
    "SensitivityAt",
    "SpecificityAt",
    "auc",
    "best_threshold",
    "decision_ranges",
    "expected_cost",
    "partial_auc",
    "permissible",
    "sample_size",
    "sensitivity_at",
    "specificity_at",
]
