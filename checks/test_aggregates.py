"""Every aggregate has the value that DuckDB gives it, in `predict` and in each export, and never sees past a cutoff."""

import datetime as dt
import json
import random
import subprocess

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import duckdb_in

START = dt.datetime(2024, 1, 1)
LAST_CUTOFF = 200
LABEL = ["--label", "accounts.score", "--cutoff", "asof"]


def draw(seed):
    """Accounts, events of which some are equal, and the shops of those. Odd seeds give the events an id."""
    rng = random.Random(seed)

    def maybe(value):
        return None if rng.random() < 0.12 else value

    def moment(first, last):
        return START + dt.timedelta(days=rng.randrange(first, last), hours=rng.choice([0, 0, 0, 7]))

    shops = [{"shop_id": 700 + n, "town": maybe(rng.choice(["ayr", "ely"]))} for n in range(12)]
    accounts, events = [], []
    for account in range(1, 301):
        asof, own = moment(100, LAST_CUTOFF), []
        for _ in range(rng.choice([0, 1, 2, 4, 8, 12])):
            at = rng.choice([asof, asof - dt.timedelta(days=30), *(moment(0, 230) for _ in range(6))])
            event = {"account_id": account, "shop_id": maybe(rng.choice(shops)["shop_id"]), "at": maybe(at)}
            event |= {"kind": maybe(rng.choice(["fee", "it's", "é"])), "amount": maybe(rng.randrange(-9, 30) / 10)}
            own += [event] * rng.choice([1, 1, 1, 2])
        recent = sum(1 for e in own if e["at"] and asof - dt.timedelta(days=30) < e["at"] <= asof)
        accounts.append({"account_id": account, "asof": asof, "score": recent + rng.random()})
        events += own
    rng.shuffle(events)
    events = [{"event_id": 9000 + n} | event for n, event in enumerate(events)] if seed % 2 else events
    tables = {"accounts": accounts, "events": events, "shops": shops}
    return {name: pa.Table.from_pylist(rows) for name, rows in tables.items()}


def save(tables, folder):
    folder.mkdir()
    for name, table in tables.items():
        pq.write_table(table, folder / f"{name}.parquet")


AGE = "epoch(a.asof - e.at) / 86400"
EXACT = "e.amount::decimal(9,1)"
AMOUNT, KIND = "event_amount(E,X,until(T))", "event_kind(E,K,until(T))"
# The start of each call, and the same in SQL.
FUNCTIONS = {
    "count": ("count(", [], "count(*)"),
    "distinct text": ("distinct(K, ", [KIND], "count(distinct e.kind)"),
    "distinct number": ("distinct(X, ", [AMOUNT], "count(distinct e.amount)"),
    "distinct key": ("distinct(S, ", ["event_shop(E,S,until(T))"], "count(distinct e.shop_id)"),
    "sum": ("sum(X, ", [AMOUNT], f"coalesce(sum({EXACT}), 0)"),
    "mean": ("mean(X, ", [AMOUNT], f"avg({EXACT})"),
    "min": ("min(X, ", [AMOUNT], "min(e.amount)"),
    "max": ("max(X, ", [AMOUNT], "max(e.amount)"),
    "share": ("share(K = fee, ", [KIND], "avg(coalesce(e.kind = 'fee', false)::int)"),
    "latest": ("latest(X, At, ", [AMOUNT], "(max((e.at, e.amount)) filter (e.amount is not null))[2]"),
    "since": ("min(days(At,T), ", [], f"min({AGE})"),
}
CONDITIONS = [
    ([], "true"),
    (["days(At,T) < 30"], f"{AGE} < 30"),
    (["event_kind(E,'it''s',until(T))"], "e.kind = 'it''s'"),
    (["event_amount(E,Y,until(T)), Y >= 0.3", "days(At,T) < 90"], f"e.amount >= 0.3 and {AGE} < 90"),
    (
        ["event_shop(E,H,until(T)), shop_town(H,ayr)", "event_amount(E,Y,until(T)), Y < 2"],
        "town = 'ayr' and e.amount < 2",
    ),
]


def cases(tables, function, rng):
    """Tests of one function, each with the accounts that pass it."""
    connection = duckdb_in("UTC")
    for name, table in tables.items():
        connection.register(name, table)
    opening, atoms, call = FUNCTIONS[function]
    for literals, where in CONDITIONS:
        rows = "events e left join shops using (shop_id) where e.account_id = a.account_id and e.at <= a.asof"
        query = f"select account_id, round((select {call} from {rows} and {where})::double, 9) from accounts a"
        values = dict(connection.sql(query).fetchall())
        goal = ", ".join(["event_account(E,A,At), At =< T", *atoms, *literals])
        # Thresholds that are values of the data are where rounding would show.
        known = sorted({value for value in values.values() if value is not None and value == round(value, 3)})
        for threshold in rng.sample(known, min(2, len(known))):
            above = {key for key, value in values.items() if value is not None and value >= threshold}
            below = {key for key, value in values.items() if value is not None and value < threshold}
            yield f"{opening}{goal}) >= {threshold}", above
            yield f"{opening}{goal}) < {threshold}", below
            yield f"\\+ ({opening}{goal}) >= {threshold})", set(values) - above
        if function == "max":
            yield f"missing(X, {goal})", {key for key, value in values.items() if value is None}


