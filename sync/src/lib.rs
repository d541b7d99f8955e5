//! Peer-to-peer sync for [PomoDB](pomodb), over libp2p.
//!
//! ```
//! use pomodb::{Replica, Role};
//! use pomodb_sync::{Invitation, Node};
//!
//! let laptop = Replica::in_memory()?;
//! let phone = Replica::in_memory()?;
//! let notes = laptop.create_space("notes")?;
//! notes.grant(phone.device(), Role::Writer)?;
//!
//! let server = Node::start(&laptop)?;
//! let address = server.listen("/ip4/127.0.0.1/tcp/0").wait()?.remove(0);
//!
//! let client = Node::start(&phone)?;
//! let invitation = Invitation::Grant { space: notes.id(), address };
//! // From here on the two stay in step, through outages and restarts.
//! let joined = client.accept("notes", &invitation).wait()?;
//!
//! let mut tx = joined.transaction()?;
//! tx.set("note/1", "title", "Buy milk")?;
//! let commit = tx.commit()?.expect("something was written");
//! client.stored(laptop.device(), &joined, &commit).wait()?;
//! assert_eq!(notes.get("note/1", "title")?, Some("Buy milk".into()));
//! # Ok::<(), pomodb::Error>(())
//! ```
//!
//! A grant needs the other device's ID. A [`Ticket`] does not: it is text that lets the first
//! device to show it join.
//!
//! ```
//! use std::time::Duration;
//!
//! use pomodb::{Replica, Role};
//! use pomodb_sync::{Invitation, Node, Ticket};
//!
//! // On the laptop, whose node must be reachable until the ticket is used:
//! let laptop = Replica::in_memory()?;
//! let notes = laptop.create_space("notes")?;
//! notes.transact(|tx| tx.set("note/1", "title", "Buy milk"))?;
//! let server = Node::start(&laptop)?;
//! let addresses = server.listen("/ip4/127.0.0.1/tcp/0").wait()?;
//! let valid_for = Duration::from_secs(600);
//! let text = Ticket::issue(&notes, Role::Writer, valid_for, &addresses)?.to_string();
//!
//! // On the phone, which has been given the text:
//! let phone = Replica::in_memory()?;
//! let client = Node::start(&phone)?;
//! let invitation = Invitation::parse(&text, None)?;
//! let joined = client.accept("notes", &invitation).wait()?;
//! assert_eq!(joined.get("note/1", "title")?, Some("Buy milk".into()));
//! # Ok::<(), pomodb::Error>(())
//! ```
//!
//! A [`Node`] runs on a thread of its own, so it needs no particular runtime: each [`Task`] can be
//! waited for, as above, or awaited on any executor. A [`Link`] syncs without libp2p or any thread,
//! over bytes that the host carries itself.
//!
//! | Feature (all are on by default) | |
//! |---|---|
//! | `node` | [`Node`], with libp2p and tokio. Each of the others implies it |
//! | `tcp`, `quic` | The transports. QUIC needs a C compiler, for AWS-LC |
//! | `relay` | Circuit relay as client and server, identify, and hole punching |
//! | `mdns` | Finding members on the local network |
//! | `dns` | libp2p's resolver, for `/dnsaddr`. Other names work without it |
//!
//! What this documentation hides is for PomoDB's other crates, and may change in any release.

// `protocol` is the sync itself, with no I/O. `node` drives it over libp2p, and `link` over a
// host's own line. Both tell `peers` how it goes.

#![warn(missing_docs)]

#[cfg(feature = "node")]
mod invitation;
mod link;
#[cfg(feature = "node")]
mod node;
mod peers;
#[doc(hidden)]
pub mod protocol;
mod report;
mod ticket;

#[cfg(feature = "node")]
pub use invitation::Invitation;
pub use link::Link;
#[cfg(feature = "node")]
pub use node::{Node, NodeOptions, Progress, RelayFor, Task};
#[cfg(feature = "node")]
pub use peers::Events;
pub use peers::PeerStatus;
#[cfg(feature = "node")]
pub use peers::RememberedPeers;
pub use report::Report;
pub use ticket::Ticket;
