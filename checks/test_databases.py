"""Drawn databases give one model in every format, and its SQL returns the rows that `predict` does."""

import csv
import datetime as dt
import io
import json
import random
import sqlite3

import deltalake
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import duckdb_in

START = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)
ZONES = ["UTC", "Asia/Kolkata", "America/Los_Angeles"]
TARGET = ["--target", "accounts.outcome=bad", "--cutoff", "asof"]
FORMS = ["parquet", "parts", "delta", "csv", "german", "jsonl", "xlsx", "sqlite", "postgres"]


def draw(seed):
    """Accounts, their events, and the batches that may date those. The seed's bits choose what has which key."""
    rng = random.Random(seed)
    is_composite, has_event_id, is_dated_by_parent = seed & 1, seed & 2, seed & 4

    def maybe(value):
        return None if rng.random() < 0.08 else value

    def moment():
        return START + dt.timedelta(minutes=rng.randrange(6000), milliseconds=rng.choice([0, 250]))

    def key(n):
        return {"branch": "nesw"[n % 4], "account_no": n // 4 + 1} if is_composite else {"account_id": n + 1}

    batches = [{"batch_id": n + 1, "posted": moment(), "desk": rng.choice(["front", "back"])} for n in range(40)]
    accounts, events = [], []
    for n in range(240):
        asof, rate, is_bad = moment(), maybe(float(np.float32(rng.randrange(1, 10) / 10))), False
        for _ in range(rng.randrange(7)):
            batch, kind, amount = rng.choice(batches), maybe(rng.choice(["fee", "it's", "é"])), maybe(rng.randrange(8))
            at = batch["posted"] if is_dated_by_parent else moment()
            when = {"batch_id": batch["batch_id"]} if is_dated_by_parent else {"at": at}
            events.append(key(n) | when | {"kind": kind, "amount": amount})
            is_bad |= kind == "it's" and (amount or 0) >= 4 and at <= asof
        outcome = maybe("bad" if is_bad or (rate or 0) > 0.75 else "good")
        accounts.append(key(n) | {"asof": asof, "rate": rate, "outcome": outcome})
    rng.shuffle(events)
    events = [{"event_id": 9000 + n} | event for n, event in enumerate(events)] if has_event_id else events
    tables = {"accounts": accounts, "events": events} | ({"batches": batches} if is_dated_by_parent else {})
    tables = {name: pa.Table.from_pylist(rows) for name, rows in tables.items()}
    schema = tables["accounts"].schema
    schema = schema.set(schema.get_field_index("rate"), pa.field("rate", pa.float32()))
    return tables | {"accounts": tables["accounts"].cast(schema)}


def cells(table, offset=None):
    """Rows of plain values: a float32 by its shortest digits, and with an offset an instant as text."""

    def plain(value):
        if isinstance(value, dt.datetime):
            zone = dt.timezone(dt.timedelta(hours=offset or 0))
            return value.replace(tzinfo=None) if offset is None else value.astimezone(zone).isoformat(sep=" ")
        return float(str(np.float32(value))) if isinstance(value, float) else value

    return [[plain(value) for value in row.values()] for row in table.to_pylist()]


def save(form, tables, folder, postgres):
    """Returns the source."""
    folder.mkdir()
    for name, table in tables.items():
        names, half = table.column_names, len(table) // 2
        if form == "parquet":
            pq.write_table(table, folder / f"{name}.parquet", row_group_size=50)
        elif form == "parts":
            (folder / name).mkdir()
            pq.write_table(table.slice(0, half), folder / name / "a.parquet")
            pq.write_table(table.slice(half).select(names[::-1]), folder / name / "b.parquet")
        elif form == "delta":
            deltalake.write_deltalake(folder / name, table.slice(0, half))
            deltalake.write_deltalake(folder / name, table, mode="overwrite")
        elif form == "csv":
            rows = [
                ["NA" if cell is None and column != "kind" else cell for cell, column in zip(row, names, strict=True)]
                for row in cells(table, 0)
            ]
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([names, *rows])
        elif form == "german":
            text, rows = io.StringIO(), cells(table, 5.5)
            rows = [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]
            csv.writer(text, delimiter=";").writerows([names, *rows])
            with pa.CompressedOutputStream(str(folder / f"{name}.csv.zst"), "zstd") as file:
                file.write(text.getvalue().encode("utf-16"))
        elif form == "jsonl":
            lines = [json.dumps(dict(zip(names, row, strict=True))) for row in cells(table, -8)]
            (folder / f"{name}.jsonl").write_text("\n".join(lines))
        elif form == "xlsx":
            book = openpyxl.Workbook()
            for row in [[f"All {name}"], names, *cells(table)]:
                book.active.append(row)
            book.save(folder / f"{name}.xlsx")
        elif form == "sqlite":
            with sqlite3.connect(folder / "bank.sqlite") as database:
                database.execute(f"CREATE TABLE {name} ({', '.join(names)})")
                database.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * len(names))})", cells(table, 2))
    return postgres.load(tables) if form == "postgres" else folder


