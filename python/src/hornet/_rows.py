"""`X` as some of the rows of a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hornet._errors import InputError

# The share of a key's values that are different, in dirty data too.
KEY_SHARE = 0.95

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


def union(examples: pa.Table, whole: pa.Table, key: Sequence[str], label: str | None) -> Union:
    """Rows are the same if all their values are. If that leaves some of `X` over, see `_identities`."""
    columns = [field.name for field in examples.schema if field.name != label and _is_read(field.type)]
    both = {name: _stacked(examples, whole, name) for name in columns if name in whole.column_names}
    codes = {name: _encoded(column) for name, column in both.items() if not pa.types.is_nested(column.type)}
    count, total = examples.num_rows, examples.num_rows + whole.num_rows
    twins = _twins(_combined(list(codes.values()), total), count) if codes else np.full(count, -1)
    if (twins < 0).any():
        candidates = (_combined([codes[name] for name in names], total) for names in _identities(codes, key, count))
        identity = next((own for own in candidates if _are_distinct(own[count:])), None)
        twins = twins if identity is None else _twins(identity, count)
    is_old = twins >= 0
    is_kept = np.ones(total, dtype=bool)
    is_kept[twins[is_old]] = False
    others = int(is_kept[count:].sum())

    def kept(name: str, own: pa.ChunkedArray) -> pa.ChunkedArray:
        if name in both:
            return both[name].filter(is_kept)
        return pa.chunked_array([*own.chunks, pa.nulls(others, own.type)], own.type)

    rows = pa.table(list(map(kept, examples.column_names, examples.columns)), names=examples.column_names)
    return Union(
        rows=rows if others else examples,
        new=int((~is_old).sum()),
        others=others,
        added=[name for name in columns if name not in both],
        changed=[name for name, own in codes.items() if (own[:count][is_old] != own[twins[is_old]]).any()],
    )


def is_key(table: pa.Table, name: str) -> bool:
    column = _plain(table, name)
    return not pa.types.is_nested(column.type) and _are_distinct(_encoded(column))


def _is_read(type: pa.DataType) -> bool:
    """The fields of a struct are columns, and the engine leaves out lists and maps."""
    return bool(pa.types.is_struct(type) or not pa.types.is_nested(type))


def _identities(codes: Mapping[str, Codes], key: Sequence[str], count: int) -> Iterator[Sequence[str]]:
    """What may identify a row whose values were changed: its key, or the columns with no value that the table lacks."""
    if key and set(key) <= set(codes):
        yield key
    if unchanged := [name for name, own in codes.items() if np.isin(own[:count], own[count:]).all()]:
        combined = _combined([codes[name] for name in unchanged], len(codes[unchanged[0]]))
        if np.isin(combined[:count], combined[count:]).all():
            yield unchanged


def _twins(codes: Codes, count: int) -> NDArray[np.intp]:
    """For each of the first `count` rows, an equal one among the rest, or -1. Equal rows take turns."""
    ours, theirs = np.argsort(codes[:count], kind="stable"), count + np.argsort(codes[count:], kind="stable")
    wanted, offered = codes[ours], codes[theirs]
    first, end = np.searchsorted(offered, wanted), np.searchsorted(offered, wanted, side="right")
    turn = np.arange(count) - np.searchsorted(wanted, wanted)
    twins = np.full(count, -1)
    twins[ours[first < end]] = theirs[np.minimum(first + turn, end - 1)[first < end]]
    return twins


def _are_distinct(codes: Codes) -> bool:
    return len(pc.unique(codes)) >= KEY_SHARE * len(codes)


def _combined(columns: Sequence[Codes], rows: int) -> Codes:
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
    """The column of `X`, and after it the table's. Where one is text and the other is not, the text is parsed."""
    ours, theirs = _plain(examples, name), _plain(whole, name)
    try:
        return pa.concat_tables([pa.table({name: own}) for own in (ours, theirs)], promote_options="permissive")[0]
    except pa.ArrowException:
        common = theirs.type if pa.types.is_large_string(ours.type) else ours.type
    try:
        return pa.chunked_array([*ours.cast(common).chunks, *theirs.cast(common).chunks], common)
    except pa.ArrowException as cause:
        raise InputError(f"`{name}` is {ours.type} in X and {theirs.type} in its table: {cause}") from cause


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
