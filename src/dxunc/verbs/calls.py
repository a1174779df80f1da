"""The two verbs: `accuracy` and `posterior`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.doubts.own_code import check_bounds
from dxunc.doubts.stops import takes_accept
from dxunc.doubts.withheld import withheld
from dxunc.grid import evaluate, memory
from dxunc.grid.axes import Grid
from dxunc.grid.devices import Devices, select
from dxunc.grid.fingerprint import Selection
from dxunc.grid.simulate import simulate
from dxunc.model.axes import POSITION
from dxunc.model.measures import Measures, is_built_in
from dxunc.model.study import Study
from dxunc.model.tables import Tables
from dxunc.propagation.montecarlo import Simulation
from dxunc.results import exact
from dxunc.results.budget import budget_frame
from dxunc.results.estimate import Estimate
from dxunc.results.fields import FIELDS
from dxunc.results.request import Request, make_request, refuse_unused_draws
from dxunc.results.result import Result, ResultOfStudies
from dxunc.results.several import ask_each
from dxunc.text.stop import Accept
from dxunc.text.wording import option
from dxunc.verbs.gaps import blanked, fill_gaps, with_gaps

if TYPE_CHECKING:
    import pandas as pd

Studies = Study | Mapping[Any, Study]
Computed = tuple[dict[str, Estimate], dict[str, NDArray[Any]]]
"""By measure: its estimate, and the mask of the points at which that is undefined."""


@takes_accept
def accuracy(
    study: Studies,
    *at: ArrayLike,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    fields: Iterable[str] | None = None,
    dtype: str = "float64",
    device: str | None = None,
    accept: Accept = None,
    **axes: Any,
) -> Result:
    """Accuracy measures at `threshold`, with their sampling and measurement uncertainty.

    Args:
        study: The groups, assay, direction and prevalence. A mapping of studies gives the first axis `study`, and
            `dx.from_counts` of arrays the first axis `table`.
        at: The threshold, if it is not given by name. Without either, the study's own is used.
        measures: Symbols or words ("Se", "sensitivity"), functions of `dx.Rates`, or `dx.Measure`s. The default
            is TR28's eleven.
        level: The coverage probability of the intervals. The default is the study's own, or else 0.95.
        method: "calibrated" (the default), "montecarlo", "published", which gives the papers' numbers, or "exact",
            which gives Clopper and Pearson's limits for the measures that are plain proportions.
        draws: The number of Monte Carlo draws: by default 200,000, and at most 100 million.
        seed: Their seed, by default 0.
        fields: The fields or derived forms to compute, such as ["upper"] or ["relative_combined"]. On a large grid
            this saves time and memory. The default is all.
        dtype: "float64", or "float32" for GPUs, which keeps about five digits.
        device: "cpu", "gpu" or "gpu:0,1". By default a large grid takes JAX's own, and small work the CPU.
        accept: The kinds of stop to pass, taking the study as it is.
        axes: A scalar overrides the study's value; a 1-D array is an axis of the grid, in the order written.
            Of the study: `threshold`, `prior` or `prevalence` (where the test is used), `n`, `diseased_share` (which
            re-splits the sample), `diseased_mean`, `diseased_sd`, `diseased_n`, and the same for `nondiseased`.
            Of its assay: `u_m`, `b0`, `b1` (the CV as a fraction), `n_qc`, `u_cal_percent`, `u_cal_absolute`.
            Of another assay: `bias_percent`, `bias_absolute`, `added_cv_percent`, `added_sd`.
            Of the measures: their parameters, each of which may also be a `dx.Input`.
            `points` holds columns of any of these that go together, along the one axis `point`.

    >>> import dxunc as dx
    >>> dx.accuracy(dx.examples.ogtt, threshold=2.26, method="published")["PPV"]
    PPV = 0.835, u = 0.045, 95 % interval 0.746 to 0.923
    """
    given = _named("accuracy", at, axes)
    return announce(_ask("accuracy", study, given, measures, level, method, draws, seed, fields, dtype, device))


@takes_accept
def posterior(
    study: Studies,
    *at: ArrayLike,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    fields: Iterable[str] | None = None,
    dtype: str = "float64",
    device: str | None = None,
    accept: Accept = None,
    **axes: Any,
) -> Result:
    """The posterior probability of disease at the result `x`, with its uncertainty.

    The arguments are those of `accuracy`, with `x` in place of `threshold`. `measures` may also hold
    "posterior_no_disease", "LR" (the likelihood ratio of the result) and functions of `dx.Evidence`. A NaN or masked
    entry in a list of results gives NaN for that patient alone.

    >>> import dxunc as dx
    >>> dx.posterior(dx.examples.fpg, x=126, method="published")["posterior"]
    posterior = 0.49, u = 0.13, 95 % interval 0.23 to 0.76
    """
    given = _named("posterior", at, axes)
    return announce(_ask("posterior", study, given, measures, level, method, draws, seed, fields, dtype, device))


def _ask(
    verb: str,
    study: Studies,
    axes: Mapping[str, Any],
    measures: Measures,
    level: float | None,
    method: str | None,
    draws: int | None,
    seed: int | None,
    fields: Iterable[str] | None,
    dtype: str,
    device: str | None,
) -> Result:
    axes = dict(axes)
    missing = None
    if verb == "posterior" and "x" in axes:
        axes["x"], missing = fill_gaps(axes["x"])
    measures = list(measures) if isinstance(measures, Iterator) else measures
    fields = list(fields) if isinstance(fields, Iterator) else fields

    def ask(one: Study | Tables, points: Any = None) -> Result:
        given = axes if points is None else axes | {"points": points}
        request = make_request(verb, one, given, measures, level, method, draws, seed, fields, allow_exact=True)
        refuse_unused_draws(request.method, draws, seed)
        check_dtype(dtype, request)
        return with_gaps(compute(request, dtype, () if device is None else select(device)), missing)

    if not isinstance(study, Mapping) or isinstance(study, Tables):
        return ask(study)
    from dxunc.subgroups.points import ask_in_subgroups, subgroup_column  # they load the reader, and so pandas

    if subgroup_column(study, axes.get("points")) is not None:
        return ask_in_subgroups(study, axes["points"], ask)
    return ResultOfStudies(ask_each(study, ask))


def check_dtype(dtype: str, request: Request) -> None:
    if checks.choice("dtype", dtype, ("float64", "float32")) == "float32" and request.simulation:
        raise ValueError(f"Monte Carlo runs in float64 only. Leave out {option('dtype', 'float32')}.")


def _named(verb: str, at: tuple[ArrayLike, ...], axes: Mapping[str, ArrayLike]) -> Mapping[str, ArrayLike]:
    if len(at) + (POSITION[verb] in axes) > 1:
        raise TypeError(f"{verb} takes one {POSITION[verb]}. Give a list for several, and the rest by name.")
    return {POSITION[verb]: at[0], **axes} if at else axes


def announce(result: Result) -> Result:
    """Issue the result's warnings."""
    doubts.announce(result.warnings)
    return result


