//! `pomodb::Cancel`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::Cancel;

use crate::any;

fn new() {
    let _: fn() -> Cancel = Cancel::new;
    let _ = Cancel::new();
}

fn cancel() {
    let _: fn(&Cancel) = Cancel::cancel;
    let _ = any::<&Cancel>().cancel();
}

fn auto_traits(this: Cancel) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Cancel) -> impl Clone + Debug + Default {
    this
}
