"""The Data tab's table: the controls that split it into two groups, and the study of those groups."""

from typing import Any

from dxunc.doubts import announce
from dxunc.explorer import panel
from dxunc.explorer.commands import Flags
from dxunc.explorer.controls import Choice, Offered, Text
from dxunc.explorer.form import Form
from dxunc.explorer.table_input import TableInput
from dxunc.fitting.fit import fit_groups
from dxunc.model.study import Study
from dxunc.reading.groups import Groups
from dxunc.reading.read_groups import read_groups
from dxunc.text.doubt import Doubt

TABLE = TableInput("data", "glucose\tdiabetes\n131\tyes\n98\tno")
SHAPE = Choice(
    "data_shape",
    "The groups stand in",
    "labelled",
    choices={"labelled": "one column, with labels", "apart": "a column each"},
)
VALUE = TABLE.column("value", "Results")
LABEL = TABLE.column("label", "Diagnosis")
COUNT = TABLE.column("count", "Column of counts", blank="none: a row is one patient")
APART = TABLE.column("diseased_column", "Diseased results"), TABLE.column("nondiseased_column", "Nondiseased results")
DISEASED = Offered("data_diseased", "Diseased label", option="diseased")
NONDISEASED = Offered("data_nondiseased", "Nondiseased label", placeholder="the only other one", option="nondiseased")
SAMPLING = [
    TABLE.column("cluster", "Clusters", blank="none"),
    TABLE.column("weights", "Survey weights", blank="none"),
    TABLE.column("strata", "Strata", blank="none"),
]
VERIFIED_BY = Text("data_verified_by", "Verified by", placeholder="a column, or cut-offs: 4; 10", option="verified_by")
OF_A_FILE = (COUNT, *SAMPLING, VERIFIED_BY)
CONTROLS = (TABLE.text, SHAPE, VALUE, LABEL, COUNT, *APART, DISEASED, NONDISEASED)
_MOST_LABELS = 200


def labels(form: Form) -> list[str]:
    """The labels in the column of diagnoses."""
    (label,) = TABLE.chosen(form, LABEL)
    return form.remember(
        "labels",
        TABLE.key(form, label),
        lambda: TABLE.read(form, [label], filtered=False).choices(label)[:_MOST_LABELS],
    )


def columns(form: Form) -> dict[str, str]:
    """The columns and labels, by the names of their options."""
    apart = form[SHAPE] == "apart"
    required, optional = (APART, ()) if apart else ((VALUE, LABEL, DISEASED), (NONDISEASED, COUNT))
    TABLE.chosen(form, *required)
    return {str(control.option): form[control] for control in (*required, *optional) if form[control]}


def analyte(form: Form) -> tuple[str, ...]:
    """The name of the file and its columns of results; nothing while those are not chosen."""
    names = [form[own] for own in (APART if form[SHAPE] == "apart" else [VALUE])]
    return (TABLE.need(form).name, *names) if all(names) else ()


def design(form: Form) -> dict[str, Any]:
    """The options that say how the patients were sampled."""
    given = {str(own.option): form[own] for own in SAMPLING} | {"verified_by": VERIFIED_BY.items(form[VERIFIED_BY])}
    return {name: value for name, value in given.items() if value}


def groups(form: Form) -> Groups:
    chosen: dict[str, Any] = columns(form) | design(form)
    data = form.remember(
        "groups",
        TABLE.key(form, chosen),
        lambda: read_groups(TABLE.need(form).open(), **chosen, **TABLE.options(form)),
    )
    announce(map(Doubt.of, data.warnings))
    return data


def _family(form: Form) -> tuple[str, str | None]:
    choice = form[panel.FAMILY]
    return ("normal", choice) if choice in ("log", "boxcox") else (choice, None)


def fitted(form: Form, data: Groups) -> Study:
    """The groups with the side panel's family and direction."""
    family, direction = _family(form), form[panel.DIRECTION]
    return form.remember(
        "fit", (data, family, direction), lambda: fit_groups(data, *family, False, direction=direction)
    )


def flags(form: Form) -> Flags:
    family, transform = _family(form)
    return {**TABLE.flags(form), **columns(form), **design(form), "family": family, "transform": transform}
