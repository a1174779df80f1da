"""`nested_precision`: from a precision study's results to its variance components."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.fitting.data.labels import label_key, label_keys
from dxunc.gum.amount import Amount, check_amount
from dxunc.lab import claims
from dxunc.lab.anova import Anova, Codes, analyse, nest
from dxunc.lab.common import announce, sd_interval
from dxunc.lab.precision import Precision, PrecisionLevels, Variance
from dxunc.lab.profile import profile_from_summaries
from dxunc.text.rounding import significant
from dxunc.text.wording import option

Claim = Amount | Mapping[object, Amount] | None
Labels = NDArray[np.object_]
MOST_FACTORS = 3


def nested_precision(
    values: ArrayLike,
    *factors: ArrayLike,
    levels: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    level: float = 0.95,
    relative: bool = True,
    form: str = "quadrature",
    claimed_repeatability: Claim = None,
    claimed_total: Claim = None,
    samples: int | None = None,
) -> Precision | PrecisionLevels:
    """Split the variance of a precision study among its nested factors, as CLSI EP05 and EP15 do.

    Args:
        values: The results.
        factors: One to three labels for each result, from the outermost in, such as day and run. Labels that
            repeat under each parent (run 1 and 2 of each day) name different groups.
        levels: The material of each result, if there are several. Each is analysed alone.
        names: The factors' names, where they are not named columns.
        level: The coverage probability of the intervals.
        relative: One material's `.assay` and `.u_imp` carry its CV. False carries its SD.
        form: That of the precision profile through several materials: "quadrature" or "linear".
        claimed_repeatability: A maker's CV (`percent`) or SD (`absolute`) to verify, or one for each material.
        claimed_total: Likewise for the total, or within-laboratory, imprecision.
        samples: How many materials the verification covers. The default is those given here.

    Returns:
        A `Precision`, or with `levels` a `PrecisionLevels`, which maps each material to its own.
    """
    if not 1 <= len(factors) <= MOST_FACTORS:
        raise ValueError(
            f"{len(factors)} factors were given, but a nested design has 1 to {MOST_FACTORS}. Give them from the "
            "outermost in, such as day and run, and none for the replicates."
        )
    x = checks.vector("values", values, 3)
    labels = {name: np.asarray(own, object) for name, own in zip(_names(factors, names), factors, strict=True)}
    materials = {None: np.ones(len(x), bool)} if levels is None else _materials(np.asarray(levels, object))
    given = {"claimed_repeatability": claimed_repeatability, "claimed_total": claimed_total}
    claimed = [_by_material(name, claim, list(materials)) for name, claim in given.items()]
    count = len(materials) if samples is None else checks.whole("samples", samples, 1)
    found = []
    for (material, rows), *own_claims in zip(materials.items(), *claimed, strict=True):
        design = _Design.of(material, x[rows], {name: own[rows] for name, own in labels.items()})
        checked = claims.verify(design.anova, float(x[rows].mean()), own_claims[0], own_claims[1], count)
        found.append(design.precision(checks.level(level), relative, checked))
    if len(found) == 1:
        announce(found[0].warnings)
        return found[0]
    return _several(found, form)


def _names(factors: Sequence[ArrayLike], names: Sequence[str] | None) -> list[str]:
    if names is None:
        own = [getattr(factor, "name", None) for factor in factors]
        named = all(isinstance(name, str) for name in own) and len(set(own)) == len(own)
        return [str(name) for name in own] if named else [f"factor {i + 1}" for i in range(len(factors))]
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(set(names)) != len(factors) or len(names) != len(factors):
        raise ValueError(f"names is {names!r}. Give a different name for each of the {len(factors)} factors.")
    return names


def _materials(levels: Labels) -> dict[str | None, NDArray[np.bool_]]:
    """Each material's rows, under its label as it is first spelt."""
    codes, keys = pd.factorize(label_keys(levels))
    return {str(levels[codes == code][0]).strip(): codes == code for code in range(len(keys))}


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


def _several(materials: Sequence[Precision], form: str) -> PrecisionLevels:
    warnings = announce(f"{own.material}: {message}" for own in materials for message in own.warnings)
    means, sds, dofs = np.transpose([(own.mean, own.total, own.u_imp.dof) for own in materials])
    profile = profile_from_summaries(means, sds, dofs + 1, form=form)
    notes = [f"{own.material}: {note}" for own in materials for note in own.notes]
    notes.append(
        "The profile takes the materials as independent. If they shared their runs, its degrees of freedom are "
        "on the high side."
    )
    return PrecisionLevels(tuple(materials), profile, tuple(notes), (*warnings, *profile.warnings))


