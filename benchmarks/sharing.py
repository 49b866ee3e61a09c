"""Times a small job beside a heavy one and beside a slow worker, for docs/performance.md. Run it on an idle machine."""

import contextlib
import signal
import statistics
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import cluster
import harness
from harness import Hornet
from warehouse import database

RUNS = 5


@contextlib.contextmanager
def running(workers: cluster.Cluster, task: Path, *flags: str) -> Iterator[None]:
    hornet, address = workers.hornet, ["--coordinator", workers.coordinator.address]
    job = hornet("job", "submit", task, *flags, *address).stdout.strip()
    time.sleep(2)
    yield
    if hornet("job", "cancel", job, "--json", *address).json()["state"] != "cancelled":
        raise SystemExit(f"the job on {task} ended too soon to be a heavy one")


@contextlib.contextmanager
def slowed(worker: cluster.Server) -> Iterator[None]:
    """The worker runs for 2% of the time."""
    ended = threading.Event()

    def throttle() -> None:
        while not ended.is_set():
            worker.process.send_signal(signal.SIGSTOP)
            time.sleep(0.098)
            worker.process.send_signal(signal.SIGCONT)
            time.sleep(0.002)

    thread = threading.Thread(target=throttle)
    thread.start()
    yield
    ended.set()
    thread.join()


def rows(hornet: Hornet) -> Iterator[Sequence[object]]:
    small, pictures = hornet.bongard("th1-500", "th1", 500), hornet.bongard("th3-200000", "th3", 200_000)
    assert small and pictures
    graph = database(hornet, "graph", 200_000)
    disturbances: dict[str, Callable[[cluster.Cluster], contextlib.AbstractContextManager[None]]] = {
        "`foil-d` on 200,000 pictures": lambda own: running(own, pictures, "--algorithm", "foil-d"),
        "`--exact` on a graph of 3M edges": lambda own: running(own, graph, "--exact"),
        "one worker at 2% of its speed": lambda own: slowed(own.workers[0]),
    }
    for name, disturbance in disturbances.items():
        times = []
        for _ in range(RUNS):
            with cluster.start(hornet, 2) as workers:
                alone = workers.learn(small, "--algorithm", "quickfoil").wall
                with disturbance(workers):
                    times.append((alone, workers.learn(small, "--algorithm", "quickfoil").wall))
        alone, beside = map(statistics.median, zip(*times, strict=True))
        yield [name, f"{alone:.2f}", f"{beside:.2f}", f"{beside / alone:.1f}"]


def main() -> None:
    hornet = harness.start(harness.parser(__doc__).parse_args())
    harness.table(["beside", "alone, s", "beside it, s", "ratio"], rows(hornet))


if __name__ == "__main__":
    main()
