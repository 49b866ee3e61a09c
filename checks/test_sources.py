"""Delta tables as the `deltalake` package writes them, a real PostgreSQL server, and Parquet as pandas writes it."""

import json
import subprocess

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq


def crates(ids):
    ids = list(ids)
    rows = {"crate_id": ids, "kg": [n % 50 for n in ids], "dock": [f"dock {n % 3}" if n % 7 else None for n in ids]}
    return pa.table(rows | {"heavy": [n % 50 >= 30 for n in ids]})


def ids(hornet, source):
    lines = hornet("predict", "model.json", source).splitlines()[1:]
    return sorted(int(line.split(",")[0]) for line in lines)


def test_delta_after_overwrite_delete_and_checkpoint(hornet):
    path = hornet.folder / "db/crates"
    deltalake.write_deltalake(path, crates(range(1000, 1100)), partition_by=["dock"])
    deltalake.write_deltalake(path, crates(range(100)), mode="overwrite", partition_by=["dock"])
    hornet("learn", "db", "--target", "crates.heavy", "-o", "model.json")

    def checkpoint():
        deltalake.DeltaTable(path).create_checkpoint()
        for commit in (path / "_delta_log").glob("*.json"):
            commit.unlink()

    noted = crates(range(200, 220)).append_column("note", pa.array(["new"] * 20))
    for change in [
        lambda: None,
        lambda: deltalake.DeltaTable(path).delete("crate_id % 10 = 3"),
        lambda: deltalake.write_deltalake(path, noted, mode="append", schema_mode="merge"),
        lambda: deltalake.DeltaTable(path).optimize.compact(),
        lambda: deltalake.DeltaTable(path).create_checkpoint(),
        lambda: deltalake.DeltaTable(path).delete("dock = 'dock 1'"),
    ]:
        change()
        expected = sorted(deltalake.DeltaTable(path).to_pyarrow_dataset().to_table()["crate_id"].to_pylist())
        assert ids(hornet, "db") == expected
    checkpoint()
    assert ids(hornet, "db") == expected
    hornet("init", "db", "--target", "crates.dock=dock 2")
    assert sum(row["rows"] for row in hornet.lines("check", "task.toml")[:2]) == sum(n % 7 > 0 for n in expected)


def test_an_index_that_pandas_keeps_in_the_footer_is_a_key(hornet):
    (hornet.folder / "db").mkdir()
    index = {"index_columns": [{"kind": "range", "name": "dock_id", "start": 10, "stop": 50, "step": 2}]}
    docks = pa.table({"cold": [n % 3 == 0 for n in range(20)]}, metadata={"pandas": json.dumps(index)})
    pq.write_table(docks, hornet.folder / "db/docks.parquet", row_group_size=7)
    loads = {
        "dock_id": [10.0 + 2 * (n % 20) for n in range(99)] + [None],
        "iced": [n % 20 % 3 == 0 for n in range(99)] + [False],
    }
    pq.write_table(pa.table(loads), hornet.folder / "db/loads.parquet")
    training = hornet.json("learn", "db", "--target", "loads.iced")["training"]
    assert (training["fp"], training["fn"]) == (0, 0)


SHOP = """
CREATE SCHEMA sales;
CREATE TABLE sales."Region" (land char(2), part int, wet boolean, shape point, PRIMARY KEY (land, part));
CREATE TABLE parcel (k uuid PRIMARY KEY, a int, b varchar(2), fee money, late text,
    FOREIGN KEY (a, b) REFERENCES sales."Region" (part, land));
INSERT INTO sales."Region" SELECT chr(97 + n / 5) || 'x', n % 5, n % 3 = 0, point(1, 2) FROM generate_series(0, 19) n;
INSERT INTO parcel SELECT md5(n::text)::uuid, n % 5, chr(97 + n % 20 / 5) || 'x', n % 7,
    CASE WHEN n % 20 % 3 = 0 THEN 'yes' ELSE 'no' END
FROM generate_series(0, 199) n;
CREATE VIEW flat AS SELECT wet, late FROM parcel JOIN sales."Region" ON (a, b) = (part, land);
CREATE TABLE secret (k int);
GRANT USAGE ON SCHEMA sales TO reader;
GRANT SELECT ON parcel, flat, sales."Region" TO reader;
"""


def test_postgres_gives_its_keys_and_its_password_goes_nowhere(hornet, postgres):
    admin = postgres.load({})
    postgres.query(SHOP, admin)
    url = postgres.reader(admin)
    command = [hornet.binary, "init", url, "--target", "parcel.late", "--verbose"]
    said = subprocess.run(command, cwd=hornet.folder, capture_output=True, text=True, env={}, check=True).stderr
    for part in ["parcel.b,a = sales.Region.land,part (declared)", "flat is a view", "permission denied", "type point"]:
        assert part in said
    refused = subprocess.run(
        [hornet.binary, "learn", "task.toml"], cwd=hornet.folder, capture_output=True, text=True, env={}
    )
    assert refused.returncode == 2 and "PGPASSWORD" in refused.stderr

    env = {"PGPASSWORD": postgres.PASSWORD}
    model = hornet("learn", url, "--target", "parcel.late", "--json", "-o", "model.json")
    listen = ["--listen", "127.0.0.1:0", "--log-format", "json", "--verbose"]
    address = hornet.serve(["coordinator", *listen, "--state", str(hornet.folder / "state")], env, "listening")[
        "address"
    ]
    for _ in range(2):
        hornet.serve(["worker", *listen, "--coordinator", address], env, "registered")
    assert hornet("learn", "task.toml", "--json", "--coordinator", address) == model
    hornet("predict", "model.json", url, "-o", "out.csv", "--coordinator", address)

    sql = hornet("export", "model.json", "--to", "sql", "--dialect", "postgres", "--source-tables")
    positives = [
        line.split(",")[0] for line in (hornet.folder / "out.csv").read_text().splitlines() if ",true," in line
    ]
    assert sorted(row[0] for row in postgres.query(sql, admin)) == sorted(positives) and len(positives) == 70
    assert hornet.json("learn", url, "--target", "flat.late")["training"]["tp"] == 70
    written = [path.read_text() for path in hornet.folder.rglob("*") if path.is_file()]
    assert not any("s3cr" in text for text in [said, *written])


def test_postgres_is_read_from_one_snapshot(hornet, postgres):
    """Rows that are written once the job has begun are in none of its scans."""
    url = postgres.load({"crates": crates(range(100))})
    hornet("init", url, "--target", "crates.heavy")
    listen = ["--listen", "127.0.0.1:0", "--log-format", "json"]
    address = hornet.serve(["coordinator", *listen, "--state", str(hornet.folder / "state")], {}, "listening")[
        "address"
    ]
    job = hornet("job", "submit", "task.toml", "--coordinator", address).strip()
    postgres.wait_for(
        "SELECT 1 FROM pg_stat_activity WHERE application_name = 'hornet' AND query LIKE '%attisdropped%'", url
    )
    postgres.query("UPDATE crates SET heavy = NOT heavy; DELETE FROM crates WHERE kg > 40", url)
    hornet.serve(["worker", *listen, "--coordinator", address], {}, "registered")
    hornet("job", "watch", job, "--coordinator", address)
    assert hornet.json("job", "result", job, "--coordinator", address)["training"] == {
        "tp": 40,
        "fp": 0,
        "fn": 0,
        "tn": 60,
    }
