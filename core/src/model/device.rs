//! A device's identity: one Ed25519 key that signs its commits, opens the keys wrapped for it, and
//! authenticates it to libp2p.
//!
//! Each kind of message that is signed here starts with a context string of its own, so that a
//! signature made for one purpose cannot be passed off for another.

use std::fmt;
use std::str::FromStr;

use cid::multibase::Base;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::error::quote;
use crate::{Error, ErrorKind, Result};

/// An identity multihash around libp2p's protobuf form of an Ed25519 public key.
const PEER_ID_PREFIX: [u8; 6] = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20];
/// The length of every such peer ID in base58.
const PEER_ID_CHARACTERS: usize = 52;
/// Comes before a Noise key in the message that vouches for it.
const LINK_CONTEXT: &[u8] = b"PomoDB link key\0";

/// The public name of a device. It prints as, and parses from, its libp2p peer ID (`12D3KooW…`).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub(crate) [u8; 32]);

impl DeviceId {
    /// The device with this Ed25519 public key.
    pub fn from_bytes(public_key: [u8; 32]) -> DeviceId {
        DeviceId(public_key)
    }

    /// The Ed25519 public key.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// The key as a curve point, unless it is no point or one that anybody could sign for.
    pub(super) fn verifying_key(&self) -> Option<VerifyingKey> {
        VerifyingKey::from_bytes(&self.0)
            .ok()
            .filter(|key| !key.is_weak())
    }

    /// Whether these bytes are a key that can sign, and for which a space's key can be wrapped.
    #[doc(hidden)]
    pub fn is_usable(&self) -> bool {
        self.verifying_key().is_some()
    }

    /// Whether this device vouches for a link's Noise key. See [`DeviceKey::vouch`].
    #[doc(hidden)]
    pub fn has_vouched(&self, noise_key: &[u8], signature: &[u8; 64]) -> bool {
        self.has_signed(&[LINK_CONTEXT, noise_key].concat(), signature)
    }

    pub(super) fn has_signed(&self, message: &[u8], signature: &[u8; 64]) -> bool {
        let Ok(key) = VerifyingKey::from_bytes(&self.0) else {
            return false;
        };
        // The strict check also refuses weak keys, for which anybody could sign.
        let signature = Signature::from_bytes(signature);
        key.verify_strict(message, &signature).is_ok()
    }

    /// The device in a libp2p peer ID, whether or not its key is usable.
    fn from_peer_id(text: &str) -> Option<DeviceId> {
        // Decoding base58 takes quadratic time, so the length is checked first.
        if text.len() != PEER_ID_CHARACTERS {
            return None;
        }
        let bytes = Base::Base58Btc.decode(text).ok()?;
        let public_key = bytes.strip_prefix(&PEER_ID_PREFIX)?;
        public_key.try_into().ok().map(DeviceId)
    }
}

impl FromStr for DeviceId {
    type Err = Error;

    fn from_str(text: &str) -> Result<DeviceId> {
        match DeviceId::from_peer_id(text) {
            Some(device) if device.is_usable() => Ok(device),
            _ => Err(ErrorKind::InvalidName.error(format!(
                "{} is not a device ID; `pomo id` prints one, starting with 12D3KooW",
                quote(text)
            ))),
        }
    }
}

impl fmt::Display for DeviceId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let peer_id = [&PEER_ID_PREFIX[..], &self.0].concat();
        formatter.pad(&Base::Base58Btc.encode(peer_id))
    }
}

impl fmt::Debug for DeviceId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// The peer ID in human-readable formats, and the key's 32 bytes in others.
impl Serialize for DeviceId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_bytes(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for DeviceId {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<DeviceId, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?
                .parse()
                .map_err(serde::de::Error::custom)
        } else {
            serde_bytes::deserialize(deserializer).map(DeviceId)
        }
    }
}

/// A device's secret key. It is wiped when dropped.
#[derive(Clone)]
pub struct DeviceKey(SigningKey);

impl DeviceKey {
    /// The key with this Ed25519 secret.
    pub fn from_secret(secret: &[u8; 32]) -> DeviceKey {
        DeviceKey(SigningKey::from_bytes(secret))
    }

    /// The Ed25519 secret, for storing it.
    pub fn secret(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }

    /// The public half of the key.
    pub fn id(&self) -> DeviceId {
        DeviceId(self.0.verifying_key().to_bytes())
    }

    /// Signs the static key of one Noise handshake, as libp2p does for its own.
    pub fn vouch(&self, noise_key: &[u8]) -> [u8; 64] {
        self.sign(&[LINK_CONTEXT, noise_key].concat())
    }

    pub(super) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }

    /// The X25519 secret that belongs to the Montgomery form of the public key.
    pub(super) fn exchange_secret(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.0.to_scalar_bytes())
    }
}

impl fmt::Debug for DeviceKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "DeviceKey({})", self.id())
    }
}
