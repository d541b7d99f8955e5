//! Finding the latest list of tables when the header does not name it.
//!
//! Each commit writes a new list, and older ones stay until their pages are used again. A list has
//! no date. But a commit either raises one of the replica's counters or makes its log longer, so
//! those two put the lists in order.

use std::collections::BTreeMap;

use pomodb_core::model::cbor;

use super::census::Census;
use super::node::{Node, Pointer};
use super::pages::{Pages, Place};
use super::table::{Entry, Kind, Standing, Table};
use super::walk::{Definitions, Mend};
use crate::storage::disk::{COUNTERS_KEY, Counters};

/// `None` unless it is certain that no later list has been lost.
pub fn find_latest(pages: &Pages, census: &Census) -> Option<Definitions> {
    // Damage that goes on past the header may have taken the last commit whole, leaving no sign.
    Node::new(&pages.read(Place::page(1)), None)?;

    let age = |list: &Definitions| {
        let progress = progress(counters(pages, list)?);
        Some((progress, list.get(Kind::Log.name())?.length))
    };
    let latest = census.lists.iter().filter_map(age).max()?;
    let mut as_late = census.lists.iter().filter(|list| age(list) == Some(latest));
    // A compaction leaves several of one age, of which the earlier lead to pages that have moved.
    let whole = as_late.clone().find(|list| are_whole(pages, list));
    let list = whole.or(as_late.next_back())?;

    let is_superseded =
        has_later_counters(pages, census, latest.0) || may_have_later_rows(pages, census, list);
    (!is_superseded).then(|| list.clone())
}

/// Whether the list at `root`, and every table in it, is sound.
pub fn is_whole(pages: &Pages, root: Option<Pointer>) -> bool {
    Definitions::read(pages, root, Mend::Nothing).is_some_and(|list| are_whole(pages, &list))
}

fn are_whole(pages: &Pages, list: &Definitions) -> bool {
    list.iter()
        .all(|(_, table)| table.walk(pages, Mend::Nothing, |_| {}))
}

/// The counters that go with a list, unless their page has been used again.
pub fn counters(pages: &Pages, list: &Definitions) -> Option<Counters> {
    let meta = Table::walk(pages, list, Kind::Meta, Mend::Nothing);
    let entry = meta.best_first(COUNTERS_KEY).next()?;
    decode_counters(pages, entry).filter(|_| meta.is_whole())
}

fn decode_counters(pages: &Pages, entry: &Entry) -> Option<Counters> {
    cbor::decode_trusted(&pages.read(entry.value)).ok()
}

fn progress(counters: Counters) -> u128 {
    let rising = [
        counters.next_space,
        counters.next_run,
        counters.notes,
        counters.shared_writes,
    ];
    rising.into_iter().map(u128::from).sum()
}

/// Every version of a table's entries that the census has found.
pub fn all_versions(pages: &Pages, census: &Census, kind: Kind) -> Table {
    let mut table = Table::unknown();
    table.fill_holes(pages, census, kind);
    table
}

fn has_later_counters(pages: &Pages, census: &Census, latest: u128) -> bool {
    all_versions(pages, census, Kind::Meta)
        .best_first(COUNTERS_KEY)
        .filter_map(|entry| decode_counters(pages, entry))
        .any(|counters| progress(counters) > latest)
}

fn may_have_later_rows(pages: &Pages, census: &Census, list: &Definitions) -> bool {
    let log = Table::walk(pages, list, Kind::Log, Mend::Bits);
    let last_rows: BTreeMap<_, _> = log
        .current()
        .map(|row| (row.number(0), row.number(1)))
        .collect();
    // Rows that no page vouches for are those of a large write that was given up.
    let is_later = |row: &Entry| {
        let last = last_rows.get(&row.number(0));
        row.standing == Standing::Committed && last.is_some_and(|last| row.number(1) > *last)
    };
    let rows = all_versions(pages, census, Kind::Log);
    !log.is_whole() || rows.best_first(&[]).any(is_later)
}
