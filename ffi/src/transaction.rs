//! Writing.

use std::sync::Arc;

use pomodb::{Document, ErrorKind, Query, TextUnit, Transaction, Value};

use crate::arguments::{array, free, give, handle, handle_mut, offer, put, take};
use crate::error::{Outcome, call, pomo_result};
use crate::query::{current, pomo_query};
use crate::replica::Home;
use crate::rows::pomo_rows;
use crate::snapshot::{json, pomo_snapshot, single};
use crate::space::pomo_space;
use crate::value::{pomo_buffer, pomo_str, pomo_value};

/// What the offsets of a splice count.
pub const POMO_CODE_POINTS: u32 = 0;
pub const POMO_UTF8: u32 = 1;
pub const POMO_UTF16: u32 = 2;

/// Edits that become one commit. Each sees those before it. It holds the replica's write lock, and may move
/// from one thread to another. It is open on the thread that began it or last edited with it, where any other
/// call that would wait for it fails with POMO_STORE_LOCKED.
pub struct pomo_transaction {
    transaction: Transaction<'static>,
    /// Whose callbacks to run after the commit. A what-if has none.
    home: Option<Arc<Home>>,
}

/// The header promises this.
const _: fn() = || {
    fn moves_between_threads<T: Send>() {}
    moves_between_threads::<pomo_transaction>();
};

unsafe fn edit(
    transaction: *mut pomo_transaction,
    edit: impl FnOnce(&mut Transaction<'_>) -> Outcome,
) -> pomo_result {
    call(|| edit(&mut handle_mut(transaction)?.transaction))
}

/// Begins a transaction, after waiting for any other on the replica. The caller commits or frees `*out`. Any
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_begin(
    space: *const pomo_space,
    out: *mut *mut pomo_transaction,
) -> pomo_result {
    call(|| {
        let pomo_space { space, home } = handle(space)?;
        give(out, || {
            Ok(pomo_transaction {
                transaction: space.transaction()?,
                home: Some(home.clone()),
            })
        })
    })
}

/// Begins edits that are never stored, and need no role and no lock. The caller frees `*out`, or passes it to
/// pomo_what_if_end. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_what_if_begin(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_transaction,
) -> pomo_result {
    call(|| {
        give(out, || {
            Ok(pomo_transaction {
                transaction: handle(snapshot)?.0.begin_what_if(),
                home: None,
            })
        })
    })
}

/// Takes the transaction, whether or not this succeeds, and gives the snapshot as it would be after its edits. The
/// caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_what_if_end(
    transaction: *mut pomo_transaction,
    out: *mut *mut pomo_snapshot,
) -> pomo_result {
    call(|| {
        let taken = take(transaction)?;
        give(out, || Ok(pomo_snapshot(taken.transaction.end_what_if()?)))
    })
}

/// Takes the transaction, whether or not this succeeds, and makes its edits durable. `out_commit` may be NULL;
/// otherwise the caller frees `*out_commit`, the commit's CID, which is empty if nothing was written. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_commit(
    transaction: *mut pomo_transaction,
    out_commit: *mut *mut pomo_buffer,
) -> pomo_result {
    call(|| {
        let taken = take(transaction)?;
        let Some(home) = taken.home else {
            let message = "a what-if cannot be committed; pass it to pomo_what_if_end";
            return Err(ErrorKind::Operation.error(message).into());
        };
        let committed = taken.transaction.commit();
        offer(
            out_commit,
            home.after(committed)?
                .map(pomo_buffer::of)
                .unwrap_or_default(),
        )
    })
}

/// Takes the transaction, and discards its edits. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_free(transaction: *mut pomo_transaction) {
    free(transaction);
}

/// Answers a query, with the transaction's edits. The caller frees `*out`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_query(
    transaction: *mut pomo_transaction,
    query: *const pomo_query,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    edit(transaction, |tx| {
        give(out, || {
            Ok(pomo_rows::of_result(&tx.query(current(query)?)?))
        })
    })
}

/// Runs a script from pomo_query_prepare_sql. If it fails after it has written something, the transaction cannot be
/// committed. `out_changed` may be NULL; otherwise it gets the number of rows written. It only borrows. One thread at
/// a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_execute(
    transaction: *mut pomo_transaction,
    script: *const pomo_query,
    out_changed: *mut u64,
) -> pomo_result {
    edit(transaction, |tx| {
        let changed = execute(tx, current(script)?)?;
        if out_changed.is_null() {
            Ok(())
        } else {
            put(out_changed, || Ok(changed))
        }
    })
}

#[cfg(feature = "sql")]
fn execute(transaction: &mut Transaction<'_>, script: Query) -> pomodb::Result<u64> {
    Ok(transaction.execute(script)?.changed)
}

#[cfg(not(feature = "sql"))]
fn execute(_: &mut Transaction<'_>, _: Query) -> pomodb::Result<u64> {
    Err(ErrorKind::Unsupported.error("this build of PomoDB lacks the feature `sql`"))
}

