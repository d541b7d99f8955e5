//! `pomodb::Applied`

use std::fmt::Debug;

use pomodb::{Applied, Space};

use crate::has_type;

fn fields(this: Applied) {
    let Applied {
        space, new_commits, ..
    } = this;
    has_type::<Space>(&raw const space);
    has_type::<u64>(&raw const new_commits);
}

fn auto_traits(this: Applied) -> impl Send + Sync + Unpin {
    this
}

fn impl_debug(this: Applied) -> impl Debug {
    this
}
