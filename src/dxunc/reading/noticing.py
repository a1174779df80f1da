"""Stops for rows that seem not to be single patients drawn at random, where no option says what they are."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dxunc.reading import grades
from dxunc.reading.account import NO_LABEL
from dxunc.reading.labels import Mask
from dxunc.reading.sample import Codes, Sample
from dxunc.reading.table import DataTable
from dxunc.reading.unnamed import Unnamed
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import stop
from dxunc.text.wording import option

_PERSON = (
    r"patient(in|en)?|pacientes?|paziente|pat|pt|subject|subj|participant|person|individual|donor|proband|animal|child"
    r"|cluster|psu|roi|family|household|litter|herd"
)
_NUMBER = r"id|identifier|no|nr|num|number|nummer|code|name"
_ID = re.compile(
    rf"(({_NUMBER}) )?({_PERSON})( ?({_NUMBER}))?|(record|study|case|sample|specimen|p|u?sub) ?id|case (no|number)|id"
    r"|usubjid|mrn|seqn"
)
_CODED_ID = re.compile(r"[^\W\d]{1,6}[-_ ]?\d{2,}")
_NO_ID = re.compile(r"\b(site|cent(er|re)|hospital|clinic|lab|ward|batch|plate|run|lot|da(y|te)|year|age|test|region)")
_SURVEY_WEIGHT = re.compile(r"(p|sampl(e|ing)|survey|svy|design|ip) ?(weights?|wg?ts?)|wt(mec|int|saf|sog)\w*|ipw|pw")
_WEIGHT = re.compile(r"(final ?)?(weights?|wg?ts?)")
_STRATUM = re.compile(r"(sdmv)?stra(t(um|a)?)?( ?(id|no))?")
_SAMPLING_UNIT = re.compile(r"(sdmv)?psu( ?(id|no))?|cluster( ?id)?")
_FREQUENCY = re.compile(r"freq|frequency|fweight|anzahl|häufigkeit|effectif|(n|no|number)( of)? (patients|subjects)")
_COUNT = re.compile(r"n|counts?|number|patients")
_RATING = re.compile(r"rat(ing|e)|score|grade|categ|result|level|rads")


def repeating_id(table: DataTable, ill: Mask) -> Unnamed | None:
    """A column that repeats, and is named as ids are or holds codes such as P01 that each keep to one label."""
    for column in table.unnamed(every=True):
        if column.measured:
            continue
        known = column.codes >= 0
        rows = int(known.sum())
        ids = len(column.labels)
        if ids < 5 or rows - ids < max(2, 0.05 * rows):
            continue
        sick = ill[: len(known)][known]
        pairs = len(np.unique(2 * column.codes[known] + sick))  # of an id and a label
        if pairs == rows and 2 * sick.sum() != rows and ids == max(sick.sum(), rows - sick.sum()):
            continue  # each group is numbered from 1
        if _ID.fullmatch(column.words):
            return column
        coded = all(map(_CODED_ID.fullmatch, column.labels[:50]))
        same_by_chance = (sick.mean() ** 2 + (1 - sick.mean()) ** 2) ** (rows - ids)
        if coded and pairs == ids >= 10 and same_by_chance < 1e-4 and not _NO_ID.search(column.words):
            return column
    return None


def recur_only_across(ids: Unnamed, subgroups: Codes | None) -> bool:
    """Whether ids that repeat do so only in different subgroups, as a patient's visits or analytes do."""
    if subgroups is None:
        return False
    pairs = np.c_[ids.codes, subgroups[: len(ids.codes)]][ids.codes >= 0]
    return len(pairs) - len(np.unique(pairs, axis=0)) < max(2, 0.05 * len(pairs))


def unnamed_clusters(ids: Unnamed) -> Doubt:
    finding = (
        f"{(ids.codes >= 0).sum():,} rows have only {len(ids.labels):,} values of {ids.name!r}, so patients seem to "
        "have several results each."
    )
    way = Mend("the rows of one id belong together", {"cluster": ids.name})
    return stop("repeated_id", finding, [way], as_is="the rows are independent")


def _may_be_weights(column: Unnamed) -> bool:
    """Whether a column is named like a survey's weights, unless it may well be the patients' own weight."""
    plainly = _SURVEY_WEIGHT.fullmatch(column.words)
    if not (plainly or _WEIGHT.fullmatch(column.words)):
        return False
    sizes = column.numbers()
    if len(sizes) < max(2, len(column.labels)) or sizes.min() < 0 or sizes.min() == sizes.max():
        return False
    bodily = 20 < np.median(sizes) < 250 and sizes.std() < 0.4 * sizes.mean()  # in kilograms or pounds
    return bool(plainly or not bodily)


def unnamed_survey(table: DataTable, given: Mapping[str, Any], every: bool) -> list[str]:
    """Stop for unused weights that stand beside strata, or whose name leaves no doubt. Other signs get a note."""
    columns = table.unnamed(every)
    design = {
        "weights": next(filter(_may_be_weights, columns), None),
        "strata": next((column for column in columns if _STRATUM.fullmatch(column.words)), None),
        "cluster": next((column for column in columns if _SAMPLING_UNIT.fullmatch(column.words)), None),
    }
    unused = {role: column.name for role, column in design.items() if column and role not in given}
    options = " ".join(option(role, name) for role, name in unused.items())
    if "weights" in given and unused:
        return [f"The weights were used without the rest of a survey's design. If it has one, give {options}."]
    if "weights" not in unused or design["weights"] is None:
        return []
    finding = f"The column {unused['weights']!r} may hold a survey's weights, and was not used."
    if len(unused) == 1 and not ({"strata"} & given.keys() or _SURVEY_WEIGHT.fullmatch(design["weights"].words)):
        return [f"{finding} If it does, give {options}."]
    return [stop("weights", finding, [Mend("this is a survey", unused)], as_is="the rows are a simple sample")]