def _check_design(names: Sequence[str], counts: Sequence[int], where: str) -> None:
    """`counts` holds the number of groups of each factor, then that of the results."""
    if counts[0] == 1:
        raise ValueError(
            f"The factor {names[0]!r} has only one level{where}, so its variance cannot be estimated. Leave it out, "
            "or add results from other levels."
        )
    for outer, inner, before, after in zip(names, names[1:], counts, counts[1:], strict=False):
        if before == after:
            raise ValueError(
                f"The factor {inner!r} has only one level within each {outer!r}{where}, so their variances cannot be "
                "told apart. Give the factors from the outermost in, or leave one of the two out."
            )
    if counts[-2] == counts[-1]:
        remedy = f"Leave out {names[-1]!r}, whose results then count as replicates."
        raise ValueError(
            f"There are no replicates{where}: each {names[-1]!r} holds one result, so repeatability cannot be "
            f"estimated. {remedy if names[1:] else 'Measure at least some of them twice.'}"
        )


@dataclass(frozen=True)
class _Design:
    """One material's results, grouped and analysed."""

    material: str | None
    results: Floats
    labels: Mapping[str, Labels]
    groups: Sequence[Codes]
    anova: Anova

    @classmethod
    def of(cls, material: str | None, results: Floats, labels: Mapping[str, Labels]) -> "_Design":
        groups, where = nest([label_keys(own) for own in labels.values()]), f" for {material}" * (material is not None)
        _check_design(list(labels), [*(codes.max() + 1 for codes in groups), len(results)], where)
        if results.min() == results.max():
            raise ValueError(f"Every result{where} is {results[0]:g}, so no imprecision shows. Use more digits.")
        return cls(material, results, labels, groups, analyse(results, groups))

    def _text(self) -> str:
        """Such as '80 results: 20 (day) x 2 (run) x 2 (replicates)'."""
        strata = [np.zeros(len(self.results), np.intp), *self.groups, np.arange(len(self.results))]
        parts = []
        for name, parents, children in zip([*self.labels, "replicates"], strata, strata[1:], strict=False):
            sizes = np.bincount(parents[np.unique(children, return_index=True)[1]])
            parts.append(f"{sizes.min()}{f' to {sizes.max()}' * int(sizes.max() > sizes.min())} ({name})")
        return f"{len(self.results):,} results: {' x '.join(parts)}"

    def _variance(self, name: str, wanted: Floats, level: float) -> Variance:
        variance, dof = float(wanted @ self.anova.variances), self.anova.satterthwaite(wanted)
        sd, mean = math.sqrt(variance), abs(float(self.results.mean()))
        is_difference = not wanted[-1]  # of mean squares, which no chi-square describes
        ends = self.anova.large_sample_interval(wanted, level) if is_difference else sd_interval(sd, dof, level)
        cv = sd / mean if mean > 1e-12 * abs(self.results).max() else math.nan
        return Variance(name, variance, variance / float(self.anova.variances.sum()), sd, cv, dof, *ends)

    def precision(self, level: float, relative: bool, checked: tuple[claims.Verification, ...]) -> Precision:
        names, lines = list(self.labels), len(self.labels) + 1
        parts = [*(f"between {name}" for name in names), "repeatability"]
        sums = ["total", *(f"within {name}" for name in names[:-1])]
        found = Precision(
            self.material,
            tuple(self._variance(name, own, level) for name, own in zip(parts, np.eye(lines), strict=True)),
            tuple(self._variance(name, own, level) for name, own in zip(sums, np.tri(lines).T, strict=False))[::-1],
            self.anova.large_sample_interval(np.ones(lines), level),
            checked,
            self.results,
            self.labels,
            tuple(self.groups),
            self._text(),
            level,
            relative and not self.results.min() <= 0 <= self.results.max(),
            (),
            (),
        )
        return replace(found, notes=self._notes(found, relative), warnings=self._warnings(found))

    def _notes(self, found: Precision, relative: bool) -> tuple[str, ...]:
        notes = [
            f"The variance {own.component} came out negative ({significant(estimate, 3)}) and was set to 0."
            for own, estimate in zip(found.components, self.anova.estimates, strict=True)
            if estimate < 0
        ]
        if found.total_interval_mls[1] > 1.25 * found.total_interval[1] and self.anova.dofs[0] < 4:
            lower, upper = (significant(end, 3) for end in found.total_interval_mls)
            notes.append(
                f"With only {self.anova.dofs[0] + 1:g} levels of {next(iter(self.labels))!r}, Satterthwaite's interval "
                f"of the total SD is often too narrow. The modified large-sample one is {lower} to {upper}."
            )
        if relative and not found.relative:
            notes.append("The results reach 0, where a CV means nothing, so the assay carries the SD.")
        return tuple(notes)

    def _warnings(self, found: Precision) -> tuple[str, ...]:
        if found.repeatability == 0:
            return ("All replicates agree exactly, so repeatability is 0. Use results with more digits.",)
        return ()
