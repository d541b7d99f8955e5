//! Joining a space: fetching it from a member, and remembering where that member is.

use pomodb::{Cid, Result, Space};

use super::address::{tcp_twin, unmapped};
use super::listeners::with_device;
use super::{Address, Node, Reply, Task};
use crate::peers::PeerStore;
use crate::protocol::Goal;
use crate::{Invitation, Ticket};

impl Node {
    /// Joins a space, holds it under `name`, and stays in step with the device that it came from.
    /// If that is cut short, the same invitation goes on from there.
    ///
    /// This is [`join`](Node::join) or [`redeem`](Node::redeem), and then
    /// [`connect`](Node::connect). A node that does not
    /// [dial remembered addresses](crate::NodeOptions::dial_remembered) only remembers the device,
    /// for later nodes.
    pub fn accept(&self, name: &str, invitation: &Invitation) -> Task<Space> {
        let replica = self.replica.clone();
        let peers = self.peers.clone();
        let (goal, addresses) = self.plan(name, invitation);
        let name = name.to_owned();
        let invitation = invitation.clone();
        let remember = move || {
            for address in lasting_addresses(&peers, &invitation) {
                // The node notices the change, and dials if it dials what is remembered.
                peers.remember(&address)?;
            }
            replica.space(&name)
        };
        let workers = self.workers.clone();
        self.dial(&addresses, goal, move |_, job, reply: Reply<Space>| {
            // Remembering waits for the write lock and the disk, which the node's thread must not.
            tokio::task::spawn_blocking(move || reply.send(workers.run(vec![job], remember)));
        })
    }

    /// Fetches the space `id` from the device at `address`, and holds it under `name`.
    ///
    /// That device must have seen a [grant](Space::grant) for this one. If the join is cut short,
    /// joining again goes on from there. To stay in step afterwards, use [`accept`](Node::accept).
    pub fn join(&self, name: &str, id: &Cid, address: &str) -> Task<Space> {
        self.fetch(
            name,
            &Invitation::Grant {
                space: id.clone(),
                address: address.to_owned(),
            },
        )
    }

    /// Joins the space that a ticket is for, and holds it under `name`. If that is cut short, the
    /// same ticket goes on from there. To stay in step afterwards, use [`accept`](Node::accept).
    pub fn redeem(&self, name: &str, ticket: &Ticket) -> Task<Space> {
        self.fetch(name, &Invitation::Ticket(ticket.clone()))
    }

    fn fetch(&self, name: &str, invitation: &Invitation) -> Task<Space> {
        let replica = self.replica.clone();
        let (goal, addresses) = self.plan(name, invitation);
        let name = name.to_owned();
        self.dial(&addresses, goal, move |_, _, reply| {
            let _ = reply.send(replica.space(&name));
        })
    }

    /// What to ask of the peer, and where to find it.
    fn plan(&self, name: &str, invitation: &Invitation) -> (Result<Goal>, Vec<String>) {
        match invitation {
            Invitation::Ticket(ticket) => {
                let secret = Some(ticket.secret.clone());
                (
                    Goal::join(&self.replica, name, &ticket.space_id(), secret),
                    ticket.addresses(),
                )
            }
            Invitation::Grant { space, address } => (
                Goal::join(&self.replica, name, space, None),
                vec![address.clone()],
            ),
        }
    }
}

/// The addresses that are worth dialling again after a join. A ticket lists every interface of its
/// maker, so of its IP addresses only the one that answered lasts. Names and relays all do.
fn lasting_addresses(peers: &PeerStore, invitation: &Invitation) -> Vec<String> {
    let ticket = match invitation {
        Invitation::Ticket(ticket) => ticket,
        Invitation::Grant { address, .. } => return vec![address.clone()],
    };
    let answered: Vec<String> = peers
        .status()
        .into_iter()
        .filter_map(|row| Some(format!("{}/p2p/{}", row.address?, row.peer?)))
        .collect();
    // With a wrong clock, a QUIC address answers by TCP.
    let has_answered = |address: &Address| {
        let route = unmapped(&address.route);
        let mut routes = tcp_twin(&route).into_iter().chain([route]);
        routes.any(|route| answered.contains(&with_device(&route, ticket.inviter())))
    };
    let mut addresses = ticket.addresses();
    addresses.retain(|text| {
        Address::parse(text).is_ok_and(|address| {
            address.socket().is_none() || address.relay().is_some() || has_answered(&address)
        })
    });
    addresses
}
