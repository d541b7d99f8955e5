//! `pomodb_sync` as of 4fc6d6e. `tests/released/record` wrote this folder.

#[cfg(feature = "node")]
mod events;
mod link;
#[cfg(feature = "node")]
mod node;
#[cfg(feature = "node")]
mod node_options;
mod peer_status;
#[cfg(feature = "node")]
mod progress;
#[cfg(feature = "node")]
mod relay_for;
mod report;
#[cfg(feature = "node")]
mod task;
mod ticket;
