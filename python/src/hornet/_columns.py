"""Columns of any library's frames, in forms that can be compared."""

from collections.abc import Iterable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hornet._errors import InputError

# A number for each row, which is equal where the rows are.
Codes: TypeAlias = NDArray[np.int64]


def is_read(type: pa.DataType) -> bool:
    """The fields of a struct are columns, and the engine leaves out lists and maps."""
    return bool(pa.types.is_struct(type) or not pa.types.is_nested(type))


def combined_codes(columns: Iterable[Codes], rows: int) -> Codes:
    combined, span = np.zeros(rows, dtype=np.int64), 1
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        if span * size > np.iinfo(np.int64).max:
            combined, span = encoded(pa.chunked_array([combined])), rows
        combined, span = combined * size + codes, span * size
    return combined


def encoded(column: pa.ChunkedArray) -> Codes:
    if pa.types.is_struct(column.type):
        return encoded(pa.chunked_array([combined_codes(map(encoded, column.flatten()), len(column))]))
    if pa.types.is_null(column.type) or not is_read(column.type):
        return np.zeros(len(column), dtype=np.int64)
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    return np.asarray(column.combine_chunks().dictionary_encode(null_encoding="encode").indices, dtype=np.int64)


def stacked(examples: pa.Table, whole: pa.Table, name: str) -> pa.ChunkedArray:
    """The column of `X`, and after it the table's, in a type that holds both."""
    ours, theirs = plain(examples, name), plain(whole, name)
    if ours.null_count == len(ours):
        ours = pa.chunked_array([pa.nulls(len(ours), theirs.type)])
    with suppress(pa.ArrowException):
        return pa.concat_tables([pa.table({name: own}) for own in (ours, theirs)], promote_options="permissive")[0]
    # Text is parsed if it can be, and a date is its midnight.
    wider = max(ours.type, theirs.type, key=lambda own: (own != pa.large_string(), pa.types.is_timestamp(own)))
    for common in [wider, *[pa.float64()] * pa.types.is_integer(wider), pa.large_string()]:
        with suppress(pa.ArrowException):
            return pa.chunked_array([*ours.cast(common).chunks, *theirs.cast(common).chunks], common)
    raise InputError(f"`{name}` is {ours.type} in X and {theirs.type} in its table")


def plain(table: pa.Table, name: str) -> pa.ChunkedArray:
    """A column in a type that every library's frames can be brought to."""
    column = table.column(table.column_names.index(name))
    if isinstance(column.type, pa.BaseExtensionType):
        column = pa.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    if pa.types.is_dictionary(column.type):
        values = _plain_type(column.type.value_type)
        column = pa.chunked_array([own.dictionary.cast(values).take(own.indices) for own in column.chunks], values)
    return column.cast(_plain_type(column.type))


def _plain_type(type: pa.DataType) -> pa.DataType:
    if pa.types.is_string(type) or pa.types.is_string_view(type):
        return pa.large_string()
    if pa.types.is_struct(type):
        return pa.struct([field.with_type(_plain_type(field.type)) for field in type])
    if pa.types.is_large_list(type):
        return pa.large_list(_plain_type(type.value_type))
    if pa.types.is_binary_view(type):
        return pa.large_binary()
    return pa.float32() if pa.types.is_float16(type) else type
