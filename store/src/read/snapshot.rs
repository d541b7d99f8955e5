//! A space at one moment, and the reads that go straight to its indexes.
//!
//! A snapshot copies no data. It refers to a published state, which never changes, and to a read
//! transaction of the file. One of the past has a *cut* too: the set of commits that it shows.

use std::collections::BTreeMap;
use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::{Cid, DeviceId, Document, Value};
use pomodb_core::program::SpaceName;

use super::cursor::{self, Cursor};
use super::devices::{self, DeviceInfo};
use super::entity::{self, Entity};
use super::history::{self, Revision};
use super::log::{self, LogEntry, Member, SpaceStats, VoidFact};
use super::past::{self, AsOf};
use super::voided::{self, Voided};
use crate::access::names;
use crate::access::recovery::RecoveryKey;
use crate::database::{Published, Shared};
use crate::index::{Cut, SpaceState, View};
use crate::types::{Draft, Place, Reading};

/// A space at one moment. Later writes do not change it, and it never blocks them.
///
/// While a snapshot lives, the file cannot reuse the pages that it reads, so drop it when done and
/// come back with [`as_of`](Snapshot::as_of) if need be.
#[derive(Clone, Debug)]
pub struct Snapshot {
    /// All of the replica's spaces, as they were stored when the snapshot was taken.
    pub(crate) published: Published,
    /// The space that is read. In the past or in a what-if, it may differ from the published one.
    pub(crate) space: Arc<SpaceState>,
    /// The commits that are shown, unless all are.
    pub(crate) cut: Option<Arc<Cut>>,
    /// How the cut was asked for, which is how a query's other spaces are read too.
    pub(crate) as_of: Option<AsOf>,
    pub(crate) epoch: u64,
    /// The names that a recovery key has opened.
    unsealed_names: Option<Arc<BTreeMap<DeviceId, String>>>,
    /// Last, so that the read has ended if this closes the replica.
    pub(crate) shared: Arc<Shared>,
}

impl Snapshot {
    /// The single value of a slot: a register's winning write, a text, or a counter's total.
    pub fn get(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Option<Value>> {
        self.reading(|reading| reading.value(Place::new(entity.as_ref(), &attribute.into())))
    }

    /// Whatever a slot holds, lists, sets and nested objects included.
    pub fn read(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Option<Document>> {
        self.reading(|reading| reading.content(Place::new(entity.as_ref(), &attribute.into())))
    }

    /// The entity with this name, if it holds anything.
    pub fn entity(&self, entity: impl AsRef<[u8]>) -> Result<Option<Entity>> {
        entity::read_entity(self.view(), entity.as_ref())
    }

    /// The entities whose names start with `prefix`, in the order of their bytes. The parts of a
    /// document are inside their entity, and not listed by themselves.
    pub fn entities<P: AsRef<[u8]>>(
        &self,
        prefix: P,
    ) -> Result<impl Iterator<Item = Result<Entity>> + use<'_, P>> {
        entity::scan_entities(self.view(), prefix.as_ref())
    }

    /// A cursor at the character or item at `index`, or at the end.
    pub fn cursor(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        index: usize,
    ) -> Result<Cursor> {
        let attribute = attribute.into();
        let place = Place::new(entity.as_ref(), &attribute);
        self.reading(|reading| cursor::cursor_at(reading, place, index))
    }

    /// Where a cursor is now. If its character or item has been removed, that is where it was.
    pub fn position(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        cursor: &Cursor,
    ) -> Result<usize> {
        let attribute = attribute.into();
        let place = Place::new(entity.as_ref(), &attribute);
        self.reading(|reading| cursor::position_of(reading, place, cursor))
    }

    /// The replica's epoch at this moment. It advances with each batch of commits that the replica
    /// stores, in any space, and means nothing on another replica.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The commits that no other descends from, sorted. Replicas with the same heads and keys give
    /// the same answers.
    pub fn heads(&self) -> Result<Vec<Cid>> {
        log::heads(self.view())
    }

    /// Every member.
    pub fn members(&self) -> Result<Vec<Member>> {
        log::members(self.view())
    }

    /// Every member and former member, with its name and its last commit. It reads through the
    /// whole [`log`](Snapshot::log).
    pub fn devices(&self) -> Result<Vec<DeviceInfo>> {
        devices::devices(self, None)
    }

    /// What a device or an admin has [named](crate::Space::name_device) it.
    pub fn device_name(&self, device: DeviceId) -> Result<Option<String>> {
        match self
            .unsealed_names
            .as_ref()
            .and_then(|names| names.get(&device))
        {
            Some(name) => Ok(Some(name.clone())),
            None => names::name_of(self.view(), device),
        }
    }

    /// This snapshot, with the names of devices that only the space's recovery key can read here,
    /// as on a hub. It decrypts every commit that the replica cannot, and stores nothing.
    pub fn with_names_from(mut self, key: &RecoveryKey) -> Result<Snapshot> {
        self.unsealed_names = Some(Arc::new(names::unseal(self.view(), &key.0)?));
        Ok(self)
    }

    /// The device with this ID, or the one that this name fits, in any case. A member goes before
    /// a former member. A name that fits several is an error.
    pub fn find_device(&self, id_or_name: &str) -> Result<DeviceId> {
        devices::find(self, id_or_name)
    }

    /// For each device, what it has done that a revocation has made void, and that has not been
    /// [restored](crate::Space::restore). This is cheap enough to ask after every change.
    pub fn voided(&self) -> Result<Vec<Voided>> {
        voided::voided(self)
    }

    /// How many void commits have had all their writes restored.
    pub fn restored_commits(&self) -> Result<u64> {
        Ok(voided::restoration(self)?.restored_commits)
    }

    /// Every commit, in the order in which this replica stored them, so parents come first.
    pub fn log(&self) -> impl DoubleEndedIterator<Item = Result<LogEntry>> + '_ {
        log::entries(self.view())
    }

