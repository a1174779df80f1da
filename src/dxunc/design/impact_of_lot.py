"""`dx.design.impact`: what a new lot or analyser does to the accuracy in a study's patients.

The lot's line makes it another assay, and the engine compares that with the study's own on the same patients. The
line's error moves the results near a threshold t by u(a + b x) at the x that is now reported as t. That one number
holds the covariance of a and b, so the comparison is repeated with the results moved to either of its limits, and
likewise for the added imprecision. The three distances to a limit then add in quadrature (the method of variance
estimates recovery; Zou and Donner, Stat. Med. 27, 2008).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.comparison.contrasts import AtThresholds, contrast_of, is_ratio
from dxunc.comparison.two_tests import NAMES
from dxunc.design.asking import check_study, doubts_of
from dxunc.doubts.stops import takes_accept
from dxunc.grid.fingerprint import Selection
from dxunc.lab.doubts import other_unit
from dxunc.lab.lots import Change, LotChanges, MethodComparison
from dxunc.lab.result import estimate
from dxunc.lab.spread import sd_interval
from dxunc.model.assay import Assay, imprecision_at
from dxunc.model.axes import ANOTHER_ASSAY_AXES
from dxunc.model.direction import POSITIVE
from dxunc.model.measures import RATIO, Measure, Measures, is_built_in
from dxunc.model.study import Study
from dxunc.questions.asking import Options
from dxunc.questions.pair_supply import Together
from dxunc.results import describe
from dxunc.results.base import BaseResult, Contents
from dxunc.results.columns import Column, column, estimate_columns, plain
from dxunc.results.estimate import FIELDS, Estimate, Quantity
from dxunc.results.request import make_request, refuse_unused_draws
from dxunc.results.result import Result
from dxunc.results.several import over_studies
from dxunc.text.doubt import Doubt
from dxunc.text.stop import ACCEPTED, Accept, stop
from dxunc.text.wording import option

MOST_POINTS = 50_000
DRIFT = "drift"
"""The label, along the axis `subgroup`, of all changes of lot together."""

_SET_BY_THE_LOT = (*ANOTHER_ASSAY_AXES, "u_m", "b0", "b1", "points")
# The variants of a lot: as it was estimated, at the limits of its line, and at those of the imprecision that it adds.
_CENTRE = 0
_LINE = [1, 2]
_ADDED = [3, 4]
_VARIANTS = 5


@dataclass(frozen=True, repr=False, eq=False)
class Impact(BaseResult):
    """By measure, the new lot's value less the old one's; or over it, for a measure such as LR+ that is a ratio.

    Attributes:
        old: Each measure with the old lot, as `dx.accuracy` has it.
        new: Its value with the new lot, at the same threshold.
        new_threshold: The threshold that undoes the new lot's bias, with its interval.
        added_sd: The imprecision that the new lot adds at the threshold.
        at_prevalence: Words for the measures that rest on the sample's own prevalence.
    """

    question = "design impact"

    changes: Mapping[str, Estimate]
    old: Mapping[str, Estimate]
    new: Mapping[str, Floats]
    old_threshold: Floats
    new_threshold: Estimate
    added_sd: Floats
    study: Study
    lot: Change | LotChanges
    axes: Mapping[str, Any]
    level: float
    caption: Sequence[str]
    at_prevalence: Mapping[str, str]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def threshold(self) -> Any:
        """The value of `new_threshold`: what the new lot reports for a sample on the old threshold."""
        return plain(self.new_threshold.value)

    def estimates(self) -> Mapping[str, Estimate]:
        return self.changes

    def _columns(self, name: str) -> dict[str, Column]:
        old = estimate_columns(self.old[name])["value"]
        undoing = estimate_columns(self.new_threshold)
        new = Estimate.of(
            {**self.old[name].computed, "value": self.new[name]}, self.old[name].measure, self.level, "", self.shape
        )
        return estimate_columns(self.changes[name]) | {
            "contrast": column("ratio" if self.changes[name].measure.bounds == RATIO else "difference"),
            "old": old,
            "new": estimate_columns(new)["value"],
            "new_threshold": undoing["value"],
            "new_threshold_lower": undoing["lower"],
            "new_threshold_upper": undoing["upper"],
        }

    def contents(self) -> Contents:
        rows = {name: self._columns(name) for name in self.changes}
        exported = "contrast", *FIELDS, "old", "new", "new_threshold", "new_threshold_lower", "new_threshold_upper"
        printed = ["old", "new", "value", "u_combined", "lower", "upper"]
        if any(change.measure.bounds == RATIO for change in self.changes.values()):
            printed.insert(2, "contrast")
        title = "Change with the new lot"
        caption = list(self.caption)
        if np.ptp(self.old_threshold) == 0:
            title += f", at {describe.with_unit(self.old_threshold.flat[0], self.study.unit)}"
        if np.ptp(self.new_threshold.value):
            printed.append("new_threshold")
        else:
            value, lower, upper = (
                self.new_threshold.shown(end, (0,) * len(self.shape)) for end in ("value", "lower", "upper")
            )
            caption.append(f"A threshold of {value} ({lower} to {upper}) would undo the bias.")
        if self.added_sd.any():
            caption.append(f"The new lot adds an SD of up to {self.added_sd.max():.3g} at the threshold.")
        attributes = {"level": self.level}
        return Contents(
            title, caption, rows, exported, printed, attributes=attributes, at_prevalence=self.at_prevalence
        )


def _added_sds(lot: Change, assay: Assay | None, x: Floats, level: float) -> Floats:
    """The imprecision that the lot adds at the old results x, and its limits, along a last axis.

    The variance about the line holds both lots' imprecision, and the study's results hold the old one's already. So
    the added variance is that about the line less 2 b² times the old lot's, and at least 0.
    """
    if assay is None or not isinstance(lot, MethodComparison):
        return np.zeros((len(x), 3))
    scatter = lot.residual_sd(x)[:, None] ** 2
    held = 2 * lot.line.slope**2 * imprecision_at(x, assay.b0, assay.b1, assay.form)[:, None] ** 2
    scatter_limits = scatter * np.square(sd_interval(1, lot.n - 2, level))
    held_limits = held if assay.n is None else held * np.square(sd_interval(1, assay.dof, level)[::-1])
    reach = np.hypot(scatter_limits - scatter, held_limits - held) * [-1, 1]
    return np.sqrt(np.maximum(np.hstack([scatter - held, scatter - held + reach]), 0))


def _variants(lot: Change, assay: Assay | None, thresholds: Floats, level: float) -> dict[str, Floats]:
    """The overrides of the new lot by (threshold, variant)."""
    line = lot.line
    x = (thresholds - line.intercept) / line.slope
    reach = special.stdtrit(line.dof, (1 + level) / 2) * line.u(x)
    overrides = {
        "threshold": thresholds[:, None],
        "bias_percent_1": 100 * (line.slope - 1),
        "bias_absolute_1": line.intercept + reach[:, None] * [0, -1, 1, 0, 0],
        "added_sd_1": _added_sds(lot, assay, x, level)[:, [0, 0, 0, 1, 2]],
    }
    return {name: np.broadcast_to(values, (len(thresholds), _VARIANTS)) for name, values in overrides.items()}


def _with_lot_errors(fields: Mapping[str, Floats], ratio: bool, dof: Floats, level: float) -> dict[str, Floats]:
    """A contrast's fields with the lot's errors, from those of its variants along the last axis. Ratios add as logs."""
    scale, back = (np.log, np.exp) if ratio else (np.asarray, np.asarray)
    centre = {name: field[..., _CENTRE] for name, field in fields.items()}
    value = scale(centre["value"])
    moves = np.nan_to_num(scale(fields["value"]) - value[..., None], nan=0, posinf=np.inf, neginf=-np.inf)
    down = value - scale(centre["lower"])
    up = scale(centre["upper"]) - value
    u_lot = np.zeros(value.shape)
    for ends, factor in ((_LINE, special.stdtrit(dof, (1 + level) / 2)), (_ADDED, special.ndtri((1 + level) / 2))):
        least = moves[..., ends].min(axis=-1, initial=0)
        most = moves[..., ends].max(axis=-1, initial=0)
        down = np.hypot(down, least)
        up = np.hypot(up, most)
        u_lot = np.hypot(u_lot, (most - least) / (2 * factor))
    if ratio:
        u_lot = u_lot * centre["value"]
    u = np.hypot(centre["u_combined"], u_lot)
    inverse_dof = (centre["u_combined"] / u) ** 4 / centre["dof"] + (u_lot / u) ** 4 / dof  # Welch and Satterthwaite
    has_value = np.isfinite(value)  # otherwise the limits are the widest of any variant
    return centre | {
        "u_measurement": np.hypot(centre["u_measurement"], u_lot),
        "u_combined": u,
        "dof": np.where(np.isnan(inverse_dof), centre["dof"], 1 / inverse_dof),
        "lower": np.where(has_value, back(value - down), np.fmin.reduce(fields["lower"], axis=-1)),
        "upper": np.where(has_value, back(value + up), np.fmax.reduce(fields["upper"], axis=-1)),
    }


class _Layout(NamedTuple):
    """The engine's grid has a point for each lot, threshold and variant, and then the `others` axes.

    The answer's `shape` has an axis for the lots and the thresholds only if there are several.
    """

    lots: int
    thresholds: int
    others: tuple[int, ...]
    shape: tuple[int, ...]

    def by_variant(self, array: ArrayLike) -> Floats:
        """An array on the engine's grid, over the answer's axes and then the variants."""
        parts = self.lots, self.thresholds, _VARIANTS
        split = np.broadcast_to(array, (math.prod(parts), *self.others)).reshape(*parts, *self.others)
        return np.moveaxis(split, 2, -1).reshape(*self.shape, _VARIANTS)

    def centre(self, array: ArrayLike) -> Floats:
        """An array on the engine's grid, at the lots as they were estimated."""
        return self.by_variant(array)[..., _CENTRE]

    def of_lots(self, values: ArrayLike) -> Floats:
        """Values by lot and threshold, over the answer's axes."""
        each = np.broadcast_to(values, (self.lots, self.thresholds))
        return self.centre(np.repeat(each, _VARIANTS).reshape(-1, *[1] * len(self.others)))


