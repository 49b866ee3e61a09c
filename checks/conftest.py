"""HORNET names the binary, and HORNET_SHARED the folder with the public data and the reference counter."""

import json
import os
import subprocess
import time
from pathlib import Path

import datafusion
import duckdb
import pyarrow as pa
import pytest
from postgres import Postgres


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


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.stop()


def duckdb_in(zone):
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute(f"SET TimeZone = '{zone}'")
    return connection


@pytest.fixture(params=["duckdb", "datafusion", "postgres"])
def database(request, hornet):
    """Runs a model's SQL on some tables, in a session whose time zone is not UTC."""

    def run(model, tables, *flags):
        sql = hornet("export", model, "--to", "sql", "--dialect", request.param, *flags)
        if request.param == "duckdb":
            connection = duckdb_in("Asia/Tokyo")
            for name, table in tables.items():
                connection.register(name, table)
            return connection.sql(sql).fetchall()
        if request.param == "postgres":
            server = request.getfixturevalue("postgres")
            return server.query(f"SET TimeZone = 'Asia/Tokyo'; {sql}", server.load(tables))
        context = datafusion.SessionContext(datafusion.SessionConfig({"datafusion.execution.time_zone": "+09:00"}))
        for name, table in tables.items():
            context.register_record_batches(f'"{name}"', [table.to_batches()])
        result = context.sql(sql).to_arrow_table()
        # Python's own datetime has no nanoseconds.
        columns = [c.cast("string") if pa.types.is_timestamp(c.type) else c for c in result.columns]
        return list(zip(*(column.to_pylist() for column in columns), strict=True))

    return run
