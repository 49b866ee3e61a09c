"""The parameters of an estimator, and how the engine is told of them."""

import copy
import json
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from hornet import _native
from hornet._errors import InputError
from hornet._tables import Tables

Algorithm: TypeAlias = Literal["hornet", "boost", "tree", "quickfoil", "foil", "foil-d", "foil-dh", "noisy-or", "nfoil"]
Kind: TypeAlias = Literal["target", "class", "target_or_class", "number"]
Names: TypeAlias = str | Sequence[str]

RESOURCES = ("threads", "memory_limit")
SEARCH = (
    "algorithm",
    "aggregates",
    "exact",
    "seed",
    "recursion",
    "negation",
    "max_literals",
    "max_variables",
    "max_rules",
    "max_bindings",
    "min_precision",
    "min_support",
    "positive_weight",
    "greedy_score",
    "filter",
    "time_limit",
)

DOC = """

    Parameters
    ----------
    tables : dict, path or URL
        The related tables: by name, each a data frame, a path or a URL; or one folder, bucket or database.
    table : str
        The name of the table that `X` is. By default it is found from the columns of `X`.
    keys : dict or list
        As `{"shifts": ["nurse", "day"]}` or `["shifts.nurse,day"]`. Any that is not given is found in the data.
    joins : dict or list
        As `{"orders.buyer": "customers.id"}` or `["orders.buyer=customers.id"]`. These too are found.
    cutoff : str
        The column of `X` with each example's time. Later rows are kept out of its rules.
    times : dict or list
        As `{"orders": "shipped"}` or `["orders.shipped"]`: when a table's rows became known.
    ignore, use : list
        As `"table"` or `"table.column"`: what to leave out, and what is a plain value whatever it looks like.
    csv : dict
        Settings for delimited files, such as `{"delimiter": ";"}`.
    algorithm : str
        "hornet" (the default) for a few rules, "boost" for the most accurate model, or "tree". For two classes also
        "quickfoil", "foil", "foil-d", "foil-dh", "noisy-or" or "nfoil".
    aggregates, exact, seed, recursion, negation, max_literals, max_variables, max_rules, max_bindings, min_precision, \
min_support, positive_weight, greedy_score, filter
        The flags of `hornet learn`, of which `--score` is `greedy_score`. None is the default of each.
    time_limit : float, timedelta or str
        The search then ends with the best rules so far. A number is seconds.
    threads : int
        By default, every core.
    memory_limit : int or str
        Bytes, or such as "2GiB", besides what the interpreter and its data frames take.
    coordinator : str
        The address of a cluster to fit on. Every table is then a path or a URL that it can read.
    progress : bool
        By default it shows on a terminal and in a notebook.
"""


class Parameters(BaseEstimator):
    def __init__(
        self,
        tables: Tables | None = None,
        *,
        table: str | None = None,
        keys: Mapping[str, Names] | Names | None = None,
        joins: Mapping[str, str] | Sequence[str | tuple[str, str]] | None = None,
        cutoff: str | None = None,
        times: Mapping[str, str] | Names | None = None,
        ignore: Names | None = None,
        use: Names | None = None,
        csv: Mapping[str, Any] | None = None,
        algorithm: Algorithm | None = None,
        aggregates: bool | None = None,
        exact: bool | None = None,
        seed: int | None = None,
        recursion: bool | None = None,
        negation: bool | None = None,
        max_literals: int | None = None,
        max_variables: int | None = None,
        max_rules: int | None = None,
        max_bindings: int | None = None,
        min_precision: float | None = None,
        min_support: int | None = None,
        positive_weight: float | None = None,
        greedy_score: Literal["quickfoil", "foil", "precision", "information", "weighted"] | None = None,
        filter: int | None = None,
        time_limit: float | timedelta | str | None = None,
        threads: int | None = None,
        memory_limit: int | str | None = None,
        coordinator: str | None = None,
        progress: bool | None = None,
    ) -> None:
        self.tables = tables
        self.table = table
        self.keys = keys
        self.joins = joins
        self.cutoff = cutoff
        self.times = times
        self.ignore = ignore
        self.use = use
        self.csv = csv
        self.algorithm = algorithm
        self.aggregates = aggregates
        self.exact = exact
        self.seed = seed
        self.recursion = recursion
        self.negation = negation
        self.max_literals = max_literals
        self.max_variables = max_variables
        self.max_rules = max_rules
        self.max_bindings = max_bindings
        self.min_precision = min_precision
        self.min_support = min_support
        self.positive_weight = positive_weight
        self.greedy_score = greedy_score
        self.filter = filter
        self.time_limit = time_limit
        self.threads = threads
        self.memory_limit = memory_limit
        self.coordinator = coordinator
        self.progress = progress

    def __sklearn_clone__(self) -> Self:
        """A clone shares the tables, which are never changed, and may be large."""
        without_tables = copy.copy(self)
        without_tables.tables = None
        clone: Self = BaseEstimator.__sklearn_clone__(without_tables)
        clone.tables = self.tables
        return clone

    def _flags(self, names: Sequence[str]) -> dict[str, str]:
        values = {name.removeprefix("greedy_").replace("_", "-"): getattr(self, name) for name in names}
        return {flag: _text(flag, value) for flag, value in values.items() if value is not None}

    def _csv(self) -> str:
        return json.dumps({} if self.csv is None else self.csv, default=repr)

    def _question(self, kind: Kind, predicted: str, has_literal_labels: bool) -> _native.Question:
        return _native.Question(
            kind,
            predicted,
            cutoff=self._name("cutoff"),
            times=self._list("times", "."),
            keys=self._list("keys", "."),
            joins=self._list("joins", "="),
            ignored=self._list("ignore", "."),
            used=self._list("use", "."),
            csv=self._csv(),
            has_literal_labels=has_literal_labels,
        )

    def _name(self, parameter: str) -> str | None:
        value = getattr(self, parameter)
        if value is None or isinstance(value, str):
            return value
        raise InputError(f"{parameter} is a {type(value).__name__}; give a string")

    def _list(self, parameter: str, separator: str) -> list[str]:
        """A pair is its two parts with the separator between them."""

        def spelled(entry: object) -> str:
            match entry:
                case str():
                    return entry
                case (str(left), str(right)):
                    return left + separator + right
                case (str(left), [*right]) if all(isinstance(name, str) for name in right):
                    return left + separator + ",".join(map(str, right)) if right else left
            raise InputError(f"{parameter} has {entry!r}; give strings, or pairs of them")

        value = getattr(self, parameter)
        entries = value.items() if isinstance(value, Mapping) else value if isinstance(value, _LISTS) else [value]
        return [] if value is None else [spelled(entry) for entry in entries]


_LISTS = (list, tuple, set, frozenset)


def _text(flag: str, value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if flag == "time-limit" and isinstance(value, timedelta):
        value = value.total_seconds()
    if flag == "time-limit" and isinstance(value, int | float | np.number):
        return f"{1000 * float(value):.0f}ms"
    return str(value)
