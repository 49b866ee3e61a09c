"""Fits real databases from data frames and with the command, and prints a table of docs/performance.md.

The package must be installed. Its time is that of `fit`, with the frames in memory.
"""

import json
import statistics
import time
import warnings
from pathlib import Path

import figures
import harness
import pandas as pd
from harness import Hornet

from hornet import HornetWarning, RuleClassifier


def row(hornet: Hornet, folder: Path) -> list[object]:
    about = json.loads((folder / "about.json").read_text())
    flags = dict(zip(about["flags"][::2], about["flags"][1::2], strict=True))
    tables = {path.stem: pd.read_parquet(path) for path in (folder / "tables").iterdir()}
    command, frames = [], []
    for _ in range(figures.RUNS):
        run = hornet("learn", folder / "tables", *about["flags"], "--json")
        command.append(run.cpu)
        model, start = RuleClassifier(tables, cutoff=flags.get("--cutoff"), progress=False), time.process_time()
        model.fit(tables[about["table"]], flags["--target"].partition(".")[2])
        frames.append(time.process_time() - start)
        if model.rules_ != [rule["clause"] for rule in run.json()["rules"]]:
            raise SystemExit(f"{folder.name}: the rules differ")
    medians = [statistics.median(seconds) for seconds in (command, frames)]
    return [folder.name, *(f"{seconds:.2f}" for seconds in medians), f"{medians[1] / medians[0]:.2f}"]


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    hornet = harness.start(options)
    warnings.simplefilter("ignore", HornetWarning)
    rows = (row(hornet, options.data / "real" / name) for name in options.only or ["berka", "oulad"])
    harness.table(["database", "command, CPU s", "from pandas", "ratio"], rows)


if __name__ == "__main__":
    main()
