//! The life of a connection: the dial, the stream, the link on it, and their end.

use std::collections::VecDeque;
use std::sync::Arc;

use libp2p::core::ConnectedPoint;
use libp2p::swarm::{ConnectionId, SwarmEvent};
use libp2p::{PeerId, Stream};
use pomodb_core::{Error, ErrorKind, Result};

use super::{Command, Connection, Network};
use crate::Report;
use crate::node::Progress;
use crate::node::address::{self, Address};
use crate::node::dials::{Dial, Purpose, cause, describe};
use crate::node::driver::{self, Acquaintance, Driver};
use crate::node::opener::{Opened, Request};
use crate::node::stack::StackEvent;
use crate::node::sync_streams::Link;
use crate::node::targets::Key;
use crate::peers::{LinkId, Who};
use crate::protocol::{Goal, Session, shares_nothing};

/// Each side of a hole-punched connection may open one, while an earlier one is ending.
const MOST_LINKS_PER_CONNECTION: usize = 4;

impl Network {
    pub(super) fn on_event(&mut self, event: SwarmEvent<StackEvent>) {
        let now = self.now();
        match event {
            SwarmEvent::NewListenAddr {
                listener_id,
                address,
            } => {
                // A relay grants no reservation until it has an address to name in it.
                if self.serves_relay && !address::is_relayed(&address) {
                    self.swarm.add_external_address(address.clone());
                }
                if self.listeners.on_address(listener_id, &address, now) {
                    self.reconnect();
                }
            }
            SwarmEvent::ExpiredListenAddr { address, .. } if !address::is_relayed(&address) => {
                self.swarm.remove_external_address(&address);
                self.reconnect();
            }
            SwarmEvent::ListenerClosed {
                listener_id,
                reason,
                ..
            } => {
                let cause = reason.map_or_else(
                    |error| cause(&error),
                    |()| "the connection closed".to_owned(),
                );
                self.listeners.on_closed(listener_id, &cause, now);
            }
            SwarmEvent::ListenerError { error, .. } => tracing::warn!("a listener failed: {error}"),
            SwarmEvent::IncomingConnectionError {
                send_back_addr,
                error,
                ..
            } => {
                tracing::debug!(address = %send_back_addr, "a connection was not accepted: {}", cause(&error));
            }
            SwarmEvent::ConnectionEstablished {
                peer_id,
                connection_id,
                endpoint,
                ..
            } => {
                self.on_connected(peer_id, connection_id, &endpoint);
            }
            SwarmEvent::OutgoingConnectionError {
                connection_id,
                error,
                ..
            } => self.dial_again(connection_id, describe(&error)),
            SwarmEvent::ConnectionClosed { connection_id, .. } => {
                self.connections.remove(&connection_id);
                self.dial_again(connection_id, "it closed the connection".to_owned());
            }
            SwarmEvent::Behaviour(StackEvent::Streams((_, connection, opened))) => {
                self.on_opened(connection, opened)
            }
            #[cfg(feature = "mdns")]
            SwarmEvent::Behaviour(StackEvent::Mdns(event)) => {
                use libp2p::mdns::Event;
                let address = |(peer, route)| Address {
                    peer: Some(peer),
                    ..Address::split(route)
                };
                match event {
                    Event::Discovered(found) => found
                        .into_iter()
                        .for_each(|found| self.targets.discover(address(found))),
                    Event::Expired(gone) => gone
                        .into_iter()
                        .for_each(|gone| self.targets.expire(&address(gone))),
                }
                self.rest_targets();
            }
            _ => {}
        }
    }

    /// Makes the dial's next attempt. `failure` says how the last one went.
    pub(super) fn dial(&mut self, mut dial: Dial, mut failure: String) {
        while let Some(attempt) = dial.next_attempt() {
            let connection = attempt.connection_id();
            match self.swarm.dial(attempt) {
                Ok(()) => return drop(self.dials.insert(connection, dial)),
                Err(error) => failure = describe(&error),
            }
        }
        let error = dial.failure(&failure);
        self.give_up(dial.purpose, error);
    }

