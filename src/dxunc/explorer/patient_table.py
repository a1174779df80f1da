"""The Data tab's table: the controls that split it into two groups, and the study of those groups."""

import re
from typing import Any

from dxunc.doubts import announce
from dxunc.explorer import answers, panel, typed_numbers
from dxunc.explorer.boxes import DECIMAL_MARK
from dxunc.explorer.controls import Incomplete, Items, Offered, Select, Switch
from dxunc.explorer.form import Form
from dxunc.explorer.scopes import Owner
from dxunc.explorer.table_input import TableInput
from dxunc.fitting.fit import fit_groups
from dxunc.model.study import Study
from dxunc.reading.groups import Groups
from dxunc.reading.read_groups import read_groups
from dxunc.text.doubt import Doubt
from dxunc.text.stop import accepting

TABLE = TableInput("data", "glucose\tdiabetes\n131\tyes\n98\tno")
SHAPE = Select(
    "data_shape",
    "The groups stand in",
    "labelled",
    choices={"labelled": "one column, with labels", "apart": "a column each", "out_of": "counts out of a total"},
)
VALUE = TABLE.column("value", "Results")
LABEL = TABLE.column("label", "Diagnosis")
COUNT = TABLE.column("count", "Column of counts", blank="none: a row is one patient")
OUT_OF = TABLE.column("out_of", "Out of")
APART = TABLE.column("diseased_column", "Diseased results"), TABLE.column("nondiseased_column", "Nondiseased results")
DISEASED = Offered("data_diseased", "Diseased label", option="diseased")
NONDISEASED = Offered("data_nondiseased", "Nondiseased label", placeholder="the only other one", option="nondiseased")
BLANK_IS_WELL = Switch("data_blank_is_well", "An empty diagnosis means nondiseased")
SAMPLING = [
    TABLE.column("cluster", "Clusters", blank="none"),
    TABLE.column("weights", "Survey weights", blank="none"),
    TABLE.column("strata", "Strata", blank="none"),
]
VERIFIED_BY = Items("data_verified_by", "Verified by", placeholder="a column, or cut-offs: 4; 10", option="verified_by")
TABLE.of_a_file += [SHAPE, COUNT, OUT_OF, NONDISEASED, BLANK_IS_WELL, *SAMPLING, VERIFIED_BY]
CONTROLS = (TABLE.text, SHAPE, VALUE, LABEL, COUNT, *APART, DISEASED, NONDISEASED)
_MOST_LABELS = 200


def labels(form: Form) -> list[str]:
    """The labels in the column of diagnoses."""
    (label,) = TABLE.chosen(form, LABEL)
    with accepting(answers.ever_accepted(form)):
        return form.remember(
            "labels",
            TABLE.key(form, label),
            lambda: TABLE.read(form, [label], filtered=False).choices(label)[:_MOST_LABELS],
        )


def diagnosis(form: Form) -> dict[str, Any]:
    """The column of diagnoses and what its labels mean, by the names of their options."""
    label, diseased = TABLE.chosen(form, LABEL, DISEASED)
    nondiseased = [form[NONDISEASED]] if form[NONDISEASED] else []
    if form[BLANK_IS_WELL]:
        others = [name for name in labels(form) if name != diseased]
        if not nondiseased and len(others) > 1:
            raise Incomplete(f"Choose the {NONDISEASED} in the Data tab.")
        nondiseased = [*(nondiseased or others), ""]
    return {"label": label, "diseased": diseased, "nondiseased": nondiseased or None}


def columns(form: Form) -> dict[str, Any]:
    """The columns and labels, by the names of their options."""
    if form[SHAPE] != "labelled":
        controls = APART if form[SHAPE] == "apart" else (VALUE, COUNT, OUT_OF)
        return dict(zip((control.option for control in controls), TABLE.chosen(form, *controls), strict=True))
    TABLE.chosen(form, VALUE, LABEL, DISEASED, *([COUNT] if form[COUNT] else []))
    return {"value": form[VALUE], **diagnosis(form), "count": form[COUNT] or None}


def _results(form: Form) -> tuple[Offered, ...]:
    return APART if form.values[SHAPE.name] == "apart" else (VALUE,)


def subject(form: Form) -> Owner:
    """Whose side panel is in use: a source of the list "Study", or the table's results."""
    source = form.texts(panel.SOURCE)
    return TABLE.owner(form, *_results(form)) if source == ("data",) else Owner(source)


def data(form: Form) -> tuple[object, ...]:
    """The data of the two groups, as that for which a stop is answered."""
    return TABLE.data(form, *_results(form), LABEL, DISEASED)


def _verified_by(form: Form) -> list[str] | list[float]:
    """Columns, or else cut-offs."""
    if not re.fullmatch(r"[\d.,; +-]+", text := form[VERIFIED_BY]):
        return VERIFIED_BY.items(form)
    try:
        return typed_numbers.read_list(text, decimal_mark=form[DECIMAL_MARK])
    except typed_numbers.Unreadable as error:
        raise ValueError(f"{VERIFIED_BY} holds {text!r}, which {error}") from None


def design(form: Form) -> dict[str, Any]:
    """The options that say how the patients were sampled."""
    given = {control.option: form[control] for control in SAMPLING} | {"verified_by": _verified_by(form)}
    return {name: value for name, value in given.items() if value}


def groups(form: Form, **division: Any) -> Groups:
    """The two groups' results. `division` has the reader's options for subgroups."""
    chosen: dict[str, Any] = columns(form) | design(form) | division
    two_groups = form.remember(
        "subgroups" if division else "groups",
        TABLE.key(form, chosen),
        lambda: read_groups(TABLE.need(form).open(), **chosen, **TABLE.options(form)),
    )
    announce(map(Doubt.of, two_groups.warnings))
    return two_groups


def fit(form: Form, two_groups: Groups) -> Study:
    """The groups with the side panel's family and direction."""
    choice = form[panel.FAMILY]
    family, transform = ("normal", choice) if choice in ("log", "boxcox") else (choice, None)
    named: dict[str, Any] = {"direction": panel.named_direction(form[panel.DIRECTION])}
    return fit_groups(two_groups, family, transform, False, **named)


def fitted(form: Form, two_groups: Groups) -> Study:
    """`fit`, which is not done again while nothing changes."""
    key = two_groups, form.texts(panel.FAMILY, panel.DIRECTION)
    return form.remember("fit", key, lambda: fit(form, two_groups))
