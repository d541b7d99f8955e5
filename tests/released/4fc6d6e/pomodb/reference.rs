//! `pomodb::Reference`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Reference, Value};

use crate::has_type;

fn fields(this: Reference) {
    let Reference {
        entity,
        attribute,
        target,
        ..
    } = this;
    has_type::<Value>(&raw const entity);
    has_type::<Value>(&raw const attribute);
    has_type::<Value>(&raw const target);
}

fn auto_traits(this: Reference) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Reference) -> impl Clone + Debug + Eq + PartialEq {
    this
}
