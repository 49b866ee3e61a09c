"""A model as text, as a page and as a file."""

import html
import json
import os
from abc import abstractmethod
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
from sklearn.exceptions import NotFittedError

from hornet import _native
from hornet._errors import HornetError, InputError, raising
from hornet._parameters import RESOURCES, Parameters
from hornet._progress import listening
from hornet._tables import Location, Tables

# The key of a model file for what only this package needs.
KEY = "python"


class Fitted(Parameters):
    rules_: list[str]
    account_: str
    notes_: list[str]
    model_: _native.Model
    # What the model was fitted on, for its report. A pickle leaves it out.
    _task: _native.Task | None = None
    _report: str | None = None

    @property
    def features_(self) -> dict[str, str]:
        """The meaning of each column of `transform`, by its name.

        An aggregate that can be missing is 0 then, and has a second column that says so. A time is days since 1970.
        """
        with raising():
            return dict(self._model.features())

    def describe(self) -> str:
        """The rules with what they cover, as `hornet learn` prints them."""
        with raising():
            return self._model.listing()

    def to_sql(self, dialect: str = "duckdb") -> str:
        """A query that gives the same predictions, for "duckdb", "postgres" or "datafusion"."""
        with raising():
            return self._model.to_sql(dialect)

    def to_prolog(self) -> str:
        """A program for SWI-Prolog."""
        with raising():
            return self._model.to_prolog()

    def to_html(self) -> str:
        """The report on the training examples, which a model that was loaded or unpickled no longer has."""
        model = self._model
        if self._report is None:
            if self._task is None:
                raise HornetError("the model no longer has its training examples; `hornet report` takes its file")
            with listening(self.progress) as listener:
                self._report = self._task.report(listener, model, self._flags(RESOURCES), self._name("coordinator"))
        return self._report

    def save(self, path: Location) -> None:
        """Writes the model file that the `hornet` command reads, all or nothing."""
        text, own = self._model.to_json(), self._stored()
        text = json.dumps({**self._file, KEY: own}, indent=2, default=str) + "\n" if own else text
        draft = Path(f"{os.fsdecode(path)}.{os.getpid()}.tmp")
        try:
            draft.write_bytes(text.encode())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: Location, tables: Tables | None = None, **parameters: Any) -> Self:
        """Reads a model file of this package or of the `hornet` command. `predict` needs the related tables too."""
        estimator = cls(tables, **parameters)
        try:
            text = Path(path).read_text(encoding="utf-8-sig")
            with raising():
                estimator._take(_native.Model(text), None, None)
            estimator._restore(json.loads(text).get(KEY, {}))
        except (InputError, UnicodeDecodeError) as cause:
            raise InputError(f"{os.fsdecode(path)}: {cause}") from None
        estimator.account_, estimator.notes_ = "", []
        return estimator

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_task"}

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            return dict(super()._repr_mimebundle_(**options))
        return {"text/plain": self.describe(), "text/html": self._repr_html_()}

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return str(super()._repr_html_())
        if not self.rules_ or (self._task is None and self._report is None):
            return f"<pre>{html.escape(self.describe())}</pre>"
        # In a frame of its own, the page's style leaves the notebook alone.
        style = "width: 100%; height: 40em; border: 0; resize: vertical"
        return f'<iframe sandbox title="Rules" style="{style}" srcdoc="{html.escape(self.to_html())}"></iframe>'

    @property
    def _model(self) -> _native.Model:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit or load")
        return self.model_

    def _predicts(self) -> str | None:
        """Whether it is a "class" or a "number", unless it is whether a target holds."""
        predicts: str | None = self._label().get("predicts")
        return predicts

    def _label(self) -> dict[str, Any]:
        """What the model's file says of the column of labels."""
        return dict(self._file.get("database", {}).get("label", {}))

    def _take(self, model: _native.Model, task: _native.Task | None, known: pa.ChunkedArray | None) -> None:
        """Becomes fitted. `known` are the labels that the model was learned from, if they are in memory."""
        self.model_, self.rules_, self._task, self._report = model, model.rules(), task, None
        self._file: dict[str, Any] = json.loads(model.to_json())

    @abstractmethod
    def _stored(self) -> dict[str, Any]:
        """What predicting needs, and the model's own file does not say."""

    @abstractmethod
    def _restore(self, stored: dict[str, Any]) -> None:
        """Takes that back."""
