//! The facts of a transaction in the making. Each edit sees those before it.
//!
//! A write must name its slot's heads as causes, and those may be in the draft themselves. So the
//! draft remembers the heads of each slot that it has written to, and asks the indexes for the
//! rest:
//!
//! ```text
//! stored heads: f1 and f2, a conflict
//! set    → f3, causes f1 and f2    heads: f3
//! unset  → f4, cause f3            heads: f4, a retraction
//! set    → f5, cause f4            heads: f5
//! ```
//!
//! Equal facts are one fact, so a retraction also ends an equal write that it has not seen. A write
//! that must not end so names a *nonce* among its causes, which makes it a fact of its own.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use foldhash::fast::FixedState;
use pomodb_core::Result;
use pomodb_core::crdt::layout::NESTED_PREFIX;
use pomodb_core::model::parts::hash;
use pomodb_core::model::{DeviceId, Digest, Fact, Value, ValueRef};
use pomodb_core::schema::Table;

use super::counter::Increment;
use super::sequence::OpenSequence;
use crate::graph::suppose::{Supposition, suppose};
use crate::index::keys::SlotKeyDecoder;
use crate::index::{Index, Slot, View, keys};
use crate::storage::runs::KeyRange;

/// The most that a fact takes besides its entity, attribute and value, with one cause.
const FACT_OVERHEAD_BYTES: usize = 56;

#[derive(Debug, Default)]
pub struct Draft {
    pub facts: Vec<Fact>,
    /// Counts changes, so that a caller can tell whether something has made any.
    pub edits: u64,
    /// Increments that have no fact yet, because later ones may join them, by their lane's key.
    pub increments: BTreeMap<Vec<u8>, Increment>,
    /// The lists and texts that are being edited, by their family's key.
    pub sequences: BTreeMap<Vec<u8>, OpenSequence>,
    /// The keys of the families whose slots have been claimed for them.
    pub claimed: HashSet<Vec<u8>>,
    /// For some attributes: whether any entity may hold a set, counter, list or text there.
    pub families: HashMap<Value, bool>,
    /// By name, the tables that have been looked for, and `None` for those that do not exist.
    pub tables: HashMap<String, Option<Arc<Table>>>,
    /// By tree node: the nodes that the draft has named it as the parent or former parent of.
    pub children: HashMap<Vec<u8>, Vec<Vec<u8>>>,
    /// Whether the view has a tree, once that has been looked up.
    pub has_stored_tree: Option<bool>,
    /// The nested entities that the draft has made, and that need no holder.
    pub new_nested: HashSet<Vec<u8>>,
    /// The nested entities whose surrounding objects the draft has named again.
    pub kept_nested: HashSet<Vec<u8>>,
    /// How many of the facts the view that goes with this draft shows already.
    pub staged: usize,
    /// Whether its facts came from a file, and were [adopted](Draft::adopt) as they are.
    pub is_adopted: bool,
    /// The entity last written to, if the view has no fact of it. Its slots need no look-up.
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
    Several { heads: Heads, time: i64 },
}

type Heads = BTreeMap<Digest, Head>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Head {
    Retraction,
    Value,
    /// A value that may name a nested object.
    Object,
}

impl Head {
    fn of(value: Option<ValueRef<'_>>) -> Head {
        match value {
            None => Head::Retraction,
            Some(ValueRef::String(name)) if name.starts_with(NESTED_PREFIX) => Head::Object,
            Some(_) => Head::Value,
        }
    }
}

fn may_name_object(heads: &Heads) -> bool {
    heads.values().any(|head| *head == Head::Object)
}

