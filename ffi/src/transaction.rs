//! Beginning and ending a transaction, and reading within one. Its edits are in [`crate::edits`].
//!
//! A what-if has the same type of handle, so that every edit serves both.

use std::sync::Arc;

use pomodb::{ErrorKind, Query, Transaction};

use crate::arguments::{
    free, handle, handle_mut, output, output_handle, output_handle_if_wanted, take,
};
use crate::error::{Outcome, call};
use crate::query::pomo_query;
use crate::result::pomo_result;
use crate::rows::pomo_rows;
use crate::shared::Shared;
use crate::snapshot::pomo_snapshot;
use crate::space::pomo_space;
use crate::value::{pomo_buffer, pomo_str};

/// Edits that become one commit. Each sees those before it. It holds the replica's write lock, and
/// may move from one thread to another. It is open on the thread that began it or last edited with
/// it, where any other call that would wait for it fails with POMO_STORE_LOCKED.
pub struct pomo_transaction {
    transaction: Transaction<'static>,
    /// Whose callbacks to run after the commit. A what-if has none.
    shared: Option<Arc<Shared>>,
}

/// The header promises that a transaction may move between threads. If it cannot, the build fails.
const _: fn() = || {
    fn moves_between_threads<T: Send>() {}
    moves_between_threads::<pomo_transaction>();
};

/// The body of a function that borrows a transaction.
///
/// # Safety
///
/// As for [`handle_mut`].
pub unsafe fn with_transaction(
    transaction: *mut pomo_transaction,
    body: impl FnOnce(&mut Transaction<'_>) -> Outcome,
) -> pomo_result {
    call(|| body(&mut handle_mut(transaction)?.transaction))
}

/// Begins a transaction, after waiting for any other on the replica. The caller commits or frees
/// `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_begin(
    space: *const pomo_space,
    out: *mut *mut pomo_transaction,
) -> pomo_result {
    call(|| {
        let pomo_space { space, shared } = handle(space)?;
        output_handle(out, || {
            Ok(pomo_transaction {
                transaction: space.transaction()?,
                shared: Some(shared.clone()),
            })
        })
    })
}

/// Begins edits that are never stored, and need no role and no lock. The caller frees `*out`, or
/// passes it to pomo_what_if_end. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_what_if_begin(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_transaction,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            Ok(pomo_transaction {
                transaction: handle(snapshot)?.0.begin_what_if(),
                shared: None,
            })
        })
    })
}

/// Takes the transaction, whether or not this succeeds, and gives the snapshot as it would be after
/// its edits. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_what_if_end(
    transaction: *mut pomo_transaction,
    out: *mut *mut pomo_snapshot,
) -> pomo_result {
    call(|| {
        let taken = take(transaction)?;
        output_handle(out, || Ok(pomo_snapshot(taken.transaction.end_what_if()?)))
    })
}

/// Takes the transaction, whether or not this succeeds, and makes its edits durable. `out_commit`
/// may be NULL; otherwise the caller frees `*out_commit`, the commit's CID, which is empty if
/// nothing was written. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_commit(
    transaction: *mut pomo_transaction,
    out_commit: *mut *mut pomo_buffer,
) -> pomo_result {
    call(|| {
        let taken = take(transaction)?;
        let Some(shared) = taken.shared else {
            let message = "a what-if cannot be committed; pass it to pomo_what_if_end";
            return Err(ErrorKind::Operation.error(message).into());
        };
        // Committing releases the write lock, so a callback may begin a transaction of its own.
        let committed = taken.transaction.commit();
        shared.run_callbacks();
        let cid = committed?.map(pomo_buffer::of).unwrap_or_default();
        output_handle_if_wanted(out_commit, cid)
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
    with_transaction(transaction, |tx| {
        output_handle(out, || {
            let rows = tx.query(handle(query)?.for_run())?;
            Ok(pomo_rows::of_result(&rows))
        })
    })
}

/// Runs a script from pomo_query_prepare_sql. If it fails after it has written something, the
/// transaction cannot be committed. `out_changed` may be NULL; otherwise it gets the number of rows
/// written. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_execute(
    transaction: *mut pomo_transaction,
    script: *const pomo_query,
    out_changed: *mut u64,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        let changed = execute(tx, handle(script)?.for_run())?;
        if out_changed.is_null() {
            Ok(())
        } else {
            output(out_changed, || Ok(changed))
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

/// Ends the commit here and begins another, which frees the memory of the edits so far. It only
/// borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_split(transaction: *mut pomo_transaction) -> pomo_result {
    with_transaction(transaction, |tx| Ok(tx.split()?))
}

/// A random name for a new entity. The caller frees `*out`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_new_id(
    transaction: *mut pomo_transaction,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        output_handle(out, || Ok(pomo_buffer::of(tx.new_id()?)))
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
    with_transaction(transaction, |tx| {
        output_handle(out, || {
            let value = tx.get(entity.bytes()?, attribute.attribute()?)?;
            Ok(pomo_rows::of_value(value))
        })
    })
}

/// pomo_snapshot_get_json, with this transaction's edits. The caller frees `*out`. One thread at a
/// time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_transaction_get_json(
    transaction: *mut pomo_transaction,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    with_transaction(transaction, |tx| {
        output_handle(out, || {
            let content = tx.read(entity.bytes()?, attribute.attribute()?)?;
            Ok(pomo_buffer::of_json(content))
        })
    })
}
