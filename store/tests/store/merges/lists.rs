//! The records and values of lists that are written with `put`.

use fastrand::Rng;
use serde_json::{Value as Json, json};

use super::{Pair, edit, get, put};
use crate::support::{ask, seeds};

/// The list after each device has put its own, both starting from `start`.
fn merged(start: Json, ours: Json, theirs: Json) -> Json {
    let pair = Pair::with(json!({"guests": start}));
    put(pair.a(), json!({"guests": ours}));
    put(pair.b(), json!({"guests": theirs}));
    pair.sync()["guests"].take()
}

#[test]
fn an_edit_never_lands_on_the_record_that_took_its_place() {
    for key in ["id", "_id", "UUID", "guest_id", "sku", "name", "email"] {
        let guest = |who: &str, paid: bool| json!([{key: who, "seat": 4, "paid": paid}]);
        assert_eq!(
            merged(guest("Ida", false), guest("Uwe", false), guest("Ida", true)),
            guest("Uwe", false),
            "{key}"
        );
    }
}

#[test]
fn a_record_that_both_move_and_change_is_there_once() {
    for key in ["id", "title", "anything"] {
        let task =
            |name: &str, done: bool, size: u8| json!({key: name, "done": done, "size": size});
        let [mop, dust, cook] = ["mop", "dust", "cook"].map(|name| task(name, false, 1));
        assert_eq!(
            merged(
                json!([mop, dust, cook]),
                json!([dust, cook, task("mop", true, 1)]),
                json!([dust, cook, task("mop", false, 2)]),
            ),
            json!([dust, cook, task("mop", true, 2)]),
            "{key}"
        );
    }
}

#[test]
fn the_caller_can_name_the_identifying_member() {
    let cars = |plate: &str, driver: &str, fuel: u8| {
        let car = json!({"id": 0, "papers": {"plate": plate}, "name": driver, "fuel": fuel});
        json!({"cars": [car]})
    };
    for (ours, expected) in [
        (cars("EMD-7", "Uwe", 1), cars("EMD-7", "Uwe", 2)),
        (cars("LER-2", "Ida", 1), cars("LER-2", "Ida", 1)),
    ] {
        let pair = Pair::with(cars("EMD-7", "Ida", 1));
        let line = json!({"op": "put", "entity": "e", "value": ours, "item_key": "papers.plate"});
        edit(pair.a(), |tx| tx.apply(line.to_string().parse()?));
        put(pair.b(), cars("EMD-7", "Ida", 2));
        assert_eq!(pair.sync(), expected);
    }
}

#[test]
fn what_both_put_is_there_once() {
    let first = json!({"tags": ["a", "a", null], "at": [[8.5, 53.5]], "rooms": [{"beds": [1, 2]}]});
    let second = json!({"tags": ["b", "a", "a"], "at": [[8.5, 54]], "rooms": [{"beds": [2, 3]}]});
    let pair = Pair::new();
    for document in [first.clone(), second, first] {
        put(pair.a(), document.clone());
        put(pair.b(), document.clone());
        assert_eq!(pair.sync(), document);
    }
}

#[test]
fn a_record_that_both_add_is_one_wherever_they_put_it() {
    let list = merged(
        json!([{"id": 1}]),
        json!([{"id": 1}, {"id": 4}, {"id": 5, "name": "Ida"}]),
        json!([{"id": 5, "name": "Ida", "paid": true}, {"id": 1}]),
    );
    assert_eq!(
        list,
        json!([{"id": 5, "name": "Ida", "paid": true}, {"id": 1}, {"id": 4}])
    );
}

#[test]
fn different_records_that_got_the_same_short_id_apart_both_stay() {
    for (key, id) in [("id", json!(2)), ("id", json!("")), ("uid", json!("ann"))] {
        let [milk, call] = ["Buy milk", "Call Ida"].map(|text| json!({key: id, "text": text}));
        let list = merged(json!([]), json!([milk]), json!([call]));
        assert!(
            [json!([milk, call]), json!([call, milk])].contains(&list),
            "{list}"
        );

        let pair = Pair::with(json!({"list": []}));
        put(pair.a(), json!({"list": [milk]}));
        put(pair.a(), json!({"list": []}));
        put(pair.b(), json!({"list": [call]}));
        assert_eq!(pair.sync()["list"], json!([call]));
    }
}

#[test]
fn a_random_id_alone_makes_two_records_one() {
    let record = |text: &str| json!([{"id": "0f8fad5b-d9cb-469f", "text": text}]);
    assert_eq!(
        merged(json!([]), record("old"), record("new")),
        record("new")
    );
}

#[test]
fn a_record_can_come_back_after_its_removal() {
    let pair = Pair::new();
    for round in 0..4 {
        for list in [json!([{"id": 1, "round": round}, "x"]), json!([])] {
            put(pair.a(), json!({"list": list}));
            assert_eq!(pair.sync()["list"], list);
        }
    }
}

#[test]
fn every_pushed_item_counts() {
    let pair = Pair::new();
    for space in [pair.a(), pair.b()] {
        edit(space, |tx| tx.push_item("e", "rings", "bell"));
    }
    assert_eq!(pair.sync(), json!({"rings": ["bell", "bell"]}));
}

/// Each device has a field of its own in every record, and shuffles, adds and removes records.
#[test]
fn edits_to_different_records_and_fields_all_survive() {
    for seed in seeds(15) {
        let mut random = Rng::with_seed(seed);
        let key = ["id", "name", "text"][seed as usize % 3];
        let record = |number: u32| json!({key: format!("r{number}"), "a": 0, "b": 0});
        let mut expected: Vec<Json> = (0..6).map(record).collect();
        let mut made = 6;
        let pair = Pair::with(json!({"list": expected}));
        for round in 1..4 {
            for (field, space) in [("a", pair.a()), ("b", pair.b())] {
                let mut list = get(space)["list"].as_array().unwrap().clone();
                if random.bool() {
                    let gone = list.remove(random.usize(..list.len()));
                    expected.retain(|record| record[key] != gone[key]);
                }
                for edited in list.iter_mut().filter(|_| random.bool()) {
                    edited[field] = round.into();
                    for same in expected.iter_mut().filter(|same| same[key] == edited[key]) {
                        same[field] = round.into();
                    }
                }
                list.insert(random.usize(..=list.len()), record(made));
                expected.push(record(made));
                made += 1;
                if random.bool() {
                    random.shuffle(&mut list);
                }
                put(space, json!({"list": list}));
            }
            let mut list = pair.exchange()["list"].as_array().unwrap().clone();
            for records in [&mut list, &mut expected] {
                records.sort_by_key(|record| record[key].to_string());
            }
            assert_eq!(list, expected, "seed {seed}");
            let counts =
                "?- A := count : value(attribute: \"a\"), B := count : value(attribute: \"b\").";
            assert_eq!(
                ask(pair.a(), counts),
                format!("{0} {0}", list.len()),
                "queries agree with `get`, seed {seed}"
            );
        }
    }
}
