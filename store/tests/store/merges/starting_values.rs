//! Counters and texts that are given a value, in every pairing with the other edits.

use pomodb::Space;
use serde_json::{Value as Json, json};

use super::{Pair, edit, get, put, sql};
use crate::support::ask;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Set(i64),
    Put(i64),
    Assign(i64),
    Add(i64),
    Unset,
}
use Step::{Add, Assign, Put, Set, Unset};

/// A counter that is a table's column, or else an ordinary attribute.
#[derive(Clone, Copy, Debug)]
struct Stock {
    is_column: bool,
}

impl Stock {
    fn entity(self) -> &'static str {
        if self.is_column { "bins/1" } else { "e" }
    }

    fn run(self, space: &Space, steps: &[Step]) {
        let entity = self.entity();
        for step in steps {
            match *step {
                Assign(value) if self.is_column => {
                    sql(space, &format!("UPDATE bins SET n = {value} WHERE id = 1"));
                }
                Set(value) | Assign(value) => edit(space, |tx| tx.set(entity, "n", value)),
                Put(value) => edit(space, |tx| tx.put_attribute(entity, "n", value).map(drop)),
                Add(amount) => edit(space, |tx| tx.increment(entity, "n", amount)),
                Unset => edit(space, |tx| tx.unset(entity, "n")),
            }
        }
    }

    fn read(self, space: &Space) -> i64 {
        let value = space.get(self.entity(), "n").unwrap();
        value.map_or(0, |value| value.as_i64().unwrap())
    }

    /// The devices after they have shared `start`, and then each made its own steps.
    fn merged(self, start: &[Step], ours: &[Step], theirs: &[Step]) -> Pair {
        let pair = Pair::new();
        let table = "CREATE TABLE bins (id INTEGER PRIMARY KEY, n COUNTER)";
        sql(
            pair.a(),
            &format!("{table}; INSERT INTO bins (id) VALUES (1)"),
        );
        self.run(pair.a(), start);
        pair.b.pull(&pair.a);
        self.run(pair.a(), ours);
        self.run(pair.b(), theirs);
        pair.exchange();
        pair
    }
}

#[test]
fn the_latest_starting_value_counts_with_the_increments_that_it_has_not_seen() {
    type Steps = &'static [Step];
    let cases: [(Steps, Steps, Steps, i64); 9] = [
        (&[Set(100)], &[Set(90), Add(-1)], &[Add(-1)], 88),
        (&[Set(100)], &[Add(-1)], &[Set(90), Add(-1)], 88),
        (&[Set(100)], &[Assign(90)], &[Assign(80)], 80),
        (&[Set(100)], &[Assign(80)], &[Assign(90)], 90),
        (&[Add(100)], &[Set(90), Add(1)], &[Set(90), Add(1)], 92),
        (&[], &[Set(5), Add(1)], &[Set(7), Add(1)], 9),
        (&[Add(100)], &[Unset], &[Set(90), Add(1)], 91),
        (&[], &[Set(5), Add(1), Unset], &[Set(7), Add(1)], 8),
        (&[Add(1)], &[Set(i64::MIN), Add(0)], &[], i64::MIN),
    ];
    for is_column in [false, true] {
        for (start, ours, theirs, expected) in cases {
            let stock = Stock { is_column };
            let pair = stock.merged(start, ours, theirs);
            let context = format!("{stock:?} {start:?} {ours:?} {theirs:?}");
            assert_eq!(stock.read(pair.a()), expected, "{context}");
            pair.sync();
        }
    }
}

/// Starting values are in the thousands and increments small, so the total shows which counted.
#[test]
fn no_starting_value_counts_twice_and_a_later_edit_shows() {
    let steps = |value: i64| -> [Vec<Step>; 7] {
        [
            vec![Set(value)],
            vec![Set(value), Add(1)],
            vec![Put(value), Add(1)],
            vec![Assign(value), Assign(value), Add(1)],
            vec![Add(1)],
            vec![Unset],
            vec![Unset, Put(value), Add(1)],
        ]
    };
    let starts: [&[Step]; 3] = [&[], &[Set(1000)], &[Add(1000)]];
    for (is_column, start) in [false, true]
        .into_iter()
        .flat_map(|is| starts.map(|s| (is, s)))
    {
        let stock = Stock { is_column };
        for (number, ours) in steps(4000).iter().enumerate() {
            for theirs in &steps([4000, 16000][number % 2]) {
                // A `put` of an ordinary counter is an increment by the difference.
                let is_difference = |steps: &[Step]| matches!(steps[0], Put(_));
                if !is_column
                    && start == [Add(1000)]
                    && (is_difference(ours) || is_difference(theirs))
                {
                    continue;
                }
                let context = format!("{stock:?} {start:?} {ours:?} {theirs:?}");
                let pair = stock.merged(start, ours, theirs);
                let total = stock.read(pair.a());
                assert!(
                    [0, 1, 4, 16].contains(&(total / 1000)),
                    "{total}: {context}"
                );
                assert!(total % 1000 <= 2, "{total}: {context}");

                stock.run(pair.a(), &[Add(10)]);
                stock.run(pair.b(), &[Add(20)]);
                pair.a.pull(&pair.b);
                assert_eq!(stock.read(pair.a()), total + 30, "{context}");
            }
        }
    }
}

