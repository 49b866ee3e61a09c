"""Tasks in the forms that are hardest to read quickly, or in little memory."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

ROW_GROUP = 256 * 1024


def rewrite(task: Path, form: str) -> Path:
    """The task with its ids and rows `shuffled`, or with `strings` for keys. It is made once."""
    folder = task.parent.with_name(f"{task.parent.name}-{form}")
    if (folder / task.name).exists():
        return folder / task.name
    described = tomllib.loads(task.read_text())
    tables = {relation["path"]: relation["types"] for relation in described["relations"].values()}
    for split in ["target", "test"]:
        tables |= {described[split][label]: ["picture"] for label in ["positive", "negative"]}
    rng = np.random.default_rng(0)
    element = pq.read_table(task.parent / "element.parquet")
    renamed = {
        name: rng.permutation(pc.max(element[name]).as_py() + 1).astype("int32") for name in element.column_names
    }
    for path, types in tables.items():
        source = pq.read_table(task.parent / path)
        if form == "shuffled":
            order = rng.permutation(source.num_rows)
            columns = [renamed[ty][column.to_numpy()[order]] for column, ty in zip(source.columns, types, strict=True)]
        else:
            pairs = zip(source.columns, types, strict=True)
            columns = [pc.binary_join_element_wise(ty[0], column.cast(pa.string()), "") for column, ty in pairs]
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        table = pa.table(columns, names=source.column_names)
        # Shuffled ids have nothing for a dictionary or a codec to find.
        codec, dictionary = ("none", False) if form == "shuffled" else ("snappy", True)
        pq.write_table(table, folder / path, ROW_GROUP, compression=codec, use_dictionary=dictionary)
    return Path(shutil.copy(task, folder))


def one_key(folder: Path) -> Path:
    """A task in which 5,000 examples and 5,000 facts share one key."""
    ids, zeros = np.arange(5000), np.zeros(5000, dtype="int64")
    tables = {"pos": [ids[::2]], "neg": [ids[1::2]], "even": [ids[::2]], "member": [ids, zeros], "owns": [zeros, ids]}
    folder.mkdir(exist_ok=True)
    for name, columns in tables.items():
        pq.write_table(pa.table(columns, names=["a", "b"][: len(columns)]), folder / f"{name}.parquet")
    task = "[target]\nname = 't'\ntypes = ['id']\npositive = 'pos.parquet'\nnegative = 'neg.parquet'\n"
    for name, types in {"even": ["id"], "member": ["id", "club"], "owns": ["club", "thing"]}.items():
        task += f"[relations.{name}]\npath = '{name}.parquet'\ntypes = {types}\n"
    (folder / "task.toml").write_text(task)
    return folder / "task.toml"
