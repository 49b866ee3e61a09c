"""Random theories over the Bongard relations, which no default was chosen for."""

import random

SHAPES = ["circle", "rectangle", "triangle", "triangle_up", "triangle_down"]
PLACES = ["east", "north", "inside"]
FORMS = ["tree", "cycle", "chain", "disjunction"]


def draw(form: str, seed: int) -> str:
    """Clauses for `positive(P)`."""
    rng = random.Random(f"{form}{seed}")
    if form == "disjunction":
        return " ".join(clause(rng, "tree", rng.randint(2, 3), 1.0) for _ in range(rng.randint(2, 3)))
    if form == "chain":
        return clause(rng, form, rng.randint(4, 5), 0.0)
    return clause(rng, form, rng.randint(3, 5), 0.5)


def clause(rng: random.Random, form: str, objects: int, shaped: float) -> str:
    """A chain has shapes only at its two ends, so that its links say nothing by themselves."""
    body = ["element(P,O0)"]
    for new in range(objects):
        partners = [] if new == 0 else [rng.randrange(new) if form == "tree" else new - 1]
        if form == "cycle" and new == objects - 1:
            partners.append(0)
        for old in partners:
            first, second = rng.sample([old, new], 2)
            body.append(f"{rng.choice(PLACES)}(O{first},O{second})")
        if rng.random() < shaped or (form == "chain" and new in (0, objects - 1)):
            body.append(f"{rng.choice(SHAPES)}(O{new})")
    return f"positive(P) :- {', '.join(body)}."