fn value_of(fact: &Fact) -> Option<&Value> {
    if fact.is_retraction() {
        None
    } else {
        Some(fact.value())
    }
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

    pub fn keys_in<'a>(&'a self, range: &'a KeyRange) -> impl Iterator<Item = &'a Vec<u8>> {
        let keys = self.slots.range(range.start.clone()..).map(|(key, _)| key);
        keys.take_while(|key| !range.ends_before(key))
    }

    /// The winning value of a register.
    pub fn value(
        &self,
        view: View<'_>,
        entity: &[u8],
        attribute: ValueRef<'_>,
    ) -> Result<Option<Value>> {
        // A snapshot's reads come through here with an empty draft, and are spared making the key.
        if self.slots.is_empty() {
            return view.value(entity, attribute);
        }
        match self.slots.get(&keys::slot(entity, attribute)) {
            None => view.value(entity, attribute),
            Some(Written::Alone(fact)) => Ok(value_of(&self.facts[*fact]).cloned()),
            // Which head wins shows only once the slot's facts are indexed, in a private copy.
            Some(Written::Several { time, .. }) => {
                let in_slot = |fact: &&Fact| {
                    fact.entity() == entity && attribute == fact.slot_attribute().into()
                };
                let facts: Vec<Fact> = self.facts[self.staged..]
                    .iter()
                    .filter(in_slot)
                    .cloned()
                    .collect();
                let supposition = Supposition {
                    // Only the time and the facts decide a winner.
                    author: DeviceId::from_bytes([0; 32]),
                    time: *time,
                    epoch: 0,
                    facts: &facts,
                };
                suppose(view, supposition)?
                    .over(view)
                    .value(entity, attribute)
            }
        }
    }

    /// Whether any entity may hold a set, counter, list or text under this attribute. Most
    /// attributes only ever hold single values, which one look-up for each draft shows.
    pub fn may_have_families(&mut self, view: View<'_>, attribute: ValueRef<'_>) -> Result<bool> {
        if self.families.is_empty() && view.space.indexes[Index::Families].len() == 0 {
            return Ok(false);
        }
        let attribute = attribute.to_value();
        if let Some(known) = self.families.get(&attribute) {
            return Ok(*known);
        }
        let families = KeyRange::prefix(keys::attribute((&attribute).into()));
        let has_any = view.scan(Index::Families, families)?.next()?.is_some();
        self.families.insert(attribute, has_any);
        Ok(has_any)
    }

    fn heads(&self, view: View<'_>, key: &[u8]) -> Result<Heads> {
        match self.slots.get(key) {
            Some(Written::Alone(position)) => {
                let fact = &self.facts[*position];
                let head = Head::of(value_of(fact).map(ValueRef::from));
                Ok(Heads::from([(fact.digest(), head)]))
            }
            Some(Written::Several { heads, .. }) => Ok(heads.clone()),
            None => {
                let entry = view.slot(key)?;
                let mut names = SlotKeyDecoder::default();
                let mut heads = Heads::new();
                for record in Slot(&entry).heads() {
                    let record = record?;
                    let (entity, attribute) = names.read(key)?;
                    heads.insert(record.digest(entity, attribute), Head::of(record.value()));
                }
                Ok(heads)
            }
        }
    }

    /// A name for the state of a slot, which is the same on every replica that has the same heads.
    pub fn heads_hash(&self, view: View<'_>, key: &[u8]) -> Result<String> {
        let heads = self.heads(view, key)?;
        let digests: Vec<_> = heads.keys().map(|head| ValueRef::Bytes(&head.0)).collect();
        Ok(hash(&digests))
    }

    /// Adds a write that names every head of its slot, retractions included. Otherwise set, unset,
    /// set would make the first fact again, which is superseded already.
    ///
    /// Says whether that may have replaced a nested object, which the caller must then delete.
    pub fn set(
        &mut self,
        view: View<'_>,
        entity: &[u8],
        attribute: Value,
        value: Value,
    ) -> Result<bool> {
        self.set_with_nonce(view, entity, attribute, value, None)
    }

    /// [`set`](Draft::set), with the nonce as one more cause.
    pub fn set_with_nonce(
        &mut self,
        view: View<'_>,
        entity: &[u8],
        attribute: Value,
        value: Value,
        nonce: Option<Digest>,
    ) -> Result<bool> {
        let key = keys::slot(entity, (&attribute).into());
        if self.new_entity.as_deref() != Some(entity) {
            self.new_entity = if view.may_hold_entity(&key)? {
                None
            } else {
                Some(entity.to_vec())
            };
        }
        if self.new_entity.is_some() && !self.slots.contains_key(&key) {
            let causes = Vec::from_iter(nonce);
            self.supersede(key, Fact::new(entity.to_vec(), attribute, value, causes)?);
            return Ok(false);
        }
        let heads = self.heads(view, &key)?;
        let replaces_object =
            may_name_object(&heads) && Head::of(Some((&value).into())) != Head::Object;
        let causes = heads.into_keys().chain(nonce).collect();
        self.supersede(key, Fact::new(entity.to_vec(), attribute, value, causes)?);
        Ok(replaces_object)
    }

    /// Retracts the values in the slots whose keys start with `prefix`, and says whether one may
    /// have named a nested object.
    pub fn retract(&mut self, view: View<'_>, prefix: Vec<u8>) -> Result<bool> {
        let range = KeyRange::prefix(prefix);
        let mut keys: Vec<Vec<u8>> = self.keys_in(&range).cloned().collect();
        view.slots(range, |key, slot| {
            if !self.has_written(key) && slot.winner()?.is_some() {
                keys.push(key.to_vec());
            }
            Ok(())
        })?;

        let mut removes_object = false;
        let mut names = SlotKeyDecoder::default();
        for key in keys {
            let heads = self.heads(view, &key)?;
            let (entity, attribute) = names.read(&key)?;
            removes_object |= may_name_object(&heads);
            if heads.values().any(|head| *head != Head::Retraction) {
                let causes = heads.into_keys().collect();
                let fact = Fact::retraction(entity.to_vec(), attribute.to_value(), causes)?;
                self.supersede(key, fact);
            }
        }
        Ok(removes_object)
    }

    /// Adds a fact with whatever causes it has, at about `time`.
    pub fn insert(&mut self, view: View<'_>, fact: Fact, time: i64) -> Result<()> {
        if self.digests.contains(&fact.digest()) {
            return Ok(());
        }
        let key = keys::slot(fact.entity(), fact.slot_attribute().into());
        let mut heads = match self.slots.get_mut(&key) {
            // Taken and not copied, so that many facts in one slot cost linear time.
            Some(Written::Several { heads, .. }) => std::mem::take(heads),
            _ => self.heads(view, &key)?,
        };
        for cause in fact.causes() {
            heads.remove(cause);
        }
        // It may be superseded already. A later write then names one cause too many, which is
        // harmless.
        heads.insert(fact.digest(), Head::Value);
        self.slots.insert(key, Written::Several { heads, time });
        self.push(fact);
        Ok(())
    }

    /// Adds a fact as it is, in a draft that nothing else edits or reads. Says whether it was new.
    pub fn adopt(&mut self, fact: Fact) -> bool {
        self.is_adopted = true;
        if self.digests.contains(&fact.digest()) {
            return false;
        }
        self.push(fact);
        true
    }

    /// Adds a fact that has a slot to itself.
    pub fn append(&mut self, fact: Fact) {
        if !self.digests.contains(&fact.digest()) {
            self.supersede(keys::slot(fact.entity(), fact.attribute().into()), fact);
        }
    }

    /// Counts an edit that has no fact yet, and adds nothing to the size.
    pub fn count_edit(&mut self) {
        self.reserve(0);
    }

    /// Counts an edit that has no fact yet, and the size that it will have.
    pub fn reserve(&mut self, bytes: usize) {
        self.reserved_bytes += bytes;
        self.edits += 1;
    }

    /// [`reserve`](Draft::reserve) for a whole fact, whose names must be within their limits.
    pub fn reserve_fact(
        &mut self,
        entity: &[u8],
        attribute: &Value,
        value_bytes: usize,
    ) -> Result<()> {
        Fact::check_entity(entity)?;
        Fact::check_attribute(attribute.into())?;
        self.reserve(
            entity.len()
                + ValueRef::from(attribute).heap_bytes()
                + value_bytes
                + FACT_OVERHEAD_BYTES,
        );
        Ok(())
    }

    /// Frees the room that was set aside, for the facts that are about to take it.
    pub fn release_reserved(&mut self) {
        self.reserved_bytes = 0;
    }

    fn supersede(&mut self, key: Vec<u8>, fact: Fact) {
        self.slots.insert(key, Written::Alone(self.facts.len()));
        self.push(fact);
    }

    fn push(&mut self, fact: Fact) {
        self.bytes += fact.encoded_bytes();
        self.edits += 1;
        self.digests.insert(fact.digest());
        self.facts.push(fact);
    }
}
