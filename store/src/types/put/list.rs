//! Making a list equal to an array.
//!
//! `put` says what a list is to hold, so what two devices both put there must be there once. Their
//! insertions are therefore the same facts, with tags that follow from what they insert:
//!
//! - **A record with an ID** is inserted in the root's gap, with a tag from its
//!   [fingerprint](Identity::fingerprints), and then moved to its place. It is one item wherever
//!   each device has put it.
//! - **Any other item** gets a tag from its content and its gap. It is one item if both devices put
//!   it in the same gap.

use pomodb_core::Result;
use pomodb_core::crdt::diff::{self, Identity, Origin};
use pomodb_core::crdt::layout::{BOX_TAG_PREFIX, BOXED_VALUE, Content, Type};
use pomodb_core::model::parts::hash;
use pomodb_core::model::{Digest, Document, Fact, Value, ValueRef};

use super::Put;
use crate::types::list::{Item, Nested, items_of};
use crate::types::{Editor, Place, is_packable, random_tag, seeded_tag};

impl Put<'_, '_> {
    /// Removes the items that have gone, and then puts each of `new` in place behind the one
    /// before.
    pub(super) fn list(&mut self, place: Place<'_>, new: &[Document]) -> Result<()> {
        let editor = &mut *self.editor;
        let items = editor.reading().items(place)?;
        let old = editor.reading().list(&items, 0)?;
        if !old.is_empty() && old == new {
            return Ok(());
        }
        let attribute = place.attribute.to_value();
        let name = attribute.as_str().unwrap_or_default();
        let identity = Identity::find(self.item_keys, name, &old, new);
        let origins = diff::list(&old, new, identity.as_ref());
        let fingerprints = match &identity {
            Some(identity) => identity.fingerprints(new),
            None => vec![None; new.len()],
        };
        editor.draft.families.insert(attribute, true);
        editor.declare(place, Type::List)?;
        editor.remove_all_but(place, old.len(), &origins)?;

        let mut previous = None;
        for ((origin, content), fingerprint) in origins.into_iter().zip(new).zip(fingerprints) {
            let item = match (origin, fingerprint) {
                (Origin::New, Some(fingerprint)) => {
                    self.insert_record(place, previous, fingerprint, content)?
                }
                (Origin::New, None) => self.insert_behind(place, previous, content)?,
                (Origin::Kept(from) | Origin::Moved(from), _) => {
                    if origin == Origin::Moved(from) {
                        self.editor.move_behind(place, previous, items[from].fact)?;
                    }
                    if old[from] != *content {
                        self.edit_item(place, &items[from], content)?;
                    }
                    items[from].fact
                }
            };
            previous = Some(item);
        }
        Ok(())
    }

    /// Inserts an item that no other device's insertion can be taken for.
    pub fn insert_item(&mut self, place: Place<'_>, index: usize, item: &Document) -> Result<()> {
        let (tag, content) = self.write_item(place, random_tag(self.editor.host)?, item)?;
        self.editor
            .insert(place, |list| list.insert(index, tag, content))?;
        Ok(())
    }

    fn insert_behind(
        &mut self,
        place: Place<'_>,
        previous: Option<Digest>,
        item: &Document,
    ) -> Result<Digest> {
        let (index, tag) = self
            .editor
            .spot_behind(place, previous, Digest::of_content(item))?;
        let (tag, content) = self.write_item(place, tag, item)?;
        self.editor
            .insert(place, |list| list.insert(index, tag, content))
    }

    fn insert_record(
        &mut self,
        place: Place<'_>,
        previous: Option<Digest>,
        fingerprint: Digest,
        record: &Document,
    ) -> Result<Digest> {
        let tag = self.editor.edit_sequence(place, Type::List, |open, _| {
            let mut tag = seeded_tag(&[ValueRef::Bytes(&fingerprint.0)]);
            // The list may have had this ID before, and what is removed stays removed.
            while open.sequence.has_at_root(&tag) {
                tag = seeded_tag(&[ValueRef::String(&tag)]);
            }
            Ok(tag)
        })?;
        let (tag, content) = self.write_item(place, tag, record)?;
        let item = self
            .editor
            .insert(place, |list| list.insert_at_root(tag, content))?;
        self.editor.move_behind(place, previous, item)?;
        Ok(item)
    }

