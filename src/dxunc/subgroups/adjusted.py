"""`dx.adjusted`: one answer for all patients, each judged within their own subgroup."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

import dxunc as dx
from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts.stops import takes_accept
from dxunc.model.axes import ADDED_AXES, ASSAY_AXES, STUDY_AXES
from dxunc.model.direction import POSITIVE
from dxunc.model.measures import Measure, Measures, symbol
from dxunc.model.study import GROUPS, Study
from dxunc.reading.labels import several
from dxunc.results import describe
from dxunc.results.estimate import Estimate, Quantity
from dxunc.results.several import ask_each, gathered
from dxunc.subgroups import pooled
from dxunc.subgroups.differences import Heterogeneity, of_estimates, of_rates
from dxunc.subgroups.result import Adjusted, Piece
from dxunc.subgroups.studies import Subgroups
from dxunc.text.doubt import Doubt, announce, held_back
from dxunc.text.stop import Accept
from dxunc.text.wording import option, phrase, text_of

Thresholds = float | str | Sequence[float] | Mapping[str, float] | None
AUC = Quantity("AUC", (0.0, 1.0))
_RATES = {"Se": "diseased", "Sp": "nondiseased"}


@takes_accept
def adjusted(
    studies: Subgroups,
    *,
    threshold: Thresholds = None,
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    accept: Accept = None,
    **axes: Any,
) -> Adjusted:
    """The adjusted AUC, and the accuracy of a rule that has a threshold for each subgroup.

    The adjusted AUC is the chance that a diseased result is more positive than a nondiseased one of the same subgroup
    (Janes and Pepe, Biometrika 96, 2009). The rule gives one more 2 x 2 table, and so any measure of `dx.accuracy`.
    `.differences` tests whether the subgroups differ in AUC, Se and Sp, and `.parts` has each one's own estimates.

    Args:
        studies: What `dx.fit` returns with `subgroups`.
        threshold: One for each subgroup, in their order or by their labels; one for all; or a rule such as "best",
            which chooses each one's. The default is the studies' own.
        measures: "AUC", and those of `dx.accuracy`. The default is the AUC, with Se and Sp if there are thresholds.
        axes: As for `dx.accuracy`, like the other arguments. A size is that of all subgroups together.
    """
    _check(studies, axes)
    axes = {name: value for name, value in axes.items() if value is not None}
    settings = {"level": level, "method": method, "draws": draws, "seed": seed}
    asked = several(measures) if measures is not None else None
    if isinstance(threshold, str):
        studies = _with_chosen(studies, threshold, settings, axes)
        settings["seed"] = seed if method == "montecarlo" else None
    thresholds = _thresholds(studies, None if isinstance(threshold, str) else threshold)
    if asked is None:
        has_rule = thresholds is not None and (threshold is not None or _is_counted(studies))
        asked = ["AUC", "Se", "Sp"] if has_rule else ["AUC"]
    of_rule = [measure for measure in asked if not _is_auc(measure)]
    if threshold is not None and not of_rule:
        raise ValueError(f"The AUC takes no {option('threshold')}. Leave it out, or also ask for Se or Sp.")
    if not asked:
        raise ValueError('measures is empty. Give "AUC", or any measure of dx.accuracy.')
    pieces = []
    with held_back():
        if len(of_rule) < len(asked):
            pieces.append(_area(studies, settings, axes, alone=not of_rule))
        if of_rule:
            pieces.append(_rule(studies, thresholds, of_rule, settings, axes))
    used = thresholds if of_rule else None
    result = Adjusted(studies, used, pieces, _caption(studies, used, pieces[-1]))
    announce(result.warnings)
    return result


def _is_auc(measure: object) -> bool:
    return isinstance(measure, str) and symbol(measure).upper() == "AUC"


def _is_counted(studies: Subgroups) -> bool:
    return all(study.is_empirical for study in studies.values())


def _check(studies: Subgroups, axes: Mapping[str, Any]) -> None:
    if not isinstance(studies, Subgroups):
        raise TypeError(
            f"studies is {checks.short_repr(studies)}. Give what dx.fit returns with subgroups=, such as "
            'dx.fit(frame, value="fpg", label="diabetes", diseased=1, subgroups="age", bands=[50, 70]).'
        )
    design = pooled.whole_of(studies).design
    if design is not None and design.tested is not None:
        raise ValueError(
            f"With {option('verified_by')} the subgroups' shares of the diseased are not counted, so there is no "
            "adjusted answer. Ask for each subgroup's accuracy."
        )
    for name in ("points", "diseased_share", *(f"{group}_{field}" for group in GROUPS for field in ("mean", "sd"))):
        if axes.get(name) is not None:
            raise ValueError(f"An adjusted answer takes no {name}, which would differ by subgroup. Leave it out.")


def _with_chosen(studies: Subgroups, rule: str, settings: Mapping[str, Any], axes: Mapping[str, Any]) -> Subgroups:
    of_choice = {name: settings[name] for name in ("level", "method", "seed")}
    chosen = dx.design.choose(studies, rule, prior=axes.get("prior", axes.get("prevalence")), **of_choice)
    return Subgroups(studies.division, chosen, studies.whole, studies.notes)


def _thresholds(studies: Subgroups, given: Thresholds) -> Floats | None:
    """A threshold for each subgroup, if there are any."""
    if given is None:
        stated = [study.threshold for study in studies.values()]
        return None if None in stated else np.array(stated, float)
    if isinstance(given, Mapping):
        if given.keys() != studies.keys():
            raise ValueError(
                f"threshold is given for {checks.listing(given)}. Give one for each of: {checks.listing(studies)}."
            )
        given = [given[label] for label in studies]
    thresholds = checks.in_range("threshold", given)
    if thresholds.shape not in ((), (len(studies),)):
        raise ValueError(
            f"{option('threshold')} has {thresholds.size} values. Give one for all, or one for each of the "
            f"{len(studies)} subgroups: {checks.listing(studies)}."
        )
    return np.broadcast_to(thresholds, len(studies)).copy()


def _axes_of(studies: Subgroups, label: str, axes: Mapping[str, Any]) -> dict[str, Any]:
    """The axes for one subgroup, which gets its share of each size."""
    scaled = dict(axes)
    for name, groups in (("n", GROUPS), ("diseased_n", GROUPS[:1]), ("nondiseased_n", GROUPS[1:])):
        if name in axes:
            part = sum(getattr(studies[label], group).n for group in groups)
            whole = sum(getattr(pooled.whole_of(studies), group).n for group in groups)
            scaled[name] = checks.numbers(name, axes[name]) * part / whole
    return scaled


def _shares_clusters(studies: Subgroups) -> bool:
    """Whether some cluster reaches into several subgroups, whose estimates are then not independent."""
    clusters = []
    for study in studies.values():
        if study.fit is None or study.fit.data.design is None:
            return False
        samples = (getattr(study.fit.data, group) for group in GROUPS)
        clusters.append(np.unique(np.concatenate([sample.design.cluster for sample in samples])))
    return len(np.unique(np.concatenate(clusters))) < sum(map(len, clusters))


def _grid(axes: Mapping[str, Any]) -> dict[str, Floats]:
    return {name: checks.numbers(name, values) for name, values in axes.items() if np.ndim(values)}


def _area(studies: Subgroups, settings: Mapping[str, Any], axes: Mapping[str, Any], alone: bool) -> Piece:
    """The adjusted AUC. Unless it is asked for `alone`, the other measures' parameters are not its concern."""
    axes = {name: value for name, value in axes.items() if alone or name in STUDY_AXES}
    if settings["method"] == "exact":
        raise ValueError(f"The AUC has no exact limits. With {option('method', 'exact')}, ask for Se and Sp alone.")
    labels = {label: label for label in studies}
    parts = ask_each(labels, lambda label: dx.design.auc(studies[label], **settings, **_axes_of(studies, label, axes)))
    areas = [part["AUC"] for part in parts.values()]
    grid = _grid(axes)
    notes = gathered({label: part.notes for label, part in parts.items()})
    whole = pooled.whole_of(studies)
    if whole.design is None:
        diseased = _number_diseased(whole, axes)
        estimate = _weighted_mean(areas, pooled.group_shares(studies, "diseased"), diseased)
    else:
        estimate = _area_under_design(studies, settings, axes)
    differences = {} if _shares_clusters(studies) else {"AUC": of_estimates(areas)}
    warnings = gathered({label: part.warnings for label, part in parts.items()})
    by_subgroup = {label: {"AUC": area} for label, area in zip(parts, areas, strict=True)}
    return Piece({"AUC": estimate}, by_subgroup, differences, grid, warnings, (*notes, *_untested(studies)))


