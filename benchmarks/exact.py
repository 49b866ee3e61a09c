"""Prints the tables of docs/accuracy.md on exact theories: Popper's examples, reachability, and shuffled labels."""

import random
import re
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

import harness
from harness import Hornet

Row = Sequence[object]
Links = list[tuple[int, int]]

# These have noise, or lists and other terms.
NOT_EXACT = ("noisy-", "synthesis-", "robots-")
CLAUSES = [
    {"reach(A,B) :- link(A,B).", "reach(A,B) :- link(A,C), reach(C,B)."},
    {"reach(A,B) :- link(A,B).", "reach(A,B) :- reach(A,C), link(C,B)."},
]


def popper(hornet: Hornet, examples: Path) -> Iterator[Row]:
    for task in sorted(path for path in examples.iterdir() if not path.name.startswith(NOT_EXACT)):
        runs = [hornet("learn", task, "--json", allowed=(0, 1)) for _ in range(3)]
        model = runs[0].json()
        mistakes = model["training"]["fp"] + model["training"]["fn"]
        yield [task.name, mistakes, len(model["rules"]), f"{statistics.median(run.cpu for run in runs):.1f}"]


def graph(shape: str, nodes: int) -> Links:
    rng = random.Random(nodes)
    if shape == "chain":
        return [(node - 1, node) for node in range(1, nodes)]
    if shape == "binary tree":
        return [((node - 1) // 2, node) for node in range(1, nodes)]
    if shape == "random tree":
        return [(rng.randrange(node), node) for node in range(1, nodes)]
    pairs = {(rng.randrange(nodes), rng.randrange(nodes)) for _ in range(nodes * 3 // 2)}
    return sorted(
        {(min(pair), max(pair)) if shape == "random, acyclic" else pair for pair in pairs if pair[0] != pair[1]}
    )


def reachability_task(folder: Path, links: Links) -> Path:
    task = folder / "task.toml"
    if task.exists():
        return task
    folder.mkdir(parents=True)
    successors: dict[int, list[int]] = {}
    for start, end in links:
        successors.setdefault(start, []).append(end)
    (folder / "link.csv").write_text("a,b\n" + "".join(f"{start},{end}\n" for start, end in links))
    with (folder / "reach.csv").open("w") as file:
        file.write("a,b\n")
        for start in successors:
            reached: set[int] = set()
            pending = [start]
            while pending:
                new = [node for node in successors.get(pending.pop(), []) if node not in reached]
                reached.update(new)
                pending += new
            file.writelines(f"{start},{end}\n" for end in reached)
    task.write_text(
        "[target]\nname = 'reach'\ntypes = ['node', 'node']\npositive = 'reach.csv'\n"
        "[relations.link]\npath = 'link.csv'\ntypes = ['node', 'node']\n"
    )
    return task


def lettered(rule: str) -> str:
    names = list(dict.fromkeys(re.findall(r"Node\d*", rule)))
    return re.sub(r"Node\d*", lambda name: "ABCDEFGHIJKLMNOPQRST"[names.index(name[0])], rule)


def reachability(hornet: Hornet, sizes: Sequence[int]) -> Iterator[Row]:
    for shape in ["chain", "binary tree", "random tree", "random, acyclic", "random, with cycles"]:
        cells = []
        for nodes in sizes:
            task = reachability_task(hornet.scratch / f"reach-{shape}-{nodes}", graph(shape, nodes))
            runs = [
                hornet("learn", task, "--recursion", "--json", allowed=(0, 1)) for _ in range(3 if nodes <= 500 else 1)
            ]
            rules = {lettered(rule["clause"]) for rule in runs[0].json()["rules"]}
            cells.append(
                f"{statistics.median(run.cpu for run in runs):.1f}" + ("" if rules in CLAUSES else f" {rules}")
            )
        yield [shape, *cells]


def shuffled(hornet: Hornet, count: int, seed: int) -> bool:
    """Whether random labels get a rule. Each thing has a size, and parts that have colours and shapes."""
    rng, folder = random.Random(f"{count} {seed}"), hornet.scratch / "shuffled"
    folder.mkdir(exist_ok=True)
    parts = [(thing, 3 * thing + part) for thing in range(count) for part in range(rng.randint(1, 3))]
    tables: dict[str, tuple[list[str], Sequence[Sequence[object]]]] = {
        "has": (["thing", "part"], parts),
        "size": (["thing", "number"], [(thing, rng.randrange(100)) for thing in range(count)]),
        "colour": (["part", "#colour"], [(part, rng.choice("rgby")) for _, part in parts]),
        "shape": (["part", "#shape"], [(part, rng.choice("otx")) for _, part in parts]),
        "pos": (["thing"], [(thing,) for thing in range(0, count, 2)]),
        "neg": (["thing"], [(thing,) for thing in range(1, count, 2)]),
    }
    task = "[target]\nname = 't'\ntypes = ['thing']\npositive = 'pos.csv'\nnegative = 'neg.csv'\n"
    for name, (types, rows) in tables.items():
        (folder / f"{name}.csv").write_text(
            "".join(",".join(map(str, row)) + "\n" for row in ["ab"[: len(types)], *rows])
        )
        task += f"[relations.{name}]\npath = '{name}.csv'\ntypes = {types}\n" if len(types) == 2 else ""
    (folder / "task.toml").write_text(task)
    return hornet("learn", folder / "task.toml", allowed=(0, 1)).status == 0


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--popper", type=Path, help="the folder of Popper's examples")
    parser.add_argument("--nodes", type=int, nargs="+", default=[20, 100, 500, 5000], help="the sizes of the graphs")
    options = parser.parse_args()
    hornet, parts = harness.start(options), options.only or ["popper", "reachability", "shuffled"]
    if "popper" in parts and options.popper:
        harness.table(["task", "mistakes", "rules", "CPU s"], popper(hornet, options.popper))
    if "reachability" in parts:
        harness.table(["CPU s, by nodes", *map(str, options.nodes)], reachability(hornet, options.nodes))
    if "shuffled" in parts:
        counts = [12, 20, 30, 50]
        found = [sum(shuffled(hornet, count, seed) for seed in range(20)) for count in counts]
        harness.table(["examples", *map(str, counts)], [["runs with a rule, of 20", *found]])


if __name__ == "__main__":
    main()
