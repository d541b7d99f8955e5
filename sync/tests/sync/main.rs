//! The protocol with its messages passed by hand, and the node on loopback.

mod link;
mod live;
mod node;
mod protocol;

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
    (0..count).for_each(|_| tx.set(tx.new_id().unwrap(), "n", 1).and(tx.split()).unwrap());
    tx.commit().unwrap();
}

/// Makes `count` commits that do not compress, of which two fill a page.
fn write_large(space: &Space, count: usize) {
    let noise = || std::iter::repeat_with(|| fastrand::u8(..)).take(200_000).collect::<Vec<u8>>();
    (0..count).for_each(|_| space.transact(|tx| tx.set(tx.new_id()?, "blob", noise())).unwrap());
}
