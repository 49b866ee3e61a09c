"""Prints how the cost of a folder of CSV files grows with its columns and its tables, for docs/performance.md."""

import random
import statistics
from collections.abc import Iterator
from pathlib import Path

import figures
import harness
from figures import Row
from harness import Hornet

ROWS = 500


def write(path: Path, columns: dict[str, list[object]]) -> None:
    rows = [list[object](columns), *map(list, zip(*columns.values(), strict=True))]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def database(hornet: Hornet, tables: int, columns: int) -> Path:
    """Cases whose label follows from one of their columns, and tables of their children."""
    folder = hornet.scratch / f"width-{tables}-{columns}"
    folder.mkdir(exist_ok=True)
    rng = random.Random(0)
    for table in range(tables):
        values = {f"v{column}": [rng.randrange(100) for _ in range(ROWS)] for column in range(columns)}
        cells: dict[str, list[object]] = {"id": list(range(ROWS)), **{name: list(own) for name, own in values.items()}}
        if table == 0:
            write(folder / "cases.csv", cells | {"chosen": [value >= 60 for value in values["v0"]]})
        else:
            write(folder / f"part{table}s.csv", cells | {"case_id": [rng.randrange(ROWS) for _ in range(ROWS)]})
    return folder


def growth(hornet: Hornet, name: str, sizes: list[tuple[int, int]]) -> Iterator[Row]:
    folders = [database(hornet, *size) for size in sizes]
    for command, flags in {"init": ["--force", "-o", hornet.scratch / "width.toml"], "learn": []}.items():
        laps = [
            [hornet(command, folder, "--target", "cases.chosen", *flags).cpu for folder in folders]
            for _ in range(figures.RUNS)
        ]
        few, many = (statistics.median(runs) for runs in zip(*laps, strict=True))
        yield [name, f"`{command}`", f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}"]


def main() -> None:
    hornet = harness.start(harness.parser(__doc__).parse_args())
    rows = [
        *growth(hornet, "200 and 2,000 columns", [(1, 200), (1, 2000)]),
        *growth(hornet, "50 and 500 tables", [(50, 3), (500, 3)]),
    ]
    harness.table(["database", "command", "CPU s", "CPU s for ten times as many", "ratio"], rows)


if __name__ == "__main__":
    main()
