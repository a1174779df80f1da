"""Doubts about what was entered: stray or missing results, and a group's spread."""

import math

import numpy as np

from dxunc.doubts.observed import observed
from dxunc.doubts.question import CheckedQuestion
from dxunc.model.study import GROUPS, Study
from dxunc.reading import strays
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.rounding import plain
from dxunc.text.stop import stop
from dxunc.text.wording import option


def _place(study: Study, value: float) -> str:
    """Where a value stands in the user's data, or else in which group."""
    if study.fit is not None and study.fit.data.origin is not None:
        samples = study.fit.data.diseased, study.fit.data.nondiseased
        rows = [sample.rows[sample.values == value] for sample in samples if sample.rows is not None]
        if len(rows) == 2:
            return strays.rows_text(np.concatenate(rows), study.fit.data.origin.word)
    source = study if study.fit is None else study.fit.data
    names = [name for name in GROUPS if (getattr(source, name).values == value).any()]
    return "in both groups" if len(names) > 1 else f"in the {names[0]} group"


def stray_results(question: CheckedQuestion) -> list[Doubt]:
    """Stop for values that stand far apart from all other results.

    Data that came through the reader have met its stop for a missing code. A study file or an `Empirical` may not have.
    """
    study = question.study
    if (data := observed(study)) is None:
        return []
    codes = [value for value in data.summary.strays if strays.is_code(value) and study.fit is None]
    slips = [value for value in data.summary.strays if not strays.is_code(value)]
    others = question.between(data.summary.extent)
    notes = []
    for kind, values in {"missing_code": codes, "stray": slips}.items():
        if not values or kind in study.accepted_kinds:
            continue
        listed = " and ".join(f"{plain(value)} ({_place(study, value)})" for value in values)
        finding = f"The results hold {listed}, far from all the others ({others})."
        first = f"{values[0]:.15g}"
        ways = [] if study.fit is None else [Mend(f"{first} is to be left out", {"missing": first})]
        cause = "a code for no result" if kind == "missing_code" else "a slip in typing, or in another unit"
        advice = f"If it is {cause}, correct the data."
        notes.append(stop(kind, finding, ways, as_is="it is a true result", advice=advice))
    return notes


def missing_results(question: CheckedQuestion) -> list[Doubt]:
    """A note of the patients who have no result."""
    x = question.grid.axes.get("x")
    if x is None or not (count := len(x) - len(question.positions)):
        return []
    return [Doubt("no_result", f"{count:,} of the {len(x):,} results are missing, so their rows are undefined.")]


def below_zero(question: CheckedQuestion) -> list[Doubt]:
    """A warning for a normal group, typed in, whose SD exceeds its mean although both groups' means are positive.

    Standardised and logarithmic scales rightly have such groups, and are known by SDs near 1.
    """
    study = question.study
    groups = study.kind.families
    if study.transform is not None or question.data is not None or question.hypothetical:
        return []
    if min(group.mean for group in groups.values()) <= 0 or all(0.3 <= group.sd <= 3 for group in groups.values()):
        return []
    return [
        Doubt(
            "below_zero",
            f"The {name} group is normal with mean {plain(group.mean)} and SD {plain(group.sd)}, so "
            f"{50 * math.erfc(group.mean / group.sd / math.sqrt(2)):.0f} % of its results would be below 0.",
            "If results cannot be negative, check that the SD is not a variance or a slip, or use "
            f"{option('family', 'lognormal', python='dx.LogNormal')}.",
        )
        for name, group in groups.items()
        if group.family() == "normal" and group.sd > group.mean
    ]
