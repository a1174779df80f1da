"""Python's own data as a `DataTable`: a DataFrame's columns by name, or Series, arrays and lists side by side."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.reading import grades, layout_advice, summaries
from dxunc.reading.cells import text_of
from dxunc.reading.conventions import Conventions, Missing
from dxunc.reading.labels import Header
from dxunc.reading.origin import Origin, as_texts
from dxunc.reading.raw_table import WIDEST, RawTable
from dxunc.reading.table import DataTable

FRAME = "the DataFrame"
ARRAYS = "the arrays"


def cells_of(column: object) -> NDArray[Any]:
    """A Series, array or list as an array. What is missing or masked is NaN among numbers, and None among objects."""
    if isinstance(column, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        if isinstance(column.dtype, pd.SparseDtype):
            return cells_of(np.asarray(column))
        if column.dtype.kind == "f":
            column = column.to_numpy(f"f{column.dtype.itemsize}", na_value=np.nan)
        elif column.dtype.kind in "iub" and not column.isna().any():
            column = column.to_numpy(getattr(column.dtype, "numpy_dtype", column.dtype))
        else:
            codes, distinct = pd.factorize(column)  # equal texts become one object, which is quicker from here on
            column = np.append(np.asarray(distinct, object), np.array([None]))[codes]
    elif np.ma.isMaskedArray(column):
        kind = float if column.dtype.kind in "iub" else column.dtype if column.dtype.kind == "f" else object
        column = np.where(np.ma.getmaskarray(column), np.nan, column.data.astype(kind))
    array = np.asarray(column, object if isinstance(column, list | tuple) else None)
    if array.dtype in (np.float32, np.float16):  # 0.205 must stay equal to a threshold of 0.205
        return checks.as_written(array)
    if array.dtype.kind == "M":  # as objects, nanoseconds would be plain integers
        return array.astype("datetime64[us]").astype(object)
    if array.dtype.kind in "US" and array.ndim == 1:
        return _texts(array)
    if array.dtype.kind == "O" and pd.api.types.infer_dtype(array) in ("floating", "mixed-integer-float", "decimal"):
        return np.where(pd.isna(array), np.nan, array).astype(float)
    return array if array.dtype.kind in "iufbO" else array.astype(object)


def _texts(array: NDArray[Any]) -> NDArray[Any]:
    """Fixed-width texts as objects. A few labels are matched in bulk, which is quicker than making each anew."""
    texts = np.empty(len(array), object)
    rest = np.ones(len(array), bool)
    if len(common := set(array[:1000].tolist())) <= 4:
        for text in common:
            same = array == text
            texts[same] = text
            rest = rest & ~same
    texts[rest] = array[rest]
    return np.array([text.decode(errors="replace") for text in texts], object) if array.dtype.kind == "S" else texts


def from_frame(frame: pd.DataFrame, columns: Iterable[object] | None = None) -> RawTable:
    """The named columns of a DataFrame, or all. Rows go by its index, and a level of that may be named as a column."""
    rows = _row_names(frame.index)
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels and columns is not None else frame
    header = Header([name_of(column) for column in frame.columns])
    header.advise = functools.partial(_advise, frame)
    asked = [name for name in header.names if name] if columns is None else [name_of(column) for column in columns]
    places = [header.locate(FRAME, name) for name in asked]
    raw = RawTable(header, {i: cells_of(frame.iloc[:, i]) for i in places}, rows, _first_cells(frame, header))
    raw.asked = asked
    raw.last = _first_cells(frame.iloc[-1:], header) if len(frame) > 200 else {}
    raw.orders = {i: order for i in places if (order := stated_order(frame.iloc[:, i]))}
    raw.remarks = [cell for cell in frame.iloc[-summaries.LAST :, :1].to_numpy().ravel() if _is_phrase(cell)]
    return raw


def stated_order(column: object) -> tuple[str, ...]:
    """The grades of an ordered Categorical, from the lowest. Categories that are numbers stay those numbers."""
    kind = getattr(column, "dtype", None)
    if not isinstance(kind, pd.CategoricalDtype) or not kind.ordered or kind.categories.dtype.kind in "iufb":
        return ()
    return tuple(map(grades.key_of, kind.categories))


def _is_phrase(cell: object) -> bool:
    return isinstance(cell, str) and cell.count(" ") > 1


def rows_of(frame: pd.DataFrame) -> list[list[Any]]:
    """The names and the rows, as a file would hold them. An index of words is the first column."""
    frame = frame if frame.index.dtype.kind in "iu" else frame.reset_index(allow_duplicates=True)
    return [
        [name_of(column) for column in frame.columns],
        *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
    ]


def _advise(frame: pd.DataFrame, name: str) -> str:
    names, *rows = rows_of(frame.iloc[:20_000, :200])
    return layout_advice.advice(dict(zip(names, zip(*rows, strict=True), strict=False)), name)


def without_summaries(raw: RawTable, frame: pd.DataFrame, columns: Iterable[str] | None) -> RawTable:
    """The table without rows that plainly summarise the others, as `frame.loc["mean"] = ...` or a sheet's footer do.

    `columns` are the names of those in use.
    """
    if not 2 < len(frame) <= min(map(len, raw.first.values()), default=0):
        return raw
    keys = [] if frame.index.dtype.kind in "iu" else [np.array([name_of(row_name) for row_name in frame.index], object)]
    names = list(raw.first)
    arrays = [*keys, *raw.first.values()]
    read = [len(keys) + names.index(name) for name in (names if columns is None else columns) if name in names]
    whole = dict(enumerate(zip(*arrays[: max([12, *read]) + 1], strict=True)))
    rows = summaries.FilledRows(whole, {i: arrays[i] for i in read}, np.arange(len(frame)))
    findings = summaries.examine(rows, np.arange(len(frame)))
    raw.doubtful = list(raw.rows[findings.doubtful])
    if len(kept := findings.others(np.arange(len(frame)))) < len(frame):
        raw.dropped = {"summary": raw.rows[findings.summaries], "footer": raw.rows[findings.remarks]}
        raw.cells = {place: column[kept] for place, column in raw.cells.items()}
        raw.rows = raw.rows[kept]
        raw.first = {name: column[kept] for name, column in raw.first.items()}
    return raw


def _first_cells(frame: pd.DataFrame, header: Header) -> dict[str, NDArray[Any]]:
    corner = frame.iloc[: summaries.FIRST if len(header) < 50 else 200, :WIDEST]
    whole = corner.to_numpy(object, copy=True)
    whole[corner.isna().to_numpy(bool)] = None
    return {name: whole[:, i] for i, name in enumerate(header.names[:WIDEST]) if name}


def _row_names(index: pd.Index) -> NDArray[Any]:
    dated = isinstance(index, pd.DatetimeIndex) and index.tz is None and index.is_normalized
    return np.asarray(index.to_numpy("datetime64[D]" if dated else None))


def name_of(column: object) -> str:
    """A DataFrame's column label as text. The levels of a tuple are joined by spaces."""
    return " ".join(map(text_of, column)).strip() if isinstance(column, tuple) else text_of(column)


