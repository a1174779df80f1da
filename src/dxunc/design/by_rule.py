"""`dx.accuracy` as it is exported: the verb, whose threshold may also be a rule that chooses it from the data.

The search lies in a layer above the verbs, and is loaded only when a call names a rule.
"""

import functools
from typing import Any

from dxunc.model.axes import PRIOR_AXES
from dxunc.results.result import Result
from dxunc.verbs import calls

OF_CHOICE = ("level", "method", "seed", *PRIOR_AXES)
"""The options of a call that bear on the choice too."""


def is_rule(threshold: object) -> bool:
    """Whether a threshold is to be chosen, or is the answer of `best_threshold`. A number in quotes is neither."""
    if isinstance(threshold, str):
        return threshold.strip()[:1].isalpha()
    return hasattr(threshold, "corrected_se")


@functools.wraps(calls.accuracy, assigned=("__doc__", "__annotations__"))
def accuracy(study: calls.Studies, *at: Any, **options: Any) -> Result:
    thresholds = [*at, options["threshold"]] if "threshold" in options else at
    if len(thresholds) != 1 or not is_rule(thresholds[0]):
        return calls.accuracy(study, *at, **options)
    from dxunc.design.choice import choose

    options.pop("threshold", None)
    of_choice = {name: options[name] for name in (*OF_CHOICE, "accept") if name in options}
    if options.get("method") != "montecarlo":
        options.pop("seed", None)  # it is the bootstrap's alone
    return calls.accuracy(choose(study, thresholds[0], **of_choice), **options)