def predicted(hornet, source, keys):
    hornet("predict", "model.json", source, "-o", "out.parquet")
    rows = pq.read_table(hornet.folder / "out.parquet").to_pylist()
    assert len(rows) == 240
    return sorted(tuple(str(row[key]) for key in keys) for row in rows if row["predicted"])


@pytest.mark.parametrize("seed", range(8))
def test_one_model_from_every_format(hornet, postgres, seed):
    tables = draw(seed)
    keys = tables["accounts"].column_names[:-3]
    sources = {form: save(form, tables, hornet.folder / form, postgres) for form in FORMS}
    models, expected = {}, None
    for form, source in sources.items():
        models[form] = hornet.json("learn", source, *TARGET, "-o", "model.json")
        assert models[form]["rules"] == models["parquet"]["rules"], form
        # Each model is tried on its own tables, and on those of the next format.
        for tried in [form, FORMS[(FORMS.index(form) + 1) % len(FORMS)]]:
            expected = expected or predicted(hornet, source, keys)
            assert predicted(hornet, sources[tried], keys) == expected, (form, tried)
        for zone in ZONES:
            if form in ["parquet", "csv"]:
                connection = duckdb_in(zone)
                for name in tables:
                    connection.execute(f"CREATE TABLE {name} AS FROM '{source / name}.{form}'")
                rows = connection.sql(hornet("export", "model.json", "--to", "sql", "--source-tables")).fetchall()
            elif form == "postgres":
                sql = hornet("export", "model.json", "--to", "sql", "--source-tables", "--dialect", "postgres")
                rows = postgres.query(f"SET TimeZone = '{zone}'; {sql}", source)
            else:
                continue
            assert sorted(tuple(map(str, row[: len(keys)])) for row in rows) == expected, (form, zone)
    training = models["parquet"]["training"]
    assert training["fp"] + training["fn"] <= 2 and training["tp"] > 50


WRITTEN = {
    "negated row": r"account_outcome_bad(A,T) :- event_account(E,A,until(T)), \+ event_kind(E,fee,until(T)).",
    "no row": r"account_outcome_bad(A,T) :- account_rate(A,R,until(T)), R < 0.7, \+ event_account(_,A,until(T)).",
    "two rows": r"account_outcome_bad(A,T) :- event_account(E,A,until(T)), event_amount(E,X,until(T)), "
    r"event_account(F,A,until(T)), event_amount(F,Y,until(T)), E \= F, X = Y.",
}


@pytest.mark.parametrize("seed", [0, 5, 6])
@pytest.mark.parametrize("rule", WRITTEN)
def test_sql_of_written_rules(hornet, postgres, database, seed, rule):
    tables = draw(seed)
    keys = tables["accounts"].column_names[:-3]
    hornet("init", save("parquet", tables, hornet.folder / "db", postgres), *TARGET)
    (hornet.folder / "rules.pl").write_text(WRITTEN[rule])
    hornet("fit", "rules.pl", "task.toml", "-o", "model.json")
    hornet("predict", "model.json", "db", "-o", "out.parquet")
    rows = pq.read_table(hornet.folder / "out.parquet").to_pylist()
    expected = sorted(tuple(str(row[key]) for key in keys) for row in rows if row["rule"])
    assert 5 < len(expected) < 235
    for model in [["model.json"], ["rules.pl", "--task", "task.toml"]]:
        found = database(model[0], tables, "--source-tables", *model[1:])
        assert sorted(tuple(map(str, row[: len(keys)])) for row in found) == expected


@pytest.mark.parametrize("flags", [[], ["--algorithm", "noisy-or"]])
def test_sql_on_a_table_without_a_key_keeps_equal_rows(hornet, database, flags):
    table = pa.table({"size": [n % 10 for n in range(80)], "big": ["yes" if n % 10 > 6 else "no" for n in range(80)]})
    pq.write_table(table, hornet.folder / "order.parquet")
    hornet("learn", "order.parquet", "--target", "big", "-o", "model.json", *flags)
    assert sorted(int(row[0]) for row in database("model.json", {"order": table}, "--source-tables")) == sorted(
        [7, 8, 9] * 8
    )


