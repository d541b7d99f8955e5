//! The facts of a commit in the making. Each edit sees those before it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use foldhash::fast::FixedState;
use pomodb_core::crdt::layout::NESTED_PREFIX;
use pomodb_core::model::parts::hash;
use pomodb_core::model::{DeviceId, Digest, Fact, Value, ValueRef, payload};
use pomodb_core::schema::Table;
use pomodb_core::{Result, limits};

use super::{Increment, OpenSequence};
use crate::graph::suppose::suppose;
use crate::index::keys::Names;
use crate::index::{Index, Slot, View, keys};
use crate::storage::runs::KeyRange;

/// The most that a fact takes besides its entity, attribute and value, with one cause.
const FACT_OVERHEAD_BYTES: usize = 56;

#[derive(Debug, Default)]
pub struct Draft {
    pub facts: Vec<Fact>,
    /// Counts changes, so that a caller can tell whether something has made any.
    pub edits: u64,
    /// Edits that have no fact yet, because later ones may join them. Both are by key.
    pub increments: BTreeMap<Vec<u8>, Increment>,
    pub sequences: BTreeMap<Vec<u8>, OpenSequence>,
    /// The families that are known to be fit to edit.
    pub claimed: HashSet<Vec<u8>>,
    /// For some attributes: whether any entity may hold a set, counter, list or text there.
    pub families: HashMap<Value, bool>,
    /// The schemas that have been looked for.
    pub tables: HashMap<String, Option<Arc<Table>>>,
    /// How many of the facts the view that goes with this draft shows already.
    pub staged: usize,
    /// Whether its facts were taken as they are.
    pub is_adopted: bool,
    /// An entity of which the view has no fact.
    new_entity: Option<Vec<u8>>,
    /// The encoded size of the facts, and the room set aside for those to come.
    bytes: usize,
    reserved_bytes: usize,
    digests: HashSet<Digest, FixedState>,
    /// The slots that the draft has written to, by key.
    slots: BTreeMap<Vec<u8>, Written>,
}

#[derive(Debug)]
enum Written {
    /// The fact at this position named every head, so it is now the only one.
    Alone(usize),
    /// A fact with causes of the caller's choosing has left these heads, at this time.
    Several(Heads, i64),
}

type Heads = BTreeMap<Digest, Head>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Head {
    Retraction,
    Value,
    /// A value that may name a nested object.
    Link,
}

impl Head {
    fn of(value: Option<ValueRef<'_>>) -> Head {
        match value {
            None => Head::Retraction,
            Some(ValueRef::String(name)) if name.starts_with(NESTED_PREFIX) => Head::Link,
            Some(_) => Head::Value,
        }
    }
}

fn value_of(fact: &Fact) -> Option<&Value> {
    (!fact.is_retraction()).then(|| fact.value())
}

impl Draft {
    pub fn bytes(&self) -> usize {
        self.bytes + self.reserved_bytes
    }

    /// Forgets what the facts have changed, once the view shows them.
    pub fn stage(&mut self) {
        let Draft {
            facts,
            edits,
            bytes,
            digests,
            tables,
            ..
        } = std::mem::take(self);
        *self = Draft {
            staged: facts.len(),
            facts,
            edits,
            bytes,
            digests,
            tables,
            ..Draft::default()
        };
    }

    pub fn has_written(&self, key: &[u8]) -> bool {
        self.slots.contains_key(key)
    }

    pub fn keys_in<'a>(&'a self, span: &'a KeyRange) -> impl Iterator<Item = &'a Vec<u8>> {
        self.slots
            .range(span.start.clone()..)
            .map(|(key, _)| key)
            .take_while(|key| !span.ends_before(key))
    }