def _number_diseased(whole: Study, axes: Mapping[str, Any]) -> Any:
    """The size of the whole diseased group, as the axes set it, in a shape that broadcasts to their grid."""
    grid = _grid(axes)
    sizes = {**axes, **dict(zip(grid, np.ix_(*grid.values()), strict=True))}
    if "n" in sizes:
        return sizes["n"] * whole.diseased.n / (whole.diseased.n + whole.nondiseased.n)
    return sizes.get("diseased_n", whole.diseased.n)


def _weighted_mean(areas: Sequence[Estimate], shares: Floats, diseased: Floats) -> Estimate:
    """A = Σ s A_k, from independent subgroups with the AUCs A_k and the shares s of the `diseased` patients.

    The shares are counted too, which adds Σ s (A_k - A)² / diseased to the variance Σ s² u_k². Each limit is found in
    the same way from the distances to the subgroups' own limits (Zou, Huang and Zhang, Comput. Stat. Data Anal. 53,
    2009), so it holds where a subgroup's results do not overlap.
    """

    def stacked(field: str) -> Floats:
        return np.stack([getattr(area, field) for area in areas], axis=-1)

    first = areas[0]
    value = stacked("value") @ shares
    of_shares = (stacked("value") - value[..., None]) ** 2 @ shares / diseased
    sampling = stacked("u_sampling") ** 2 @ shares**2 + of_shares
    measurement = stacked("u_measurement") ** 2 @ shares**2
    combined = stacked("u_combined") ** 2 @ shares**2 + of_shares
    with np.errstate(invalid="ignore", divide="ignore"):  # Welch and Satterthwaite
        spread = (stacked("u_combined") ** 4 / stacked("dof")) @ shares**4 + of_shares**2 / (diseased - 1)
        dof = np.where(combined > 0, combined**2 / spread, stacked("dof").sum(axis=-1))
    reach_of_shares = special.ndtri((1 + first.level) / 2) ** 2 * of_shares
    down = np.sqrt((stacked("value") - stacked("lower")) ** 2 @ shares**2 + reach_of_shares)
    up = np.sqrt((stacked("upper") - stacked("value")) ** 2 @ shares**2 + reach_of_shares)
    fields = {
        "value": value,
        "u_sampling": np.sqrt(sampling),
        "u_measurement": np.sqrt(measurement),
        "u_combined": np.sqrt(combined),
        "dof": dof,
        "lower": np.maximum(value - down, 0),
        "upper": np.minimum(value + up, 1),
    }
    return Estimate.of(fields, AUC, first.level, first.method, first.shape)


