"""What the benchmarks share: running Hornet, measuring it, and printing tables."""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Run:
    """A finished process."""

    status: int
    stdout: str
    stderr: str
    wall: float
    cpu: float
    peak_bytes: int

    def json(self) -> Any:
        return json.loads(self.stdout)

    def logged(self, key: str) -> Any:
        """The last value of a field in the JSON logs."""
        lines = [json.loads(line) for line in self.stderr.splitlines() if line.startswith("{")]
        return [line[key] for line in lines if key in line][-1]


def measure(
    command: Sequence[object],
    allowed: Sequence[int] = (0,),
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
) -> Run:
    """Runs a command to its end, and fails unless its exit status is allowed."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+", errors="replace") as stderr:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=stdout, stderr=stderr, env=env, cwd=cwd)
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        cpu = usage.ru_utime + usage.ru_stime
        run = Run(process.returncode, stdout.read(), stderr.read(), wall, cpu, usage.ru_maxrss * 1024)
    if run.status not in allowed:
        raise SystemExit(f"{' '.join(map(str, command))} ended with {run.status}:\n{run.stderr[-2000:]}")
    return run


@dataclass(frozen=True)
class Learned:
    """A model, and how it did on the test examples."""

    run: Run
    model: Any
    f1: float


@dataclass(frozen=True)
class Hornet:
    binary: Path
    scratch: Path

    def __call__(self, *arguments: object, allowed: Sequence[int] = (0,)) -> Run:
        return measure([self.binary, *arguments], allowed)

    def bongard(self, name: str, theory: str, pictures: int, seed: int = 0) -> Path | None:
        """The task of a generated problem, made once; none if its classes cannot be balanced."""
        task = self.scratch / name / "task.toml"
        if not task.exists():
            flags = ["--theory", theory, "--pictures", pictures, "--seed", seed, "-o", task.parent]
            self("generate", "bongard", *flags, allowed=(0, 2))
        return task if task.exists() else None

    def learn(self, task: Path | str, *flags: object) -> Learned:
        path = self.scratch / "model.json"
        run = self("learn", task, "-o", path, "--json", "--verbose", "--log-format", "json", *flags, allowed=(0, 1))
        return Learned(run, run.json(), self("evaluate", path, task, "--json").json()["f1"] if run.status == 0 else 0.0)


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every benchmark has."""
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--hornet", type=Path, default=target / "release/hornet", help="the binary")
    options.add_argument("--scratch", type=Path, default=target / "benchmarks", help="where generated data is kept")
    options.add_argument("--data", type=Path, help="a folder with the public data sets")
    options.add_argument("--only", nargs="+", metavar="PART", help="run only these parts")
    return options


def start(options: argparse.Namespace) -> Hornet:
    options.scratch.mkdir(parents=True, exist_ok=True)
    return Hornet(options.hornet.resolve(), options.scratch.resolve())


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a Markdown table, each row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
