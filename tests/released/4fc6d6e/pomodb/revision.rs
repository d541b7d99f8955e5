//! `pomodb::Revision`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Cid, DeviceId, Revision, Value};

use crate::has_type;

fn fields(this: Revision) {
    let Revision {
        fact,
        value,
        causes,
        commit,
        author,
        time,
        ..
    } = this;
    has_type::<Cid>(&raw const fact);
    has_type::<Option<Value>>(&raw const value);
    has_type::<Vec<Cid>>(&raw const causes);
    has_type::<Cid>(&raw const commit);
    has_type::<DeviceId>(&raw const author);
    has_type::<i64>(&raw const time);
}

fn auto_traits(this: Revision) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Revision) -> impl Clone + Debug + Eq + PartialEq {
    this
}
