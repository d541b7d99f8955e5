//! The remembered peers, and the status of each.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use pomodb::{Result, Value};
use pomodb_sync::{PeerStatus, RememberedPeers};

use crate::arguments::PeerCommand;
use crate::context::Context;
use crate::daemon::api;
use crate::output::{Cell, Listing};
use crate::results;

pub fn run(context: &mut Context, command: PeerCommand) -> Result<()> {
    let peers = RememberedPeers::open(&context.replica()?)?;
    match command {
        PeerCommand::Add { address } => peers.remember(&address),
        PeerCommand::Remove { peer } => peers.forget(&peer),
        PeerCommand::List => {
            let rows = peers.addresses().into_iter().map(|(address, device)| {
                let device = device.map(|device| device.to_string());
                Ok(vec![Cell::of(address), Cell::maybe(device)])
            });
            context.out.rows(&["address", "peer"], rows)
        }
    }
}

/// Only the daemon knows who is connected now. Without one, the replica tells how things last
/// stood.
pub fn status(context: &mut Context) -> Result<()> {
    let listing = match daemon_status(&context.global.db) {
        Ok(listing) => listing,
        Err(error) => {
            let stored = RememberedPeers::open(&context.replica()?)?.status();
            context.note(match error.kind() {
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
                    "no daemon is running, so this is how things last stood"
                }
                _ => "the daemon does not answer, so this is how things last stood",
            });
            results::status(stored.iter().map(PeerStatus::values))
        }
    };
    context.out.listing(listing)
}

fn daemon_status(directory: &Path) -> io::Result<Listing> {
    let body = api::get(directory, "/v1/status")?;
    let rows: Vec<BTreeMap<String, Value>> = serde_json::from_str(&body)?;
    let values = rows
        .into_iter()
        .map(|mut row| PeerStatus::columns().map(move |column| row.remove(column)));
    Ok(results::status(values))
}
