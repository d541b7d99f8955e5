//! `pomodb::Changes`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Changes, Rows};

use crate::has_type;

fn fields(this: Changes) {
    let Changes {
        epoch,
        added,
        removed,
        ..
    } = this;
    has_type::<u64>(&raw const epoch);
    has_type::<Rows>(&raw const added);
    has_type::<Rows>(&raw const removed);
}

fn auto_traits(this: Changes) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Changes) -> impl Clone + Debug {
    this
}
