"""What `misclassification` returns: the shares of the classes, and other errors tried on the same patients."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.points import narrow
from dxunc.gum.amount import Amount
from dxunc.lab.crossing import Patients, parts
from dxunc.lab.result import LabResult, estimate
from dxunc.lab.specification import Specification
from dxunc.lab.spread import sd_interval
from dxunc.model.assay import U_REMEDY, Assay
from dxunc.model.direction import ties_go_up
from dxunc.results.base import BaseResult, Contents
from dxunc.results.columns import column
from dxunc.results.describe import assay_text
from dxunc.results.estimate import Estimate
from dxunc.text.doubt import Doubt
from dxunc.text.stop import ACCEPTED
from dxunc.text.table import Table
from dxunc.text.wording import option

_NO_ERROR = Assay()
LARGEST_GRID = 1_000_000


def _percent(share: float, digits: int | None) -> str:
    return f"{100 * share:.{2 if digits is None else digits}f} %" if math.isfinite(share) else ""


@dataclass(frozen=True, repr=False, eq=False)
class AgreementGrid(BaseResult):
    """The agreement over `axes`, in their order."""

    axes: dict[str, Floats]
    agreement: Floats
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def contents(self) -> Contents:
        rows = {"agreement": {"agreement": column(self.agreement, _percent)}}
        return Contents("Share of results that keep their class", (), rows, ["agreement"], ["agreement"], None)


@dataclass(frozen=True, repr=False, eq=False)
class Misclassification(LabResult):
    """`shares[i, j]` is the fraction of all results that is truly in class i and is reported in class j."""

    question = "lab misclassification"

    shares: Floats
    limits: Floats
    direction: str
    resolution: float | None
    assay: Assay | None
    bias: Amount
    patients: Patients
    description: str

    @property
    def agreement(self) -> float:
        """The fraction of results that keep their class."""
        return 1 - float(np.sum(self.shares - np.diag(self.shares.diagonal())))

    @property
    def agreement_interval(self) -> tuple[float, float] | None:
        """The least and greatest agreement over the 95 % intervals of the assay's SD and of its calibration.

        It is None if both are known exactly.
        """
        assay = self.assay
        if assay is None or (assay.n is None and not (assay.u_cal_percent or assay.u_cal_absolute)):
            return None
        factors = np.array([1, *(() if assay.n is None else sd_interval(1, assay.n - 1, 0.95))])[:, None]
        z = np.linspace(-1.96, 1.96, 9)
        offset, gain = self._bias
        biases = offset + z * assay.u_cal_absolute, gain + z * assay.u_cal_percent / 100
        ends = self.patients.agreement(assay.form, assay.b0 * factors, assay.b1 * factors, *biases)
        return float(ends.min()), float(ends.max())

    @property
    def classes(self) -> list[str]:
        """The classes' names, from the lowest up."""
        limits = [f"{limit:.12g}" for limit in self.limits]
        if ties_go_up(self.direction):
            between = (f"{start} to below {end}" for start, end in pairwise(limits))
            return [f"below {limits[0]}", *between, f"{limits[-1]} or above"]
        between = (f"above {start} to {end}" for start, end in pairwise(limits))
        return [f"{limits[0]} or below", *between, f"above {limits[-1]}"]

    @property
    def transitions(self) -> Floats:
        """`shares` as fractions of each true class, so that a row sums to 1; NaN for an empty class."""
        with np.errstate(invalid="ignore"):
            return self.shares / self.shares.sum(axis=1, keepdims=True)

    @property
    def _bias(self) -> tuple[Floats, Floats]:
        return parts(self.bias.size, self.bias.is_relative)

    def grid(
        self,
        *,
        cv_percent: ArrayLike | None = None,
        sd: ArrayLike | None = None,
        bias_percent: ArrayLike | None = None,
        bias_absolute: ArrayLike | None = None,
    ) -> AgreementGrid:
        """The agreement over other imprecisions (the first axis) and biases (the second).

        Give the imprecision as `cv_percent` or `sd`, and the bias as `bias_percent` or `bias_absolute`.
        A single number adds no axis, and what is not given stays as it was stated.
        """
        assay = self.assay or _NO_ERROR
        spread = _axis({"cv_percent": cv_percent, "sd": sd}, least=0)
        shift = _axis({"bias_percent": bias_percent, "bias_absolute": bias_absolute}, least=None)
        axes = {name: values for name, values in (spread | shift).items() if values.ndim}
        shape = tuple(map(len, axes.values()))
        if math.prod(shape) > LARGEST_GRID:
            raise ValueError(f"The grid has {math.prod(shape):,} points, over {LARGEST_GRID:,}. Use shorter axes.")
        b0, b1 = _error(spread) or (assay.b0, assay.b1)
        bias = _error(shift) or self._bias
        agreement = self.patients.agreement(assay.form, np.reshape(b0, (-1, 1)), np.reshape(b1, (-1, 1)), *bias)
        return AgreementGrid(axes, agreement.reshape(shape), self.warnings, self.notes)

    def permissible(self, agreement: float, *, relative: bool = True) -> Specification:
        """The largest imprecision, and the largest bias, that keep this fraction of results in their class.

        The imprecision is a constant CV and the bias a share of the result. With `relative=False` both are
        constant in the results' unit.
        """
        wanted = checks.number("agreement", checks.probability(option("agreement"), agreement))
        assay = self.assay or _NO_ERROR
        patients = self.patients
        scale = 1.0 if relative else float(np.ptp([*patients.values[[0, -1]], *patients.edges])) or 1.0

        def with_imprecision(size: Floats) -> Floats:
            return patients.agreement(assay.form, *parts(size, relative), *self._bias)

        def with_bias(size: Floats) -> Floats:
            return patients.agreement(assay.form, assay.b0, assay.b1, *parts(size, relative))

        spread = _largest(with_imprecision, wanted, scale)
        down = _largest(lambda size: with_bias(-size), wanted, scale)
        up = _largest(with_bias, wanted, scale)
        sizes = [None if size is None else Amount(size, relative) for size in (spread, down and -down, up)]
        bias = f"the stated bias of {self.bias}" if self.bias.size else "no bias"
        held = "no imprecision" if self.assay is None else "the stated imprecision"
        caption = [f"The largest imprecision assumes {bias}, and the largest biases assume {held}."]
        if spread is None:
            caption.append("The stated bias alone moves too many results.")
        if up is None:
            caption.append("The stated imprecision alone moves too many results.")
        accepted = tuple(note for note in self.notes if Doubt.of(note).kind == ACCEPTED)
        limit = Specification(wanted, sizes[0], sizes[1], sizes[2], relative, tuple(caption), self)
        return replace(limit, warnings=self.warnings, notes=accepted).named(self.measurand, self.unit)

    def _quantities(self) -> list[Estimate]:
        """The agreement. Its only uncertainty is that of the assay's own errors."""
        lower, upper = self.agreement_interval or (self.agreement, self.agreement)
        return [estimate("agreement", self.agreement, (upper - lower) / (2 * 1.96), limits=(lower, upper))]

    def _caption(self, digits: int | None) -> list[str]:
        assay = assay_text(self.assay).partition(", acting on")[0]
        reported = "not rounded" if self.resolution is None else f"rounded to {self.resolution:g}"
        lines = [f"{self.description}, taken as true.", f"Assay: {assay}; bias {self.bias}; results {reported}."]
        if (ends := self.agreement_interval) is not None:
            lower, upper = (_percent(end, digits) for end in ends)
            lines.append(f"Within the assay's own 95 % limits, the agreement runs from {lower} to {upper}.")
        return [*lines, "Each row says where the results of one true class are reported."]

    def _table(self, digits: int | None) -> Table:
        names = self.classes
        count = len(names)
        rows = [
            [name, *(_percent(share, digits) for share in (shares.sum(), *moves))]
            for name, shares, moves in zip(names, self.shares, self.transitions, strict=True)
        ]
        data = {
            "true_class": [name for name in names for _ in names],
            "reported_class": names * count,
            "share_of_all": self.shares.ravel(),
            "share_of_class": self.transitions.ravel(),
            "agreement": [self.agreement] * count**2,
        }
        title = f"Misclassification: {_percent(self.agreement, digits)} of results keep their class"
        columns = ("true class", "of all results", *(f"as {name}" for name in names))
        return Table(title, columns, rows, self._caption(digits), data=data)