    /// Writes what is nested in a new item. Returns the tag and the content of its insertion.
    fn write_item(
        &mut self,
        place: Place<'_>,
        mut tag: String,
        item: &Document,
    ) -> Result<(String, Content)> {
        let nested = match item {
            Document::Null => return Ok((tag, Content::Item(None))),
            Document::Value(value) if is_packable(value.into()) => {
                return Ok((tag, Content::Item(Some(value.clone()))));
            }
            Document::Value(_) => {
                tag.replace_range(..1, BOX_TAG_PREFIX.encode_utf8(&mut [0; 1]));
                Nested::Object
            }
            Document::Object(_) => Nested::Object,
            Document::List(_) => Nested::List,
        };
        let name = nested.entity(place, &tag);
        let entity = name.as_bytes();
        self.editor.note_nested(entity, place.entity, None)?;
        // An item is removed whole, so a nonce on its members would keep none of them.
        let mut inside = Put {
            editor: self.editor,
            nonce: None,
            item_keys: self.item_keys,
            restarts_counters: self.restarts_counters,
        };
        match item {
            Document::Object(members) => inside.object(entity, members)?,
            Document::List(items) => inside.list(items_of(entity), items)?,
            _ => _ = inside.member(Place::new(entity, &BOXED_VALUE.into()), item)?,
        }
        Ok((tag, Content::Item(Some(Value::from(name)))))
    }

    fn edit_item(&mut self, place: Place<'_>, item: &Item, new: &Document) -> Result<()> {
        let edits_before = self.editor.draft.edits;
        match (item.nested(), new) {
            (Some((entity, _)), Document::Object(members)) => self.object(entity, members)?,
            (Some((entity, _)), Document::List(inner)) => self.list(items_of(entity), inner)?,
            _ => {}
        }
        if self.editor.draft.edits != edits_before {
            self.editor.mark_edited(place, item.fact)?;
        }
        Ok(())
    }
}

impl Editor<'_> {
    /// Removes those of a list's `length` items that none of the new ones comes from.
    fn remove_all_but(&mut self, place: Place<'_>, length: usize, new: &[Origin]) -> Result<()> {
        let mut stays = vec![false; length];
        for origin in new {
            if let Origin::Kept(from) | Origin::Moved(from) = *origin {
                stays[from] = true;
            }
        }
        // From the end, so that each removal leaves the indexes of the others as they were.
        for index in (0..length).rev().filter(|index| !stays[*index]) {
            self.remove_item(place, index, 0)?;
        }
        Ok(())
    }

    fn move_behind(
        &mut self,
        place: Place<'_>,
        previous: Option<Digest>,
        item: Digest,
    ) -> Result<()> {
        let (index, tag) = self.spot_behind(place, previous, item)?;
        self.move_item(place, item, index, tag)
    }

    /// The index behind the `previous` item, or without one the start, and the tag for putting
    /// there what `content` stands for.
    fn spot_behind(
        &mut self,
        place: Place<'_>,
        previous: Option<Digest>,
        content: Digest,
    ) -> Result<(usize, String)> {
        self.edit_sequence(place, Type::List, |open, _| {
            let before = previous.and_then(|item| open.sequence.index_of(item, 0));
            let index = before.map_or(0, |index| index + 1);
            Ok((index, open.tag_at(index, ValueRef::Bytes(&content.0))))
        })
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
        let mark = Fact::new(place.entity.to_vec(), attribute, true.into(), vec![item])?;
        self.draft.append(mark);
        Ok(())
    }
}
