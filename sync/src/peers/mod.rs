//! What a device knows of its peers: where to dial them, and how far each has come.

#[cfg(feature = "node")]
mod events;
mod record;
#[cfg(feature = "node")]
mod remembered;
mod status;
#[cfg(feature = "node")]
mod store;

#[cfg(feature = "node")]
pub use events::Events;
pub use record::{Peer, Who};
#[cfg(feature = "node")]
pub use remembered::RememberedPeers;
pub use status::PeerStatus;
#[cfg(feature = "node")]
pub use store::Book;

pub type LinkId = u64;
