"""The habits of scikit-learn."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hornet import HornetNote, HornetWarning, InputError, RuleClassifier, RuleRegressor

ALGORITHMS = ["hornet", "boost", "tree", "quickfoil", "foil", "foil-d", "foil-dh", "noisy-or", "nfoil"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm(club, algorithm):
    X, facts, tables = club
    y = (facts.came > 0) & (X.plan == "day")
    model = RuleClassifier(tables, algorithm=algorithm, filter=5).fit(X[:400], y[:400])
    assert model.score(X[400:], y[400:]) == 1
    assert (model.predict_proba(X).argmax(axis=1) == y).all()


@pytest.mark.parametrize(
    "classes", [[False, True], [0, 1], [2.0, -1.0], ["z", "a"], ["yes", "no"], [10, 9, 100], ["NA", "EU", "007"]]
)
def test_classes_come_back_as_they_were_given(club, classes, tmp_path):
    X, facts, tables = club
    y = np.array(classes)[np.minimum(facts.came // 3, len(classes) - 1)]
    RuleClassifier(tables).fit(X, y).save(tmp_path / "model.json")
    model = RuleClassifier.load(tmp_path / "model.json", tables)
    assert repr(model.classes_.tolist()) == repr(sorted(classes))
    probabilities = model.predict_proba(X)
    assert (model.predict(X) == y).all() and (model.classes_[probabilities.argmax(axis=1)] == y).all()
    assert np.allclose(probabilities.sum(axis=1), 1, atol=1e-4)


def test_a_row_with_no_label_is_no_example(shop):
    X, y, tables = shop
    model = RuleClassifier(tables).fit(X, y.mask(y.index % 10 == 0))
    assert "24 rows are no examples" in model.account_ and model.score(X, y) == 1


def test_score_takes_the_labels_that_fit_does(shop, club):
    X, y, tables = shop
    labelled = X.assign(status=y.mask(y.index % 10 == 0))
    for label in (labelled.status, "status", "status=late"):
        assert RuleClassifier(tables).fit(labelled, label).score(labelled, label) == 1
    for late, label in [(y == "late", "late=True"), ((y == "late") * 2.0, "late=2.0")]:
        assert RuleClassifier(tables).fit(X.assign(late=late), label).score(X.assign(late=late), label) == 1
    model = RuleClassifier(tables).fit(X, y)
    assert model.score(X[:3], [y[0], None, "lost"], sample_weight=[3, 5, 1]) == 0.75
    with pytest.raises(InputError, match="X has no column `status`"):
        model.score(X, "status")
    X, facts, tables = club
    X = X.assign(came=facts.came.mask(X.index % 10 == 0))
    assert RuleRegressor(tables).fit(X, "came").score(X, "came") > 0.9


def test_a_file_that_names_one_class_says_what_true_means(club, tmp_path):
    X, facts, tables = club
    X = X.assign(grade=np.where(facts.came > 3, 0, 1))
    RuleClassifier(tables).fit(X, "grade=0").save(tmp_path / "model.json")
    with pytest.warns(HornetNote, match="predicts whether grade is 0"):
        assert RuleClassifier.load(tmp_path / "model.json", tables).score(X, "grade=0") == 1


def test_decimals_are_classes_and_truth_values_are_numbers(club):
    X, facts, tables = club
    prices = [[Decimal("1.50"), Decimal("2.00")][came > 3] for came in facts.came]
    assert RuleClassifier(tables).fit(X, prices).predict(X).tolist() == prices
    assert RuleRegressor(tables).fit(X, facts.came > 3).score(X, facts.came > 3) > 0.99


def test_a_number(club, tmp_path):
    X, facts, tables = club
    model = RuleRegressor(tables, algorithm="boost").fit(X[:400], facts.spent[:400])
    assert is_regressor(model) and model.score(X[400:], facts.spent[400:]) > 0.97
    model.save(tmp_path / "model.json")
    assert (RuleRegressor.load(tmp_path / "model.json", tables).predict(X) == model.predict(X)).all()
    with pytest.raises(InputError, match="use RuleRegressor"):
        RuleClassifier.load(tmp_path / "model.json")


def test_a_clone_shares_the_tables_and_a_pickle_predicts(shop):
    X, y, tables = shop
    model = RuleClassifier(tables, max_rules=1).fit(X, y)
    twin = clone(model)
    assert is_classifier(twin) and twin.tables is tables and twin.max_rules == len(model.rules_) == 1
    with pytest.raises(NotFittedError):
        twin.predict(X)
    assert (pickle.loads(pickle.dumps(model)).predict_proba(X) == model.predict_proba(X)).all()


def test_cross_validation_and_a_search_in_other_processes(club):
    X, facts, tables = club
    y = facts.came >= 5
    assert cross_val_score(RuleClassifier(tables), X, y, cv=3, scoring="roc_auc").tolist() == [1, 1, 1]
    search = GridSearchCV(RuleClassifier(tables), {"aggregates": [False, True]}, cv=2, n_jobs=2).fit(X, y)
    assert search.best_params_ == {"aggregates": True}


def test_transform_gives_the_rules_and_the_aggregates(club):
    X, facts, tables = club
    y = facts.came >= 5
    model = RuleClassifier(tables).set_output(transform="pandas").fit(X, y)
    columns = model.transform(X[::-1])
    assert list(columns) == ["rule_1", "aggregate_1"] and model.features_["aggregate_1"].startswith("count(")
    assert (columns.rule_1 == y[::-1]).all() and (columns.aggregate_1 == facts.came[::-1]).all()
    assert (model.apply(X) == np.where(y, 0, -1)).all()


def test_a_missing_aggregate_is_zero_and_has_a_column_of_its_own(club):
    X, facts, tables = club
    mean = (facts.spent / facts.came).fillna(0)
    model = RuleClassifier(tables).fit(X, mean > 20)
    columns = pd.DataFrame(model.transform(X), columns=model.get_feature_names_out())
    assert np.allclose(columns.aggregate_1, mean) and (columns.aggregate_1_missing == (facts.came == 0)).all()


def test_it_is_a_step_of_a_pipeline_or_the_last(club):
    X, facts, tables = club
    y = facts.spent > 100
    first = make_pipeline(RuleClassifier(tables, algorithm="boost"), StandardScaler(), LogisticRegression())
    assert cross_val_score(first, X, y, cv=2).min() > 0.97
    numbers = facts.assign(rank=np.arange(600))
    assert make_pipeline(StandardScaler(), RuleClassifier()).fit(numbers, y).score(numbers, y) == 1


def test_with_no_rule_every_row_gets_the_commonest_class_or_the_mean():
    X, y = pd.DataFrame({"same": ["a"] * 40}), np.array([1, 1, 1, 0, 1, 1, 1, 2] * 5)
    for model, labels, expected in [
        (RuleClassifier(), y == 1, True),
        (RuleClassifier(), y, 1),
        (RuleRegressor(), y, 1),
    ]:
        with pytest.warns(HornetWarning, match="no rule was found"):
            model.set_params(time_limit=0).fit(X, labels)
        assert model.predict(X[:3]).tolist() == [expected] * 3 and model.transform(X[:3]).tolist() == [[1]] * 3
