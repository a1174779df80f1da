"""`nested_precision`: from a precision study's results to its variance components."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict, Unpack, overload

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount, check_amount
from dxunc.lab import claims, doubts
from dxunc.lab.anova import Anova, Codes, analyse, nest, overlap
from dxunc.lab.data_arguments import Column, Columns, Data, Labels, frame_first, read
from dxunc.lab.precision import UNGROUPED, Outlier, Precision, PrecisionLevels, Variance
from dxunc.lab.profile import fit_profile
from dxunc.lab.result import announce
from dxunc.lab.spread import sd_interval
from dxunc.reading.labels import label_key, label_keys, name_rows
from dxunc.reading.table import DataTable
from dxunc.text.doubt import Doubt
from dxunc.text.rounding import significant
from dxunc.text.wording import option

Claim = Amount | Mapping[object, Amount] | None
MOST_FACTORS = 3
_FEW = "few_levels"


class _Options(TypedDict, total=False):
    names: Sequence[str] | None
    level: float
    relative: bool
    form: str
    claimed_repeatability: Claim
    claimed_total: Claim
    samples: int | None
    data: Data


@overload
def nested_precision(
    values: Column, *factors: Column, levels: None = ..., **options: Unpack[_Options]
) -> Precision: ...
@overload
def nested_precision(
    values: Column, *factors: Column, levels: Column | None, **options: Unpack[_Options]
) -> Precision | PrecisionLevels: ...
@frame_first
def nested_precision(
    values: Column,
    *factors: Column,
    levels: Column | None = None,
    names: Sequence[str] | None = None,
    level: float = 0.95,
    relative: bool = True,
    form: str = "quadrature",
    claimed_repeatability: Claim = None,
    claimed_total: Claim = None,
    samples: int | None = None,
    data: Data = None,
) -> Precision | PrecisionLevels:
    """Split the variance of a precision study among its nested factors, as CLSI EP05 and EP15 do.

    Args:
        values: The results.
        factors: Up to three labels for each result, from the outermost in, such as day and run. Labels that
            repeat under each parent (run 1 and 2 of each day) name different groups. With none there is one SD.
        levels: The material of each result, if there are several. Each is analysed alone.
        names: The factors' names, where they are not named columns.
        level: The coverage probability of the intervals.
        relative: One material's `.assay` and `.u_imp` carry its CV. False carries its SD.
        form: That of the precision profile through several materials: "quadrature" or "linear".
        claimed_repeatability: A maker's CV (`percent`) or SD (`absolute`) to verify, or one for each material.
        claimed_total: Likewise for the total, or within-laboratory, imprecision.
        samples: How many materials the verification covers. The default is those given here.
        data: A DataFrame, or what `dx.read_table` returns, whose columns the other arguments name.

    Returns:
        A `Precision`, or for several materials a `PrecisionLevels`, which maps each to its own.
    """
    if len(factors) > MOST_FACTORS:
        raise ValueError(
            f"{len(factors)} factors were given, but a nested design has at most {MOST_FACTORS}. Give them from the "
            "outermost in, such as day and run, and none for the replicates."
        )
    arguments = {f"factor {number}": factor for number, factor in enumerate(factors, 1)}
    columns = read(data, {"values": values}, {**arguments, "levels": levels}, least=3, what="results")
    labels = dict(zip(_names(columns, list(arguments), names), map(columns.spelt, arguments), strict=True))
    groups, table = columns.groups("levels"), columns.table
    designs = [
        _Design.of(material, columns.numbers[0], labels, np.flatnonzero(rows)) for material, rows in groups.items()
    ]
    given = {"claimed_repeatability": claimed_repeatability, "claimed_total": claimed_total}
    claimed = {name: _by_material(name, claim, list(groups)) for name, claim in given.items()}
    count = len(designs) if samples is None else checks.whole("samples", samples, 1)
    cells = np.zeros(len(table), np.intp)
    for design in designs:
        cells[design.rows] = cells.max() + 1 + (design.groups[-1] if design.groups else 0)
    found, warnings = [], doubts.replicates(columns, "levels", cells - 1)
    explained = any(Doubt.of(doubt).kind != "not_independent" for doubt in warnings)
    for design, repeatability, total in zip(designs, *claimed.values(), strict=True):
        settings = _Settings(checks.level(level), relative, repeatability, total, count)
        own = _screened(design, settings, columns.numbers[0], labels, table)
        found.append(own if explained else _with_outlier_doubt(own))
        warnings += doubts.amounts(dict(zip(given, (repeatability, total), strict=True)), own.mean, small=given)
    result = found[0] if len(found) == 1 else _several(found, [own.anova for own in designs], form)
    kept = announce(dict.fromkeys([*warnings, *result.warnings]), columns)
    result = replace(result, warnings=kept, origin=columns.account["origin"], notes=(*table.notes, *result.notes))
    return result.named(unit=columns.account["unit"])


class _Settings(NamedTuple):
    """How one material is analysed, with its two claims."""

    level: float
    relative: bool
    repeatability: Amount | None
    total: Amount | None
    samples: int


def _screened(
    design: _Design, settings: _Settings, values: Floats, labels: Mapping[str, Labels], table: DataTable, most: int = 1
) -> Precision:
    """The precision with its outlier, if any. The other results are screened again, but only `most` are dropped."""
    found, x = design.precision(settings), design.results
    if len(x) < 4:
        return found
    (low, high), farthest, without = claims.grubbs_limits(x), np.argmax(abs(x - x.mean())), None
    if low <= x[farthest] <= high:
        return found
    if most:
        with suppress(ValueError):  # the rest may all be equal, or no longer make this design
            rest = _Design.of(design.material, values, labels, np.delete(design.rows, farthest))
            without = _screened(rest, settings, values, labels, table, most - 1)
    place = name_rows(table.rows[design.rows[[farthest]]], table.word)
    return replace(found, outlier=Outlier(float(x[farthest]), place, (low, high), without))


def _with_outlier_doubt(found: Precision) -> Precision:
    """An outlier gets a warning if it turns a verdict or swells the SD by a quarter, and otherwise a note."""
    if found.outlier is None:
        return found
    value, place, _, without = found.outlier
    finding = f"The result {value:g} ({place}) is an outlier by Grubbs' test, and was kept."
    if without and [own.verified for own in without.verifications] != [own.verified for own in found.verifications]:
        finding += " It turns a verdict."
    elif without and found.widest.sd < 1.25 * without.widest.sd:
        return replace(found, notes=(*found.notes, Doubt("outlier", finding)))
    doubt = Doubt("outlier", finding, "Look for its cause before you leave it out.")
    return replace(found, warnings=(*found.warnings, doubt))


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


def _several(materials: Sequence[Precision], anovas: Sequence[Anova], form: str) -> PrecisionLevels:
    warnings = [Doubt.of(doubt).prefixed(f"{own.material}: ") for own in materials for doubt in own.warnings]
    means, sds, dofs = np.transpose([(own.mean, own.widest.sd, own.u_imp.dof) for own in materials])
    outermost = [set(label_keys(labels)) for own in materials for labels in list(own.labels.values())[:1]]
    share_runs = len(set().union(*outermost)) < sum(map(len, outermost)) and len({len(own.dofs) for own in anovas}) == 1
    profile = fit_profile(means, sds, dofs, form, max(overlap(anovas, dofs), 1) if share_runs else 1)
    common = [note for note in materials[0].notes if all(note in own.notes for own in materials)]
    apart = [(own.material, note) for own in materials for note in own.notes if note not in common]
    notes = [
        *common,
        *(Doubt.of(note).prefixed(f"{material}: ") for material, note in apart if Doubt.of(note).kind != _FEW),
    ]
    if (count := sum(own.outlier is not None for own in materials)) > 2:
        warnings.append(Doubt("outliers", f"{count} materials have an outlier, and EP15 allows two in one study."))
    notes += _few_levels([own for own in materials if any(Doubt.of(note).kind == _FEW for note in own.notes)])
    if share_runs and profile.n < 0.8 * dofs.sum():
        notes.append(
            f"The materials were measured side by side, so their errors are not independent: the profile has about "
            f"{profile.n:g} degrees of freedom, and not their sum of {dofs.sum():.0f}."
        )
    return PrecisionLevels(tuple(materials), profile, (*warnings, *profile.warnings), notes=tuple(notes))


def _few_levels(materials: Sequence[Precision]) -> list[Doubt]:
    if not materials:
        return []
    spans = (
        " to ".join(significant(end, 3) for end in own.total_interval_mls) + f" for {own.material}" * bool(own.material)
        for own in materials
    )
    finding = (
        f"With so few levels of {next(iter(materials[0].labels))!r}, Satterthwaite's interval of the total SD is often "
        f"too narrow. The modified large-sample interval is {checks.listing(spans, 20)}."
    )
    return [Doubt(_FEW, finding)]


def _usable(names: list[str], counts: list[int], results: int, where: str) -> tuple[list[str], str, list[str]]:
    """The factors whose variance can be estimated, the name of the scatter within them, and notes on what is lost.

    `counts` holds the number of groups of each factor.
    """
    if not names:
        note = (
            "No factors were given, so there is one SD: the repeatability if the results are of one run, and the "
            "total imprecision if each is of another day."
        )
        return [], UNGROUPED, [note]
    constant = counts.count(1)
    notes = [f"All results are of one {name!r}, so its variance is in none of the SDs." for name in names[:constant]]
    names, counts = names[constant:], counts[constant:]
    for outer, inner, before, after in zip(names, names[1:], counts, counts[1:], strict=False):
        if before == after:
            raise ValueError(
                f"The factor {inner!r} has only one level within each {outer!r}{where}, so their variances cannot be "
                "told apart. Give the factors from the outermost in, or leave one of the two out."
            )
    if results not in counts:
        return names, "repeatability", notes
    notes.append(f"Each {names[-1]!r} holds one result, so the total includes repeatability but cannot show it apart.")
    return names[:-1], f"within {names[-2]}" if names[1:] else "total", notes


@dataclass(frozen=True)
class _Design:
    """One material's results, grouped and analysed. `innermost` names the scatter within the innermost groups."""

    material: str | None
    rows: Codes
    results: Floats
    labels: Mapping[str, Labels]
    groups: Sequence[Codes]
    anova: Anova
    innermost: str
    notes: Sequence[str]

    @classmethod
    def of(cls, material: str | None, values: Floats, labels: Mapping[str, Labels], rows: Codes) -> _Design:
        results, where = values[rows], f" for {material}" * (material is not None)
        if len(results) == 1:
            raise ValueError(f"There is only one result{where}. An SD needs at least 2.")
        if results.min() == results.max():
            raise ValueError(f"Every result{where} is {results[0]:g}, so no imprecision shows. Use more digits.")
        codes = dict(zip(labels, nest([label_keys(own[rows]) for own in labels.values()]), strict=True))
        names, innermost, notes = _usable(list(codes), [own.max() + 1 for own in codes.values()], len(rows), where)
        groups, kept = [codes[name] for name in names], {name: labels[name][rows] for name in names}
        return cls(material, rows, results, kept, groups, analyse(results, groups), innermost, notes)

    def _verify(self, settings: _Settings) -> tuple[claims.Verification, ...]:
        repeatability, total = settings.repeatability, settings.total
        if repeatability and total and self.innermost == UNGROUPED:
            raise ValueError(f"One SD cannot verify two claims. Give the one that it is, or {option('factors')}.")
        if repeatability and self.innermost not in ("repeatability", UNGROUPED):
            raise ValueError(f"Without replicates no repeatability shows. Leave out {option('claimed_repeatability')}.")
        if total and self.innermost == "repeatability" and not self.groups:
            raise ValueError(f"A single run shows no total imprecision. Leave out {option('claimed_total')}.")
        return claims.verify(self.anova, float(self.results.mean()), repeatability, total, settings.samples)

    def _text(self) -> str:
        """Such as '80 results: 20 (day) x 2 (run) x 2 (replicates)'."""
        strata = [np.zeros(len(self.results), np.intp), *self.groups, np.arange(len(self.results))]
        parts = []
        for name, parents, children in zip([*self.labels, "replicates"], strata, strata[1:], strict=False):
            sizes = np.bincount(parents[np.unique(children, return_index=True)[1]])
            parts.append(f"{sizes.min()}{f' to {sizes.max()}' * int(sizes.max() > sizes.min())} ({name})")
        return f"{len(self.results):,} results" + f": {' x '.join(parts)}" * bool(self.groups)

    def _variance(self, name: str, wanted: Floats, level: float) -> Variance:
        variance, dof = float(wanted @ self.anova.variances), self.anova.satterthwaite(wanted)
        sd, mean = math.sqrt(variance), abs(float(self.results.mean()))
        is_difference = not wanted[-1]  # of mean squares, which no chi-square describes
        ends = self.anova.large_sample_interval(wanted, level) if is_difference else sd_interval(sd, dof, level)
        cv = sd / mean if mean > 1e-12 * abs(self.results).max() else math.nan
        return Variance(name, variance, variance / float(self.anova.variances.sum()), sd, cv, dof, *ends)

    def precision(self, settings: _Settings) -> Precision:
        level, relative = settings.level, settings.relative
        names, lines = list(self.labels), len(self.labels) + 1
        parts = [*(f"between {name}" for name in names), self.innermost]
        sums = ["total", *(f"within {name}" for name in names[:-1])] if names else []
        found = Precision(
            self.material,
            tuple(self._variance(name, own, level) for name, own in zip(parts, np.eye(lines), strict=True)),
            tuple(self._variance(name, own, level) for name, own in zip(sums, np.tri(lines).T, strict=False))[::-1],
            self.anova.large_sample_interval(np.ones(lines), level),
            self._verify(settings),
            self.results,
            self.labels,
            tuple(self.groups),
            self._text(),
            level,
            relative and not self.results.min() <= 0 <= self.results.max(),
            (),
        )
        return replace(found, notes=self._notes(found, relative), warnings=self._warnings(found))

    def _notes(self, found: Precision, relative: bool) -> tuple[str, ...]:
        notes = [
            f"The variance {own.component} came out negative ({significant(estimate, 3)}) and was set to 0."
            for own, estimate in zip(found.components, self.anova.estimates, strict=True)
            if estimate < 0
        ]
        if self.groups and found.total_interval_mls[1] > 1.25 * found.total_interval[1] and self.anova.dofs[0] < 4:
            notes += _few_levels([found])
        if relative and not found.relative:
            notes.append("The results reach 0, where a CV means nothing, so the assay carries the SD.")
        return (*self.notes, *notes)

    def _warnings(self, found: Precision) -> tuple[str, ...]:
        if found.repeatability == 0:
            return ("All replicates agree exactly, so repeatability is 0. Use results with more digits.",)
        return ()
