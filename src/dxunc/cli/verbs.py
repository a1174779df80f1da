"""What the commands of the verbs have beyond any question's: fields, the papers' tables, budgets and points."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import dxunc as dx
from dxunc.catalogue import QuestionRecord
from dxunc.cli import flag_values, options
from dxunc.cli.console import Console

_TABLES = ("uncertainty", "relative", "interval")


def add_flags(parser: options.Parser, question: QuestionRecord) -> None:
    if question.words == "posterior":
        parser.add_argument("--pairs", action="store_true", help="a row for each of the nine pairs of families")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--table", choices=(*_TABLES, "budget"), help="one of the papers' tables, or the budget by input")
    add("--field", action="append", metavar="NAMES", help=f"the columns: {options.FIELDS}")
    options.add_device(parser)
    if not question.is_verb:
        return
    parser.add_argument(
        "--points",
        metavar="FILE",
        help="a file with a row for each patient. Columns named as axes or as --subgroups are used, or those that "
        "--x, --threshold and --prior name; the rest are kept in the output",
    )


def read_points(question: QuestionRecord, arguments: Namespace, console: Console) -> dict[str, Any]:
    """The argument `points`, if --points is given. The flags that name its columns are used up."""
    if arguments.points is None:
        return {}
    from dxunc.cli import points
    from dxunc.model.axes import POSITION
    from dxunc.model.measures import select
    from dxunc.model.signatures import parameter_names

    parameters = parameter_names(select(question.words, flag_values.measures(arguments.measure)))
    return {"points": points.read(arguments, POSITION[question.words], parameters, console)}


def _fields(arguments: Namespace) -> Sequence[str] | None:
    return dx.tables.KINDS[arguments.table] if arguments.table in _TABLES else flag_values.names(arguments.field)


def field_options(arguments: Namespace) -> dict[str, Any]:
    """Which fields are computed, and where."""
    return {"fields": _fields(arguments), **options.given(arguments, "dtype", "device")}


def show_pairs(study: Any, settings: dict[str, Any], arguments: Namespace, console: Console) -> None:
    """Print the posterior for each pair of families."""
    for name in options.given(arguments, "subgroups", "field", "plot", "report", "dtype", "device"):
        raise ValueError(f"--pairs prints one table for one study, and does not go with --{name}. Leave one out.")
    if arguments.table == "budget":
        raise ValueError(f"--pairs goes with --table {', '.join(_TABLES)}, and not with the budget.")
    console.show(dx.tables.posterior(study, arguments.table or "uncertainty", digits=arguments.digits, **settings))


def show(question: QuestionRecord, result: "dx.Result", arguments: Namespace, console: Console) -> None:
    """Print the result, and below the accuracy at one threshold the counts behind it."""
    from dxunc import doubts
    from dxunc.model.axes import ANOTHER_ASSAY_AXES

    fields = _fields(arguments)
    if arguments.table == "budget":
        console.show(dx.tables.budget(result, arguments.digits))
    else:
        console.show_result(result, fields)
    if not isinstance(result, dx.Result):  # two tests in each subgroup
        return
    if result.method == "montecarlo" and (fields or console.format != "table"):
        console.note([doubts.numerical_error(result)])
    if question.words != "accuracy" or result.axes:
        return
    study = result.study
    fixed = result.request.grid.fixed
    data = study.counted()
    if data is not None and data.kind.measured and fixed.keys().isdisjoint(ANOTHER_ASSAY_AXES):
        console.show_also(dx.tables.counted(study, fixed["threshold"], level=result.level, digits=arguments.digits))
