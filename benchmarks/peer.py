"""Runs the QuickFOIL authors' C++ program on a generated Bongard task."""

import hashlib
import json
import re
import tomllib
from pathlib import Path

import harness
import pyarrow.csv
import pyarrow.parquet

# The peer miscounts coverage when a semijoin spans several chunks, so it is given one that holds everything.
FLAGS = [f"-semijoin_chunck_size={2**30}"]
COUNTS = re.compile(r"#covered_test_positive=(\d+), #covered_test_negative=(\d+), #total_positive=(\d+)")


def write(path: Path, *sources: Path) -> int:
    """Writes Parquet files one after another as `|`-separated text, and returns the rows in the first."""
    tables = [pyarrow.parquet.read_table(source) for source in sources]
    with path.open("wb") as file:
        for table in tables:
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, delimiter="|"))
    return len(tables[0])


def convert(task: Path, configuration: Path) -> None:
    """Writes the peer's data files, then their configuration, whose presence marks them complete."""
    spec = tomllib.loads(task.read_text())
    target, folder = spec["target"], configuration.parent
    folder.mkdir(parents=True, exist_ok=True)
    domains: dict[str, int] = {}

    def schema(name: str, types: list[str]) -> dict[str, object]:
        return {"name": name, "attributes": [{"domain_type": domains.setdefault(t, len(domains))} for t in types]}

    def examples(part: str) -> dict[str, object]:
        sources = [task.parent / spec[part][label] for label in ("positive", "negative")]
        return {"file": f"{part}.examples", "num_positive": write(folder / f"{part}.examples", *sources)}

    relations = [schema(target["name"], target["types"]) | examples("target")]
    for name, relation in spec["relations"].items():
        write(folder / f"{name}.facts", task.parent / relation["path"])
        relations.append(schema(name, relation["types"]) | {"file": f"{name}.facts"})
    names = {"target": target["name"], "background": list(spec["relations"])}
    configuration.write_text(json.dumps(names | {"relations": relations, "test": examples("test")}))


def run(binary: Path, task: Path, scratch: Path) -> tuple[harness.Run, float]:
    """The peer's run, which loads, learns and tests, and its F1 on the test examples."""
    task = task.resolve()
    version = hashlib.sha256(f"{task} {task.stat().st_mtime_ns}".encode()).hexdigest()[:8]
    configuration = scratch / f"peer-{task.parent.name}-{version}" / "task.json"
    if not configuration.exists():
        convert(task, configuration)
    result = harness.measure([binary.resolve(), *FLAGS, configuration.name], cwd=configuration.parent)
    counts = COUNTS.search(result.stdout)
    if counts is None:
        raise SystemExit(f"{binary} printed no test counts:\n{result.stdout[-2000:]}")
    true, false, positives = map(int, counts.groups())
    return result, 2 * true / (true + false + positives)