def _check(study: Study, lot: object, axes: Mapping[str, Any]) -> None:
    check_study(study, "fpg")
    if not isinstance(lot, Change | LotChanges):
        raise TypeError(f"lot is {checks.short_repr(lot)}. Give what dx.lab.method_comparison returned.")
    for name in axes.keys() & _SET_BY_THE_LOT:
        raise TypeError(f"impact takes no {name}: the lot and the study's own assay set the new one. Leave it out.")
    study.kind.need_measured("no results for a lot to move")
    if study.categories is not None:
        raise ValueError(
            f"The study's results fall into only {len(study.categories)} grades or bands, so it does not show how many "
            "patients lie near the threshold. Give a study of measured results."
        )


def _about_the_lots(lots: Sequence[Change], study: Study, assay: Assay | None, thresholds: Floats) -> list[str]:
    """Stop for a lot in another unit, or whose samples reach no threshold; and say how the answer is limited."""
    notes = other_unit(lots[0].unit, study.unit)
    covered = np.array([lot.line.covers(thresholds) for lot in lots])
    if not covered.any():
        low, high = lots[0].line.span
        finding = (
            f"The lot's samples run from {low:.4g} to {high:.4g}, and do not reach the threshold {thresholds[0]:g}."
        )
        advice = "If the study is of another analyte or unit, give the right one."
        notes.append(stop("outside", finding, as_is="the line holds there too", advice=advice))
    elif not covered.all():
        notes.append("Where a threshold lies beyond a lot's samples, its line is extrapolated.")
    if assay is None:
        finding = "The study states no imprecision, so the new lot is taken to add none: only its bias counts."
        notes.append(
            Doubt("no_imprecision", finding, f"Give the study the old lot's {option('assay', flag='--imprecision')}.")
        )
    elif not all(isinstance(lot, MethodComparison) for lot in lots):
        notes.append("The drift adds a bias, and no imprecision.")
    return notes


