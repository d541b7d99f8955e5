//! `pomodb_sync::PeerStatus`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::DeviceId;
use pomodb_sync::PeerStatus;

use crate::has_type;

fn fields(this: PeerStatus) {
    let PeerStatus {
        peer,
        address,
        space,
        connected,
        last_success,
        commits_behind,
        commits_missing,
        last_error,
        ..
    } = this;
    has_type::<Option<DeviceId>>(&raw const peer);
    has_type::<Option<String>>(&raw const address);
    has_type::<Option<String>>(&raw const space);
    has_type::<bool>(&raw const connected);
    has_type::<Option<i64>>(&raw const last_success);
    has_type::<u64>(&raw const commits_behind);
    has_type::<u64>(&raw const commits_missing);
    has_type::<Option<String>>(&raw const last_error);
}

fn auto_traits(this: PeerStatus) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: PeerStatus) -> impl Clone + Debug + Eq + PartialEq {
    this
}
