"""Errors, warnings, progress, threads and Ctrl-C."""

import os
import pickle
import pty
import re
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from jupyter_client.manager import start_new_kernel

from hornet import HornetError, HornetNote, HornetWarning, InputError, RuleClassifier, RuleRegressor

# Far more work than any of these tests waits for.
LONG_FIT = """
import numpy as np, hornet
X = np.random.default_rng(0).random((200_000, 30))
model = hornet.RuleRegressor(algorithm="boost", exact=True, threads=1, **OPTIONS)
model.fit(X, np.sin(20 * X).sum(axis=1))
"""


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"algorithm": "bost"}, "algorithm: invalid value `bost`.*`boost`"),
        ({"max_rules": 0}, "must be from 1 to 1000"),
        ({"time_limit": -1}, "time_limit: invalid value"),
        ({"cutoff": "plced"}, "cutoff: `plced` is no column of orders; did you mean `placed`?"),
        ({"cutoff": 3}, "cutoff is a int"),
        ({"joins": ["items.order=orders.order_id"]}, "joins: `order` is no column of items"),
        ({"joins": [3]}, "joins has 3"),
        ({"csv": {"delimter": ";"}}, "delimter"),
        ({"tables": [1]}, "tables is a list"),
        ({"tables": {"a": 5}}, "table `a` is a int"),
        ({"tables": {"..": pa.table({"a": [1]})}}, "cannot be the name of a table"),
        ({"tables": {"a": pd.DataFrame({"b": [1, "x"]})}}, "table `a` cannot be read.*column b"),
        ({"tables": {"a": pd.DataFrame()}}, "table `a`: it has no columns"),
        ({"tables": {"a": pa.table({"b": [1]}).to_reader()}}, "can be read only once"),
        ({"tables": {"a": "nowhere.csv"}}, "nowhere.csv: no such file"),
        ({"coordinator": "http://127.0.0.1:1"}, "a cluster cannot read tables that are in memory"),
    ],
)
def test_a_bad_parameter_is_named(shop, parameters, cause):
    X, y, tables = shop
    with pytest.raises(InputError, match=cause):
        RuleClassifier(**{"tables": tables, **parameters}).fit(X, y)


def test_bad_examples_are_named_and_leave_the_last_fit_whole(shop):
    X, y, tables = shop
    model = RuleClassifier(tables).fit(X, y)
    for examples, labels, cause in [
        (X, y[:5], "X has 240 rows, and y has 5"),
        (X[:0], y[:0], "X has no rows"),
        (X, None, "y is None"),
        (X, "stats", "`stats` is no column"),
        (X, np.ones(240), "y has 1 class"),
        (X, np.linspace(0, 1, 240), "RuleRegressor"),
        (X, np.ones((240, 2)), r"shape \(240, 2\)"),
        (np.arange(240), y, "2D array"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.fit(examples, labels)
    with pytest.raises(InputError, match="does not hold numbers"):
        RuleRegressor(tables).fit(X, y)
    with pytest.raises(InputError, match="table orders has no column `shipping`"):
        model.predict(X.drop(columns="shipping"))
    with pytest.raises(InputError, match="has no table `customers`"):
        model.predict(X, tables={})
    assert model.score(X, y) == 1


def test_what_may_be_wrong_or_is_left_out_is_a_warning_at_the_caller(shop):
    X, y, tables = shop
    with pytest.warns(HornetWarning) as caught:
        RuleClassifier({**tables, "stray": pd.DataFrame({"a": [1.5]})}).fit(X.assign(tags=[[1]] * 240), y)
    said = {(own.category, str(own.message)) for own in caught if own.filename == __file__}
    assert any(kind is HornetWarning and 'joins="stray.COLUMN=TABLE.COLUMN"' in text for kind, text in said)
    assert any(kind is HornetNote and "orders.tags" in text for kind, text in said)


def test_the_cutoff_that_a_warning_suggests_can_be_given(examples):
    members = pd.read_csv(examples / "gym/members.csv", parse_dates=["renewal"])
    model = RuleClassifier({"visits": examples / "gym/visits.csv"}, max_rules=1)
    with pytest.warns(HornetWarning, match='give cutoff="members.renewal"'):
        model.fit(members, "outcome")
    assert "Cutoff" in model.set_params(cutoff="members.renewal").fit(members, "outcome").rules_[0]


def test_a_constant_that_many_new_rows_lack_is_noted(shop):
    X, y, tables = shop
    model = RuleClassifier(tables).fit(X, y)
    X = X.replace("pallet", "Pallet")
    with pytest.warns(HornetNote, match="a rule asks for the shipping `pallet`") as caught:
        model.predict(X[:3])
        model.predict(X)
    assert len(caught) == 1


def test_a_column_of_numbers_that_new_rows_leave_empty_is_noted(club):
    X, facts, tables = club
    model = RuleClassifier(tables).fit(X, facts.spent > 100)
    with pytest.warns(HornetNote, match=r"rules read spent, and 0 rows of visits have a value"):
        assert not model.predict(X, tables={"visits": tables["visits"].assign(spent=np.nan)}).any()


def test_a_model_displays_as_its_report_and_text_stays_text(shop):
    X, y, tables = shop
    model = RuleClassifier(tables)
    assert "RuleClassifier" in model._repr_mimebundle_()["text/html"]
    model.fit(X.replace("pallet", "<b>"), y)
    unpickled = pickle.loads(pickle.dumps(model))
    assert "&lt;b&gt;" in model.to_html() and "<h1>Rules for order_status_late" in model.to_html()
    assert "covers 67 positive" in model._repr_mimebundle_()["text/plain"]
    assert [re.findall(r"<\w+", own._repr_html_()) for own in (model, unpickled)] == [["<iframe"], ["<pre"]]
    with pytest.raises(HornetError, match="training examples"):
        unpickled.to_html()


@pytest.fixture
def ctrl_c_is_heard():
    """A shell starts a job in the background with SIGINT ignored, and Python leaves it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_a_fit_lets_other_threads_run_and_ends_at_ctrl_c(ctrl_c_is_heard):
    heard = threading.Event()

    def interrupt(self, kind, text):
        if "finding" not in text and not heard.is_set():
            heard.set()
            # This thread runs only while the fit does not hold the GIL.
            threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()

    names = {"OPTIONS": {}}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("hornet._progress.Listener.__call__", interrupt)
        exec(LONG_FIT, names)
    assert not hasattr(names["model"], "rules_")


def test_progress_shows_on_a_terminal_and_nowhere_else():
    script = [sys.executable, "-W", "ignore", "-c", "OPTIONS = {'time_limit': 1}" + LONG_FIT]
    assert subprocess.run(script, capture_output=True, check=True).stderr == b""
    ours, theirs = pty.openpty()
    subprocess.run(script, stderr=theirs, check=True)
    assert re.search(rb"\r\x1b\[K\d+ s: \w.*\r\x1b\[K$", os.read(ours, 1 << 16))


def test_a_notebook_shows_progress_and_then_the_report():
    manager, client = start_new_kernel()
    messages = []
    try:
        code = "OPTIONS = {'time_limit': 2}" + LONG_FIT + "hornet.RuleClassifier().fit(X[:99], X[:99, 0] > 0.5)"
        assert client.execute_interactive(code, output_hook=messages.append, timeout=600)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    shown = [message["content"]["data"] for message in messages if "data" in message["content"]]
    assert re.match(r"\d+ s: ", shown[0]["text/plain"]) and shown[-1]["text/html"].startswith("<iframe")
