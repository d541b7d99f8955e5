//! Writing.

use std::fmt;

use data_encoding::BASE32_DNSSEC;
use pomodb_core::error::quote;
use pomodb_core::logic::check_module;
use pomodb_core::model::{Cid, Commit, Digest, Fact, RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::{Kind, Result};

use crate::batch::Batch;
use crate::draft::{Draft, Known};
use crate::index::{View, keys};
use crate::shared::{Shared, random};
use crate::{Snapshot, modules, what_if};

/// Edits that become one commit, which every replica sees whole or not at all.
///
/// Each edit sees those before it. An edit that fails changes nothing, and the transaction can go
/// on. Dropping the transaction discards it. It holds the replica's write lock, so what it reads
/// stays true until it ends; readers are never blocked.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'a> {
    target: Target<'a>,
    draft: Draft,
    last_commit: Option<Digest>,
}

enum Target<'a> {
    Durable(Box<Batch<'a>>, u64),
    WhatIf(&'a mut Snapshot),
}

impl Target<'_> {
    fn view(&self) -> Result<View<'_>> {
        match self {
            Target::Durable(batch, space) => batch.view(*space),
            Target::WhatIf(snapshot) => Ok(snapshot.view()),
        }
    }

    fn shared(&self) -> &Shared {
        match self {
            Target::Durable(batch, _) => batch.shared,
            Target::WhatIf(snapshot) => &snapshot.shared,
        }
    }
}

/// An attribute that applications may write.
fn writable(attribute: impl Into<Value>) -> Result<Value> {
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
    pub(crate) fn durable(batch: Batch<'a>, space: u64) -> Transaction<'a> {
        Transaction {
            target: Target::Durable(Box::new(batch), space),
            draft: Draft::default(),
            last_commit: None,
        }
    }

    pub(crate) fn what_if(snapshot: &'a mut Snapshot) -> Transaction<'a> {
        Transaction { target: Target::WhatIf(snapshot), draft: Draft::default(), last_commit: None }
    }

    /// A name for a new entity: 128 random bits, as 26 letters and digits.
    pub fn new_id(&self) -> Result<String> {
        Ok(BASE32_DNSSEC.encode(&*random::<16>()?))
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
        self.draft.set(self.target.view()?, entity.as_ref(), writable(attribute)?, value.into())
    }

    /// Retracts what this replica sees in a slot. A concurrent write survives.
    pub fn unset(&mut self, entity: impl AsRef<[u8]>, attribute: impl Into<Value>) -> Result<()> {
        self.draft.retract(self.target.view()?, keys::slot(entity.as_ref(), (&writable(attribute)?).into()))
    }

    /// Retracts all that this replica sees of an entity. Concurrent writes survive.
    pub fn delete(&mut self, entity: impl AsRef<[u8]>) -> Result<()> {
        self.draft.retract(self.target.view()?, keys::entity(entity.as_ref()))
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
        self.draft.insert(self.target.view()?, fact).map(|()| cid)
    }

    /// Stores rules in the space, where any member's programs can load them with `#use name`.
    ///
    /// The rules are checked first. Their parameters and custom functions are left to the program.
    pub fn put_module(&mut self, name: &str, rules: &str) -> Result<()> {
        let entity = modules::entity(name)?;
        let stored = &mut |used: &str| {
            if used == name {
                Ok(Some(rules.to_owned()))
            } else {
                modules::read(used, |entity, attribute| self.value(entity, attribute))
            }
        };
        check_module(name, rules, stored)?;
        self.draft.set(self.target.view()?, &entity, modules::ATTRIBUTE.into(), rules.into())
    }

    /// Removes a stored module.
    pub fn remove_module(&mut self, name: &str) -> Result<()> {
        self.draft.retract(
            self.target.view()?,
            keys::slot(&modules::entity(name)?, ValueRef::String(modules::ATTRIBUTE)),
        )
    }

    /// The winning value of a slot, with this transaction's edits.
    pub fn get(&self, entity: impl AsRef<[u8]>, attribute: impl Into<Value>) -> Result<Option<Value>> {
        let attribute = attribute.into();
        if Fact::is_reserved((&attribute).into()) {
            Ok(None)
        } else {
            self.value(entity.as_ref(), &attribute)
        }
    }

    fn value(&self, entity: &[u8], attribute: &Value) -> Result<Option<Value>> {
        let view = self.target.view()?;
        match self.draft.value(entity, attribute.into()) {
            Known::Untouched => view.value(entity, attribute.into()),
            Known::Value(value) => Ok(value.cloned()),
            Known::Contested => {
                let in_slot = |fact: &&Fact| fact.entity() == entity && fact.slot_attribute() == attribute;
                let facts: Vec<Fact> = self.draft.facts.iter().filter(in_slot).cloned().collect();
                let (space, cut) = what_if::suppose(self.target.shared(), view, 0, &facts)?;
                View { space: &space, cut: cut.as_ref(), ..view }.value(entity, attribute.into())
            }
        }
    }

    /// The encoded size of the facts since the last [`split`](Transaction::split). The limit is 16 MiB.
    pub fn size(&self) -> usize {
        self.draft.bytes
    }

    /// Ends the commit here and begins another, so that a transaction can be of any size.
    ///
    /// On this replica the commits are still stored all or none, in one epoch. Peers may see some
    /// before the others.
    pub fn split(&mut self) -> Result<()> {
        if self.draft.facts.is_empty() {
            return Ok(());
        }
        let digest = match &mut self.target {
            Target::WhatIf(snapshot) => snapshot.suppose(&std::mem::take(&mut self.draft).facts)?,
            Target::Durable(batch, number) => {
                let (space, device) = (batch.state.space(*number)?, &batch.shared.device);
                let key =
                    space.roster.keys().rev().find_map(|key| space.key(device, key)).ok_or_else(|| {
                        Kind::MissingKey.error(format!(
                            "this device has no key for the space {:?} yet; sync again",
                            space.label.name
                        ))
                    })?;
                let header = batch.header(*number, &self.draft.facts)?;
                let commit =
                    Commit::of_facts(space.label.id, header, &self.draft.facts, key, &*random()?, device)?;
                let digest = commit.digest();
                batch.append(*number, commit, &[], Some(std::mem::take(&mut self.draft).facts))?;
                digest
            }
        };
        self.last_commit = Some(digest);
        Ok(())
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
