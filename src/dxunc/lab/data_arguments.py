"""The data arguments of the laboratory methods: arrays, Series, or the names of a table's columns."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ParamSpec, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.lab.result import LabResult
from dxunc.reading.account import NO_LABEL, NO_VALUE
from dxunc.reading.conventions import Conventions
from dxunc.reading.frames import FRAME, align, cells_of, from_frame
from dxunc.reading.reader import read_table, take_layout
from dxunc.reading.table import DataTable
from dxunc.text.doubt import Doubt, announce
from dxunc.text.stop import accepting

Column: TypeAlias = ArrayLike | str
Data: TypeAlias = pd.DataFrame | DataTable | None
LabelArray = NDArray[np.object_]
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
AnyResult = TypeVar("AnyResult", bound=LabResult)


def laboratory_method(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let a function with a `data` argument be called as `dx.fit` is: `function(frame, value="result", ...)`.

    It gains the reader's options that filter or reshape a frame, and works inside `accepting` its argument `accept`.
    """
    parameters = inspect.signature(function).parameters
    first = next(iter(parameters))

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Returned:
        given = list(arguments)
        if given and isinstance(given[0], pd.DataFrame | DataTable):
            named["data"] = given.pop(0)
            if not given and not named.keys() & {"value", first}:
                raise TypeError(f'{first} is a table. Name its column too, as in (frame, {first}="result", ...).')
        for name in named.keys() & {"value", first} if first == "values" else ():
            given.insert(0, named.pop(name))
        if "factors" in parameters and "factors" in named:
            given += _factor_list(named.pop("factors"))
        with accepting(named.get("accept")):  # type: ignore[arg-type]
            if layout := take_layout(named.get("data"), named):
                named["data"] = read_table(named["data"], **layout)
            return function(*given, **named)  # type: ignore[arg-type]

    return call


def _factor_list(factors: object) -> list[object]:
    if isinstance(factors, str):
        return [name.strip() for name in factors.split(",")]
    return list(factors) if isinstance(factors, list | tuple) else [factors]


@dataclass(frozen=True)
class Columns:
    """The complete rows: `numbers` in the order asked for, and by argument the `labels`, which compare loosely."""

    numbers: list[Floats]
    labels: dict[str, LabelArray]
    table: DataTable
    keys: Mapping[str, str]  # each argument's column in the table

    def heading(self, name: str) -> str:
        return self.table.heading(self.keys[name])

    def groups(self, name: str) -> dict[str | None, NDArray[np.bool_]]:
        """The rows of each label, under its first spelling. Without that column all rows are one group."""
        if name not in self.labels:
            return {None: np.ones(len(self.table), bool)}
        codes, spellings = pd.factorize(self.table.spelled_labels(self.keys[name]))
        return {spelling: codes == code for code, spelling in enumerate(spellings)}

    def codes(self, name: str) -> NDArray[np.intp]:
        """Each row's place among the `groups`."""
        return np.argmax(list(self.groups(name).values()), axis=0)

    def grouped(self, name: str) -> dict[str | None, Floats]:
        """The first column of numbers for each of the `groups`."""
        return {label: self.numbers[0][rows] for label, rows in self.groups(name).items()}

    def given_to(self, result: AnyResult, notes: Iterable[str] = ()) -> AnyResult:
        """The result with the account of its data, whose doubts come before its own. The warnings are issued."""
        headings = {name: self.heading(name) for name in self.keys}
        return replace(
            result.named(unit=self.table.unit(next(iter(self.keys.values())))),
            origin=replace(self.table.origin, columns=headings),
            warnings=announce(map(Doubt.of, [*self.table.warnings, *result.warnings])),
            notes=tuple(dict.fromkeys([*self.table.notes, *notes, *result.notes])),
        )


def as_table(data: Data, given: Mapping[str, Column]) -> tuple[DataTable, dict[str, str]]:
    """The arguments as one table, and each argument's column in it."""
    if isinstance(data, DataTable):
        for name, column in given.items():
            if not isinstance(column, str):
                raise TypeError(f"{name} is {checks.short_repr(column)}, but data is a table. Give a column's name.")
        return data.copy(), {name: str(column) for name, column in given.items()}
    if not isinstance(data, pd.DataFrame | None):
        raise TypeError(f"data is {checks.short_repr(data)}. Give a DataFrame, or what dx.read_table returns.")
    if data is None:
        given = {name: np.atleast_1d(column) if _is_number(column) else column for name, column in given.items()}
    return align(given, data), {name: name for name in given}


def whole_table(data: pd.DataFrame | DataTable) -> DataTable:
    """Every column of the data, in a table from which rows may be dropped."""
    return data.copy() if isinstance(data, DataTable) else DataTable(FRAME, from_frame(data), Conventions())


def with_gaps(name: str, values: ArrayLike) -> Floats:
    """Numbers of any shape that each get an answer of their own, with NaN where one is missing or masked."""
    x = checks.numbers(name, cells_of(values))
    checks.in_range(name, x[~np.isnan(x)])
    return x


def _is_number(column: Column) -> bool:
    return not isinstance(column, str | list | tuple) and np.ndim(column) == 0


def read(
    data: Data,
    numbers: Mapping[str, Column],
    labels: Mapping[str, Column | None] | None = None,
    *,
    least: int,
    what: str,
    constant: Collection[str] = (),
    drop_censored: bool = False,
) -> Columns:
    """At least `least` complete rows of the arguments. Those named in `constant` may be one number for all rows."""
    fixed = {name: checks.number(name, numbers[name]) for name in constant if _is_number(numbers[name])}
    varying = [name for name in numbers if name not in fixed]
    labelled = {name: column for name, column in (labels or {}).items() if column is not None}
    table, keys = as_table(data, {name: numbers[name] for name in varying} | labelled)
    for name in varying if drop_censored else ():
        table.drop(table.results(keys[name]).censored != 0, "with a result beyond the measuring range")
    for name in labelled:
        table.carry_down(keys[name])
        table.drop(table.labels(keys[name]) == "", NO_LABEL)
    measured = np.array([table.numbers(keys[name]) for name in varying])
    absent = np.isnan(measured).any(axis=0)
    table.drop(absent, NO_VALUE)
    by_name = dict(zip(varying, measured[:, ~absent], strict=True))
    by_name |= {name: np.full(len(table), number) for name, number in fixed.items()}
    checked = [checks.vector(name, by_name[name], least, what) for name in numbers]
    return Columns(checked, {name: table.labels(keys[name]) for name in labelled}, table, keys)