    fn dial_again(&mut self, connection: ConnectionId, failure: String) {
        if let Some(dial) = self.dials.remove(&connection) {
            self.dial(dial, failure);
        }
    }

    fn give_up(&mut self, purpose: Purpose, error: Error) {
        match purpose {
            Purpose::Once { done, .. } => done(Err(error)),
            Purpose::Target(key) => {
                self.record_failure(&self.targets.who(&key), &error);
                self.dial_later(&key);
            }
            Purpose::Shortcut(_) => {}
        }
    }

    fn dial_later(&mut self, key: &Key) {
        let now = self.now();
        // A shortcut carries on when the relayed link ends.
        if self
            .links
            .open
            .values()
            .all(|link| link.target() != Some(key))
            && let Some(target) = self.targets.get(key)
        {
            target.dial.failed(now, &mut self.random);
        }
    }

    /// A failure that repeats is logged once.
    fn record_failure(&mut self, peer: &Who, error: &Error) {
        if self.book.failed(peer, error) {
            tracing::warn!(%peer, error = error.uri(), "{}", error.message());
            self.save_later();
        } else {
            tracing::debug!(%peer, error = error.uri(), "{}", error.message());
        }
    }

    fn on_connected(&mut self, peer: PeerId, id: ConnectionId, endpoint: &ConnectedPoint) {
        let (route, is_relayed) = match endpoint {
            ConnectedPoint::Listener { local_addr, .. } if endpoint.is_relayed() => {
                (local_addr, true)
            }
            _ => (endpoint.get_remote_address(), endpoint.is_relayed()),
        };
        let address = Address::split(route.clone());
        self.connections.insert(
            id,
            Connection {
                peer,
                address: address.route.clone(),
                is_relayed,
            },
        );
        if !is_relayed && !self.dials.contains_key(&id) {
            let relayed = self
                .links
                .open
                .values()
                .filter(|link| link.peer == peer && link.is_relayed && !link.is_stopping);
            if let Some(key) = relayed.filter_map(Link::target).next() {
                self.dials.insert(
                    id,
                    Dial {
                        purpose: Purpose::Shortcut(key.clone()),
                        address,
                        routes: VecDeque::new(),
                    },
                );
            }
        }
        if self.dials.contains_key(&id) {
            self.swarm
                .behaviour_mut()
                .streams
                .request(peer, id, Request::Open);
        }
    }

    fn on_opened(&mut self, connection: ConnectionId, opened: Opened) {
        let failure = match opened {
            Opened::Inbound(stream)
                if self.links.on_connection(connection).count() < MOST_LINKS_PER_CONNECTION =>
            {
                return self.start(connection, stream, None);
            }
            Opened::Outbound(stream) if let Some(dial) = self.dials.remove(&connection) => {
                return self.start(connection, stream, Some(dial.purpose));
            }
            Opened::Inbound(_) | Opened::Outbound(_) => return,
            Opened::Refused => "it does not speak this version of PomoDB's protocol",
            Opened::Unanswered => "it did not answer",
        };
        self.swarm.close_connection(connection);
        self.dial_again(connection, failure.to_owned());
    }

