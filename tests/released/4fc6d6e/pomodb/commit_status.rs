//! `pomodb::CommitStatus`

use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::CommitStatus;

fn variants(this: CommitStatus) {
    match this {
        CommitStatus::Counts => {}
        CommitStatus::Pending => {}
        CommitStatus::Void => {}
        _ => {}
    }
    const _: () = assert!(CommitStatus::Counts as isize == 0);
    const _: () = assert!(CommitStatus::Pending as isize == 1);
    const _: () = assert!(CommitStatus::Void as isize == 2);
}

fn auto_traits(this: CommitStatus) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: CommitStatus) -> impl Clone + Copy + Debug + Eq + Hash + PartialEq {
    this
}
