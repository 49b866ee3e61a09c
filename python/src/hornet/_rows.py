"""`X` as some of the rows of a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hornet._columns import Codes, combined_codes, encoded, is_read, plain, stacked

# The share of a key's values that are different, in dirty data too.
KEY_SHARE = 0.95
# Fewer new rows than this may all agree with old ones in most columns by chance.
FEW_ROWS = 20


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
    columns = [field.name for field in examples.schema if field.name != label and is_read(field.type)]
    both = {name: stacked(examples, whole, name) for name in columns if name in whole.column_names}
    added = [name for name in columns if name not in both]
    codes = {name: encoded(column) for name, column in both.items()}
    count, total = examples.num_rows, examples.num_rows + whole.num_rows
    places, is_kept = np.arange(total), np.ones(total, dtype=bool)
    twins = (
        _twins(combined_codes(codes.values(), total), places[:count], places[count:]) if codes else np.full(count, -1)
    )
    alike = combined_codes([twins + 1, *(encoded(plain(examples, name)) for name in added)], count)
    _, firsts, groups = np.unique(alike, return_index=True, return_inverse=True)
    originals = np.where(twins < 0, places[:count], firsts[groups])
    is_kept[twins[twins >= 0]] = False
    left = np.flatnonzero(twins < 0)
    if len(left) and (identity := _identity(codes, key, left, count)):
        if identity == list(key):
            left = left[np.all([np.asarray(both[name].is_valid())[left] for name in key], axis=0)]
        free = count + np.flatnonzero(is_kept[count:])
        twins[left] = _twins(combined_codes((codes[name] for name in identity), total), left, free)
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
        return any(_are_distinct(combined_codes(own, whole.num_rows)) for own in fewer)

    names = examples.column_names
    rows = pa.table(list(map(kept, names, examples.columns)), names=names) if others else examples
    return Union(rows, count - len(old), others, added, changed, originals, share_more_than_key)


def without_rows(table: pa.Table, is_dropped: NDArray[np.bool_]) -> pa.Table:
    """Also without the columns that the engine leaves out, since Arrow cannot filter all of those."""
    columns = {field.name: plain(table, field.name) for field in table.schema if is_read(field.type)}
    return pa.table(columns).filter(~is_dropped)


def is_key(table: pa.Table, name: str) -> bool:
    return _are_distinct(encoded(plain(table, name)))


def _identity(codes: Mapping[str, Codes], key: Sequence[str], left: NDArray[np.intp], count: int) -> list[str]:
    """What identifies these rows if their values were changed: the key, or the columns in which the table has them."""
    if key and set(key) <= set(codes):
        return list(key)
    unchanged = [name for name, own in codes.items() if np.isin(own[left], own[count:]).all()]
    if len(left) < FEW_ROWS or not unchanged:
        return []
    combined = combined_codes((codes[name] for name in unchanged), len(codes[unchanged[0]]))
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
