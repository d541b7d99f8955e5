//! The facts of a commit in the making. Each edit sees those before it.

use std::collections::{BTreeMap, HashSet};

use pomodb_core::model::{Digest, Fact, Value, ValueRef, payload};
use pomodb_core::{Result, limits};

use crate::index::keys::{self, Names};
use crate::index::{Slot, View};
use crate::tree::Span;

#[derive(Debug, Default)]
pub struct Draft {
    pub facts: Vec<Fact>,
    /// The encoded size of the facts.
    pub bytes: usize,
    digests: HashSet<Digest>,
    /// The slots that the draft has written to, by key.
    slots: BTreeMap<Vec<u8>, Written>,
}

#[derive(Debug)]
enum Written {
    /// The fact at this position named every head, so it is now the only one.
    Alone(usize),
    /// A fact with causes of the caller's choosing has left these heads.
    Several(Heads),
}

/// Each head's digest, and whether it has a value.
type Heads = BTreeMap<Digest, bool>;

/// What a draft knows of a slot's value.
#[derive(Debug)]
pub enum Known<'a> {
    Untouched,
    Value(Option<&'a Value>),
    /// Only indexing the draft would tell.
    Contested,
}

impl Draft {
    pub fn value(&self, entity: &[u8], attribute: ValueRef<'_>) -> Known<'_> {
        match self.slots.get(&keys::slot(entity, attribute)) {
            None => Known::Untouched,
            Some(Written::Alone(fact)) => {
                Known::Value(Some(&self.facts[*fact]).filter(|fact| !fact.is_retraction()).map(Fact::value))
            }
            Some(Written::Several(_)) => Known::Contested,
        }
    }

    fn heads(&self, view: View<'_>, key: &[u8]) -> Result<Heads> {
        match self.slots.get(key) {
            Some(Written::Alone(fact)) => {
                Ok(Heads::from([(self.facts[*fact].digest(), !self.facts[*fact].is_retraction())]))
            }
            Some(Written::Several(heads)) => Ok(heads.clone()),
            None => {
                let (entry, mut names) = (view.slot(key)?, Names::default());
                let heads = Slot(&entry).heads().map(|head| {
                    let (head, (entity, attribute)) = (head?, names.read(key)?);
                    Ok((head.digest(entity, attribute), head.value.is_some()))
                });
                heads.collect()
            }
        }
    }

    /// Adds a write that names every head of its slot, retractions included. Otherwise set, unset,
    /// set would make the first fact again, which is superseded already.
    pub fn set(&mut self, view: View<'_>, entity: &[u8], attribute: Value, value: Value) -> Result<()> {
        let key = keys::slot(entity, (&attribute).into());
        let fact =
            Fact::new(entity.to_vec(), attribute, value, self.heads(view, &key)?.into_keys().collect())?;
        self.check_room(fact.encoded_bytes())?;
        self.supersede(key, fact);
        Ok(())
    }

    /// Retracts the values in the slots whose keys start with `prefix`: all of them, or on an error
    /// none. Reserved slots are passed over unless `prefix` is one's whole key.
    pub fn retract(&mut self, view: View<'_>, prefix: Vec<u8>) -> Result<()> {
        let written =
            self.slots.range(prefix.clone()..).map(|(key, _)| key).take_while(|key| key.starts_with(&prefix));
        let mut keys: Vec<Vec<u8>> = written.cloned().collect();
        view.slots(Span::prefix(prefix.clone()), |key, _| {
            keys.extend((!self.slots.contains_key(key)).then(|| key.to_vec()));
            Ok(())
        })?;
        let (mut retractions, mut names) = (Vec::new(), Names::default());
        for key in keys {
            let (heads, (entity, attribute)) = (self.heads(view, &key)?, names.read(&key)?);
            if heads.values().any(|has_value| *has_value) && (key == prefix || !Fact::is_reserved(attribute))
            {
                let fact =
                    Fact::retraction(entity.to_vec(), attribute.to_value(), heads.into_keys().collect())?;
                retractions.push((key, fact));
            }
        }
        self.check_room(retractions.iter().map(|(_, fact)| fact.encoded_bytes()).sum())?;
        retractions.into_iter().for_each(|(key, fact)| self.supersede(key, fact));
        Ok(())
    }

    /// Adds a fact with whatever causes it has.
    pub fn insert(&mut self, view: View<'_>, fact: Fact) -> Result<()> {
        if self.digests.contains(&fact.digest()) {
            return Ok(());
        }
        self.check_room(fact.encoded_bytes())?;
        let key = keys::slot(fact.entity(), fact.slot_attribute().into());
        let mut heads = match self.slots.get_mut(&key) {
            Some(Written::Several(heads)) => std::mem::take(heads),
            _ => self.heads(view, &key)?,
        };
        fact.causes().iter().for_each(|cause| _ = heads.remove(cause));
        // It may be superseded already. A later write then names one cause too many, which is harmless.
        heads.insert(fact.digest(), true);
        self.slots.insert(key, Written::Several(heads));
        self.push(fact);
        Ok(())
    }

    fn check_room(&self, bytes: usize) -> Result<()> {
        if self.bytes + bytes > limits::COMMIT_FACT_BYTES { Err(payload::too_large()) } else { Ok(()) }
    }

    fn supersede(&mut self, key: Vec<u8>, fact: Fact) {
        self.slots.insert(key, Written::Alone(self.facts.len()));
        self.push(fact);
    }

    fn push(&mut self, fact: Fact) {
        self.bytes += fact.encoded_bytes();
        self.digests.insert(fact.digest());
        self.facts.push(fact);
    }
}
