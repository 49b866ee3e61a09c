"""Prints the second table of docs/accuracy.md: other learners' data sets, as their authors saved them."""

import json
import random
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import harness
from harness import Hornet

Row = Sequence[object]
Fact = tuple[str, str, str]
KINSHIP = [
    "mother",
    "father",
    "wife",
    "husband",
    "son",
    "daughter",
    "sister",
    "brother",
    "aunt",
    "uncle",
    "niece",
    "nephew",
]


def krk_errors(hornet: Hornet, data: Path, algorithm: str) -> int:
    model = hornet.scratch / "model.json"
    hornet("learn", data / "foil/krk.d", "--algorithm", algorithm, "-o", model)
    score = hornet("evaluate", model, data / "foil/krk.d", "--json").json()
    return int(score["fp"] + score["fn"])


def kinship_right(hornet: Hornet, data: Path, algorithm: str) -> int:
    """Twenty times, four questions of the form "who is this person's uncle?" are held out with all their
    answers. One is right if the rules give exactly those answers."""
    facts: list[Fact] = re.findall(r"(?m)^(\w+)\((\w+), *(\w+)\)", (data / "kinship/kinship.txt").read_text())
    people, names = sorted({name for fact in facts for name in fact[1:]}), sorted({fact[0] for fact in facts})
    questions, folder, right = sorted({(name, of) for name, _, of in facts}), hornet.scratch / "kinship", 0
    folder.mkdir(exist_ok=True)

    def write(name: str, pairs: Sequence[Sequence[str]]) -> None:
        (folder / f"{name}.csv").write_text("who,of\n" + "".join(f"{who},{of}\n" for who, of in pairs))

    for seed in range(20):
        held = random.Random(seed).sample(questions, 4)
        for name in names:
            write(name, [(who, of) for own, who, of in facts if own == name and (own, of) not in held])
        for target, person in held:
            known = [of for name, of in questions if name == target and (name, of) not in held]
            write("neg", [(who, of) for of in known for who in people if (target, who, of) not in facts])
            write("asked", [(who, person) for who in people])
            task = f"[target]\nname = '{target}'\ntypes = ['p', 'p']\npositive = '{target}.csv'\nnegative = 'neg.csv'\n"
            others = (name for name in names if name != target)
            task += "".join(f"[relations.{name}]\npath = '{name}.csv'\ntypes = ['p', 'p']\n" for name in others)
            (folder / "task.toml").write_text(task)
            paths = [folder / "model.json", folder / "task.toml"]
            if hornet("learn", paths[1], "--algorithm", algorithm, "-o", paths[0], allowed=(0, 1)).status == 0:
                rows = hornet("predict", *paths, "--examples", folder / "asked.csv").stdout.splitlines()
                answers = {row.split(",")[0] for row in rows if row.split(",")[2] == "true"}
                right += answers == {who for name, who, of in facts if (name, of) == (target, person)}
    return right


def kinship_tasks(hornet: Hornet, data: Path) -> list[Path]:
    for name in KINSHIP:
        hornet("import", data / "kinship", "--target", name, "-o", hornet.scratch / name, "--force")
    return [hornet.scratch / name / "task.toml" for name in KINSHIP]


def fitted(hornet: Hornet, source: Path, algorithm: str) -> tuple[bool, float]:
    """Whether the rules make no mistake on the training examples, and the joins that they took."""
    run = hornet("learn", source, "--algorithm", algorithm, "--json", "-v", "--log-format", "json", allowed=(0, 1))
    training = run.json()["training"]
    return training["fp"] + training["fn"] == 0, json.loads(run.logged("measurements"))["joins"]


def joins(hornet: Hornet, tasks: Sequence[Path]) -> str:
    results = []
    for algorithm in ["foil-d", "foil-dh"]:
        exact, counts = zip(*(fitted(hornet, task, algorithm) for task in tasks), strict=True)
        results.append(f"{sum(exact)} of {len(tasks)} exact, {sum(counts):.0f} joins")
    return "; ".join(results)


def rows(hornet: Hornet, data: Path) -> Iterator[Row]:
    for algorithm in ["hornet", "noisy-or"]:
        yield ["KRK (`krk.d`)", algorithm, f"{krk_errors(hornet, data, algorithm)} errors in 10,000"]
    yield ["kinship", "noisy-or", f"{kinship_right(hornet, data, 'noisy-or')} right of 80"]
    for flags in [[], ["--aggregates"]]:
        score = hornet("cv", data / "mutagenesis", "--json", *flags).json()
        yield ["mutagenesis, its 10 folds", " ".join(["hornet", *flags]), f"accuracy {score['accuracy']:.3f}"]
    yield ["UW-CSE, its 5 folds", "hornet", f"F1 {hornet('cv', data / 'uwcse', '--json').json()['f1']:.3f}"]
    for algorithm in ["noisy-or", "nfoil"]:
        score = hornet("cv", data / "uwcse", "--algorithm", algorithm, "--json").json()
        yield ["UW-CSE, its 5 folds", algorithm, f"AUC-PR {score['auc_pr']:.3f}, AUC-ROC {score['auc_roc']:.3f}"]
    yield ["trains", "foil-d; foil-dh", joins(hornet, [data / "trains"])]
    yield ["kinship, its 12 relations", "foil-d; foil-dh", joins(hornet, kinship_tasks(hornet, data))]
    yield ["`hinton.d`, with recursion", "foil-d; foil-dh", joins(hornet, [data / "foil/hinton.d"])]


def main() -> None:
    parser = harness.parser(__doc__)
    options = parser.parse_args()
    if not options.data:
        parser.error("--data is needed")
    harness.table(["data", "algorithm", "result"], rows(harness.start(options), options.data))


if __name__ == "__main__":
    main()
