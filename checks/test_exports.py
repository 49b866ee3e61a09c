"""Exported rules derive in other engines exactly the tuples that Hornet does."""

import csv
import datetime
import itertools
import random
import subprocess

import problog
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

ODD = '=it\'s, "é"\t<script>\\'
QUOTED = "'=it''s, \"é\"\\t<script>\\\\'"
TYPES = {
    "order": ["node", "node"],
    "IsCar": ["node"],
    "order-items": ["node", "#kind", "number"],
    "length": ["node", "number"],
}
PROGRAMS = {
    "negation": "t(A,B) :- order(A,C), order(C,B), \\+ 'IsCar'(C).\nt(A,B) :- order(A,B), \\+ order(B,_).",
    "nulls": "t(A,B) :- order(A,C), order(B,C), A \\= B.\nt(A,A) :- order(A,C), \\+ 'IsCar'(C).",
    "thresholds": "t(A,B) :- order(A,B), 'order-items'(A,_,X), length(B,Y), X > -2.5, X =< 7.25, Y < X.",
    "constants": f"t(A,B) :- order(A,B), 'order-items'(A,{QUOTED},_), \\+ 'order-items'(B,'007',_).",
    "domain": "t(A,B) :- 'IsCar'(A), \\+ order(A,B).",
    "recursion": "t(A,B) :- order(A,B).\nt(A,B) :- order(A,C), \\+ 'IsCar'(C), t(C,B).\nt(A,B) :- t(B,A), 'IsCar'(A).",
}
FITTED = "t(A,B) :- order(A,C), order(C,B).\nt(A,B) :- order(A,B), 'IsCar'(A).\nt(A,B) :- order(A,B), \\+ 'IsCar'(B)."


@pytest.fixture
def tables(hornet):
    rng = random.Random(1)
    nodes = [f"n{n}" for n in range(14)] + ["O'Neil", None, None]

    def column(values, rows):
        return [rng.choice(values) for _ in range(rows)]

    numbers = [-4.0, -2.5, 0.0, 1.0, 3.5, 7.25, 9.0, None]
    kinds = [ODD, ODD, ODD, "007", "7", "", None]
    made = {
        "order": pa.table({"from": column(nodes, 40), "to place": column(nodes, 40)}),
        "IsCar": pa.table({"Id": column(nodes, 7)}),
        "order-items": pa.table({"id": column(nodes, 50), "kind": column(kinds, 50), "n": column(numbers, 50)}),
        "length": pa.table({"id": column(nodes, 20), "n": column(numbers, 20)}),
    }
    task = "[target]\nname = 't'\ntypes = ['node', 'node']\npositive = 't.parquet'\n"
    for name, table in made.items():
        pq.write_table(table, hornet.folder / f"{name}.parquet")
        task += f"[relations.'{name}']\npath = '{name}.parquet'\ntypes = {TYPES[name]}\n"
    positives = pa.table({"x": column(nodes[:-2], 90), "y": column(nodes[:-2], 90)})
    pq.write_table(positives, hornet.folder / "t.parquet")
    (hornet.folder / "task.toml").write_text(task)
    return made


def predictions(hornet, model, *flags):
    hornet("predict", model, "task.toml", "-o", "out.parquet", *flags)
    return pq.read_table(hornet.folder / "out.parquet").to_pylist()


def derived(hornet, program):
    (hornet.folder / "rules.pl").write_text(PROGRAMS[program])
    tuples = sorted((row["x"], row["y"]) for row in predictions(hornet, "rules.pl", "--all") if row["predicted"])
    assert len(tuples) > 2
    return tuples


@pytest.mark.parametrize("program", PROGRAMS)
def test_sql(hornet, tables, database, program):
    expected = derived(hornet, program)
    assert sorted(map(tuple, database("rules.pl", tables, "--task", "task.toml"))) == expected


@pytest.mark.parametrize("program", PROGRAMS)
def test_prolog(hornet, tables, program):
    expected = derived(hornet, program)
    hornet("export", "rules.pl", "--to", "prolog", "--task", "task.toml", "--facts", "-o", "program.pl")
    goal = "forall(t(A,B), format('~w\\t~w~n', [A,B]))"
    ran = subprocess.run(
        ["swipl", "-g", goal, "-t", "halt", "program.pl"], cwd=hornet.folder, capture_output=True, text=True
    )
    assert (sorted({tuple(line.split("\t")) for line in ran.stdout.splitlines()}), ran.stderr) == (expected, "")


def test_sql_on_the_users_own_tables_has_the_models_counts(hornet, root, database):
    hornet("init", root / "examples/shop", "--target", "orders.status=late")
    training = hornet.json("learn", "task.toml", "-o", "model.json")["training"]
    shop = {path.stem: pyarrow.csv.read_csv(path) for path in (root / "examples/shop").glob("*.csv")}
    late = {row["order_id"] for row in shop["orders"].to_pylist() if row["status"] == "late"}
    found = {int(row[0]) for row in database("model.json", shop, "--source-tables")}
    assert (len(found & late), len(found - late)) == (training["tp"], training["fp"])


