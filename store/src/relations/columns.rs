//! The positions of columns, and CIDs in them. The relations over slots share four columns, which
//! are constants of [`Stored`](pomodb_core::program::Stored). These are the others.

use pomodb_core::model::{Digest, ValueRef};

// child(parent, node)
pub const CHILD_PARENT: usize = 0;
pub const CHILD_NODE: usize = 1;
// link(child, parent)
pub const LINK_CHILD: usize = 0;
pub const LINK_PARENT: usize = 1;
// written(fact, commit)
pub const WRITTEN_FACT: usize = 0;
pub const WRITTEN_COMMIT: usize = 1;
// commit(id, author, time)
pub const COMMIT_ID: usize = 0;
// parent(commit, parent)
pub const PARENT_COMMIT: usize = 0;
pub const PARENT_PARENT: usize = 1;
// epoch(number, time, commit)
pub const EPOCH_NUMBER: usize = 0;
pub const EPOCH_COMMIT: usize = 2;
// item(entity, attribute, index, value)
pub const ITEM_VALUE: usize = 3;

/// Stands for a fact's CID where nothing reads it, which saves hashing the fact.
pub const UNREAD: ValueRef<'static> = ValueRef::Boolean(false);

/// The digest in a value that could be the CID of a fact or a commit. Any other matches nothing.
pub fn digest_in(value: ValueRef<'_>) -> Option<Digest> {
    match value {
        ValueRef::Cid(cid) => Digest::from_cid(cid),
        _ => None,
    }
}
