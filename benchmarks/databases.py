"""Prints Hornet's figures in the first table of docs/accuracy.md.

Each database in DATA/real has `tables`, in which the test rows have no label; `answers.csv`, with those labels; and
`about.json`, with the flags that name the target. Hornet gets the tables and the flags, and one thread.
"""

import csv
import json
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import figures
import harness
import pyarrow.parquet as pq
from harness import Hornet

LEARNERS = ["hornet", "tree", "boost"]


@dataclass(frozen=True)
class Result:
    measures: dict[str, float]
    rules: int
    cpu: float


def auc(pairs: Sequence[tuple[float, bool]]) -> float:
    """The chance that a positive has a higher score than a negative, with a tie as a half."""
    counts: dict[float, list[int]] = {}
    for score, is_positive in sorted(pairs):
        counts.setdefault(score, [0, 0])[is_positive] += 1
    lower, wins = 0, 0.0
    for negatives, positives in counts.values():
        wins += positives * (lower + negatives / 2)
        lower += negatives
    return wins / (lower * (len(pairs) - lower))


def run(hornet: Hornet, folder: Path, learner: str) -> Result:
    about = json.loads((folder / "about.json").read_text())
    model, output, tables = hornet.scratch / "model.json", hornet.scratch / "out.parquet", folder / "tables"
    learned = hornet("learn", tables, *about["flags"], "--algorithm", learner, "--threads", 1, "-o", model, "--json")
    cpu = learned.cpu + hornet("predict", model, tables, "--threads", 1, "-o", output).cpu
    predictions = {str(row[about["key"]]): row for row in pq.read_table(output).to_pylist()}
    with (folder / "answers.csv").open() as file:
        rows = [(predictions[answer[about["key"]]], answer[about["label"]]) for answer in csv.DictReader(file)]
    if about["kind"] == "number":
        measures = {"MAE": statistics.mean(abs(row["predicted"] - float(label)) for row, label in rows)}
    elif about["kind"] == "classes":
        measures = {"accuracy": statistics.mean(row["predicted"] == label for row, label in rows)}
    else:
        calls = [(row["predicted"], label in about["positive"]) for row, label in rows]
        measures = {
            "AUC": auc([(row["confidence"], label in about["positive"]) for row, label in rows]),
            "F1": 2 * sum(map(all, calls)) / sum(map(sum, calls)),
        }
    return Result(measures, len(learned.json()["rules"]), cpu)


def cell(hornet: Hornet, folder: Path, learner: str) -> str:
    results = [run(hornet, folder, learner) for _ in range(figures.RUNS)]
    measures = " / ".join(f"{value:.3f}" for value in results[0].measures.values())
    return f"{measures}, {results[0].rules} rules, {statistics.median(result.cpu for result in results):.1f} s"


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    hornet = harness.start(options)

    def rows() -> Iterator[list[str]]:
        for folder in sorted((options.data / "real").iterdir()):
            if folder.name in (options.only or [folder.name]):
                yield [folder.name, *(cell(hornet, folder, learner) for learner in LEARNERS)]

    harness.table(["database", *LEARNERS], rows())


if __name__ == "__main__":
    main()
