"""Fitting, and applying a model to rows: what classifiers and regressors share."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from hornet import _native
from hornet._errors import InputError, reworded
from hornet._fitted import Fitted
from hornet._names import label_name
from hornet._parameters import RESOURCES, SEARCH, Kind
from hornet._placing import ONLY_X, STANDS_FOR, for_fit, for_predict, spelled_as_in
from hornet._progress import Listener, listening
from hornet._tables import (
    Examples,
    Tables,
    examples_table,
    is_labelled,
    labels,
    location_of,
    named_labels,
    open_tables,
    with_table,
)


class RuleEstimator(TransformerMixin, Fitted, ABC):
    def fit(self, X: Examples, y: ArrayLike | str | None = None) -> Self:
        """Learns rules.

        `X` is the target's table with its key: a data frame, an array, the name of one of `tables`, a path or a URL.
        `y` is a label for each of its rows, or the name of its column of labels. A row with no label is no example.
        `X` may also be a task file, with no `y`.
        """
        fitted = self.__sklearn_clone__()
        with listening(self.progress) as listener:
            task, known = fitted._task_of(X, y, listener)
            for warning in task.warnings():
                listener("warning", warning)
            for line in task.left_out():
                listener("note", f"left out: {line}")
            model = task.learn(listener, self._flags(SEARCH + RESOURCES), self._name("coordinator"))
            if not model.rules():
                listener("warning", "no rule was found, so every row gets the same prediction")
            fitted._take(model, task, known)
            fitted.account_ = reworded(task.account() or "")
            fitted.notes_ = list(listener.remarks)
        # A fit that fails or is interrupted leaves the last one whole.
        for name in set(vars(self)) - set(vars(fitted)):
            if name.endswith("_"):
                delattr(self, name)
        for name in set(vars(fitted)) - set(self.get_params(deep=False)):
            setattr(self, name, getattr(fitted, name))
        return self

    @abstractmethod
    def predict(self, X: Examples, *, tables: Tables | None = None) -> NDArray[Any]:
        """The label of each row of `X`."""

    def transform(self, X: Examples, *, tables: Tables | None = None) -> NDArray[np.float64]:
        """For each row of `X`, 1 or 0 for each rule, and then the values of the rules' aggregates: see `features_`."""
        batch = self._applied(self._model.transform, X, tables)
        columns = np.empty((batch.num_rows, batch.num_columns))
        for index, column in enumerate(batch.columns):
            columns[:, index] = column.to_numpy()
        return columns

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> NDArray[np.object_]:
        """The names of the columns of `transform`."""
        return np.array(list(self.features_), dtype=object)

    def apply(self, X: Examples, *, tables: Tables | None = None) -> NDArray[np.int64]:
        """For each row of `X`, the index in `rules_` of the rule that decides it or adds most to it, or else -1."""
        return np.asarray(self._predictions(X, tables).column("rule").fill_null(0).to_numpy() - 1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    @abstractmethod
    def _kind(self, known: pa.ChunkedArray | None) -> Kind:
        """What is asked of a column of labels, which may have been seen."""

    def _task_of(
        self, X: Examples, y: ArrayLike | str | None, listener: Listener
    ) -> tuple[_native.Task, pa.ChunkedArray | None]:
        """The task, and its labels if they are in memory."""
        location = location_of(X)
        if location is not None and location.endswith(".toml"):
            if y is not None or self.tables is not None:
                raise InputError("a task file names its own tables and target; leave out tables and y")
            return _native.Task(location), None
        if y is None:
            raise InputError("fit requires y to be passed, but the target y is None; give labels, or a column's name")
        tables, known = open_tables(self.tables), None

        def columns() -> dict[str, list[str]]:
            return dict(tables.columns(listener, self._csv())) if self.tables else {}

        if location is None:
            examples, label, known = self._labelled(examples_table(X), y)
            column = label.partition("=")[0] if known is None else label
            name, examples = for_fit(
                examples, column, self._name("table"), self.tables, columns(), self._stated_key, listener
            )
            tables = with_table(tables, name, examples)
        elif isinstance(y, str):
            name, label = location, y
            if not self._is_table(location):
                others = columns()
                name = spelled_as_in(others, self._name("table") or _stem(location))
                if name in others:
                    listener("note", STANDS_FOR.format(name))
                tables = tables.with_location(name, location)
        else:
            raise InputError("X is a name, a path or a URL, so y is the name of its column of labels")
        is_target = "=" in label and known is None
        question = self._question(
            "target" if is_target else self._kind(known), f"{name}.{label}", has_literal_labels=known is not None
        )
        return tables.task(listener, question), known

    def _labelled(self, examples: pa.Table, y: ArrayLike | str) -> tuple[pa.Table, str, pa.ChunkedArray | None]:
        """The examples with a column of labels, what is to be learned of that, and the labels if it is all of them."""
        if isinstance(y, str):
            label = y
            known = labels(examples.column(y)) if examples.column_names.count(y) == 1 else None
        else:
            known = labels(y)
            if len(known) != examples.num_rows:
                raise InputError(f"X has {examples.num_rows} rows, and y has {len(known)}")
            name = getattr(y, "name", None) or next(iter(getattr(y, "columns", ())), None)
            label = label_name(examples, name if isinstance(name, str) else None, known)
        if examples.num_rows == 0:
            raise InputError("X has no rows")
        self.feature_names_in_ = np.array([own for own in examples.column_names if own != label], dtype=object)
        self.n_features_in_ = len(self.feature_names_in_)
        if known is None:
            return examples, label, None
        if label in examples.column_names:
            return examples.set_column(examples.column_names.index(label), label, known), label, known
        return examples.append_column(label, known), label, known

    def _stated_key(self, table: str) -> list[str]:
        keys = (key.removeprefix(f"{table}.") for key in self._list("keys", ".") if key.startswith(f"{table}."))
        return [column.strip() for key in keys for column in key.split(",")]

    def _is_table(self, name: str, tables: Tables | None = None) -> bool:
        """Whether `X` names one of the tables, and not a file."""
        tables = self.tables if tables is None else tables
        if isinstance(tables, Mapping):
            return name in tables
        return tables is not None and not re.search(r"[/\\]", name) and not os.path.isfile(name)

    def _predictions(self, X: Examples, tables: Tables | None) -> pa.RecordBatch:
        return self._applied(self._model.predict, X, tables)

    def _applied(self, apply: Callable[..., pa.RecordBatch], X: Examples, tables: Tables | None) -> pa.RecordBatch:
        """A row for each row of `X`."""
        name = self._file["predicates"].get(self._file["target"], {}).get("table") or self._file["target"]
        tables = self.tables if tables is None else tables
        location = location_of(X)
        is_whole = False
        if location is not None and self._is_table(location, tables):
            is_whole = location.lower() == name.lower()
            if isinstance(tables, Mapping):
                X = tables[location]
            elif not is_whole:
                raise InputError(f"the model predicts the rows of `{name}`, and X is `{location}`, which is no file")
        with listening(self.progress) as listener:
            needs_others = not is_whole and self._model.reads_other_rows()
            opened, flags = open_tables(tables, without=spelled_as_in(tables, name)), self._flags(RESOURCES)
            if is_whole and not isinstance(tables, Mapping):
                return apply(listener, opened, flags)
            if (location := location_of(X)) is not None:
                if needs_others:
                    listener("warning", ONLY_X.format(name))
                return apply(listener, opened.with_location(name, location), flags)
            examples = examples_table(X, list(getattr(self, "feature_names_in_", ())))
            if not needs_others:
                return apply(listener, with_table(opened, name, examples), flags)
            rows, places = for_predict(examples, name, self._file.get("database", {}), tables, listener)
            return apply(listener, with_table(opened, name, rows), flags).take(places)

    def _score(
        self, metric: Callable[..., float], X: Examples, y: ArrayLike | str, sample_weight: ArrayLike | None
    ) -> float:
        """Of the rows that have a label."""
        known = named_labels(X, y, self.tables) if isinstance(y, str) else labels(y)
        predicted = self.predict(X)
        if len(known) != len(predicted):
            raise InputError(f"X has {len(predicted)} rows, and y has {len(known)}")
        has_label = is_labelled(known)
        weights = None if sample_weight is None else np.asarray(sample_weight)[has_label]
        return float(metric(known.filter(has_label).to_numpy(), predicted[has_label], sample_weight=weights))


def _stem(location: str) -> str:
    """A file's name without its endings."""
    path = unquote(urlsplit(location).path) if "://" in location else location.replace("\\", "/")
    return PurePosixPath(path).name.partition(".")[0] or "examples"
