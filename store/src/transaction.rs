//! Writing.

use std::fmt;

use data_encoding::BASE32_DNSSEC;
use pomodb_core::crdt::Sequence;
use pomodb_core::error::quote;
use pomodb_core::logic::{Origin, Program, check_module};
use pomodb_core::model::{Cid, Commit, Digest, Document, Fact, RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::{Kind, Result};

use crate::batch::Batch;
use crate::draft::Draft;
use crate::index::{Cut, View, keys};
use crate::shared::Shared;
use crate::state::SpaceState;
use crate::types::{Editor, Place, Reading};
use crate::{Query, Rows, Snapshot, modules, what_if};

/// Edits that become one commit, which every replica sees whole or not at all.
///
/// Each edit sees those before it. An edit that is refused changes nothing, and the transaction can go
/// on; one that fails part of the way, at a size limit, makes the commit fail too. Dropping the transaction discards it. It holds the replica's write lock, so what it reads
/// stays true until it ends; readers are never blocked.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'a> {
    target: Target<'a>,
    /// The space with the draft's staged facts, if a query has needed those indexed.
    staged: Option<Box<(SpaceState, Option<Cut>)>>,
    draft: Draft,
    last_commit: Option<Digest>,
    /// Whether an edit failed after it had changed the draft.
    spoiled: bool,
}

enum Target<'a> {
    Durable(Box<Batch<'a>>, u64),
    WhatIf(Box<Snapshot>),
}

impl Target<'_> {
    fn view<'a>(&'a self, staged: &'a Option<Box<(SpaceState, Option<Cut>)>>) -> Result<View<'a>> {
        let view = match self {
            Target::Durable(batch, space) => batch.view(*space)?,
            Target::WhatIf(snapshot) => snapshot.view(),
        };
        Ok(staged.as_deref().map_or(view, |(space, cut)| View { space, cut: cut.as_ref(), ..view }))
    }

    fn shared(&self) -> &Shared {
        match self {
            Target::Durable(batch, _) => batch.shared,
            Target::WhatIf(snapshot) => &snapshot.shared,
        }
    }
}

/// An attribute that applications may write.
pub fn writable(attribute: impl Into<Value>) -> Result<Value> {
    let attribute = attribute.into();
    Fact::check_attribute((&attribute).into())?;
    if Fact::is_reserved((&attribute).into()) {
        let name = quote(attribute.as_str().unwrap_or_default());
        return Err(Kind::Reserved.error(format!(
            "attributes that start with {RESERVED_PREFIX:?} are PomoDB's own, so {name} cannot be written"
        )));
    }
    Ok(attribute)
}

