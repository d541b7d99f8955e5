//! `pomodb::Executed`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Executed, Rows};

use crate::has_type;

fn fields(this: Executed) {
    let Executed {
        changed, results, ..
    } = this;
    has_type::<u64>(&raw const changed);
    has_type::<Vec<Rows>>(&raw const results);
}

fn auto_traits(this: Executed) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Executed) -> impl Clone + Debug + Default {
    this
}
