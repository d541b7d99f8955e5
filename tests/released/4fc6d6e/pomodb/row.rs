//! `pomodb::Row`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Result, Row, Value};
use serde::de::DeserializeOwned;

use crate::any;

fn get<'a>() {
    let _: fn(&Row<'a>, &str) -> Option<&'a Value> = Row::get;
    let _ = any::<&Row<'a>>().get(any());
}

fn values<'a>(this: &Row<'a>) -> impl ExactSizeIterator<Item = Option<&'a Value>> + use<'a> {
    Row::values(this)
}

fn deserialize<'a, T: DeserializeOwned>() {
    let _: fn(&Row<'a>) -> Result<T> = Row::deserialize;
    let _ = any::<&Row<'a>>().deserialize::<T>();
}

fn auto_traits<'a>(this: Row<'a>) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits<'a>(this: Row<'a>) -> impl Clone + Copy {
    this
}

fn impl_debug<'a>(this: Row<'a>) -> impl Debug {
    this
}
