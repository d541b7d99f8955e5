//! The `pomo` program, as real processes.

mod addresses;
mod administration;
mod api;
mod clocks;
mod commands;
mod crashes;
mod daemon;
mod datasets;
mod export;
mod faketime;
mod fuzzed;
mod http;
mod import;
mod import_types;
mod limits;
mod manual;
mod namespaces;
mod network;
mod network_clocks;
mod processes;
mod proxy;
mod relays;
mod released;
mod released_trust;
mod repair;
mod shell;
mod sql;
#[path = "../support/sqlite.rs"]
mod sqlite;
mod stalls;
mod support;
mod trust;
mod watch;
