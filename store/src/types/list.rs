//! Lists: see `list.dl`.
//!
//! Each item is an insertion of length one, and is known by its fact. An item that is an object or
//! a list holds the name of an entity with that content. A move inserts an empty *place*, and
//! points a register of the item there, so concurrent moves never show an item twice.
//!
//! A value is packed into its insertion as JSON, which takes more room. One that does not fit is
//! *boxed*: the item is an object with that one value, and reads as the value.

use pomodb_core::crdt::layout::{
    BOX_TAG_PREFIX, BOXED_VALUE, Content, ITEMS, NESTED_PREFIX, Type, nested_item,
};
use pomodb_core::crdt::{Insertion, InsertionId, Sequence};
use pomodb_core::model::parts::pack;
use pomodb_core::model::{Digest, Value, ValueRef};
use pomodb_core::{Result, limits};

use super::sequence::{Removal, out_of_range};
use super::{Editor, Place, Reading, random_tag};

/// Whether a value can be packed, along with a gap or a tag.
pub fn is_packable(value: ValueRef<'_>) -> bool {
    const ROOM: usize = limits::VALUE_BYTES - 32;
    /// A control character takes this many bytes in JSON.
    const MOST_GROWTH: usize = 6;
    value.heap_bytes() < ROOM / MOST_GROWTH - 32 || pack(&[value]).len() <= ROOM
}

#[derive(Clone, Debug)]
pub struct Item {
    pub fact: Digest,
    /// `None` for a null.
    pub value: Option<Value>,
    /// Set if the value names the item's own nested entity.
    nested: Option<Nested>,
    is_boxed: bool,
}

/// What the entity that is nested in an item stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nested {
    Object,
    List,
}

impl Nested {
    /// The name of that entity, for the item with this tag in the list at `place`.
    pub(super) fn entity(self, place: Place<'_>, tag: &str) -> String {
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
            is_boxed: insertion.tag.starts_with(BOX_TAG_PREFIX),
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

    /// The value in an item's box, if it has one.
    pub fn unboxed(self, item: &Item) -> Result<Option<Value>> {
        match item.value.as_ref().and_then(Value::as_bytes) {
            Some(entity) if item.is_boxed => self.register(Place {
                entity,
                attribute: ValueRef::String(BOXED_VALUE),
            }),
            _ => Ok(None),
        }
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

    /// Makes the insertion that `add` adds to the list. Unlike text, which may still grow, it gets
    /// its fact at once, since that is its name.
    pub(super) fn insert(
        &mut self,
        place: Place<'_>,
        add: impl FnOnce(&mut Sequence) -> InsertionId,
    ) -> Result<Digest> {
        self.edit_sequence(place, Type::List, |open, draft| {
            draft.count_edit();
            let insertion = add(&mut open.sequence);
            open.seal(draft)?;
            Ok(open.sequence.insertions()[insertion]
                .digest
                .expect("it was just sealed"))
        })
    }

    /// Removes an item, and all that is nested in it. `depth` counts the documents around the list.
    pub fn remove_item(&mut self, place: Place<'_>, index: usize, depth: usize) -> Result<()> {
        let item = self.edit_sequence(place, Type::List, |open, draft| {
            draft.count_edit();
            let item = Item::at(place, &open.sequence, index);
            if let (_, Some((insertion, range))) = open.sequence.remove(index, 1) {
                open.removals.push(Removal { insertion, range });
            }
            open.seal(draft)?;
            Ok(item)
        })?;
        if let Some((entity, _)) = item.nested() {
            self.remove_nested_item(entity, depth)?;
        }
        Ok(())
    }

    /// Moves an item to a place with this tag, just before whatever is at `index` now.
    pub(super) fn move_item(
        &mut self,
        place: Place<'_>,
        item: Digest,
        index: usize,
        tag: String,
    ) -> Result<()> {
        let content = Content::Place(Some(item));
        let target = self.insert(place, |list| list.insert(index, tag, content))?;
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
        self.move_item(place, item.fact, before, random_tag(self.host)?)
    }
}
