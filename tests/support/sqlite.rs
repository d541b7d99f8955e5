//! SQLite as an oracle, through Python.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value as Json;

/// The rows of each statement, or `None` where it broke a constraint. `files` are tables and their
/// CSV files in turn.
pub fn answers(statements: &[String], files: &[String]) -> Vec<Option<Vec<Vec<Json>>>> {
    let script = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../tests/interop/ask_sqlite.py"
    );
    let mut python = Command::new(std::env::var("POMO_PYTHON").unwrap());
    let mut child = python
        .arg(script)
        .args(files)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(&serde_json::to_vec(statements).unwrap())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "ask_sqlite.py has failed");
    let answers: Vec<_> = serde_json::from_slice(&output.stdout).unwrap();
    // Callers zip the two, which would hide a missing answer.
    assert_eq!(answers.len(), statements.len());
    answers
}

/// Rows in a form that both engines share: booleans are 0 and 1, doubles have ten digits, and only
/// the first of equal rows stays. They are sorted unless `query` gives their order.
pub fn comparable(query: &str, rows: Vec<Vec<Json>>) -> Vec<String> {
    let cell = |cell: Json| match cell {
        Json::Bool(boolean) => u8::from(boolean).to_string(),
        Json::Number(number) if number.is_f64() => {
            format!("{:.9e}", number.as_f64().unwrap() + 0.0)
        }
        other => other.to_string(),
    };
    let mut rows: Vec<String> = rows
        .into_iter()
        .map(|row| row.into_iter().map(cell).collect::<Vec<_>>().join(" "))
        .collect();
    let mut seen = std::collections::HashSet::new();
    rows.retain(|row| seen.insert(row.clone()));
    // An ORDER BY that a further `)` follows is a subquery's.
    let is_ordered = query
        .rsplit_once("ORDER BY")
        .is_some_and(|(_, rest)| rest.matches(')').count() <= rest.matches('(').count());
    if !is_ordered {
        rows.sort();
    }
    rows
}