def covered(hornet, database, tables, flags, rules):
    """Checks that the SQL of some rules returns the first columns of `predict`'s rows, and gives their number."""
    save("parquet", tables, hornet.folder / "db", None)
    hornet("init", "db", *flags)
    (hornet.folder / "rules.pl").write_text(rules)
    rows = csv.reader(hornet("predict", "rules.pl", "task.toml").splitlines())
    expected = sorted(row[0] for row in rows if "true" in row[1:-1])
    found = database("rules.pl", tables, "--source-tables", "--task", "task.toml")
    assert sorted(str(row[0]) for row in found) == expected
    return len(expected)


def test_sql_with_several_dated_parents_and_text_with_and_without_offsets(hornet, database):
    day = [dt.date(2020, month, 1) for month in range(1, 13)]
    asof = ["2020-06-01T00:00:00Z", "2020-06-01 00:00:00"]
    tables = {
        "users": {"user_id": range(40), "asof": asof * 20, "y": ["p", "n"] * 20},
        "orders": {"order_id": range(12), "placed": day},
        "claims": {"claim_id": range(12), "filed": day[::-1]},
        "lines": {
            "line_id": range(40),
            "user_id": [n // 2 * 2 + n % 4 // 3 for n in range(40)],
            "order_id": [n % 12 for n in range(40)],
            "claim_id": [n % 11 if n % 3 else None for n in [7 * n for n in range(40)]],
        },
    }
    tables = {name: pa.table(columns) for name, columns in tables.items()}
    rule = "user_y_p(U,T) :- line_user(_,U,until(T))."
    assert 3 < covered(hornet, database, tables, ["--target", "users.y=p", "--cutoff", "asof"], rule) < 25


@pytest.mark.parametrize("sign", ["", "\\+"])
def test_sql_joins_on_part_of_a_key(hornet, database, sign):
    orders = {"order_id": range(30), "product_id": [n % 5 for n in range(30)], "y": ["p", "n"] * 15}
    items = {"order_id": [n // 2 for n in range(60)], "product_id": [n % 4 for n in range(60)]}
    notes = {name: column[:20] * 2 for name, column in items.items()}
    tables = {"orders": orders, "items": items, "notes": notes, "products": {"product_id": range(5)}}
    tables = {name: pa.table(columns) for name, columns in tables.items()}
    flags = ["--target", "orders.y=p", "--join", "notes.order_id,product_id=items.order_id,product_id"]
    rule = f"order_y_p(O) :- order_product(O,P), item_order(I,O), {sign} item_product(I,P)."
    assert covered(hornet, database, tables, flags, rule) > 5


def test_sql_gives_each_row_its_likeliest_class(hornet, database):
    rows = {"id": range(90), "a": [n % 3 == 0 for n in range(90)], "b": [n % 3 == 1 for n in range(90)]}
    pq.write_table(pa.table(rows | {"y": ["x", "y", "z"] * 30}), hornet.folder / "t.parquet")
    hornet("learn", "t.parquet", "--target", "y", "-o", "model.json")
    new = pa.table({"id": [1, 2, 3], "a": [True, False, True], "b": [True, True, False]})
    pq.write_table(new, hornet.folder / "new.parquet")
    expected = [row[:2] for row in csv.reader(hornet("predict", "model.json", "new.parquet").splitlines()[1:])]
    assert sorted([str(id), y] for id, y in database("model.json", {"t": new}, "--source-tables")) == expected


@pytest.mark.parametrize("seed", [2, 3, 6, 7])
@pytest.mark.parametrize("rule", WRITTEN)
def test_sql_on_new_rows_that_repeat_or_lack_their_keys(hornet, database, seed, rule):
    tables = draw(seed)
    keys = tables["accounts"].column_names[:-3]
    hornet("init", save("parquet", tables, hornet.folder / "db", None), *TARGET)
    (hornet.folder / "rules.pl").write_text(WRITTEN[rule])
    hornet("fit", "rules.pl", "task.toml", "-o", "model.json")
    rng = random.Random(seed)
    for name, key in [("accounts", keys[-1]), ("events", "event_id")]:
        ids = tables[name][key].to_pylist()
        ids = [rng.choice([own, own, own, rng.choice(ids), None]) for own in ids]
        tables[name] = tables[name].set_column(tables[name].column_names.index(key), key, pa.array(ids))
    hornet("predict", "model.json", save("parquet", tables, hornet.folder / "new", None), "-o", "out.parquet")
    rows = pq.read_table(hornet.folder / "out.parquet").to_pylist()

    def named(cells):
        return tuple(map(str, cells)) if None not in cells and "" not in cells else "no key"

    expected = {named([row[key] for key in keys]) for row in rows if row["rule"]}
    assert len(expected) > 3
    assert {named(row[: len(keys)]) for row in database("model.json", tables, "--source-tables")} == expected
