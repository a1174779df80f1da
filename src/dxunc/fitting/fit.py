"""`dx.fit`: from raw results to a study."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.doubts import stops
from dxunc.doubts.stops import takes_accept
from dxunc.fitting import boxcox, estimators
from dxunc.fitting.diagnostics import Candidate, Fit
from dxunc.fitting.estimators import Family
from dxunc.model.assay import Assay, imprecision_at
from dxunc.model.attributes import replace
from dxunc.model.direction import DIRECTIONS, ties_go_up
from dxunc.model.distribution import Distribution, FitErrors
from dxunc.model.empirical import Empirical
from dxunc.model.families import FAMILIES, Normal
from dxunc.model.sampled import SampledResults
from dxunc.model.study import GROUPS, Circumstances, Study
from dxunc.model.transform import BoxCox
from dxunc.reading import grades
from dxunc.reading.groups import Groups, Sample
from dxunc.reading.labels import Labels, remedy
from dxunc.reading.read_groups import groups_of
from dxunc.reading.reader import Layout
from dxunc.results import describe
from dxunc.subgroups.studies import Subgroups, fit_each
from dxunc.text.doubt import Doubt
from dxunc.text.stop import ACCEPTED, Accept
from dxunc.text.wording import option, phrase

FamilyLike = str | Family
FamilyChoice = FamilyLike | Sequence[FamilyLike]
Transform = str | float | BoxCox | None


@takes_accept
def fit(
    values: ArrayLike | pd.DataFrame | Groups,
    labels: ArrayLike | None = None,
    diseased: Labels = None,
    *,
    nondiseased: Labels = None,
    family: FamilyChoice | None = None,
    value: str | None = None,
    label: str | None = None,
    counts: ArrayLike | None = None,
    out_of: ArrayLike | None = None,
    censored: ArrayLike | Mapping[str, str] | None = None,
    transform: Transform = None,
    remove_assay_variance: bool = False,
    cluster: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    verified_by: ArrayLike | None = None,
    order: Labels = None,
    subgroups: ArrayLike | None = None,
    bands: ArrayLike | None = None,
    accept: Accept = None,
    **fields: Unpack[Circumstances],
) -> Study | Subgroups:
    """Fit a study to raw results. `study.fit` then holds the data, AICs and goodness of fit.

    Args:
        values: The results, a DataFrame, or what `dx.read_groups` returned. Missing and masked results are dropped,
            and `study.fit.notes` says which.
        labels: A label for each result. Two Series are matched by their indexes.
        diseased: The label (or labels) of the diseased group.
        nondiseased: That of the other group, if further labels are to be left out.
        family: "empirical" keeps the results as they are, and counts them. The rest fit a family:
            "normal" (mean, and SD with n - 1), "lognormal" or "gamma" (maximum likelihood), "auto"
            (the lowest AIC), a subclass of `dx.Distribution`, or a (diseased, nondiseased) pair of these.
            The default is "empirical", or "normal" with a transform or `remove_assay_variance`.
        value: The name of a DataFrame's column of results.
        label: That of its column of labels.
        counts: For a frequency table, how many patients have each value and label; or the name of that column.
        out_of: In place of labels, how many patients had each value, of whom `counts` are diseased.
        censored: For each value, -1 if the result lies below it, 1 if above, and 0 if it was measured; or what a
            word among the results stands for, such as "Undetermined=>40".
        transform: "log", "boxcox" or a fixed power. The groups are then normal on that scale.
        remove_assay_variance: Take the assay's mean variance out of the fitted SDs, as TR26 does.
        cluster: Each result's patient or sampling unit, where one has several. This and the next three are arrays, or
            the names of a DataFrame's columns.
        weights: Each result's sampling weight.
        strata: The strata within which the clusters were drawn.
        verified_by: What decided who got the reference standard, or the cut-offs of the result that did. Results
            without a label then count.
        order: The grades of a result in words, lowest first, such as "neg,1+,2+,3+".
        subgroups: A column, or its name. The answer is then a study for each of its values, by label.
        bands: The cuts that divide that column's numbers into bands, such as [50, 70].
        accept: The kinds of stop to pass, taking the data as they are. The study remembers them.
        fields: Other fields of the study: `assay`, `direction`, `prevalence`, `threshold`, `measurand`,
            `unit`, `method`, `level`. With a threshold, a warning says if the families do not fit. Also
            `missing`, and for a DataFrame `where`, `censored_by`, `stack` and the like, as in `dx.read_table`.
    """
    if bands is not None and subgroups is None:
        raise TypeError("bands cuts the numbers of a column. Give that as subgroups.")
    layout = {name: cast(dict[str, Any], fields).pop(name) for name in Layout.__annotations__ if name in fields}
    columns = {"value": value, "label": label, "counts": counts, "out_of": out_of}
    columns |= {"subgroups": subgroups, "bands": bands}
    design = {"cluster": cluster, "weights": weights, "strata": strata, "verified_by": verified_by}
    data = groups_of(
        values, labels, diseased, nondiseased=nondiseased, censored=censored, order=order, **columns, **design, **layout
    )
    ties_up = ties_go_up(fields.get("direction") or "higher")
    if (number := grades.threshold_of(fields.get("threshold"), data.order or None, ties_up)) is not None:
        fields["threshold"] = number
    for message in data.warnings:
        checks.warn(message)

    def checked(part: Groups) -> Study:
        study = fit_groups(part, family, transform, remove_assay_variance, **fields)
        if study.design is not None:
            study.design.at_thresholds(study.direction)  # nearly every question needs this table, which is kept
            doubts.announce(study.design.doubts())
        if study.threshold is not None:
            doubts.announce(doubt for doubt in doubts.of_study(study) if doubt.kind == "misfit")
        return study

    return checked(data) if data.diseased.subgroup is None else fit_each(data, checked)


def fit_groups(
    data: Groups,
    family: FamilyChoice | None,
    transform: Transform,
    remove_assay_variance: bool,
    **fields: Unpack[Circumstances],
) -> Study:
    """`fit` without warnings. It stops for a stray, and for data that contradict a direction that nobody named."""
    study = _fitted(data, family, transform, remove_assay_variance, fields)
    accepted = [note for note in data.notes if Doubt.of(note).kind == ACCEPTED]
    accepted += stops.of_data(study, direction_named=fields.get("direction") is not None)
    return replace(study, accepted=tuple(accepted), direction_in_doubt=False)


def _fitted(
    data: Groups, family: FamilyChoice | None, transform: Transform, remove_assay_variance: bool, fields: Circumstances
) -> Study:
    for name in fields:
        if name not in (valid := tuple(Circumstances.__annotations__)):
            raise TypeError(checks.unknown("argument", name, valid))
    if family is None:
        family = "empirical" if transform is None and not remove_assay_variance else "normal"
    pair = tuple(family) if isinstance(family, Sequence) and not isinstance(family, str) else (family, family)
    if len(pair) != 2:
        raise ValueError(f"family is {family!r}. Give one family, or a (diseased, nondiseased) pair.")
    fields = Circumstances(measurand=data.measurand, unit=data.unit) | fields
    if "empirical" in pair or Empirical in pair:
        return _empirical(data, pair, transform, remove_assay_variance, fields)
    if data.design is not None:
        raise ValueError(needs_counting(data.design.columns))
    for name in GROUPS:
        _check_sample(name, getattr(data, name))
    scale = None
    if transform is not None:
        if any(chosen not in ("normal", "auto", Normal) for chosen in pair):
            raise ValueError(f"family is {family!r}, but transformed results are fitted as normal. Leave it out.")
        for name in GROUPS:
            _check_positive(name, getattr(data, name), "a log or Box-Cox transform")
        pair = (Normal, Normal)
        scale = boxcox.choose(data, transform)
    notes = list(data.notes)
    candidates = {}
    groups = {}
    if scale is not None:
        notes.append(f"{describe.transform_text(scale)}.")
    for name, of_group in zip(GROUPS, pair, strict=True):
        sample = getattr(data, name)
        candidates[name] = _compare(name, of_group, sample, scale, notes)
        groups[name] = candidates[name][0].group
        if sample.censored.any():
            notes.append(
                f"The {name} group has {len(sample.below):,} results censored below and {len(sample.above):,} "
                "above the measuring range, fitted by censored likelihood."
            )
        if remove_assay_variance:
            groups[name] = _without_assay(name, groups[name], sample, fields.get("assay"), scale)
    if remove_assay_variance:
        notes.append("The assay's variance was taken out of the fitted SDs.")
    return Study(
        groups["diseased"],
        groups["nondiseased"],
        transform=scale,
        fit=Fit(data, candidates, tuple(notes), transform=scale),
        **fields,
    )


def needs_counting(options: Iterable[str]) -> str:
    """The message for a family that is asked of a design with these options."""
    return (
        f"A fitted family cannot be combined with {' and '.join(map(option, options))}: its errors are those of "
        f"independent results drawn at random. Use {option('family', 'empirical')}, which allows for the design."
    )


def _empirical(
    data: Groups,
    pair: tuple[FamilyLike, ...],
    transform: Transform,
    remove_assay_variance: bool,
    fields: Circumstances,
) -> Study:
    if any(chosen not in ("empirical", Empirical) for chosen in pair):
        raise ValueError(f"family is {pair!r}, but both groups are empirical or neither is. Give 'empirical' alone.")
    if transform is not None or remove_assay_variance:
        name = "remove_assay_variance" if transform is None else "transform"
        raise ValueError(f"{option(name)} applies to a fitted family, and an empirical study has none. Leave it out.")
    for name in GROUPS:
        if not len(getattr(data, name)):
            raise ValueError(f"The {name} group has no results. Check the labels and filters.")
    direction = checks.choice("direction", fields.get("direction") or "higher", DIRECTIONS)
    if fields.get("threshold") is None and data.threshold is not None:
        between = data.threshold if ties_go_up(direction) else 0.0  # of a yes/no result, which is 1 or 0
        fields = fields | Circumstances(threshold=between)
    design = SampledResults.from_groups(data, direction)
    fitted = Fit(data, {}, tuple(data.notes), design)
    return Study(fitted.groups["diseased"], fitted.groups["nondiseased"], fit=fitted, design=design, **fields)


def _check_sample(name: str, sample: Sample) -> None:
    x = sample.measured
    if len(x) < 2 <= len(sample):
        raise ValueError(
            f"The {name} group has {len(sample) - len(x):,} censored results and {len(x)} measured, and a family "
            f"needs at least 2 measured ones. Use {option('family', 'empirical')}, which counts censored results too."
        )
    if len(x) < 2:
        raise ValueError(
            f"The {name} group has {len(x)} measured result{'' if len(x) == 1 else 's'}, and a fit needs at least 2. "
            "Add results, or check the labels and filters."
        )
    if x.min() == x.max():
        raise ValueError(
            f"The {name} group is constant: all its measured results are {x[0]:g}, so its SD is 0. "
            f"Check the column, use results with more digits, or count them with {option('family', 'empirical')}."
        )


def _check_positive(name: str, sample: Sample, what: str) -> None:
    if count := int((sample.values <= 0).sum()):
        raise ValueError(
            f"The {name} group has {count:,} zero or negative result{'s' if count > 1 else ''} (the lowest is "
            f"{sample.values.min():g}), but {what} needs results above 0. If 0 stands for missing, say so with "
            f"{remedy('missing', 0)}; if for a result below the range, give its limit, as in "
            f"{option('censored', '0=<0.5')}; or use {option('family', 'empirical')}."
        )


def _compare(name: str, family: FamilyLike, sample: Sample, scale: BoxCox | None, notes: list[str]) -> list[Candidate]:
    """The fitted families, best first."""
    if isinstance(family, type) and issubclass(family, Distribution):
        families = [family]
    elif checks.choice("family", family, (*FAMILIES, "auto", "empirical")) != "auto":
        families = [FAMILIES[str(family)]]
    else:
        families = [kind for kind in FAMILIES.values() if not kind.positive or sample.values.min() > 0]
        if len(families) == 1:
            notes.append(f"The {name} group has zero or negative results, which rules out lognormal and gamma.")
    fitted = boxcox.transformed(sample, scale)
    jacobian = 0.0
    candidates: list[Candidate] = []
    if scale is not None:
        jacobian = np.sum(scale.power * np.log(sample.measured / scale.scale) - np.log(sample.measured))
    for tried in families:
        if tried.positive:
            _check_positive(name, sample, f"the {tried.family()} family")
        try:
            group, log_likelihood = estimators.estimate(tried, fitted)
        except ValueError as error:
            if len(families) == 1 or (tried is families[-1] and not candidates):
                raise ValueError(f"The {name} group: {error}") from None
            notes.append(f"The {name} group could not be fitted as {tried.family()}.")
        else:
            candidates.append(Candidate(group, fitted, float(4 - 2 * (log_likelihood + jacobian))))
    candidates.sort(key=lambda candidate: candidate.aic)
    if len(candidates) > 1:
        aics = ", ".join(f"{c.group.family()} {c.aic:.1f}" for c in candidates)
        notes.append(f"The {name} group is {candidates[0].group.family()}, by AIC: {aics}.")
    return candidates


def _without_assay(
    name: str, group: Distribution, sample: Sample, assay: Assay | None, scale: BoxCox | None
) -> Distribution:
    if not isinstance(assay, Assay):
        how = phrase(python="Give assay=", command="Give --u-m, or --b0 and --b1", page="Enter it first")
        raise ValueError(f"{option('remove_assay_variance')} needs the assay. {how}.")
    x = sample.values
    u = imprecision_at(x, assay.b0, assay.b1, assay.form)
    variance = np.mean((u if scale is None else u * (x / scale.scale) ** scale.power / x) ** 2)
    if variance >= group.sd**2:
        raise ValueError(
            f"The assay's SD ({variance**0.5:.4g}) is not below the {name} group's ({group.sd:.4g}), so nothing is "
            "left once it is taken out. Check the assay's unit, or leave remove_assay_variance off."
        )
    # The estimates are as uncertain as before, which is more than a sample of the narrower group would be.
    narrower = replace(group, sd=float(np.sqrt(group.sd**2 - variance)), errors=None)
    (location, spread, correlation), plain = (estimators.standard_errors(g) for g in (group, narrower))
    growth = (group.sd / narrower.sd) ** 2
    return replace(narrower, errors=FitErrors(location / plain[0], spread * growth / plain[1], correlation))
