"""What it takes to reach a target uncertainty: how large a sample, how good an assay."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.design.answer import DRAWS, caption, doubts_of, refuse_table, search_points
from dxunc.model import attributes
from dxunc.model.measures import MeasureLike, verb_of
from dxunc.model.study import GROUPS, Study
from dxunc.results.request import Request, make_request
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular, quantities
from dxunc.text.wording import option
from dxunc.verbs.calls import compute

_WORDS = {"u": "combined uncertainty", "relative": "relative uncertainty", "width": "interval width"}
_FIELDS = {"u": ["u_combined"], "relative": ["relative_combined"], "width": ["lower", "upper"]}
_SETTINGS = ("level", "method", "draws", "seed")
_UNLIMITED_N = 1e15


def narrow(
    fails: Callable[[Floats], NDArray[np.bool_]], low: float, high: float, rounds: int, last: bool = False
) -> tuple[float, float]:
    """Close in on the first change of `fails` between low and high (or the last), 32 points at a time."""
    for _ in range(rounds):
        points = np.geomspace(low, high, 32) if high > 10 * low > 0 else np.linspace(low, high, 32)
        changes = np.flatnonzero(np.diff(fails(points)))
        if not len(changes):
            break
        low, high = points[changes[-1 if last else 0] :][:2]
    return float(low), float(high)


@dataclass(frozen=True)
class _Target:
    """A measure's uncertainty along the axis that is asked for, against the one target that was given."""

    study: Study
    measure: MeasureLike
    axis: str
    kind: str
    size: float
    fixed: Mapping[str, Any]
    settings: Mapping[str, Any]

    @classmethod
    def of(
        cls, study: Study, measure: MeasureLike, axis: str, targets: dict[str, float | None], options: dict[str, Any]
    ) -> Self:
        given = {kind: size for kind, size in targets.items() if size is not None}
        if len(given) != 1:
            raise ValueError(f"Give exactly one target, u, relative (a fraction) or width; got {len(given)}.")
        ((kind, size),) = given.items()
        settings = {"draws": DRAWS} | {name: options[name] for name in _SETTINGS if name in options}
        fixed = {name: value for name, value in options.items() if name not in _SETTINGS and value is not None}
        if axis in fixed:
            raise ValueError(f"{axis} is what the question asks for. Leave it out.")
        return cls(study, measure, axis, kind, checks.number(kind, size, above=0), fixed, settings)

    def request_at(self, values: Floats | float | None) -> Request:
        verb = "posterior" if "x" in self.fixed else verb_of(self.measure)
        fields = ("value", "u_sampling", *_FIELDS[self.kind])
        return make_request(
            verb, self.study, {**self.fixed, self.axis: values}, [self.measure], fields=fields, **self.settings
        )

    @cached_property
    def request(self) -> Request:
        request = self.request_at(None)
        if request.grid.axes:
            raise ValueError(f"{', '.join(request.grid.axes)} must be one number in a design question.")
        return request

    @property
    def name(self) -> str:
        return self.request.names[0]

    @property
    def rounds(self) -> int:
        return 5 if self.request.simulation else 11

    @property
    def text(self) -> str:
        return f"{self.name} with a{'n' * (self.kind == 'width')} {_WORDS[self.kind]} of at most {self.size:g}"

    def along(self, values: Floats) -> Floats:
        e = compute(self.request_at(values))[self.name]
        found = e.upper - e.lower if self.kind == "width" else getattr(e, _FIELDS[self.kind][0])
        if self.study.is_empirical:
            self._check_cells(float(e.value[0]), not e.u_sampling.any())
        if np.isnan(found).all():
            raise ValueError(
                f"The {_WORDS[self.kind]} of {self.name} is undefined here. Choose another threshold or x."
            )
        return found

    def _check_cells(self, value: float, seems_exact: bool) -> None:
        """Refuse to plan on an empty cell, where counts give a measure no standard uncertainty or no finite one."""
        if math.isinf(value):
            raise ValueError(
                f"{self.name} is infinite here, as a cell of the 2 x 2 table is empty, so no target can be met. "
                "Choose another measure or threshold."
            )
        if seems_exact and self.kind != "width":
            raise ValueError(
                f"{self.name} is {value:g} here, as a cell of the 2 x 2 table is empty, and its standard uncertainty "
                f"of 0 means nothing. Give the target as {option('width')}, the interval's width."
            )

    def fails(self, values: Floats) -> NDArray[np.bool_]:
        return ~(self.along(values) <= self.size)

    def at(self, value: float) -> float:
        return float(self.along(np.full(32, value))[0])

    def counted(self, study: Study) -> Self:
        """The same target for the empirical study of the same data."""
        return replace(self, study=study, settings={**self.settings, "method": None})


