//! Finding what an export of records leaves out, so that nobody takes it for a backup.
//!
//! A record shows what `get` does. It has no room for a node's place in the tree, for definitions,
//! for how a value merges, or for the values that lost a conflict. Each is looked for in an index
//! of its own, so a space that has none of them costs next to nothing.

use std::collections::BTreeSet;

use pomodb::{Document, Entity, Query, Result, Snapshot, Value};

/// How many entities one query asks about by name.
const NAMES_PER_QUERY: usize = 500;
/// Starts the name of an object that is part of a document.
const NESTED_PREFIX: &str = "pomo/nested/";

/// The relations of what a record flattens, and what a note calls that.
const FLATTENED: [(&str, &str); 4] = [
    ("element", "the type of sets"),
    ("counter", "the type of counters"),
    ("text", "the type of collaborative text"),
    ("conflict", "the losing values of conflicts"),
];

/// Which entities were exported.
pub struct Scope<'a> {
    pub prefix: &'a str,
    /// The names of the first ones.
    sample: Vec<String>,
    /// Whether there is more than the sample names: further records, or objects nested in any.
    has_more: bool,
}

impl<'a> Scope<'a> {
    pub fn new(prefix: &'a str) -> Scope<'a> {
        Scope {
            prefix,
            sample: Vec::new(),
            has_more: false,
        }
    }

    pub fn add(&mut self, entity: &Entity) {
        match entity.id().as_str() {
            Some(name) if self.sample.len() < NAMES_PER_QUERY => {
                self.sample.push(name.to_owned());
                self.has_more |= entity.iter().any(|(_, content)| has_object(content));
            }
            _ => self.has_more = true,
        }
    }

    /// What the records lack, as phrases for a note.
    pub fn left_out(&self, snapshot: &Snapshot) -> Vec<String> {
        let mut checks = vec![
            ("tree positions", self.has_tree(snapshot)),
            ("table definitions", self.has_table(snapshot)),
        ];
        // These belong to the whole space, and to no prefix.
        if self.prefix.is_empty() {
            let views = Query::new(r#"?- sys::tables(kind: "view")."#);
            checks.push(("view definitions", holds(snapshot, views)));
            checks.push((
                "rule modules",
                snapshot.modules().map(|names| !names.is_empty()),
            ));
        }
        for (relation, phrase) in FLATTENED {
            checks.push((phrase, self.has_any(snapshot, relation)));
        }
        let phrases = checks
            .into_iter()
            .filter_map(|(phrase, found)| match found {
                Ok(found) => found.then(|| phrase.to_owned()),
                // The records are written by now, and a note is no reason to fail them.
                Err(_) => Some(format!("perhaps {phrase}")),
            });
        phrases.collect()
    }

    fn has_tree(&self, snapshot: &Snapshot) -> Result<bool> {
        // This cannot go by the records' names, since a node without attributes has no record.
        if self.prefix.is_empty() {
            return holds(snapshot, Query::new("?- sys::child(node: _)."));
        }
        let text = r#"?- sys::child(node: _N), type(_N) == "string", starts_with(_N, $prefix)."#;
        holds(snapshot, Query::new(text).param("prefix", self.prefix))
    }

    fn has_table(&self, snapshot: &Snapshot) -> Result<bool> {
        let tables = snapshot.query(r#"?- sys::tables(name: Name, kind: "table")."#)?;
        let names: Vec<String> = tables.deserialize()?;
        let mut row_prefixes = names.into_iter().map(|name| name + "/");
        Ok(
            row_prefixes
                .any(|rows| rows.starts_with(self.prefix) || self.prefix.starts_with(&rows)),
        )
    }

    /// Whether a record, or an object nested in one, has a tuple of the relation.
    fn has_any(&self, snapshot: &Snapshot, relation: &str) -> Result<bool> {
        // The sample mostly settles it, which spares reading every text of the space, say.
        let in_sample = format!("?- (_, _E) := items($names), sys::{relation}(entity: _E).");
        if holds(snapshot, with_names(&in_sample, &self.sample))? {
            return Ok(true);
        }
        if !self.has_more {
            return Ok(false);
        }
        let holders = snapshot.query(format!("?- sys::{relation}(entity: E)."))?;
        self.covers_any(snapshot, holders.deserialize()?)
    }

    /// Whether one of the entities was exported, as a record or inside one.
    fn covers_any(&self, snapshot: &Snapshot, mut entities: Vec<(Value,)>) -> Result<bool> {
        // As recursive rules, this would be planned to read every value of the space.
        let owners = "
            owner(entity: E) :- (_, Part) := items($names), sys::value(entity: E, value: Part).
            owner(entity: E) :- (_, Part) := items($names), sys::item(entity: E, value: Part).
            ?- owner(entity: E).";
        let prefix = self.prefix.as_bytes();
        let mut seen = BTreeSet::new();
        let mut parts = Vec::new();
        loop {
            for (entity,) in entities {
                if let Some(name) = entity
                    .as_str()
                    .filter(|name| name.starts_with(NESTED_PREFIX))
                {
                    if seen.insert(name.to_owned()) {
                        parts.push(name.to_owned());
                    }
                } else if entity
                    .as_bytes()
                    .is_some_and(|name| name.starts_with(prefix))
                {
                    return Ok(true);
                }
            }
            if parts.is_empty() {
                return Ok(false);
            }
            let batch = parts.split_off(parts.len().saturating_sub(NAMES_PER_QUERY));
            entities = snapshot.query(with_names(owners, &batch))?.deserialize()?;
        }
    }
}

fn has_object(content: &Document) -> bool {
    match content {
        Document::Object(_) => true,
        Document::List(items) => items.iter().any(has_object),
        _ => false,
    }
}

fn with_names(text: &str, names: &[String]) -> Query {
    let packed = serde_json::to_string(names).expect("strings are valid JSON");
    Query::new(text).param("names", packed)
}

fn holds(snapshot: &Snapshot, query: Query) -> Result<bool> {
    Ok(!snapshot.query(query)?.is_empty())
}
