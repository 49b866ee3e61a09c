"""Generates Bongard pictures, and prints the later tables of docs/performance.md. Run it on an idle machine."""

import re
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cluster
import figures
import harness
import peer
import variants
from figures import Figures, Row, embedded, of_process
from harness import Hornet

CLAUSE = "positive(A) :- element(A,B), inside(B,C), east(C,D), east(D,E)"
SMALL, LARGE, LARGEST = 200_000, 2_300_000, 6_400_000


def th3(hornet: Hornet, pictures: int) -> Path:
    task = hornet.bongard(f"th3-{pictures}", "th3", pictures)
    assert task
    return task


def small(hornet: Hornet, binary: Path | None) -> Iterator[Row]:
    task = th3(hornet, SMALL)
    measures: dict[str, Callable[[], Figures]] = {
        "1.6M tuples": partial(embedded, hornet, th3(hornet, SMALL // 10)),
        "16M": partial(embedded, hornet, task),
    }
    if binary:
        measures["16M, the QuickFOIL authors' program"] = lambda: of_process(*peer.run(binary, task, hornet.scratch))
    return figures.rows(measures)


def exact(hornet: Hornet) -> Iterator[Row]:
    measure = partial(embedded, hornet, th3(hornet, SMALL), "--algorithm", "quickfoil", "--exact")
    return figures.rows({"16M, `--algorithm quickfoil --exact`": measure})


def large(hornet: Hornet) -> Iterator[Row]:
    task = th3(hornet, LARGE)
    return figures.rows(
        {
            "184M, decoding only (`hornet check`)": lambda: of_process(hornet("check", task)),
            "184M": partial(embedded, hornet, task),
        }
    )


def rewritten(hornet: Hornet) -> Iterator[Row]:
    task = th3(hornet, LARGE)
    shuffled = partial(embedded, hornet, variants.rewrite(task, "shuffled"), models=[])
    return figures.rows(
        {
            "184M, string keys": partial(embedded, hornet, variants.rewrite(task, "strings")),
            "184M, ids and rows shuffled": shuffled,
            "the same, `--memory-limit 1GiB`": partial(shuffled, "--memory-limit", "1GiB"),
        }
    )


def one_key(hornet: Hornet) -> Iterator[Row]:
    measure = partial(embedded, hornet, variants.one_key(hornet.scratch / "one-key"), "--memory-limit", "256MiB")
    return figures.rows({"5,000 × 5,000 on one key, `--memory-limit 256MiB`": measure})


def stored(hornet: Hornet, server: Path) -> Iterator[Row]:
    return figures.rows(
        {"505M from S3, two workers": partial(figures.from_s3, hornet, server, th3(hornet, LARGEST), 2)}
    )


def spread(hornet: Hornet) -> Iterator[Row]:
    task = th3(hornet, SMALL // 10)

    def on(count: int) -> Figures:
        with cluster.start(hornet, count) as workers:
            return figures.clustered(workers, task, task, "--exact")

    return figures.rows({"1.6M, `--exact`, one worker": partial(on, 1), "the same on two workers": partial(on, 2)})


def counting(hornet: Hornet, reference: Path) -> Iterator[Row]:
    task = th3(hornet, SMALL)
    commands: dict[str, list[object]] = {
        "`hornet candidates --all`": [hornet.binary, "candidates", task, "--clause", CLAUSE, "--all"],
        "one SQL query a literal in DuckDB": [sys.executable, reference, task, CLAUSE],
    }
    for name, command in commands.items():
        logs = [harness.measure(command).stderr for _ in range(figures.RUNS)]
        counts = [re.findall(r"(\d+) literals in ([\d.]+) s", log)[0] for log in logs]
        yield [name, counts[0][0], statistics.median(float(seconds) for _, seconds in counts)]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--peer", type=Path, help="the binary of the QuickFOIL authors' program")
    parser.add_argument("--s3-server", type=Path, help="the binary of s3s-fs")
    parser.add_argument("--reference", type=Path, help="a script that makes the same counts with SQL")
    options = parser.parse_args()
    hornet = harness.start(options)
    parts: dict[str, Callable[[], Iterator[Row]]] = {
        "small": lambda: small(hornet, options.peer),
        "exact": lambda: exact(hornet),
        "large": lambda: large(hornet),
        "rewritten": lambda: rewritten(hornet),
        "one-key": lambda: one_key(hornet),
        "workers": lambda: spread(hornet),
    }
    if options.s3_server:
        parts["s3"] = lambda: stored(hornet, options.s3_server)
    if options.data:
        parts["hiv"] = lambda: figures.rows({"HIV `ester`": partial(embedded, hornet, options.data / "hiv/ester.toml")})
    figures.table(parts, options.only)
    if options.reference:
        harness.table(["counting", "literals", "s"], counting(hornet, options.reference))


if __name__ == "__main__":
    main()
