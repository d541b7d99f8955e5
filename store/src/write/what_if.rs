//! What-if: edits that are indexed into a private copy of the tail, and never signed or stored.

use pomodb_core::Result;

use super::transaction::Transaction;
use crate::read::snapshot::Snapshot;

impl Snapshot {
    /// This snapshot as it would be after `edit`. Nothing is stored, and no role is needed.
    ///
    /// ```
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// let imagined = space.snapshot()?.what_if(|tx| tx.set("valve", "open", true))?;
    /// assert_eq!(imagined.get("valve", "open")?, Some(true.into()));
    /// assert_eq!(space.get("valve", "open")?, None);
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn what_if(
        &self,
        edit: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
    ) -> Result<Snapshot> {
        let mut transaction = self.begin_what_if();
        edit(&mut transaction)?;
        transaction.end_what_if()
    }

    /// [`what_if`](Snapshot::what_if) without a closure: make the edits, and then call
    /// [`Transaction::end_what_if`]. It holds no lock, and cannot be committed.
    pub fn begin_what_if(&self) -> Transaction<'static> {
        Transaction::what_if(self.clone())
    }
}
