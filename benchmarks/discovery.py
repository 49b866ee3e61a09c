"""Prints the tables of docs/mining.md: dependencies beside HyFD, and a multistrategy run."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import cluster
import harness
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from harness import Hornet

Row = Sequence[object]
CLAIMS = 750_000
# The interpreter's start and the import are not timed.
HYFD = """
import sys, time, desbordante
start, algorithm = time.perf_counter(), desbordante.fd.algorithms.HyFD()
algorithm.load_data(table=(sys.argv[1], ";" if ";" in open(sys.argv[1]).readline() else ",", True))
algorithm.execute()
print(len(algorithm.get_fds()), time.perf_counter() - start)
"""
PLANTED = {
    "gearbox_fault(A) :- claims_part(A,B), in_recalls_part(B), claims_mileage_150000_to_199999(A).",
    "rust(A) :- claims_mileage_60000_to_99999(A), claims_region(A,r0).",
}


def random_table(path: Path, rows: int, columns: int) -> Path:
    """Columns of few and of many values, of which every fourth is a function of two others."""
    rng, values = np.random.default_rng(0), []
    for index in range(columns):
        values.append(rng.integers(0, [3, 20, 400][index % 3], rows))
        if index % 4 == 3:
            values[-1] = (values[-2] * 7 + values[-3]) % 50
    pyarrow.csv.write_csv(pa.table(values, names=[f"c{index}" for index in range(columns)]), path)
    return path


def dependencies(hornet: Hornet, data: Path | None) -> Iterator[Row]:
    shapes = [(200_000, 10), (20_000, 16), (1000, 20)]
    generated = [random_table(hornet.scratch / f"random-{rows}x{width}.csv", rows, width) for rows, width in shapes]
    for table in [*(sorted((data / "fd").glob("*.csv")) if data else []), *generated]:
        ours = hornet("discover", "fds", table, "--json")
        count, seconds = harness.measure([sys.executable, "-c", HYFD, table]).stdout.split()[-2:]
        assert len(ours.stdout.splitlines()) == int(count), f"HyFD finds {count} in {table}"
        yield [table.stem, count, f"{ours.wall:.3f}", f"{float(seconds):.3f}"]


def warranty(folder: Path) -> Path:
    """Claims on cars. Gearboxes fail at a high mileage if the part was recalled; cars rust in one region at a
    middling mileage. Both rules hold in 19 cases of 20, and 1 claim in 100 has each fault anyway."""
    rng, claims = np.random.default_rng(0), np.arange(CLAIMS)
    band, part, town = rng.integers(0, 3, CLAIMS), rng.integers(0, 400, CLAIMS), rng.integers(0, 60, CLAIMS)
    mileage = np.array([0, 60_000, 150_000])[band] + rng.integers(0, np.array([30_000, 40_000, 50_000])[band])

    def faulty(cause: np.ndarray) -> dict[str, np.ndarray]:
        return {"claim": claims[rng.random(CLAIMS) < np.where(cause, 0.95, 0.01)]}

    places = {"town": np.char.add("t", town.astype(str)), "region": np.char.add("r", (town // 10).astype(str))}
    tables = {
        "claims": (
            {"claim": claims, "part": part, "mileage": mileage, **places},
            ["claim", "part", "number", "#town", "#region"],
        ),
        "recalls": ({"part": np.arange(60), "notice": np.arange(60) % 7}, ["part", "notice"]),
        "rust": (faulty((town < 10) & (band == 1)), ["claim"]),
    }
    folder.mkdir(exist_ok=True)
    pq.write_table(pa.table(faulty((part < 60) & (band == 2))), folder / "gearbox.parquet")
    task = "[target]\nname = 'gearbox_fault'\ntypes = ['claim']\npositive = 'gearbox.parquet'\n"
    for name, (columns, types) in tables.items():
        pq.write_table(pa.table(columns), folder / f"{name}.parquet")
        task += f"[relations.{name}]\npath = '{name}.parquet'\ntypes = {types}\n"
    (folder / "task.toml").write_text(task)
    return folder / "task.toml"


def multistrategy(hornet: Hornet, name: str, *flags: object) -> Row:
    task = warranty(hornet.scratch / "warranty")
    sorts = hornet("discover", "sorts", task, "--add", "in_recalls_part", *flags)
    criterion = "pos >= 1000 and pos / (pos + neg) >= 0.9"
    mine = hornet("mine", task, "--conclusion", "gearbox_fault,rust", "--criterion", criterion, "--gaps", 2, *flags)
    found = {line for line in mine.stdout.splitlines() if ":-" in line}
    assert found == PLANTED, found
    return [name, f"{sorts.wall:.1f}", f"{mine.wall:.1f}", f"the {len(found)} planted ones"]


def runs(hornet: Hornet) -> Iterator[Row]:
    yield multistrategy(hornet, "one process")
    with cluster.start(hornet, 2) as workers:
        yield multistrategy(hornet, "two workers", "--coordinator", workers.coordinator.address)


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    hornet = harness.start(options)
    if "fds" in (options.only or ["fds"]):
        harness.table(["table", "dependencies", "Hornet s", "HyFD s"], dependencies(hornet, options.data))
    if "warranty" in (options.only or ["warranty"]):
        harness.table(["run", "`discover sorts` s", "`mine` s", "rules"], runs(hornet))


if __name__ == "__main__":
    main()
