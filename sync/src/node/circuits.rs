//! Holding back each circuit until its relay can take it.
//!
//! A *circuit* is a connection through a relay. libp2p's relay client opens one on the connection
//! that it has to the relay. With none it dials the relay, but by one route only, and fails every
//! other circuit that is asked for meanwhile. It also drops a request if ten are under way.
//!
//! So the event loop dials relays itself, by all their routes, and a [`Gate`] around the client's
//! transport makes circuits wait:
//!
//! ```text
//!   event loop   dials the relay ──▶ it answers ──▶ Relays::set(Reached)
//!                                                          │
//!   Gate         a circuit is dialled ──▶ waits for that ◀─┘ ──▶ waits its turn ──▶ the client
//! ```

// Without relays there is no gate, and nothing looks at what the event loop notes.
#![cfg_attr(not(feature = "relay"), allow(dead_code))]

use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use futures::FutureExt;
use libp2p::core::transport::{Boxed, DialOpts, ListenerId, TransportEvent};
use libp2p::{Multiaddr, PeerId, Transport, TransportError};
use pomodb_core::lock;
use tokio::sync::{Semaphore, watch};

use super::address::through_relay;
use super::causes::{Cause, Exposed};

/// How many circuits are asked of one relay at once. Of the ten requests that a relay takes on a
/// connection, this leaves room for the reservation's.
const MOST_REQUESTS: usize = 8;

/// How the event loop's efforts to connect to a relay stand.
#[derive(Clone, Debug)]
pub enum Reach {
    Dialling,
    Reached,
    Failed(Arc<Cause>),
}

#[derive(Clone)]
struct Relay {
    reach: watch::Sender<Reach>,
    turns: Arc<Semaphore>,
}

/// Each relay that this node has used. The event loop and the gate share it.
#[derive(Clone, Default)]
pub struct Relays(Arc<Mutex<HashMap<PeerId, Relay>>>);

impl Relays {
    pub fn set(&self, relay: PeerId, reach: Reach) {
        let mut relays = lock(&self.0);
        let relay = relays.entry(relay).or_insert_with(|| Relay {
            reach: watch::Sender::new(Reach::Dialling),
            turns: Arc::new(Semaphore::new(MOST_REQUESTS)),
        });
        relay.reach.send_replace(reach);
    }

    pub fn contains(&self, peer: PeerId) -> bool {
        lock(&self.0).contains_key(&peer)
    }

    fn on_route(&self, route: &Multiaddr) -> Option<Relay> {
        let (relay, _) = through_relay(route)?;
        lock(&self.0).get(&relay).cloned()
    }
}

impl Relay {
    async fn reached(&self) -> io::Result<()> {
        let mut changes = self.reach.subscribe();
        let settled = changes.wait_for(|reach| !matches!(reach, Reach::Dialling));
        match settled.await.as_deref() {
            Ok(Reach::Failed(cause)) => Err(io::Error::other(Exposed(cause.at_relay()))),
            _ => Ok(()),
        }
    }
}

/// The transport of circuits, which differs from libp2p's only in when it dials.
pub struct Gate<Circuit> {
    pub client: Boxed<Circuit>,
    pub relays: Relays,
}

impl<Circuit: Send + 'static> Transport for Gate<Circuit> {
    type Output = Circuit;
    type Error = io::Error;
    type ListenerUpgrade = <Boxed<Circuit> as Transport>::ListenerUpgrade;
    type Dial = <Boxed<Circuit> as Transport>::Dial;

    fn listen_on(
        &mut self,
        id: ListenerId,
        route: Multiaddr,
    ) -> Result<(), TransportError<io::Error>> {
        self.client.listen_on(id, route)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.client.remove_listener(id)
    }

    fn dial(
        &mut self,
        route: Multiaddr,
        options: DialOpts,
    ) -> Result<Self::Dial, TransportError<io::Error>> {
        let relay = self.relays.on_route(&route);
        // This does nothing until it is awaited.
        let circuit = self.client.dial(route, options)?;
        let Some(relay) = relay else {
            return Ok(circuit);
        };
        let in_turn = async move {
            relay.reached().await?;
            let _turn = relay.turns.acquire().await;
            circuit.await
        };
        Ok(in_turn.boxed())
    }

    fn poll(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        Pin::new(&mut self.client).poll(context)
    }
}
