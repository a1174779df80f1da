"""Reading the flags that the methods of the command lab share."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from dxunc.checks import Floats
from dxunc.cli import flag_values, options
from dxunc.gum.amount import Amount
from dxunc.reading.reader import read_table
from dxunc.reading.table import DataTable
from dxunc.text.wording import option


def amounts(arguments: Namespace, *names: str) -> dict[str, Amount]:
    return {name: flag_values.amount(name, text) for name, text in options.given(arguments, *names).items()}


def need(arguments: Namespace, *names: str) -> list[str]:
    if absent := [option(name) for name in names if getattr(arguments, name) is None]:
        raise ValueError(f"{' and '.join(absent)} must be given as well. See --help for examples.")
    return [getattr(arguments, name) for name in names]


def listed(name: str, text: str) -> Floats:
    return np.atleast_1d(flag_values.values(option(name), text))


def table(arguments: Namespace, columns: Sequence[str | None]) -> DataTable:
    """These columns of --data."""
    (path,) = need(arguments, "data")
    return read_table(path, [name for name in columns if name is not None], **options.given(arguments, *options.READER))


def refuse_reader(arguments: Namespace) -> None:
    options.refuse(arguments, ("value", *options.READER), "is for a data file. Give --data, or leave it out.")


def results(arguments: Namespace, *labels: str | None) -> tuple[Floats | str, DataTable | None]:
    """A method's `values` and `data` arguments, from --values or from a column of --data."""
    if (arguments.values is None) == (arguments.data is None) or (any(labels) and arguments.data is None):
        raise ValueError("Give the results one way: --values A,B,C, or --data FILE with --value COLUMN.")
    if arguments.values is not None:
        refuse_reader(arguments)
        return listed("values", arguments.values), None
    (value,) = need(arguments, "value")
    return value, table(arguments, [value, *labels])


def draw(name: str, path: str | None, *given: object, **named: object) -> None:
    """Save what this function of `dx.plot` draws, if a path was given."""
    if path is not None:
        from dxunc import plot

        plot.save(getattr(plot, name)(*given, ax=plot.style.detached(), **named), path)
