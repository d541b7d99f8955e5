//! A founder's key that no device keeps.

use std::str::FromStr;

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use pomodb_core::model::{DeviceId, DeviceKey};
use pomodb_core::{Error, ErrorKind, Result};
use zeroize::Zeroizing;

use crate::host;

/// A key that [founds a space](crate::Replica::create_recoverable_space) in place of a device.
///
/// A founder cannot be revoked, and outranks every admin. With this as the founder, every real
/// device can be revoked, and whoever has the key can [make a new admin](crate::RoleChange) when
/// all are lost. They can read the whole space too, so keep it offline.
///
/// It parses from the text that [`reveal`](RecoveryKey::reveal) gives, and is wiped when dropped.
#[derive(Clone, Debug)]
pub struct RecoveryKey(pub(crate) DeviceKey);

impl RecoveryKey {
    /// A new key, from the system's random bytes.
    pub fn generate() -> Result<RecoveryKey> {
        Ok(RecoveryKey(DeviceKey::from_secret(&*host::random()?)))
    }

    /// The public half, under which it is a member of its spaces.
    pub fn id(&self) -> DeviceId {
        self.0.id()
    }

    /// The secret, as 64 hexadecimal digits.
    pub fn reveal(&self) -> String {
        HEXLOWER.encode(self.0.secret())
    }
}

/// People copy such a key from paper, so case, white space, dashes and `#` comments do not matter.
impl FromStr for RecoveryKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<RecoveryKey> {
        let lines = text.trim_start_matches('\u{feff}').split(['\r', '\n']);
        let uncommented = lines.flat_map(|line| line.chars().take_while(|letter| *letter != '#'));
        // With room for all, so that growing leaves no copy behind.
        let mut digits = Zeroizing::new(String::with_capacity(text.len()));
        digits.extend(uncommented.filter(|letter| !letter.is_whitespace() && *letter != '-'));
        let bytes = HEXLOWER_PERMISSIVE.decode(digits.as_bytes());
        let bytes = Zeroizing::new(bytes.unwrap_or_default());
        match bytes.as_slice().try_into() {
            Ok(secret) => Ok(RecoveryKey(DeviceKey::from_secret(secret))),
            // The message never quotes the text, which may hold most of a secret.
            Err(_) => Err(ErrorKind::DeviceKey.error("a recovery key is 64 hexadecimal digits")),
        }
    }
}
