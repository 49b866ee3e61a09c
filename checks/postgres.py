"""A PostgreSQL server on loopback, for the checks to use."""

import csv
import glob
import io
import itertools
import os
import shutil
import socket
import subprocess
import tempfile
import time
from urllib.parse import quote

import pyarrow.csv

TYPES = {
    "string": "text",
    "float": "real",
    "double": "float8",
    "int32": "int",
    "int64": "bigint",
    "bool": "boolean",
    "date32[day]": "date",
    "timestamp[us]": "timestamp",
    "timestamp[us, tz=UTC]": "timestamptz",
}


class Postgres:
    """The user `admin` needs no password, and the user `reader` does."""

    PASSWORD = "s3cr@t/:"

    def __init__(self):
        self.folder, self.programs = tempfile.mkdtemp(), sorted(glob.glob("/usr/lib/postgresql/*/bin"))[-1]
        self.user = "postgres" if os.getuid() == 0 else None
        self.names = (f"db{number}" for number in itertools.count())
        if self.user:
            shutil.chown(self.folder, self.user)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.run("initdb", "-D", "db", "-E", "UTF8", "-U", "admin", "--no-locale", "--no-sync")
        with open(f"{self.folder}/db/pg_hba.conf", "w") as rules:
            rules.write("host all admin 127.0.0.1/32 trust\nhost all reader 127.0.0.1/32 scram-sha-256\n")
        options = f"-k {self.folder} -h 127.0.0.1 -p {self.port} -c fsync=off"
        self.run("pg_ctl", "start", "-D", "db", "-l", "log", "-o", options)
        self.query(f"CREATE USER reader PASSWORD '{self.PASSWORD}'", self.url("postgres"))

    def stop(self):
        self.run("pg_ctl", "stop", "-D", "db", "-m", "immediate")
        shutil.rmtree(self.folder)

    def run(self, program, *arguments, text=None):
        command = [f"{self.programs}/{program}", *arguments]
        return subprocess.check_output(command, user=self.user, cwd=self.folder, input=text, text=True)

    def url(self, name):
        return f"postgres://admin@127.0.0.1:{self.port}/{name}"

    def reader(self, url):
        """A database's URL for the user `reader`, with the password in it."""
        return url.replace("admin", f"reader:{quote(self.PASSWORD, safe='')}")

    def query(self, script, url):
        rows = self.run("psql", url, "-qt", "--csv", "-v", "ON_ERROR_STOP=1", text=script)
        return list(csv.reader(rows.splitlines()))

    def wait_for(self, query, url):
        for _ in range(1200):
            if self.query(query, url):
                return
            time.sleep(0.05)
        raise TimeoutError(query)

    def load(self, tables):
        """Makes a database of some tables, and returns its URL."""
        name, script = next(self.names), ""
        self.query(f"CREATE DATABASE {name}", self.url("postgres"))
        for title, table in tables.items():
            columns, rows = ", ".join(f'"{f.name}" {TYPES[str(f.type)]}' for f in table.schema), io.BytesIO()
            pyarrow.csv.write_csv(table, rows)
            script += f'CREATE TABLE "{title}" ({columns});\nCOPY "{title}" FROM STDIN CSV HEADER;\n'
            script += f"{rows.getvalue().decode()}\\.\n"
        self.query(script, self.url(name))
        return self.url(name)
