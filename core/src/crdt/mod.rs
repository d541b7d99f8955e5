//! The rule library. The `.dl` files beside this one define PomoDB's CRDTs and its causal relations.

/// Each file's name and text.
pub const FILES: &[(&str, &str)] =
    &[("register.dl", include_str!("register.dl")), ("causal.dl", include_str!("causal.dl"))];

/// The relations that programs can name. The others in the files are private, and free to change.
pub const EXPORTS: &[&str] = &["current", "value", "conflict", "head", "genesis", "ancestor", "concurrent"];
