"""Rules for a number."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from hornet import _native
from hornet._errors import InputError
from hornet._estimator import RuleEstimator
from hornet._parameters import DOC, Kind
from hornet._tables import Examples, Tables


class RuleRegressor(RegressorMixin, RuleEstimator):
    __doc__ = f"""Rules that predict a number for each row of a table, from that row and the related ones.{DOC}
    Attributes
    ----------
    rules_ : list of str
        Each rule, as Prolog.
    account_ : str
        The keys, joins and times that were found, and all that was left out.
    notes_ : list of str
        All that `fit` warned of.
    """

    def predict(self, X: Examples, *, tables: Tables | None = None) -> NDArray[np.float64]:
        """The number for each row of `X`, in its order. `tables` take the place of the estimator's own."""
        predicted = self._predictions(X, tables).column("predicted")
        if not self.rules_ and self._mean is None:
            raise InputError("the model has no rules, and does not know the mean of its labels")
        return np.array(predicted.to_numpy() if self.rules_ else np.full(len(predicted), self._mean))

    def score(self, X: Examples, y: ArrayLike | str, sample_weight: ArrayLike | None = None) -> float:
        """R² on the rows that have a label. `y` is as for `fit`."""
        return self._score(r2_score, X, y, sample_weight)

    def _labelled(self, examples: pa.Table, y: ArrayLike | str) -> tuple[pa.Table, str, pa.ChunkedArray | None]:
        examples, label, known = super()._labelled(examples, y)
        if known is not None and pa.types.is_boolean(known.type):
            known = known.cast(pa.int8())
            examples = examples.set_column(examples.column_names.index(label), label, known)
        return examples, label, known

    def _kind(self, known: pa.ChunkedArray | None) -> Kind:
        if known is not None and pa.types.is_floating(known.type) and pc.any(pc.is_inf(known)).as_py():
            raise InputError("y contains infinity")
        return "number"

    def _take(self, model: _native.Model, task: _native.Task | None, known: pa.ChunkedArray | None) -> None:
        super()._take(model, task, known)
        if self._predicts() != "number":
            raise InputError("the model predicts a class; use RuleClassifier")
        self._mean = None if self.rules_ or known is None else float(known.drop_null().to_numpy().astype(float).mean())

    def _stored(self) -> dict[str, Any]:
        return {} if self._mean is None else {"mean": self._mean}

    def _restore(self, stored: dict[str, Any]) -> None:
        self._mean = stored.get("mean")
