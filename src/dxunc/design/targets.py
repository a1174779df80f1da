"""What it takes to reach a target uncertainty: how large a sample, how good an assay."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.analyses import doubts
from dxunc.analyses.request import Request, make_request
from dxunc.analyses.verbs import compute
from dxunc.checks import Floats
from dxunc.design.answer import DRAWS, caption, notes, search_points
from dxunc.model.measures import MeasureLike, verb_of
from dxunc.model.study import Study
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular, quantities

_WORDS = {"u": "combined uncertainty", "relative": "relative uncertainty", "width": "interval width"}
_UNLIMITED_N = 1e15


def narrow(
    fails: Callable[[Floats], Any], low: float, high: float, rounds: int, last: bool = False
) -> tuple[float, float]:
    """Close in on the first change of `fails` between low and high (or the last), 32 points at a time."""
    for _ in range(rounds):
        points = np.geomspace(low, high, 32) if high > 10 * low > 0 else np.linspace(low, high, 32)
        changes = np.flatnonzero(np.diff(fails(points)))
        if not len(changes):
            break
        low, high = points[changes[-1 if last else 0] :][:2]
    return float(low), float(high)


class _Target:
    """A measure's uncertainty along one axis, against the one target that was given."""

    def __init__(
        self, study: Study, measure: MeasureLike, targets: dict[str, float | None], options: dict[str, Any]
    ) -> None:
        given = {kind: size for kind, size in targets.items() if size is not None}
        if len(given) != 1:
            raise ValueError(f"Give exactly one target, u, relative (a fraction) or width; got {len(given)}.")
        ((self.kind, size),) = given.items()
        self.size = checks.number(self.kind, size, above=0)
        self.settings: dict[str, Any] = {"draws": DRAWS}
        self.settings |= {name: options.pop(name) for name in ("level", "method", "draws", "seed") if name in options}
        self.study, self.measure, self.fixed = study, measure, {k: v for k, v in options.items() if v is not None}
        self.verb = "posterior" if "x" in self.fixed else verb_of(measure)
        self.request = make_request(self.verb, study, self.fixed, [measure], **self.settings)
        if self.request.grid.axes:
            raise ValueError(f"{', '.join(self.request.grid.axes)} must be one number in a design question.")
        self.name = self.request.names[0]
        self.rounds = 3 if self.request.simulation else 9
        for message in doubts.direction(self.request.grid):
            checks.warn(message)

    def request_at(self, axis: str, values: Floats | float) -> Request:
        if axis in self.fixed:
            raise ValueError(f"{axis} is what the question asks for. Leave it out.")
        return make_request(self.verb, self.study, {**self.fixed, axis: values}, [self.measure], **self.settings)

    def along(self, axis: str, values: Floats) -> Floats:
        e = compute(self.request_at(axis, values))[self.name]
        found = {"u": e.u_combined, "relative": e.relative_combined, "width": e.upper - e.lower}[self.kind]
        if np.isnan(found).all():
            raise ValueError(
                f"The {_WORDS[self.kind]} of {self.name} is undefined here. Choose another threshold or x."
            )
        return found

    def at(self, axis: str, value: float) -> float:
        return float(self.along(axis, np.full(32, value))[0])

    def text(self) -> str:
        return f"{self.name} with a{'n' * (self.kind == 'width')} {_WORDS[self.kind]} of at most {self.size:g}"


@dataclass(frozen=True, repr=False)
class _Limit(Tabular):
    """`floor` is the least that can be reached, and `achieved` what the answer gives, in the target's terms."""

    attainable: bool
    achieved: float
    floor: float
    title: str
    caption: tuple[str, ...]
    notes: tuple[str, ...]

    def _table(self, lines: list[tuple[str, str, Any, str]], floor: str) -> Table:
        common = [
            ("attainable", "Attainable", self.attainable, "yes" if self.attainable else "no"),
            *lines,
            ("achieved", "Achieved", self.achieved, rounding.significant(self.achieved, 4) if self.attainable else "-"),
            ("floor", floor, self.floor, rounding.significant(self.floor, 4)),
        ]
        return quantities(self.title, common, self.caption, self.notes)


