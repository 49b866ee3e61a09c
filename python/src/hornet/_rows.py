"""`X` as some of the rows of a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hornet._errors import InputError

# The share of a key's values that are different, in dirty data too.
KEY_SHARE = 0.95
# Fewer new rows than this may all agree with old ones in most columns by chance.
FEW_ROWS = 20

# A number for each row, which is equal where the rows are.
Codes: TypeAlias = NDArray[np.int64]


@dataclass(frozen=True)
class Union:
    """`X` together with a table that it may be a part of."""

    # Those of `X`, and after them the table's others, with the columns of `X` and no label.
    rows: pa.Table
    # How many rows of `X` the table lacks, and how many of the table's `X` lacks.
    new: int
    others: int
    # The columns of `X` that the table lacks, and those in which the two give one row different values.
    added: list[str]
    changed: list[str]
    # For each row of `X`, its own place; or, if `X` has it more often than the table does, that of an equal one.
    originals: NDArray[np.intp]
    # Whether the two agree in more columns than it takes to identify a row.
    share_more_than_key: Callable[[], bool]


def union(examples: pa.Table, whole: pa.Table, key: Sequence[str], label: str | None) -> Union:
    """Rows are the same if all their values are. Those of `X` that are left over may be the same by `_identity`."""
    columns = [field.name for field in examples.schema if field.name != label and _is_read(field.type)]
    both = {name: _stacked(examples, whole, name) for name in columns if name in whole.column_names}
    codes = {name: _encoded(column) for name, column in both.items() if not pa.types.is_nested(column.type)}
    count, total = examples.num_rows, examples.num_rows + whole.num_rows
    places, is_kept = np.arange(total), np.ones(total, dtype=bool)
    twins = _twins(_combined(codes.values(), total), places[:count], places[count:]) if codes else np.full(count, -1)
    _, firsts, groups = np.unique(twins, return_index=True, return_inverse=True)
    originals = np.where(twins < 0, places[:count], firsts[groups])
    is_kept[twins[twins >= 0]] = False
    left = np.flatnonzero(twins < 0)
    if len(left) and (identity := _identity(codes, key, left, count)):
        if identity == list(key):
            left = left[np.all([np.asarray(both[name].is_valid())[left] for name in key], axis=0)]
        free = count + np.flatnonzero(is_kept[count:])
        twins[left] = _twins(_combined((codes[name] for name in identity), total), left, free)
        is_kept[twins[twins >= 0]] = False
    old, others = np.flatnonzero(twins >= 0), int(is_kept[count:].sum())
    changed = [name for name, own in codes.items() if (own[old] != own[twins[old]]).any()]

    def kept(name: str, own: pa.ChunkedArray) -> pa.ChunkedArray:
        if name in both:
            return both[name].filter(is_kept)
        return pa.chunked_array([*own.chunks, pa.nulls(others, own.type)], own.type)

    def share_more_than_key() -> bool:
        same = [own[count:] for name, own in codes.items() if name not in changed]
        fewer = combinations(same, len(same) - 1) if len(same) > 1 else ()
        return any(_are_distinct(_combined(own, whole.num_rows)) for own in fewer)

    rows = pa.table(list(map(kept, examples.column_names, examples.columns)), names=examples.column_names)
    added = [name for name in columns if name not in both]
    return Union(rows if others else examples, count - len(old), others, added, changed, originals, share_more_than_key)


def without_rows(table: pa.Table, is_dropped: NDArray[np.bool_]) -> pa.Table:
    """Also without the columns that the engine leaves out, since Arrow cannot filter all of those."""
    columns = {field.name: _plain(table, field.name) for field in table.schema if _is_read(field.type)}
    return pa.table(columns).filter(~is_dropped)


def is_key(table: pa.Table, name: str) -> bool:
    column = _plain(table, name)
    return not pa.types.is_nested(column.type) and _are_distinct(_encoded(column))


def _is_read(type: pa.DataType) -> bool:
    """The fields of a struct are columns, and the engine leaves out lists and maps."""
    return bool(pa.types.is_struct(type) or not pa.types.is_nested(type))


def _identity(codes: Mapping[str, Codes], key: Sequence[str], left: NDArray[np.intp], count: int) -> list[str]:
    """What identifies these rows if their values were changed: the key, or the columns in which the table has them."""
    if key and set(key) <= set(codes):
        return list(key)
    unchanged = [name for name, own in codes.items() if np.isin(own[left], own[count:]).all()]
    if len(left) < FEW_ROWS or not unchanged:
        return []
    combined = _combined((codes[name] for name in unchanged), len(codes[unchanged[0]]))
    return unchanged if np.isin(combined[left], combined[count:]).all() and _are_distinct(combined[count:]) else []


def _twins(codes: Codes, ours: NDArray[np.intp], theirs: NDArray[np.intp]) -> NDArray[np.intp]:
    """For each of some rows, an equal one among some others, or -1. Equal rows take turns."""
    order, theirs = np.argsort(codes[ours], kind="stable"), theirs[np.argsort(codes[theirs], kind="stable")]
    wanted, offered = codes[ours[order]], codes[theirs]
    first, end = np.searchsorted(offered, wanted), np.searchsorted(offered, wanted, side="right")
    turn = np.arange(len(ours)) - np.searchsorted(wanted, wanted)
    twins = np.full(len(ours), -1)
    twins[order[first < end]] = theirs[np.minimum(first + turn, end - 1)[first < end]]
    return twins


def _are_distinct(codes: Codes) -> bool:
    return len(pc.unique(codes)) >= KEY_SHARE * len(codes)


def _combined(columns: Iterable[Codes], rows: int) -> Codes:
    combined, span = np.zeros(rows, dtype=np.int64), 1
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        if span * size > np.iinfo(np.int64).max:
            combined, span = _encoded(pa.chunked_array([combined])), rows
        combined, span = combined * size + codes, span * size
    return combined


def _encoded(column: pa.ChunkedArray) -> Codes:
    if pa.types.is_null(column.type):
        return np.zeros(len(column), dtype=np.int64)
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return np.asarray(encoded.indices, dtype=np.int64)


def _stacked(examples: pa.Table, whole: pa.Table, name: str) -> pa.ChunkedArray:
    """The column of `X`, and after it the table's, in a type that holds both."""
    ours, theirs = _plain(examples, name), _plain(whole, name)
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


def _plain(table: pa.Table, name: str) -> pa.ChunkedArray:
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
