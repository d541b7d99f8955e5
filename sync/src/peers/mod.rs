//! What a device knows of its peers: where to dial them, and how far each has come.
//!
//! Sessions report their progress here, and applications read it as rows of status.
//!
//! | File | What is in it |
//! |---|---|
//! | `record` | What is known of one peer, and the rows that are made from it |
//! | `status` | [`PeerStatus`], the row that an application sees |
//! | `standing` | What a row says of names, revocations and void commits |
//! | `key` | What a record is filed under: a device, or an address |
//! | `store` | The remembered addresses and all the records, and their storage in the replica |
//! | `tracking` | How a running node keeps those records up to date |
//! | `events` | Changes of status, for an application to follow |
//! | `remembered` | The store, for a process that runs no node |
//!
//! A [`Link`](crate::Link) has one record, in memory, so it needs only the first three.

#[cfg(feature = "node")]
mod events;
#[cfg(feature = "node")]
mod key;
mod record;
#[cfg(feature = "node")]
mod remembered;
mod standing;
mod status;
#[cfg(feature = "node")]
mod store;
#[cfg(feature = "node")]
mod tracking;

#[cfg(feature = "node")]
pub use events::Events;
#[cfg(feature = "node")]
pub use key::PeerKey;
pub use record::{PeerRecord, StreamId};
#[cfg(feature = "node")]
pub use remembered::RememberedPeers;
pub use standing::add_standing;
pub use status::PeerStatus;
#[cfg(feature = "node")]
pub use store::PeerStore;
