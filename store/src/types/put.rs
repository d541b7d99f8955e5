//! Making an entity equal to a document, by writing only what differs.
//!
//! What is not written cannot conflict, so edits to different parts on two devices both survive.
//! Objects are compared key by key, and lists item by item. A slot that holds a text, a counter or
//! a set keeps that type, and gets the splice, increment or additions that lead to the new value.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::crdt::diff::{self, Origin};
use pomodb_core::crdt::layout::{Type, nested_object};
use pomodb_core::model::parts::hash;
use pomodb_core::model::{Digest, Document, Fact, Value, ValueRef};
use pomodb_core::{ErrorKind, Result, limits};

use super::document::names_own_object;
use super::list::{Item, items_of};
use super::{Editor, Place, writable};

/// The document without its null members, once all of it is known to be writable. `depth` counts
/// the lists and objects around it.
pub fn normalized(document: &Document, depth: usize) -> Result<Document> {
    match document {
        Document::Null => Ok(Document::Null),
        Document::Value(value) => {
            ValueRef::from(value).check()?;
            Ok(document.clone())
        }
        _ if depth >= limits::NESTING => {
            Err(ErrorKind::NestingLimit.error("the document nests over 100 levels deep"))
        }
        Document::List(items) => {
            let items = items.iter().map(|item| normalized(item, depth + 1));
            Ok(Document::List(items.collect::<Result<_>>()?))
        }
        Document::Object(members) => {
            let present = members
                .iter()
                .filter(|(_, member)| **member != Document::Null);
            let members = present.map(|(attribute, member)| {
                Ok((writable(attribute)?, normalized(member, depth + 1)?))
            });
            Ok(Document::Object(members.collect::<Result<_>>()?))
        }
    }
}

