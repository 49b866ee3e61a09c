"""Generates its data, and prints the tables of docs/performance.md. Run it on an idle machine."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import cluster
import harness
import peer
import variants
from harness import Hornet, Run

Row = Sequence[object]
HEADER = ["run", "load s", "search s", "cover s", "wall s", "CPU s", "peak MiB", "MiB read", "test F1"]
CLAUSE = "positive(A) :- element(A,B), inside(B,C), east(C,D), east(D,E)"
SMALL, LARGE, LARGEST = 200_000, 2_300_000, 6_400_000


def th3(hornet: Hornet, pictures: int) -> Path:
    task = hornet.bongard(f"th3-{pictures}", "th3", pictures)
    assert task
    return task


def mib(*sizes: float) -> str:
    return ", ".join(f"{size / 2**20:,.0f}" for size in sizes)


def phases(run: Run) -> list[str]:
    measured = json.loads(run.logged("measurements"))
    return [f"{measured[f'{phase}_seconds']:.1f}" for phase in ["load", "search", "cover"]] + [f"{run.wall:.1f}"]


def other(name: str, run: Run, f1: str = "") -> Row:
    return [name, "", "", "", f"{run.wall:.2f}", f"{run.cpu:.2f}", mib(run.peak_bytes), "", f1]


def embedded(hornet: Hornet, name: str, task: Path, *flags: object, models: list[object] | None = None) -> Row:
    learned = hornet.learn(task, *flags)
    run = learned.run
    if models is not None:
        models.append(learned.model)
        assert models[0] == models[-1], f"{name} gave another model"
    usage = [f"{run.cpu:.2f}", mib(run.peak_bytes), mib(run.logged("bytes_read"))]
    return [name, *phases(run), *usage, f"{learned.f1:.3f}"]


def clustered(workers: cluster.Cluster, name: str, url: Path | str, task: Path, *flags: object) -> Row:
    run, hornet = workers.learn(url, *flags), workers.hornet
    cpu = sum(server.cpu() for server in [workers.coordinator, *workers.workers])
    peaks = mib(*(worker.peak_bytes() for worker in workers.workers))
    read = mib(*(worker.metric("worker_read_bytes_total") for worker in workers.workers))
    f1 = hornet("evaluate", hornet.scratch / "model.json", task, "--json").json()["f1"]
    return [name, *phases(run), f"{cpu:.2f}", peaks, read, f"{f1:.3f}"]


def small(hornet: Hornet, binary: Path | None) -> Iterator[Row]:
    task = th3(hornet, SMALL)
    yield embedded(hornet, "16M tuples", task)
    yield embedded(hornet, "16M, `--algorithm quickfoil --exact`", task, "--algorithm", "quickfoil", "--exact")
    if binary:
        run, f1 = peer.run(binary, task, hornet.scratch)
        yield other("16M, the QuickFOIL authors' program", run, f"{f1:.3f}")


def large(hornet: Hornet) -> Iterator[Row]:
    task, models = th3(hornet, LARGE), list[object]()
    hornet("check", task)
    yield other("184M, decoding only (`hornet check`)", hornet("check", task))
    yield embedded(hornet, "184M", task, models=models)
    yield embedded(hornet, "184M, `--memory-limit 1GiB`", task, "--memory-limit", "1GiB", models=models)
    yield embedded(hornet, "184M, string keys", variants.rewrite(task, "strings"))
    shuffled, models = variants.rewrite(task, "shuffled"), []
    yield embedded(hornet, "184M, ids and rows shuffled", shuffled, models=models)
    yield embedded(hornet, "184M, shuffled, `--memory-limit 1GiB`", shuffled, "--memory-limit", "1GiB", models=models)


def one_key(hornet: Hornet) -> Iterator[Row]:
    folder = variants.one_key(hornet.scratch / "one-key")
    yield embedded(hornet, "5,000 × 5,000 on one key, `--memory-limit 256MiB`", folder, "--memory-limit", "256MiB")


def stored(hornet: Hornet, binary: Path) -> Iterator[Row]:
    for name, pictures in [("18M", LARGE // 10), ("184M", LARGE), ("505M", LARGEST)]:
        task = th3(hornet, pictures)
        with cluster.s3(binary, task) as (url, env), cluster.start(hornet, 2, env) as workers:
            yield clustered(workers, f"{name} from S3, two workers", url, task)


def spread(hornet: Hornet) -> Iterator[Row]:
    task = th3(hornet, SMALL // 10)
    for count, name in [(1, "one worker"), (2, "two workers")]:
        with cluster.start(hornet, count) as workers:
            before = cluster.loopback_bytes()
            yield clustered(workers, f"1.6M, `--exact`, {name}", task, task, "--exact")
            rounds, sent = workers.coordinator.metric("rounds_total"), cluster.loopback_bytes() - before
            each = f"{sent / rounds / count:,.0f} bytes a worker and {workers.coordinator.cpu() / rounds * 1000:.1f} ms"
            print(f"{name}: {rounds:.0f} rounds, each {each} of the coordinator's CPU", file=sys.stderr)


def shared_out(hornet: Hornet) -> Iterator[Row]:
    prepared = hornet.scratch / "prepared/task.toml"
    yield other(
        "16M shuffled, `prepare`",
        hornet("prepare", variants.rewrite(th3(hornet, SMALL), "shuffled"), "-o", prepared.parent),
    )
    for count, name in [(1, "one worker"), (4, "four workers")]:
        with cluster.start(hornet, count) as workers:
            flags = ["--algorithm", "quickfoil", "--exact", "--max-rules", 1]
            yield clustered(workers, f"16M prepared, the first `quickfoil` rule, {name}", prepared, prepared, *flags)
            time.sleep(1.5)  # for the next heartbeat
            listed = hornet("cluster", "--json", "--coordinator", workers.coordinator.address).stdout.splitlines()
            held = mib(*(json.loads(line)["usage"]["peak_held_bytes"] for line in listed))
            print(f"{name}: {held} MiB of rows and indexes held", file=sys.stderr)


def counting(hornet: Hornet, reference: Path) -> Iterator[Row]:
    task = th3(hornet, SMALL)
    runs = {
        "`hornet candidates --all`": hornet("candidates", task, "--clause", CLAUSE, "--all"),
        "one SQL query a literal in DuckDB": harness.measure([sys.executable, reference, task, CLAUSE]),
    }
    for name, run in runs.items():
        yield [name, *re.findall(r"(\d+) literals in ([\d.]+) s", run.stderr)[0]]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--peer", type=Path, help="the binary of the QuickFOIL authors' program")
    parser.add_argument("--s3-server", type=Path, help="the binary of s3s-fs")
    parser.add_argument("--reference", type=Path, help="a script that makes the same counts with SQL")
    options = parser.parse_args()
    hornet = harness.start(options)
    parts: dict[str, Callable[[], Iterator[Row]]] = {
        "small": lambda: small(hornet, options.peer),
        "large": lambda: large(hornet),
        "one-key": lambda: one_key(hornet),
        "workers": lambda: spread(hornet),
        "prepared": lambda: shared_out(hornet),
    }
    if options.s3_server:
        parts["s3"] = lambda: stored(hornet, options.s3_server)
    if options.data:
        parts["hiv"] = lambda: iter([embedded(hornet, "HIV `ester`, 11M", options.data / "hiv/ester.toml")])
    harness.table(HEADER, (row for name in parts if name in (options.only or parts) for row in parts[name]()))
    if options.reference:
        harness.table(["counting", "literals", "s"], counting(hornet, options.reference))


if __name__ == "__main__":
    main()
