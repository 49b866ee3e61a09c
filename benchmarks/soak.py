"""Runs heavy and small jobs from S3 through kills, a bad worker and outages, and fails unless no job is lost, every
model is that of its clean run, and memory is flat. The schedule follows from the seed."""

import contextlib
import http.client
import json
import random
import shutil
import socket
import statistics
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cluster
import harness
from harness import Hornet
from warehouse import database

HEAVY = [["shop"], ["pictures"], ["graph", "--algorithm", "quickfoil"]]
SMALL = [["few", "--algorithm", name] for name in ["hornet", "foil", "quickfoil", "noisy-or"]]
MAX_OPEN = 4
# Seconds. The long outage comes once.
OUTAGES, LONG_OUTAGE = [1, 3, 5, 10], 120


@contextlib.contextmanager
def proxy(endpoint: str, is_down: threading.Event) -> Iterator[str]:
    """Passes requests on to a store, or answers 503."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def relay(self) -> None:
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            if is_down.is_set():
                return self.send_error(503)
            with contextlib.closing(http.client.HTTPConnection(endpoint.removeprefix("http://"))) as store:
                store.request(self.command, self.path, body or None, dict(self.headers))
                response = store.getresponse()
                content, headers = response.read(), {name.lower(): text for name, text in response.getheaders()}
            headers.pop("transfer-encoding", None)
            self.send_response_only(response.status)
            for name, text in ({"content-length": str(len(content))} | headers).items():
                self.send_header(name, text)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

        def log_message(self, format: str, *arguments: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

        def handle_error(self, request: object, client_address: object) -> None:
            """A process that is killed hangs up."""

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def tasks(hornet: Hornet) -> Path:
    """A folder with one for each task."""
    bucket = hornet.scratch / "soak" / "bucket"
    shutil.rmtree(bucket.parent, ignore_errors=True)
    made = {"shop": database(hornet, "warehouse", 20_000), "graph": database(hornet, "graph", 20_000)}
    for name, task in (made | {"pictures": hornet.bongard("th3-20000-1", "th3", 20_000, 1)}).items():
        shutil.copytree(Path(task or "").parent, bucket / name)
    hornet("generate", "bongard", "--theory", "th1", "--pictures", 300, "-o", bucket / "few")
    return bucket


class Soak:
    """A cluster, and the jobs that it has been given. The first worker is never killed, and the last is a bad one."""

    def __init__(self, hornet: Hornet, env: dict[str, str], stack: contextlib.ExitStack) -> None:
        self.hornet, self.env, self.stack = hornet, env, stack
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.coordinator = self.start_coordinator()
        self.workers = [self.start_worker(root) for root in ["s3://bucket", "s3://bucket", "s3://elsewhere"]]
        self.jobs: dict[str, Sequence[str]] = {}

    def start_coordinator(self) -> cluster.Server:
        flags = ["--listen", self.address, "--state", "s3://bucket/state", "--data-root", "s3://bucket"]
        return self.stack.enter_context(cluster.server(self.hornet, ["coordinator", *flags], self.env, "listening"))

    def start_worker(self, root: str) -> cluster.Server:
        flags = ["--coordinator", self.address, "--threads", 1, "--memory-limit", "1GiB", "--data-root", root]
        return self.stack.enter_context(cluster.server(self.hornet, ["worker", *flags], self.env, "registered"))

    def job(self, *arguments: object) -> str:
        return self.hornet("job", *arguments, "--coordinator", self.address, allowed=(0, 1)).stdout

    def states(self) -> dict[str, str]:
        return {job["id"]: job["state"] for job in map(json.loads, self.job("list", "--json").splitlines())}

    def open_jobs(self) -> int:
        return sum(state in ("queued", "running") for state in self.states().values())

    def submit(self, job: Sequence[str]) -> None:
        self.jobs[self.job("submit", f"s3://bucket/{job[0]}/task.toml", *job[1:]).strip()] = job

    def strike(self, fault: str) -> None:
        victim = self.coordinator if fault == "coordinator killed" else self.workers[1]
        victim.process.kill()
        victim.process.wait()
        if victim is self.coordinator:
            self.coordinator = self.start_coordinator()
        else:
            self.workers[1] = self.start_worker("s3://bucket")

    def settle(self) -> list[int]:
        """Waits until no job is open, and gives the MiB of the coordinator and of the worker that lasts."""
        while self.open_jobs() or self.workers[0].metric("worker_jobs"):
            time.sleep(0.5)
        time.sleep(1)
        return [server.memory() >> 20 for server in [self.coordinator, self.workers[0]]]


def run(soak: Soak, is_down: threading.Event, seed: int, seconds: float) -> tuple[Counter[str], list[list[int]]]:
    """The faults, and the memory after each fifth of the time."""
    draw, start, faults, memory = random.Random(seed), time.monotonic(), Counter[str](), []
    for part in range(1, 6):
        while time.monotonic() < start + seconds * part / 5:
            jobs = [draw.choice(HEAVY if draw.random() < 0.3 else SMALL) for _ in range(MAX_OPEN)]
            for job in jobs[soak.open_jobs() :]:
                soak.submit(job)
            time.sleep(draw.uniform(0.2, 2))
            [fault] = draw.choices(["none", "worker killed", "coordinator killed", "outage"], [10, 2, 1, 1])
            fault = "long outage" if part == 3 and not faults["long outage"] else fault
            faults[fault] += 1
            if fault.endswith("killed"):
                soak.strike(fault)
            elif fault.endswith("outage"):
                is_down.set()
                time.sleep(draw.choice(OUTAGES) if fault == "outage" else LONG_OUTAGE)
                is_down.clear()
        memory.append(soak.settle())
    del faults["none"]
    return faults, memory


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--s3-server", type=Path, required=True, help="the binary of s3s-fs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=10)
    options = parser.parse_args()
    hornet, is_down = harness.start(options), threading.Event()
    bucket = tasks(hornet)
    clean = {
        (*job,): hornet("learn", bucket / job[0] / "task.toml", *job[1:], "--json").stdout for job in HEAVY + SMALL
    }
    with contextlib.ExitStack() as stack:
        _, env = stack.enter_context(cluster.s3(options.s3_server, bucket / "task.toml"))
        soak = Soak(hornet, env | {"AWS_ENDPOINT": stack.enter_context(proxy(env["AWS_ENDPOINT"], is_down))}, stack)
        faults, memory = run(soak, is_down, options.seed, 60 * options.minutes)
        states = soak.states()
        lost = [
            soak.job("status", job) if job in states else job for job in soak.jobs if states.get(job) != "succeeded"
        ]
        ended = {job: (*flags,) for job, flags in soak.jobs.items() if states.get(job) == "succeeded"}
        unequal = [flags for job, flags in ended.items() if soak.job("result", job, "--json") != clean[flags]]
    print(f"{len(soak.jobs)} jobs; {dict(faults)}; MiB of the coordinator and a worker when idle: {memory}")
    has_grown = any(own[-1] > 1.25 * statistics.median(own[:-1]) for own in zip(*memory, strict=True))
    if lost or unequal or has_grown:
        raise SystemExit(f"lost: {lost}; unequal: {unequal}; memory has grown: {has_grown}")


if __name__ == "__main__":
    main()
