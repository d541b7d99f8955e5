//! Finding rules in the library, whose text is in [`crdt`].
//!
//! Most queries use little of it. So each file is parsed only when a program first reaches one of
//! its relations, and is then kept for the life of the process.

use std::sync::{Arc, OnceLock};

use super::compiler::Unit;
use super::syntax::Rule;
use crate::crdt;

/// The parsed form of each of [`crdt::FILES`].
static PARSED: [OnceLock<Arc<Unit>>; crdt::FILES.len()] =
    [const { OnceLock::new() }; crdt::FILES.len()];

/// The library's rules for a relation, each with the file that it is in.
pub fn rules(relation: &str) -> Vec<(&'static Unit, &'static Rule)> {
    let mut rules = Vec::new();
    for ((file, text), parsed) in crdt::FILES.iter().zip(&PARSED) {
        if !has_head(text, relation) {
            continue;
        }
        let unit: &Unit =
            parsed.get_or_init(|| Unit::parse(file, text).expect("the library parses"));
        for rule in &unit.module.rules {
            if rule.name.text == relation {
                rules.push((unit, rule));
            }
        }
    }
    rules
}

/// Whether a file defines a relation. No parsing is needed, since each head there starts a line.
fn has_head(text: &str, relation: &str) -> bool {
    let mut rests = text.lines().filter_map(|line| line.strip_prefix(relation));
    rests.any(|rest| rest.starts_with('('))
}
