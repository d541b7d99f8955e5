//! Nested documents, and references.

use std::collections::BTreeMap;

use fastrand::Rng;
use pomodb::{Document, Reference, Space};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::support::{ask, devices, seeds, set, space};
use crate::types::{merge, shown};

fn put(space: &Space, document: &Json) {
    space.transact(|tx| tx.put("e", document)).unwrap();
}

fn get(space: &Space) -> Json {
    space
        .snapshot()
        .unwrap()
        .entity("e")
        .unwrap()
        .map_or(json!({}), |entity| entity.deserialize().unwrap())
}

fn any(random: &mut Rng, depth: usize) -> Json {
    match random.u8(..if depth < 3 { 7 } else { 3 }) {
        0 => json!(random.u8(..3)),
        1 => json!(["a", "", "_id"][random.usize(..3)]),
        2 => json!(random.u8(..3) as f64 / 2.0),
        3 | 4 => (0..random.usize(..5))
            .map(|_| {
                if random.u8(..8) == 0 {
                    Json::Null
                } else {
                    any(random, depth + 1)
                }
            })
            .collect(),
        _ => object(random, depth + 1),
    }
}

fn object(random: &mut Rng, depth: usize) -> Json {
    (0..random.usize(..4))
        .map(|_| {
            (
                ["a", "b", "items", "_id", "~7"][random.usize(..5)],
                any(random, depth),
            )
        })
        .collect()
}

fn change(random: &mut Rng, json: &mut Json, depth: usize) {
    match json {
        Json::Array(items) if random.u8(..4) == 0 => random.shuffle(items),
        Json::Array(items) if random.u8(..4) == 0 => {
            items.insert(random.usize(..=items.len()), any(random, depth + 1))
        }
        Json::Array(items) => {
            for item in items {
                change(random, item, depth + 1);
            }
        }
        Json::Object(members) if random.u8(..8) > 0 => {
            for member in members.values_mut() {
                change(random, member, depth + 1);
            }
        }
        _ if depth == 0 => *json = object(random, 0),
        _ if random.u8(..3) == 0 => *json = any(random, depth),
        _ => {}
    }
}

#[test]
fn get_returns_what_was_put_and_leaves_nothing_behind() {
    for seed in seeds(25) {
        let mut random = Rng::with_seed(seed);
        let [device] = devices();
        let space = &device.space;
        let mut document = json!({});
        for _ in 0..20 {
            let mut tx = space.transaction().unwrap();
            for _ in 0..random.usize(1..3) {
                change(&mut random, &mut document, 0);
                tx.put("e", &document).unwrap();
            }
            tx.commit().unwrap();
            assert_eq!(get(space), document, "seed {seed}");
            let mut again = space.transaction().unwrap();
            assert_eq!(
                again.put("e", &document).and(again.commit()),
                Ok(None),
                "seed {seed}: {document}"
            );
        }
        space.transact(|tx| tx.delete("e")).unwrap();
        assert_eq!(
            ask(space, "?- V := count : value(), I := count : item()."),
            "0 0",
            "seed {seed}"
        );
    }
}

#[test]
fn devices_that_make_the_same_nested_parts_apart_keep_both_contents() {
    let [a, b] = devices();
    for (device, name) in [(&a, "a"), (&b, "b")] {
        put(
            &device.space,
            &json!({"deep": {"map": {name: 1}, "list": [name]}}),
        );
        device
            .space
            .transact(|tx| {
                tx.splice(
                    tx.get("e", "deep")?.unwrap().as_str().unwrap(),
                    "text",
                    0,
                    0,
                    name,
                )
            })
            .unwrap();
    }
    merge(&a, &b);
    let merged = get(&a.space)["deep"].take();
    assert_eq!(merged["map"], json!({"a": 1, "b": 1}));
    assert!(
        [json!(["a", "b"]), json!(["b", "a"])].contains(&merged["list"])
            && ["ab", "ba"].contains(&merged["text"].as_str().unwrap())
    );
}

#[test]
fn edits_to_different_parts_both_survive() {
    let [a, b] = devices();
    put(
        &a.space,
        &json!({
            "tasks": [{"n": 1, "done": false}, {"n": 2, "done": false}],
            "owner": {"name": "x", "age": 1},
        }),
    );
    b.pull(&a);
    put(
        &a.space,
        &json!({
            "tasks": [{"n": 0}, {"n": 2, "done": false}, {"n": 1, "done": false}],
            "owner": null,
        }),
    );
    put(
        &b.space,
        &json!({
            "tasks": [{"n": 1, "done": true}, {"n": 2, "done": false}],
            "owner": {"name": "x", "age": 2},
        }),
    );
    merge(&a, &b);
    assert_eq!(
        get(&a.space),
        json!({
            "tasks": [{"n": 0}, {"n": 2, "done": false}, {"n": 1, "done": true}],
            "owner": {"age": 2},
        })
    );
}