#[test]
fn rows_inserted_apart_have_one_starting_value() {
    let pair = Pair::new();
    sql(
        pair.a(),
        "CREATE TABLE bins (id INTEGER PRIMARY KEY, n COUNTER)",
    );
    pair.sync();
    sql(pair.a(), "INSERT INTO bins VALUES (1, 100), (2, 5)");
    sql(pair.a(), "DELETE FROM bins WHERE id = 2");
    sql(pair.b(), "INSERT INTO bins VALUES (1, 50), (2, 7)");
    pair.sync();
    assert_eq!(ask(pair.a(), "?- bins(id: I, n: N)."), "1 50; 2 7");
    sql(pair.a(), "DELETE FROM bins WHERE id > 0");
    pair.sync();
    assert_eq!(ask(pair.b(), "?- N := count : counter()."), "0");
}

#[test]
fn a_number_that_both_import_counts_once() {
    let pair = Pair::new();
    edit(pair.a(), |tx| tx.increment("e", "n", 100));
    pair.exchange();
    for space in [pair.a(), pair.b()] {
        edit(space, |tx| tx.put_attributes("e", [("n", 500)]).map(drop));
    }
    edit(pair.b(), |tx| tx.increment("e", "n", 1));
    assert_eq!(pair.sync(), json!({"n": 501}));
}

fn append(space: &Space, ending: &str) {
    let length = get(space)["t"]
        .as_str()
        .map_or(0, |text| text.chars().count());
    edit(space, |tx| tx.splice("e", "t", length, 0, ending));
}

#[test]
fn equal_strings_start_one_text_whatever_they_overwrote() {
    let pair = Pair::new();
    put(pair.a(), json!({"t": "one"}));
    put(pair.a(), json!({"t": "middle"}));
    put(pair.b(), json!({"t": "middle", "other": 1}));
    append(pair.a(), ">");
    edit(pair.b(), |tx| tx.splice("e", "t", 0, 0, "<"));
    assert_eq!(pair.sync()["t"], "<middle>");
}

#[test]
fn a_text_has_one_starting_value_and_a_later_edit_shows() {
    type Steps = fn(&Space, &str);
    let set: Steps = |space, text| edit(space, |tx| tx.set("e", "t", text));
    let typed: Steps = |space, text| append(space, text);
    let nothing: Steps = |_, _| {};
    let unset: Steps = |space, _| edit(space, |tx| tx.unset("e", "t"));
    let put_anew: Steps = |space, text| {
        put(space, json!({}));
        put(space, json!({"t": text}));
    };
    let steps = [
        (set, false),
        (set, true),
        (put_anew, true),
        (nothing, true),
        (unset, false),
    ];
    for (start_number, start) in [nothing, set, typed].into_iter().enumerate() {
        for (ours, theirs) in (0..25).map(|number| (number / 5, number % 5)) {
            for their_text in ["Mine", "Mother"] {
                let pair = Pair::new();
                start(pair.a(), "Most");
                pair.b.pull(&pair.a);
                for (number, text, space) in
                    [(ours, "Mine", pair.a()), (theirs, their_text, pair.b())]
                {
                    let (step, then_types) = steps[number];
                    step(space, text);
                    if then_types {
                        append(space, "!");
                    }
                }
                let context = format!("{start_number} {ours} {theirs} {their_text}");
                let merged = pair.exchange();
                let text = merged["t"].as_str().unwrap_or_default();
                assert!(text.matches('M').count() <= 1, "{text}: {context}");

                append(pair.a(), "?");
                append(pair.b(), "?");
                assert_eq!(
                    pair.exchange()["t"],
                    Json::from(format!("{text}??")),
                    "{context}"
                );
            }
        }
    }
}

#[test]
fn the_later_string_starts_the_text() {
    let pair = Pair::with(json!({"t": "draft one"}));
    put(pair.a(), json!({"t": "draft two"}));
    append(pair.a(), "!");
    edit(pair.b(), |tx| tx.splice("e", "t", 0, 1, ""));
    assert_eq!(pair.sync()["t"], "draft two!");
}
