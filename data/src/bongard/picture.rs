//! One random picture, its facts, and whether a clause holds of it.

use hornet_logic::hash::mix;
use hornet_logic::{Atom, Clause, Literal, MAX_VARIABLES, Operand, Term};

/// In the order of [`Picture::edges`].
pub(super) const RELATIONS: [(&str, &[&str]); 9] = [
    ("element", &["picture", "object"]),
    ("east", &["object", "object"]),
    ("north", &["object", "object"]),
    ("inside", &["object", "object"]),
    ("circle", &["object"]),
    ("rectangle", &["object"]),
    ("triangle", &["object"]),
    ("triangle_up", &["object"]),
    ("triangle_down", &["object"]),
];
const MAX_OBJECTS: usize = 10;
/// The chance that an object is drawn inside an earlier one.
const NESTING: f64 = 0.3;

/// A seeded stream that no release of a dependency can change.
pub(super) struct Random {
    seed: u64,
    counter: u64,
}

impl Random {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed: mix(0, seed), counter: 0 }
    }

    fn unit(&mut self) -> f64 {
        self.counter += 1;
        (mix(self.seed, self.counter.wrapping_mul(0x9e37_79b9_7f4a_7c15)) >> 11) as f64 / (1u64 << 53) as f64
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.unit() * bound as f64) as usize
    }

    pub(super) fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }
}

#[derive(Clone, Copy, Default)]
struct Square {
    left: f64,
    bottom: f64,
    side: f64,
}

/// For each relation and first argument, the set of last arguments. The picture itself is 0, and
/// a unary relation is kept in row 0.
pub(super) struct Picture {
    edges: [[u16; MAX_OBJECTS]; RELATIONS.len()],
}

type Binding = [Option<usize>; MAX_VARIABLES];

impl Picture {
    pub(super) fn draw(random: &mut Random) -> Self {
        let count = 8 + random.below(3);
        let mut squares = [Square::default(); MAX_OBJECTS];
        for index in 0..count {
            let nested = index > 0 && random.chance(NESTING);
            let frame =
                if nested { squares[random.below(index)] } else { Square { left: 0.0, bottom: 0.0, side: 1.0 } };
            let side = frame.side * if nested { 0.2 + 0.3 * random.unit() } else { 0.05 + 0.15 * random.unit() };
            let slack = frame.side - side;
            squares[index] =
                Square { left: frame.left + slack * random.unit(), bottom: frame.bottom + slack * random.unit(), side };
        }
        let mut edges = [[0; MAX_OBJECTS]; RELATIONS.len()];
        let [element, east, north, inside, circle, rectangle, triangle, up, down] = &mut edges;
        for (i, a) in squares[..count].iter().enumerate() {
            element[0] |= 1 << i;
            [&mut *circle, &mut *rectangle, &mut *up, &mut *down][random.below(4)][0] |= 1 << i;
            for (j, b) in squares[..count].iter().enumerate() {
                let within = |a_start: f64, b_start: f64| a_start > b_start && a_start + a.side < b_start + b.side;
                east[i] |= u16::from(a.left > b.left + b.side) << j;
                north[i] |= u16::from(a.bottom > b.bottom + b.side) << j;
                inside[i] |= u16::from(within(a.left, b.left) && within(a.bottom, b.bottom)) << j;
            }
        }
        triangle[0] = up[0] | down[0];
        Self { edges }
    }

    pub(super) fn objects(&self) -> u32 {
        self.edges[0][0].count_ones()
    }

    /// Calls `emit` with each fact and the index of its relation.
    pub(super) fn facts(&self, id: i32, first_object: i32, mut emit: impl FnMut(usize, &[i32])) {
        for (relation, (_, types)) in RELATIONS.iter().enumerate() {
            for (from, &set) in (first_object..).zip(&self.edges[relation]) {
                for to in members(set) {
                    let row = [if relation == 0 { id } else { from }, first_object + to as i32];
                    emit(relation, &row[2 - types.len()..]);
                }
            }
        }
    }

    pub(super) fn can_test(clause: &Clause) -> bool {
        let plain = |literal: &Literal| match literal {
            Literal::Atom(atom) | Literal::Not(atom) => {
                atom.args.iter().all(|term| matches!(term, Term::Var(_) | Term::Any))
            }
            Literal::Compare(comparison) => matches!(comparison.right, Operand::Var(_)),
        };
        !clause.is_recursive() && clause.body.iter().all(plain)
    }

    pub(super) fn satisfies(&self, clause: &Clause) -> bool {
        let mut binding = [None; MAX_VARIABLES];
        binding[0] = Some(0);
        self.solves(&clause.body, &mut binding)
    }

    fn solves(&self, body: &[Literal], binding: &mut Binding) -> bool {
        let Some((literal, rest)) = body.split_first() else { return true };
        match literal {
            Literal::Atom(atom) => self.matches(atom, rest, binding),
            Literal::Not(atom) => !self.matches(atom, &[], binding) && self.solves(rest, binding),
            Literal::Compare(comparison) => {
                let values: Vec<_> = literal.variables().map(|var| binding[var.index()]).collect();
                comparison.op.holds(values[0].cmp(&values[1])) && self.solves(rest, binding)
            }
        }
    }

    fn matches(&self, atom: &Atom, rest: &[Literal], binding: &mut Binding) -> bool {
        let edges = &self.edges[atom.relation.index() - 1];
        match &atom.args[..] {
            [only] => choose(only, edges[0], binding, |_, binding| self.solves(rest, binding)),
            [first, .., last] => choose(first, self.edges[0][0], binding, |from, binding| {
                choose(last, edges[from], binding, |_, binding| self.solves(rest, binding))
            }),
            [] => false,
        }
    }
}

/// Whether `then` holds for some member of `set` that the term may stand for.
fn choose(term: &Term, set: u16, binding: &mut Binding, mut then: impl FnMut(usize, &mut Binding) -> bool) -> bool {
    let Term::Var(var) = term else { return members(set).any(|object| then(object, binding)) };
    if let Some(object) = binding[var.index()] {
        return set >> object & 1 == 1 && then(object, binding);
    }
    let found = members(set).any(|object| {
        binding[var.index()] = Some(object);
        then(object, binding)
    });
    binding[var.index()] = None;
    found
}

fn members(mut set: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}
