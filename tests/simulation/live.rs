//! Live queries that run on a device while it is up, and must always equal a fresh query.

use std::collections::BTreeSet;

use pomodb::{Query, Result, Rows, Space, Subscription, Value};

pub type Table = BTreeSet<Vec<Value>>;

/// Between them, these give all that a space shows.
pub const QUERIES: [&str; 6] = [
    "?- current(entity: E, attribute: A, fact: F), value(entity: E, attribute: A, value: V).",
    "?- element(entity: E, attribute: A, value: V).",
    "?- counter(entity: E, attribute: A, total: V).",
    "?- text(entity: E, attribute: A, value: V).",
    "?- item(entity: E, attribute: A, index: I, value: V).",
    "?- child(parent: P, node: N).",
];

pub fn table(rows: &Rows) -> Table {
    let values = |row: pomodb::Row<'_>| row.values().flatten().cloned().collect();
    rows.iter().map(values).collect()
}

pub struct LiveQuery {
    query: Query,
    subscription: Subscription,
    /// What the changes so far add up to.
    result: Table,
}

impl LiveQuery {
    pub fn start(space: &Space, text: &str) -> Result<LiveQuery> {
        let query = Query::new(text);
        Ok(LiveQuery {
            subscription: space.watch(query.clone())?,
            query,
            result: Table::new(),
        })
    }

    /// Says whether a row has left the result since the last check.
    pub fn check(&mut self, space: &Space) -> Result<bool> {
        let mut has_lost_rows = false;
        while let Some(changes) = self.subscription.try_next()? {
            for row in table(&changes.removed) {
                assert!(
                    self.result.remove(&row),
                    "a row that was not there is removed"
                );
                has_lost_rows = true;
            }
            for row in table(&changes.added) {
                assert!(self.result.insert(row), "a row is added twice");
            }
        }
        let fresh = table(&space.query(self.query.clone())?);
        assert!(self.result == fresh, "{:?} is stale", self.query);
        Ok(has_lost_rows)
    }
}
