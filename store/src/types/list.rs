//! Lists: see `list.dl`.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Content, ITEMS, NESTED_PREFIX, Type, nested_item};
use pomodb_core::crdt::{Insertion, Sequence};
use pomodb_core::model::{Digest, Document, Value, ValueRef};

use super::sequence::out_of_range;
use super::{Editor, Place, Reading, tag};

#[derive(Clone, Debug)]
pub struct Item {
    pub fact: Digest,
    /// `None` for a null.
    pub value: Option<Value>,
    /// Set if the value names the item's own nested entity: whether that holds a list, or else an object.
    pub nested_is_list: Option<bool>,
}

impl Item {
    fn of(place: Place<'_>, run: &Insertion) -> Item {
        let value = if let Content::Item(value) = &run.content {
            value.clone()
        } else {
            None
        };
        let name = value
            .as_ref()
            .and_then(Value::as_str)
            .filter(|name| name.starts_with(NESTED_PREFIX));
        let nested_is_list = name.and_then(|name| {
            [false, true].into_iter().find(|is_list| {
                name == nested_item(place.entity, place.attribute, &run.tag, *is_list)
            })
        });
        Item {
            fact: run.digest.expect("list items are sealed at once"),
            value,
            nested_is_list,
        }
    }

    /// The entity that is nested in this item, and whether it holds a list.
    pub fn nested(&self) -> Option<(&[u8], bool)> {
        self.value.as_ref()?.as_bytes().zip(self.nested_is_list)
    }
}

impl Reading<'_> {
    pub fn items(self, place: Place<'_>) -> Result<Vec<Item>> {
        self.with_sequence(place, Type::List, |sequence| {
            sequence.items().map(|run| Item::of(place, run)).collect()
        })
    }
}

impl Editor<'_> {
    /// Refuses an index that is not below the list's length plus `extra`, and claims the slot.
    pub fn open_list(&mut self, place: Place<'_>, index: usize, extra: usize) -> Result<()> {
        let length = self.length(place, Type::List)?;
        self.claim(place, Type::List, |_| false)?;
        if index >= length + extra {
            Err(out_of_range(&format!("index {index}"), length, "items"))
        } else {
            self.declare(place, Type::List)
        }
    }

    /// Returns the new item's fact.
    pub fn insert_item(
        &mut self,
        place: Place<'_>,
        index: usize,
        item: &Document,
    ) -> Result<Digest> {
        let tag = tag()?;
        let nested = |is_list| nested_item(place.entity, place.attribute, &tag, is_list);
        let value: Option<Value> = match item {
            Document::Null => None,
            Document::Value(value) => Some(value.clone()),
            Document::List(_) | Document::Object(_) => {
                Some(nested(matches!(item, Document::List(_))).into())
            }
        };
        match item {
            Document::List(items) => self.put_list(
                Place {
                    entity: nested(true).as_bytes(),
                    attribute: ValueRef::String(ITEMS),
                },
                items,
            )?,
            Document::Object(members) => self.put_object(nested(false).as_bytes(), members)?,
            _ => {}
        }
        self.add_run(place, index, tag, Content::Item(value))
    }

    fn add_run(
        &mut self,
        place: Place<'_>,
        index: usize,
        tag: String,
        content: Content,
    ) -> Result<Digest> {
        self.edit_sequence(place, Type::List, |open, draft| {
            draft.reserve(0)?;
            let run = open.sequence.insert(index, tag, content);
            open.seal(draft)?;
            Ok(open.sequence.insertions()[run]
                .digest
                .expect("it was just sealed"))
        })
    }

    pub fn remove_item(&mut self, place: Place<'_>, index: usize, depth: usize) -> Result<()> {
        let item = self.edit_sequence(place, Type::List, |open, draft| {
            draft.reserve(0)?;
            let item = Item::of(
                place,
                &open.sequence.insertions()[open.sequence.at(index).0],
            );
            let (_, cut) = open.sequence.remove(index, 1);
            open.cuts.extend(cut);
            open.seal(draft).map(|()| item)
        })?;
        item.nested()
            .map_or(Ok(()), |(entity, _)| self.delete(entity, depth + 1))
    }

    /// Moves an item to just before whatever is at `index` now.
    pub(super) fn move_item(&mut self, place: Place<'_>, item: Digest, index: usize) -> Result<()> {
        let target = self.add_run(place, index, tag()?, Content::Place(Some(item)))?;
        let register = Type::List.attribute(
            place.attribute,
            &[ValueRef::String("moved"), ValueRef::Cid(&item.cid_bytes())],
        );
        self.draft
            .set(self.view, place.entity, register, target.cid().into())?;
        self.edit_sequence(place, Type::List, |open, _| {
            open.sequence.set_move(item, Some(Some(target)));
            Ok(())
        })
    }

    /// Moves the item at `from` so that it ends up at `to`.
    pub fn move_index(&mut self, place: Place<'_>, from: usize, to: usize) -> Result<()> {
        self.open_list(place, from.max(to), 0)?;
        let item =
            |sequence: &Sequence| Item::of(place, &sequence.insertions()[sequence.at(from).0]).fact;
        self.move_item(
            place,
            self.reading().with_sequence(place, Type::List, item)?,
            to + usize::from(to > from),
        )
    }
}
