"""Writes a database in which examples share rows, with a planted rule and 5% wrong training labels.

warehouse  travellers, their bookings in time order, the legs of each, and the routes and carriers that
           all share: 41 rows a traveller. A booking at a desk has a night route of a charter carrier.
counts     the same tables. Two flexible bookings were made in 2025, or a full card's bookings cost 1,000.
graph      nodes, and 15 edges for each with power-law degrees. A node links to a relay.
star       sales, 8 shops and 2,000 products. A coastal shop sold a frozen product.

OUT/task.toml is the task. OUT/tables has the tables alone, and OUT/target the `--target` for them.
"""

import argparse
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

Integers = NDArray[np.int64]
NOISE, TEST_SHARE, ROW_GROUP = 0.05, 0.1, 1 << 20


class Database:
    """Tables as they are written, and the task over them."""

    def __init__(self, folder: Path, text_keys: bool) -> None:
        self.folder, self.text_keys = folder, text_keys
        self.rng = np.random.default_rng(0)
        self.relations: list[str] = []
        (folder / "tables").mkdir(parents=True, exist_ok=True)

    def keys(self, numbers: Integers) -> Any:
        """Ids as they are, or as text with no order to it."""
        if not self.text_keys:
            return numbers
        scrambled = pa.array((numbers.astype(np.uint64) + np.uint64(7)) * np.uint64(0xD6E8FEB86659FD93))
        return pc.binary_join_element_wise("id", scrambled.cast(pa.string()), "")

    def popular(self, among: int, draws: int, exponent: float) -> Integers:
        """Draws with a chance that falls as a power of the rank, where ranks are in no order."""
        shares = np.cumsum(self.rng.permutation(np.arange(1, among + 1) ** -exponent))
        return np.searchsorted(shares / shares[-1], self.rng.random(draws)).astype(np.int64)

    def choice(self, names: str, rows: int) -> tuple[NDArray[np.int8], Any]:
        """Codes, and the names that they stand for."""
        codes = self.rng.integers(0, len(names.split()), rows, dtype=np.int8)
        return codes, pa.DictionaryArray.from_arrays(codes, names.split())

    def table(self, name: str, types: Sequence[str], columns: Mapping[str, Any]) -> None:
        self.write(f"tables/{name}", columns)
        self.relations.append(f"[relations.{name}]\npath = 'tables/{name}.parquet'\ntypes = {list(types)}\n")

    def write(self, name: str, columns: Mapping[str, Any]) -> None:
        pq.write_table(pa.table(columns), self.folder / f"{name}.parquet", ROW_GROUP, store_schema=False)

    def labels(self, table: str, ty: str, truth: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Writes the examples, and gives the labels with their noise."""
        is_test = self.rng.random(len(truth)) < TEST_SHARE
        labels: NDArray[np.bool_] = truth != ((self.rng.random(len(truth)) < NOISE) & ~is_test)
        for split, members in {"target": ~is_test, "test": is_test}.items():
            head = f"name = 'chosen'\ntypes = ['{ty}']\n" if split == "target" else ""
            self.relations.append(f"[{split}]\n{head}positive = '{split}-1.parquet'\nnegative = '{split}-0.parquet'\n")
            for label in [0, 1]:
                self.write(f"{split}-{label}", {ty: self.keys(np.flatnonzero(members & (labels == label)))})
        (self.folder / "target").write_text(f"{table}.chosen=true")
        return labels


def warehouse(db: Database, travellers: int, counts: bool = False) -> None:
    bookings, routes = 10 * travellers, max(200, travellers // 20)
    carriers = max(30, routes // 50)
    traveller = db.popular(travellers, bookings, 0.3)
    booking = np.repeat(np.arange(bookings), db.rng.integers(1, 6, bookings))
    route, carrier = db.popular(routes, len(booking), 0.7), db.rng.integers(0, carriers, routes)
    desk, offices = db.choice("desk web app agent kiosk", bookings)
    night, services = db.choice("night day express local coach ferry shuttle scenic", routes)
    charter, licences = db.choice("charter state private", carriers)
    hits = (desk == 0)[booking] & ((night == 0) & (charter == 0)[carrier])[route]
    truth = np.isin(np.arange(travellers), traveller[booking[hits]])
    made = np.datetime64("2023-01-01") + np.arange(bookings) * 1000 // bookings
    (card, cards), (fare, fares) = db.choice("none half full", travellers), db.choice("saver flexible first", bookings)
    paid = db.rng.gamma(2, 40, bookings).round(2)
    if counts:
        flexible = np.bincount(traveller[(fare == 1) & (made >= np.datetime64("2025-01-01"))], minlength=travellers)
        truth = (flexible >= 2) | (card == 2) & (np.bincount(traveller, paid, travellers) >= 1000)
    labels = db.labels("travellers", "traveller", truth)
    db.table(
        "travellers",
        ["traveller", "#card", "number", "_"],
        {
            "traveller_id": db.keys(np.arange(travellers)),
            "card": cards,
            "age": db.rng.integers(16, 95, travellers),
            "chosen": labels,
        },
    )
    db.table(
        "bookings",
        ["booking", "traveller", "number", "#office", "#fare", "number"],
        {
            "booking_id": db.keys(np.arange(bookings)),
            "traveller_id": db.keys(traveller),
            "made": made,
            "office": offices,
            "fare": fares,
            "paid": paid,
        },
    )
    seats = db.rng.integers(1, 5, len(booking), dtype=np.int32)
    db.table(
        "legs", ["booking", "route", "number"], {"booking_id": db.keys(booking), "route_id": route, "seats": seats}
    )
    db.table(
        "routes",
        ["route", "carrier", "#service", "number"],
        {"route_id": np.arange(routes), "carrier_id": carrier, "service": services, "km": db.rng.gamma(2, 90, routes)},
    )
    db.table("carriers", ["carrier", "#licence"], {"carrier_id": np.arange(carriers), "licence": licences})


def graph(db: Database, nodes: int) -> None:
    source, sink = db.popular(nodes, 15 * nodes, 0.7), db.popular(nodes, 15 * nodes, 0.7)
    relay, roles = db.choice("relay " + " ".join(f"role{index}" for index in range(19)), nodes)
    labels = db.labels("nodes", "node", np.isin(np.arange(nodes), source[relay[sink] == 0]))
    db.table("nodes", ["node", "#role", "_"], {"node_id": db.keys(np.arange(nodes)), "role": roles, "chosen": labels})
    db.table("edges", ["node", "node"], {"from_node_id": db.keys(source), "to_node_id": db.keys(sink)})


def star(db: Database, sales: int) -> None:
    shop, product = db.rng.integers(0, 8, sales), db.popular(2000, sales, 0.5)
    frozen, aisles = db.choice("frozen fresh tins drinks", 2000)
    labels = db.labels("sales", "sale", (shop < 3) & (frozen[product] == 0))
    columns = {"sale_id": db.keys(np.arange(sales)), "shop_id": shop, "product_id": product}
    columns |= {"paid": db.rng.gamma(2, 5, sales).round(2), "chosen": labels}
    db.table("sales", ["sale", "shop", "product", "number", "_"], columns)
    db.table("shops", ["shop", "#region"], {"shop_id": np.arange(8), "region": ["coast"] * 3 + ["hills"] * 5})
    db.table("products", ["product", "#aisle"], {"product_id": np.arange(2000), "aisle": aisles})


def main() -> None:
    shapes: dict[str, Callable[[Database, int], None]] = {"warehouse": warehouse, "graph": graph, "star": star}
    shapes["counts"] = lambda db, travellers: warehouse(db, travellers, counts=True)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shape", choices=shapes)
    parser.add_argument("examples", type=int)
    parser.add_argument("out", type=Path)
    parser.add_argument("--text-keys", action="store_true")
    options = parser.parse_args()
    db = Database(options.out, options.text_keys)
    shapes[options.shape](db, options.examples)
    (options.out / "task.toml").write_text("\n".join(db.relations))


if __name__ == "__main__":
    main()
