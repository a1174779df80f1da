"""A study designer's questions, answered by the same differentiable model."""

from dxunc.design.answer import Answer
from dxunc.design.area import auc
from dxunc.design.ranges import DecisionRanges, decision_ranges
from dxunc.design.targets import Permissible, SampleSize, permissible, sample_size
from dxunc.design.threshold import BestThreshold, best_threshold, expected_cost

__all__ = [
    "Answer",
    "BestThreshold",
    "DecisionRanges",
    "Permissible",
    "SampleSize",
    "auc",
    "best_threshold",
    "decision_ranges",
    "expected_cost",
    "permissible",
    "sample_size",
]
