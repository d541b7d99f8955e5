//! Values, facts, commits and membership: what is stored and sent. `docs/format.md` gives the
//! bytes.

pub mod cbor;
mod cid;
mod commit;
mod device;
mod document;
mod document_serde;
mod fact;
mod fields;
pub mod json;
mod key;
mod membership;
mod nested;
pub mod parts;
pub mod payload;
mod value;
mod value_serde;

pub use commit::{Body, Commit, Header};
pub use device::{DeviceId, DeviceKey};
pub use document::{Document, parse_document};
pub use fact::{Fact, RESERVED_PREFIX, RETRACT};
pub use fields::from_fields;
pub use key::{KeyId, SpaceKey, Wrap};
pub use membership::{
    Change, Exclusion, Frontier, Keyring, Notice, ROLES, Revocation, Role, Roster, Verdict,
};
pub use value::{Value, ValueRef, present};

pub use self::cid::{Cid, Digest};
