//! The targets for the three query languages.

use std::sync::LazyLock;
use std::time::Duration;

use pomodb::{Language, Query, Rows, Space, Value};

use super::Outcome;
use super::sample::founded;

/// A fuzzer must get past slow programs quickly. A test must not skip one on a busy machine.
const TIMEOUT: Duration = Duration::from_millis(if cfg!(test) { 10_000 } else { 100 });

/// The sample, with two tables and a view. No input changes it.
static TABLES: LazyLock<Space> = LazyLock::new(|| {
    let (_, space) = founded();
    let script = "CREATE TABLE t (k INTEGER PRIMARY KEY, a TEXT, b REAL DEFAULT 1, n COUNTER);
        CREATE TABLE u (k INTEGER, c); CREATE VIEW v AS SELECT * FROM t LEFT JOIN u USING (k);
        INSERT INTO t VALUES (1, 'x', 2, 3), (2, DEFAULT, DEFAULT, DEFAULT);
        INSERT INTO u (rowid, k, c) VALUES ('a', 1, 'y'), ('b', 3, 1.5)";
    space.execute(script).expect("the script is valid");
    space
});

/// As a PomoLogic program.
pub fn program(input: &[u8]) -> Outcome {
    match std::str::from_utf8(input) {
        Ok(text) => ask(&query(text, Language::Logic)),
        Err(_) => Outcome::malformed(),
    }
}

/// As a find/where query.
pub fn edn(input: &[u8]) -> Outcome {
    match std::str::from_utf8(input) {
        Ok(text) => ask(&query(text, Language::Edn)),
        Err(_) => Outcome::malformed(),
    }
}

/// As a query, and as a script.
pub fn sql(input: &[u8]) -> Outcome {
    match std::str::from_utf8(input) {
        Ok(text) => ask(&query(text, Language::Sql)).or(execute(text)),
        Err(_) => Outcome::malformed(),
    }
}

fn query(text: &str, language: Language) -> Query {
    Query::new(text)
        .language(language)
        .param("p", 1)
        .param("ps", "[1, 2]")
        .timeout(TIMEOUT)
        .memory_limit(16 << 20)
}

/// Whatever can be asked once can be watched, and the live query starts with the same rows.
fn ask(query: &Query) -> Outcome {
    let once = match TABLES.query(query) {
        Ok(rows) => rows,
        Err(error) => return Outcome::refused(&error),
    };
    let first = match TABLES.watch(query).and_then(|mut watch| watch.try_next()) {
        Ok(first) => first.expect("a live query starts with its whole result"),
        // A live query keeps its tables, so it can meet a limit that a single one stays below.
        Err(error) if error.is("error://limit/memory") || error.is("error://limit/deadline") => {
            return Outcome::refused(&error);
        }
        Err(error) => panic!("it can be asked, but not watched: {error}"),
    };
    assert_eq!(cells(&first.added), cells(&once));
    assert!(first.removed.is_empty());
    Outcome::Accepted
}

fn cells(rows: &Rows) -> Vec<Vec<Option<Value>>> {
    rows.iter()
        .map(|row| row.values().map(Option::<&Value>::cloned).collect())
        .collect()
}

/// A script's writes fit the schemas.
fn execute(text: &str) -> Outcome {
    let now = TABLES.snapshot().expect("the space is held");
    let imagined = match now.what_if(|tx| tx.execute(query(text, Language::Sql)).map(drop)) {
        Ok(imagined) => imagined,
        Err(error) => return Outcome::refused(&error),
    };
    let broken = imagined
        .query("?- sys::violations(entity: E).")
        .expect("the view can be read");
    // A new table takes in the entities that are there, whether they fit or not.
    let may_create = text.to_lowercase().contains("create");
    assert!(broken.is_empty() || may_create, "{broken:?}");
    Outcome::Accepted
}