    /// What a void commit of the [`log`](Snapshot::log) wrote, unless a commit that counts wrote
    /// the same. Nothing for any other commit, or for one that this device cannot read.
    pub fn void_facts(&self, commit: &Cid) -> Result<Vec<VoidFact>> {
        log::void_facts(self.view(), commit)
    }

    /// Counts of all that the replica held when the snapshot was taken. `as_of` does not narrow
    /// them.
    pub fn stats(&self) -> SpaceStats {
        log::stats(&self.space)
    }

    /// The space as it was at some moment that the replica had reached when this snapshot was
    /// taken. Revocations that came later void nothing there.
    ///
    /// ```
    /// # use pomodb::AsOf;
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// space.transact(|tx| tx.set("sky", "color", "blue"))?;
    /// let noon = space.snapshot()?.heads()?;
    /// space.transact(|tx| tx.set("sky", "color", "black"))?;
    /// let then = space.snapshot()?.as_of(AsOf::Commits(noon))?;
    /// assert_eq!(then.get("sky", "color")?, Some("blue".into()));
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn as_of(&self, moment: AsOf) -> Result<Snapshot> {
        past::require_reached(&self.published, &moment)?;
        // This starts from the stored space, so that an earlier cut or a what-if plays no part.
        let stored = self.published.state.space(self.space.label.number)?;
        let mut then = self.of_space_at(stored, &moment)?;
        then.epoch = past::epoch_at(then.view(), &moment)?;
        then.as_of = Some(moment);
        Ok(then)
    }

    /// Every write and retraction of a slot, causes first and otherwise by time. A fact that
    /// several commits hold appears once for each.
    pub fn history(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Vec<Revision>> {
        history::revisions(self.view(), entity.as_ref(), &attribute.into())
    }
}

impl Snapshot {
    /// The space with this number, as it is now.
    pub(crate) fn new(shared: Arc<Shared>, space: u64) -> Result<Snapshot> {
        // A transaction may build on commits that are not published yet. Its thread must not see
        // less than it does, and so waits for them.
        if shared.is_own_writer() {
            shared.drain();
        }
        let published = shared.current()?;
        Snapshot::of(shared, published, space)
    }

    /// The space with this number, as it is in `published`.
    pub(crate) fn of(shared: Arc<Shared>, published: Published, space: u64) -> Result<Snapshot> {
        Ok(Snapshot {
            space: published.state.space(space)?.clone(),
            cut: None,
            as_of: None,
            unsealed_names: None,
            epoch: published.state.counters.epoch,
            published,
            shared,
        })
    }

    pub(crate) fn view(&self) -> View<'_> {
        View {
            cut: self.cut.as_deref(),
            ..View::new(&*self.published.reader, &self.space)
        }
    }

    /// Reads the data types, with no edits on top.
    pub(crate) fn reading<T>(&self, read: impl FnOnce(Reading<'_>) -> T) -> T {
        read(Reading {
            view: self.view(),
            draft: &Draft::default(),
        })
    }

    /// Whether the space has commits that were only supposed.
    pub(crate) fn is_what_if(&self) -> bool {
        let stored = self.published.state.space(self.space.label.number);
        stored.is_ok_and(|stored| stored.commits < self.space.commits)
    }

    /// The space that a program names, at this snapshot's moment unless it names another.
    pub(crate) fn named(&self, wanted: &SpaceName) -> Result<Snapshot> {
        let space = match &wanted.name {
            Some(name) => self.published.state.named(name)?,
            None => &self.space,
        };
        let snapshot = self.beside(space.label.number)?;
        match &wanted.as_of {
            Some(moment) => snapshot.as_of(moment.parse()?),
            None => Ok(snapshot),
        }
    }

    /// Any space of the replica, at this snapshot's moment.
    pub(crate) fn beside(&self, space: u64) -> Result<Snapshot> {
        if space == self.space.label.number {
            return Ok(self.clone());
        }
        let stored = self.published.state.space(space)?;
        match &self.as_of {
            Some(moment) => self.of_space_at(stored, moment),
            None => Ok(Snapshot {
                space: stored.clone(),
                cut: None,
                ..self.clone()
            }),
        }
    }

    /// This snapshot, but reading a `stored` space as it was at `moment`.
    fn of_space_at(&self, stored: &Arc<SpaceState>, moment: &AsOf) -> Result<Snapshot> {
        let then = past::space_at(&self.shared, &self.published, stored, moment)?;
        Ok(Snapshot {
            space: then.space,
            cut: then.cut.map(Arc::new),
            ..self.clone()
        })
    }
}
