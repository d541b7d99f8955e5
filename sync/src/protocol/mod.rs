//! The sync protocol, as a state machine with no sockets, clock or threads.
//!
//! A *driver*, such as the libp2p node or the simulation, passes each message that arrives to a
//! [`Session`], and sends whatever the session hands back. Times are durations since any moment
//! that the driver likes. `docs/format.md` gives the messages' bytes.
//!
//! Each layer owns the next:
//!
//! ```text
//!   Session             one connection to one peer
//!   └─ Round            agrees on the spaces that the two devices share
//!      └─ Exchange      one for each space: compares heads, and stores what arrives
//!         └─ Outflow    sends what the peer lacks, parents first, in acknowledged pages
//!            ├─ Search  finds out what the peer lacks
//!            └─ Routes  chooses between pushing a new commit and asking first
//! ```
//!
//! Start with `exchange`, which follows a whole sync message by message. A single sync ends once
//! each side has stored the other's commits. A *live* session goes on from there, and passes on
//! every later commit.
//!
//! Drivers also share three things that lie outside a session: [`Frame`] divides a stream into
//! messages, [`Pulse`] tells when a connection has died, and [`Backoff`] when to dial again.
//!
//! This module is not a stable interface.

mod backoff;
mod context;
mod errors;
mod exchange;
mod frame;
mod goal;
mod message;
mod outflow;
mod pulse;
mod refusal;
mod round;
mod search;
mod session;

pub use backoff::Backoff;
pub use context::{Chosen, Local};
pub use exchange::ExchangeStatus;
pub use frame::{Frame, append_frame, check_frame};
pub use goal::Goal;
pub use message::{MESSAGE_BYTES, Message};
pub use pulse::{Beat, Pulse};
pub use search::CommitSet;
pub use session::Session;
