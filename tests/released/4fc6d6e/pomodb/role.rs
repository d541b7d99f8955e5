//! `pomodb::Role`

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use pomodb::{Error, Role};
use serde::de::Deserialize;
use serde::ser::Serialize;

use crate::any;

fn variants(this: Role) {
    match this {
        Role::Relay => {}
        Role::Reader => {}
        Role::Writer => {}
        Role::Admin => {}
        _ => {}
    }
    const _: () = assert!(Role::Relay as isize == 0);
    const _: () = assert!(Role::Reader as isize == 1);
    const _: () = assert!(Role::Writer as isize == 2);
    const _: () = assert!(Role::Admin as isize == 3);
}

fn as_str() {
    let _: fn(Role) -> &'static str = Role::as_str;
    let _ = any::<Role>().as_str();
}

fn auto_traits(this: Role) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(
    this: Role,
) -> impl Clone
+ Copy
+ Debug
+ Display
+ Eq
+ FromStr<Err = Error>
+ Hash
+ Ord
+ PartialEq
+ PartialOrd
+ Serialize {
    this
}

fn impl_deserialize<'de>(this: Role) -> impl Deserialize<'de> {
    this
}
