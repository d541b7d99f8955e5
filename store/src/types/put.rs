//! Making an entity equal to a document, by writing only what differs.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::crdt::diff;
use pomodb_core::crdt::diff::Origin;
use pomodb_core::crdt::layout::{ITEMS, Type, nested_object};
use pomodb_core::model::parts::hash;
use pomodb_core::model::{Digest, Document, Fact, Value, ValueRef};
use pomodb_core::{ErrorKind, Result, limits};

use super::document::is_link;
use super::{Editor, Place, writable};

/// The document without its null members, once all of it is known to be writable.
pub fn normalized(document: &Document, depth: usize) -> Result<Document> {
    Ok(match document {
        Document::Null => Document::Null,
        Document::Value(value) => ValueRef::from(value).check().map(|()| document.clone())?,
        _ if depth >= limits::NESTING => {
            return Err(ErrorKind::NestingLimit.error("the document nests over 100 levels deep"));
        }
        Document::List(items) => Document::List(
            items
                .iter()
                .map(|item| normalized(item, depth + 1))
                .collect::<Result<_>>()?,
        ),
        Document::Object(members) => {
            let present = members
                .iter()
                .filter(|(_, member)| **member != Document::Null);
            Document::Object(
                present
                    .map(|(attribute, member)| {
                        Ok((writable(attribute)?, normalized(member, depth + 1)?))
                    })
                    .collect::<Result<_>>()?,
            )
        }
    })
}

