//! What a replica holds in memory: its counters, and the state of each space.
//!
//! A state never changes once published. A writer changes a copy, which shares every run with the
//! original, and publishes that after its commit is durable.

use std::collections::BTreeMap;
use std::sync::Arc;

use pomodb_core::error::{quote, suggestion};
use pomodb_core::model::Digest;
use pomodb_core::{ErrorKind, Result};

use crate::index::SpaceState;
use crate::storage::disk::Counters;

const MOST_NAME_BYTES: usize = 255;

#[derive(Clone, Debug)]
pub struct State {
    pub counters: Counters,
    /// By the replica's own number for each.
    pub spaces: BTreeMap<u64, Arc<SpaceState>>,
}

impl State {
    /// Numbers come only from spaces that existed, so one that is not found has been dropped.
    pub fn space(&self, number: u64) -> Result<&Arc<SpaceState>> {
        self.spaces
            .get(&number)
            .ok_or_else(|| ErrorKind::NotFound.error("the space has been dropped"))
    }

    pub fn named(&self, name: &str) -> Result<&Arc<SpaceState>> {
        if let Some(space) = self.spaces.values().find(|space| space.label.name == name) {
            return Ok(space);
        }
        let names = self.spaces.values().map(|space| &*space.label.name);
        let mut hint = suggestion(name, names);
        if hint.is_empty() {
            hint = "; create it, or join one".to_owned();
        }
        Err(ErrorKind::NotFound.error(format!(
            "this replica has no space named {}{hint}",
            quote(name)
        )))
    }

    pub fn with_id(&self, id: Digest) -> Option<&Arc<SpaceState>> {
        self.spaces.values().find(|space| space.label.id == id)
    }

    /// What the tails of all spaces hold, and would cost to replay.
    pub fn tail_bytes(&self) -> usize {
        self.spaces.values().map(|space| space.tail_bytes()).sum()
    }

    /// Refuses a name that is not fit for a new space, or is taken.
    pub fn check_free(&self, name: &str) -> Result<()> {
        if name.is_empty()
            || name.len() > MOST_NAME_BYTES
            || name.contains(char::is_control)
            || name.trim() != name
        {
            return Err(ErrorKind::InvalidName.error(format!(
                "a space's name is 1 to {MOST_NAME_BYTES} bytes, without control characters or \
                 spaces at its ends"
            )));
        }
        if self.named(name).is_ok() {
            return Err(ErrorKind::Exists.error(format!(
                "this replica already has a space named {}; choose another name, or drop that \
                 space",
                quote(name)
            )));
        }
        Ok(())
    }
}
