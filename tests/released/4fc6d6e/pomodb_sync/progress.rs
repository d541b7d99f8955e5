//! `pomodb_sync::Progress`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb_sync::{Progress, Report};

use crate::any;

fn report() {
    let _: fn(&Progress) -> Report = Progress::report;
    let _ = any::<&Progress>().report();
}

fn auto_traits(this: Progress) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Progress) -> impl Clone + Debug + Default {
    this
}
