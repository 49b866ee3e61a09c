"""A generated Bongard task in the forms that are hardest to read quickly."""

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
    renamed = {name: rng.permutation(pc.max(element[name]).as_py() + 1).astype("int32") for name in element.column_names}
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