@takes_accept
@over_studies
def impact(
    study: Study,
    lot: Change | LotChanges,
    threshold: ArrayLike | None = None,
    *,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    accept: Accept = None,
    **axes: Any,
) -> Impact:
    """The change in each measure if the study's patients were measured with a new lot, at the same threshold.

    Args:
        study: A study whose results are those of the old lot or analyser.
        lot: What `dx.lab.method_comparison` returned, or a `.drift`. Several changes give the first axis `subgroup`,
            which ends with their drift.
        threshold: A number, or an array that is an axis. The default is the study's.
        measures: As for `dx.accuracy`. The default is Se and Sp.
        level: The coverage probability of the intervals. The default is the lot's.
        method: As for `dx.accuracy`, and so are `draws`, `seed` and `accept`.
        axes: Likewise, such as `prior`, `n` or a measure's parameters. Those of another assay are set by the lot.
    """
    axes = {name: value for name, value in axes.items() if value is not None}
    _check(study, lot, axes)
    measures = ["Se", "Sp"] if measures is None else measures
    level = lot.level if level is None else level
    options = Options(level, method, draws, seed)
    request = make_request("accuracy", study, {"threshold": threshold, **axes}, measures, *options)
    refuse_unused_draws(request.method, draws, seed)
    grid = request.grid
    labelled = {**lot.parts, DRIFT: lot.drift} if isinstance(lot, LotChanges) else {"": lot}
    lots = list(labelled.values())
    if (size := grid.size * len(lots)) > MOST_POINTS:
        raise ValueError(f"There are {size:,} points, and impact takes at most {MOST_POINTS:,}. Use shorter axes.")
    thresholds = np.ravel(grid.overrides()["threshold"])
    assay = grid.study.assay
    imprecision = assay if assay is not None and assay.acts_on == "each" and (assay.b0 or assay.b1) else None
    notes = _about_the_lots(lots, study, imprecision, thresholds)

    variants = [_variants(one, imprecision, thresholds, level) for one in lots]
    points = {name: np.ravel([overrides[name] for overrides in variants]) for name in variants[0]}
    if not points["added_sd_1"].any():
        del points["added_sd_1"]  # which spares the engine an integral
    given = {"points": points, **axes}
    together = Together.in_one_study(study)
    question = AtThresholds.posed(
        "compare", [study] * 2, NAMES, given, measures, Selection.of, options, together=together
    )
    # Only a user's measure needs the new lot's own accuracy, to show its poles. That takes seconds to compile.
    is_provided = all(is_built_in("accuracy", measure) for measure in question.selection.given)
    contrasted, (*_, with_old) = question.contrasted(tests=(1,) if is_provided else (0, 1))
    if question.open_points().any():
        notes.append("Where a censored result could lie on either side of the threshold, a change has only limits.")

    whole = {"subgroup": np.array(list(labelled), object)} if isinstance(lot, LotChanges) else {}
    whole |= grid.labelled_axes
    layout = _Layout(len(lots), len(thresholds), question.grid.shape[1:], tuple(map(len, whole.values())))
    dof = layout.of_lots([[one.line.dof] for one in lots])
    undoing = layout.of_lots([one.line.at(thresholds) for one in lots])
    u_undoing = layout.of_lots([one.line.u(thresholds) for one in lots])
    warnings, about_study = doubts_of(request)
    return Impact(
        changes={
            name: _change(contrast, with_old[name].measure, layout, dof)
            for name, contrast in contrasted.estimates.items()
        },
        old={name: Estimate.gathered([one], layout.centre, layout.shape) for name, one in with_old.items()},
        new={
            name: layout.centre(value) for name, value in _new_values(question, contrasted.estimates, with_old).items()
        },
        old_threshold=layout.of_lots(thresholds),
        new_threshold=estimate("threshold", undoing, u_undoing, dof, level),
        added_sd=layout.of_lots([overrides["added_sd_1"][:, _CENTRE] for overrides in variants]),
        study=study,
        lot=lot,
        axes=whole,
        level=level,
        caption=[*describe.study_lines(grid.study, grid), *_method_lines(lot, study, level)],
        at_prevalence=with_old.contents().at_prevalence,
        warnings=(*lot.warnings, *doubts.announce(warnings)),
        notes=(*notes, *(note for note in about_study if note.kind != "no_assay"), *_accepted(lot)),
    )


