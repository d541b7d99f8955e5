//! What users mean when two devices edit apart: the right value for each kind of merge.

mod lists;
mod removals;
mod sizes;
mod starting_values;
mod texts;
mod trees;

use pomodb::{Query, Result, Space, Transaction};
use serde_json::{Value as Json, json};

use crate::support::{Device, devices, to_set};

/// Two devices whose edits each come later than all before.
struct Pair {
    a: Device,
    b: Device,
    time: std::cell::Cell<i64>,
}

impl Pair {
    fn new() -> Pair {
        let [a, b] = devices();
        Pair {
            a,
            b,
            time: 0.into(),
        }
    }

    /// Both start from this document, as the entity `e`.
    fn with(document: Json) -> Pair {
        let pair = Pair::new();
        put(pair.a(), document);
        pair.exchange();
        pair
    }

    fn a(&self) -> &Space {
        self.a.at(self.time.replace(self.time.get() + 1))
    }

    fn b(&self) -> &Space {
        self.b.at(self.time.replace(self.time.get() + 1))
    }

    /// Syncs, and gives the entity `e`, on which both must agree.
    #[track_caller]
    fn exchange(&self) -> Json {
        self.a.pull(&self.b);
        self.b.pull(&self.a);
        assert_eq!(get(&self.a.space), get(&self.b.space));
        get(&self.a.space)
    }

    /// [`Pair::exchange`], and the slower check that the indexes show what the rules do.
    #[track_caller]
    fn sync(&self) -> Json {
        let merged = self.exchange();
        for relation in [
            "value(entity: E, attribute: A, value: V)",
            "counter(entity: E, attribute: A, total: V)",
            "text(entity: E, attribute: A, value: V)",
            "item(entity: E, attribute: A, index: I, value: V)",
            "child(parent: P, node: N)",
        ] {
            let query = Query::new(format!("?- {relation}."));
            let native = to_set(&self.a.space.query(query.clone()).unwrap());
            let by_rules = to_set(&self.b.space.query(query.without_shortcuts()).unwrap());
            assert_eq!(native, by_rules, "{relation}");
        }
        merged
    }
}

#[track_caller]
fn edit(space: &Space, edits: impl FnOnce(&mut Transaction<'_>) -> Result<()>) {
    space.transact(edits).unwrap();
}

#[track_caller]
fn put(space: &Space, document: Json) {
    edit(space, |tx| tx.put("e", &document));
}

#[track_caller]
fn sql(space: &Space, script: &str) {
    space.execute(script).unwrap();
}

fn get(space: &Space) -> Json {
    let entity = space.snapshot().unwrap().entity("e").unwrap();
    entity.map_or(json!({}), |entity| entity.deserialize().unwrap())
}
