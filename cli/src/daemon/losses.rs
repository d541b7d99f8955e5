//! Logging what revocations cost, as it happens.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use pomodb::{ChangeListener, Replica};

use crate::losses::Losses;

/// Changes that come within this time are looked at together, so that a long sync logs few lines.
const PAUSE: Duration = Duration::from_millis(250);

/// Logs what is void now, and then whatever becomes so, until the result is dropped.
pub fn log(replica: &Replica) -> ChangeListener {
    let (wake, woken) = mpsc::sync_channel(1);
    let listener = replica.on_change(move || {
        let _ = wake.try_send(());
    });
    let replica = replica.clone();
    let mut losses = Losses::default();
    let mut log_news = move || {
        // A replica that cannot be read stops the daemon by itself.
        for sentence in losses.news(&replica).unwrap_or_default() {
            tracing::warn!("{sentence}");
        }
    };
    log_news();
    thread::spawn(move || {
        while woken.recv().is_ok() {
            log_news();
            thread::sleep(PAUSE);
        }
    });
    listener
}
