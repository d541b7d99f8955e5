//! The protocol with its messages passed by hand, and the node on loopback.

mod errors;
mod joining;
mod link;
mod live;
mod node;
mod protocol;
#[cfg(all(feature = "quic", feature = "relay"))]
mod relays;
mod revoked;
mod transactions;

use pomodb::{Cid, Replica, Space};

fn replica() -> Replica {
    Replica::in_memory().unwrap()
}

fn heads(space: &Space) -> Vec<Cid> {
    space.snapshot().unwrap().heads().unwrap()
}

/// Makes `count` commits of one fact each.
fn write(space: &Space, count: usize) {
    let mut tx = space.transaction().unwrap();
    for _ in 0..count {
        tx.set(tx.new_id().unwrap(), "n", 1)
            .and(tx.split())
            .unwrap();
    }
    tx.commit().unwrap();
}

/// Makes `count` commits that do not compress, of which two fill a page.
fn write_large(space: &Space, count: usize) {
    let noise = || {
        std::iter::repeat_with(|| fastrand::u8(..))
            .take(200_000)
            .collect::<Vec<u8>>()
    };
    for _ in 0..count {
        space
            .transact(|tx| tx.set(tx.new_id()?, "blob", noise()))
            .unwrap();
    }
}

/// A private field could take these away from the public types unnoticed.
const _: fn(pomodb::Subscription, pomodb_sync::Events) = |mut subscription, mut events| {
    use pomodb::{Cancel, Error, Query, Rows, Snapshot, Subscription, Transaction};
    use pomodb_sync::{Events, Link, Node, Task, Ticket};
    fn can_be_shared<T: Send + Sync>() {}
    fn can_move<T: Send>(_: Option<T>) {}
    can_be_shared::<(
        Replica,
        Space,
        Snapshot,
        Query,
        Rows,
        Error,
        Cancel,
        Node,
        Ticket,
    )>();
    can_move::<(Transaction<'_>, Subscription, Link, Task<()>, Events)>(None);
    can_move(Some((subscription.changed(), events.changed())));
};
