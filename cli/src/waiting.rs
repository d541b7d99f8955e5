//! Telling the person whom a command waits for.

use std::io;
use std::io::Write;

use pomodb::Holder;

/// A note on standard error. The end of a wait needs none, since the command goes on.
pub fn note(holder: Option<&Holder>) {
    if let Some(holder) = holder {
        let _ = writeln!(io::stderr(), "waiting for {holder}");
    }
}

/// Lines in the daemon's log.
pub fn log(holder: Option<&Holder>) {
    match holder {
        Some(holder) => tracing::warn!(
            process = holder.process,
            stopped = holder.is_stopped,
            "waiting for {holder}"
        ),
        None => tracing::info!("no longer waiting for another writer"),
    }
}
