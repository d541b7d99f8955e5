//! A view as the query engine's source of tuples.
//!
//! A scan names a relation, and the values of some of its columns. It must emit each matching tuple
//! once, but may emit others too, which the engine drops. So each relation picks the one index that
//! narrows the search most, and checks no other column.

use pomodb_core::Result;
use pomodb_core::crdt::layout::Type;
use pomodb_core::engine::algebra::{Emit, Scan, Source};
use pomodb_core::program::Stored;

use crate::index::View;

impl Source for View<'_> {
    fn scan(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        match scan.relation {
            Stored::Current | Stored::Value | Stored::Conflict | Stored::Winner => {
                self.scan_registers(scan, emit)
            }
            Stored::Element => self.scan_family(Type::Set, scan, emit),
            Stored::Counter => self.scan_family(Type::Counter, scan, emit),
            Stored::Item => self.scan_family(Type::List, scan, emit),
            Stored::Text => self.scan_family(Type::Text, scan, emit),
            Stored::Fact | Stored::Link | Stored::Written => self.scan_facts(scan, emit),
            Stored::Ghost => self.scan_ghosts(scan, emit),
            Stored::Commit | Stored::Parent | Stored::Epoch => self.scan_commits(scan, emit),
            Stored::Member => self.scan_members(emit),
        }
    }

    fn estimate(&self, scan: &Scan<'_>, bound: u8) -> Result<f64> {
        self.estimate_rows(scan, bound)
    }
}
