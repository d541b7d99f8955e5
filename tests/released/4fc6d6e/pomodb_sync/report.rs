//! `pomodb_sync::Report`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb_sync::Report;

use crate::has_type;

fn fields(this: Report) {
    let Report {
        commits_sent,
        commits_received,
        commits_expected,
        bytes_sent,
        bytes_received,
        round_trips,
        ..
    } = this;
    has_type::<u64>(&raw const commits_sent);
    has_type::<u64>(&raw const commits_received);
    has_type::<u64>(&raw const commits_expected);
    has_type::<u64>(&raw const bytes_sent);
    has_type::<u64>(&raw const bytes_received);
    has_type::<u64>(&raw const round_trips);
}

fn auto_traits(this: Report) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Report) -> impl Clone + Copy + Debug + Default + Eq + PartialEq {
    this
}
