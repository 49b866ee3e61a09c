"""The Python package against the command: the same rules, files and predictions, here and on a cluster."""

import csv
import io
import os
import re
import shutil
import subprocess
import sys

import duckdb
import pandas as pd
import pytest

from hornet import RuleClassifier, RuleRegressor

pytestmark = pytest.mark.filterwarnings("ignore::hornet.HornetWarning")


@pytest.fixture
def berka(data):
    folder = data / "real/berka/tables"
    return folder, {path.stem: pd.read_parquet(path) for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("estimator", "y", "flags"),
    [
        (RuleClassifier, "status=B,D", "--target loan.status=B,D"),
        (RuleClassifier, "status", "--label loan.status"),
        (RuleRegressor, "amount", "--label loan.amount"),
    ],
)
def test_frames_give_the_model_file_and_the_predictions_of_the_command(hornet, berka, estimator, y, flags):
    folder, tables = berka
    loans = tables["loan"][lambda loans: loans.status.notna()]
    hornet("learn", folder, *flags.split(), "--cutoff", "date", "--max-rules", 4, "-o", "model.json")
    model = estimator(tables, cutoff="date", max_rules=4).fit(tables["loan"], y)
    model.save(hornet.folder / "python.json")
    assert (hornet.folder / "python.json").read_text() == (hornet.folder / "model.json").read_text()

    rows = csv.DictReader(io.StringIO(hornet("predict", "python.json", folder)))
    predicted = {int(row["loan_id"]): row["predicted"] for row in rows}
    ours = estimator.load(hornet.folder / "model.json", tables).predict(loans)
    if estimator is RuleRegressor:
        assert ours == pytest.approx([float(predicted[key]) for key in loans.loan_id])
    else:
        assert [str(own).lower() for own in ours] == [predicted[key].lower() for key in loans.loan_id]


def test_the_sql_runs_on_the_frames(berka):
    _, tables = berka
    model = RuleClassifier(tables, cutoff="date", max_rules=2).fit("loan", "status=B,D")
    connection = duckdb.connect()
    for name, table in tables.items():
        connection.register(name, table)
    selected = {row[0] for row in connection.sql(model.to_sql()).fetchall()}
    assert selected and selected == set(tables["loan"].loan_id[model.predict("loan")])


def test_the_same_call_runs_on_a_cluster(hornet, root):
    shop = shutil.copytree(root / "examples/shop", hornet.folder / "shop")
    flags = ["--log-format", "json", "--data-root", str(shop)]
    address = hornet.serve(["coordinator", "--listen", "127.0.0.1:0", *flags], {}, "address")["address"]
    hornet.serve(["worker", "--coordinator", address, *flags], {}, "registered")
    rules = RuleClassifier(shop).fit("orders", "status").rules_
    paths = {path.stem: path.as_uri() for path in shop.iterdir()}
    for tables in (shop.as_uri(), paths):
        model = RuleClassifier(tables, coordinator=address).fit("orders", "status")
        assert model.rules_ == rules and "<h1>Rules for order_status_late" in model.to_html()
    assert [job["kind"] for job in hornet.lines("job", "list", "--coordinator", address)] == ["learn", "report"] * 2


def test_the_manual_in_a_fresh_environment(hornet, root):
    """It has only what the wheel asks for, and pandas."""
    shutil.copytree(root / "examples", hornet.folder, dirs_exist_ok=True)
    subprocess.run([sys.executable, "-m", "venv", "fresh"], cwd=hornet.folder, check=True)
    python = hornet.folder / "fresh/bin/python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", os.environ["HORNET_WHEEL"], "pandas"], check=True)
    examples = re.findall(r"^```pycon\n(.*?)^```", (root / "docs/python.md").read_text(), re.MULTILINE | re.DOTALL)
    assert len(examples) >= 3
    (hornet.folder / "manual.txt").write_text("\n".join(examples))
    subprocess.run([python, "-m", "doctest", "-o", "ELLIPSIS", "manual.txt"], cwd=hornet.folder, check=True)