@dataclass(frozen=True, repr=False)
class _Limit(Tabular):
    """`floor` is the least that can be reached, and `achieved` what the answer gives, in the target's terms."""

    attainable: bool
    achieved: float
    floor: float
    title: str
    caption: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    def _table(self, lines: list[tuple[str, str, float, str]], floor: str) -> Table:
        common = [
            ("attainable", "Attainable", self.attainable, "yes" if self.attainable else "no"),
            *lines,
            ("achieved", "Achieved", self.achieved, rounding.significant(self.achieved, 4) if self.attainable else "-"),
            ("floor", floor, self.floor, rounding.significant(self.floor, 4)),
        ]
        return quantities(self.title, common, self.caption, (*self.warnings, *self.notes))


@dataclass(frozen=True, repr=False)
class SampleSize(_Limit):
    """The total `n`, and the two groups' sizes, which add up to it. They are None if no sample is enough."""

    n: int | None
    diseased_n: int | None
    nondiseased_n: int | None

    def table(self, digits: int | None = None) -> Table:
        sizes = (("n", "Total n"), ("diseased_n", "Diseased"), ("nondiseased_n", "Nondiseased"))
        lines = [
            (key, words, getattr(self, key) or math.nan, f"{getattr(self, key):,}" if self.n else "-")
            for key, words in sizes
        ]
        return self._table(lines, "Floor, with an unlimited sample")


@dataclass(frozen=True, repr=False)
class Permissible(_Limit):
    """The largest `value` of the assay's `parameter`: None if even 0 is too much, infinite if any will do."""

    parameter: str
    value: float | None

    def table(self, digits: int | None = None) -> Table:
        text = "-" if self.value is None else rounding.significant(self.value, 4)
        line = (self.parameter, f"Largest {self.parameter}", math.nan if self.value is None else self.value, text)
        return self._table([line], f"Floor, with {self.parameter} = 0")


def _diseased_share(target: _Target) -> float:
    setting = target.request.grid.setting()
    return float(setting.diseased.n / (setting.diseased.n + setting.nondiseased.n))


def _least_n(target: _Target) -> int | None:
    share = _diseased_share(target)
    if not target.at(_UNLIMITED_N) <= target.size:
        return None
    span = math.ceil(2 / min(share, 1 - share) - 1e-9), _UNLIMITED_N
    low, high = narrow(target.fails, *span, target.rounds, last=True)
    return span[0] if (low, high) == span else math.ceil(low + 1e-9)


def _split(target: _Target, n: int) -> int:
    """The number of diseased among n: their share, rounded the other way only if that serves the target better."""
    exact = n * _diseased_share(target)
    resplit = target.study.prevalence is None
    fixed = {name: value for name, value in target.fixed.items() if not (resplit and name == "prevalence")}

    def achieved(diseased: int) -> float:
        sizes = zip(GROUPS, (float(diseased), float(n - diseased)), strict=True)
        groups = {name: attributes.replace(getattr(target.study, name), n=size) for name, size in sizes}
        return replace(target, study=target.study.replace(**groups), fixed=fixed).at(n)

    nearest_first = sorted({math.floor(exact + 1e-9), math.ceil(exact - 1e-9)}, key=lambda own: abs(own - exact))
    return min(nearest_first, key=lambda own: max(achieved(own), target.size))


def _why_unattainable(target: _Target, floor: float) -> str:
    if not floor:
        return f"The target needs more than {_UNLIMITED_N:g} results. Choose a wider one."
    study, setting = target.study, target.request.grid.setting()
    causes = {}
    if setting.assay.b0 or setting.assay.b1:
        causes["measurement uncertainty"] = "improve the assay"
    if study.prevalence is not None and (setting.prevalence_u > 0 or math.isfinite(setting.prevalence_n)):
        causes["the outside prevalence's uncertainty"] = "find a better estimate of the prevalence"
    causes = causes or {"what the results leave open, by censoring or by their range,": "choose another threshold or x"}
    return (
        f"{' with '.join(causes).capitalize()} alone rules the target out: no sample gets below {floor:.4g}. "
        f"{', or '.join(causes.values()).capitalize()}."
    )


