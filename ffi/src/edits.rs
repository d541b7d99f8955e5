//! The edits of a transaction: to registers, sets, counters, text, lists, trees and documents.
//!
//! Each function reads its arguments and calls the matching method of `pomodb::Transaction`.

use pomodb::{Document, Value};

use crate::arguments::output_handle_if_wanted;
use crate::result::pomo_result;
use crate::text_unit::text_unit;
use crate::transaction::{pomo_transaction, with_transaction};
use crate::value::{parse_all, pomo_buffer, pomo_str, pomo_value};

/// Gives an attribute a value, in place of whatever it holds. It only borrows. One thread at a
/// time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_set(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    value: pomo_value,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.set(entity.bytes()?, attribute.attribute()?, value.read()?)?)
    })
}

/// Empties an attribute. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_unset(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.unset(entity.bytes()?, attribute.attribute()?)?)
    })
}

/// Empties every attribute of an entity. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_delete(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| Ok(tx.delete(entity.bytes()?)?))
}

/// Writes a fact with exactly these causes, which are CIDs. `out` may be NULL; otherwise the caller
/// frees `*out`, its CID. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_fact(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    value: pomo_value,
    causes: *const pomo_str,
    cause_count: usize,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        let causes = parse_all(causes, cause_count)?;
        let fact = tx.fact(
            entity.bytes()?,
            attribute.attribute()?,
            value.read()?,
            &causes,
        )?;
        output_handle_if_wanted(out, pomo_buffer::of(fact))
    })
}

/// Adds an element to a set. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_add(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    element: pomo_value,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.add(entity.bytes()?, attribute.attribute()?, element.read()?)?)
    })
}

/// Removes an element from a set. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_remove(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    element: pomo_value,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.remove(entity.bytes()?, attribute.attribute()?, element.read()?)?)
    })
}

/// Adds to a counter. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_increment(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    amount: i64,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.increment(entity.bytes()?, attribute.attribute()?, amount)?)
    })
}

/// Replaces `count` units of a text from `start`. `unit` is POMO_CODE_POINTS, POMO_UTF8 or
/// POMO_UTF16. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_splice(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    unit: u32,
    start: usize,
    count: usize,
    text: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        let entity = entity.bytes()?;
        let attribute = attribute.attribute()?;
        // A count in another unit cannot be converted by itself, so both ends are.
        let mut range = start..start.saturating_add(count);
        if let Some(unit) = text_unit(unit)? {
            let current = tx.get(entity, &attribute)?;
            let current = current.as_ref().and_then(Value::as_str).unwrap_or_default();
            range = unit.to_index(current, range.start)?..unit.to_index(current, range.end)?;
        }
        Ok(tx.splice(entity, attribute, range.start, range.len(), text.text()?)?)
    })
}

/// Inserts a value into a list, so that it is at `index`. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_insert_item(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    index: usize,
    item: pomo_value,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.insert_item(entity.bytes()?, attribute.attribute()?, index, item.read()?)?)
    })
}

/// Inserts any JSON into a list, so that it is at `index`. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_insert_json(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    index: usize,
    item: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        let entity = entity.bytes()?;
        let attribute = attribute.attribute()?;
        let item: Document = item.parse()?;
        Ok(tx.insert_item(entity, attribute, index, item)?)
    })
}

/// Removes an item from a list. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_remove_item(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    index: usize,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.remove_item(entity.bytes()?, attribute.attribute()?, index)?)
    })
}

/// Moves an item of a list, so that it is at `to`. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_move_item(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    from: usize,
    to: usize,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.move_item(entity.bytes()?, attribute.attribute()?, from, to)?)
    })
}

/// Puts a node of a tree under `parent`, which may be "root". It only borrows. One thread at a
/// time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_move_node(
    transaction: *mut pomo_transaction,
    node: pomo_str,
    parent: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.move_node(node.bytes()?, parent.bytes()?)?)
    })
}

/// Takes a node, and all below it, out of the tree. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_remove_node(
    transaction: *mut pomo_transaction,
    node: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| Ok(tx.remove_node(node.bytes()?)?))
}

/// Makes an entity equal to a JSON object, by writing only what differs. It only borrows. One
/// thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_put(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    document: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.put(entity.bytes()?, &document.parse::<Document>()?)?)
    })
}

/// Names the member that identifies the records of lists, for each later put of this transaction,
/// in place of "id" and its like. It may be a path such as "user.id". It only borrows. One thread
/// at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_identify_items_by(
    transaction: *mut pomo_transaction,
    key: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        tx.identify_items_by([key.text()?]);
        Ok(())
    })
}

/// Stores rules that programs can load with #use. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_put_module(
    transaction: *mut pomo_transaction,
    name: pomo_str,
    rules: pomo_str,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        Ok(tx.put_module(name.text()?, rules.text()?)?)
    })
}
