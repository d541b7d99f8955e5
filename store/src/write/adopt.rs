//! Adding facts to a transaction as they are, for an import.
//!
//! The draft does not track the slots of such facts, so a transaction that adopts must make no
//! other edits. It splits by itself, whenever a commit would grow beyond `commit_bytes`.

use pomodb_core::Result;
use pomodb_core::model::{Digest, Fact};

use super::transaction::Transaction;

impl Transaction<'_> {
    /// Adds a fact unless it counts in the space already, and says whether it was new.
    pub(crate) fn adopt(&mut self, fact: Fact, commit_bytes: usize) -> Result<bool> {
        let mut counts_already = false;
        self.view()?.fact(fact.digest(), &mut |found| {
            counts_already = found.record.counts();
            Ok(())
        })?;
        if counts_already {
            return Ok(false);
        }
        self.push(fact, commit_bytes)
    }

    /// Writes a stored fact again, which makes it the latest of its slot.
    pub(crate) fn write_again(&mut self, fact: Digest, commit_bytes: usize) -> Result<()> {
        let mut stored = None;
        self.view()?.fact(fact, &mut |found| {
            stored = Some(found.to_fact()?);
            Ok(())
        })?;
        if let Some(fact) = stored {
            self.push(fact, commit_bytes)?;
        }
        Ok(())
    }

    /// Says whether the draft lacked the fact.
    fn push(&mut self, fact: Fact, commit_bytes: usize) -> Result<bool> {
        if self.size_bytes() + fact.encoded_bytes() > commit_bytes {
            self.split()?;
        }
        Ok(self.draft.adopt(fact))
    }
}