def predictions(hornet, source):
    hornet("predict", "model.json", source, "-o", "out.parquet")
    return pq.read_table(hornet.folder / "out.parquet").to_pylist()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("function", FUNCTIONS)
def test_an_aggregate(hornet, postgres, seed, function):
    tables = draw(seed)
    save(tables, hornet.folder / "db")
    hornet("init", "db", *LABEL)
    tests, passing = zip(*cases(tables, function, random.Random(seed)), strict=True)
    # Under one of the five conditions a share has one value, and so one threshold.
    assert len(tests) >= 27 and sum(0 < len(keys) < 300 for keys in passing) >= 20
    # Each rule adds its own bit to the prediction.
    model = hornet.json("learn", "task.toml", "--max-rules", 1, "--aggregates=false")
    model["rules"] = [{"clause": f"account_score(A,_,T) :- {test}.", "covers": {"pos": 0, "neg": 0}} for test in tests]
    weights = [[0, 2.0**bit] for bit in range(len(tests))]
    model["scoring"] = {"outcome": "number", "combination": "sum", "base": [0.0], "weights": weights}
    (hornet.folder / "model.json").write_text(json.dumps(model))

    def check(engine, rows):
        bits = {int(key): round(float(value)) for key, value in rows}
        assert len(bits) == 300, engine
        for bit, test in enumerate(tests):
            assert {key for key, value in bits.items() if value >> bit & 1} == passing[bit], (engine, test)

    check("predict", [(row["account_id"], row["predicted"]) for row in predictions(hornet, "task.toml")])
    export = ["export", "model.json", "--task", "task.toml", "--to"]
    connection = duckdb_in("Asia/Tokyo")
    for name, table in tables.items():
        connection.register(name, table)
    rows = connection.sql(hornet(*export, "sql", "--source-tables")).fetchall()
    check("duckdb", [(row[0], row[-1]) for row in rows])
    rows = postgres.query(hornet(*export, "sql", "--source-tables", "--dialect", "postgres"), postgres.load(tables))
    check("postgres", [(row[0], row[-1]) for row in rows])

    facts = ""
    for row in tables["accounts"].to_pylist():
        facts += f"asked({row['account_id']},'{row['asof'].isoformat().removesuffix('T00:00:00')}').\n"
    (hornet.folder / "rules.pl").write_text(hornet(*export, "prolog", "--facts") + facts)
    goal = "forall((asked(A,T), account_score(A,S,T)), format('~w ~w~n', [A,S]))"
    command = ["swipl", "-q", "--on-warning=status", "-g", goal, "-t", "halt", hornet.folder / "rules.pl"]
    lines = subprocess.check_output(command, text=True, env={"LANG": "C.UTF-8", "PATH": "/usr/bin"}).splitlines()
    check("prolog", [line.split() for line in lines])


def with_classes(tables):
    scores = tables["accounts"]["score"].to_pylist()
    classes = pa.array(["it's" if score >= 3 else "some" if score >= 1 else "none" for score in scores])
    return tables | {"accounts": tables["accounts"].set_column(2, "score", classes)}


QUESTIONS = {
    "number": (dict, LABEL),
    "classes": (with_classes, LABEL),
    "truth": (with_classes, ["--target", "accounts.score=some", "--cutoff", "asof"]),
}


@pytest.mark.parametrize("algorithm", ["hornet", "boost", "tree"])
@pytest.mark.parametrize("question", QUESTIONS)
def test_a_learned_model_ignores_later_rows_and_its_sql_agrees(hornet, postgres, question, algorithm):
    change, flags = QUESTIONS[question]
    tables = change(draw(len(question) + len(algorithm)))
    later = [
        event | {"at": event["at"] + dt.timedelta(days=LAST_CUTOFF + 1), "amount": 1e6 + n, "kind": "new"}
        for n, event in enumerate(tables["events"].to_pylist())
        if event["at"]
    ]
    later = [event | {"event_id": event["event_id"] + 10**6} if "event_id" in event else event for event in later]
    events = pa.concat_tables([tables["events"], pa.Table.from_pylist(later, tables["events"].schema)])
    save(tables, hornet.folder / "db")
    save(tables | {"events": events}, hornet.folder / "later")
    model, same = (
        hornet.json("learn", source, *flags, "--algorithm", algorithm, "-o", "model.json") for source in ["later", "db"]
    )
    assert model == same and any("count(" in rule["clause"] for rule in model["rules"])
    expected = predictions(hornet, "db")
    assert predictions(hornet, "later") == expected

    connection = duckdb_in("Asia/Tokyo")
    for name, table in tables.items():
        connection.register(name, table)
    export = ["export", "model.json", "--to", "sql", "--source-tables", "--dialect"]
    for rows in [
        connection.sql(hornet(*export, "duckdb")).fetchall(),
        postgres.query(hornet(*export, "postgres"), postgres.load(tables)),
    ]:
        found = {int(row[0]): row[2:] for row in rows}
        if "scoring" not in model:
            assert set(found) == {row["account_id"] for row in expected if row["predicted"]}
            continue
        for row in expected:
            predicted, *confidence = found[row["account_id"]]
            if question == "number":
                assert float(predicted) == pytest.approx(row["predicted"], abs=1e-9)
            else:
                assert {"t": True, "f": False}.get(predicted, predicted) == row["predicted"]
                assert float(*confidence) == pytest.approx(row["confidence"], abs=1e-9)
