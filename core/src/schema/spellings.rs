//! Columns whose names differ only in case.
//!
//! One device refuses to add `rank` to a table that has `Rank`, but two that are apart can each add
//! one. Names match in any case, so after a sync those are one column with two *spellings*, each an
//! attribute that may hold its values. One of them gives the column its name, place, type and
//! default. `system.dl` makes the same choice for `sys.columns`.

use std::collections::BTreeMap;

use super::{Column, ColumnType};

/// Makes one column of all that are spellings of one name. `key` has the spellings in the key.
pub(super) fn merge(mut columns: Vec<Column>, key: &[&str]) -> Vec<Column> {
    columns.sort_by(|left, right| precedence(left, key).cmp(&precedence(right, key)));
    let mut merged: BTreeMap<String, Column> = BTreeMap::new();
    for column in columns {
        let folded = column.name.to_ascii_lowercase();
        match merged.get_mut(&folded) {
            Some(first) => first.other_spellings.push(column.name),
            None => {
                merged.insert(folded, column);
            }
        }
    }
    merged.into_values().collect()
}

/// The least goes first. It is the one that hides least: a counter column also shows plain values,
/// while a plain one shows no counters, and a column without a default shows no defaults.
fn precedence<'a>(column: &'a Column, key: &[&str]) -> (u8, &'a str) {
    let class = if key.contains(&column.name.as_str()) {
        0
    } else if column.of == ColumnType::Counter {
        1
    } else if column.default.is_some() {
        2
    } else {
        3
    };
    (class, &column.name)
}

impl Column {
    /// The attributes that may hold its values, its name first.
    pub fn spellings(&self) -> impl Iterator<Item = &str> {
        let others = self.other_spellings.iter().map(String::as_str);
        std::iter::once(self.name.as_str()).chain(others)
    }
}
