//! The remembered peers, and the status of each.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use pomodb::{DeviceId, Result, Value};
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
        PeerCommand::Remove { peer } => match results::find_device(&context.replica()?, &peer) {
            Ok(device) => peers.forget(&device.to_string()),
            Err(_) => peers.forget(&peer),
        },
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

/// When this replica and a device were last in step in a space.
pub fn last_success(context: &mut Context, device: DeviceId, space: &str) -> Result<Option<i64>> {
    let peer = Value::from(device.to_string());
    if let Ok(rows) = daemon_rows(&context.global.db) {
        let is_wanted =
            |row: &&Row| row.get("peer") == Some(&peer) && row.get("space") == Some(&space.into());
        let row = rows.iter().find(is_wanted);
        return Ok(row.and_then(|row| row.get("last_success")?.as_i64()));
    }
    let mut rows = RememberedPeers::open(&context.replica()?)?
        .status()
        .into_iter();
    let row = rows.find(|row| row.peer == Some(device) && row.space.as_deref() == Some(space));
    Ok(row.and_then(|row| row.last_success))
}

type Row = BTreeMap<String, Value>;

fn daemon_rows(directory: &Path) -> io::Result<Vec<Row>> {
    Ok(serde_json::from_str(&api::get(directory, "/v1/status")?)?)
}

fn daemon_status(directory: &Path) -> io::Result<Listing> {
    let values = daemon_rows(directory)?
        .into_iter()
        .map(|mut row| PeerStatus::columns().map(move |column| row.remove(column)));
    Ok(results::status(values))
}
