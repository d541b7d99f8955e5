//! Queries over the records, beside SQLite's over the same indexed triples. SQLite's statements are
//! prepared once, and PomoDB's are compiled and planned on each run.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use anyhow::{Result, ensure};
use pomodb::{Query, Value};

use super::engines::{Pomo, Sqlite, from_sqlite};
use crate::measure::{Figures, median, timed};

const RUNS: i64 = 41;

/// Each has a name, and its text in PomoLogic and for SQLite. `$n` is a number below 900,000, new
/// for each run.
pub const QUERIES: [(&str, &str, &str); 4] = [
    (
        "Filter",
        "?- E{i1: I}, I % 100 == $n % 100.",
        "SELECT entity, value FROM facts WHERE attribute = 'i1' AND value % 100 = $n % 100",
    ),
    (
        "Range",
        "?- E{i1: I}, I >= $n, I < $n + 10000.",
        "SELECT entity, value FROM facts \
         WHERE attribute = 'i1' AND value >= $n AND value < $n + 10000",
    ),
    (
        "Three-way join",
        "?- E{i1: I, s0: S, d0: D}, I >= $n, I < $n + 10000.",
        "SELECT i.entity, i.value, s.value, d.value \
         FROM facts i JOIN facts s USING (entity) JOIN facts d USING (entity)
         WHERE i.attribute = 'i1' AND i.value >= $n AND i.value < $n + 10000 \
         AND s.attribute = 's0' AND d.attribute = 'd0'",
    ),
    (
        "Look-up by value",
        "?- E{i1: $n}.",
        "SELECT entity FROM facts WHERE attribute = 'i1' AND value = $n",
    ),
];

/// The median time of each query, and a checksum of all answers.
pub fn step(engine: &str, folder: &Path) -> Result<Figures> {
    if engine == "PomoDB" {
        let Pomo(_replica, space) = Pomo::open(folder)?;
        return measure(|(_, text, _), number| {
            let rows = space.query(Query::new(text).param("n", number))?;
            Ok(rows
                .iter()
                .map(|row| row.values().flatten().cloned().collect())
                .collect())
        });
    }
    let Sqlite(connection) = Sqlite::open(folder)?;
    // Without statistics, SQLite would start the join from the wrong side.
    connection.execute_batch("ANALYZE")?;
    measure(|(_, _, text), number| {
        let mut statement = connection.prepare_cached(text)?;
        let columns = statement.column_count();
        let row = |row: &rusqlite::Row<'_>| {
            (0..columns)
                .map(|column| from_sqlite(row.get(column)?))
                .collect()
        };
        statement.query_and_then([number], row)?.collect()
    })
}

fn measure(
    mut ask: impl FnMut((&str, &str, &str), i64) -> Result<Vec<Vec<Value>>>,
) -> Result<Figures> {
    let mut figures = Figures::default();
    let mut checksum = 0_u32;
    for query in QUERIES {
        let mut times = Vec::new();
        for run in 0..RUNS {
            let (rows, seconds) = timed(|| ask(query, run * 21_601))?;
            times.push(seconds);
            checksum = rows
                .iter()
                .fold(checksum, |sum, row| sum.wrapping_add(hash(row)));
        }
        figures = figures.with(query.0, median(times));
    }
    ensure!(checksum != 0, "no query had an answer");
    Ok(figures.with("checksum", checksum.into()))
}

/// PomoDB shows an entity as a string if it happens to be UTF-8.
fn hash(row: &[Value]) -> u32 {
    let mut hasher = DefaultHasher::new();
    for value in row {
        let bytes = match value.as_bytes() {
            Some(bytes) => bytes.to_vec(),
            None => value.to_string().into_bytes(),
        };
        bytes.hash(&mut hasher);
    }
    hasher.finish() as u32
}
