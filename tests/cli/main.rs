//! The `pomo` program, as real processes.

mod commands;
mod crashes;
mod datasets;
mod import;
mod manual;
mod network;
mod support;
