//! What programs rely on in `pomodb`, but rustdoc does not list: the auto traits of an `impl Trait`
//! or a future, and how lifetimes may vary. A release adds to this file, and takes nothing away.

use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Entity, Row, RowIter, Rows, Snapshot, Subscription, Transaction};

fn entity_iter(entity: &Entity) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {
    entity.iter()
}

fn row_values(row: Row<'_>) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {
    row.values()
}

fn snapshot_entities(snapshot: &Snapshot) -> impl Unpin {
    snapshot.entities("")
}

fn snapshot_log(snapshot: &Snapshot) -> impl Unpin {
    snapshot.log()
}

fn subscription_changed(subscription: &mut Subscription) -> impl Send {
    subscription.changed()
}

fn a_row_is_covariant<'short>(row: Row<'static>) -> Row<'short> {
    row
}

fn a_row_iterator_is_covariant<'short>(rows: RowIter<'static>) -> RowIter<'short> {
    rows
}

fn a_transaction_is_covariant<'short>(transaction: Transaction<'static>) -> Transaction<'short> {
    transaction
}

/// With a destructor, the iterator would borrow the rows until the end of the block.
fn a_row_iterator_has_no_destructor(rows: Rows) {
    let _iterator = rows.iter();
    drop(rows);
}
