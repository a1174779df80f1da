"""`nested_precision`: from a precision study's results to its variance components."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np

from dxunc import checks
from dxunc.gum.amount import Amount, check_amount
from dxunc.lab import claims, doubts, replicates
from dxunc.lab.anova import Anova, Codes, overlap
from dxunc.lab.data_arguments import Column, Columns, Data, LabelArray, laboratory_method, read
from dxunc.lab.days import calendar_days
from dxunc.lab.nested_design import NestedDesign
from dxunc.lab.precision import UNGROUPED, Outlier, Precision, PrecisionLevels
from dxunc.lab.profile import fit_profile
from dxunc.lab.spread import absolute_option
from dxunc.reading.labels import label_key, label_keys
from dxunc.reading.strays import is_code
from dxunc.reading.table import DataTable
from dxunc.results.several import gathered
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import Accept, stop
from dxunc.text.wording import option

Claim = Amount | Mapping[object, Amount] | None
MOST_FACTORS = 3
_SWELLS = 1.5  # an outlier that multiplies the SD by so much decides it


@overload
def nested_precision(values: Column, *factors: Column, levels: None = ..., **options: Any) -> Precision: ...
@overload
def nested_precision(
    values: Column, *factors: Column, levels: Column | None, **options: Any
) -> Precision | PrecisionLevels: ...
@laboratory_method  # type: ignore[misc]
def nested_precision(
    values: Column,
    *factors: Column,
    levels: Column | None = None,
    names: Sequence[str] | None = None,
    level: float = 0.95,
    relative: bool = True,
    form: str | None = None,
    claimed_repeatability: Claim = None,
    claimed_total: Claim = None,
    samples: int | None = None,
    drop_outlier: bool = False,
    data: Data = None,
    accept: Accept = None,
) -> Precision | PrecisionLevels:
    """Split the variance of a precision study among its nested factors, as CLSI EP05 and EP15 do.

    Args:
        values: The results.
        factors: Up to three labels for each result, from the outermost in, such as day and run. Labels that
            repeat under each parent (run 1 and 2 of each day) name different groups. With none there is one SD.
            Time stamps stand for their days.
        levels: The material of each result, if there are several. Each is analysed alone.
        names: The factors' names, where they are not named columns.
        level: The coverage probability of the intervals.
        relative: One material's `.assay` and `.u_imp` carry its CV. False carries its SD.
        form: That of the precision profile through several materials: "quadrature" (the default) or "linear".
        claimed_repeatability: A maker's CV (`percent`) or SD (`absolute`) to verify, or one for each material.
        claimed_total: Likewise for the total, or within-laboratory, imprecision.
        samples: How many materials the verification covers. The default is those given here.
        drop_outlier: Leave out each material's one outlier by Grubbs' test, as EP15 allows.
        data: A DataFrame, or what `dx.read_table` returns, whose columns the other arguments name.
        accept: The kinds of stop at which to take the data as they are.

    Returns:
        A `Precision`, or for several materials a `PrecisionLevels`, whose labels give each its own.
    """
    if len(factors) > MOST_FACTORS:
        raise ValueError(
            f"{len(factors)} factors were given, but a nested design has at most {MOST_FACTORS}. Give them from the "
            "outermost in, such as day and run, and none for the replicates."
        )
    arguments = {f"factor {number}": factor for number, factor in enumerate(factors, 1)}
    columns = read(data, {"value": values}, {**arguments, "levels": levels}, least=3, what="results")
    named = dict(zip(_names(columns, list(arguments), names), arguments, strict=True))
    labels, of_replicates, notes = _factors(columns, named)
    design = NestedDesign(columns.numbers[0], labels, of_replicates, checks.level(level), relative)
    rows = {material: np.flatnonzero(mask) for material, mask in columns.groups("levels").items()}
    given = {"claimed_repeatability": claimed_repeatability, "claimed_total": claimed_total}
    claimed = {name: _by_material(name, claim, list(rows)) for name, claim in given.items()}
    if samples is not None and claimed_repeatability is None and claimed_total is None:
        raise ValueError(f"{option('samples')} is for the verification of a claim. Give {option('claimed_total')} too.")
    _check_options(len(rows), form, relative)
    count = len(rows) if samples is None else checks.whole("samples", samples, 1)
    analysed = [design.precision(material, places) for material, places in rows.items()]
    notes += replicates.check_design(columns, _cells(analysed))
    materials = []
    for precision, repeatability, total in zip(analysed, *claimed.values(), strict=True):
        notes += doubts.amounts(dict(zip(given, (repeatability, total), strict=True)), precision.mean, small=given)
        verify = partial(_verified, repeatability=repeatability, total=total, samples=count)
        materials.append(_screened(verify(precision), design, verify, columns.table))
    # Grubbs' test speaks for a stray value that it finds, unless that is a code for a missing result.
    outliers = [precision.outlier.value for precision in materials if precision.outlier]
    if not outliers or any(map(is_code, outliers)):
        notes += replicates.strays(columns, "levels")
    materials = [_settled(precision, drop_outlier) for precision in materials]
    if len(outliers) > 2:
        notes.append(f"{len(outliers)} materials have an outlier, and EP15 allows two in one study.")
    if drop_outlier and not outliers:
        notes.append("Grubbs' test found no outlier to leave out.")
    anovas = [precision.anova for precision in analysed]
    return columns.given_to(materials[0] if len(materials) == 1 else _several(materials, anovas, form), notes)


def _check_options(materials: int, form: str | None, relative: bool) -> None:
    if materials == 1 and form is not None:
        raise ValueError(
            f"A profile and its {option('form')} need several materials, and these results have one. "
            f"Give {option('levels')} a column that holds several."
        )
    if materials > 1 and not relative:
        raise ValueError(f"The assay of several materials is their profile. Leave out {absolute_option()}.")


def _factors(columns: Columns, arguments: Mapping[str, str]) -> tuple[dict[str, LabelArray], list[str], list[str]]:
    """Each factor's labels by its name, the names of those that may only tell replicates apart, and notes.

    Time stamps gain their days as an outer factor.
    """
    labels: dict[str, LabelArray] = {}
    of_replicates, notes = [], []
    for name, argument in arguments.items():
        spelt = columns.table.spelled_labels(columns.keys[argument])
        if replicates.is_replicate_number(name):
            of_replicates.append(name)
        if (days := calendar_days(spelt)) is not None:
            outer, by_day, by_stamp = (
                len(set(zip(*labels.values(), inner, strict=True))) for inner in ([0] * len(spelt), days.labels, spelt)
            )
            if outer < by_day < by_stamp:
                labels[f"day of {name}"] = days.labels
                notes.append(
                    f"The factor {name!r} holds times of day, so its results were first grouped by their date."
                )
            if days.are_runs:
                of_replicates.append(name)
        labels[name] = spelt
    return labels, of_replicates, notes


def _cells(materials: Sequence[Precision]) -> Codes:
    """For each result, the number of its innermost group among those of all materials."""
    cells = np.full(sum(precision.n for precision in materials), -1, np.intp)
    for precision in materials:
        cells[precision.rows] = cells.max() + 1 + (precision.groups[-1] if precision.groups else 0)
    return cells


def _verified(precision: Precision, repeatability: Amount | None, total: Amount | None, samples: int) -> Precision:
    """The precision with the verdicts on the claims, which its design must be able to show."""
    innermost = precision.components[-1].component
    if repeatability and total and innermost == UNGROUPED:
        raise ValueError(f"One SD cannot verify two claims. Give the one that it is, or {option('factors')}.")
    if repeatability and innermost not in ("repeatability", UNGROUPED):
        raise ValueError(f"Without replicates no repeatability shows. Leave out {option('claimed_repeatability')}.")
    if total and innermost == "repeatability" and not precision.groups:
        raise ValueError(f"A single run shows no total imprecision. Leave out {option('claimed_total')}.")
    return replace(
        precision, verifications=claims.verify(precision.anova, precision.mean, repeatability, total, samples)
    )


def _screened(
    precision: Precision,
    design: NestedDesign,
    verify: Callable[[Precision], Precision],
    table: DataTable,
    most: int = 1,
) -> Precision:
    """The precision with its outlier, if any. The other results are screened again, but only `most` are dropped."""
    x = precision.results
    if len(x) < 4:
        return precision
    low, high = claims.grubbs_limits(x)
    farthest = np.argmax(abs(x - x.mean()))
    if low <= x[farthest] <= high:
        return precision
    without = None
    if most:
        with suppress(ValueError):  # the rest may all be equal, or no longer make this design
            rest = verify(design.precision(precision.material, np.delete(precision.rows, farthest)))
            without = _screened(rest, design, verify, table, most - 1)
    place = table.name_rows(precision.rows[[farthest]])
    return replace(precision, outlier=Outlier(float(x[farthest]), place, (low, high), without))


def _settled(precision: Precision, drop_outlier: bool) -> Precision:
    """The precision to report. An outlier stops if it turns a verdict or decides the SD, and else gets a note."""
    notes = []
    if precision.repeatability == 0:
        notes += doubts.too_coarse("All replicates agree exactly, so repeatability is 0.")
    if precision.outlier is not None:
        value, place, _, without = precision.outlier
        finding = f"The result {value:g} ({place}) is an outlier by Grubbs' test"
        if drop_outlier and without is not None:
            notes.append(Doubt("dropped_outlier", f"{finding}, and was left out."))
            if without.outlier is not None:
                second = f"Without {value:g}, {without.outlier.value:g} is an outlier too, and EP15 allows only one."
                notes.append(stop("outlier", second, as_is="it is a true result", advice="If not, repeat the study."))
            precision = without
        elif without is not None and _is_decided(precision, without):
            way = Mend("it is a slip or has a known cause", {"drop_outlier": True})
            notes.append(stop("outlier", precision.outlier_text(), [way], as_is="it is a true result"))
        else:
            notes.append(Doubt("outlier", f"{finding}, and was kept."))
    return replace(precision, notes=(*precision.notes, *notes))


def _is_decided(precision: Precision, without: Precision) -> bool:
    """Whether the outlier turns a verdict, or swells the SD."""
    checks_with, checks_without = ([check.verified for check in one.verifications] for one in (precision, without))
    return checks_with != checks_without or precision.widest.sd > _SWELLS * without.widest.sd


def _names(columns: Columns, arguments: Sequence[str], names: Sequence[str] | None) -> list[str]:
    if names is None:
        headings = [columns.heading(argument) for argument in arguments]
        return headings if len(set(headings)) == len(headings) else list(arguments)
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if not len(set(names)) == len(names) == len(arguments):
        raise ValueError(
            f"{option('names')} is {names!r}. Give a different name for each of the {len(arguments)} factors."
        )
    return names


def _by_material(name: str, claim: Claim, materials: Sequence[str | None]) -> list[Amount | None]:
    if not isinstance(claim, Mapping):
        return [None if claim is None else _check_claim(name, claim)] * len(materials)
    if materials == [None]:
        raise ValueError(f"{option(name)} names materials, but the results have none. Give {option('levels')}.")
    keys = [label_key(material) for material in materials]
    for label in claim:
        if label_key(label) not in keys:
            raise ValueError(checks.unknown(f"material in {option(name)}:", label, map(str, materials)))
    by_key = {label_key(label): _check_claim(name, amount) for label, amount in claim.items()}
    return [by_key.get(key) for key in keys]


def _check_claim(name: str, claim: Amount) -> Amount:
    checks.number(option(name), check_amount(name, claim).size, above=0, remedy="Give the maker's SD or CV.")
    return claim


def _several(materials: Sequence[Precision], anovas: Sequence[Anova], form: str | None) -> PrecisionLevels:
    means, sds, dofs = np.transpose([(one.mean, one.widest.sd, one.u_imp.dof) for one in materials])
    outermost = [set(label_keys(labels)) for one in materials for labels in list(one.labels.values())[:1]]
    share_labels = len(set().union(*outermost)) < sum(map(len, outermost))
    share_runs = share_labels and len({len(anova.dofs) for anova in anovas}) == 1
    profile = fit_profile(means, sds, dofs, form or "quadrature", max(overlap(anovas, dofs), 1) if share_runs else 1)
    notes = [*gathered({one.material: one.notes for one in materials}, "material"), *profile.notes]
    if share_runs and profile.n < 0.8 * dofs.sum():
        notes.append(
            f"The materials were measured side by side, so their errors are not independent: the profile has about "
            f"{profile.n:g} degrees of freedom, and not their sum of {dofs.sum():.0f}."
        )
    return PrecisionLevels({one.material: one for one in materials}, profile, notes=tuple(notes))
