//! Applying updates to a space's indexes, for a commit that is new or has changed its status.
//!
//! A commit's entry is indexed before its facts, since the order of a slot's heads and the status
//! of a fact both depend on it.

use pomodb_core::Result;
use pomodb_core::model::{Digest, Fact};

use crate::index::{CommitEntry, CommitStatus, Copies, Cut, Payload, SpaceState, Update, View};
use crate::storage::disk::Storage;

impl SpaceState {
    /// Indexes the entry of a new commit, or the new status of one that was `before`.
    pub(super) fn index_commit(&mut self, before: Option<&CommitEntry>, entry: &CommitEntry) {
        self.pending += u64::from(entry.status() == CommitStatus::Pending);
        self.void += u64::from(entry.status() == CommitStatus::Void);
        self.sealed += u64::from(entry.payload == Payload::Sealed);
        if let Some(before) = before {
            self.pending -= u64::from(before.status() == CommitStatus::Pending);
            self.void -= u64::from(before.status() == CommitStatus::Void);
            self.sealed -= u64::from(before.payload == Payload::Sealed);
        }
        self.indexes.apply(Update::of_commit(before, entry));
    }

    /// Indexes the facts of a commit whose entry has been indexed.
    pub(super) fn index_facts(
        &mut self,
        storage: &dyn Storage,
        commit: &CommitEntry,
        facts: &[Fact],
    ) -> Result<()> {
        let view = View::new(storage, self);
        if !commit.is_revoked && !view.touches_void(facts)? {
            let update = Update::of_facts(view, commit.number, facts)?;
            self.indexes.apply(update);
            return Ok(());
        }
        // Void facts are involved. So all enter as void, and then those that count are found out.
        let (update, copies) = Update::of_facts_as_void(view, commit.number, facts)?;
        self.indexes.apply(update);
        let digests = facts.iter().map(Fact::digest).collect();
        self.update_fact_statuses(storage, None, digests, &copies)
    }

    /// Works out again whether some facts count, by the commits in `cut` or else by all.
    pub(super) fn update_fact_statuses(
        &mut self,
        storage: &dyn Storage,
        cut: Option<&Cut>,
        facts: Vec<Digest>,
        copies: &Copies,
    ) -> Result<()> {
        let view = View {
            cut,
            ..View::new(storage, self)
        };
        if let Some(update) = Update::of_statuses(view, facts, copies)? {
            self.indexes.apply(update);
            self.mark_revised();
        }
        Ok(())
    }

    /// Notes that earlier commits have changed their meaning.
    pub(super) fn mark_revised(&mut self) {
        self.revision = self.commits;
    }
}
