//! The remembered peers, and how each stands.

use std::io;

use pomodb::Result;
use pomodb_sync::{Book, PeerStatus};
use serde::Deserialize;

use crate::arguments::PeerCommand;
use crate::context::Context;
use crate::daemon::api;
use crate::output::Cell;

#[derive(Debug, Deserialize)]
pub struct Row {
    peer: Option<String>,
    space: Option<String>,
    connected: bool,
    last_success: Option<i64>,
    commits_behind: u64,
    commits_missing: u64,
    address: Option<String>,
    last_error: Option<String>,
}

impl From<PeerStatus> for Row {
    fn from(status: PeerStatus) -> Row {
        let PeerStatus {
            peer,
            space,
            connected,
            last_success,
            commits_behind,
            commits_missing,
            address,
            last_error,
            ..
        } = status;
        let peer = peer.map(|device| device.to_string());
        Row {
            peer,
            space,
            connected,
            last_success,
            commits_behind,
            commits_missing,
            address,
            last_error,
        }
    }
}

pub fn book(context: &mut Context) -> Result<Book> {
    Book::open(&context.replica()?, Default::default())
}

pub fn run(context: &mut Context, command: PeerCommand) -> Result<()> {
    let book = book(context)?;
    match command {
        PeerCommand::Add { address } => book.keep(&address).map(drop),
        PeerCommand::Remove { peer } => book.forget(&peer),
        PeerCommand::List => {
            let rows = book.kept().into_iter();
            let rows = rows.map(|(address, device)| {
                Ok(vec![
                    Cell::of(address),
                    Cell::maybe(device.map(|device| device.to_string())),
                ])
            });
            context.out.rows(&["address", "peer"], rows)
        }
    }
}

/// Only the daemon knows who is connected now. Without one, the replica tells how things last stood.
pub fn status(context: &mut Context) -> Result<()> {
    let rows = match api::get(&context.global.db, "/v1/status")
        .and_then(|body| Ok(serde_json::from_str(&body)?))
    {
        Ok(rows) => rows,
        Err(error) => {
            let stored = book(context)?.status(None);
            context.note(match error.kind() {
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
                    "no daemon is running, so this is how things last stood"
                }
                _ => "the daemon does not answer, so this is how things last stood",
            });
            stored.into_iter().map(Row::from).collect()
        }
    };
    print(context, rows)
}

pub fn print(context: &mut Context, rows: Vec<Row>) -> Result<()> {
    let cells = |row: Row| {
        Ok(vec![
            Cell::maybe(row.peer),
            Cell::maybe(row.space),
            Cell::of(row.connected),
            row.last_success.map_or(Cell::Absent, Cell::Time),
            Cell::count(row.commits_behind),
            Cell::count(row.commits_missing),
            Cell::maybe(row.address),
            Cell::maybe(row.last_error),
        ])
    };
    context
        .out
        .rows(&PeerStatus::COLUMNS, rows.into_iter().map(cells))
}
