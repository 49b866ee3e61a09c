"""Data frames, arrays, paths and URLs as the engine's tables."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from hornet import _native
from hornet._errors import InputError


class ArrowStream(Protocol):
    """A data frame of pandas or Polars, a table of PyArrow, or any other with the Arrow C stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Location: TypeAlias = str | os.PathLike[str]
Tables: TypeAlias = Mapping[str, ArrowStream | Location] | Location
Examples: TypeAlias = ArrowStream | Location | ArrayLike


def location_of(value: object) -> str | None:
    return os.fsdecode(value) if isinstance(value, str | os.PathLike) else None


def open_tables(tables: Tables | None, without: str | None = None) -> _native.Tables:
    """All of them, but for one that something else will stand for."""
    if tables is None or location_of(tables) is not None:
        return _native.Tables(location_of(tables))
    if not isinstance(tables, Mapping):
        raise InputError(f"tables is a {type(tables).__name__}; give a dict of tables by name, a path or a URL")
    opened = _native.Tables(None)
    for name, table in tables.items():
        if not isinstance(name, str):
            raise InputError(f"tables has the key {name!r}; a table's name is a string")
        if isinstance(table, pa.RecordBatchReader):
            raise InputError(f"table `{name}` can be read only once, and predict needs it too; pass its read_all()")
        if name != without:
            opened = with_table(opened, name, table)
    return opened


def frame_named(tables: Tables | None, name: str) -> pa.Table | None:
    """One of them, if it is in memory."""
    table = tables.get(name) if isinstance(tables, Mapping) else None
    return None if table is None or location_of(table) is not None else arrow_table(table, f"table `{name}`")


def with_table(tables: _native.Tables, name: str, table: object) -> _native.Tables:
    if (location := location_of(table)) is not None:
        return tables.with_location(name, location)
    stream = arrow_table(table, f"table `{name}`")
    try:
        return tables.with_stream(name, stream)
    except (ValueError, pa.ArrowException) as cause:
        raise InputError(f"table `{name}` cannot be read: {cause}") from cause


def arrow_table(frame: Any, what: str) -> pa.Table:
    """The same rows, copied only where the frame does not hold them as Arrow does."""
    if not hasattr(frame, "__arrow_c_stream__"):
        advice = "its collect()" if hasattr(frame, "collect") else "a data frame, an Arrow table, a path or a URL"
        raise InputError(f"{what} is a {type(frame).__name__}; give {advice}")
    try:
        pandas = sys.modules.get("pandas")
        if pandas and isinstance(frame, pandas.DataFrame | pandas.Series):
            frame = _with_index_as_columns(pandas.DataFrame(frame))
        return pa.RecordBatchReader.from_stream(frame).read_all()
    except (TypeError, ValueError, OverflowError, pa.ArrowException) as cause:
        raise InputError(f"{what} cannot be read: {'; '.join(map(str, cause.args))}") from cause


def _with_index_as_columns(frame: Any) -> Any:
    """An index that has a name is a key. One that has none only numbers the rows."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(level=levels) if levels else frame
    return frame.reset_index(drop=True).rename(columns=str)


def examples_table(X: Any, names: Sequence[str] | None = None) -> pa.Table:
    """`X` as a table. The columns of an array get these names, or else x0, x1 and so on."""
    if hasattr(X, "__arrow_c_stream__") or hasattr(X, "collect"):
        return arrow_table(X, "X")
    array = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
    if array.ndim != 2 or array.shape[1] == 0:
        shape = f" of shape {array.shape}" if array.ndim else ""
        raise InputError(f"X is a {type(X).__name__}{shape}; give a data frame, a dense 2D array, a path or a URL")
    names = names or [f"x{index}" for index in range(array.shape[1])]
    if len(names) != array.shape[1]:
        raise InputError(f"X has {array.shape[1]} columns, and the model was fitted on {len(names)}")
    return pa.table({name: _column(array[:, index], f"column {name} of X") for index, name in enumerate(names)})


def labels(y: Any) -> pa.ChunkedArray:
    """`y` as one column, in which None and NaN are null."""
    if hasattr(y, "columns"):
        table = arrow_table(y.reset_index(drop=True) if hasattr(y, "reset_index") else y, "y")
        if table.num_columns != 1:
            raise InputError(f"y has {table.num_columns} columns; give one label for each row")
        y = table.column(0)
    elif not hasattr(y, "__arrow_c_stream__") and not isinstance(y, pa.Array):
        y = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
        if y.ndim != 1 and y.shape[1:] != (1,):
            raise InputError(f"y has the shape {y.shape}; give one label for each row, or the name of a column")
        y = y.reshape(-1)
    column = _column(y, "y")
    if pa.types.is_dictionary(column.type):
        column = _column(np.array(column.to_pylist(), dtype=object), "y")
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_floating(column.type):
        column = _column(column.to_numpy(), "y")
    return column


def named_labels(X: Examples, y: str, tables: Tables | None) -> pa.ChunkedArray:
    """The labels that `y` names: a column of `X`, or whether that is one of some values."""
    location = location_of(X)
    examples = examples_table(X) if location is None else frame_named(tables, location)
    if examples is None:
        raise InputError("X is no data frame, so give its labels as y; `hornet evaluate` scores stored tables")
    name, has_values, values = (y, "", "") if y in examples.column_names else y.partition("=")
    if name not in examples.column_names:
        raise InputError(f"X has no column `{name}`")
    known = labels(examples.column(examples.column_names.index(name)))
    if not has_values:
        return known
    is_number = pa.types.is_integer(known.type) or pa.types.is_floating(known.type)
    common = pa.float64() if is_number else known.type if pa.types.is_boolean(known.type) else pa.string()
    try:
        is_positive = pc.is_in(known.cast(common), pa.array([own.strip() for own in values.split(",")]).cast(common))
    except pa.ArrowException as cause:
        raise InputError(f"`{values}` cannot be values of `{name}`: {cause}") from cause
    return pc.if_else(is_labelled(known), is_positive, None)


def is_labelled(known: pa.ChunkedArray) -> NDArray[np.bool_]:
    """For each of some `labels`, whether it is neither null nor empty."""
    values = known.to_numpy()
    has_value = np.asarray(known.is_valid())
    return np.asarray(has_value & (values != "") if values.dtype == object else has_value)


def _column(values: Any, what: str) -> pa.ChunkedArray:
    try:
        if isinstance(values, np.ndarray) or hasattr(values, "iloc"):
            values = pa.array(values, from_pandas=True)
        return pa.chunked_array([values] if isinstance(values, pa.Array) else values)
    except (TypeError, ValueError, OverflowError, pa.ArrowException) as cause:
        raise InputError(f"{what} cannot be read: {cause}") from cause
