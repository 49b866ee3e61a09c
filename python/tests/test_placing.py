"""`X` as a part of one of the tables, or as a table of its own."""

import warnings
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from hornet import HornetNote, HornetWarning, InputError, RuleClassifier
from hornet._rows import union


@pytest.fixture
def orders():
    """Orders in time order, whether each is at least its customer's third by phone, and all of the tables."""
    random = np.random.default_rng(0)
    X = pd.DataFrame({"order_id": np.arange(1500), "customer_id": random.integers(0, 150, 1500)})
    X["placed"] = pd.Timestamp("2025-01-01") + pd.to_timedelta(X.order_id, "h")
    X["channel"] = random.choice(["web", "shop", "phone"], 1500)
    X["amount"] = random.gamma(2, 100, 1500).round(2)
    y = (X.channel == "phone").groupby(X.customer_id).cumsum() >= 3
    return X, y, {"orders": X, "customers": pd.DataFrame({"customer_id": np.arange(150)})}


@pytest.mark.parametrize("is_folder", [False, True])
def test_x_stands_for_the_table_that_it_is_a_part_of(shop, examples, is_folder):
    X, y, tables = shop
    model = RuleClassifier(examples / "shop" if is_folder else {**tables, "orders": X.assign(status=y)})
    model.fit(X[:200], y[:200].to_numpy())
    assert "order_status(" not in "".join(model.rules_) and model.score(X[200:], y[200:]) == 1


def test_rules_see_the_rows_of_the_targets_table_that_are_not_in_x():
    orders = pd.DataFrame({"order_id": np.arange(1200), "customer_id": np.arange(1200) % 100})
    orders["placed"] = pd.Timestamp("2025-01-01") + pd.to_timedelta(orders.order_id, "h")
    y = orders.groupby("customer_id").cumcount() >= 3
    tables = {"orders": pl.from_pandas(orders), "customers": pd.DataFrame({"customer_id": np.arange(100)})}
    model = RuleClassifier(tables, cutoff="placed").fit(orders[1::2], y[1::2])
    assert model.model_.reads_other_rows() and "600 rows are no examples" in model.account_
    assert (model.predict(orders[250:350]) == y[250:350]).all()
    with pytest.warns(HornetWarning, match="see only those in X"):
        model.predict(orders[250:350], tables={"customers": tables["customers"]})


