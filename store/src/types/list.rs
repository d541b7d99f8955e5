//! Lists: see `list.dl`.
//!
//! Each item is an insertion of length one, and is known by its fact. An item that is an object or
//! a list holds the name of an entity with that content. A move inserts an empty *place*, and
//! points a register of the item there, so concurrent moves never show an item twice.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Content, ITEMS, NESTED_PREFIX, Type, nested_item};
use pomodb_core::crdt::{Insertion, Sequence};
use pomodb_core::model::{Digest, Document, Value, ValueRef};

use super::sequence::{Removal, out_of_range};
use super::{Editor, Place, Reading, random_tag};

#[derive(Clone, Debug)]
pub struct Item {
    pub fact: Digest,
    /// `None` for a null.
    pub value: Option<Value>,
    /// Set if the value names the item's own nested entity.
    nested: Option<Nested>,
}

/// What the entity that is nested in an item stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nested {
    Object,
    List,
}

impl Nested {
    /// The name of that entity, for the item with this tag in the list at `place`.
    fn entity(self, place: Place<'_>, tag: &str) -> String {
        nested_item(place.entity, place.attribute, tag, self == Nested::List)
    }
}

/// Where the entity that stands for a nested list has its items.
pub fn items_of(entity: &[u8]) -> Place<'_> {
    Place {
        entity,
        attribute: ValueRef::String(ITEMS),
    }
}

impl Item {
    fn new(place: Place<'_>, insertion: &Insertion) -> Item {
        let value = match &insertion.content {
            Content::Item(value) => value.clone(),
            _ => None,
        };
        let nested = match &value {
            Some(Value::String(name)) if name.starts_with(NESTED_PREFIX) => {
                [Nested::Object, Nested::List]
                    .into_iter()
                    .find(|nested| *name == nested.entity(place, &insertion.tag))
            }
            _ => None,
        };
        Item {
            fact: insertion.digest.expect("list items are sealed at once"),
            value,
            nested,
        }
    }

    fn at(place: Place<'_>, sequence: &Sequence, index: usize) -> Item {
        let (insertion, _) = sequence.at(index);
        Item::new(place, &sequence.insertions()[insertion])
    }

    /// The entity that is nested in this item, and what it stands for.
    pub fn nested(&self) -> Option<(&[u8], Nested)> {
        Some((self.value.as_ref()?.as_bytes()?, self.nested?))
    }
}

impl Reading<'_> {
    pub fn items(self, place: Place<'_>) -> Result<Vec<Item>> {
        self.with_sequence(place, Type::List, |sequence| {
            sequence
                .items()
                .map(|insertion| Item::new(place, insertion))
                .collect()
        })
    }
}

impl Editor<'_> {
    /// Claims the slot, and refuses an index that has no item.
    pub fn open_list_at_item(&mut self, place: Place<'_>, index: usize) -> Result<()> {
        self.open_list(place, index, |length| index < length)
    }

    /// Claims the slot, and refuses an index at which no item can be inserted.
    pub fn open_list_to_insert(&mut self, place: Place<'_>, index: usize) -> Result<()> {
        self.open_list(place, index, |length| index <= length)
    }

    fn open_list(
        &mut self,
        place: Place<'_>,
        index: usize,
        is_within: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let length = self.length(place, Type::List)?;
        self.claim(place, Type::List)?;
        if !is_within(length) {
            return Err(out_of_range(&format!("index {index}"), length, "items"));
        }
        self.declare(place, Type::List)
    }

    /// Returns the new item's fact.
    pub fn insert_item(
        &mut self,
        place: Place<'_>,
        index: usize,
        item: &Document,
    ) -> Result<Digest> {
        let tag = random_tag()?;
        let value = match item {
            Document::Null => None,
            Document::Value(value) => Some(value.clone()),
            Document::List(items) => {
                let entity = Nested::List.entity(place, &tag);
                self.put_list(items_of(entity.as_bytes()), items)?;
                Some(entity.into())
            }
            Document::Object(members) => {
                let entity = Nested::Object.entity(place, &tag);
                self.put_object(entity.as_bytes(), members)?;
                Some(entity.into())
            }
        };
        self.insert(place, index, tag, Content::Item(value))
    }

    /// Unlike text, which may still grow, an item gets its fact at once, since that is its name.
    fn insert(
        &mut self,
        place: Place<'_>,
        index: usize,
        tag: String,
        content: Content,
    ) -> Result<Digest> {
        self.edit_sequence(place, Type::List, |open, draft| {
            draft.count_edit()?;
            let insertion = open.sequence.insert(index, tag, content);
            open.seal(draft)?;
            Ok(open.sequence.insertions()[insertion]
                .digest
                .expect("it was just sealed"))
        })
    }

    /// Removes an item, and all that is nested in it. `depth` counts the documents around the list.
    pub fn remove_item(&mut self, place: Place<'_>, index: usize, depth: usize) -> Result<()> {
        let item = self.edit_sequence(place, Type::List, |open, draft| {
            draft.count_edit()?;
            let item = Item::at(place, &open.sequence, index);
            if let (_, Some((insertion, range))) = open.sequence.remove(index, 1) {
                open.removals.push(Removal { insertion, range });
            }
            open.seal(draft)?;
            Ok(item)
        })?;
        if let Some((entity, _)) = item.nested() {
            self.delete(entity, depth + 1)?;
        }
        Ok(())
    }

    /// Moves an item to just before whatever is at `index` now.
    pub(super) fn move_item(&mut self, place: Place<'_>, item: Digest, index: usize) -> Result<()> {
        let target = self.insert(place, index, random_tag()?, Content::Place(Some(item)))?;
        let parts = [ValueRef::String("moved"), ValueRef::Cid(&item.cid_bytes())];
        let register = Type::List.attribute(place.attribute, &parts);
        self.write(place.entity, register, target.cid().into())?;
        self.edit_sequence(place, Type::List, |open, _| {
            open.sequence.set_move(item, Some(Some(target)));
            Ok(())
        })
    }

    /// Moves the item at `from` so that it ends up at `to`.
    pub fn move_index(&mut self, place: Place<'_>, from: usize, to: usize) -> Result<()> {
        self.open_list_at_item(place, from.max(to))?;
        let item = self
            .reading()
            .with_sequence(place, Type::List, |sequence| {
                Item::at(place, sequence, from)
            })?;
        // The item still shows at `from` while its new place is made.
        let before = if to > from { to + 1 } else { to };
        self.move_item(place, item.fact, before)
    }
}