def compute(
    request: Request, dtype: str = "float64", devices: Devices = (), block: tuple[int, ...] | None = None
) -> Result:
    """Run a request without issuing warnings. A sweep may choose the precision, the devices and the padded shape."""
    grid = request.grid
    selection = request.selection
    run = request.simulation
    count = len(selection.measures)
    each = memory.bytes_per_point(grid, count, request.method, request.fields)
    memory.check_fits(grid, each * grid.size, f"{count} measure{'s' if count > 1 else ''}", on_device=run is None)
    if run is None:
        estimates, undefined = _to_first_order(request, dtype, devices, block)
        warnings = []
    else:
        estimates, undefined = _simulated(request, run, devices)
        warnings = doubts.invalid_draws(estimates, run.draws)
    check_bounds({name: estimates[name] for name in _own_bounded(selection)})
    for part in withheld(grid, selection, _first_order(request.method), request.level):
        estimates[part.measure] = blanked(estimates[part.measure], part.mask, part.replacements)
        undefined[part.measure] = np.logical_and(undefined[part.measure], ~part.mask)
        if part.reason is not None and part.reason not in warnings:
            warnings.append(part.reason)
    return Result(request, estimates, [*doubts.undefined(grid, undefined), *warnings])


def _own_bounded(selection: Selection) -> list[str]:
    """The names of the user's own measures that declare a bound."""
    own_measures = (measure for measure in selection.given if not is_built_in(selection.verb, measure))
    return [measure.name for measure in own_measures if np.isfinite(measure.bounds).any()]


def _to_first_order(request: Request, dtype: str, devices: Devices, block: tuple[int, ...] | None) -> Computed:
    grid = request.grid
    selection = request.selection
    needed = {*request.fields, "value"} if _own_bounded(selection) else request.fields
    wanted = (*(name for name in FIELDS if name in needed), evaluate.UNDEFINED)
    arrays = evaluate.estimate(
        grid, selection, _first_order(request.method), request.level, wanted, dtype, devices, block, on_demand=True
    )
    if request.method == "exact":
        limits = exact.limits(grid, request.names, request.level)
        arrays = [{**fields, **ends} for fields, ends in zip(arrays, limits, strict=True)]
    undefined = {
        name: np.asarray(fields.pop(evaluate.UNDEFINED)) for name, fields in zip(request.names, arrays, strict=True)
    }
    return _estimates(request, arrays), undefined


def _simulated(request: Request, run: Simulation, devices: Devices) -> Computed:
    with jax.default_device(devices[0]) if devices else nullcontext():
        summaries = simulate(request.grid, request.selection, request.level, run)
    arrays = [summary.fields._asdict() for summary in summaries]
    watched = evaluate.watched(request.grid)
    undefined = {name: np.isnan(fields[watched]) for name, fields in zip(request.names, arrays, strict=True)}
    return _estimates(request, arrays, [(summary.error, summary.invalid) for summary in summaries]), undefined


def _first_order(method: str) -> str:
    """The first-order method that stands behind another."""
    return "published" if method == "published" else "calibrated"


def _estimates(
    request: Request, arrays: Sequence[Mapping[str, Floats]], simulated: Sequence[tuple[Any, Floats]] = ()
) -> dict[str, Estimate]:
    """`simulated` holds each measure's numerical error and invalid draws."""
    grid = request.grid
    estimates = {}
    for index, (measure, alone) in enumerate(zip(request.selection.given, request.selection.split(), strict=True)):
        budget = partial(_budget, grid, alone, request.method)
        error, invalid = simulated[index] if simulated else (None, None)
        estimates[measure.name] = Estimate.of(
            arrays[index], measure, request.level, request.method, grid.shape, budget, request.fields, error, invalid
        )
    return estimates


def _budget(grid: Grid, selection: Selection, method: str) -> "pd.DataFrame":
    memory.check_fits(grid, grid.size * 9 * 16 * (len(grid.axes) + 6), "a budget")
    lines = evaluate.budget_lines(grid, selection, _first_order(method))
    named = {(part, POSITION[grid.verb] if name == "x" else name): line for (part, name), line in lines.items()}
    return budget_frame(grid.labelled_axes, named)