def partial_verification(table: DataTable, value: str, searched: int = 1, count: str | None = None) -> list[Doubt]:
    """Stop if labels are missing far more often on one side of some result, as when it decided who got one.

    The two shares are compared at every cut-off, in each of the `searched` columns, so the bar is high.
    """
    unlabelled = table.rows_dropped(NO_LABEL)
    if not len(unlabelled):
        return []
    try:
        lacking, labelled = (
            np.repeat(part.results(value).values, 1 if count is None else part.counts(count))
            for part in (unlabelled, table.copy())
        )
    except ValueError:
        return []
    if len(lacking := lacking[~np.isnan(lacking)]) < 5:
        return []
    levels, codes = np.unique(np.r_[lacking, labelled[~np.isnan(labelled)]], return_inverse=True)
    n = len(codes)
    m = len(lacking)
    if len(levels) < 2 or m == n:
        return []
    below = np.cumsum(np.bincount(codes))[:-1]
    lacking_below = np.cumsum(np.bincount(codes[:m], minlength=len(levels)))[:-1]
    low = lacking_below / below
    high = (m - lacking_below) / (n - below)
    # At each cut-off, the z of two proportions with their pooled share m / n.
    z = abs(low - high) / np.sqrt(m / n * (1 - m / n) * (1 / below + 1 / (n - below)))
    z[np.minimum(below, n - below) < max(5, 0.02 * n)] = 0
    at = int(z.argmax())
    fewer, more = sorted([low[at], high[at]])
    far_more = more - fewer > 0.15 or 1 - fewer > 2 * (1 - more)
    if z[at] < (3.3 if len(levels) == 2 else 4) + np.log10(searched) / 2 or not far_more:
        return []
    heading = table.heading(value)
    cut = float(levels[at + 1])
    finding = (
        f"The label is missing for {100 * low[at]:.0f} % of the results in {heading!r} below {cut:g}, and for "
        f"{100 * high[at]:.0f} % of the others. Leaving those rows out would bias Se and Sp."
    )
    ways = []
    advice = f"If an empty label means no disease, add {option('nondiseased', '')}."
    if len(levels) <= 5:
        ways.append(Mend("the result decided who got the reference standard", {"verified_by": heading}))
    elif searched == 1:
        between = f"{(levels[at] + cut) / 2:.6g}"  # parts the results whichever way a tie would go
        ways.append(Mend("a cut-off there decided who got the reference standard", {"verified_by": between}))
    else:
        advice = (
            f"If a column says who was sent for the reference standard, give it as {option('verified_by')}. {advice}"
        )
    return [stop("verification", finding, ways, as_is="the labels are missing by chance", advice=advice)]


def unnamed_counts(table: DataTable, value: str, label: str, count_option: str) -> list[Doubt]:
    """Stop for a column of whole numbers in a table that lists its results as a frequency table does.

    Both groups then list the same results, each once. A column's name can stand in for either of those signs.
    """
    if not 3 <= len(table) <= 2000:
        return []
    values = table.labels(value)
    labels = table.labels(label)
    each_once = len(set(zip(values, labels, strict=True))) == len(table)
    shared = len(set(values)) <= 0.7 * len(table)
    others = table.unnamed()
    for column in others:
        if _FREQUENCY.fullmatch(column.words):
            likely = each_once or shared
        else:
            named = _COUNT.fullmatch(column.words) and (shared or len(others) <= 3)
            likely = each_once and bool(named or (shared and len(others) <= 2 and len(table) <= 100))
        whole = likely and column.labels and all(text.removesuffix(".0").isdecimal() for text in column.labels)
        if whole and len(set(np.diff(column.numbers()))) > 1:  # and so no running number
            way = Mend("this is a frequency table", {count_option: column.name})
            finding = f"The column {column.name!r} looks like the number of patients that each row stands for."
            return [stop("counts", finding, [way], as_is="each row is one patient")]
    return []


def counts_as_results(table: DataTable, roles: Mapping[str, str], *groups: Sample) -> list[Doubt]:
    """Stop if the two groups' columns may hold their numbers of patients at each rating, or in each band."""
    if not all(
        len(group) == len(table) <= 30 and (group.values == abs(group.values.round())).all() for group in groups
    ):
        return []
    for column in table.unnamed():
        order = grades.known_order(column.labels)
        if len(column.labels) == len(table) and (order or (len(table) <= 12 and _RATING.search(column.words))):
            changes = {"stack": ",".join(roles.values()), "value": column.name, "label": "name", "count": "value"}
            changes["diseased"] = roles["diseased"]
            if order:
                changes["order"] = ",".join(order)
            finding = f"The two columns may hold the numbers of patients at each {column.name!r}, and no results."
            return [stop("counts", finding, [Mend("they do", changes)], as_is="they hold results")]
    return []
