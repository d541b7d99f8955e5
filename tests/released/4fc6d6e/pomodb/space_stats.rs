//! `pomodb::SpaceStats`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::SpaceStats;

use crate::has_type;

fn fields(this: SpaceStats) {
    let SpaceStats {
        commits,
        pending,
        void,
        facts,
        conflicts,
        ..
    } = this;
    has_type::<u64>(&raw const commits);
    has_type::<u64>(&raw const pending);
    has_type::<u64>(&raw const void);
    has_type::<u64>(&raw const facts);
    has_type::<u64>(&raw const conflicts);
}

fn auto_traits(this: SpaceStats) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: SpaceStats) -> impl Clone + Copy + Debug + Eq + PartialEq {
    this
}
