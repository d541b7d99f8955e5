//! An invitation, as text to hand to another device.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use data_encoding::BASE32_NOPAD_NOCASE as BASE32;
use pomodb::replication::{self, Secret};
use pomodb::{Cid, DeviceId, Role, Space};
use pomodb_core::model::{Digest, cbor};
use pomodb_core::{Error, ErrorKind, Result};
use serde_bytes::{ByteArray, Bytes};
use zeroize::Zeroizing;

const PREFIX: &str = "pomo1";
const CHECKSUM_CONTEXT: &str = "PomoDB 1 ticket checksum";
const MOST_ADDRESSES: usize = 16;
const LONGEST_TEXT: usize = 16 * 1024;

/// Lets the first device that shows it join a space. It prints as, and parses from, `pomo1…`.
///
/// Until it is used or expires, it is as secret as the space. The replica that made it redeems it, so
/// that one's [`Node`](crate::Node) must be reachable then.
#[derive(Clone)]
pub struct Ticket {
    space: Digest,
    inviter: DeviceId,
    pub(crate) secret: Secret,
    /// Without the device.
    routes: Vec<String>,
}

impl Ticket {
    /// Invites one device to `space`, as an admin. `addresses` say where this device's node is, as
    /// [`Node::addresses`](crate::Node::addresses) does. Only the first 16 are kept, and a
    /// [`Link`](crate::Link) needs none.
    pub fn issue(
        space: &Space,
        role: Role,
        valid_for: Duration,
        addresses: &[String],
    ) -> Result<Ticket> {
        let routes = addresses
            .iter()
            .take(MOST_ADDRESSES)
            .map(|address| route(address));
        let routes = routes.collect::<Result<_>>()?;
        let (inviter, secret) = replication::invite(space, role, valid_for)?;
        Ok(Ticket {
            space: replication::space_id(space),
            inviter,
            secret,
            routes,
        })
    }

    /// The ID of the space.
    pub fn space_id(&self) -> Cid {
        self.space.cid()
    }

    /// The device that made the ticket. Its secret is shown to no other.
    pub fn inviter(&self) -> DeviceId {
        self.inviter
    }

    /// Where that device can be reached, each ending in its ID.
    pub fn addresses(&self) -> Vec<String> {
        self.routes
            .iter()
            .map(|route| format!("{route}/p2p/{}", self.inviter))
            .collect()
    }
}

#[cfg(feature = "node")]
fn route(address: &str) -> Result<String> {
    Ok(crate::node::Address::parse(address)?.route.to_string())
}

#[cfg(not(feature = "node"))]
fn route(_: &str) -> Result<String> {
    Err(ErrorKind::Address.error("this build has no node, so its tickets can name no address"))
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    *blake3::derive_key(CHECKSUM_CONTEXT, bytes)
        .first_chunk()
        .expect("a hash is longer")
}

impl fmt::Display for Ticket {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = Zeroizing::new(cbor::encode(&(
            self.space,
            self.inviter,
            Bytes::new(&*self.secret),
            &self.routes,
        )));
        let checksum = checksum(&bytes);
        bytes.extend(checksum);
        let mut text = Zeroizing::new(BASE32.encode(&bytes));
        text.make_ascii_lowercase();
        write!(formatter, "{PREFIX}{}", *text)
    }
}

/// Mail and chat wrap lines, add quotes and change case, so none of that matters.
impl FromStr for Ticket {
    type Err = Error;

    fn from_str(text: &str) -> Result<Ticket> {
        // The message never quotes the text, which may hold most of a secret.
        let refuse = |cause: &str| {
            ErrorKind::Ticket.error(format!("{cause}; copy all that `pomo invite` printed"))
        };
        let letters = text
            .bytes()
            .filter(u8::is_ascii_alphanumeric)
            .map(|letter| letter.to_ascii_lowercase());
        let letters = Zeroizing::new(letters.take(LONGEST_TEXT).collect::<Vec<u8>>());
        let Some(encoded) = letters.strip_prefix(PREFIX.as_bytes()) else {
            let is_newer = matches!(letters[..], [b'p', b'o', b'm', b'o', b'2'..=b'9', ..]);
            return Err(refuse(if is_newer {
                "this ticket needs a newer PomoDB"
            } else {
                "a ticket starts with pomo1"
            }));
        };
        let bytes = Zeroizing::new(BASE32.decode(encoded).unwrap_or_default());
        let fields = bytes
            .split_last_chunk()
            .filter(|(fields, sum)| checksum(fields) == **sum);
        let fields = fields.and_then(|(fields, _)| {
            cbor::decode::<(Digest, DeviceId, ByteArray<16>, Vec<String>)>(fields).ok()
        });
        let (space, inviter, secret, routes) = fields
            .filter(|(_, inviter, _, routes)| inviter.is_usable() && routes.len() <= MOST_ADDRESSES)
            .ok_or_else(|| refuse("the ticket is cut short or mistyped"))?;
        Ok(Ticket {
            space,
            inviter,
            secret: Zeroizing::new(secret.into_array()),
            routes,
        })
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Ticket")
            .field("space", &self.space)
            .field("addresses", &self.addresses())
            .finish_non_exhaustive()
    }
}