def _largest(agreement: Callable[[Floats], Floats], wanted: float, scale: float) -> float | None:
    """The size at which a growing error first brings the agreement below `wanted`; None if it starts there."""
    if agreement(np.zeros(1))[0] < wanted:
        return None
    sizes = np.append(0, scale * np.geomspace(1e-6, 10, 63))
    (last,), _ = narrow(lambda _, trials: agreement(trials) >= wanted, np.arange(1), sizes, 12)
    return math.inf if np.isnan(last) else float(last)


def _axis(ways: dict[str, ArrayLike | None], least: float | None) -> dict[str, Floats]:
    """The checked values of whichever of these arguments was given. Giving two is an error."""
    given = {
        name: checks.in_range(name, values, least=least, remedy=U_REMEDY)
        for name, values in ways.items()
        if values is not None
    }
    if len(given) > 1:
        raise ValueError(f"Both {' and '.join(given)} are given. Keep one.")
    return {name: checks.vector(name, values, 1, "values") if values.ndim else values for name, values in given.items()}


def _error(axis: dict[str, Floats]) -> tuple[Floats, Floats] | None:
    """The axis as an absolute and a relative part; None if there is no axis."""
    for name, values in axis.items():
        return parts(values / 100, True) if name.endswith("_percent") else parts(values, False)
    return None
