"""Giving a study the threshold that a rule chooses from its data, and the correction for having chosen it."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.design.asking import check_study
from dxunc.design.goal import expected_cost, parse_constraint
from dxunc.design.threshold import BestThreshold, best_threshold, searcher_of
from dxunc.doubts.stops import takes_accept
from dxunc.model.arguments import Rates, unused_fields
from dxunc.model.measures import Measure, select
from dxunc.model.study import Study
from dxunc.results.several import ask_each
from dxunc.text.stop import Accept
from dxunc.text.wording import option

_RULE = re.compile(r"best(?:\s+(?!with\s)(?P<measure>.+?))?(?:\s+with\s+(?P<constraint>.+))?", re.IGNORECASE)
_COST = re.compile(r"cost\(\s*(\d*\.?\d+)\s*,\s*(\d*\.?\d+)\s*\)")
_TRADED_FOR = {"Se": "Sp", "NPV": "Sp", "LR-": "Sp", "Sp": "Se", "PPV": "Se", "LR+": "Se"}
"""A target for ruling out is met with the greatest Sp, and one for ruling in with the greatest Se."""


class ThresholdRule(NamedTuple):
    """The measure to make best, and any constraint, as `best_threshold` takes them."""

    measure: Measure
    constraint: str | None

    def reads_prevalence(self) -> bool:
        constrained = [] if self.constraint is None else [parse_constraint(self.constraint)[0]]
        return any("prevalence" not in unused_fields(each.function, Rates) for each in [self.measure, *constrained])


def parse_rule(text: str, name: str = "threshold") -> ThresholdRule:
    """The rule that a text such as "best", "best F1", "Se>=90%" or "best J with Se>=90%" stands for."""
    if parts := _RULE.fullmatch(text.strip()):
        if costs := _COST.fullmatch(parts["measure"] or ""):
            return ThresholdRule(expected_cost(float(costs[1]), float(costs[2])), parts["constraint"])
        return ThresholdRule(select("accuracy", [parts["measure"] or "J"])[0], parts["constraint"])
    if not re.search("[<>]=", text):
        raise ValueError(
            f"{option(name)} is {checks.short_repr(text)}. Give a number, or a rule such as 'best' or 'Se>=90%'."
        )
    constrained = parse_constraint(text)[0]
    return ThresholdRule(select("accuracy", [_TRADED_FOR.get(constrained.name, "J")])[0], text)


@takes_accept
def choose(
    study: Any,
    rule: str | BestThreshold = "best",
    *,
    level: float | None = None,
    method: str | None = None,
    seed: int | None = None,
    prior: ArrayLike | None = None,
    prevalence: ArrayLike | None = None,
    accept: Accept = None,
) -> Any:
    """The study with a threshold that was chosen from its data. A mapping of studies gives each its own.

    Whatever is then asked at the study's own threshold is corrected for the choice, and says so. A saved study
    remembers it. A call that names a threshold gets the numbers as they were counted.

    Args:
        study: The study.
        rule: "best", for the greatest Youden's index; "best F1", for another measure; "best cost(5,1)", for the least
            cost of false negatives and false positives; a target such as "Se>=90%" or "PPV>=0.8", which is met with
            the greatest other rate; "best J with Se>=90%"; or what `best_threshold` gave for this study.
        level: The coverage probability of the threshold's own interval.
        method: For families, the method of that interval.
        seed: That of the bootstrap.
        prior: The prevalence where the test is used, if the rule depends on one.
        prevalence: The same.
        accept: The kinds of stop to pass.
    """
    options: dict[str, Any] = {"level": level, "method": method, "seed": seed, "prior": prior, "prevalence": prevalence}
    if isinstance(study, Mapping):
        return ask_each(study, lambda one: choose(one, rule, **options))
    check_study(study)
    best = search_by(study, rule, "threshold", **options)
    return best.applied_to(study, rule.strip() if isinstance(rule, str) else None)


def search_by(study: Study, rule: object, name: str, **options: Any) -> BestThreshold:
    """The best threshold by the rule that the option of this name holds, with no warning issued."""
    if isinstance(rule, BestThreshold):
        rule.applied_to(study)  # which refuses another study's
        return rule
    if not isinstance(rule, str):
        raise TypeError(f"The rule is {checks.short_repr(rule)}. Give text such as 'best' or 'Se>=90%'.")
    parsed = parse_rule(rule, name)
    if options["method"] == "exact" or (options["method"] == "montecarlo" and searcher_of(study).resamples):
        del options["method"]  # these are for the measures alone
    if not parsed.reads_prevalence():
        del options["prior"], options["prevalence"]
    elif np.ndim(options["prior"]) or np.ndim(options["prevalence"]):
        raise ValueError(
            f"The rule {rule!r} gives another threshold at each prevalence. Give one {option('prior')}, or ask for the "
            "best threshold over that axis."
        )
    with doubts.held_back():
        return best_threshold(study, parsed.measure, constraint=parsed.constraint, **options)
