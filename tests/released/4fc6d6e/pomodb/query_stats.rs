//! `pomodb::QueryStats`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::QueryStats;

use crate::has_type;

fn fields(this: QueryStats) {
    let QueryStats {
        rows_read,
        rows_derived,
        memory_bytes,
        ..
    } = this;
    has_type::<u64>(&raw const rows_read);
    has_type::<u64>(&raw const rows_derived);
    has_type::<u64>(&raw const memory_bytes);
}

fn auto_traits(this: QueryStats) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: QueryStats) -> impl Clone + Copy + Debug + Default + Eq + PartialEq {
    this
}
