//! A space's keys: XChaCha20-Poly1305 seals facts, and HPKE (RFC 9180) wraps a key for a device.
//!
//! A key is 32 random bytes, from which three things are made:
//!
//! - its ID, a hash by which commits name it in the clear;
//! - the cipher's key, another hash, which seals and opens payloads;
//! - a *wrap* for each reader: the bytes encrypted so that only that device's key opens them.
//!
//! This file has only the cryptography, and callers bring the randomness. Who gets which key is
//! decided in `membership::keyring`.

use std::fmt;

use chacha20::ChaCha20Rng;
use chacha20::rand_core::SeedableRng;
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use hpke::aead::ChaCha20Poly1305;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{DeviceId, DeviceKey};
use crate::{ErrorKind, Result};

const ID_CONTEXT: &str = "PomoDB 1 space key id";
const SEAL_CONTEXT: &str = "PomoDB 1 space key seal";
const WRAP_CONTEXT: &[u8] = b"PomoDB 1 space key wrap";

/// A sealed wrap is HPKE's encapsulated key, and then the encrypted secret with its 16-byte tag.
const ENCAPSULATED_BYTES: usize = 32;
const WRAP_BYTES: usize = ENCAPSULATED_BYTES + 32 + 16;

type PublicKey = <X25519HkdfSha256 as Kem>::PublicKey;
type PrivateKey = <X25519HkdfSha256 as Kem>::PrivateKey;
type EncapsulatedKey = <X25519HkdfSha256 as Kem>::EncappedKey;

/// The hash that names a key. It also commits a sealed payload to that one key, which the AEAD
/// alone would not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct KeyId(#[serde(with = "serde_bytes")] pub [u8; 32]);

/// A secret that the members of a space share, relays aside.
#[derive(Clone)]
pub struct SpaceKey {
    id: KeyId,
    secret: Zeroizing<[u8; 32]>,
}

/// A space's key, encrypted for one device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wrap {
    pub key: KeyId,
    pub device: DeviceId,
    /// HPKE's encapsulated key, then the ciphertext.
    #[serde(with = "serde_bytes")]
    pub sealed: [u8; WRAP_BYTES],
}

impl SpaceKey {
    /// The key with these random bytes.
    pub fn new(secret: Zeroizing<[u8; 32]>) -> SpaceKey {
        SpaceKey {
            id: KeyId(blake3::derive_key(ID_CONTEXT, &*secret)),
            secret,
        }
    }

    pub fn id(&self) -> KeyId {
        self.id
    }

    fn cipher(&self) -> XChaCha20Poly1305 {
        let key = Zeroizing::new(blake3::derive_key(SEAL_CONTEXT, &*self.secret));
        XChaCha20Poly1305::new((&*key).into())
    }

    /// Encrypts `plaintext`. The result opens only with the same `context`, which it does not hold.
    pub(super) fn seal(&self, nonce: &[u8; 24], context: &[u8], plaintext: &[u8]) -> Vec<u8> {
        let payload = Payload {
            msg: plaintext,
            aad: context,
        };
        let sealed = self.cipher().encrypt(nonce.into(), payload);
        sealed.expect("a payload is far below the cipher's length limit")
    }

    /// Decrypts `sealed`, unless it has been changed, or was sealed with another key or context.
    pub(super) fn open(&self, nonce: &[u8; 24], context: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let payload = Payload {
            msg: sealed,
            aad: context,
        };
        self.cipher().decrypt(nonce.into(), payload).ok()
    }

    /// Encrypts this key for `device`. `seed` must be fresh random bytes.
    pub fn wrap(&self, device: DeviceId, seed: &[u8; 32]) -> Result<Wrap> {
        let unusable =
            || ErrorKind::InvalidName.error(format!("{device} is not a usable Ed25519 key"));
        // HPKE needs an X25519 key, which is the same point in its Montgomery form.
        let point = device.verifying_key().ok_or_else(unusable)?.to_montgomery();
        let recipient = PublicKey::from_bytes(point.as_bytes()).map_err(|_| unusable())?;
        let (encapsulated, ciphertext) =
            hpke::single_shot_seal_with_rng::<ChaCha20Poly1305, HkdfSha256, X25519HkdfSha256>(
                &OpModeS::Base,
                &recipient,
                WRAP_CONTEXT,
                &*self.secret,
                &self.id.0,
                &mut ChaCha20Rng::from_seed(*seed),
            )
            .map_err(|_| unusable())?;
        let mut sealed = [0; WRAP_BYTES];
        sealed[..ENCAPSULATED_BYTES].copy_from_slice(&encapsulated.to_bytes());
        sealed[ENCAPSULATED_BYTES..].copy_from_slice(&ciphertext);
        Ok(Wrap {
            key: self.id,
            device,
            sealed,
        })
    }
}

impl Wrap {
    /// The key inside, if it was wrapped for this device and is the key that it claims to be.
    pub fn open(&self, device: &DeviceKey) -> Option<SpaceKey> {
        let secret = PrivateKey::from_bytes(&*device.exchange_secret()).ok()?;
        let encapsulated = EncapsulatedKey::from_bytes(&self.sealed[..ENCAPSULATED_BYTES]).ok()?;
        let opened = hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, X25519HkdfSha256>(
            &OpModeR::Base,
            &secret,
            &encapsulated,
            WRAP_CONTEXT,
            &self.sealed[ENCAPSULATED_BYTES..],
            &self.key.0,
        );
        let plaintext = Zeroizing::new(opened.ok()?);
        let key = SpaceKey::new(Zeroizing::new(plaintext.as_slice().try_into().ok()?));
        // Anybody can make a wrap, and put any secret in it.
        (key.id == self.key).then_some(key)
    }
}

impl fmt::Debug for SpaceKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("SpaceKey")
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_recipient_opens_a_wrap() {
        let recipient = DeviceKey::from_secret(&[1; 32]);
        let other = DeviceKey::from_secret(&[2; 32]);
        let key = SpaceKey::new([3; 32].into());
        let mut wrap = key.wrap(recipient.id(), &[4; 32]).unwrap();
        assert_eq!(wrap.open(&recipient).unwrap().secret, key.secret);
        assert!(wrap.open(&other).is_none());
        wrap.key.0[0] ^= 1;
        assert!(wrap.open(&recipient).is_none());
    }

    #[test]
    fn nothing_is_wrapped_for_a_weak_key() {
        let mut identity = [0; 32];
        identity[0] = 1;
        assert!(
            SpaceKey::new([3; 32].into())
                .wrap(DeviceId(identity), &[4; 32])
                .is_err()
        );
    }
}
