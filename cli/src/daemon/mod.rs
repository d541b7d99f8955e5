//! `pomo serve`: a node, the local API, and what an operator needs around them.

pub mod api;
mod http;
mod metrics;
mod setup;

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use pomodb::{Replica, Result};
use pomodb_sync::{Node, NodeOptions, Task};
use tokio::sync::{mpsc, watch};

use crate::arguments::{RelayFor, Serve};
use crate::context::Context;
use crate::signals::Signal;
use crate::{follow, signals};

const DEFAULT_PORT: u16 = 7666;
const DEFAULT_QUOTA_BYTES: usize = 1 << 30;
/// How long requests that are under way get to finish when the daemon stops.
const GRACE: Duration = Duration::from_secs(5);

/// What requests work with.
#[derive(Debug)]
pub struct Daemon {
    replica: Replica,
    node: Node,
}

pub fn serve(context: &mut Context, flags: Serve) -> Result<()> {
    let (tell, mut told) = mpsc::unbounded_channel();
    let signalled = tell.clone();
    signals::handle(move |signal| _ = signalled.send(Ok(signal)))?;
    let settings = setup::settings(context, flags)?;
    setup::logging(&settings);
    let replica = context.replica()?;
    let _only_daemon = setup::lock(&context.global.db)?;
    // redb refuses all writes after one has failed. A supervisor's restart opens the file again.
    follow::start(replica.clone(), move |error| _ = tell.send(Err(error)))?;
    let daemon = Arc::new(Daemon {
        node: start_node(&replica, &settings)?,
        replica,
    });
    let (addresses, mut reservations) = listen(&daemon.node, &settings)?;
    settings
        .peer
        .iter()
        .try_for_each(|address| daemon.node.connect(address))?;

    signals::runtime()?.block_on(async {
        let (stop, stopping) = watch::channel(());
        let _sockets = api::start(&daemon, &context.global.db, settings.socket.as_deref(), &stopping)?;
        if let Some(address) = settings.metrics {
            metrics::start(&daemon, address, &stopping).await?;
        }
        drop(stopping);
        announce(context, &addresses);
        tracing::info!(device = %daemon.replica.device(), version = env!("CARGO_PKG_VERSION"), "serving");
        let outcome = loop {
            tokio::select! {
                Some(reserved) = reservations.next() => match reserved {
                    Ok(addresses) => announce(context, &addresses),
                    Err(error) => break Err(error),
                },
                Some(signal) = told.recv() => match signal {
                    Ok(Signal::Thawed) => daemon.node.reconnect(),
                    stopped => break stopped.map(drop),
                },
            }
        };
        tracing::info!("stopping");
        stop.send_replace(());
        let _ = tokio::time::timeout(GRACE, stop.closed()).await;
        outcome
    })
}

fn start_node(replica: &Replica, settings: &Serve) -> Result<Node> {
    let mut options = NodeOptions::new().mdns(settings.mdns);
    if !settings.only.is_empty() {
        options = options.spaces(&settings.only);
    }
    for error in settings
        .only
        .iter()
        .filter_map(|name| replica.space(name).err())
    {
        tracing::warn!("{}", error.message());
    }
    if !settings.host_for.is_empty() {
        let founders = settings
            .host_for
            .iter()
            .map(|device| device.trim().parse())
            .collect::<Result<Vec<_>>>()?;
        options = options.host_for(
            founders,
            settings.quota.unwrap_or(DEFAULT_QUOTA_BYTES) as u64,
        );
    }
    options = match settings.relay_for {
        Some(RelayFor::Members) => options.relay_for(pomodb_sync::RelayFor::Members),
        Some(RelayFor::Anyone) => options.relay_for(pomodb_sync::RelayFor::Anyone),
        None => options,
    };
    settings
        .max_connections
        .into_iter()
        .fold(options, NodeOptions::max_connections)
        .start(replica)
}

type Reservations = FuturesUnordered<Task<Vec<String>>>;

/// Returns the addresses of this device's own ports. Those at relays come when the relays can be reached.
fn listen(node: &Node, settings: &Serve) -> Result<(Vec<String>, Reservations)> {
    let relayed = settings
        .relay
        .iter()
        .map(|relay| relay.trim().trim_end_matches("/p2p-circuit").to_owned() + "/p2p-circuit");
    let (relayed, direct): (Vec<String>, Vec<String>) = settings
        .listen
        .iter()
        .cloned()
        .chain(relayed)
        .partition(|address| address.contains("/p2p-circuit"));
    let is_only_relayed = direct.is_empty() && !settings.listen.is_empty();
    let addresses = if is_only_relayed {
        Vec::new()
    } else {
        listen_directly(node, &direct)?
    };
    Ok((
        addresses,
        relayed.iter().map(|address| node.listen(address)).collect(),
    ))
}

/// Listens at these addresses, or without any, at the usual ones.
pub fn listen_directly(node: &Node, wanted: &[String]) -> Result<Vec<String>> {
    let mut addresses = Vec::new();
    for address in wanted {
        addresses.extend(node.listen(address).wait()?);
    }
    let defaults = [
        (cfg!(feature = "tcp"), "tcp", ""),
        (cfg!(feature = "quic"), "udp", "/quic-v1"),
    ];
    for (_, protocol, suffix) in defaults
        .into_iter()
        .filter(|(is_built, ..)| *is_built && wanted.is_empty())
    {
        let listen = |port: u16| {
            node.listen(&format!("/ip4/0.0.0.0/{protocol}/{port}{suffix}"))
                .wait()
        };
        addresses.extend(listen(DEFAULT_PORT).or_else(|_| listen(0))?);
    }
    Ok(addresses)
}

/// Whoever started the daemon may have stopped reading, which is no reason to stop syncing.
fn announce(context: &mut Context, addresses: &[String]) {
    let printed = addresses
        .iter()
        .try_for_each(|address| context.out.line(&format!("listening {address}")));
    let _ = printed.and_then(|()| context.out.flush());
}
