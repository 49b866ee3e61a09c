"""Halves and doubles each constant of the search for clauses, and prints that table of docs/accuracy.md.

The constants are compiled in, so a copy of the source is built in which each takes a factor from the environment.
"""

import itertools
import os
import re
import shutil
import statistics
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

import harness
import theories
from accuracy import PICTURES
from harness import ROOT, Hornet

LEARN = "coordinator/src/learn"
CONSTANT = re.compile(r"const (\w+): (\w+) = (.*);")
VARIABLE = r'static \1: std::sync::LazyLock<\2> = std::sync::LazyLock::new(|| (factor("\1") * \3 as f64) as \2);'
FACTOR = (
    'fn factor(name: &str) -> f64 { std::env::var(format!("TIMES_{name}")).map_or(1.0, |own| own.parse().unwrap()) }'
)


def names() -> list[str]:
    return [name for name, _, _ in CONSTANT.findall((ROOT / LEARN / "constants.rs").read_text())]


def build(scratch: Path) -> Path:
    source = scratch / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".git", "target"), dirs_exist_ok=True)
    uses = re.compile(rf"(?m)^ *use [^;]*;|\b({'|'.join(names())})\b")
    for file in (source / LEARN).rglob("*.rs"):
        text = file.read_text()
        if file.name == "constants.rs":
            file.write_text(CONSTANT.sub(VARIABLE, text) + FACTOR)
        elif "constants::" in text:
            file.write_text(uses.sub(lambda use: f"(*{use[1]})" if use[1] else use[0], text))
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
    subprocess.check_call(["cargo", "build", "--release", "--bin", "hornet", "--target-dir", target], cwd=source)
    return Path(shutil.move(target / "release/hornet", scratch / "hornet-with-factors"))


def scores(hornet: Hornet, data: Path) -> list[float]:
    """The test F1 of each task."""
    tasks = [hornet.bongard(f"th3-{PICTURES}-1", "th3", PICTURES, 1)]
    for form in theories.FORMS:
        drawn = (hornet.bongard(f"{form}-{n}", theories.draw(form, n), PICTURES, n) for n in itertools.count())
        tasks.append(next(filter(None, drawn)))
    tasks += [data / "foil/krk.d", data / "popper/noisy-zendo2-10"]
    found = [hornet.learn(task, "--threads", 1).f1 for task in tasks if task]
    return [*found, hornet("cv", data / "uwcse", "--json", "--threads", 1).json()["f1"]]


def rows(hornet: Hornet, data: Path, constants: Sequence[str]) -> Iterator[Sequence[object]]:
    usual = scores(hornet, data)
    yield ["none", f"{statistics.mean(usual):.3f}", "", ""]
    for name in constants:
        changes = []
        for factor in ["0.5", "2"]:
            os.environ[f"TIMES_{name}"] = factor
            changes.append([new - old for new, old in zip(scores(hornet, data), usual, strict=True)])
        del os.environ[f"TIMES_{name}"]
        most = max(itertools.chain(*changes), key=abs)
        yield [f"`{name}`", *(f"{change:+.3f}" for change in [*map(statistics.mean, changes), most])]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--built", action="store_true", help="--hornet is the binary that an earlier run has built")
    options = parser.parse_args()
    hornet = harness.start(options)
    if not options.built:
        hornet = Hornet(build(hornet.scratch), hornet.scratch)
    header = ["constant", "mean F1, halved", "doubled", "most for one task"]
    harness.table(header, rows(hornet, options.data, options.only or names()))


if __name__ == "__main__":
    main()
