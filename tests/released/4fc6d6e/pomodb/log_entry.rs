//! `pomodb::LogEntry`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Cid, CommitStatus, DeviceId, LogEntry};

use crate::has_type;

fn fields(this: LogEntry) {
    let LogEntry {
        commit,
        author,
        time,
        epoch,
        facts,
        status,
        ..
    } = this;
    has_type::<Cid>(&raw const commit);
    has_type::<DeviceId>(&raw const author);
    has_type::<i64>(&raw const time);
    has_type::<u64>(&raw const epoch);
    has_type::<u64>(&raw const facts);
    has_type::<CommitStatus>(&raw const status);
}

fn auto_traits(this: LogEntry) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: LogEntry) -> impl Clone + Debug + Eq + PartialEq {
    this
}