@dataclass(frozen=True, repr=False)
class SampleSize(_Limit):
    """The total `n`, and each group's share of it rounded up. They are None if no sample is enough."""

    n: int | None
    diseased_n: int | None
    nondiseased_n: int | None

    def table(self, digits: int | None = None) -> Table:
        sizes = (("n", "Total n"), ("diseased_n", "Diseased, rounded up"), ("nondiseased_n", "Nondiseased, rounded up"))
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


def sample_size(
    study: Study,
    measure: MeasureLike,
    *,
    u: float | None = None,
    relative: float | None = None,
    width: float | None = None,
    **options: Any,
) -> SampleSize:
    """The total n, in the study's proportions, from which on a measure meets one target.

    The target is a combined standard uncertainty `u`, a `relative` one, or an interval `width`.
    `options` are those of the verbs: `threshold` or `x`, `level`, `method`, and scalar overrides.
    """
    target = _Target(study, measure, {"u": u, "relative": relative, "width": width}, options)
    setting = target.request.grid.setting()
    share = setting.diseased.n / (setting.diseased.n + setting.nondiseased.n)
    smallest = math.ceil(2 / min(share, 1 - share) - 1e-9)
    floor = target.at("n", _UNLIMITED_N)
    words = f"Sample size for {target.text()}", caption(target.request)
    if floor > target.size:
        outside = study.prevalence is not None and (setting.prevalence_u > 0 or math.isfinite(setting.prevalence_n))
        cause = "Measurement uncertainty" + ", with that of the outside prevalence," * outside
        note = f"{cause} alone rules the target out: no sample gets below {floor:.4g}. Improve the assay."
        said = *doubts.no_assay(target.request.grid), note
        return SampleSize(False, math.nan, floor, *words, said, None, None, None)

    def fails(n: Floats) -> Any:
        return ~(target.along("n", n) <= target.size)

    low, high = narrow(fails, smallest, _UNLIMITED_N, target.rounds + 2, last=True)
    n = smallest if low == smallest and high == _UNLIMITED_N else math.ceil(low + 1e-9)
    sizes = math.ceil(n * share - 1e-9), math.ceil(n * (1 - share) - 1e-9)
    return SampleSize(True, target.at("n", n), floor, *words, notes(target.request_at("n", n)), n, *sizes)


def permissible(
    study: Study,
    measure: MeasureLike,
    parameter: str = "u_m",
    *,
    u: float | None = None,
    relative: float | None = None,
    width: float | None = None,
    **options: Any,
) -> Permissible:
    """The largest u_m, b0 or b1 up to which a measure meets one target. The rest is as for `sample_size`."""
    checks.choice("parameter", parameter, ("u_m", "b0", "b1"))
    target = _Target(study, measure, {"u": u, "relative": relative, "width": width}, options)
    floor = target.at(parameter, 0.0)
    words = f"Permissible {parameter} for {target.text()}", caption(target.request)
    if floor > target.size:
        rest = "" if parameter == "u_m" else ", with the assay's other coefficient,"
        note = f"Sampling uncertainty{rest} alone rules the target out: {parameter} = 0 gives {floor:.4g}."
        return Permissible(False, math.nan, floor, *words, (note,), parameter, None)
    x = abs(target.request.grid.setting().x)
    scale = np.ptp(search_points(study, None)) / (x if parameter == "b1" and x else 1)
    span = 1e-16 * scale, 1e4 * scale
    low, high = narrow(lambda values: ~(target.along(parameter, values) <= target.size), *span, target.rounds + 2)
    if (low, high) == span:
        note = f"The target is met whatever {parameter} is: the measure or its bounded interval does not reach it."
        return Permissible(True, target.at(parameter, high), floor, *words, (note,), parameter, math.inf)
    said = notes(target.request_at(parameter, low))
    return Permissible(True, target.at(parameter, low), floor, *words, said, parameter, low)
