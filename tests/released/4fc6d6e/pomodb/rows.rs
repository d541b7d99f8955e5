//! `pomodb::Rows`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Cid, Document, QueryStats, Result, Row, RowIter, Rows};
use serde::de::DeserializeOwned;

use crate::any;

fn columns<'this>() {
    let _: fn(&'this Rows) -> &'this [String] = Rows::columns;
    let _ = any::<&'this Rows>().columns();
}

fn len() {
    let _: fn(&Rows) -> usize = Rows::len;
    let _ = any::<&Rows>().len();
}

fn is_empty() {
    let _: fn(&Rows) -> bool = Rows::is_empty;
    let _ = any::<&Rows>().is_empty();
}

fn iter<'this>() {
    let _: fn(&'this Rows) -> RowIter<'this> = Rows::iter;
    let _ = any::<&'this Rows>().iter();
}

fn deserialize<T: DeserializeOwned>() {
    let _: fn(&Rows) -> Result<Vec<T>> = Rows::deserialize;
    let _ = any::<&Rows>().deserialize::<T>();
}

fn nest() {
    let _: fn(&Rows, &str) -> Result<Document> = Rows::nest;
    let _ = any::<&Rows>().nest(any());
}

fn sort_by() {
    let _: fn(&mut Rows, &str) -> Result<()> = Rows::sort_by;
    let _ = any::<&mut Rows>().sort_by(any());
}

fn sort_by_descending() {
    let _: fn(&mut Rows, &str) -> Result<()> = Rows::sort_by_descending;
    let _ = any::<&mut Rows>().sort_by_descending(any());
}

fn truncate() {
    let _: fn(&mut Rows, usize) = Rows::truncate;
    let _ = any::<&mut Rows>().truncate(any());
}

fn heads<'this>() {
    let _: fn(&'this Rows) -> &'this [Cid] = Rows::heads;
    let _ = any::<&'this Rows>().heads();
}

fn stats() {
    let _: fn(&Rows) -> QueryStats = Rows::stats;
    let _ = any::<&Rows>().stats();
}

fn auto_traits(this: Rows) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Rows) -> impl Clone + Debug {
    this
}

fn impl_into_iterator_for_ref_rows<'a>(
    this: &'a Rows,
) -> impl IntoIterator<Item = Row<'a>, IntoIter = RowIter<'a>> {
    this
}
