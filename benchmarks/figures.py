"""The figures of one row of docs/performance.md, each the median of several runs."""

import json
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import cluster
import harness
from harness import Hornet, Run

Row = Sequence[object]
HEADER = ["run", "load s", "search s", "cover s", "wall s", "CPU s", "peak MiB", "MiB read", "test F1"]
RUNS = 3


@dataclass(frozen=True)
class Figures:
    """What one run cost. `peaks` and `reads` are bytes, for each worker."""

    wall: float
    cpu: float
    peaks: Sequence[float]
    reads: Sequence[float] = ()
    phases: Sequence[float] = ()
    f1: float | None = None

    def row(self, name: str) -> Row:
        phases = [f"{seconds:.1f}" for seconds in self.phases] or [""] * 3
        f1 = "" if self.f1 is None else f"{self.f1:.3f}"
        return [name, *phases, f"{self.wall:.1f}", f"{self.cpu:.2f}", mib(*self.peaks), mib(*self.reads), f1]


def mib(*sizes: float) -> str:
    return ", ".join(f"{size / 2**20:,.0f}" for size in sizes)


def median(runs: Sequence[Figures]) -> Figures:
    def each(series: Sequence[Sequence[float]]) -> list[float]:
        return [statistics.median(values) for values in zip(*series, strict=True)]

    assert len({run.f1 for run in runs}) == 1, "the same run gave different models"
    return Figures(
        statistics.median(run.wall for run in runs),
        statistics.median(run.cpu for run in runs),
        each([run.peaks for run in runs]),
        each([run.reads for run in runs]),
        each([run.phases for run in runs]),
        runs[0].f1,
    )


def rows(measures: Mapping[str, Callable[[], Figures]]) -> Iterator[Row]:
    """The measures take turns, so that a machine that drifts spoils no ratio between them."""
    laps = [[measure() for measure in measures.values()] for _ in range(RUNS)]
    for name, runs in zip(measures, zip(*laps, strict=True), strict=True):
        yield median(runs).row(name)


def of_process(run: Run, f1: float | None = None) -> Figures:
    return Figures(run.wall, run.cpu, [run.peak_bytes], f1=f1)


def phases(run: Run) -> list[float]:
    measured = json.loads(run.logged("measurements"))
    return [measured[f"{phase}_seconds"] for phase in ["load", "search", "cover"]]


def embedded(hornet: Hornet, task: Path, *flags: object, models: list[object] | None = None) -> Figures:
    """Learns in one process. All models that are added to the same `models` must be equal."""
    learned = hornet.learn(task, *flags)
    run = learned.run
    if models is not None:
        models.append(learned.model)
        assert models[0] == models[-1], f"{task} gave another model with {flags}"
    return Figures(run.wall, run.cpu, [run.peak_bytes], [run.logged("bytes_read")], phases(run), learned.f1)


def clustered(workers: cluster.Cluster, url: Path | str, task: Path, *flags: object) -> Figures:
    """Learns from `url` on a new cluster, and tests on `task`."""
    run, hornet = workers.learn(url, *flags), workers.hornet
    return Figures(
        run.wall,
        sum(server.cpu() for server in [workers.coordinator, *workers.workers]),
        [worker.peak_bytes() for worker in workers.workers],
        [worker.metric("worker_read_bytes_total") for worker in workers.workers],
        phases(run),
        hornet("evaluate", hornet.scratch / "model.json", task, "--json").json()["f1"],
    )


def from_s3(hornet: Hornet, server: Path, task: Path, count: int, *worker_flags: object) -> Figures:
    with cluster.s3(server, task) as (url, env), cluster.start(hornet, count, env, worker_flags) as workers:
        return clustered(workers, url, task)


def table(parts: Mapping[str, Callable[[], Iterator[Row]]], only: Sequence[str] | None) -> None:
    harness.table(HEADER, (row for name in parts if name in (only or parts) for row in parts[name]()))
