//! The `pomodb` crate, through its public interface.

mod access;
mod clingo;
mod convergence;
mod documents;
mod durability;
mod language;
mod live;
mod model;
mod past;
mod planner;
mod programs;
mod properties;
mod registers;
#[path = "../../../tests/support/seeds.rs"]
mod seeds;
mod support;
mod traces;
mod types;
