//! Edits as data, for front ends that receive them from a file, a socket or another language.

use pomodb_core::Result;
use pomodb_core::model::{Cid, Document, Value};

use super::transaction::Transaction;

/// One edit for [`Transaction::apply`]. Each variant does what the method that it links to does,
/// and its fields are that method's arguments.
///
/// It parses from the JSON of one line of `pomo apply`. `docs/cli.md` lists the JSON names of the
/// operations and their keys, under "Operations".
///
/// ```
/// use pomodb::Operation;
///
/// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
/// let line = r#"{"op":"incr","entity":"door","attribute":"visits","value":1}"#;
/// let visit: Operation = line.parse()?;
/// let name = Operation::Set {
///     entity: "door".into(),
///     attribute: "name".into(),
///     value: "Front".into(),
/// };
/// space.transact(|tx| {
///     tx.apply(visit)?;
///     tx.apply(name)
/// })?;
/// assert_eq!(space.get("door", "visits")?, Some(1.into()));
/// # Ok::<(), pomodb::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the methods document their arguments")]
pub enum Operation {
    /// [`Transaction::set`].
    Set {
        entity: Vec<u8>,
        attribute: Value,
        value: Value,
    },
    /// [`Transaction::unset`].
    Unset { entity: Vec<u8>, attribute: Value },
    /// [`Transaction::delete`].
    Delete { entity: Vec<u8> },
    /// [`Transaction::fact`].
    Fact {
        entity: Vec<u8>,
        attribute: Value,
        value: Value,
        causes: Vec<Cid>,
    },
    /// [`Transaction::add`].
    Add {
        entity: Vec<u8>,
        attribute: Value,
        element: Value,
    },
    /// [`Transaction::remove`].
    Remove {
        entity: Vec<u8>,
        attribute: Value,
        element: Value,
    },
    /// [`Transaction::increment`].
    Increment {
        entity: Vec<u8>,
        attribute: Value,
        amount: i64,
    },
    /// [`Transaction::splice`].
    Splice {
        entity: Vec<u8>,
        attribute: Value,
        index: usize,
        count: usize,
        text: String,
    },
    /// [`Transaction::insert_item`].
    InsertItem {
        entity: Vec<u8>,
        attribute: Value,
        index: usize,
        item: Document,
    },
    /// [`Transaction::remove_item`].
    RemoveItem {
        entity: Vec<u8>,
        attribute: Value,
        index: usize,
    },
    /// [`Transaction::move_item`].
    MoveItem {
        entity: Vec<u8>,
        attribute: Value,
        from: usize,
        to: usize,
    },
    /// [`Transaction::move_node`].
    MoveNode { node: Vec<u8>, parent: Vec<u8> },
    /// [`Transaction::remove_node`].
    RemoveNode { node: Vec<u8> },
    /// [`Transaction::put`]. Any `item_keys` hold for this document, as by
    /// [`Transaction::identify_items_by`].
    Put {
        entity: Vec<u8>,
        document: Document,
        item_keys: Vec<String>,
    },
    /// [`Transaction::split_epoch`], which JSON calls `commit`.
    SplitEpoch,
}

impl Operation {
    /// The entity or node that it edits, if it is an edit.
    pub fn entity(&self) -> Option<&[u8]> {
        match self {
            Operation::Set { entity, .. }
            | Operation::Unset { entity, .. }
            | Operation::Delete { entity }
            | Operation::Fact { entity, .. }
            | Operation::Add { entity, .. }
            | Operation::Remove { entity, .. }
            | Operation::Increment { entity, .. }
            | Operation::Splice { entity, .. }
            | Operation::InsertItem { entity, .. }
            | Operation::RemoveItem { entity, .. }
            | Operation::MoveItem { entity, .. }
            | Operation::Put { entity, .. } => Some(entity),
            Operation::MoveNode { node, .. } | Operation::RemoveNode { node } => Some(node),
            Operation::SplitEpoch => None,
        }
    }
}

/// Calls the method that an operation stands for.
pub fn apply(transaction: &mut Transaction<'_>, operation: Operation) -> Result<()> {
    match operation {
        Operation::Set {
            entity,
            attribute,
            value,
        } => transaction.set(entity, attribute, value),
        Operation::Unset { entity, attribute } => transaction.unset(entity, attribute),
        Operation::Delete { entity } => transaction.delete(entity),
        Operation::Fact {
            entity,
            attribute,
            value,
            causes,
        } => {
            transaction.fact(entity, attribute, value, &causes)?;
            Ok(())
        }
        Operation::Add {
            entity,
            attribute,
            element,
        } => transaction.add(entity, attribute, element),
        Operation::Remove {
            entity,
            attribute,
            element,
        } => transaction.remove(entity, attribute, element),
        Operation::Increment {
            entity,
            attribute,
            amount,
        } => transaction.increment(entity, attribute, amount),
        Operation::Splice {
            entity,
            attribute,
            index,
            count,
            text,
        } => transaction.splice(entity, attribute, index, count, &text),
        Operation::InsertItem {
            entity,
            attribute,
            index,
            item,
        } => transaction.insert_item(entity, attribute, index, item),
        Operation::RemoveItem {
            entity,
            attribute,
            index,
        } => transaction.remove_item(entity, attribute, index),
        Operation::MoveItem {
            entity,
            attribute,
            from,
            to,
        } => transaction.move_item(entity, attribute, from, to),
        Operation::MoveNode { node, parent } => transaction.move_node(node, parent),
        Operation::RemoveNode { node } => transaction.remove_node(node),
        Operation::Put {
            entity,
            document,
            item_keys,
        } => {
            let count = item_keys.len();
            transaction.item_keys.splice(..0, item_keys);
            let outcome = transaction.put(entity, &document);
            transaction.item_keys.drain(..count);
            outcome
        }
        Operation::SplitEpoch => transaction.split_epoch(),
    }
}
