"""`candidates --all` against plain SQL in DuckDB."""

import json
import subprocess
import sys

import pytest

KEYS = ["covered_pos", "covered_neg", "bindings_pos", "bindings_neg"]


@pytest.mark.parametrize(
    ("task", "clause"),
    [
        ("uncle", "uncle(X,Y)"),
        ("uncle", "uncle(X,Y) :- brother(Z,Y)"),
        ("bongard-th3", "positive(A) :- element(A,B), inside(B,C), east(C,D), east(D,E)"),
    ],
)
def test_every_count_agrees(hornet, data, task, clause):
    task = data / task / "task.toml"
    output = subprocess.check_output([sys.executable, data.parent / "tools/reference_counts.py", task, clause])
    expected, found = (
        {row["literal"]: [row[key] for key in KEYS] for row in rows}
        for rows in [
            map(json.loads, output.splitlines()),
            hornet.lines("candidates", task, "--clause", clause, "--all"),
        ]
    )
    assert expected and found == expected