/// Gives an attribute a value, in place of whatever it holds. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_set(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    value: pomo_value,
) -> pomo_result {
    edit(transaction, |tx| {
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
    edit(transaction, |tx| {
        Ok(tx.unset(entity.bytes()?, attribute.attribute()?)?)
    })
}

/// Empties every attribute of an entity. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_delete(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
) -> pomo_result {
    edit(transaction, |tx| Ok(tx.delete(entity.bytes()?)?))
}

/// Writes a fact with exactly these causes, which are CIDs. `out` may be NULL; otherwise the caller frees
/// `*out`, its CID. One thread at a time.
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
    edit(transaction, |tx| {
        let causes = array(causes, cause_count)?
            .iter()
            .map(|cause| cause.parse())
            .collect::<Outcome<Vec<_>>>()?;
        offer(
            out,
            pomo_buffer::of(tx.fact(
                entity.bytes()?,
                attribute.attribute()?,
                value.read()?,
                &causes,
            )?),
        )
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
    edit(transaction, |tx| {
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
    edit(transaction, |tx| {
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
    edit(transaction, |tx| {
        Ok(tx.increment(entity.bytes()?, attribute.attribute()?, amount)?)
    })
}

/// `None` for code points, which need no converting.
pub fn text_unit(unit: u32) -> pomodb::Result<Option<TextUnit>> {
    match unit {
        POMO_CODE_POINTS => Ok(None),
        POMO_UTF8 => Ok(Some(TextUnit::Utf8)),
        POMO_UTF16 => Ok(Some(TextUnit::Utf16)),
        _ => Err(ErrorKind::InvalidValue.error("that is no unit of text")),
    }
}

/// Replaces `count` units of a text from `start`. `unit` is POMO_CODE_POINTS, POMO_UTF8 or POMO_UTF16. It
/// only borrows. One thread at a time.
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
    edit(transaction, |tx| {
        let (entity, attribute, mut ends) = (
            entity.bytes()?,
            attribute.attribute()?,
            [start, start.saturating_add(count)],
        );
        if let Some(unit) = text_unit(unit)? {
            let before = tx.get(entity, &attribute)?;
            let before = before.as_ref().and_then(Value::as_str).unwrap_or_default();
            ends = [
                unit.to_index(before, ends[0])?,
                unit.to_index(before, ends[1])?,
            ];
        }
        Ok(tx.splice(entity, attribute, ends[0], ends[1] - ends[0], text.text()?)?)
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
    edit(transaction, |tx| {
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
    edit(transaction, |tx| {
        Ok(tx.insert_item(
            entity.bytes()?,
            attribute.attribute()?,
            index,
            item.parse::<Document>()?,
        )?)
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
    edit(transaction, |tx| {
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
    edit(transaction, |tx| {
        Ok(tx.move_item(entity.bytes()?, attribute.attribute()?, from, to)?)
    })
}

/// Puts a node of a tree under `parent`, which may be "root". It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_move_node(
    transaction: *mut pomo_transaction,
    node: pomo_str,
    parent: pomo_str,
) -> pomo_result {
    edit(transaction, |tx| {
        Ok(tx.move_node(node.bytes()?, parent.bytes()?)?)
    })
}

/// Takes a node, and all below it, out of the tree. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_remove_node(
    transaction: *mut pomo_transaction,
    node: pomo_str,
) -> pomo_result {
    edit(transaction, |tx| Ok(tx.remove_node(node.bytes()?)?))
}

/// Makes an entity equal to a JSON object, by writing only what differs. It only borrows. One thread at a
/// time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_put(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    document: pomo_str,
) -> pomo_result {
    edit(transaction, |tx| {
        Ok(tx.put(entity.bytes()?, &document.parse::<Document>()?)?)
    })
}

/// Stores rules that programs can load with #use. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_put_module(
    transaction: *mut pomo_transaction,
    name: pomo_str,
    rules: pomo_str,
) -> pomo_result {
    edit(transaction, |tx| {
        Ok(tx.put_module(name.text()?, rules.text()?)?)
    })
}

/// Ends the commit here and begins another, so that a transaction can be over 16 MiB. It only borrows. One
/// thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_split(transaction: *mut pomo_transaction) -> pomo_result {
    edit(transaction, |tx| Ok(tx.split()?))
}

/// A random name for a new entity. The caller frees `*out`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_new_id(
    transaction: *mut pomo_transaction,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    edit(transaction, |tx| {
        give(out, || Ok(pomo_buffer::of(tx.new_id()?)))
    })
}

/// pomo_snapshot_get, with this transaction's edits. The caller frees `*out`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_get(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    edit(transaction, |tx| {
        give(out, || {
            Ok(single(tx.get(entity.bytes()?, attribute.attribute()?)?))
        })
    })
}

/// pomo_snapshot_get_json, with this transaction's edits. The caller frees `*out`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_get_json(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    edit(transaction, |tx| {
        give(out, || {
            Ok(json(tx.read(entity.bytes()?, attribute.attribute()?)?))
        })
    })
}