def _new_values(question: AtThresholds, changes: Mapping[str, Estimate], old: Result) -> dict[str, Floats]:
    """Each measure with the new lot: the old value and its change, unless those leave it undefined."""
    values = {}
    for name, change in changes.items():
        apply = np.multiply if is_ratio(change.measure) else np.add
        with np.errstate(invalid="ignore"):
            values[name] = np.clip(apply(old[name].value, change.value), *change.measure.bounds)
    if any(np.isnan(value).any() for value in values.values()):
        return {name: estimate.value for name, estimate in question.accuracy_of(0).items()}
    return values


def _change(contrast: Estimate, measure: Measure, layout: _Layout, dof: Floats) -> Estimate:
    """A measure's change, from the engine's contrast at every variant of the lots."""
    fields = {name: layout.by_variant(contrast.computed[name]) for name in FIELDS}
    with np.errstate(all="ignore"):
        fields = _with_lot_errors(fields, is_ratio(measure), dof, contrast.level)
    bounds = contrast_of(measure).bounds
    fields |= {end: np.clip(fields[end], *bounds) for end in ("lower", "upper")}
    return Estimate.of(fields, Quantity(measure.name, bounds), contrast.level, "calibrated", layout.shape)


def _method_lines(lot: Change | LotChanges, study: Study, level: float) -> list[str]:
    lines = [f"Lot: {lot.equation()}"] if isinstance(lot, Change) else []
    lines.append(f"A result {POSITIVE[study.direction]} the threshold is positive")
    return [*lines, f"The new less the old, in the same patients, with {100 * level:g} % intervals"]


def _accepted(lot: Change | LotChanges) -> list[str]:
    return [note for note in lot.notes if Doubt.of(note).kind == ACCEPTED]
