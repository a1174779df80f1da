"""What the methods of the command lab do with their flags."""

import math
import re
from argparse import Namespace
from typing import Any

import numpy as np

from dxunc import lab
from dxunc.analyses.describe import assay_text
from dxunc.cli import options
from dxunc.cli.console import Console
from dxunc.files.data import complete_rows
from dxunc.files.numbers import read_number
from dxunc.files.reader import DataTable, read_table
from dxunc.files.study_file import load_study, set_assay
from dxunc.fitting.sample import fold
from dxunc.text.table import Table


def _amounts(arguments: Namespace, *names: str) -> dict[str, Any]:
    found = {}
    for name, text in options.given(arguments, *names).items():
        match = re.fullmatch(r"\s*(.+?)\s*(%|abs)\s*", text)
        if match is None or (size := read_number(match[1])) is None:
            flag = name.replace("_", "-")
            raise ValueError(f"--{flag} is {text!r}. Say its kind: 1.5% if relative, 0.02abs if in the results' unit.")
        found[name] = lab.percent(size) if match[2] == "%" else lab.absolute(size)
    return found


def _need(arguments: Namespace, *names: str) -> list[Any]:
    if absent := [f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name) is None]:
        raise ValueError(f"{' and '.join(absent)} must be given as well. See --help for examples.")
    return [getattr(arguments, name) for name in names]


def _columns(arguments: Namespace, console: Console, *names: str, label: str | None = None) -> list[Any]:
    """The numeric columns that the named flags point to, then the column of labels if there is one."""
    path, *columns = _need(arguments, "data", *names)
    table = read_table(path, [*columns, *filter(None, [label])], **options.given(arguments, *options.READER))
    if label is not None:
        table.drop(table.labels(label) == "", "with no label")
    found = complete_rows(table, columns)
    console.note(table.notes)
    return found if label is None else [*found, table.labels(label)]


def _results(arguments: Namespace, console: Console, label: str | None = None) -> list[Any]:
    if (arguments.values is None) == (arguments.data is None) or (label and arguments.data is None):
        raise ValueError("Give the results one way: --values A,B,C, or --data FILE with --value COLUMN.")
    if arguments.values is not None:
        return [np.atleast_1d(options.values("--values", arguments.values))]
    return _columns(arguments, console, "value", label=label)


def _control(arguments: Namespace, console: Console) -> Any:
    (values,) = _results(arguments, console)
    if arguments.negative_od is not None:
        values = lab.percent_inhibition(values, arguments.negative_od)
    settings = options.given(arguments, "threshold", "k", "direction", "titres", "robust")
    return lab.control_sample(values, relative=not arguments.absolute, **settings)


def _duplicates(arguments: Namespace, console: Console) -> Any:
    return lab.duplicates(*_columns(arguments, console, "first", "second"), level=arguments.level)


def _trueness(arguments: Namespace, console: Console) -> Any:
    return lab.trueness(_results(arguments, console)[0], arguments.true_value, level=arguments.level)


def _bias(arguments: Namespace, console: Console) -> Any:
    if arguments.assigned is not None:
        return lab.bias_from_proficiency(*_columns(arguments, console, "assigned", "value", "sr_percent", "labs"))
    reference, _, corrected = _need(arguments, "reference", "u_reference", "corrected")
    (values,) = _results(arguments, console)
    return lab.bias_from_reference(
        values, reference, corrected=corrected == "yes", **_amounts(arguments, "u_reference")
    )


def _topdown(arguments: Namespace, console: Console) -> Any:
    amounts = _amounts(arguments, "u_imp", "u_bias", "u_cal", "limit")
    if ("u_imp" in amounts) == bool(options.given(arguments, "values", "data")):
        raise ValueError("Give the imprecision one way: --u-imp, or control results with --values or --data.")
    if "u_imp" not in amounts:
        amounts["u_imp"] = lab.imprecision(
            *_results(arguments, console, arguments.lot), relative=not arguments.absolute
        )
    return lab.top_down(k=arguments.k, at=arguments.at, ignore_small_bias=not arguments.keep_bias, **amounts)


def _items(table: DataTable) -> list[lab.Item]:
    present = {fold(name) for name in table.columns}
    columns: dict[str, Any] = {"input": table.texts("input")}
    for name in ("uncertainty", "coefficient"):
        columns[name] = table.numbers(name)
    for name in present & {"per", "k", "dof"}:
        columns[name] = [lab.Item._field_defaults[name] if math.isnan(v) else v for v in table.numbers(name)]
    if "distribution" in present:
        columns["distribution"] = [fold(text) or "normal" for text in table.texts("distribution")]
    return [lab.Item(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def _budget(arguments: Namespace, console: Console) -> Any:
    reading = options.given(arguments, *options.READER)
    reading["missing"] = ["inf", *reading.get("missing", ())]  # an infinite dof is the default
    table = read_table(arguments.data, **reading)
    ignored = [name for name in table.columns if fold(name) not in lab.Item._fields]
    console.note([*table.notes, *[f"Ignored the columns: {', '.join(ignored)}."] * bool(ignored)])
    return lab.budget(_items(table), relative=arguments.result == "percent", k=arguments.k)


def _profile(arguments: Namespace, console: Console) -> Any:
    if len(options.given(arguments, "value", "mean", "first")) != 1:
        raise ValueError(
            "Name the columns one way: --value and --levels; --mean, --sd and --count; or --first and --second."
        )
    form = arguments.form
    if arguments.value is not None:
        profile = lab.precision_profile(
            *_columns(arguments, console, "value", label=_need(arguments, "levels")[0]), form=form
        )
    elif arguments.mean is not None:
        profile = lab.profile_from_summaries(*_columns(arguments, console, "mean", "sd", "count"), form=form)
    else:
        profile = lab.profile_from_pairs(*_columns(arguments, console, "first", "second"), form=form)
    if arguments.plot is not None:
        from dxunc import plot

        plot.save(plot.precision_profile(profile, ax=plot.style.detached()), arguments.plot)
    return profile


_METHODS = {
    "control": _control,
    "duplicates": _duplicates,
    "trueness": _trueness,
    "bias": _bias,
    "topdown": _topdown,
    "budget": _budget,
    "profile": _profile,
}


def run(name: str, arguments: Namespace, console: Console) -> None:
    result = _METHODS[name](arguments, console)
    table, calls = result.table(arguments.digits), None
    if getattr(arguments, "classify", None) is not None:
        x = np.atleast_1d(options.values("--classify", arguments.classify))
        calls = Table(
            "Results", ("call", "result"), [(c, f"{v:g}") for c, v in zip(result.classify(x), x, strict=True)]
        )
    if (path := getattr(arguments, "study", None)) is not None:
        set_assay(path, result.assay)
        console.note([f"Wrote the assay into {path}: {assay_text(load_study(path).assay)}."])
    console.show(table)
    if calls is not None:
        console.show_also(calls)
