//! What the commands do, in a file for each subject.
//!
//! A command is a function of the `Context` and its own arguments. It calls the library, and gives
//! the result to `context.out` as rows, so that every command has every `--format`.

pub mod car;
pub mod check;
pub mod export;
pub mod graph;
pub mod inspect;
pub mod invite;
pub mod members;
pub mod network;
pub mod peers;
pub mod query;
pub mod read;
mod recovery;
pub mod replica;
pub mod rules;
mod stakes;
pub mod voided;
pub mod watch;
pub mod write;
