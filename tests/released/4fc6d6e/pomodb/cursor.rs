//! `pomodb::Cursor`

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use pomodb::{Cursor, Error};

fn auto_traits(this: Cursor) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(
    this: Cursor,
) -> impl Clone + Debug + Display + Eq + FromStr<Err = Error> + Hash + PartialEq {
    this
}
