//! An invitation, as text to hand to another device.
//!
//! ```text
//!   "pomo1", then in lower-case base 32:   CBOR [space, inviter, secret, routes]   checksum
//! ```
//!
//! People copy tickets, so the text has only letters and digits, and the checksum catches a slip
//! before anything is dialled. Buffers that hold the secret are wiped when they are dropped.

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
const MOST_LETTERS: usize = 16 * 1024;
const CHECKSUM_BYTES: usize = 4;
const SECRET_BYTES: usize = 16;

/// Lets the first device that shows it join a space. It prints as, and parses from, `pomo1…`.
///
/// Until it is used, expires or is [cancelled](Space::cancel_ticket), it is as secret as the space.
/// It dies if its maker is demoted. The replica that made it redeems it, so that one's
/// [`Node`](crate::Node) must be reachable then.
#[derive(Clone)]
pub struct Ticket {
    space: Digest,
    inviter: DeviceId,
    pub(crate) secret: Secret,
    /// The inviter's addresses, without its ID at their ends.
    routes: Vec<String>,
}

impl Ticket {
    /// Invites one device to `space`, as an admin. `addresses` say where this device's node is, as
    /// [`Node::addresses`](crate::Node::addresses) does. Of more than 16, some of each kind
    /// are kept: relays, names, IPv4 and IPv6. A [`Link`](crate::Link) needs none.
    pub fn issue(
        space: &Space,
        role: Role,
        valid_for: Duration,
        addresses: &[String],
    ) -> Result<Ticket> {
        Ticket::issue_named(space, role, None, valid_for, addresses)
    }

    /// [`issue`](Ticket::issue), with the [name](Space::name_device) that the device gets when it
    /// joins.
    pub fn issue_named(
        space: &Space,
        role: Role,
        name: Option<&str>,
        valid_for: Duration,
        addresses: &[String],
    ) -> Result<Ticket> {
        let routes = addresses
            .iter()
            .map(|address| route(address))
            .collect::<Result<_>>()?;
        let (inviter, secret) = replication::invite(space, role, name, valid_for)?;
        Ok(Ticket {
            space: replication::space_id(space),
            inviter,
            secret,
            routes: most_useful(routes),
        })
    }

    /// What the inviter's [`Space::tickets`] lists it under.
    pub fn id(&self) -> String {
        replication::ticket_id(self.space, &*self.secret)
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

/// An address in its usual form, without the device.
#[cfg(feature = "node")]
fn route(address: &str) -> Result<String> {
    Ok(crate::node::Address::parse(address)?.route.to_string())
}

#[cfg(not(feature = "node"))]
fn route(_: &str) -> Result<String> {
    Err(ErrorKind::Address.error("this build has no node, so its tickets can name no address"))
}

/// The ways to a device, of which another device may be able to use only one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Way {
    Relay,
    Name,
    Ipv4,
    Ipv6,
    Loopback,
}

impl Way {
    /// The route must be in its usual form.
    fn of(route: &str) -> Way {
        if route.ends_with("/p2p-circuit") {
            Way::Relay
        } else if route.starts_with("/ip4/127.") || route.starts_with("/ip6/::1/") {
            Way::Loopback
        } else if route.starts_with("/ip4/") {
            Way::Ipv4
        } else if route.starts_with("/ip6/") {
            Way::Ipv6
        } else {
            Way::Name
        }
    }
}

/// As many routes as a ticket holds, in their order. A host with many interfaces has more, and must
/// not lose a whole way for that, so the last route of the most common way goes first.
fn most_useful(mut routes: Vec<String>) -> Vec<String> {
    let mut ways: Vec<Way> = routes.iter().map(|route| Way::of(route)).collect();
    let mut counts = [0_usize; Way::Loopback as usize + 1];
    for way in &ways {
        counts[*way as usize] += 1;
    }
    while routes.len() > MOST_ADDRESSES {
        let last_of_most_common = (0..ways.len())
            .max_by_key(|position| (counts[ways[*position] as usize], ways[*position]))
            .expect("there are routes");
        routes.remove(last_of_most_common);
        counts[ways.remove(last_of_most_common) as usize] -= 1;
    }
    routes
}

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    *blake3::derive_key(CHECKSUM_CONTEXT, bytes)
        .first_chunk()
        .expect("a hash is longer")
}

impl fmt::Display for Ticket {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let secret = Bytes::new(&*self.secret);
        let fields = (self.space, self.inviter, secret, &self.routes);
        let mut bytes = Zeroizing::new(cbor::encode(&fields));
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
        let letters = Zeroizing::new(letters.take(MOST_LETTERS).collect::<Vec<u8>>());
        let Some(encoded) = letters.strip_prefix(PREFIX.as_bytes()) else {
            let is_newer = matches!(letters[..], [b'p', b'o', b'm', b'o', b'2'..=b'9', ..]);
            if is_newer {
                return Err(refuse("this ticket needs a newer PomoDB"));
            }
            return Err(refuse("a ticket starts with pomo1"));
        };
        decode(encoded).ok_or_else(|| refuse("the ticket is cut short or mistyped"))
    }
}

/// Reads the letters that follow the prefix.
fn decode(encoded: &[u8]) -> Option<Ticket> {
    let bytes = Zeroizing::new(BASE32.decode(encoded).ok()?);
    let (fields, expected_checksum) = bytes.split_last_chunk()?;
    if checksum(fields) != *expected_checksum {
        return None;
    }
    let (space, inviter, secret, routes) =
        cbor::decode::<(Digest, DeviceId, ByteArray<SECRET_BYTES>, Vec<String>)>(fields).ok()?;
    // Anybody can compute a checksum, so the fields still need checking.
    if !inviter.is_usable() || routes.len() > MOST_ADDRESSES {
        return None;
    }
    Some(Ticket {
        space,
        inviter,
        secret: Zeroizing::new(secret.into_array()),
        routes,
    })
}

/// Leaves out the secret.
impl fmt::Debug for Ticket {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Ticket")
            .field("space", &self.space)
            .field("addresses", &self.addresses())
            .finish_non_exhaustive()
    }
}
