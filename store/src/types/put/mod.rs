//! Making an entity equal to a document, by writing only what differs.
//!
//! What is not written cannot conflict, so edits to different parts on two devices both survive.
//! Objects are compared key by key, and lists item by item. A slot that holds a text, a counter or
//! a set keeps that type, and gets the splice, increment or additions that lead to the new value.
//!
//! Two devices that put equal documents make equal facts, so an edit or a removal on either holds
//! for both. Documents that differ share no new value, since each has a nonce that follows from it.
//! Otherwise deleting one would take the members that happen to be equal out of the other.

mod list;

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::crdt::layout::{Type, nested_object};
use pomodb_core::model::{Digest, Document, Value, ValueRef};
use pomodb_core::{ErrorKind, Result, limits};

use super::document::names_own_object;
use super::{Editor, Place, is_packable, writable};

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
                Ok((writable(attribute)?, normalized_member(member, depth + 1)?))
            });
            Ok(Document::Object(members.collect::<Result<_>>()?))
        }
    }
}

/// [`normalized`] for what goes under an attribute, where a string of any length can be a text.
pub fn normalized_member(member: &Document, depth: usize) -> Result<Document> {
    match member {
        Document::Value(Value::String(_)) => Ok(member.clone()),
        _ => normalized(member, depth),
    }
}

/// The writing of one document.
pub struct Put<'e, 'a> {
    pub editor: &'e mut Editor<'a>,
    /// What sets the document's new values apart from those of any other.
    pub nonce: Option<Digest>,
    /// The members that the caller has named as identifying the records of lists.
    pub item_keys: &'e [String],
    /// Whether a number is a counter's new start. Otherwise the difference is added to it.
    pub restarts_counters: bool,
}

impl Put<'_, '_> {
    pub fn object(&mut self, entity: &[u8], members: &BTreeMap<Value, Document>) -> Result<()> {
        for attribute in self.editor.reading().attributes(entity)?.keys() {
            if !members.contains_key(attribute) {
                self.editor.clear(Place::new(entity, attribute), 0)?;
            }
        }
        for (attribute, member) in members {
            self.member(Place::new(entity, attribute), member)?;
        }
        Ok(())
    }

    /// Says whether it wrote anything.
    pub fn member(&mut self, place: Place<'_>, new: &Document) -> Result<bool> {
        let editor = &mut *self.editor;
        let edits_before = editor.draft.edits;
        let register = editor.reading().register(place)?;
        let may_show_family = register.is_none()
            && editor
                .draft
                .may_have_families(editor.view, place.attribute)?;
        let shown = if may_show_family {
            editor.reading().shown_type(place)?
        } else {
            None
        };

        match (new, shown) {
            (Document::Null, _) => editor.clear(place, 0)?,
            // Only a text can be this long.
            (Document::Value(Value::String(text)), _) if text.len() > limits::VALUE_BYTES => {
                if shown != Some(Type::Text) {
                    editor.check_family(place, Type::Text)?;
                    editor.clear(place, 0)?;
                    editor.claim(place, Type::Text)?;
                }
                editor.put_text(place, text)?;
            }
            (Document::Value(value), _) => {
                // A table's column may hold a number in another type, and the comparison is with
                // that.
                let value = editor.fit(place, value.clone())?;
                match register {
                    Some(old) if old == value => {}
                    Some(_) => editor.set(place.entity, place.attribute.to_value(), value)?,
                    None => self.value(place, value, shown)?,
                }
            }
            (Document::Object(members), _) => {
                let is_there = register.is_some_and(|value| names_own_object(place, &value));
                self.nested_object(place, members, is_there)?;
            }
            (Document::List(items), Some(Type::Set))
                if let Some(elements) = distinct_values(items) =>
            {
                self.set(place, &elements)?;
            }
            (Document::List(items), Some(Type::List)) => self.list(place, items)?,
            (Document::List(items), _) => {
                editor.clear(place, 0)?;
                self.list(place, items)?;
            }
        }
        Ok(self.editor.draft.edits != edits_before)
    }

    /// Puts a single value in a slot that has no register, and shows this type if any.
    fn value(&mut self, place: Place<'_>, new: Value, shown: Option<Type>) -> Result<()> {
        let editor = &mut *self.editor;
        match (&new, shown) {
            (Value::String(text), Some(Type::Text)) => return editor.put_text(place, text),
            (Value::Integer(total), Some(Type::Counter)) => {
                let old = editor.reading().wide_total(place)?.unwrap_or(0);
                match i64::try_from(i128::from(*total) - old) {
                    Ok(0) => return Ok(()),
                    // A table's counter is assigned, as SQL does it.
                    _ if editor.is_counter_column(place)? => {}
                    Ok(difference) if !self.restarts_counters => {
                        return editor.increment(place, difference);
                    }
                    _ => {
                        editor.set(place.entity, place.attribute.to_value(), new)?;
                        return editor.increment(place, 0);
                    }
                }
            }
            // This is how a total that has overflowed was read.
            (Value::Double(_), Some(Type::Counter))
                if editor.reading().total(place)?.as_ref() == Some(&new) =>
            {
                return Ok(());
            }
            _ => {}
        }
        editor.set_with_nonce(place.entity, place.attribute.to_value(), new, self.nonce)
    }

    fn nested_object(
        &mut self,
        place: Place<'_>,
        members: &BTreeMap<Value, Document>,
        is_there: bool,
    ) -> Result<()> {
        let object = nested_object(place.entity, place.attribute);
        if !is_there {
            self.editor.clear(place, 0)?;
            self.editor
                .note_nested(object.as_bytes(), place.entity, Some(place.attribute))?;
        }
        let edits_before = self.editor.draft.edits;
        self.object(object.as_bytes(), members)?;
        if !is_there || self.editor.draft.edits != edits_before {
            self.editor.name_object(place, self.nonce)?;
        }
        Ok(())
    }

    fn set(&mut self, place: Place<'_>, new: &BTreeSet<&Value>) -> Result<()> {
        let old = self.editor.reading().elements(place, None)?;
        for &element in new {
            if old.binary_search(element).is_err() {
                self.editor.add(place, element.into())?;
            }
        }
        for element in &old {
            if !new.contains(element) {
                self.editor.remove(place, element.into())?;
            }
        }
        Ok(())
    }
}

/// The items as a set, if they can be one without losing any. An empty set would show as nothing.
fn distinct_values(items: &[Document]) -> Option<BTreeSet<&Value>> {
    let values: BTreeSet<&Value> = items
        .iter()
        .map(Document::as_value)
        .collect::<Option<_>>()?;
    let all_fit = values.iter().all(|value| is_packable((*value).into()));
    if values.is_empty() || values.len() < items.len() || !all_fit {
        return None;
    }
    Some(values)
}
