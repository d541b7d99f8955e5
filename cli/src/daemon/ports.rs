//! Where a daemon listens unless it is told.
//!
//! That is TCP and QUIC, each by IPv4 and IPv6. The four have one port number if they can, since a
//! firewall then needs one rule, and a device whose clock rules out QUIC looks for TCP there.

use pomodb::Result;
use pomodb_sync::Node;

const DEFAULT_PORT: u16 = 7666;
/// Lets the system choose a port that is free.
const ANY_PORT: u16 = 0;
/// Where the port is, once an address is split at its slashes.
const PORT_POSITION: usize = 4;

const WILDCARDS: [&str; 2] = ["/ip4/0.0.0.0", "/ip6/::"];
/// What comes before and after the port, for each transport that is built.
const TRANSPORTS: &[(&str, &str)] = &[
    #[cfg(feature = "tcp")]
    ("tcp", ""),
    #[cfg(feature = "quic")]
    ("udp", "/quic-v1"),
];

/// Listens on every interface, and returns the addresses. A host may lack either family, so it is
/// an error only if a transport gets neither.
pub fn listen_everywhere(node: &Node) -> Result<Vec<String>> {
    let mut addresses: Vec<String> = Vec::new();
    for (protocol, suffix) in TRANSPORTS {
        let outcomes = WILDCARDS.map(|wildcard| {
            let listen = |port: u16| {
                let address = format!("{wildcard}/{protocol}/{port}{suffix}");
                node.listen(&address).wait()
            };
            let mut outcome = listen(DEFAULT_PORT);
            if let Some(port) = addresses.last().and_then(|address| port_of(address)) {
                outcome = outcome.or_else(|_| listen(port));
            }
            addresses.extend(outcome.or_else(|_| listen(ANY_PORT))?);
            Result::Ok(())
        });
        match outcomes {
            [Err(error), Err(_)] => return Err(error),
            [Err(error), Ok(())] => tracing::warn!("{}", error.message()),
            [Ok(()), Err(error)] => tracing::debug!("{}", error.message()),
            [Ok(()), Ok(())] => {}
        }
    }
    Ok(addresses)
}

fn port_of(address: &str) -> Option<u16> {
    address.split('/').nth(PORT_POSITION)?.parse().ok()
}
