//! `pomodb::AsOf`

use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use pomodb::{AsOf, Cid, Error};

use crate::has_type;

fn variants(this: AsOf) {
    match this {
        AsOf::Epoch(field_0) => {
            has_type::<u64>(&raw const field_0);
        }
        AsOf::Time(field_0) => {
            has_type::<i64>(&raw const field_0);
        }
        AsOf::Commits(field_0) => {
            has_type::<Vec<Cid>>(&raw const field_0);
        }
        _ => {}
    }
    let _ = AsOf::Epoch;
    let _ = AsOf::Time;
    let _ = AsOf::Commits;
}

fn auto_traits(this: AsOf) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: AsOf) -> impl Clone + Debug + Eq + FromStr<Err = Error> + Hash + PartialEq {
    this
}
