//! Every public edit of a transaction: registers, sets, counters, text, lists, trees, documents,
//! tables and modules.
//!
//! The facts that each writes are the business of `types`.

use std::collections::BTreeMap;

use data_encoding::BASE32_DNSSEC;
use pomodb_core::crdt::layout::Type;
use pomodb_core::lang::check_module;
#[cfg(feature = "sql")]
use pomodb_core::lang::sql::Script;
use pomodb_core::model::{Cid, Digest, Document, Fact, Value, ValueRef};
use pomodb_core::{ErrorKind, Result};
use serde::Serialize;

use super::operation::{self, Operation};
use super::rows::{self, RowWritten};
#[cfg(feature = "sql")]
use super::sql::{self, Executed};
use super::transaction::Transaction;
use crate::index::keys;
use crate::read::catalog::{Mode, SpaceCatalog};
use crate::read::query::Query;
use crate::read::table::Table;
use crate::types::{Editor, Place, modules, normalized, normalized_member, writable};

/// Documents may nest only so deep. These count the objects and lists around each thing.
const ENTITY_DEPTH: usize = 0;
const MEMBER_DEPTH: usize = 1;
const ITEM_DEPTH: usize = 2;

impl Transaction<'_> {
    /// A name for a new entity: 128 random bits, as 26 letters and digits.
    pub fn new_id(&self) -> Result<String> {
        self.target.follow_thread();
        let bits = self.target.shared().host.random::<16>()?;
        Ok(BASE32_DNSSEC.encode(&*bits))
    }

    /// Gives a slot a value, in place of all that this replica sees there.
    ///
    /// It writes even if the value is the same, so that it outlives a concurrent delete. Two
    /// devices that set the same value from the same state make the same fact.
    pub fn set(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        value: impl Into<Value>,
    ) -> Result<()> {
        let attribute = writable(attribute)?;
        let value = value.into();
        ValueRef::from(&value).check()?;
        let entity = entity.as_ref();
        self.edit_entity(entity, |editor| {
            editor.set_cell(entity, attribute, value, None)
        })
    }

    /// Retracts what this replica sees in a slot, of whatever type. A concurrent write survives.
    pub fn unset(&mut self, entity: impl AsRef<[u8]>, attribute: impl Into<Value>) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor.clear_cell(place, ENTITY_DEPTH)
        })
    }

    /// Retracts all that this replica sees of an entity. Concurrent writes survive. A node
    /// leaves the tree, as by [`remove_node`](Transaction::remove_node).
    pub fn delete(&mut self, entity: impl AsRef<[u8]>) -> Result<()> {
        self.edit(|editor| editor.delete(entity.as_ref(), ENTITY_DEPTH))
    }

    /// Writes a fact with exactly these causes, and returns its CID.
    ///
    /// It supersedes the causes that are in its own slot; the others record provenance. A cause may
    /// name a fact that this replica lacks.
    pub fn fact(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        value: impl Into<Value>,
        causes: &[Cid],
    ) -> Result<Cid> {
        let causes = causes.iter().map(Fact::cause).collect::<Result<_>>()?;
        let fact = Fact::new(
            entity.as_ref().to_vec(),
            writable(attribute)?,
            value.into(),
            causes,
        )?;
        let cid = fact.digest().cid();
        let now = self.target.shared().host.now();
        let Editor { view, draft, .. } = self.editor()?;
        draft.insert(view, fact, now)?;
        Ok(cid)
    }

    /// Adds an element to a set. It stays there unless a device that has seen this addition removes
    /// it.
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
    /// type in one place is never interleaved. [`TextUnit`](crate::TextUnit) converts other
    /// offsets.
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

    /// Inserts an item into a list, so that it is at `index`. It may be a value or a nested
    /// [`Document`].
    pub fn insert_item(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        index: usize,
        item: impl Into<Document>,
    ) -> Result<()> {
        let item = normalized(&item.into(), ITEM_DEPTH)?;
        let attribute = writable(attribute)?;
        let place = Place::new(entity.as_ref(), &attribute);
        self.edit_document(place.entity, None, |put| {
            put.editor.open_list_to_insert(place, index)?;
            put.insert_item(place, index, &item)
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
            editor.open_list_at_item(place, index)?;
            editor.remove_item(place, index, ENTITY_DEPTH)
        })
    }

    /// Moves a list's item so that it ends up at `to`. Of concurrent moves the latest wins, and the
    /// item is never there twice.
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

    /// Places a node under a parent, with all that is below it. Every tree hangs from the node
    /// `"root"`, and a parent that has no place yet goes there. The relation `child` shows the
    /// result.
    ///
    /// A move that would put a node below itself is refused. If concurrent moves do that together,
    /// the newest of them goes to the root instead.
    pub fn move_node(&mut self, node: impl AsRef<[u8]>, parent: impl AsRef<[u8]>) -> Result<()> {
        self.edit(|editor| editor.move_node(node.as_ref(), parent.as_ref()))
    }

    /// Takes a node and all below it out of the tree. Their attributes stay. If another device
    /// moves a node under one of them meanwhile, that one comes back under the root. If it moves
    /// one of them elsewhere, that one stays, with all that was below it.
    pub fn remove_node(&mut self, node: impl AsRef<[u8]>) -> Result<()> {
        self.edit(|editor| editor.remove_node(node.as_ref()))
    }

    /// Makes an entity equal to what `document` serializes to as JSON, by writing only what
    /// differs. So edits to different parts on two devices both survive.
    ///
    /// Objects merge key by key, arrays are lists, and a null member is absent. A slot that holds a
    /// text, a counter or a set keeps that type where the new value fits it. The records of a list
    /// are told apart by a member such as `id`: see
    /// [`identify_items_by`](Transaction::identify_items_by).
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
        let document = normalized(&Document::from_serde(document)?, ENTITY_DEPTH)?;
        let Document::Object(members) = &document else {
            return Err(ErrorKind::InvalidValue
                .error("an entity is an object; put an array or a single value under a key"));
        };
        let entity = entity.as_ref();
        let nonce = Some(Digest::nonce_of(&document));
        self.edit_document(entity, nonce, |put| put.object(entity, members))
    }

    /// Names the members that identify the records of lists, for each later `put` of this
    /// transaction. A list goes by the first that its records have, which may be a path such as
    /// `user.id`. Other lists go by `id` and its like, or else by how their records resemble.
    ///
    /// Records with the same value there are one item, even if two devices add them apart.
    ///
    /// ```
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// let garage = serde_json::json!({"cars": [{"plate": "EMD-7", "parked": true}]});
    /// space.transact(|tx| {
    ///     tx.identify_items_by(["plate"]);
    ///     tx.put("garage", &garage)
    /// })?;
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn identify_items_by(&mut self, keys: impl IntoIterator<Item = impl Into<String>>) {
        self.item_keys = keys.into_iter().map(Into::into).collect();
    }

    /// [`put`](Transaction::put) for the given attributes, leaving the others alone. Says how many
    /// of them it changed.
    ///
    /// This is for loading records from elsewhere. So a number is a counter's new start, which
    /// counts once however many devices load it.
    pub fn put_attributes<N: Into<Value>, V: Into<Document>>(
        &mut self,
        entity: impl AsRef<[u8]>,
        members: impl IntoIterator<Item = (N, V)>,
    ) -> Result<u64> {
        let mut record = BTreeMap::new();
        for (attribute, member) in members {
            let member = normalized_member(&member.into(), MEMBER_DEPTH)?;
            record.insert(writable(attribute)?, member);
        }
        let record = Document::Object(record);
        let entity = entity.as_ref();
        self.edit_document(entity, Some(Digest::nonce_of(&record)), |put| {
            put.restarts_counters = true;
            let mut changed = 0;
            for (attribute, member) in record.members() {
                changed += u64::from(put.member(Place::new(entity, attribute), member)?);
            }
            Ok(changed)
        })
    }

    /// [`put`](Transaction::put) for one attribute, leaving the others alone. Says whether it wrote
    /// anything.
    pub fn put_attribute(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        document: impl Into<Document>,
    ) -> Result<bool> {
        let document = normalized_member(&document.into(), MEMBER_DEPTH)?;
        let attribute = writable(attribute)?;
        let place = Place::new(entity.as_ref(), &attribute);
        // A single value is all that there is to the document, so it needs nothing to set it apart.
        let nonce = match document {
            Document::Value(_) => None,
            _ => Some(Digest::nonce_of(&document)),
        };
        self.edit_document(place.entity, nonce, |put| put.member(place, &document))
    }

    /// Inserts a row, or updates the one with its key, writing only the values that differ. Columns
    /// that are not given keep what they have.
    ///
    /// Each cell is a column's name, in whatever case, and a single value. As files have them, a
    /// boolean may be 0 or 1, a CID its text, and bytes the text of their DAG-JSON.
    ///
    /// `entity` is the row's name, if the record comes with one, as an exported one does. It must
    /// agree with the key. In a table that declares no key it is the key, and without it the row is
    /// a new one.
    pub fn put_row<N: Into<Value>, V: Into<Document>>(
        &mut self,
        table: &Table,
        entity: Option<&str>,
        cells: impl IntoIterator<Item = (N, V)>,
    ) -> Result<RowWritten> {
        let cells = cells
            .into_iter()
            .map(|(name, content)| (name.into(), content.into()));
        rows::put_row(self, &table.0, entity, cells)
    }

    /// [`Space::execute`](crate::Space::execute) within this transaction. If the script fails after
    /// it has written something, the transaction cannot be committed.
    #[cfg(feature = "sql")]
    pub fn execute(&mut self, script: impl Into<Query>) -> Result<Executed> {
        let query = script.into();
        let script = Script::parse(&query.name, &query.text)?;
        sql::run_script(self, &query, &script)
    }

    /// Makes an edit that is given as data.
    pub fn apply(&mut self, operation: Operation) -> Result<()> {
        operation::apply(self, operation)
    }

    /// Stores rules in the space, where any member's programs can load them with `#use name`.
    ///
    /// The rules are checked first. Their parameters and custom functions are left to the program.
    pub fn put_module(&mut self, name: &str, rules: &str) -> Result<()> {
        let entity = modules::entity(name)?;
        // Where other modules use this one, the check must see its new rules and not the stored
        // ones.
        let with_new_rules = Query::new("").module(name, rules);
        let surroundings = self.target.surroundings()?;
        let catalog =
            SpaceCatalog::new(&with_new_rules, self.reading()?, &surroundings, Mode::Once);
        check_module(name, rules, &catalog)?;
        let Editor { view, draft, .. } = self.editor()?;
        draft.set(view, &entity, modules::ATTRIBUTE.into(), rules.into())?;
        Ok(())
    }

    /// Removes a stored module.
    pub fn remove_module(&mut self, name: &str) -> Result<()> {
        let Editor { view, draft, .. } = self.editor()?;
        let entity = modules::entity(name)?;
        draft.retract(
            view,
            keys::slot(&entity, ValueRef::String(modules::ATTRIBUTE)),
        )?;
        Ok(())
    }
}