def test_x_does_not_stand_for_another_table_that_has_its_columns(club):
    X, facts, _ = club
    y = facts.came > 3
    assert RuleClassifier({"complaints": X[y]}).fit(X, y).score(X, y) == 1
    weeks = pd.DataFrame({"shop_id": np.arange(600) // 30, "week": np.arange(600) % 30})
    model = RuleClassifier({"sales": weeks.assign(units=facts.came)}).fit(weeks, y.to_numpy())
    assert model.score(weeks, y) == 1
    with pytest.warns(HornetWarning):
        notes = RuleClassifier({"members": X.assign(visits=facts.came)}).fit(X, y.to_numpy()).notes_
    assert "left out: members.visits, since X stands for members and has no such column" in notes


@pytest.mark.parametrize("is_folder", [False, True])
def test_the_same_columns_do_not_make_the_same_table(tmp_path, is_folder):
    days = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.random.default_rng(0).integers(0, 600, 800), "D")
    X, upgrades = (pd.DataFrame({"customer_id": np.arange(400), "date": own}) for own in (days[:400], days[400:]))
    tables = {"customers": X[["customer_id"]], "upgrades": upgrades}
    for name, table in tables.items():
        table.to_parquet(tmp_path / f"{name}.parquet")
    y = (upgrades.date <= X.date).to_numpy()
    assert RuleClassifier(tmp_path if is_folder else tables, cutoff="date").fit(X, y).score(X, y) == 1


def test_a_table_with_no_key_keeps_each_row_once(orders):
    whole = orders[0].drop(columns="order_id")
    whole = pd.concat([whole, whole[:10]], ignore_index=True)
    part = whole[5::2]
    for X, changed in [(part, []), (part.assign(amount=part.amount.round()), ["amount"])]:
        both = union(pa.table(X.reset_index(drop=True)), pa.table(whole), (), None)
        assert (both.new, both.changed) == (0, changed)
        assert sorted(both.rows["placed"].to_pylist()) == sorted(whole.placed)


def test_rows_that_differ_in_a_new_column_or_in_a_struct_are_no_copies():
    both = union(pa.table({"id": [1, 1, 1], "asof": [5, 6, 5]}), pa.table({"id": [1, 2]}), ["id"], None)
    assert both.originals.tolist() == [0, 1, 0]
    whole = pa.table({"id": [1, 1], "box": [{"kg": 1}, {"kg": 2}]})
    assert union(whole[1:], whole, (), None).rows["box"].to_pylist() == [{"kg": 2}, {"kg": 1}]


def test_a_union_is_that_of_multisets():
    random = np.random.default_rng(0)
    for _ in range(50):
        whole, X = (random.integers(0, 3, (random.integers(0, 40), 2)) for _ in range(2))
        both = union(*(pa.table({"a": own[:, 0], "b": own[:, 1]}) for own in (X, whole)), (), None)
        counts = [np.bincount(3 * own[:, 0] + own[:, 1], minlength=9) for own in (X, whole)]
        rows = 3 * both.rows["a"].to_numpy() + both.rows["b"].to_numpy()
        assert rows[: len(X)].tolist() == (3 * X[:, 0] + X[:, 1]).tolist()
        assert both.changed or np.bincount(rows, minlength=9).tolist() == np.maximum(*counts).tolist()


def test_a_column_that_differs_from_the_tables_is_named(orders):
    X, y, tables = orders
    model = RuleClassifier(tables, cutoff="placed", max_rules=1)
    with pytest.warns(HornetWarning, match="X and orders give the same rows different `amount`"):
        model.fit(X.assign(amount=X.amount / 100)[:1000], y[:1000])
    with pytest.warns(HornetNote, match="the rows of orders that X lacks have no `month`"):
        model.fit(X.assign(month=X.placed.dt.month)[:1000], y[:1000])
    assert model.score(X[1000:].assign(amount=0.0), y[1000:]) == 1
    with pytest.warns(HornetWarning, match="different `channel`"):
        model.predict(X[1000:].assign(channel="web"))
    with pytest.warns(HornetWarning, match="have no `channel`"):
        model.predict(X[1000:], tables={**tables, "orders": X.drop(columns="channel")})
    with (
        pytest.warns(HornetWarning, match="different `placed`"),
        pytest.raises(InputError, match="`soon` is not a date"),
    ):
        model.predict(X[1000:].assign(placed="soon"))


def test_the_rest_of_the_table_is_seen_however_x_spells_its_rows(orders):
    X, y, tables = orders
    whole = pl.from_pandas(X).with_columns(
        tags=pl.concat_list("channel"), box=pl.struct(by="channel", tags=pl.concat_list("channel"))
    )
    tables = {"Orders": whole, "customers": tables["customers"]}
    model = RuleClassifier(tables, table="orders", cutoff="placed").fit(whole[::2], y[::2])
    assert "Orders: 1500 rows" in model.account_
    new = whole[1200:]
    assert model.score(new.cast({"order_id": pl.String, "placed": pl.String}), y[1200:]) == 1
    assert (model.predict("new", tables={**tables, "new": new}) == y[1200:]).all()
    assert (model.predict(new, tables={**tables, "Orders": whole[:1200]}) == y[1200:]).all()


def test_rows_that_are_not_in_memory_are_said_to_be_unseen(orders, tmp_path):
    X, y, tables = orders
    path = tmp_path / "orders.parquet"
    X.assign(y=y)[1000:].to_parquet(path)
    with pytest.warns(HornetWarning, match="see only those in X"):
        RuleClassifier(tables, cutoff="placed").fit(X, y).predict(path)
    for given, examples, labels in [({**tables, "orders": path}, X[1000:], y[1000:]), (tables, path, "y")]:
        with pytest.warns(HornetNote) as caught:
            RuleClassifier(given, cutoff="placed", max_rules=1).fit(examples, labels)
        assert any("any row of orders that X lacks" in str(own.message) for own in caught)


def test_a_table_that_x_may_be_a_part_of_is_named(orders):
    X, _, tables = orders
    X, y = X.drop(columns="placed"), X.channel == "web"
    tables, X = {**tables, "orders": X}, X.rename(columns={"amount": "total"})
    with pytest.warns(HornetWarning, match='give table="orders" if it is a part of that, and table="examples" if not'):
        RuleClassifier(tables, max_rules=1).fit(X, y)
    assert RuleClassifier(tables, table="examples", max_rules=1).fit(X, y).score(X, y) == 1


@pytest.mark.parametrize(("of", "least"), [("customer_id", 1), ("customer_id", 5), ("order_id", 1), ("order_id", 6)])
def test_rows_that_take_their_time_from_other_examples(orders, of, least):
    X, _, tables = orders
    times = np.random.default_rng(0).poisson(0.4 if of == "customer_id" else least, len(X))
    complaints = X.loc[X.index.repeat(times), ["order_id", "customer_id"]].reset_index(drop=True)
    y = pd.Series(times).groupby(X[of]).cumsum() >= least
    model = RuleClassifier({**tables, "complaints": complaints.rename_axis("complaint_id")}, cutoff="placed")
    with pytest.warns(HornetWarning, match="complaints has no time of its own"):
        model.fit(X, y)
    assert model.model_.reads_other_rows() == (of == "customer_id")
    with warnings.catch_warnings(action="error"):
        assert model.score(X[-200:], y[-200:]) == 1


@pytest.mark.parametrize("key", ["id", None])
def test_the_label_of_the_whole_table_is_never_read(orders, key):
    X, _, tables = orders
    X = X.rename(columns={"order_id": key}) if key else X.drop(columns="order_id")
    y = np.random.default_rng(1).random(len(X)) < 0.5
    model = RuleClassifier({**tables, "orders": X.assign(status=np.where(y, "late", "early"))}, cutoff="placed")
    with pytest.warns(HornetWarning) as caught:
        model.fit(X[:1000], y[:1000])
    assert "left out: orders.status" in str(caught[0].message) and model.score(X[1000:], y[1000:]) < 0.6


def test_a_table_of_any_name_is_known_by_its_rows_after_a_column_is_scaled(orders):
    X, y, tables = orders
    model = RuleClassifier({"sales": X, "customers": tables["customers"]}, cutoff="placed", max_rules=1)
    with pytest.warns(HornetWarning, match="X and sales give the same rows different `amount`"):
        model.fit(X.assign(amount=X.amount / 100)[:1000], y[:1000])


@pytest.mark.parametrize("flaw", ["none", "no key", "empty keys", "repeated keys"])
def test_a_prediction_does_not_depend_on_the_batch(orders, flaw):
    X, _, tables = orders
    is_flawed = X.index % 50 == 1
    X = {
        "none": X,
        "no key": X.drop(columns="order_id").assign(placed=X.placed.dt.floor("D")),
        "empty keys": X.assign(order_id=X.order_id.astype("Int64").mask(is_flawed)),
        "repeated keys": X.assign(order_id=X.order_id - is_flawed),
    }[flaw]
    by_phone = (X.channel == "phone").groupby(X.customer_id).cumsum()
    y = by_phone.groupby([X.customer_id, X.placed]).transform("max") >= 3
    with warnings.catch_warnings(action="ignore"):
        model = RuleClassifier({**tables, "orders": X}, cutoff="placed", max_rules=1).fit(X, y)
    predicted = model.predict(X)
    # Another order at the instant of a customer's second by phone is the third.
    second = X[(X.channel == "phone") & ~y].groupby("customer_id").nth(1)[:1]
    new = second.assign(amount=0.01, **({} if flaw == "no key" else {"order_id": 9000}))
    assert model.predict(new).tolist() == [True]
    rows = np.random.default_rng(0).choice(X.index[X.customer_id != new.customer_id.item()], 700)
    assert model.predict(pd.concat([X.loc[rows], new])).tolist() == [*predicted[rows], True]


@pytest.mark.parametrize("label", ["fraud", None])
def test_a_table_with_no_key_is_named_though_x_has_another_column(orders, label):
    X, _, tables = orders
    X = X.drop(columns="order_id")
    y = pd.Series(np.random.default_rng(1).random(len(X)) < 0.5, name=label)
    model = RuleClassifier({"payments": X.assign(fraud=y), "customers": tables["customers"]}, cutoff="placed")
    with pytest.warns(HornetWarning) as caught:
        model.set_params(max_rules=1).fit(X.rename(columns={"amount": "total"})[:300], y[:300])
    assert "X is much like payments" in str(caught[0].message)


def test_rows_that_a_table_with_no_key_lacks_are_noted(orders):
    X, y, tables = orders
    X = X.drop(columns="order_id").assign(placed=X.placed.dt.floor("D"))
    with warnings.catch_warnings(action="ignore"):
        model = RuleClassifier({**tables, "orders": X}, cutoff="placed", max_rules=1).fit(X, y)
    with pytest.warns(HornetNote, match="3 rows of X are not among those of orders.*counts twice"):
        model.predict(X[:3].assign(amount=-1.0))


def test_a_column_that_y_only_shares_its_name_with_is_said_to_be_left_out(club):
    X, facts, tables = club
    model = RuleClassifier({**tables, "members": X.assign(came=facts.came)})
    note = "left out: members.came, since X stands for members and y has that name"
    assert note in model.fit(X, (facts.came > 3).map({True: "yes", False: "no"})).notes_
    assert note not in model.fit(X, facts.came.clip(upper=2)).notes_


def test_oversampling_draws_a_warning(orders):
    X, y, tables = orders
    rows = [*range(1000), *range(30)]
    with pytest.warns(HornetWarning) as caught:
        RuleClassifier(tables, cutoff="placed", max_rules=1).fit(X.loc[rows], y.loc[rows])
    assert "X repeats 30 rows of orders" in str(caught[0].message)


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        ([date(2025, 1, 2)], [datetime(2025, 1, 2, 10)], [datetime(2025, 1, 2), datetime(2025, 1, 2, 10)]),
        ([datetime(2025, 1, 2, 10)], [date(2025, 1, 2)], [datetime(2025, 1, 2, 10), datetime(2025, 1, 2)]),
        (pa.array([None], pa.float64()), ["SAVE10"], [None, "SAVE10"]),
        ([10], ["SAVE10"], ["10", "SAVE10"]),
        (["7.0"], [7, 8], [7, 8]),
    ],
)
def test_two_types_of_a_column_lose_nothing(ours, theirs, expected):
    assert union(pa.table({"a": ours}), pa.table({"a": theirs}), (), None).rows["a"].to_pylist() == expected