impl Editor<'_> {
    pub fn put_object(&mut self, entity: &[u8], members: &BTreeMap<Value, Document>) -> Result<()> {
        for attribute in self
            .reading()
            .attributes(entity)?
            .keys()
            .filter(|attribute| !members.contains_key(attribute))
        {
            self.clear(Place::new(entity, attribute), 0)?;
        }
        members.iter().try_for_each(|(attribute, member)| {
            self.put_member(Place::new(entity, attribute), member)
        })
    }

    pub fn put_member(&mut self, place: Place<'_>, new: &Document) -> Result<()> {
        let fitted = new
            .as_value()
            .map(|value| self.fit(place, value.clone()))
            .transpose()?
            .map(Document::Value);
        let new = fitted.as_ref().unwrap_or(new);
        let register = self.reading().register(place)?;
        let is_plain =
            register.is_some() || !self.draft.may_have_families(self.view, place.attribute)?;
        let shown = if is_plain {
            None
        } else {
            self.reading().shown_type(place)?
        };
        match (new, shown) {
            (Document::Null, _) => self.clear(place, 0),
            (Document::Value(value), _) if register.as_ref() == Some(value) => Ok(()),
            (Document::Value(Value::String(text)), Some(Type::Text)) => {
                let (range, inserted) =
                    diff::splice(&self.reading().text(place)?.unwrap_or_default(), text);
                self.splice(place, range.start, range.len(), inserted)
            }
            (Document::Value(Value::Integer(total)), Some(Type::Counter)) => {
                match total.checked_sub(self.reading().total(place)?.unwrap_or(0)) {
                    Some(0) => Ok(()),
                    Some(difference) => self.increment(place, difference),
                    None => self.set(place.entity, place.attribute.to_value(), (*total).into()),
                }
            }
            (Document::Value(value), _) => {
                self.set(place.entity, place.attribute.to_value(), value.clone())
            }
            (Document::Object(members), _) => {
                let (nested, is_linked) = (
                    nested_object(place.entity, place.attribute),
                    register.is_some_and(|value| is_link(place, &value)),
                );
                if !is_linked {
                    self.clear(place, 0)?;
                }
                let before = self.draft.edits;
                self.put_object(nested.as_bytes(), members)?;
                // Linking again makes an edit inside the object outlive a concurrent removal of it.
                if is_linked && self.draft.edits == before {
                    Ok(())
                } else {
                    self.draft
                        .set(
                            self.view,
                            place.entity,
                            place.attribute.to_value(),
                            nested.into(),
                        )
                        .map(drop)
                }
            }
            (Document::List(items), Some(Type::Set))
                if let Some(elements) = distinct_values(items) =>
            {
                self.put_set(place, &elements)
            }
            (Document::List(items), Some(Type::List)) => self.put_list(place, items),
            (Document::List(items), _) => self
                .clear(place, 0)
                .and_then(|()| self.put_list(place, items)),
        }
    }

    fn put_set(&mut self, place: Place<'_>, new: &BTreeSet<&Value>) -> Result<()> {
        let old = self.reading().elements(place, None)?;
        new.iter()
            .filter(|element| old.binary_search(element).is_err())
            .try_for_each(|element| self.add(place, (*element).into()))?;
        old.iter()
            .filter(|element| !new.contains(element))
            .try_for_each(|element| self.remove(place, element.into()))
    }

    pub(super) fn put_list(&mut self, place: Place<'_>, new: &[Document]) -> Result<()> {
        let items = self.reading().items(place)?;
        let old = self.reading().list(&items, 0)?;
        self.draft.families.insert(place.attribute.to_value(), true);
        if old.is_empty() || old != new {
            self.declare(place, Type::List)?;
        }
        let origins = diff::list(&old, new);
        let stays: BTreeSet<usize> = origins
            .iter()
            .filter_map(|origin| {
                if let Origin::Kept(from) | Origin::Moved(from) = origin {
                    Some(*from)
                } else {
                    None
                }
            })
            .collect();
        (0..old.len())
            .rev()
            .filter(|index| !stays.contains(index))
            .try_for_each(|index| self.remove_item(place, index, 0))?;

        let mut previous = None;
        for (origin, item) in origins.into_iter().zip(new) {
            let next_index = |editor: &mut Self| {
                editor.edit_sequence(place, Type::List, |open, _| {
                    Ok(previous
                        .and_then(|item| open.sequence.index_of(item, 0))
                        .map_or(0, |index| index + 1))
                })
            };
            previous = Some(match origin {
                Origin::New => {
                    next_index(self).and_then(|index| self.insert_item(place, index, item))?
                }
                Origin::Moved(from) => next_index(self)
                    .and_then(|index| self.move_item(place, items[from].fact, index))
                    .map(|()| items[from].fact)?,
                Origin::Kept(from) => {
                    let before = self.draft.edits;
                    match (items[from].nested().filter(|_| old[from] != *item), item) {
                        (Some((entity, _)), Document::Object(members)) => {
                            self.put_object(entity, members)?
                        }
                        (Some((entity, _)), Document::List(inner)) => self.put_list(
                            Place {
                                entity,
                                attribute: ValueRef::String(ITEMS),
                            },
                            inner,
                        )?,
                        _ => {}
                    }
                    if self.draft.edits != before {
                        self.mark_edited(place, items[from].fact)?;
                    }
                    items[from].fact
                }
            });
        }
        Ok(())
    }

    /// Says, once, that this device has edited inside another's list item. See `list.dl`.
    fn mark_edited(&mut self, place: Place<'_>, item: Digest) -> Result<()> {
        let (view, mut is_others) = (self.view, false);
        view.fact(item, &mut |found| {
            is_others = view.commit(found.record.number.commit)?.author != self.device;
            Ok(())
        })?;
        let (lane, item_name) = (self.lane(), hash(&[ValueRef::Bytes(&item.0)]));
        let attribute = Type::List.attribute(
            place.attribute,
            &["edited", &item_name, &lane].map(ValueRef::String),
        );
        if !is_others
            || self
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

/// The items as a set, if they can be one without losing any.
fn distinct_values(items: &[Document]) -> Option<BTreeSet<&Value>> {
    items
        .iter()
        .map(Document::as_value)
        .collect::<Option<BTreeSet<_>>>()
        .filter(|values| values.len() == items.len() && !items.is_empty())
}
