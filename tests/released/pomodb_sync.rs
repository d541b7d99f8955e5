//! A program written against a release of `pomodb-sync` still compiles. `pomodb.rs` says how.

#![allow(dead_code, unreachable_patterns, clippy::all)]

mod support;
#[cfg(feature = "node")]
mod unlisted_sync;

use support::{any, has_type};

#[path = "4fc6d6e/pomodb_sync/mod.rs"]
mod release_4fc6d6e;
