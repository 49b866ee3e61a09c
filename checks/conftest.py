"""HORNET names the binary, and HORNET_SHARED the folder with the public data and the reference counter."""

import json
import os
import subprocess
import time
from pathlib import Path

import pytest


class Scratch:
    """Runs Hornet in a folder of its own."""

    def __init__(self, folder):
        self.folder, self.binary, self.servers = folder, os.environ["HORNET"], []

    def __call__(self, *arguments, env=None):
        command = [self.binary, *map(str, arguments)]
        ran = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, env=env or {}, timeout=1200)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"))

    def lines(self, *arguments, env=None):
        return [json.loads(line) for line in self(*arguments, "--json", env=env).splitlines()]

    def rules(self, task, *flags):
        return [rule["clause"] for rule in self.json("learn", task, "-o", "model.json", *flags)["rules"]]

    def serve(self, arguments, env, awaited):
        """Starts a server, and returns the first line of its JSON log that has some text."""
        log = self.folder / f"server-{len(self.servers)}.log"
        with log.open("w") as file:
            self.servers.append(subprocess.Popen([self.binary, *arguments], env=env, stderr=file))
        for _ in range(1200):
            for line in log.read_text().splitlines(keepends=True):
                if awaited in line and line.endswith("\n"):
                    return json.loads(line)
            assert self.servers[-1].poll() is None, log.read_text()
            time.sleep(0.05)
        raise TimeoutError(log.read_text())


@pytest.fixture
def hornet(tmp_path):
    scratch = Scratch(tmp_path)
    yield scratch
    for server in scratch.servers:
        server.kill()
        server.wait()


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ["HORNET_SHARED"]) / "data"
    assert folder.is_dir(), f"the public data is not in {folder}"
    return folder