#[test]
fn put_keeps_a_slots_type() {
    let [a, b] = devices();
    a.space
        .transact(|tx| {
            tx.splice("e", "t", 0, 0, "middle")
                .and(tx.increment("e", "n", 1))
                .and(tx.add("e", "s", 1))
        })
        .unwrap();
    b.pull(&a);
    put(&a.space, &json!({"t": "<middle", "n": 2, "s": [2]}));
    put(&b.space, &json!({"t": "middle>", "n": 2, "s": [3, 1]}));
    merge(&a, &b);
    assert_eq!(shown(&a.space), r#"{"n":3,"s":[2,3],"t":"<middle>"}"#);
}

#[test]
fn serde_types_round_trip() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Shape {
        Dot,
        Circle(f32),
        Box { corners: [(i8, i8); 2] },
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Drawing {
        shapes: Vec<Option<Shape>>,
        layers: BTreeMap<u8, Vec<String>>,
        title: Option<String>,
        link: pomodb::Cid,
    }
    let space = space();
    let shapes = vec![
        Some(Shape::Dot),
        None,
        Some(Shape::Circle(0.1)),
        Some(Shape::Box {
            corners: [(0, 1), (2, 3)],
        }),
    ];
    let drawing = Drawing {
        shapes,
        layers: [(1, vec![])].into(),
        title: None,
        link: space.id(),
    };
    space.transact(|tx| tx.put("e", &drawing)).unwrap();
    assert_eq!(
        space
            .snapshot()
            .unwrap()
            .entity("e")
            .unwrap()
            .unwrap()
            .deserialize::<Drawing>()
            .unwrap(),
        drawing
    );

    let nested = |depth: usize| (1..depth).fold(json!({"a": 1}), |inner, _| json!({"a": inner}));
    put(&space, &nested(100));
    assert_eq!(get(&space), nested(100));
    assert!(
        space
            .transact(|tx| tx.put("e", &nested(101)))
            .unwrap_err()
            .is("error://limit/nesting")
    );
    assert!(
        space
            .transact(|tx| tx.put("e", &[1]))
            .unwrap_err()
            .is("error://input/value")
    );
}

#[test]
fn references_go_both_ways() {
    let space = space();
    set(&space, "ann", "age", 1);
    space
        .transact(|tx| {
            tx.set("e", "owner", "ann")
                .and(tx.add("e", "fans", &b"ann"[..]))
                .and(tx.push_item("f", "queue", "ann"))
                .and(tx.set("e", "note", "bob"))
        })
        .unwrap();
    let snapshot = space.snapshot().unwrap();
    let list = |references: Vec<Reference>| {
        references
            .iter()
            .map(|found| format!("{} {}", found.entity, found.attribute))
            .collect::<Vec<_>>()
            .join("; ")
    };
    assert_eq!(
        list(snapshot.references_to("ann").unwrap()),
        r#""e" "fans"; "e" "owner"; "f" "queue""#
    );
    assert_eq!(
        list(snapshot.references_from("e").unwrap()),
        r#""e" "fans"; "e" "owner""#
    );
}

#[test]
fn rows_nest_by_a_shape() {
    let rows = space()
        .query(
            "t(y: 1, n: \"a\", x: 5). t(y: 1, n: \"b\", x: 6). t(y: 2, n: \"c\", x: 5). \
             ?- t(y: Y, n: N, x: X).",
        )
        .unwrap();
    let nest = |shape: &str| match rows.nest(shape) {
        Ok(document) => document.to_string(),
        Err(error) => error.uri().to_owned(),
    };
    assert_eq!(
        nest("[{year: Y, all: [{name: N, at: {x: X}}]}]"),
        concat!(
            r#"[{"all":[{"at":{"x":5},"name":"a"},{"at":{"x":6},"name":"b"}],"year":1},"#,
            r#"{"all":[{"at":{"x":5},"name":"c"}],"year":2}]"#,
        )
    );
    assert_eq!(
        nest("{[Y]: {[N]: X}}"),
        r#"{"1":{"a":5,"b":6},"2":{"c":5}}"#
    );
    assert_eq!(
        [nest("{[Y]: N}"), nest("[Z]"), nest("[Y")],
        [
            "error://query/semantic/arity",
            "error://query/semantic/resolution",
            "error://query/parse"
        ]
    );
}

#[test]
fn a_document_is_a_field_of_an_applications_type() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Device {
        settings: Document,
    }
    let special = concat!(
        r#"{"bytes": {"/": {"bytes": "AQI"}}, "cid": {"/": "bafkqaaa"}, "#,
        r#""plain": {"/": "root"}, "~7": [null, 1.0]}"#,
    );
    let random = (0..50).map(|seed| object(&mut Rng::with_seed(seed), 0).to_string());
    for text in random.chain([special.to_owned()]) {
        let device = Device {
            settings: text.parse().unwrap(),
        };
        let space = space();
        assert_eq!(
            serde_json::from_str::<Document>(&text).unwrap(),
            device.settings
        );
        space.transact(|tx| tx.put("e", &device)).unwrap();
        assert_eq!(
            space
                .snapshot()
                .unwrap()
                .entity("e")
                .unwrap()
                .unwrap()
                .deserialize::<Device>()
                .unwrap(),
            device
        );
    }
    for (refused, words) in [
        (r#"{"a": 1, "a": 2}"#, "twice"),
        ("[18446744073709551615]", "64-bit signed integer"),
    ] {
        let error = serde_json::from_str::<Document>(refused).unwrap_err();
        assert!(error.to_string().contains(words), "{refused}: {error}");
    }
}
