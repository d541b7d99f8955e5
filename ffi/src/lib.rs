//! `libpomo`. The comments on these functions become `pomo.h`, whose opening gives the rules that make
//! each of them safe to call.
//!
//! Every function has one shape: [`call`](error::call) catches panics and numbers errors, the arguments
//! are checked as they are read, and the outputs are written last.

// The names are C's, and each function as a whole rests on what the caller has promised.
#![allow(
    non_camel_case_types,
    unsafe_op_in_unsafe_fn,
    clippy::missing_safety_doc
)]

mod arguments;
mod callbacks;
mod error;
mod link;
mod lock;
mod query;
mod replica;
mod rows;
mod snapshot;
mod space;
mod sync;
mod transaction;
mod value;
mod watch;