    /// The winning value of a register.
    pub fn value(
        &self,
        view: View<'_>,
        entity: &[u8],
        attribute: ValueRef<'_>,
    ) -> Result<Option<Value>> {
        match (!self.slots.is_empty())
            .then(|| self.slots.get(&keys::slot(entity, attribute)))
            .flatten()
        {
            None => view.value(entity, attribute),
            Some(Written::Alone(fact)) => Ok(value_of(&self.facts[*fact]).cloned()),
            // Only indexing the slot's facts would tell.
            Some(Written::Several(_, time)) => {
                let in_slot = |fact: &&Fact| {
                    fact.entity() == entity && attribute == fact.slot_attribute().into()
                };
                let facts: Vec<Fact> = self.facts[self.staged..]
                    .iter()
                    .filter(in_slot)
                    .cloned()
                    .collect();
                let (space, cut) =
                    suppose(view, (DeviceId::from_bytes([0; 32]), *time), 0, &facts)?;
                View {
                    space: &space,
                    cut: cut.as_ref(),
                    ..view
                }
                .value(entity, attribute)
            }
        }
    }

    /// Most attributes only ever hold single values, which one lookup for each draft shows.
    pub fn may_have_families(&mut self, view: View<'_>, attribute: ValueRef<'_>) -> Result<bool> {
        if self.families.is_empty() && view.space.indexes[Index::Families].len() == 0 {
            return Ok(false);
        }
        let attribute = attribute.to_value();
        if let Some(known) = self.families.get(&attribute) {
            return Ok(*known);
        }
        let used = view
            .scan(
                Index::Families,
                KeyRange::prefix(keys::attribute((&attribute).into())),
            )?
            .next()?
            .is_some();
        self.families.insert(attribute, used);
        Ok(used)
    }

    fn heads(&self, view: View<'_>, key: &[u8]) -> Result<Heads> {
        match self.slots.get(key) {
            Some(Written::Alone(fact)) => Ok(Heads::from([(
                self.facts[*fact].digest(),
                Head::of(value_of(&self.facts[*fact]).map(ValueRef::from)),
            )])),
            Some(Written::Several(heads, _)) => Ok(heads.clone()),
            None => {
                let (entry, mut names) = (view.slot(key)?, Names::default());
                let heads = Slot(&entry).heads().map(|head| {
                    let (head, (entity, attribute)) = (head?, names.read(key)?);
                    Ok((head.digest(entity, attribute), Head::of(head.value())))
                });
                heads.collect()
            }
        }
    }

    /// A name for the state of a slot.
    pub fn heads_hash(&self, view: View<'_>, key: &[u8]) -> Result<String> {
        Ok(hash(
            &self
                .heads(view, key)?
                .keys()
                .map(|head| ValueRef::Bytes(&head.0))
                .collect::<Vec<_>>(),
        ))
    }

    /// Adds a write that names every head of its slot, retractions included. Otherwise set, unset,
    /// set would make the first fact again, which is superseded already.
    ///
    /// Says whether that may have unlinked a nested object.
    pub fn set(
        &mut self,
        view: View<'_>,
        entity: &[u8],
        attribute: Value,
        value: Value,
    ) -> Result<bool> {
        let key = keys::slot(entity, (&attribute).into());
        if self.new_entity.as_deref() != Some(entity) {
            self.new_entity = (!view.may_hold_entity(&key)?).then(|| entity.to_vec());
        }
        if self.new_entity.is_some() && !self.slots.contains_key(&key) {
            return self
                .supersede(
                    key,
                    Fact::new(entity.to_vec(), attribute, value, Vec::new())?,
                )
                .map(|()| false);
        }
        let heads = self.heads(view, &key)?;
        let unlinks = heads.values().any(|head| *head == Head::Link)
            && Head::of(Some((&value).into())) != Head::Link;
        self.supersede(
            key,
            Fact::new(
                entity.to_vec(),
                attribute,
                value,
                heads.into_keys().collect(),
            )?,
        )
        .map(|()| unlinks)
    }