def _area_under_design(studies: Subgroups, settings: Mapping[str, Any], axes: Mapping[str, Any]) -> Estimate:
    """The adjusted AUC as a measure of one curve, whose errors follow the whole study's design."""
    for name in axes.keys() & {*ADDED_AXES, *ASSAY_AXES, "bias_percent", "bias_absolute"}:
        raise ValueError(f"Under a sampling design the adjusted AUC takes no {name}. Ask for it without the AUC.")
    measure = Measure(pooled.WithinSubgroups(len(studies)), "AUC", "Adjusted AUC", AUC.bounds)
    return dx.roc(pooled.side_by_side(studies), measures=measure, **settings, **axes)["AUC"]


def _rule(
    studies: Subgroups,
    thresholds: Floats | None,
    measures: Sequence[Any],
    settings: Mapping[str, Any],
    axes: Mapping[str, Any],
) -> Piece:
    """The measures of the rule that gives each subgroup its own threshold."""
    if thresholds is None:
        example = phrase(python="threshold=[110, 115, 120]", command="--threshold 110,115,120", page="the thresholds")
        raise ValueError(f"Measures other than the AUC need a threshold for each subgroup. Give them, as in {example}.")
    if not _is_counted(studies):
        raise ValueError(
            f"A rule with a threshold for each subgroup is counted, as one 2 x 2 table. Leave out {option('family')}, "
            "or ask for the AUC alone."
        )
    of_label = dict(zip(studies, thresholds.tolist(), strict=True))

    def ask(label: str) -> "dx.Result":
        study = studies[label].replace(threshold=of_label[label])  # one that was chosen there stays corrected
        return dx.accuracy(study, measures=measures, **settings, **_axes_of(studies, label, axes))

    parts = ask_each({label: label for label in studies}, ask)
    study = pooled.aligned(studies, thresholds, pooled.group_shares(studies, "diseased"), axes)
    whole = dx.accuracy(study, measures=measures, **settings, **axes)
    tested = () if _shares_clusters(studies) else _RATES.keys() & whole.keys()
    differences = {name: _rates_differ(name, list(parts.values())) for name in tested}
    warnings = gathered({label: part.warnings for label, part in parts.items()})
    return Piece(whole, parts, differences, whole.axes, warnings, (*whole.notes, *_untested(studies)), whole)


def _rates_differ(name: str, parts: Sequence["dx.Result"]) -> Heterogeneity:
    """The test of Se or Sp, in which a sampling design makes each subgroup worth fewer patients."""
    sizes = []
    for part in parts:
        effect = part.design_effects[name].design_effect if part.design_effects else 1.0
        size = getattr(part.request.grid.setting(), _RATES[name]).n
        sizes.append(np.broadcast_to(size / np.where(effect > 1e-9, effect, 1.0), part.shape))
    return of_rates(np.stack([part[name].value for part in parts]), np.stack(sizes))


def _untested(studies: Subgroups) -> list[Doubt]:
    if not _shares_clusters(studies):
        return []
    finding = "Some clusters reach into several subgroups, so it is not tested whether those differ."
    return [Doubt("untested", finding)]


def _caption(studies: Subgroups, thresholds: Floats | None, last: Piece) -> list[str]:
    lines = []
    for place, (label, study) in enumerate(studies.items()):
        sizes = f"{study.diseased.n:,.0f} diseased and {study.nondiseased.n:,.0f} nondiseased"
        at = "" if thresholds is None else f", positive {POSITIVE[study.direction]} {text_of(thresholds[place])}"
        lines.append(f"{studies.column} {label}: {sizes}{at}")
    grid = None if last.result is None else last.result.request.grid
    lines += describe.study_lines(pooled.whole_of(studies), grid)[len(GROUPS) :]
    estimate = next(iter(last.estimates.values()))
    return [*lines, f"Method: {estimate.method}, {100 * estimate.level:g} % intervals"]
