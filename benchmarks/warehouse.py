"""Generates databases whose examples share rows, and prints the first table of docs/performance.md.

Run it on an idle machine.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import cluster
import figures
import harness
from figures import Figures, Row, embedded, of_process
from harness import Hornet


def database(hornet: Hornet, shape: str, examples: int, *flags: str) -> Path:
    """The task of a generated database, made once."""
    task = hornet.scratch / "".join([f"{shape}-{examples}", *flags]) / "task.toml"
    if not task.exists():
        harness.measure([sys.executable, Path(__file__).with_name("shapes.py"), shape, examples, task.parent, *flags])
    return task


def small(hornet: Hornet) -> Iterator[Row]:
    task = database(hornet, "warehouse", 20_000)
    return figures.rows({"warehouse, 0.8M rows": lambda: embedded(hornet, task)})


def large(hornet: Hornet) -> Iterator[Row]:
    task = database(hornet, "warehouse", 2_500_000)
    with_text = database(hornet, "warehouse", 2_500_000, "--text-keys")
    source = [task.with_name("tables"), "--target", task.with_name("target").read_text()]
    return figures.rows(
        {
            "103M rows, decoding only (`hornet check`)": lambda: of_process(hornet("check", task)),
            "103M rows": lambda: embedded(hornet, task),
            "103M rows, from the bare tables": lambda: of_process(hornet("learn", *source)),
            "103M rows, text keys": lambda: embedded(hornet, with_text),
        }
    )


def counted(hornet: Hornet) -> Iterator[Row]:
    task = database(hornet, "counts", 2_500_000)
    return figures.rows(
        {
            "103M rows with a count and a sum, decoding only": lambda: of_process(hornet("check", task)),
            "103M rows with a count and a sum": lambda: embedded(hornet, task),
            "the same, `--algorithm boost`": lambda: embedded(hornet, task, "--algorithm", "boost"),
        }
    )


def stored(hornet: Hornet, server: Path, task: Path | None) -> Iterator[Row]:
    task = task or database(hornet, "warehouse", 10_000_000)
    prepared = hornet.scratch / f"{task.parent.name}-prepared" / "task.toml"
    if not prepared.exists():
        with cluster.start(hornet, 2, worker_flags=["--memory-limit", "2GiB"]) as workers:
            run = hornet("prepare", task, "-o", prepared.parent, "--coordinator", workers.coordinator.address)
            cpu = sum(worker.cpu() for worker in workers.workers)
            peaks = [worker.peak_bytes() for worker in workers.workers]
        yield Figures(run.wall, cpu, peaks).row("410M rows, `prepare` on two workers of 2 GiB (one run)")
    yield from figures.rows(
        {
            "410M rows, prepared, from S3, two workers of 2 GiB": lambda: from_s3(hornet, server, prepared, 2),
            "the same on four workers": lambda: from_s3(hornet, server, prepared, 4),
        }
    )


def from_s3(hornet: Hornet, server: Path, task: Path, count: int) -> Figures:
    return figures.from_s3(hornet, server, task, count, "--memory-limit", "2GiB")


def pressed(hornet: Hornet, name: str, task: Path, limit: str) -> Iterator[Row]:
    models = list[object]()
    return figures.rows(
        {
            name: lambda: embedded(hornet, task, models=models),
            f"the same, `--memory-limit {limit}`": lambda: embedded(
                hornet, task, "--memory-limit", limit, models=models
            ),
        }
    )


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--s3-server", type=Path, help="the binary of s3s-fs")
    parser.add_argument("--stored", type=Path, help="a task of 410M rows to read from S3, in place of a generated one")
    options = parser.parse_args()
    hornet = harness.start(options)
    parts: dict[str, Callable[[], Iterator[Row]]] = {"small": lambda: small(hornet), "large": lambda: large(hornet)}
    parts["counts"] = lambda: counted(hornet)
    if options.s3_server:
        parts["s3"] = lambda: stored(hornet, options.s3_server, options.stored)
    parts["graph"] = lambda: pressed(hornet, "graph, 3M edges", database(hornet, "graph", 200_000), "192MiB")
    parts["star"] = lambda: pressed(hornet, "star, 3M sales", database(hornet, "star", 3_000_000), "200MiB")
    figures.table(parts, options.only)


if __name__ == "__main__":
    main()