def fitted(hornet, *flags):
    (hornet.folder / "rules.pl").write_text(FITTED)
    hornet("fit", "rules.pl", "task.toml", "-o", "model.json", *flags)
    return {(row["x"], row["y"]): row for row in predictions(hornet, "model.json", "--all")}


@pytest.mark.parametrize("flags", [[], ["--naive-bayes"]])
def test_sql_with_probabilities(hornet, tables, database, flags):
    expected = {pair: row["confidence"] for pair, row in fitted(hornet, *flags).items() if row["rule"]}
    assert {(x, y): float(chance) for x, y, chance in database("model.json", tables)} == pytest.approx(expected)


def test_problog(hornet, tables):
    pairs = list(itertools.product([f"n{n}" for n in range(14)], repeat=2))
    rows = fitted(hornet)
    program = hornet("export", "model.json", "--to", "problog", "--task", "task.toml", "--facts")
    program += "".join(f"query(t({x},{y})).\n" for x, y in pairs)
    answers = problog.get_evaluatable().create_from(problog.program.PrologString(program)).evaluate()
    found = {tuple(map(str, term.args)): chance for term, chance in answers.items()}
    assert found == pytest.approx({pair: rows[pair]["confidence"] for pair in pairs})
    assert len({round(chance, 4) for chance in found.values()}) > 2


def test_sql_with_a_cutoff_and_dates(hornet, root, database):
    hornet("init", root / "examples/shop", "--target", "orders.status=late", "--cutoff", "placed")
    rule = "order_status_late(A,T) :- order_customer(A,B,until(T)), order_customer(C,B,until(T)), C \\= A."
    (hornet.folder / "rules.pl").write_text(rule)
    rows = predictions(hornet, "rules.pl")
    shop = {path.stem: pyarrow.csv.read_csv(path) for path in (root / "examples/shop").glob("*.csv")}
    found = {int(row[0]) for row in database("rules.pl", shop, "--task", "task.toml", "--source-tables")}
    assert found == {row["order_id"] for row in rows if row["predicted"]} and 0 < len(found) < len(rows)


DATED = {
    "threshold": "t(A,T) :- bill(A,B,_), B >= '2024-03-01T00:00:00.250', B < '6000-01-01'.",
    "number": "t(A,T) :- bill(A,B,_), B > 20240250, B =< 20240301.",
    "columns": "t(A,T) :- bill(A,B,C), B < C.",
    "constant": "t(A,T) :- bill(A,_,'9999-12-31'), \\+ bill(A,'2024-03-01',_).",
    "until": "t(A,T) :- bill(A,until(T),until(T)).",
    "none until": "t(A,T) :- bill(A,_,_), \\+ bill(A,until(T),_).",
    "interval": "t(A,T) :- march(A).",
}


