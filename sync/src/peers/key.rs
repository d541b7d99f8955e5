//! What a peer's record is filed under.

use std::fmt;

use pomodb::DeviceId;
use serde::{Deserialize, Serialize};

/// A peer's device if that is known, and until then its address. The key and its text are both
/// stored in the replica.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PeerKey {
    Device(DeviceId),
    /// An address where no device is known yet.
    Address(String),
}

impl PeerKey {
    /// The key of the peer at `address`, which is `device` if that is known.
    pub fn at(address: &str, device: Option<DeviceId>) -> PeerKey {
        match device {
            Some(device) => PeerKey::Device(device),
            None => PeerKey::Address(address.to_owned()),
        }
    }

    pub fn device(&self) -> Option<DeviceId> {
        match self {
            PeerKey::Device(device) => Some(*device),
            PeerKey::Address(_) => None,
        }
    }
}

impl fmt::Display for PeerKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            PeerKey::Device(device) => device.fmt(formatter),
            PeerKey::Address(address) => address.fmt(formatter),
        }
    }
}
