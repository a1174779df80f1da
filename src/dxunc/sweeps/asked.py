"""What a sweep asks: a verb, or a question on the engine. All that differs between the two is here."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from dxunc import checks, doubts
from dxunc.comparison.combine import Combined, combine_request
from dxunc.comparison.two_tests import gathered
from dxunc.engine.curve_measures import CURVE_MEASURES
from dxunc.grid import memory
from dxunc.grid.axes import Grid
from dxunc.grid.devices import Devices
from dxunc.model.measures import Measures, verb_of
from dxunc.model.study_record import to_record
from dxunc.questions.asking import Options, Question
from dxunc.questions.roc import roc_request
from dxunc.questions.zones import THRESHOLDS, zones_request
from dxunc.results.estimate import Estimate
from dxunc.results.points import columns_of
from dxunc.results.request import Request, make_request
from dxunc.results.result import Result
from dxunc.sweeps import own_code
from dxunc.text.doubt import Doubt
from dxunc.verbs import calls

VERBS = ("accuracy", "posterior", "zones", "combine", "roc")
_MOST_POINTS = {"zones": 2**16, "combine": 2**16, "roc": 2**12}  # in a chunk, so that it takes seconds


def verb_for(verb: str | None, measures: Sequence[Any] | None, axes: Mapping[str, Any]) -> str:
    """The verb that is named, or else the one to which the arguments or the first measure belong."""
    if verb is not None:
        return checks.choice("verb", verb, VERBS)
    names = {name for name, value in axes.items() if value is not None}
    names |= set(columns_of(axes["points"])) if "points" in names else set()
    first = next((measure for measure in measures or () if measure != "all"), None)
    if names & {*THRESHOLDS}:
        return "zones"
    if names & {"rule", "threshold_1", "threshold_2"}:
        return "combine"
    if isinstance(first, str) and first in CURVE_MEASURES:
        return "roc"
    return "posterior" if "x" in names or (first is not None and verb_of(first) == "posterior") else "accuracy"


def pose(verb: str, study: Any, axes: Mapping[str, Any], measures: Measures, options: Options) -> Request:
    """The checked request, from the arguments of the function of that name."""
    if verb == "zones":
        return zones_request(study, axes, measures, options)
    if verb == "roc":
        return roc_request(study, axes, measures, options)
    if verb == "combine":
        return _two_tests(study, dict(axes), measures, options)
    return make_request(verb, study, axes, measures, *options, allow_exact=True)


def _two_tests(data: Any, axes: dict[str, Any], measures: Measures, options: Options) -> Request:
    def taken(*names: str) -> dict[str, Any]:
        return {name: axes.pop(name, None) for name in names}

    values, rule, threshold = taken("values", "rule", "threshold").values()
    columns = taken("value", "label", "diseased", "nondiseased", "counts")
    design = taken("cluster", "weights", "strata", "verified_by")
    changes = taken("direction", "assay", "prevalence", "names")
    tests, axes = gathered(data, values, columns, design, axes, *changes.values())
    return combine_request(tests, rule, threshold, axes, measures, options)


def is_on_the_device(request: Request) -> bool:
    """Whether its fields are the outputs of one program. The others' are put together on the host."""
    return not isinstance(request, Question) and request.method in ("published", "calibrated")


def has_searched_limits(request: Request) -> bool:
    return isinstance(request, Question) or memory.searches(request.grid, request.method)


def most_points(request: Request) -> float:
    """The most points in a chunk, whatever memory they take."""
    return _MOST_POINTS.get(request.grid.verb, np.inf)


def compute(request: Request, dtype: str, devices: Devices, block: tuple[int, ...] | None) -> Result:
    if isinstance(request, Question):
        return request.compute(dtype, devices)
    return calls.compute(request, dtype, devices, block)


def notes_on_numbers(request: Request, estimates: Mapping[str, Estimate]) -> set[Doubt]:
    """The other notes, from a result or from extreme limits."""
    if isinstance(request, Question):
        return set(estimates.notes) - set(request.notes()) if isinstance(estimates, Result) else set()
    with_numbers, without = (doubts.published_interval(request.grid, request.method, one) for one in (estimates, {}))
    return set(with_numbers) - set(without)


def heading(request: Request) -> tuple[str, list[str]]:
    """A table's title and caption. Several studies are not described."""
    return request.title(), [request.method_text()] if "study" in request.grid.axes else request.caption()


def code(request: Request) -> own_code.Code:
    grids: Iterable[Grid] = request.templates if isinstance(request, Question) else [request.grid]
    return own_code.identify(request.selection, [grid.families for grid in grids])


def identity(request: Request) -> dict[str, object]:
    """What a store must match, beside the attributes of any result."""
    if not isinstance(request, Question):
        return {"measure_digests": own_code.measure_digests(request.selection)}
    if not isinstance(request, Combined):
        return {"measure_digests": request.names}
    digest = hashlib.sha256(repr(to_record(request.templates[1].study, results=False)).encode())
    if (rows := request.together.rows) is not None:
        results = [(test.values, test.censored) for test in rows.tests]
        for array in jax.tree.leaves((results, rows.diseased, rows.counts)):
            digest.update(np.asarray(array, float).tobytes())
    return {"measure_digests": request.names, "rule": request.rule, "pairs": digest.hexdigest()}
