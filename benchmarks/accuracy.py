"""Prints the tables of docs/accuracy.md. Runs have the default settings, unless their row says otherwise."""

import itertools
import statistics
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import harness
import theories
from harness import Hornet, Learned

PICTURES = 20_000
Row = Sequence[object]


def summary(name: str, results: Sequence[Learned]) -> Row:
    rules = sorted(len(result.model["rules"]) for result in results)
    return [
        name,
        len(results),
        f"{statistics.mean(result.f1 for result in results):.3f}",
        f"{min(result.f1 for result in results):.3f}",
        rules[0] if rules[0] == rules[-1] else f"{rules[0]} to {rules[-1]}",
        f"{statistics.mean(result.run.cpu for result in results):.1f}",
    ]


def paper_theories(hornet: Hornet, algorithm: str) -> Iterator[Row]:
    for theory in ["th1", "th2", "th3"]:
        tasks = [hornet.bongard(f"{theory}-{PICTURES}-{seed}", theory, PICTURES, seed) for seed in range(1, 6)]
        yield summary(theory.upper(), [hornet.learn(task, "--algorithm", algorithm) for task in tasks if task])


def random_theories(hornet: Hornet, algorithm: str, count: int) -> Iterator[Row]:
    for form in theories.FORMS:
        drawn = ((seed, theories.draw(form, seed)) for seed in itertools.count())
        tasks = ((text, hornet.bongard(f"{form}-{seed}", text, PICTURES, seed)) for seed, text in drawn)
        results = []
        for text, task in itertools.islice(((text, task) for text, task in tasks if task), count):
            results.append(hornet.learn(task, "--algorithm", algorithm))
            if results[-1].f1 < 0.99:
                print(f"F1 {results[-1].f1:.3f} on {task.parent.name}: {text}", file=sys.stderr)
        yield summary(f"random {form}s", results)


def public(hornet: Hornet, algorithm: str, data: Path) -> Iterator[Row]:
    for name, tasks in [
        ("the QuickFOIL authors' TH3 sample", ["bongard-th3/task.toml"]),
        ("HIV `ester`", ["hiv/ester.toml"]),
        ("WebKB", [f"webkb/{university}.toml" for university in ["cornell", "texas", "wash", "wisc"]]),
    ]:
        yield summary(name, [hornet.learn(data / task, "--algorithm", algorithm) for task in tasks])


def unexplained(hornet: Hornet, algorithm: str, data: Path) -> Iterator[Row]:
    learned = hornet.learn(data / "hiv/active.toml", "--algorithm", algorithm, "--time-limit", "2m")
    yield summary("HIV `active`, `--time-limit 2m`", [learned])


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--algorithm", default="hornet")
    parser.add_argument("--theories", type=int, default=8, help="random theories of each form")
    options = parser.parse_args()
    hornet = harness.start(options)
    parts = {
        "paper": paper_theories(hornet, options.algorithm),
        "random": random_theories(hornet, options.algorithm, options.theories),
        "public": public(hornet, options.algorithm, options.data) if options.data else iter([]),
        "active": unexplained(hornet, options.algorithm, options.data) if options.data else iter([]),
    }
    rows = itertools.chain.from_iterable(parts[name] for name in options.only or parts)
    harness.table(["data", "tasks", "mean test F1", "least", "rules", "CPU s each"], rows)


if __name__ == "__main__":
    main()
