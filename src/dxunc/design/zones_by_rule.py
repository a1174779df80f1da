"""`dx.zones` as it is exported: each threshold may also be a rule that chooses it from the data. See `by_rule`."""

import functools
from typing import Any

from dxunc.design.by_rule import is_rule
from dxunc.questions import zones as stated
from dxunc.results.result import Result
from dxunc.verbs.calls import Studies


@functools.wraps(stated.zones, assigned=("__doc__", "__annotations__"))
def zones(study: Studies, *thresholds: Any, **options: Any) -> Result:
    named = dict(zip(stated.THRESHOLDS, thresholds, strict=False))
    given = [*thresholds, *(options.get(name) for name in stated.THRESHOLDS)]
    if len(thresholds) > 2 or named.keys() & options or not any(map(is_rule, given)):
        return stated.zones(study, *thresholds, **options)
    from dxunc.design.chosen_zones import zones_by_rule

    return zones_by_rule(study, **named, **options)
