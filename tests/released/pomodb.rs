//! A program written against a release of `pomodb` still compiles.
//!
//! Each release has a folder here, which `record` wrote from rustdoc's list of its documented
//! items. There is a file for each type, and in it a function for each method, for the fields or
//! variants, and for the traits. Nothing calls these functions: the compiler is the test. If one
//! fails to compile, mend the library. The recorded files never change.
//!
//! ```text
//! fn grant() {
//!     let _: fn(&Space, DeviceId, Role) -> Result<()> = Space::grant;
//!     let _ = any::<&Space>().grant(any(), any());
//! }
//! ```
//!
//! The first line pins the exact types. The second pins inference, since `any()` has no type of
//! its own. If `grant` came to take an `impl Into<Role>`, the first line would still compile, but
//! the second would not, and neither would a program that passes `text.parse()?`.
//!
//! Additions pass, unless they are to a type that a program can match in full. So does a new
//! `impl`, although one can make a program's inference ambiguous.

#![allow(dead_code, unreachable_patterns, clippy::all)]

mod features;
mod support;
mod unlisted;

use support::{any, has_type};

#[path = "4fc6d6e/pomodb/mod.rs"]
mod release_4fc6d6e;
