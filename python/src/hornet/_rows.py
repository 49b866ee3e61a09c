"""`X` as some of the rows of a table."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hornet._errors import InputError

# The share of a key's values that are different, in dirty data too.
KEY_SHARE = 0.95


def is_key(table: pa.Table, name: str) -> bool:
    try:
        return bool(len(pc.unique(_plain(table, name))) >= KEY_SHARE * table.num_rows)
    except pa.ArrowException:
        return False


def key_of(examples: pa.Table, whole: pa.Table, stated: Sequence[str]) -> list[str]:
    """The columns that tell whether a row of one is a row of the other: a key, or else all that they share."""
    shared = [name for name in examples.column_names if name in whole.column_names]
    if stated and set(stated) <= set(shared):
        return list(stated)
    named_first = sorted(shared, key=lambda name: not name.lower().endswith(("id", "key")))
    found = next(([name] for name in named_first if is_key(whole, name)), None)
    return found or [name for name in shared if not pa.types.is_nested(whole.schema.field(name).type)]


def other_rows(whole: pa.Table, examples: pa.Table, key: Sequence[str]) -> pa.Table:
    """The rows of `whole` whose key no row of `examples` has."""
    if not key:
        return whole.slice(0, 0)
    codes = np.zeros(whole.num_rows + examples.num_rows, dtype=np.int64)
    for name in key:
        both = pa.concat_tables([pa.table({name: _plain(own, name)}) for own in (whole, examples)], **_PROMOTING)
        encoded = both.column(0).combine_chunks().dictionary_encode(null_encoding="encode")
        codes = np.unique(codes * len(encoded.dictionary) + encoded.indices.to_numpy(), return_inverse=True)[1]
    is_other = ~np.isin(codes[: whole.num_rows], codes[whole.num_rows :])
    return _plain_table(whole).filter(is_other)


def is_within(examples: pa.Table, whole: pa.Table) -> bool:
    try:
        return bool(other_rows(examples, whole, key_of(examples, whole, ())).num_rows == 0)
    except pa.ArrowException:
        return False


def with_other_rows(examples: pa.Table, whole: pa.Table, stated_key: Sequence[str], label: str | None) -> pa.Table:
    """The examples, and after them the other rows of their table, with the same columns and no label."""
    try:
        columns = [name for name in examples.column_names if name != label and name in whole.column_names]
        others = other_rows(whole.select(columns), examples, key_of(examples.select(columns), whole, stated_key))
        if others.num_rows == 0:
            return examples
        return pa.concat_tables([_plain_table(examples), others], **_PROMOTING)
    except (pa.ArrowException, KeyError) as cause:
        raise InputError(f"X does not fit the other rows of its table: {cause}") from cause


_PROMOTING = {"promote_options": "permissive"}


def _plain_table(table: pa.Table) -> pa.Table:
    return pa.table({name: _plain(table, name) for name in table.column_names})


def _plain(table: pa.Table, name: str) -> pa.ChunkedArray:
    """A column in a type that every library's frames can be brought to."""
    column = table.column(table.column_names.index(name))
    if isinstance(column.type, pa.BaseExtensionType):
        column = pa.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    if pa.types.is_dictionary(column.type):
        values = pa.large_string() if pa.types.is_string_view(column.type.value_type) else column.type.value_type
        column = pa.chunked_array([own.dictionary.cast(values).take(own.indices) for own in column.chunks], values)
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column
