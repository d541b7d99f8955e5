//! The `pomodb` crate, through its public interface.

mod access;
mod bundles;
mod clingo;
mod clocks;
mod convergence;
#[path = "../../../tests/support/disk.rs"]
mod disk;
mod documents;
mod durability;
mod faults;
mod find_where;
mod front_ends;
mod ghosts;
mod hosting;
mod language;
mod language_errors;
mod live;
mod live_definitions;
mod members;
mod merges;
mod model;
mod past;
mod planner;
mod programs;
mod properties;
mod registers;
mod repair;
mod restoring;
mod revocation;
#[path = "../../../tests/support/seeds.rs"]
mod seeds;
mod spellings;
mod sql;
mod sql_errors;
mod sql_random;
#[path = "../../../tests/support/sqlite.rs"]
mod sqlite;
mod support;
mod suspension;
mod tables;
mod traces;
mod types;
mod voiding;
mod waiting;
