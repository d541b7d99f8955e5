//! `pomodb::Cid`

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use pomodb::{Cid, Error, Result};
use serde::de::Deserialize;
use serde::ser::Serialize;

use crate::any;

fn from_bytes() {
    let _: fn(&[u8]) -> Result<Cid> = Cid::from_bytes;
    let _ = Cid::from_bytes(any());
}

fn as_bytes<'this>() {
    let _: fn(&'this Cid) -> &'this [u8] = Cid::as_bytes;
    let _ = any::<&'this Cid>().as_bytes();
}

fn auto_traits(this: Cid) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(
    this: Cid,
) -> impl Clone + Debug + Display + Eq + FromStr<Err = Error> + Hash + Ord + PartialEq + PartialOrd
{
    this
}

fn impl_serialize(this: Cid) -> impl Serialize {
    this
}

fn impl_deserialize<'de>(this: Cid) -> impl Deserialize<'de> {
    this
}
