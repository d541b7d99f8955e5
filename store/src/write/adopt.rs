//! Edits of registers, of single facts and of modules. Those of the other types are in `types`.

use data_encoding::BASE32_DNSSEC;
use pomodb_core::Result;
use pomodb_core::lang::check_module;
use pomodb_core::model::{Cid, Digest, Fact, Value, ValueRef};

use super::transaction::{Target, Transaction};
use crate::index::keys;
use crate::read::query::Query;
use crate::types::{modules, writable};

impl Transaction<'_> {
    /// A name for a new entity: 128 random bits, as 26 letters and digits.
    pub fn new_id(&self) -> Result<String> {
        if let Target::Durable(batch, _) = &self.target {
            batch.follow_thread();
        }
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
        let fact = Fact::new(
            entity.as_ref().to_vec(),
            writable(attribute)?,
            value.into(),
            causes,
        )?;
        let cid = fact.digest().cid();
        self.draft
            .insert(
                self.target.view(&self.staged)?,
                fact,
                self.target.shared().host.now(),
            )
            .map(|()| cid)
    }

    /// Adds a fact as it is unless the space has it, and says which. Commits end at `commit_bytes`. The
    /// transaction must make no other edits.
    pub(crate) fn adopt(&mut self, fact: Fact, commit_bytes: usize) -> Result<bool> {
        let mut counts = false;
        self.target
            .view(&self.staged)?
            .fact(fact.digest(), &mut |found| {
                counts = found.record.counts();
                Ok(())
            })?;
        if counts {
            Ok(false)
        } else {
            self.push(fact, commit_bytes)
        }
    }

    /// Writes a stored fact again, which makes it the latest of its slot.
    pub(crate) fn write_again(&mut self, fact: Digest, commit_bytes: usize) -> Result<()> {
        let mut stored = None;
        self.target.view(&self.staged)?.fact(fact, &mut |found| {
            found.to_fact().map(|fact| stored = Some(fact))
        })?;
        stored.map_or(Ok(()), |fact| self.push(fact, commit_bytes).map(drop))
    }

    fn push(&mut self, fact: Fact, commit_bytes: usize) -> Result<bool> {
        if self.size_bytes() + fact.encoded_bytes() > commit_bytes {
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
        check_module(
            name,
            rules,
            &query.catalog(self.reading()?, &snapshot, false),
        )?;
        self.draft
            .set(
                self.target.view(&self.staged)?,
                &entity,
                modules::ATTRIBUTE.into(),
                rules.into(),
            )
            .map(drop)
    }

    /// Removes a stored module.
    pub fn remove_module(&mut self, name: &str) -> Result<()> {
        self.draft
            .retract(
                self.target.view(&self.staged)?,
                keys::slot(
                    &modules::entity(name)?,
                    ValueRef::String(modules::ATTRIBUTE),
                ),
            )
            .map(drop)
    }
}
