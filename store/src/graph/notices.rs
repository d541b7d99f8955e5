//! Notices of this device's revocation, which lie beside the graph, in the replica's notes.
//!
//! Every transaction asks whether there is one, so each space has its own in memory too.

use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::{Digest, Notice};

use super::state::State;
use crate::storage::disk::Reader;

const NOTE_PREFIX: &str = "notice/";

/// It has the space's ID, since a repair gives spaces new numbers.
pub fn note_key(space: Digest) -> String {
    format!("{NOTE_PREFIX}{space}")
}

impl State {
    pub fn set_notice(&mut self, space: u64, notice: Option<Notice>) {
        if let Some(state) = self.spaces.get_mut(&space)
            && state.notice.as_deref() != notice.as_ref()
        {
            Arc::make_mut(state).notice = notice.map(Arc::new);
        }
    }

    /// Gives each space the notice that the file has for it.
    pub(super) fn load_notices(&mut self, reader: &Reader) -> Result<()> {
        let notes = reader.notes(NOTE_PREFIX)?;
        if notes.is_empty() && self.spaces.values().all(|space| space.notice.is_none()) {
            return Ok(());
        }
        for space in Vec::from_iter(self.spaces.keys().copied()) {
            let wanted = note_key(self.space(space)?.label.id);
            let note = notes.iter().find(|(key, _)| *key == wanted);
            self.set_notice(space, note.and_then(|(_, note)| Notice::decode(note)));
        }
        Ok(())
    }
}
