//! `pomodb::VoidFact`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Cid, Value, VoidFact};

use crate::has_type;

fn fields(this: VoidFact) {
    let VoidFact {
        fact,
        entity,
        attribute,
        value,
        ..
    } = this;
    has_type::<Cid>(&raw const fact);
    has_type::<Value>(&raw const entity);
    has_type::<Value>(&raw const attribute);
    has_type::<Option<Value>>(&raw const value);
}

fn auto_traits(this: VoidFact) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: VoidFact) -> impl Clone + Debug + Eq + PartialEq {
    this
}
