//! The sync protocol, as a state machine with no sockets, clock or threads: a driver passes each
//! message that arrives to a [`Session`], and sends whatever the session hands back.
//!
//! For each space that both devices belong to, they tell each other their heads. A device that holds
//! all the other's heads knows exactly what to send. Otherwise it asks which of its recent commits
//! the other holds, further back each time (`search`). Then commits flow both ways at once, parents
//! first, in pages that are acknowledged when durable (`exchange`). `docs/format.md` gives the
//! messages.
//!
//! This module is not a stable interface.

mod exchange;
mod message;
mod search;
mod session;

pub use message::{MESSAGE_BYTES, Message};
pub use session::{Goal, Session};