def _counted_size(target: _Target, study: Study) -> str:
    n = _least_n(target.counted(study))
    return "no sample is enough" if n is None else f"the sample size is {n:,}"


def sample_size(
    study: Study,
    measure: MeasureLike,
    *,
    u: float | None = None,
    relative: float | None = None,
    width: float | None = None,
    **options: float | str | None,
) -> SampleSize:
    """The total n, in the study's proportions, from which on a measure meets one target.

    The target is a combined standard uncertainty `u`, a `relative` one, or an interval `width`.
    `options` are those of the verbs: `threshold` or `x`, `level`, `method`, and scalar overrides.
    """
    target = _Target.of(study, measure, "n", {"u": u, "relative": relative, "width": width}, options)
    n, floor = _least_n(target), target.at(_UNLIMITED_N)
    if floor < target.at(_UNLIMITED_N / 100) / 2:  # all that is left is sampling, which still falls
        floor = 0.0
    warnings, notes = doubts_of(target.request_at(n), counted=partial(_counted_size, target))
    words, warnings = (f"Sample size for {target.text}", caption(target.request)), doubts.announce(warnings)
    if n is None:
        said = *notes, _why_unattainable(target, floor)
        return SampleSize(False, math.nan, floor, *words, said, None, None, None, warnings=warnings)
    diseased = _split(target, n)
    return SampleSize(True, target.at(n), floor, *words, notes, n, diseased, n - diseased, warnings=warnings)


def _search_span(target: _Target) -> tuple[float, float]:
    x = abs(float(target.request.grid.setting().x))
    scale = (np.ptp(search_points(target.study, None)) or x or 1) / (x if target.axis == "b1" and x else 1)
    return 1e-16 * scale, 1e4 * scale


def _largest(target: _Target) -> float | None:
    if target.at(0.0) > target.size:
        return None
    span = _search_span(target)
    low, high = narrow(target.fails, *span, target.rounds)
    return math.inf if (low, high) == span else low


def _counted_limit(target: _Target, study: Study) -> str:
    value = _largest(target.counted(study))
    return "no assay is good enough" if value is None else f"the largest {target.axis} is {value:.4g}"


def permissible(
    study: Study,
    measure: MeasureLike,
    parameter: str = "u_m",
    *,
    u: float | None = None,
    relative: float | None = None,
    width: float | None = None,
    **options: float | str | None,
) -> Permissible:
    """The largest u_m, b0 or b1 up to which a measure meets one target. The rest is as for `sample_size`."""
    refuse_table(study, "no assay")
    checks.choice("parameter", parameter, ("u_m", "b0", "b1"))
    target = _Target.of(study, measure, parameter, {"u": u, "relative": relative, "width": width}, options)
    if target.request.grid.verb == "posterior" and study.categories is not None:
        raise ValueError(
            "On a short scale each value has its own posterior, which an assay's error does not move. Ask about a "
            "measure at a threshold instead."
        )
    value, floor = _largest(target), target.at(0.0)
    if value is None:
        rest = "" if parameter == "u_m" else ", with the assay's other coefficient,"
        achieved, said = (
            math.nan,
            [f"Sampling uncertainty{rest} alone rules the target out: {parameter} = 0 gives {floor:.4g}."],
        )
    elif math.isinf(value):
        achieved = target.at(_search_span(target)[1])
        said = [f"The target is met whatever {parameter} is: the measure or its bounded interval does not reach it."]
    else:
        achieved, said = target.at(value), []
    at = target.request_at(0.0 if said else value)
    warnings, notes = doubts_of(at, counted=partial(_counted_limit, target))
    # The answer was not typed, so a large one is no slip of unit or per cent.
    slips = {"b1": "b1", "u_m": "assay_size", "b0": "assay_size"}
    warnings = doubts.announce(doubt for doubt in warnings if doubt.kind != slips[parameter])
    words = f"Permissible {parameter} for {target.text}", caption(target.request)
    return Permissible(value is not None, achieved, floor, *words, (*said, *notes), parameter, value, warnings=warnings)
