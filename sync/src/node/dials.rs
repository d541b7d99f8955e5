//! A dial, from the address to the open stream.

use std::collections::VecDeque;

use libp2p::Multiaddr;
use libp2p::swarm::DialError;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use pomodb_core::{Error, ErrorKind, Result};

use super::targets::Key;
use super::{Address, Progress};
use crate::Report;
use crate::protocol::Goal;

pub enum Purpose {
    /// A single sync or join.
    Once {
        goal: Goal,
        progress: Progress,
        done: Box<dyn FnOnce(Result<Report>) + Send>,
    },
    /// A live link to a target.
    Target(Key),
    /// The same, over a direct connection that has appeared beside the target's relayed link.
    Shortcut(Key),
}

pub struct Dial {
    pub purpose: Purpose,
    pub address: Address,
    /// What is left to try.
    pub routes: VecDeque<Multiaddr>,
}

impl Dial {
    /// There must be an address, and all must name the same device.
    pub async fn resolve(purpose: Purpose, mut addresses: Vec<Address>) -> Dial {
        let mut routes = VecDeque::new();
        for address in &addresses {
            routes.extend(address.resolve().await);
        }
        Dial {
            purpose,
            address: addresses.swap_remove(0),
            routes,
        }
    }

    /// The next attempt. libp2p races several routes only if it knows whom to expect.
    pub fn next_attempt(&mut self) -> Option<DialOpts> {
        let first = self.routes.pop_front()?;
        // From the listening port, two devices that dial each other at once would collide.
        Some(match self.address.peer {
            Some(peer) => DialOpts::peer_id(peer)
                .condition(PeerCondition::Always)
                .addresses([first].into_iter().chain(self.routes.drain(..)).collect())
                .allocate_new_port()
                .build(),
            None => DialOpts::unknown_peer_id()
                .address(first)
                .allocate_new_port()
                .build(),
        })
    }

    pub fn failure(&self, cause: &str) -> Error {
        let route = &self.address.route;
        ErrorKind::Connection.error(format!(
            "cannot sync with {route}: {cause}; check the address, and that `pomo serve` runs there"
        ))
    }
}

/// The innermost cause that has something to say. libp2p's outer layers often have not.
pub fn cause(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    let text = chain
        .map(ToString::to_string)
        .filter(|text| !text.is_empty())
        .last()
        .unwrap_or_default();
    // The resolver lists its attempts under a heading, one on each line.
    text.lines()
        .last()
        .unwrap_or_default()
        .trim_start_matches([' ', '-'])
        .to_owned()
}

pub fn describe(error: &DialError) -> String {
    match error {
        DialError::WrongPeerId { obtained, .. } => {
            format!("another device answered there, {obtained}")
        }
        DialError::Transport(attempts) => attempts
            .last()
            .map(|(_, error)| cause(error))
            .unwrap_or_default(),
        other => cause(other),
    }
}