def align(
    columns: Mapping[str, Any],
    frame: pd.DataFrame | None = None,
    censored: object = None,
    order: object = None,
    missing: Missing = None,
) -> DataTable:
    """A function's data arguments as one table, whose columns go by the arguments' names.

    Args:
        columns: By argument name, a Series, an array (masked or not) or a list, or with `frame` the name of one of its
            columns. None is skipped. Series are matched by index, and refused if their indexes hold different rows.
        frame: The DataFrame in which names are looked up.
        censored: Words that stand for censored results, as for `read_table`.
        order: The grades of results that are words, likewise.
        missing: Codes for a missing result, likewise.

    Cells are read as those of a file are. No row is dropped for a missing value or label.
    """
    given = {name: column for name, column in columns.items() if column is not None}
    headings = {name: getattr(column, "name", None) for name, column in given.items()}
    orders = {name: stated_order(column) for name, column in given.items()}
    named = {name: column for name, column in given.items() if np.isscalar(column) or _is_column_label(column, frame)}
    picked = None if frame is None else from_frame(frame, named.values())
    for name, column in named.items():
        if frame is not None and picked is not None:
            place = picked.header.locate(FRAME, name_of(column))
            given[name] = pd.Series(picked.cells[place], frame.index, picked.cells[place].dtype)
            headings[name] = picked.header.names[place]
            orders[name] = picked.orders.get(place, ())
        elif isinstance(column, str):
            raise TypeError(
                f"{name} is {column!r}, a column's name, but there is no DataFrame. Give one, or the values."
            )
    index = _common_index(given)
    arrays = _side_by_side(given, index)
    rows = np.arange(len(next(iter(arrays.values()), ()))) if index is None else _row_names(index)
    names = [name if headings[name] is None else name_of(headings[name]) for name in arrays]
    header = Header.of_arguments(dict(zip(arrays, names, strict=True)))
    raw = RawTable(header, dict(enumerate(arrays.values())), rows, asked=list(arrays))
    raw.orders = dict(enumerate(orders.values()))
    if picked is not None and frame is not None and frame.index.equals(index):
        raw = replace(raw, first=picked.first, last=picked.last, remarks=picked.remarks)
        raw.source_names = picked.header.names
        raw = without_summaries(raw, frame, names)
    word = "position" if index is None else "row"
    conventions = Conventions(word=word, order=grades.parse_order(order)).with_censored(censored).with_missing(missing)
    conventions.check_columns(raw.source_names or names)
    name = FRAME if frame is not None else ARRAYS if index is None else "the Series"
    return DataTable(name, raw, conventions, Origin(name, options=as_texts(order=order, missing=missing), word=word))


def _side_by_side(given: Mapping[str, Any], index: pd.Index | None) -> dict[str, NDArray[Any]]:
    arrays = {name: cells_of(_in_order(column, index)) for name, column in given.items()}
    for name, array in arrays.items():
        if array.ndim != 1:
            raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}. Give one column.")
    if len({len(array) for array in arrays.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(array):,}" for name, array in arrays.items())
        raise ValueError(f"The columns must be equally long, but {sizes}. Give one label for each value.")
    return arrays


def _is_column_label(column: object, frame: pd.DataFrame | None) -> bool:
    return isinstance(column, tuple) and frame is not None and frame.columns.nlevels > 1


def _common_index(given: Mapping[str, Any]) -> pd.Index | None:
    """The index of the first Series, if every other column can be put in its order."""
    indexes = {name: column.index for name, column in given.items() if isinstance(column, pd.Series)}
    if not indexes:
        return None
    (first, index), *others = indexes.items()
    for name, other in others:
        if other.equals(index):
            continue
        if not (index.is_unique and other.is_unique):
            reason = "an index holds a row twice"
        elif len(unshared := index.symmetric_difference(other, sort=False)):
            reason = f"only one of them has the rows {checks.listing(unshared, 5)}"
        elif plain := [argument for argument in given if argument not in indexes]:
            reason = f"{plain[0]} has no index to say in which order it is"
        else:
            continue
        raise ValueError(
            f"{first} and {name} are Series with different indexes, and cannot be aligned: {reason}. Take both from "
            "one DataFrame; or, if they do match by position, give their .to_numpy()."
        )
    return index


def _in_order(column: object, index: pd.Index | None) -> Any:
    return column.reindex(index) if isinstance(column, pd.Series) and not column.index.equals(index) else column
