//! The `pomo` program, as real processes.

mod commands;
mod crashes;
mod datasets;
mod import;
mod network;
mod support;
