"""The Data tab's table: the controls that split it into two groups, and the study of those groups."""

from typing import Any

from dxunc.doubts import announce
from dxunc.explorer import panel
from dxunc.explorer.commands import Flags
from dxunc.explorer.controls import Choice, Offered
from dxunc.explorer.form import Form
from dxunc.explorer.intake import Intake
from dxunc.fitting.fit import fit_groups
from dxunc.model.study import Study
from dxunc.reading.groups import Groups
from dxunc.reading.read_groups import read_groups
from dxunc.text.doubt import Doubt

TABLE = Intake("data", "glucose\tdiabetes\n131\tyes\n98\tno")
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


def groups(form: Form) -> Groups:
    chosen: dict[str, Any] = columns(form)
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
    """The groups with the side panel's family."""
    return form.remember("fit", (data, _family(form)), lambda: fit_groups(data, *_family(form), False))


def flags(form: Form) -> Flags:
    family, transform = _family(form)
    return {**TABLE.flags(form), **columns(form), "family": family, "transform": transform}