def dated_tables(hornet, unit):
    """Timestamps a few of their units apart, beside dates up to 9999."""
    rng, second = random.Random(2), {"us": 10**6, "ns": 10**9}[unit]
    march = 1709251200 * second
    stamps = [march + offset for offset in (-1, 0, 1, 2, second // 4 - 1, second // 4, second, 86400 * second)]
    days = [datetime.date(2024, 2, 29), datetime.date(2024, 3, 1), datetime.date(9999, 12, 31), None]

    def times(values, rows):
        return pa.array(rng.choices(values, k=rows), pa.timestamp(unit))

    bills = {"user": rng.choices(range(40), k=60), "sent": times([*stamps, None], 60), "due": rng.choices(days, k=60)}
    made = {"t": pa.table({"user": range(40), "asof": times(stamps, 40)}), "bill": pa.table(bills)}
    for name, table in made.items():
        pq.write_table(table, hornet.folder / f"{name}.parquet")
    pq.write_table(made["t"].slice(0, 0), hornet.folder / "none.parquet")
    (hornet.folder / "task.toml").write_text(
        "[target]\nname = 't'\ntypes = ['user', '@time']\npositive = 't.parquet'\nnegative = 'none.parquet'\n"
        "[relations.bill]\npath = 'bill.parquet'\ntypes = ['user', '@time', 'number']\n"
        "[relations.march]\npath = 'bill.parquet'\ntypes = ['user', '_', '_']\n"
        "where = { column = 'sent', from = 2024-03-01, to = 2024-03-01 }\n"
    )
    return {**made, "march": made["bill"]}


def dated_examples(hornet, program):
    """The cutoff of each user, and the users that a program derives."""
    (hornet.folder / "rules.pl").write_text(DATED[program])
    rows = list(csv.DictReader(hornet("predict", "rules.pl", "task.toml").splitlines()))
    users = {int(row["user"]) for row in rows if row["predicted"] == "true"}
    assert 0 < len(users) < len(rows)
    return {int(row["user"]): row["asof"] for row in rows}, users


@pytest.mark.parametrize("program", DATED)
def test_sql_with_instants(hornet, request, database, program):
    tables = dated_tables(hornet, "us" if request.node.callspec.params["database"] == "postgres" else "ns")
    _, users = dated_examples(hornet, program)
    assert {int(row[0]) for row in database("rules.pl", tables, "--task", "task.toml")} == users


def test_predictions_keep_the_cutoffs_type(hornet):
    examples = dated_tables(hornet, "ns")["t"]
    dated_examples(hornet, "until")
    hornet("predict", "rules.pl", "task.toml", "-o", "out.parquet")
    assert pq.read_table(hornet.folder / "out.parquet", columns=["user", "asof"]).sort_by("user").equals(examples)


@pytest.mark.parametrize("program", DATED)
def test_prolog_with_instants(hornet, program):
    dated_tables(hornet, "ns")
    cutoffs, users = dated_examples(hornet, program)
    hornet("export", "rules.pl", "--to", "prolog", "--task", "task.toml", "--facts", "-o", "program.pl")
    examples = ",".join(f"{user}-'{cutoff}'" for user, cutoff in cutoffs.items())
    goal = f"forall((member(A-T, [{examples}]), t(A,T)), (write(A), nl))"
    ran = subprocess.run(
        ["swipl", "-g", goal, "-t", "halt", "program.pl"], cwd=hornet.folder, capture_output=True, text=True
    )
    assert (set(map(int, ran.stdout.split())), ran.stderr) == (users, "")


@pytest.mark.parametrize("program", ["threshold", "columns", "until"])
def test_problog_with_instants(hornet, program):
    examples = dated_tables(hornet, "ns")["t"]
    cutoffs, users = dated_examples(hornet, program)
    is_derived = pa.array([user in users for user in range(40)])
    pq.write_table(examples.filter(is_derived), hornet.folder / "t.parquet")
    pq.write_table(examples.filter(pyarrow.compute.invert(is_derived)), hornet.folder / "none.parquet")
    hornet("fit", "rules.pl", "task.toml", "-o", "model.json")
    text = hornet("export", "model.json", "--to", "problog", "--task", "task.toml", "--facts")
    text += "".join(f"query(t({user},'{cutoff}')).\n" for user, cutoff in cutoffs.items())
    answers = problog.get_evaluatable().create_from(problog.program.PrologString(text)).evaluate()
    assert {int(term.args[0]) for term, chance in answers.items() if chance > 0.5} == users


RESERVED = ["query", "evidence", "string", "call", "error", "not", "empty"]


def test_prolog_and_problog_with_reserved_names_and_an_empty_relation(hornet):
    task = "[target]\nname = 't'\ntypes = ['k']\npositive = 'pos.csv'\nnegative = 'neg.csv'\n"
    for name, ids in {"pos": [1, 2], "neg": [3], "empty": []}.items():
        (hornet.folder / f"{name}.csv").write_text("\n".join(["k", *map(str, ids)]))
    for name in RESERVED:
        task += f"[relations.{name}]\npath = '{'empty' if name == 'empty' else 'pos'}.csv'\ntypes = ['k']\n"
    (hornet.folder / "task.toml").write_text(task)
    (hornet.folder / "rules.pl").write_text(
        f"t(A) :- {', '.join(f'{name!r}(A)' for name in RESERVED[:-1])}, \\+ empty(A)."
    )
    hornet("export", "rules.pl", "--to", "prolog", "--task", "task.toml", "--facts", "-o", "program.pl")
    command = ["swipl", "-g", "forall(t(A), print(A))", "-t", "halt", "program.pl"]
    ran = subprocess.run(command, cwd=hornet.folder, capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("12", "")
    hornet("fit", "rules.pl", "task.toml", "-o", "model.json")
    text = (
        hornet("export", "model.json", "--to", "problog", "--task", "task.toml", "--facts")
        + "query(t(1)).\nquery(t(3))."
    )
    answers = problog.get_evaluatable().create_from(problog.program.PrologString(text)).evaluate()
    assert {str(term): chance > 0.5 for term, chance in answers.items()} == {"t(1)": True, "t(3)": False}


def test_recursive_sql_over_columns_of_different_widths(hornet, database):
    made = {
        "e": pa.table({"a": [1], "b": [2]}, pa.schema({"a": "int32", "b": "int32"})),
        "f": pa.table({"a": [2**40], "b": [1]}),
    }
    task = "[target]\nname = 't'\ntypes = ['k', 'k']\npositive = 'e.parquet'\n"
    for name, table in made.items():
        pq.write_table(table, hornet.folder / f"{name}.parquet")
        task += f"[relations.{name}]\npath = '{name}.parquet'\ntypes = ['k', 'k']\n"
    (hornet.folder / "task.toml").write_text(task)
    (hornet.folder / "rules.pl").write_text("t(A,B) :- e(A,B).\nt(A,B) :- f(A,C), t(C,B).")
    assert sorted(tuple(map(int, row)) for row in database("rules.pl", made, "--task", "task.toml")) == [
        (1, 2),
        (2**40, 2),
    ]
