//! `pomodb::DeviceId`

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use pomodb::{DeviceId, Error};
use serde::de::Deserialize;
use serde::ser::Serialize;

use crate::any;

fn from_bytes() {
    let _: fn([u8; 32]) -> DeviceId = DeviceId::from_bytes;
    let _ = DeviceId::from_bytes(any());
}

fn as_bytes<'this>() {
    let _: fn(&'this DeviceId) -> &'this [u8; 32] = DeviceId::as_bytes;
    let _ = any::<&'this DeviceId>().as_bytes();
}

fn auto_traits(this: DeviceId) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(
    this: DeviceId,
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

fn impl_deserialize<'de>(this: DeviceId) -> impl Deserialize<'de> {
    this
}
