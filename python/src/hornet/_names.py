"""What the table of examples and its label are called, since `X` and `y` do not say."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import chain, count

import pyarrow as pa

from hornet._errors import InputError
from hornet._rows import Union, is_key

_ID = re.compile(r"(.+?)(?:[_ ](?i:id|key)|Id|ID|Key)|(?i:id)_(.+)")


def table_name(
    examples: pa.Table, label: str, others: Mapping[str, Sequence[str]], union_with: Callable[[str], Union | None]
) -> tuple[str, list[str]]:
    """The table that `X` is a part of, or else what its key is the id of, with the tables that it may be a part of."""
    columns = set(examples.column_names) - {label}
    things = [thing for column in examples.column_names if (thing := _thing(column)) and is_key(examples, column)]
    alike = []
    for name, theirs in others.items():
        is_named, has_label = any(_is_named(name, thing) for thing in things), label in theirs
        shared, has_no_more = columns & set(theirs), set(theirs) <= {*columns, label}
        # A lone key only refers to a table that lacks the label.
        if len(shared) < (1 if is_named and has_label else 2):
            continue
        fits = shared == columns or is_named and has_no_more
        has_most = 2 * len(shared) > len(columns) and (len(shared) > 2 or has_label or "id" in map(str.lower, shared))
        if not (fits or is_named or has_most):
            continue
        try:
            rows = union_with(name)
        except InputError:
            rows, fits = None, False
        if fits and _is_part(rows, is_named, has_label, has_no_more):
            return name, []
        if is_named or has_most and (has_label or rows is None or rows.new < examples.num_rows):
            alike.append(name)
    return _own_name(columns, things, others), alike


def _is_part(rows: Union | None, is_named: bool, has_label: bool, has_no_more: bool) -> bool:
    """Of a table whose columns fit those of `X`. Its rows cannot be compared unless it is in memory."""
    if rows is None:
        return is_named or has_label and has_no_more
    if rows.new:
        return False
    is_alike = not rows.changed and (is_named or has_label or has_no_more)
    return is_named and has_label or is_alike or rows.share_more_than_key()


def label_name(examples: pa.Table, name: str | None, labels: pa.ChunkedArray) -> str:
    """That of `y`, unless a column of `X` has it and holds something else."""
    if name and "=" not in name:
        times = examples.column_names.count(name)
        if times == 0 or times == 1 and examples.column(name).to_pylist() == labels.to_pylist():
            return name
    return _unused("label", examples.column_names)


def _own_name(columns: Collection[str], things: Sequence[str], others: Mapping[str, Sequence[str]]) -> str:
    def has_no_table(thing: str | None) -> bool:
        return thing is not None and not any(_is_named(name, thing) for name in others)

    if not things and "id" in map(str.lower, columns):
        referred = Counter(filter(has_no_table, (_thing(column) for theirs in others.values() for column in theirs)))
        things = [str(thing) for thing, times in referred.items() if times == max(referred.values())]
        things = things if len(things) == 1 else []
    thing = next(filter(has_no_table, things), None)
    if thing is None:
        return _unused("examples", others)
    are_plural = 2 * sum(name.endswith("s") for name in others) >= len(others)
    return _plural(thing) if are_plural else thing


def _unused(name: str, taken: Collection[str]) -> str:
    names = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(own for own in names if own not in taken)


def _thing(column: str) -> str | None:
    match = _ID.fullmatch(column)
    return match and (match[1] or match[2])


def _is_named(table: str, thing: str) -> bool:
    def plain(name: str) -> str:
        return re.sub(r"[\W_]", "", name.lower())

    return plain(table.rpartition(".")[2]) in (plain(thing), plain(_plural(thing)))


def _plural(thing: str) -> str:
    if re.search(r"[^aeiou]y$", thing):
        return thing[:-1] + "ies"
    return thing + ("es" if thing.endswith(("s", "x", "ch", "sh")) else "s")
