//! A transaction's edits of sets, counters, text, lists, trees and documents. The facts that each
//! writes are the business of `types`.

use pomodb_core::crdt::layout::Type;
use pomodb_core::model::{Document, Value};
use pomodb_core::{ErrorKind, Result};
use serde::Serialize;

use super::transaction::Transaction;
use crate::types::normalized;

impl Transaction<'_> {
    /// Adds an element to a set. It stays there unless a device that has seen this addition removes it.
    pub fn add(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        element: impl Into<Value>,
    ) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor.add(place, (&element.into()).into())
        })
    }

    /// Removes an element from a set. A concurrent addition wins.
    pub fn remove(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        element: impl Into<Value>,
    ) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor.remove(place, (&element.into()).into())
        })
    }

    /// Adds to a counter; `amount` may be negative. Concurrent increments all count.
    ///
    /// A slot that holds a single integer becomes a counter that starts from it.
    pub fn increment(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        amount: i64,
    ) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor.increment(place, amount)
        })
    }

    /// Removes `count` code points of a text at `index`, and inserts `text` there. What two devices
    /// type in one place is never interleaved. [`TextUnit`](crate::TextUnit) converts other offsets.
    ///
    /// A slot that holds a single string becomes a text that starts as that string.
    ///
    /// ```
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// space.transact(|tx| tx.splice("note", "body", 0, 0, "Привет, 🌍"))?;
    /// space.transact(|tx| tx.splice("note", "body", 8, 1, "мир"))?;
    /// assert_eq!(space.get("note", "body")?, Some("Привет, мир".into()));
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn splice(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        index: usize,
        count: usize,
        text: &str,
    ) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor.splice(place, index, count, text)
        })
    }

    /// Inserts an item into a list, so that it is at `index`. It may be a value or a nested [`Document`].
    pub fn insert_item(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        index: usize,
        item: impl Into<Document>,
    ) -> Result<()> {
        let item = normalized(&item.into(), 2)?;
        self.edit_slot(entity, attribute, |editor, place| {
            editor
                .open_list(place, index, 1)
                .and_then(|()| editor.insert_item(place, index, &item))
                .map(drop)
        })
    }

    /// Inserts an item at the end of a list.
    pub fn push_item(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        item: impl Into<Document>,
    ) -> Result<()> {
        let attribute = attribute.into();
        let length = self.edit_slot(&entity, &attribute, |editor, place| {
            editor.length(place, Type::List)
        })?;
        self.insert_item(entity, attribute, length, item)
    }

    /// Removes the item at `index` from a list. That wins over a concurrent move of it.
    pub fn remove_item(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        index: usize,
    ) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor
                .open_list(place, index, 0)
                .and_then(|()| editor.remove_item(place, index, 0))
        })
    }

    /// Moves a list's item so that it ends up at `to`. Of concurrent moves the latest wins, and the item
    /// is never there twice.
    pub fn move_item(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        from: usize,
        to: usize,
    ) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor.move_index(place, from, to)
        })
    }

    /// Places a node under a parent, with all that is below it. Every tree hangs from the node `"root"`,
    /// and a parent that has no place yet goes there. The relation `child` shows the result.
    ///
    /// A move that would put a node below itself is refused. If concurrent moves do that together, the
    /// newest of them goes to the root instead.
    pub fn move_node(&mut self, node: impl AsRef<[u8]>, parent: impl AsRef<[u8]>) -> Result<()> {
        self.edit(|editor| editor.move_node(node.as_ref(), parent.as_ref()))
    }

    /// Takes a node and all below it out of the tree. Their attributes stay. If another device moves a
    /// node under one of them meanwhile, that one comes back under the root.
    pub fn remove_node(&mut self, node: impl AsRef<[u8]>) -> Result<()> {
        self.edit(|editor| editor.remove_node(node.as_ref()))
    }

    /// Makes an entity equal to what `document` serializes to as JSON, by writing only what differs. So
    /// edits to different parts on two devices both survive.
    ///
    /// Objects merge key by key, arrays are lists, and a null member is absent. A slot that holds a
    /// text, a counter or a set keeps that type where the new value fits it.
    ///
    /// ```
    /// #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    /// struct Recipe { title: String, steps: Vec<String> }
    ///
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// let soup = Recipe { title: "Soup".into(), steps: vec!["chop".into(), "boil".into()] };
    /// space.transact(|tx| tx.put("recipe/1", &soup))?;
    /// assert_eq!(space.snapshot()?.entity("recipe/1")?.unwrap().deserialize::<Recipe>()?, soup);
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn put(
        &mut self,
        entity: impl AsRef<[u8]>,
        document: &(impl Serialize + ?Sized),
    ) -> Result<()> {
        let Document::Object(members) = normalized(&Document::from_serde(document)?, 0)? else {
            return Err(ErrorKind::InvalidValue
                .error("an entity is an object; put an array or a single value under a key"));
        };
        self.edit(|editor| editor.put_object(entity.as_ref(), &members))
    }

    /// [`put`](Transaction::put) for one attribute, leaving the others alone. Says whether it wrote anything.
    pub fn put_attribute(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        document: impl Into<Document>,
    ) -> Result<bool> {
        let document = normalized(&document.into(), 1)?;
        self.edit_slot(entity, attribute, |editor, place| {
            let before = editor.draft.edits;
            editor
                .put_member(place, &document)
                .map(|()| editor.draft.edits != before)
        })
    }
}