    fn start(&mut self, id: ConnectionId, stream: Stream, purpose: Option<Purpose>) {
        let connection = self
            .connections
            .get(&id)
            .ok_or_else(|| ErrorKind::Connection.error("the peer closed the connection"));
        let (connection, device) = match connection
            .and_then(|connection| Ok((connection, address::device(connection.peer)?)))
        {
            Ok(known) => known,
            Err(error) => {
                return purpose
                    .into_iter()
                    .for_each(|purpose| self.give_up(purpose, error.clone()));
            }
        };
        let (goal, progress) = match &purpose {
            Some(Purpose::Once { goal, progress, .. }) => (Some(goal.clone()), progress.clone()),
            other => (other.as_ref().map(|_| Goal::Follow), Progress::default()),
        };
        let link = Link {
            device,
            peer: connection.peer,
            connection: id,
            address: connection.address.to_string(),
            is_relayed: connection.is_relayed,
            is_stranger: purpose.is_none() && !self.is_member(device),
            purpose,
            began: self.now(),
            instance: None,
            is_stopping: false,
            mailbox: Arc::default(),
            progress: progress.clone(),
        };
        if link
            .target()
            .is_some_and(|key| self.targets.get(key).is_none())
        {
            // It was forgotten while it was being dialled.
            return;
        }
        if let Some(key @ Key::Kept(address)) = link.target() {
            self.targets
                .get(key)
                .into_iter()
                .for_each(|target| target.device = Some(device));
            let address = address.clone();
            self.write(move |book| book.found(&address, device));
        }
        let (mailbox, address, commands) = (
            link.mailbox.clone(),
            link.address.clone(),
            self.commands.clone(),
        );
        let id = self.links.add(link);
        self.book.opened(id, device, &address);
        let tell =
            Box::new(move |acquaintance| _ = commands.send(Command::Acquainted(id, acquaintance)));
        let (book, totals, local) = (self.book.clone(), self.totals.clone(), self.local.clone());
        let driver = Driver {
            id,
            peer: device,
            dialled: goal.is_some(),
            mailbox,
            book,
            progress,
            totals,
            tell,
        };
        let running = async move {
            let session = driver::blocking(move || match goal {
                Some(goal) => Session::initiate(local, device, goal),
                None => Session::respond(local, device),
            });
            driver.run(session.await?, stream).await
        };
        self.spawn(async move { Command::Ended(id, running.await) });
    }

    pub(super) fn on_acquainted(
        &mut self,
        id: LinkId,
        Acquaintance {
            instance,
            shares_a_space,
        }: Acquaintance,
    ) {
        let Some(link) = self.links.open.get_mut(&id) else {
            return;
        };
        let (device, own) = (link.device, self.local.instance);
        link.is_stranger &= shares_a_space != Some(true);
        if let Some(instance) = instance.filter(|_| link.instance.is_none()) {
            link.instance = Some(instance);
            link.target()
                .and_then(|key| self.targets.get(key))
                .into_iter()
                .for_each(|target| target.instance = Some(instance));
            if instance == own {
                // A fleet's one config file may well name the hub on the hub itself.
                link.stop();
            } else if !link.is_stranger {
                tracing::info!(peer = %device, address = link.address, "connected");
            }
            self.links.deduplicate(device, instance, own);
            self.rest_targets();
        }
        if instance.is_some() && shares_a_space == Some(false) {
            self.record_failure(
                &Who::Device(device),
                &shares_nothing(self.local.replica.device(), device),
            );
        }
        self.save_later();
    }

    pub(super) fn on_ended(&mut self, id: LinkId, outcome: Result<Report>) {
        let Some(link) = self.links.open.remove(&id) else {
            return;
        };
        let (peer, report, now) = (link.device, link.progress.report(), self.now());
        self.book.closed(id, peer);
        match &outcome {
            Err(error) => self.record_failure(&Who::Device(peer), error),
            Ok(_) if link.is_stopping || link.is_stranger => {}
            Ok(_) => {
                tracing::info!(%peer, sent = report.commits_sent, received = report.commits_received, "synced")
            }
        }
        // After a good single sync it is for the side that dialled to close, once it has read our last word.
        if (link.purpose.is_some() || link.is_stopping || outcome.is_err())
            && self.links.on_connection(link.connection).next().is_none()
        {
            self.swarm.close_connection(link.connection);
        }
        match link.purpose {
            Some(Purpose::Once { done, .. }) => done(outcome),
            Some(Purpose::Target(key) | Purpose::Shortcut(key)) => {
                let moved_commits = report.commits_sent + report.commits_received > 0;
                self.targets
                    .get(&key)
                    .into_iter()
                    .for_each(|target| target.dial.backoff.ended(link.began, now, moved_commits));
                self.dial_later(&key);
            }
            None => {}
        }
        self.rest_targets();
        self.save_later();
    }
}
