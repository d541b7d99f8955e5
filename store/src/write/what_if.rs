//! What-if: edits that are indexed into a private copy of the tail, and never signed or stored.

use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest, Fact, Header, cbor};

use crate::graph::state::{Admission, SpaceState};
use crate::index::{Cut, Payload, View};
use crate::storage::log::Stamp;
use crate::{Snapshot, Transaction};

/// The space and the cut that `view` would have after one more commit, of `facts`, in `epoch`.
pub fn suppose(
    view: View<'_>,
    (author, time): (DeviceId, i64),
    epoch: u64,
    facts: &[Fact],
) -> Result<(SpaceState, Option<Cut>)> {
    let parents = view.heads()?.into_owned();
    let header = Header {
        parents: parents.iter().map(|head| head.digest).collect(),
        author,
        time,
    };
    // It has no block, so it gets a name that no real commit has.
    let digest = Digest::of(&cbor::encode(&(
        "what if",
        &header.parents,
        facts.iter().map(Fact::digest).collect::<Vec<_>>(),
    )));
    let seen = view
        .space
        .roster
        .merge(parents.iter().map(|head| &head.frontier));
    let (mut space, mut cut) = (view.space.clone(), view.cut.cloned());
    cut.iter_mut().for_each(|cut| cut.insert(space.commits));
    let stamp = Stamp {
        epoch,
        time: header.time.max(view.commit(space.commits - 1)?.epoch_time),
    };
    space.record(
        view.storage,
        (digest, &header),
        stamp,
        Admission { parents, seen },
        (Payload::Read, false),
        facts,
    )?;
    Ok((space, cut))
}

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
        let mut transaction = self.imagine();
        edit(&mut transaction).and_then(|()| transaction.into_imagined())
    }

    /// The first half of [`what_if`](Snapshot::what_if), for C.
    #[doc(hidden)]
    pub fn imagine(&self) -> Transaction<'static> {
        Transaction::what_if(self.clone())
    }

    pub(crate) fn suppose(&mut self, facts: &[Fact]) -> Result<Digest> {
        self.epoch = self.published.state.counters.epoch + 1;
        let (space, cut) = suppose(
            self.view(),
            (self.shared.device.id(), self.shared.host.now()),
            self.epoch,
            facts,
        )?;
        let digest = space
            .heads
            .last()
            .expect("a commit was just recorded")
            .digest;
        (self.space, self.cut) = (Arc::new(space), cut.map(Arc::new));
        Ok(digest)
    }
}
