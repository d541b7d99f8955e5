//! `pomodb::Member`

use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{DeviceId, Member, Role};

use crate::has_type;

fn fields(this: Member) {
    let Member { device, role, .. } = this;
    has_type::<DeviceId>(&raw const device);
    has_type::<Role>(&raw const role);
}

fn auto_traits(this: Member) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Member) -> impl Clone + Debug + Eq + Hash + PartialEq {
    this
}
