"""Rules for two classes or for many."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from hornet import _native
from hornet._errors import HornetNote, InputError, warn
from hornet._estimator import RuleEstimator
from hornet._parameters import DOC, Kind
from hornet._tables import Examples, Tables, is_labelled


class RuleClassifier(ClassifierMixin, RuleEstimator):
    __doc__ = f"""Rules that predict the class of each row of a table, from that row and from the rows related to it.

    Of two classes, the rules describe True, 1 or "yes", or else the rarer.
    `y="status=late,lost"` makes two classes of many.{DOC}
    Attributes
    ----------
    rules_ : list of str
        Each rule, as Prolog.
    classes_ : ndarray
        In the order of the columns of `predict_proba`.
    account_ : str
        The keys, joins and times that were found, and all that was left out.
    notes_ : list of str
        All that `fit` warned of.
    """

    classes_: NDArray[Any]

    def predict(self, X: Examples, *, tables: Tables | None = None) -> NDArray[Any]:
        """The class of each row of `X`, in its order. `tables` take the place of the estimator's own.

        Of two classes, it is the one that the rules describe if any covers the row. Where that class is rare, a rule
        may be worth having at a probability below a half.
        """
        batch = self._predictions(X, tables)
        if not self.rules_:
            return np.asarray(self.classes_[self._probabilities(batch).argmax(axis=1)])
        predicted = batch.column("predicted")
        if self._predicts():
            predicted = pc.index_in(predicted, value_set=pa.array(self._model.classes()))
        return np.asarray(self.classes_[self._places[predicted.to_numpy(zero_copy_only=False).astype(int)]])

    def predict_proba(self, X: Examples, *, tables: Tables | None = None) -> NDArray[np.float64]:
        """For each row of `X`, the probability of each of `classes_`."""
        return self._probabilities(self._predictions(X, tables))

    def score(self, X: Examples, y: ArrayLike | str, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy on the rows that have a label. `y` is as for `fit`."""
        return self._score(accuracy_score, X, y, sample_weight)

    def _probabilities(self, batch: pa.RecordBatch) -> NDArray[np.float64]:
        columns = [column.to_numpy() for column in batch.columns[2:]]
        if not self._predicts():
            columns.insert(0, 1 - columns[0])
        if not columns and not self._shares:
            raise InputError("the model has no rules, and does not know its classes")
        probabilities = np.zeros((batch.num_rows, len(self.classes_)))
        for place, column in zip(self._places, columns or self._shares, strict=True):
            probabilities[:, place] += column
        return probabilities

    def _kind(self, known: pa.ChunkedArray | None) -> Kind:
        if known is None:
            return "target_or_class"
        classes = _classes_of(known)
        if classes.dtype.kind == "f" and len(classes) > 2 and (classes != classes.round()).any():
            raise InputError("Unknown label type: y is continuous; RuleRegressor predicts numbers")
        if len(classes) < 2:
            raise InputError(f"y has {len(classes)} class{'es' * (len(classes) != 1)}, so there is nothing to learn")
        return "class" if len(classes) > 2 else "target_or_class"

    def _take(self, model: _native.Model, task: _native.Task | None, known: pa.ChunkedArray | None) -> None:
        super()._take(model, task, known)
        if self._predicts() == "number":
            raise InputError("the model predicts a number; use RuleRegressor")
        texts = (task and task.two_classes()) or model.classes()
        self._shares: list[float] = []
        if known is None:
            self._order(self._typed(texts) if texts else self._own_classes())
        elif texts:
            self.classes_ = _classes_of(known)
            self._places = np.array([_place_of(text, self.classes_) for text in texts])
        else:
            classes, counts = np.unique(_labelled(known), return_counts=True)
            self._order(classes.tolist())
            self._shares = (counts / counts.sum()).tolist()

    def _stored(self) -> dict[str, Any]:
        classes = self.classes_[self._places].tolist()
        # By their text, since 1 == True.
        is_plain = repr(classes) == repr(self._own_classes())
        return {} if is_plain else {"classes": classes, **({"shares": self._shares} if self._shares else {})}

    def _restore(self, stored: dict[str, Any]) -> None:
        if "classes" in stored:
            if self.rules_ and len(stored["classes"]) != len(self._places):
                raise InputError("its `classes` are not those of its rules")
            self._order(stored["classes"])
            self._shares = stored.get("shares", [])
        elif not self._predicts() and self._label().get("positive", []) not in ([], ["true"], ["1"]):
            meaning = f"{self._label()['column']} is {' or '.join(self._label()['positive'])}"
            warn(f"the file does not name the other class, so the model predicts whether {meaning}", HornetNote)

    def _order(self, classes: list[Any]) -> None:
        """Takes the classes in the model's order."""
        self.classes_, self._places = np.unique(np.array(classes), return_inverse=True)

    def _own_classes(self) -> list[Any]:
        """Those that the model's file implies, in its order."""
        if self._predicts():
            return self._typed(self._model.classes())
        is_one = self._label().get("positive") == ["1"]
        return [0, 1] if is_one else [False, True]

    def _typed(self, texts: list[str]) -> list[Any]:
        """Labels as the values that they spell, if all spell one kind."""
        if set(texts) <= {"false", "true"}:
            return [text == "true" for text in texts]
        return (
            [int(text) for text in texts] if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in texts) else texts
        )


def _labelled(known: pa.ChunkedArray) -> NDArray[Any]:
    return np.asarray(known.filter(is_labelled(known)).to_numpy())


def _classes_of(known: pa.ChunkedArray) -> NDArray[Any]:
    if pa.types.is_nested(known.type):
        raise InputError(f"y holds values of type {known.type}; give one label for each row")
    return np.unique(_labelled(pa.chunked_array([pc.unique(known)])))


def _place_of(text: str, classes: NDArray[Any]) -> int:
    """Which of the classes the engine means by a text."""
    if classes.dtype.kind == "f":
        return int(np.abs(classes - float(text)).argmin())
    spelled = [own.decode(errors="replace") if isinstance(own, bytes) else str(own) for own in classes]
    for fold in (str, str.strip, lambda own: own.strip().lower()):
        if fold(text) in (folded := [fold(own) for own in spelled]):
            return folded.index(fold(text))
    raise InputError(f"the label `{text}` is none of y as it was given; give the labels as strings or whole numbers")