impl Editor<'_> {
    pub fn put_object(&mut self, entity: &[u8], members: &BTreeMap<Value, Document>) -> Result<()> {
        for attribute in self.reading().attributes(entity)?.keys() {
            if !members.contains_key(attribute) {
                self.clear(Place::new(entity, attribute), 0)?;
            }
        }
        for (attribute, member) in members {
            self.put_member(Place::new(entity, attribute), member)?;
        }
        Ok(())
    }

    pub fn put_member(&mut self, place: Place<'_>, new: &Document) -> Result<()> {
        // A table's column may hold a number in another type, and the comparison is with that.
        let fitted = match new {
            Document::Value(value) => Some(self.fit(place, value.clone())?),
            _ => None,
        };
        let register = self.reading().register(place)?;
        let may_show_family =
            register.is_none() && self.draft.may_have_families(self.view, place.attribute)?;
        let shown = if may_show_family {
            self.reading().shown_type(place)?
        } else {
            None
        };

        if let Some(value) = fitted {
            if register.as_ref() == Some(&value) {
                return Ok(());
            }
            return self.put_value(place, value, shown);
        }
        match (new, shown) {
            (Document::Object(members), _) => {
                let is_there = register.is_some_and(|value| names_own_object(place, &value));
                self.put_nested_object(place, members, is_there)
            }
            (Document::List(items), Some(Type::Set))
                if let Some(elements) = distinct_values(items) =>
            {
                self.put_set(place, &elements)
            }
            (Document::List(items), Some(Type::List)) => self.put_list(place, items),
            (Document::List(items), _) => {
                self.clear(place, 0)?;
                self.put_list(place, items)
            }
            _ => self.clear(place, 0),
        }
    }

    fn put_value(&mut self, place: Place<'_>, new: Value, shown: Option<Type>) -> Result<()> {
        match (&new, shown) {
            (Value::String(text), Some(Type::Text)) => {
                let old = self.reading().text(place)?.unwrap_or_default();
                for splice in diff::text(&old, text).into_iter().rev() {
                    let range = splice.removed;
                    self.splice(place, range.start, range.len(), splice.inserted)?;
                }
                Ok(())
            }
            (Value::Integer(total), Some(Type::Counter)) => {
                let old = self.reading().total(place)?.unwrap_or(0);
                match total.checked_sub(old) {
                    Some(0) => Ok(()),
                    Some(difference) => self.increment(place, difference),
                    None => self.set(place.entity, place.attribute.to_value(), new),
                }
            }
            _ => self.set(place.entity, place.attribute.to_value(), new),
        }
    }

    fn put_nested_object(
        &mut self,
        place: Place<'_>,
        members: &BTreeMap<Value, Document>,
        is_there: bool,
    ) -> Result<()> {
        let object = nested_object(place.entity, place.attribute);
        if !is_there {
            self.clear(place, 0)?;
        }
        let edits_before = self.draft.edits;
        self.put_object(object.as_bytes(), members)?;
        // Naming the object again makes an edit inside it outlive a concurrent removal of it.
        if !is_there || self.draft.edits != edits_before {
            self.write(place.entity, place.attribute.to_value(), object.into())?;
        }
        Ok(())
    }

    fn put_set(&mut self, place: Place<'_>, new: &BTreeSet<&Value>) -> Result<()> {
        let old = self.reading().elements(place, None)?;
        for &element in new {
            if old.binary_search(element).is_err() {
                self.add(place, element.into())?;
            }
        }
        for element in &old {
            if !new.contains(element) {
                self.remove(place, element.into())?;
            }
        }
        Ok(())
    }

    /// Removes the items that have gone, and then puts each of `new` in place behind the one
    /// before.
    pub(super) fn put_list(&mut self, place: Place<'_>, new: &[Document]) -> Result<()> {
        let items = self.reading().items(place)?;
        let old = self.reading().list(&items, 0)?;
        self.draft.families.insert(place.attribute.to_value(), true);
        if old.is_empty() || old != new {
            self.declare(place, Type::List)?;
        }
        let identity = diff::Identity::find(&[], "", &old, new);
        let origins = diff::list(&old, new, identity.as_ref());

        let mut stays = vec![false; old.len()];
        for origin in &origins {
            if let Origin::Kept(from) | Origin::Moved(from) = *origin {
                stays[from] = true;
            }
        }
        // From the end, so that each removal leaves the indexes of the others as they were.
        for index in (0..old.len()).rev().filter(|index| !stays[*index]) {
            self.remove_item(place, index, 0)?;
        }

        let mut previous = None;
        for (origin, content) in origins.into_iter().zip(new) {
            previous = Some(match origin {
                Origin::New => {
                    let index = self.index_after(place, previous)?;
                    self.insert_item(place, index, content)?
                }
                Origin::Moved(from) => {
                    let index = self.index_after(place, previous)?;
                    self.move_item(place, items[from].fact, index)?;
                    self.put_inside_item(place, &items[from], content)?;
                    items[from].fact
                }
                Origin::Kept(from) => {
                    if old[from] != *content {
                        self.put_inside_item(place, &items[from], content)?;
                    }
                    items[from].fact
                }
            });
        }
        Ok(())
    }

    /// The index behind an item, or without one, the start.
    fn index_after(&mut self, place: Place<'_>, item: Option<Digest>) -> Result<usize> {
        self.edit_sequence(place, Type::List, |open, _| {
            let index = item.and_then(|item| open.sequence.index_of(item, 0));
            Ok(index.map_or(0, |index| index + 1))
        })
    }

    fn put_inside_item(&mut self, place: Place<'_>, item: &Item, new: &Document) -> Result<()> {
        let edits_before = self.draft.edits;
        match (item.nested(), new) {
            (Some((entity, _)), Document::Object(members)) => self.put_object(entity, members)?,
            (Some((entity, _)), Document::List(inner)) => self.put_list(items_of(entity), inner)?,
            _ => {}
        }
        if self.draft.edits != edits_before {
            self.mark_edited(place, item.fact)?;
        }
        Ok(())
    }

    /// Says, once, that this device has edited inside another's list item. Should that item become
    /// void, the mark keeps it in the list to hold the edit. See `list.dl`.
    fn mark_edited(&mut self, place: Place<'_>, item: Digest) -> Result<()> {
        let mut is_anothers = false;
        self.view.fact(item, &mut |found| {
            is_anothers = self.view.commit(found.record.number.commit)?.author != self.device;
            Ok(())
        })?;
        if !is_anothers {
            return Ok(());
        }
        let item_name = hash(&[ValueRef::Bytes(&item.0)]);
        let lane = self.lane();
        let parts = ["edited", &item_name, &lane].map(ValueRef::String);
        let attribute = Type::List.attribute(place.attribute, &parts);
        if self
            .reading()
            .register(Place::new(place.entity, &attribute))?
            .is_some()
        {
            return Ok(());
        }
        self.draft.append(Fact::new(
            place.entity.to_vec(),
            attribute,
            true.into(),
            vec![item],
        )?)
    }
}

/// The items as a set, if they can be one without losing any. An empty set would show as nothing.
fn distinct_values(items: &[Document]) -> Option<BTreeSet<&Value>> {
    let values: BTreeSet<&Value> = items
        .iter()
        .map(Document::as_value)
        .collect::<Option<_>>()?;
    if values.is_empty() || values.len() < items.len() {
        return None;
    }
    Some(values)
}
