//! `pomodb_sync::RelayFor`

use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb_sync::RelayFor;

fn variants(this: RelayFor) {
    match this {
        RelayFor::Members => {}
        RelayFor::Anyone => {}
        _ => {}
    }
    const _: () = assert!(RelayFor::Members as isize == 0);
    const _: () = assert!(RelayFor::Anyone as isize == 1);
}

fn auto_traits(this: RelayFor) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: RelayFor) -> impl Clone + Copy + Debug + Eq + Hash + PartialEq {
    this
}
