//! The data types: reading sets, counters, lists, text, trees and documents, and the edits that
//! write their facts. `docs/crdts.md` says how each merges, and `core/src/crdt` has their rules.
//!
//! A slot's single value is its *register*. Every other type is a *family* of registers, under
//! reserved attributes that are made from the slot's own:
//!
//! ```text
//! set("lamp", "watts", 60)    lamp  watts                          60
//! add("lamp", "tags", "new")  lamp  [tags, set, hash of "new"]     ["new", tag]
//! increment("lamp", "uses")   lamp  [uses, counter, this device]   [1, tag]
//! ```
//!
//! Two devices can use one slot in different ways, so a slot may hold a register and several
//! families at once. Readers show the register, or else the first family that holds anything. A
//! local edit first *claims* the slot for its type, and is refused if it holds another.
//!
//! A [`Reading`] is a view with a [`Draft`]'s edits on top, and an [`Editor`] adds to the draft.
//! Each file gives the two the methods for one type. `slot` has what all types share, `sequence`
//! what lists and text do, `document` and `put` read and write whole entities, `nested` says which
//! of their parts are removed, and `tables` and `modules` are the schemas and rules that a space
//! stores.

mod cells;
mod counter;
pub mod definitions;
mod document;
mod draft;
mod list;
mod lookup;
pub mod modules;
pub mod nested;
mod put;
pub mod sequence;
mod set;
mod slot;
pub mod tables;
mod text;
mod text_start;
pub mod tree;

use data_encoding::BASE64URL_NOPAD;
pub use draft::Draft;
pub use list::is_packable;
use pomodb_core::crdt::layout::Type;
use pomodb_core::error::quote;
use pomodb_core::model::parts::hash;
use pomodb_core::model::{DeviceId, Digest, Fact, RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::{ErrorKind, Result};
pub use put::{Put, normalized, normalized_member};

use crate::host::Host;
use crate::index::{View, keys};

/// A slot, as an application names it.
#[derive(Clone, Copy, Debug)]
pub struct Place<'a> {
    pub entity: &'a [u8],
    pub attribute: ValueRef<'a>,
}

impl<'a> Place<'a> {
    pub fn new(entity: &'a [u8], attribute: &'a Value) -> Place<'a> {
        Place {
            entity,
            attribute: attribute.into(),
        }
    }

    /// The key of the register.
    pub fn key(self) -> Vec<u8> {
        keys::slot(self.entity, self.attribute)
    }

    /// What the keys of all the registers of one type's family here start with.
    pub fn family(self, of: Type) -> Vec<u8> {
        keys::attribute_prefix(self.entity, &of.prefix(self.attribute))
    }
}

/// Reads a view with a draft's edits on top. A snapshot reads with an empty draft.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub view: View<'a>,
    pub draft: &'a Draft,
}

/// Adds one device's edits to a draft.
pub struct Editor<'a> {
    pub view: View<'a>,
    pub draft: &'a mut Draft,
    pub device: DeviceId,
    pub host: &'a Host,
}

impl Editor<'_> {
    pub fn reading(&self) -> Reading<'_> {
        Reading {
            view: self.view,
            draft: self.draft,
        }
    }

    /// Writes one register, and touches nothing else of its slot.
    fn write(&mut self, entity: &[u8], attribute: Value, value: Value) -> Result<()> {
        self.draft.set(self.view, entity, attribute, value)?;
        Ok(())
    }

    /// Retracts the registers whose keys start with `prefix`, and nothing that is nested in them.
    fn retract(&mut self, prefix: Vec<u8>) -> Result<()> {
        self.draft.retract(self.view, prefix)?;
        Ok(())
    }
}

/// Refuses an attribute that applications may not write.
pub fn writable(attribute: impl Into<Value>) -> Result<Value> {
    let attribute = attribute.into();
    Fact::check_attribute((&attribute).into())?;
    if Fact::is_reserved((&attribute).into()) {
        let name = quote(attribute.as_str().unwrap_or_default());
        return Err(ErrorKind::Reserved.error(format!(
            "attributes that start with {RESERVED_PREFIX:?} are PomoDB's own, so {name} cannot be \
             written"
        )));
    }
    Ok(attribute)
}

/// What makes an edit distinct from the same edit on another device, or on a copy of this one.
fn random_tag(host: &Host) -> Result<String> {
    Ok(BASE64URL_NOPAD.encode(&*host.random::<9>()?))
}

/// The same for a register, whose value has no room for a tag.
pub fn random_nonce(host: &Host) -> Result<Digest> {
    Ok(Digest::nonce(*host.random()?))
}

/// A tag that is the same on every device which makes the edit that `seed` describes.
fn seeded_tag(seed: &[ValueRef<'_>]) -> String {
    let mut tag = hash(seed);
    tag.truncate(sequence::TAG_CHARACTERS);
    tag
}