impl<'a> Transaction<'a> {
    fn new(target: Target<'a>) -> Transaction<'a> {
        Transaction { target, staged: None, draft: Draft::default(), last_commit: None, spoiled: false }
    }

    pub(crate) fn durable(batch: Batch<'a>, space: u64) -> Transaction<'a> {
        Transaction::new(Target::Durable(Box::new(batch), space))
    }

    pub(crate) fn what_if(snapshot: Snapshot) -> Transaction<'a> {
        Transaction::new(Target::WhatIf(Box::new(snapshot)))
    }

    /// The second half of [`Snapshot::what_if`], for C.
    #[doc(hidden)]
    pub fn into_imagined(mut self) -> Result<Snapshot> {
        self.split()?;
        match self.target {
            Target::WhatIf(snapshot) => Ok(*snapshot),
            Target::Durable(..) => {
                Err(Kind::Operation.error("this transaction is no what-if; commit it instead"))
            }
        }
    }

    /// What a query reads besides this transaction's own space.
    pub(crate) fn surroundings(&self) -> Result<Snapshot> {
        match &self.target {
            Target::Durable(batch, space) => Snapshot::new(batch.shared.clone(), *space),
            Target::WhatIf(snapshot) => Ok((**snapshot).clone()),
        }
    }

    /// Indexes the edits so far in a private copy of the space, so that a query sees them.
    pub(crate) fn stage(&mut self) -> Result<()> {
        let sequences = self.edit(|editor| editor.seal()).inspect_err(|_| self.spoiled = true)?;
        let (view, facts) = (self.target.view(&self.staged)?, &self.draft.facts[self.draft.staged..]);
        if !facts.is_empty() {
            let shared = self.target.shared();
            let (author, epoch) =
                ((shared.device.id(), shared.host.now()), shared.state().counters.epoch + 1);
            let staged = what_if::suppose(view, author, epoch, facts).inspect_err(|_| self.spoiled = true)?;
            self.staged = Some(Box::new(staged));
        }
        self.draft.stage();
        self.keep(sequences)
    }

    fn keep(&self, sequences: Vec<(Vec<u8>, Sequence)>) -> Result<()> {
        let view = self.target.view(&self.staged)?;
        sequences.into_iter().try_for_each(|(family, sequence)| view.keep_sequence(family, sequence))
    }

    /// Runs several edits, of which none may be stored unless all are.
    #[cfg(feature = "sql")]
    pub(crate) fn together<T>(&mut self, edits: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = (self.draft.edits, self.last_commit);
        edits(self).inspect_err(|_| self.spoiled |= before != (self.draft.edits, self.last_commit))
    }

    pub(crate) fn edit<T>(&mut self, edit: impl FnOnce(&mut Editor<'_>) -> Result<T>) -> Result<T> {
        let (before, device) = (self.draft.edits, self.target.shared().device.id());
        let outcome =
            edit(&mut Editor { view: self.target.view(&self.staged)?, draft: &mut self.draft, device });
        self.spoiled |= outcome.is_err() && self.draft.edits != before;
        outcome
    }

    pub(crate) fn edit_slot<T>(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        edit: impl FnOnce(&mut Editor<'_>, Place<'_>) -> Result<T>,
    ) -> Result<T> {
        let attribute = writable(attribute)?;
        self.edit(|editor| edit(editor, Place::new(entity.as_ref(), &attribute)))
    }

    pub(crate) fn reading(&self) -> Result<Reading<'_>> {
        Ok(Reading { view: self.target.view(&self.staged)?, draft: &self.draft })
    }

    /// A name for a new entity: 128 random bits, as 26 letters and digits.
    pub fn new_id(&self) -> Result<String> {
        Ok(BASE32_DNSSEC.encode(&*self.target.shared().host.random::<16>()?))
    }

    /// Gives a slot a value, in place of all that this replica sees there.
    ///
    /// It writes even if the value is the same, so that it outlives a concurrent delete. Two devices
    /// that set the same value from the same state make the same fact.
    pub fn set(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        value: impl Into<Value>,
    ) -> Result<()> {
        let (attribute, value) = (writable(attribute)?, value.into());
        ValueRef::from(&value).check()?;
        self.edit(|editor| editor.set(entity.as_ref(), attribute, value))
    }

    /// Retracts what this replica sees in a slot, of whatever type. A concurrent write survives.
    pub fn unset(&mut self, entity: impl AsRef<[u8]>, attribute: impl Into<Value>) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| editor.clear(place, 0))
    }

    /// Retracts all that this replica sees of an entity. Concurrent writes survive.
    pub fn delete(&mut self, entity: impl AsRef<[u8]>) -> Result<()> {
        self.edit(|editor| editor.delete(entity.as_ref(), 0))
    }

    /// Writes a fact with exactly these causes, and returns its CID.
    ///
    /// It supersedes the causes that are in its own slot; the others record provenance. A cause may
    /// name a fact that this replica lacks.
    pub fn fact(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        value: impl Into<Value>,
        causes: &[Cid],
    ) -> Result<Cid> {
        let causes = causes.iter().map(Fact::cause).collect::<Result<_>>()?;
        let fact = Fact::new(entity.as_ref().to_vec(), writable(attribute)?, value.into(), causes)?;
        let cid = fact.digest().cid();
        self.draft
            .insert(self.target.view(&self.staged)?, fact, self.target.shared().host.now())
            .map(|()| cid)
    }

    /// Adds a fact as it is unless the space has it, and says which. Commits end at `commit_bytes`. The
    /// transaction must make no other edits.
    pub(crate) fn adopt(&mut self, fact: Fact, commit_bytes: usize) -> Result<bool> {
        let mut counts = false;
        self.target.view(&self.staged)?.fact(fact.digest(), &mut |found| {
            counts = found.record.counts();
            Ok(())
        })?;
        if counts { Ok(false) } else { self.push(fact, commit_bytes) }
    }

    /// Writes a stored fact again, which makes it the latest of its slot.
    pub(crate) fn write_again(&mut self, fact: Digest, commit_bytes: usize) -> Result<()> {
        let mut stored = None;
        self.target
            .view(&self.staged)?
            .fact(fact, &mut |found| found.to_fact().map(|fact| stored = Some(fact)))?;
        stored.map_or(Ok(()), |fact| self.push(fact, commit_bytes).map(drop))
    }

    fn push(&mut self, fact: Fact, commit_bytes: usize) -> Result<bool> {
        if self.size() + fact.encoded_bytes() > commit_bytes {
            self.split()?;
        }
        self.draft.adopt(fact)
    }

    /// Stores rules in the space, where any member's programs can load them with `#use name`.
    ///
    /// The rules are checked first. Their parameters and custom functions are left to the program.
    pub fn put_module(&mut self, name: &str, rules: &str) -> Result<()> {
        let entity = modules::entity(name)?;
        let (query, snapshot) = (Query::new("").module(name, rules), self.surroundings()?);
        check_module(name, rules, &query.catalog(self.reading()?, &snapshot, false))?;
        self.draft
            .set(self.target.view(&self.staged)?, &entity, modules::ATTRIBUTE.into(), rules.into())
            .map(drop)
    }

    /// Removes a stored module.
    pub fn remove_module(&mut self, name: &str) -> Result<()> {
        self.draft
            .retract(
                self.target.view(&self.staged)?,
                keys::slot(&modules::entity(name)?, ValueRef::String(modules::ATTRIBUTE)),
            )
            .map(drop)
    }

    /// [`Snapshot::get`], with this transaction's edits.
    pub fn get(&self, entity: impl AsRef<[u8]>, attribute: impl Into<Value>) -> Result<Option<Value>> {
        self.reading()?.value(Place::new(entity.as_ref(), &attribute.into()))
    }

    /// [`Snapshot::read`], with this transaction's edits.
    pub fn read(&self, entity: impl AsRef<[u8]>, attribute: impl Into<Value>) -> Result<Option<Document>> {
        self.reading()?.content(Place::new(entity.as_ref(), &attribute.into()))
    }

    /// [`Snapshot::query`], with this transaction's edits. The result has no [`heads`](Rows::heads).
    pub fn query(&mut self, query: impl Into<Query>) -> Result<Rows> {
        let query = query.into();
        let program = query.compile(self.reading()?, &self.surroundings()?, false)?;
        self.evaluate(&query, program)
    }

    pub(crate) fn evaluate(&mut self, query: &Query, program: Program) -> Result<Rows> {
        if program.relations.iter().any(|relation| matches!(relation.origin, Origin::Stored(_))) {
            self.stage()?;
        }
        let others = self.surroundings()?.spaces_of(&program)?;
        let views =
            std::iter::once(self.target.view(&self.staged)?).chain(others[1..].iter().map(Snapshot::view));
        query.evaluate(program, views.collect(), Vec::new())
    }

    /// The encoded size of the facts since the last [`split`](Transaction::split). The limit is 16 MiB.
    pub fn size(&self) -> usize {
        self.draft.bytes()
    }

    /// Ends the commit here and begins another, so that a transaction can be of any size.
    ///
    /// On this replica the commits are still stored all or none, in one epoch. Peers may see some
    /// before the others.
    pub fn split(&mut self) -> Result<()> {
        if self.spoiled {
            return Err(Kind::Spoiled
                .error("an edit of this transaction failed part of the way, so it cannot be committed"));
        }
        let sequences = self.edit(|editor| editor.seal()).inspect_err(|_| self.spoiled = true)?;
        if !self.draft.facts.is_empty() {
            self.stored_rows_fit().inspect_err(|_| self.spoiled = true)?;
            self.last_commit = Some(self.store().inspect_err(|_| self.spoiled = true)?);
        }
        self.keep(sequences)
    }

    /// Checks the draft against the schemas of the tables that it writes to.
    fn stored_rows_fit(&mut self) -> Result<()> {
        let before = self.target.view(&None)?;
        let (view, device) = (self.target.view(&self.staged)?, self.target.shared().device.id());
        Editor { view, draft: &mut self.draft, device }.check_rows(before)
    }

    fn store(&mut self) -> Result<Digest> {
        self.staged = None;
        Ok(match &mut self.target {
            Target::WhatIf(snapshot) => snapshot.suppose(&std::mem::take(&mut self.draft).facts)?,
            Target::Durable(batch, number) => {
                let key = &batch.key_to_write_with(*number)?;
                let (space, device) = (batch.state.space(*number)?, &batch.shared.device);
                let header = batch.header(*number, &self.draft.facts)?;
                let commit = Commit::of_facts(
                    space.label.id,
                    header,
                    &self.draft.facts,
                    key,
                    &*batch.shared.host.random()?,
                    device,
                )?;
                let digest = commit.digest();
                batch.append(*number, commit, &[], Some(std::mem::take(&mut self.draft).facts))?;
                digest
            }
        })
    }

    /// Like [`split`](Transaction::split), and what follows also gets an epoch of its own, as if it
    /// were another transaction. Many small ones are then made durable at the cost of one.
    pub fn split_epoch(&mut self) -> Result<()> {
        self.split()?;
        if let Target::Durable(batch, _) = &mut self.target {
            batch.end_epoch();
        }
        Ok(())
    }

    /// Makes the edits durable. Returns the CID of the last commit, or `None` if nothing was written.
    pub fn commit(mut self) -> Result<Option<Cid>> {
        self.split()?;
        if let Target::Durable(batch, _) = self.target {
            batch.commit()?;
        }
        Ok(self.last_commit.map(|digest| digest.cid()))
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Transaction").field("facts", &self.draft.facts.len()).finish_non_exhaustive()
    }
}
