//! The sync protocol, as a state machine with no sockets, clock or threads: a driver passes each
//! message that arrives to a [`Session`], and sends whatever the session hands back. Times are
//! durations since any moment that the driver likes.
//!
//! The two devices agree on the spaces that they share (`round`), and tell each other their heads in
//! each (`exchange`). A device that holds all the other's heads knows exactly what to send. Otherwise
//! it asks which of its recent commits the other holds, further back each time (`search`). Then commits
//! flow both ways at once, parents first, in pages that are acknowledged when durable (`outflow`).
//!
//! A *live* session does not end there, and passes on every later commit (`routes`). [`Pulse`] tells
//! when its link has died, and [`Backoff`] when to dial again. `docs/format.md` gives the messages.
//!
//! This module is not a stable interface.

mod backoff;
mod context;
mod exchange;
mod frame;
mod message;
mod outflow;
mod pulse;
mod round;
mod search;
mod session;

pub use backoff::Backoff;
pub use context::{Chosen, Local};
pub use exchange::Standing;
pub use frame::{Frame, append_frame, check_frame};
pub use message::{MESSAGE_BYTES, Message};
pub use pulse::{Beat, Pulse};
pub use search::Commits;
pub use session::{Goal, Session, shares_nothing};
