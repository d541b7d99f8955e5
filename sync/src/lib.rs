//! Peer-to-peer sync for [PomoDB](pomodb), over libp2p.
//!
//! ```
//! use pomodb::{Replica, Role};
//! use pomodb_sync::Node;
//!
//! let (laptop, phone) = (Replica::in_memory()?, Replica::in_memory()?);
//! let notes = laptop.create_space("notes")?;
//! notes.grant(phone.device(), Role::Writer)?;
//!
//! let server = Node::start(&laptop)?;
//! let address = server.listen("/ip4/127.0.0.1/tcp/0").wait()?.remove(0);
//!
//! let client = Node::start(&phone)?;
//! let joined = client.join("notes", &notes.id(), &address).wait()?;
//! joined.transact(|tx| tx.set("note/1", "title", "Buy milk"))?;
//! client.sync(&address).wait()?;
//!
//! assert_eq!(notes.get("note/1", "title")?, Some("Buy milk".into()));
//! # Ok::<(), pomodb::Error>(())
//! ```
//!
//! A [`Node`] runs on a thread of its own, so it needs no particular runtime: each [`Task`] can be
//! waited for, as above, or awaited on any executor.

#![warn(missing_docs)]

mod node;
#[doc(hidden)]
pub mod protocol;
mod report;

pub use node::{Node, Progress, Task};
pub use report::Report;
