"""Every way to give tables means the same."""

import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from hornet import HornetWarning, RuleClassifier


def in_small_batches(frame):
    table = pa.table(frame)
    return pa.Table.from_batches(table.to_batches(max_chunksize=7), table.schema)


def with_categories(frame):
    return frame.astype({name: "category" for name in frame.select_dtypes(exclude="number")})


def with_key_as_index(frame):
    return frame.set_index(frame.columns[0])


@pytest.mark.parametrize("convert", [pl.from_pandas, in_small_batches, with_categories, with_key_as_index])
def test_any_kind_of_frame_gives_the_rules_of_the_files(shop, examples, convert):
    X, y, tables = shop
    of_files = RuleClassifier(examples / "shop").fit("orders", "status")
    model = RuleClassifier({name: convert(table) for name, table in tables.items()}).fit(convert(X), y)
    assert len(model.rules_) == 2 and model.rules_ == of_files.rules_
    assert model.predict(convert(X)).tolist() == of_files.predict("orders").tolist() == y.tolist()


def test_frames_and_paths_mix(shop, examples):
    X, y, tables = shop
    rules = RuleClassifier(tables).fit(X, y).rules_
    paths = {name: examples / f"shop/{name}.csv" for name in tables}
    assert RuleClassifier({**tables, "items": paths["items"]}).fit(X, y).rules_ == rules
    assert RuleClassifier(paths).fit(examples / "shop/orders.csv", "status").rules_ == rules


@pytest.mark.parametrize(("name", "spell"), [("who", "M{}".format), ("member_id", lambda id: uuid.UUID(int=id))])
def test_a_part_of_the_table_joins_by_text_or_uuid(club, name, spell):
    X, facts, tables = club
    X = X.assign(member_id=X.member_id.map(spell))
    visits = pd.DataFrame({name: tables["visits"].member_id.map(spell), "spent": tables["visits"].spent})
    model = RuleClassifier({"visits": visits}).fit(X[:150], facts.came[:150] > 0)
    assert model.score(X, facts.came > 0) == 1


def test_new_rows_that_nothing_joins_are_noted(club):
    X, facts, tables = club
    model = RuleClassifier(tables).fit(X, facts.came > 2)
    with pytest.warns(HornetWarning, match="no row of visits joins any of these 600 rows"):
        model.predict(X.assign(member_id=X.member_id + 5000))


def test_a_bare_id_is_the_id_of_what_the_other_tables_refer_to(shop):
    X, y, tables = shop
    X = X.rename(columns={"order_id": "id"})
    model = RuleClassifier(tables).fit(X, y)
    assert "items.order_id = orders.id" in model.account_ and model.score(X, y) == 1


@pytest.mark.parametrize("spelling", [lambda join: dict([join]), lambda join: [join], lambda join: ["=".join(join)]])
def test_keys_and_joins_can_be_stated(spelling):
    X = pd.DataFrame({"size": np.arange(90) % 7, "n": np.arange(90)})
    calls = pd.DataFrame({"whom": X.n[::3], "minutes": 1})
    model = RuleClassifier({"calls": calls}, table="users", keys={"users": "n"})
    model.set_params(joins=spelling(("calls.whom", "users.n"))).fit(X, X.n % 3 == 0)
    assert model.rules_ == ["user_label_true(User) :- call_minutes(User,_)."]


def test_a_cutoff_hides_later_rows(examples):
    members = pd.read_csv(examples / "gym/members.csv", parse_dates=["renewal"])
    visits = pl.read_csv(examples / "gym/visits.csv", try_parse_dates=True)
    model = RuleClassifier({"visits": visits}, cutoff="renewal").fit(members, "outcome=left")
    assert "days(Day,Cutoff) < 60) < 3" in model.rules_[0]
    later = pl.concat([visits, visits.with_columns(pl.col(pl.Date).dt.offset_by("20y"))])
    assert (model.predict(members, tables={"visits": later}) == (members.outcome == "left")).all()


def test_rows_keep_their_order_with_repeated_empty_and_unknown_keys(shop):
    X, y, tables = shop
    model = RuleClassifier(tables).fit(X, y)
    rows = np.random.default_rng(0).integers(0, len(X), 300)
    retail = tables["customers"].query("segment == 'retail'").customer_id.iloc[0]
    new = pd.DataFrame({"order_id": [None, None, -5], "customer_id": retail, "shipping": ["pallet", "post", "pallet"]})
    with pytest.warns(HornetWarning, match="order"):
        predicted = model.predict(pd.concat([new.astype({"order_id": "Int64"}), X.iloc[rows]]))
    assert predicted.tolist() == ["late", "on time", "late", *y.iloc[rows]]
    assert model.predict(X[:0]).shape == (0,)


def test_a_long_table_with_no_key_keeps_its_order():
    X = np.random.default_rng(0).integers(0, 10, (150_000, 2))
    model = RuleClassifier().fit(X[:500], X[:500, 1] > 6)
    assert (model.predict(X) == (X[:, 1] > 6)).all()


def test_a_task_file(examples):
    assert RuleClassifier().fit(examples / "family/task.toml").rules_[0].startswith("grandmother(")
