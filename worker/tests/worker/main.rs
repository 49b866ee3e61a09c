//! The worker against an evaluator that is too simple to be wrong.

mod containment;
mod counts;
mod naive;
mod world;
