//! `pomo serve`: a node, the local API, and what an operator needs around them.
//!
//! ```text
//!   peers       other processes      local programs   Prometheus
//!     │         write to the file          │              │
//!     ▼                │                   ▼              ▼
//!   Node               ▼                  api          metrics     both served by `http`
//!     │             follow                 │              │
//!     ▼                ▼                   ▼              ▼
//!   ─────────────────────── one Replica ───────────────────────
//! ```
//!
//! The daemon does not own the replica, and other commands do not go through it. When `pomo set`
//! writes to the file, the `follow` thread sees that and refreshes the daemon's replica, and the
//! node sends the new commit to its peers. The node's own work is all in `pomodb-sync`.
//!
//! The main thread accepts HTTP clients, whose handlers do their slow work on other threads, and
//! waits for a reason to stop: a signal, a failure of the file, or one to listen at a relay. It
//! then cancels the requests under way, and gives them a few seconds to end.
//!
//! Another process may hold up the daemon's writes. The lock timeout then applies to its start and
//! to the API's requests. The node has none: a commit that it cannot store yet is no fault of the
//! peer's, and its session keeps the connection alive until the writer has gone on.

pub mod api;
mod clients;
mod http;
mod losses;
mod metrics;
mod node;
mod ports;
mod setup;

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use node::Listening;
pub use node::listen_directly;
use pomodb::{Cancel, Error, ErrorKind, Patience, Replica, Result};
use pomodb_sync::Node;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};
use tokio::sync::{mpsc, watch};

use crate::arguments::Serve;
use crate::context::Context;
use crate::signals::Signal;
use crate::{follow, signals, waiting};

/// How long requests that are under way get to finish when the daemon stops.
const GRACE: Duration = Duration::from_secs(5);
/// How long the whole daemon gets. Supervisors commonly allow ten seconds.
const LONGEST_STOP: Duration = Duration::from_secs(8);

/// What requests work with.
#[derive(Debug)]
pub struct Daemon {
    replica: Replica,
    node: Node,
    /// How long a request waits for another writer, unless it says otherwise.
    patience: Patience,
}

/// What other threads tell the main one.
enum Event {
    Signal(Signal),
    /// The replica can no longer be followed.
    Failure(Error),
}

pub fn serve(context: &mut Context, flags: Serve) -> Result<()> {
    // Signals come first, so that one during the start waits in the channel for an orderly stop.
    let (sender, events) = mpsc::unbounded_channel();
    let signal_sender = sender.clone();
    let start = Cancel::new();
    let start_to_cancel = start.clone();
    signals::handle(LONGEST_STOP, move |signal| {
        if signal == Signal::Stop {
            start_to_cancel.cancel();
        }
        let _ = signal_sender.send(Event::Signal(signal));
    })?;
    let settings = setup::settings(context, flags)?;
    setup::logging(&settings);
    context.on_wait = waiting::log;
    // It is taken from the context, which would apply it to the node too.
    let flag = context.global.lock_timeout.take();
    let patience = match flag.or(settings.configured_lock_timeout) {
        Some(timeout) => Patience::new().timeout(timeout),
        None => Patience::new(),
    };
    let starting = patience.clone().cancel_on(&start);
    match run(context, &settings, patience, &starting, sender, events) {
        Err(error) if error.kind() == ErrorKind::Cancelled => Ok(()),
        outcome => outcome,
    }
}

fn run(
    context: &mut Context,
    settings: &Serve,
    patience: Patience,
    starting: &Patience,
    sender: UnboundedSender<Event>,
    mut events: UnboundedReceiver<Event>,
) -> Result<()> {
    let replica = starting.run(|| context.replica())?;
    let _only_daemon = setup::lock(&context.global.db)?;
    // redb refuses all writes after one has failed. So the daemon then stops, and a supervisor's
    // restart opens the file again.
    follow::start(replica.clone(), move |error| {
        let _ = sender.send(Event::Failure(error));
    })?;

    let _losses = losses::log(&replica);
    let daemon = Arc::new(Daemon {
        node: starting.run(|| node::start(&replica, settings))?,
        replica,
        patience,
    });
    // This is dropped before the node, which waits for its writes when it is.
    let _stop_waiting = CancelOnDrop(context.stopping.clone());
    let mut listening = node::listen(&daemon.node, settings)?;
    for address in &settings.peer {
        starting.run(|| daemon.node.connect(address))?;
    }
    let serving = serve_until_stopped(context, &daemon, settings, &mut listening, &mut events);
    signals::runtime()?.block_on(serving)
}

struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

async fn serve_until_stopped(
    context: &mut Context,
    daemon: &Arc<Daemon>,
    settings: &Serve,
    listening: &mut Listening,
    events: &mut UnboundedReceiver<Event>,
) -> Result<()> {
    let (stop, stopping) = watch::channel(());
    let extra_socket = settings.socket.as_deref();
    let _sockets = api::start(daemon, &context.global.db, extra_socket, &stopping)?;
    if let Some(address) = settings.metrics {
        metrics::start(daemon, address, &stopping).await?;
    }
    // From here on only servers and their connections hold one, so `closed` tells when they end.
    drop(stopping);
    // Scripts wait for these lines, so they come only once the API is there.
    announce(context, &listening.direct);
    tracing::info!(
        device = %daemon.replica.device(),
        version = env!("CARGO_PKG_VERSION"),
        "serving"
    );

    let outcome = loop {
        tokio::select! {
            Some(reserved) = listening.at_relays.next() => match reserved {
                Ok(addresses) => announce(context, &addresses),
                Err(error) => break Err(error),
            },
            Some(event) = events.recv() => match event {
                // Connections may have died unnoticed while the process was suspended.
                Event::Signal(Signal::Resumed) => daemon.node.reconnect(),
                Event::Signal(Signal::Stop | Signal::Interrupt) => break Ok(()),
                Event::Failure(error) => break Err(error),
            },
        }
    };
    tracing::info!("stopping");
    stop.send_replace(());
    let _ = tokio::time::timeout(GRACE, stop.closed()).await;
    outcome
}

/// Whoever started the daemon may have stopped reading, which is no reason to stop syncing.
fn announce(context: &mut Context, addresses: &[String]) {
    for address in addresses {
        if context.out.line(&format!("listening {address}")).is_err() {
            return;
        }
    }
    let _ = context.out.flush();
}
