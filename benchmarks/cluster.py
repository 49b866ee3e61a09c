"""A coordinator, workers and an S3 server as processes on loopback."""

import base64
import contextlib
import json
import os
import socket
import subprocess
import time
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness import Hornet, Run


@dataclass(frozen=True)
class Server:
    process: subprocess.Popen[bytes]
    address: str
    metrics: str

    def metric(self, name: str) -> float:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.metrics}/metrics") as page:
            lines = page.read().decode().splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"hornet_{name} "))

    def cpu(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    def peak_bytes(self) -> int:
        return self.memory("VmHWM")

    def memory(self, field: str = "VmRSS") -> int:
        return 1024 * int(Path(f"/proc/{self.process.pid}/status").read_text().split(f"{field}:")[1].split()[0])


@dataclass(frozen=True)
class Cluster:
    hornet: Hornet
    coordinator: Server
    workers: Sequence[Server]

    def learn(self, task: Path | str, *flags: object) -> Run:
        common = ["--json", "--verbose", "--log-format", "json", "--coordinator", self.coordinator.address]
        return self.hornet("learn", task, "-o", self.hornet.scratch / "model.json", *common, *flags)


@contextlib.contextmanager
def server(hornet: Hornet, arguments: Sequence[object], env: Mapping[str, str], awaited: str) -> Iterator[Server]:
    log = hornet.scratch / f"server-{time.monotonic_ns()}.log"
    command = [hornet.binary, *map(str, arguments), "--log-format", "json", "--metrics", "127.0.0.1:0"]
    with log.open("w") as file, subprocess.Popen(list(map(str, command)), stderr=file, env=env) as process:
        try:
            while awaited not in log.read_text():
                if process.poll() is not None:
                    raise SystemExit(log.read_text())
                time.sleep(0.05)
            listening = next(json.loads(line) for line in log.read_text().splitlines() if '"address"' in line)
            yield Server(process, listening["address"], listening["metrics"])
        finally:
            process.kill()
            log.unlink()


@contextlib.contextmanager
def start(
    hornet: Hornet, workers: int, env: Mapping[str, str] | None = None, worker_flags: Sequence[object] = ()
) -> Iterator[Cluster]:
    """Each worker has one thread."""
    with contextlib.ExitStack() as stack:
        arguments: list[object] = ["coordinator", "--listen", "127.0.0.1:0"]
        coordinator = stack.enter_context(server(hornet, arguments, env or {}, "listening"))
        arguments = ["worker", "--coordinator", coordinator.address, "--threads", "1", *worker_flags]
        started = [stack.enter_context(server(hornet, arguments, env or {}, "registered")) for _ in range(workers)]
        yield Cluster(hornet, coordinator, started)


@contextlib.contextmanager
def s3(binary: Path, task: Path) -> Iterator[tuple[str, dict[str, str]]]:
    """Serves a task's folder as a bucket, and gives the task's URL and the environment that reaches it."""
    bucket, root = task.parent, task.parent.parent
    # The server would hash a whole file for each request if it had no tag on record.
    for file in (path for path in bucket.rglob("*") if path.is_file()):
        name, key = (
            base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")
            for text in [bucket.name, str(file.relative_to(bucket))]
        )
        record = root / f".bucket-{name}.object-{key}.internal.json"
        record.write_text(json.dumps({"e_tag": f"{file.stat().st_mtime_ns:x}"}))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags = ["--host", "127.0.0.1", "--port", str(port), "--access-key", "benchmark", "--secret-key", "benchmark"]
    env = {
        "AWS_ENDPOINT": f"http://127.0.0.1:{port}",
        "AWS_ALLOW_HTTP": "true",
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "benchmark",
        "AWS_SECRET_ACCESS_KEY": "benchmark",
    }
    with subprocess.Popen([str(binary), *flags, str(root)], stdout=subprocess.DEVNULL) as process:
        try:
            time.sleep(0.5)
            yield f"s3://{bucket.name}/{task.name}", env
        finally:
            process.kill()
