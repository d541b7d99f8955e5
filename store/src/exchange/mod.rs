//! Commits and facts on their way to and from other replicas and tools.

pub mod bundle;
mod car;
mod export;
