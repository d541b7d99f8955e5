//! What a device knows of its peers: where to dial them, and how far each has come.

mod book;
mod events;
mod record;
mod status;

pub use book::{Book, LinkId};
pub use events::Events;
pub use record::Who;
pub use status::PeerStatus;
