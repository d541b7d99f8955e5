//! `pomodb::Repair`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::Repair;

use crate::has_type;

fn fields(this: Repair) {
    let Repair { kept, lost, .. } = this;
    has_type::<u64>(&raw const kept);
    has_type::<u64>(&raw const lost);
}

fn auto_traits(this: Repair) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Repair) -> impl Clone + Copy + Debug + Default + Eq + PartialEq {
    this
}
