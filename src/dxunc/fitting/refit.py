"""The same study under other families."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.fitting.fit import fit_groups, needs_counting
from dxunc.model.attributes import replace
from dxunc.model.empirical import Empirical
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS, Circumstances, Study
from dxunc.reading.groups import MOST_RESULTS, Groups, Sample
from dxunc.text.stop import accepting
from dxunc.text.wording import phrase

_KEPT = tuple(Circumstances.__annotations__)


def _sample(group: Empirical) -> Sample:
    if (total := group.results.total) > MOST_RESULTS:
        raise ValueError(
            f"A group has {total:,.0f} results, and a family takes at most {MOST_RESULTS:,}. Keep it empirical."
        )
    times = group.counts.astype(int)
    return Sample(np.repeat(group.values, times), np.repeat(group.censored, times))


def _fitted_again(study: Study, data: Groups, families: Sequence[str]) -> Study:
    """The new fit keeps any change of the groups' sizes, and takes the assay's variance out if the old one did."""
    tried = {} if study.fit is None else study.fit.candidates
    narrowed = any(candidates[0].group.sd != getattr(study, name).sd for name, candidates in tried.items())
    narrowed = narrowed and study.assay is not None and "empirical" not in families
    with accepting(study.accepted_kinds):
        refitted = fit_groups(data, tuple(families), None, narrowed, **{name: getattr(study, name) for name in _KEPT})
    resized = {name: replace(getattr(refitted, name), n=getattr(study, name).n) for name in GROUPS}
    return refitted.replace(**resized, fit=refitted.fit, accepted=study.accepted)


def with_families(study: Study, families: Sequence[str | None], *, warn: bool = True) -> Study:
    """The study with these (diseased, nondiseased) families, by name. None leaves a group's as it is.

    A study that holds its results is fitted again, without any transform. Any other keeps its means and SDs, with
    a warning if that matters.
    """
    present = [getattr(study, name).family() for name in GROUPS]
    chosen = [new or old for new, old in zip(families, present, strict=True)]
    if chosen == present:
        return study
    if study.is_table:
        raise ValueError(f"The family is {chosen[0]!r}, but a 2 x 2 table has no results to fit it to. Leave it out.")
    if study.design is not None:
        raise ValueError(needs_counting(study.design.columns))
    if study.fit is not None:
        return _fitted_again(study, study.fit.data, chosen)
    if results := study.results:
        return _fitted_again(study, Groups(_sample(results["diseased"]), _sample(results["nondiseased"])), chosen)
    if needs_data := {"empirical", "auto"} & set(chosen):
        remedy = phrase(python="Give them to dx.fit", command="Give them with --data", page="Upload them")
        raise ValueError(f"The family {min(needs_data)!r} needs the results themselves. {remedy}.")
    groups: dict[str, Any] = {}
    for name, new, old in zip(GROUPS, chosen, present, strict=True):
        if new != old:
            family = FAMILIES[checks.choice("family", new, FAMILIES)]
            group = getattr(study, name)
            family.check_mean(f"The {name} mean", group.mean)
            groups[name] = family(group.mean, group.sd, group.n)
    return study.replace(**groups) if warn else dataclasses.replace(study, **groups, poor_fit=None)
