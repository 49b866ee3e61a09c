"""Puts `X` among the tables, and says whatever rules may then fail to see."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hornet._columns import plain
from hornet._names import table_name
from hornet._progress import Listener
from hornet._rows import Union, union, without_rows
from hornet._tables import Tables, frame_named

_REMEDY = "to have them seen, give X and all of tables['{0}'] as data frames"
ONLY_X = "the rules look at other rows of {0}, and see only those in X; " + _REMEDY
ADDED = "{1} rows of X are not among those of {0}, and are added to them"
STANDS_FOR = "left out: any row of {0} that X lacks, since X stands for that table; " + _REMEDY


def for_fit(
    examples: pa.Table,
    label: str,
    name: str | None,
    tables: Tables | None,
    columns: Mapping[str, Sequence[str]],
    stated_key: Callable[[str], Sequence[str]],
    listener: Listener,
) -> tuple[str, pa.Table]:
    """The name of the target's table, which may be stated, and all of its rows that are in memory."""

    frame = cache(partial(frame_named, tables))

    @cache
    def union_with(name: str) -> Union | None:
        whole = frame(name)
        return None if whole is None else union(examples, whole, stated_key(name), label)

    if name is None:
        name, alike = table_name(examples, label, columns, union_with)
        for other in alike:
            choice = f'give table="{other}" if it is a part of that, and table="{name}" if not'
            listener("warning", f"X is much like {other}, but is taken for another table; {choice}")
    name = spelled_as_in(columns, name)
    if name not in columns:
        return name, examples
    if lost := [f"{name}.{column}" for column in columns[name] if column not in examples.column_names]:
        listener("note", f"left out: {', '.join(lost)}, since X stands for {name} and has no such column")
    both = union_with(name)
    if both is None:
        listener("note", STANDS_FOR.format(name))
        return name, examples
    if both.new and both.others:
        listener("note", ADDED.format(name, both.new))
    if label in columns[name] and not _has_values(frame(name), examples, label):
        listener("note", f"left out: {name}.{label}, since X stands for {name} and y has that name")
    if copies := int((both.originals != np.arange(examples.num_rows)).sum()):
        remedy = "to weigh a class, give positive_weight"
        listener("warning", f"X repeats {copies} rows of {name}, and rules that count those count each copy; {remedy}")
    _tell_differences(both, name, examples.column_names, listener, "note")
    return name, both.rows


def for_predict(
    examples: pa.Table, name: str, database: Mapping[str, Any], tables: Tables | None, listener: Listener
) -> tuple[pa.Table, NDArray[np.intp]]:
    """All the rows of the target's table, for rules that read other rows, and the place among them of each of `X`."""
    whole = frame_named(tables, spelled_as_in(tables, name))
    if whole is None:
        listener("warning", ONLY_X.format(name))
        return examples, np.arange(examples.num_rows)
    table = database.get("tables", {}).get(name, {})
    key = table.get("key", ())
    both = union(examples, whole, key, database.get("label", {}).get("column"))
    has_key = bool(key) and set(key) <= set(examples.column_names)
    if both.new and both.others and not has_key:
        listener("note", ADDED.format(name, both.new) + "; with no key, a row that was changed counts twice")
    _tell_differences(both, name, list(table.get("columns", ())), listener, "warning")
    is_kept = np.ones(both.rows.num_rows, dtype=bool)
    is_kept[: examples.num_rows] = both.originals == np.arange(examples.num_rows)
    return both.rows if is_kept.all() else without_rows(both.rows, ~is_kept), (is_kept.cumsum() - 1)[both.originals]


def spelled_as_in(tables: object, name: str) -> str:
    """The engine takes names that differ only in case for one table's."""
    names = [own for own in tables if isinstance(own, str)] if isinstance(tables, Mapping) else []
    return name if name in names else next((own for own in names if own.lower() == name.lower()), name)


def _has_values(whole: pa.Table | None, examples: pa.Table, label: str) -> bool:
    """Whether the labels may be the table's own column of their name."""
    if whole is None or label not in examples.column_names:
        return True
    ours, theirs = (plain(own, label) for own in (examples, whole))
    if pa.types.is_nested(ours.type) or pa.types.is_nested(theirs.type):
        return False
    return set(ours.drop_null().unique().to_pylist()) <= set(theirs.unique().to_pylist())


def _tell_differences(both: Union, name: str, read: Sequence[str], listener: Listener, of_added: str) -> None:
    if not both.others:
        return
    remedy = f"do to tables['{name}'] what was done to X"
    if changed := ", ".join(f"`{column}`" for column in both.changed if column in read):
        listener("warning", f"X and {name} give the same rows different {changed}, and rules mix the two; {remedy}")
    if added := ", ".join(f"`{column}`" for column in both.added if column in read):
        listener(of_added, f"the rows of {name} that X lacks have no {added}; {remedy}")
