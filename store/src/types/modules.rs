//! Rule modules stored in a space. Each is a register under a reserved attribute, so it syncs, has
//! a history, and is read as of the same moment as the data.

use pomodb_core::error::quote;
use pomodb_core::model::ValueRef;
use pomodb_core::{ErrorKind, Result};

use super::{Place, Reading};
use crate::index::keys;
use crate::index::keys::SlotKeyDecoder;
use crate::storage::runs::KeyRange;

pub const ENTITY_PREFIX: &str = "pomo/module/";
pub const ATTRIBUTE: &str = "pomo/rules";

fn is_name(name: &str) -> bool {
    (1..=255).contains(&name.len())
        && name
            .chars()
            .all(|letter| letter.is_alphanumeric() || "_-/".contains(letter))
}

pub fn entity(name: &str) -> Result<Vec<u8>> {
    if !is_name(name) {
        return Err(ErrorKind::InvalidName.error(format!(
            "{} cannot name a module; use letters, digits, `_`, `-` and `/`",
            quote(name)
        )));
    }
    Ok(format!("{ENTITY_PREFIX}{name}").into_bytes())
}

impl Reading<'_> {
    /// What follows `prefix` in the name of each entity that has a stored value for `defining`.
    pub fn stored_names(self, prefix: &str, defining: &str) -> Result<Vec<String>> {
        let mut found = Vec::new();
        let mut names = SlotKeyDecoder::default();
        let entities = KeyRange::prefix(keys::entity_prefix(prefix.as_bytes()));
        self.view.slots(entities, |key, slot| {
            let (entity, attribute) = names.read(key)?;
            if attribute == ValueRef::String(defining) && slot.winner()?.is_some() {
                found.push(String::from_utf8_lossy(&entity[prefix.len()..]).into_owned());
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// The names of the stored modules.
    pub fn modules(self) -> Result<Vec<String>> {
        self.stored_names(ENTITY_PREFIX, ATTRIBUTE)
    }

    pub fn module(self, name: &str) -> Result<Option<String>> {
        let Ok(entity) = entity(name) else {
            return Ok(None);
        };
        let text = self.register(Place::new(&entity, &ATTRIBUTE.into()))?;
        Ok(text.and_then(|text| text.as_str().map(str::to_owned)))
    }
}