    /// Retracts the values in the slots whose keys start with `prefix`, and says whether one may have
    /// linked a nested object.
    pub fn retract(&mut self, view: View<'_>, prefix: Vec<u8>) -> Result<bool> {
        let span = KeyRange::prefix(prefix);
        let mut keys: Vec<Vec<u8>> = self.keys_in(&span).cloned().collect();
        view.slots(span, |key, slot| {
            keys.extend((!self.has_written(key) && slot.winner()?.is_some()).then(|| key.to_vec()));
            Ok(())
        })?;
        let (mut unlinks, mut names) = (false, Names::default());
        for key in keys {
            let (heads, (entity, attribute)) = (self.heads(view, &key)?, names.read(&key)?);
            unlinks |= heads.values().any(|head| *head == Head::Link);
            if heads.values().any(|head| *head != Head::Retraction) {
                let fact = Fact::retraction(
                    entity.to_vec(),
                    attribute.to_value(),
                    heads.into_keys().collect(),
                )?;
                self.supersede(key, fact)?;
            }
        }
        Ok(unlinks)
    }

    /// Adds a fact with whatever causes it has, at about `time`.
    pub fn insert(&mut self, view: View<'_>, fact: Fact, time: i64) -> Result<()> {
        if self.digests.contains(&fact.digest()) {
            return Ok(());
        }
        self.check_room(fact.encoded_bytes())?;
        let key = keys::slot(fact.entity(), fact.slot_attribute().into());
        let mut heads = match self.slots.get_mut(&key) {
            Some(Written::Several(heads, _)) => std::mem::take(heads),
            _ => self.heads(view, &key)?,
        };
        fact.causes()
            .iter()
            .for_each(|cause| _ = heads.remove(cause));
        // It may be superseded already. A later write then names one cause too many, which is harmless.
        heads.insert(fact.digest(), Head::Value);
        self.slots.insert(key, Written::Several(heads, time));
        self.push(fact);
        Ok(())
    }

    /// Adds a fact as it is, in a draft that nothing else edits or reads, and says whether it was new.
    pub fn adopt(&mut self, fact: Fact) -> Result<bool> {
        self.is_adopted = true;
        if self.digests.contains(&fact.digest()) {
            return Ok(false);
        }
        self.check_room(fact.encoded_bytes())?;
        self.push(fact);
        Ok(true)
    }

    /// Adds a fact that has a slot to itself.
    pub fn append(&mut self, fact: Fact) -> Result<()> {
        if self.digests.contains(&fact.digest()) {
            Ok(())
        } else {
            self.supersede(keys::slot(fact.entity(), fact.attribute().into()), fact)
        }
    }

    /// Counts an edit that has no fact yet, and sets aside room for it.
    pub fn reserve(&mut self, bytes: usize) -> Result<()> {
        self.check_room(bytes)?;
        self.reserved_bytes += bytes;
        self.edits += 1;
        Ok(())
    }

    /// [`reserve`](Draft::reserve) for a whole fact, whose names must be within their limits.
    pub fn reserve_fact(
        &mut self,
        entity: &[u8],
        attribute: &Value,
        value_bytes: usize,
    ) -> Result<()> {
        Fact::check_entity(entity).and_then(|()| Fact::check_attribute(attribute.into()))?;
        self.reserve(
            entity.len()
                + ValueRef::from(attribute).heap_bytes()
                + value_bytes
                + FACT_OVERHEAD_BYTES,
        )
    }

    /// Frees the room that was set aside, for the facts that are about to take it.
    pub fn release_reserved(&mut self) {
        self.reserved_bytes = 0;
    }

    fn check_room(&self, bytes: usize) -> Result<()> {
        if self.bytes() + bytes > limits::COMMIT_FACT_BYTES {
            Err(payload::too_large())
        } else {
            Ok(())
        }
    }

    fn supersede(&mut self, key: Vec<u8>, fact: Fact) -> Result<()> {
        self.check_room(fact.encoded_bytes())?;
        self.slots.insert(key, Written::Alone(self.facts.len()));
        self.push(fact);
        Ok(())
    }

    fn push(&mut self, fact: Fact) {
        self.bytes += fact.encoded_bytes();
        self.edits += 1;
        self.digests.insert(fact.digest());
        self.facts.push(fact);
    }
}
