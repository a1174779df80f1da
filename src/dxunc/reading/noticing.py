"""Signs that the rows are not single patients drawn at random, where no option says what they are."""

import re
from collections.abc import Mapping

import numpy as np

from dxunc.reading.labels import Mask, remedy
from dxunc.reading.sample import Sample
from dxunc.reading.table import NO_LABEL, DataTable
from dxunc.reading.unnamed import Unnamed
from dxunc.text.doubt import Doubt, Mend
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
_NO_ID = re.compile(r"\b(site|cent(er|re)|hospital|clinic|lab|ward|batch|plate|run|lot|da(y|te)|year|age|test|region)")
_WEIGHT = re.compile(r"((p|sampl(e|ing)|survey|svy|design|final|ip) ?)?(weights?|wg?ts?)|wt(mec|int|saf|sog)\w*|ipw")


def repeating_id(table: DataTable, ill: Mask) -> Unnamed | None:
    """A column that repeats, and is named as ids are or holds codes such as P01 that each keep to one label."""
    for column in (own for own in table.unnamed(every=True) if not own.measured):
        known = column.codes >= 0
        rows, ids = int(known.sum()), len(column.labels)
        if ids < 5 or rows - ids < max(2, 0.05 * rows):
            continue
        sick = ill[: len(known)][known]
        pairs = len(np.unique(2 * column.codes[known] + sick))  # of an id and a label
        if pairs == rows and 2 * sick.sum() != rows and ids == max(sick.sum(), rows - sick.sum()):
            continue  # each group is numbered from 1
        if _ID.fullmatch(column.words):
            return column
        coded = all(re.fullmatch(r"[^\W\d]{1,6}[-_ ]?\d{2,}", own) for own in column.labels[:50])
        same_by_chance = (sick.mean() ** 2 + (1 - sick.mean()) ** 2) ** (rows - ids)
        if coded and pairs == ids >= 10 and same_by_chance < 1e-4 and not _NO_ID.search(column.words):
            return column
    return None


def unnamed_clusters(ids: Unnamed) -> Doubt:
    finding = (
        f"The column {ids.name!r} repeats: {(ids.codes >= 0).sum():,} rows hold {len(ids.labels):,} ids. Each row "
        "was taken as another patient, which makes the intervals too narrow."
    )
    advice = f"If the rows of one id belong together, give {option('cluster', ids.name)}."
    return Doubt("clusters", finding, advice, mend=Mend(f"Cluster by {ids.name}", {"cluster": ids.name}))


def note_weights(table: DataTable, every: bool) -> None:
    """Note a column that is named like a survey's weights, unless it may well be the patients' own weight."""
    for column in table.unnamed(every):
        if not _WEIGHT.fullmatch(column.words) or len(sizes := column.numbers()) < max(2, len(column.labels)):
            continue
        bodily = 20 < np.median(sizes) < 250 and sizes.std() < 0.4 * sizes.mean()  # in kilograms or pounds
        if sizes.min() >= 0 and not (bodily and column.words in ("weight", "wt", "wgt")):
            table.note(
                f"The column {column.name!r} was not used. If it holds survey weights, give "
                f"{option('weights', column.name)}."
            )
            return


def partial_verification(table: DataTable, value: str) -> list[Doubt]:
    """The doubt if labels are missing far more often on one side of some result, as when it decided who got one."""
    try:
        lacking = table.rows_dropped(NO_LABEL).results(value).values
    except ValueError:
        return []
    if len(lacking := lacking[~np.isnan(lacking)]) < 5:
        return []
    x = np.r_[lacking, table.results(value).values]
    levels, codes = np.unique(x, return_inverse=True)
    if len(levels) < 2:
        return []
    n, m = len(x), len(lacking)
    below, lost = (np.cumsum(np.bincount(own, minlength=len(levels)))[:-1] for own in (codes, codes[:m]))
    low, high = lost / below, (m - lost) / (n - below)
    z = abs(low - high) / np.sqrt(m / n * (1 - m / n) * (1 / below + 1 / (n - below)))
    z[np.minimum(below, n - below) < max(5, 0.02 * n)] = 0
    at = int(z.argmax())
    shares = sorted([low[at], high[at]])
    far_more = shares[1] - shares[0] > 0.15 or 1 - shares[0] > 2 * (1 - shares[1])
    if z[at] < (3.3 if len(levels) == 2 else 4) or not far_more:  # the best of many cut-offs must pass a higher bar
        return []
    heading, cut = table.heading(value), float(levels[at + 1])
    finding = (
        f"The label is missing for {100 * low[at]:.0f} % of the results in {heading!r} below {cut:g}, and for "
        f"{100 * high[at]:.0f} % of the others. Leaving those rows out biases Se and Sp."
    )
    decider = heading if len(levels) <= 5 else f"{cut:g}"
    advice = f"If the result decided who got the reference standard, give {option('verified_by', decider)}"
    advice += "." if len(levels) <= 5 else ", or the cut-off that was in use."
    return [Doubt("verification", finding, advice, mend=Mend("Correct for verification", {"verified_by": decider}))]


def note_counts(table: DataTable, value: str, label: str) -> None:
    """Note a column of whole numbers in a table that lists each result once a group, as a frequency table does."""
    if not 3 <= len(table) <= 2000:
        return
    values, labels = table.labels(value), table.labels(label)
    if len(set(zip(values, labels, strict=True))) < len(table):
        return
    shared = len(set(values)) <= 0.7 * len(table)  # the groups list the same results
    for column in table.unnamed():
        named = column.words in ("n", "count", "counts", "freq", "frequency")
        whole = (shared or named) and column.labels and all(map(str.isdecimal, column.labels))
        if whole and len(set(np.diff(column.numbers()))) > 1:  # and so no running number
            table.note(
                f"The column {column.name!r} looks like counts, but each row was taken as one patient. If this is a "
                f"frequency table, give {option('count', column.name)}."
            )
            return


def counts_as_results(table: DataTable, roles: Mapping[str, str], *groups: Sample) -> list[Doubt]:
    """The doubt if the two columns may hold each group's number of patients at each rating."""
    if not all(len(own) == len(table) <= 12 and (own.values == abs(own.values.round())).all() for own in groups):
        return []
    rated = (own for own in table.unnamed() if re.search("rat(ing|e)|score|grade|categ|result|level|rads", own.words))
    if (column := next((own for own in rated if len(own.labels) == len(table)), None)) is None:
        return []
    options = {"value": column.name, "label": "name", "count": "value", "diseased": roles["diseased"]}
    finding = f"The two columns were read as results, but may be the numbers of patients at each {column.name!r}."
    return [Doubt("counts", finding, f"If so, stack them ({remedy('stack', ','.join(roles.values()), **options)}).")]
