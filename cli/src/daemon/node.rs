//! Starting the sync node as the settings say, and making it listen.

use futures::stream::FuturesUnordered;
use pomodb::{Replica, Result};
use pomodb_sync::{Node, NodeOptions, Task};

use super::ports;
use crate::arguments::{RelayFor, Serve};
use crate::results;

const DEFAULT_QUOTA_BYTES: usize = 1 << 30;
/// After a relay's address, this means "through that relay".
const CIRCUIT: &str = "/p2p-circuit";

pub fn start(replica: &Replica, settings: &Serve) -> Result<Node> {
    let mut options = NodeOptions::new().mdns(settings.mdns);
    if !settings.only.is_empty() {
        options = options.spaces(&settings.only);
    }
    for name in &settings.only {
        // This is only a warning, since the space may be created or joined later.
        if let Err(error) = replica.space(name) {
            tracing::warn!("{}", error.message());
        }
    }
    if !settings.host_for.is_empty() {
        let founders = settings
            .host_for
            .iter()
            .map(|device| results::find_device(replica, device));
        let founders = founders.collect::<Result<Vec<_>>>()?;
        let quota_bytes = settings.quota.unwrap_or(DEFAULT_QUOTA_BYTES);
        options = options.host_for(founders, quota_bytes as u64);
    }
    if let Some(whom) = settings.relay_for {
        options = options.relay_for(match whom {
            RelayFor::Members => pomodb_sync::RelayFor::Members,
            RelayFor::Anyone => pomodb_sync::RelayFor::Anyone,
        });
    }
    if let Some(most) = settings.max_connections {
        options = options.max_connections(most);
    }
    options.start(replica)
}

/// Where a node can be reached.
pub struct Listening {
    /// The addresses of this device's own ports.
    pub direct: Vec<String>,
    /// The addresses at each relay, which come when that relay can be reached.
    pub at_relays: FuturesUnordered<Task<Vec<String>>>,
}

pub fn listen(node: &Node, settings: &Serve) -> Result<Listening> {
    let (mut relayed, direct): (Vec<String>, Vec<String>) = settings
        .listen
        .iter()
        .cloned()
        .partition(|address| address.contains(CIRCUIT));
    // `--listen` with nothing but relays opens no port. `--relay` comes on top of the usual ones.
    let is_only_relayed = direct.is_empty() && !relayed.is_empty();
    for relay in &settings.relay {
        relayed.push(relay.trim().trim_end_matches(CIRCUIT).to_owned() + CIRCUIT);
    }
    let direct = if is_only_relayed {
        Vec::new()
    } else {
        listen_directly(node, &direct)?
    };
    Ok(Listening {
        direct,
        at_relays: relayed.iter().map(|address| node.listen(address)).collect(),
    })
}

/// Listens at these addresses, or without any, at the usual ones. Returns where that turned out to
/// be.
pub fn listen_directly(node: &Node, wanted: &[String]) -> Result<Vec<String>> {
    if wanted.is_empty() {
        return ports::listen_everywhere(node);
    }
    let mut addresses = Vec::new();
    for address in wanted {
        addresses.extend(node.listen(address).wait()?);
    }
    Ok(addresses)
}
