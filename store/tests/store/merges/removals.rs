//! A removal takes what its device has seen, and leaves nothing for queries that `get` lacks.

use pomodb::{AsOf, Query, Space};
use serde_json::json;

use super::{Pair, edit, put, sql};
use crate::support::{Follower, Set, ask, show};

const DIARY: &str = "CREATE TABLE diary (day TEXT PRIMARY KEY, entry TEXT, mood INTEGER)";

fn rows(space: &Space) -> String {
    ask(space, Query::sql("SELECT * FROM diary"))
}

#[test]
fn a_row_survives_the_unseen_deletion_of_another_with_its_key() {
    for (insert, entry) in [
        ("INSERT", "walk"),
        ("INSERT", "slip"),
        ("INSERT OR REPLACE", "slip"),
        ("INSERT OR IGNORE", "walk"),
    ] {
        let pair = Pair::new();
        sql(pair.a(), DIARY);
        pair.sync();
        sql(
            pair.a(),
            &format!("{insert} INTO diary VALUES ('mon', 'slip', 1)"),
        );
        sql(pair.a(), "DELETE FROM diary WHERE day = 'mon'");
        sql(
            pair.b(),
            &format!("{insert} INTO diary VALUES ('mon', '{entry}', 1)"),
        );
        pair.sync();
        assert_eq!(rows(pair.a()), format!(r#""mon" "{entry}" 1"#), "{insert}");
    }
}

#[test]
fn a_table_survives_the_unseen_drop_of_another_with_its_name() {
    let pair = Pair::new();
    for space in [pair.a(), pair.b()] {
        sql(
            space,
            &format!("{DIARY}; INSERT INTO diary VALUES ('mon', 'walk', 1)"),
        );
    }
    sql(pair.a(), "DROP TABLE diary");
    pair.sync();
    assert_eq!(rows(pair.a()), r#""mon" "walk" 1"#);
}

#[test]
fn a_document_survives_the_unseen_deletion_of_another_with_its_name() {
    let pair = Pair::new();
    let day = |entry: &str| json!({"day": "mon", "entry": entry, "weather": {"sky": "grey"}});
    put(pair.a(), day("slip"));
    edit(pair.a(), |tx| tx.delete("e"));
    put(pair.b(), day("walk"));
    assert_eq!(pair.sync(), day("walk"));
    // What keeps them apart is no link of the causal graph.
    assert_eq!(ask(pair.a(), "?- link(parent: P), !written(fact: P)."), "");
    pair.a().check(|_| {}).unwrap();
}

#[test]
fn defaults_that_a_late_device_writes_again_undo_no_edit() {
    let pair = Pair::new();
    sql(pair.a(), DIARY);
    pair.sync();
    let write_defaults = |space: &Space| {
        sql(space, "INSERT OR IGNORE INTO diary VALUES ('mon', '', 0)");
        put(space, json!({"theme": "light", "size": 1}));
    };
    write_defaults(pair.a());
    sql(
        pair.a(),
        "UPDATE diary SET entry = 'walk' WHERE day = 'mon'",
    );
    put(pair.a(), json!({"theme": "dark", "size": 1}));
    write_defaults(pair.b());
    assert_eq!(pair.sync(), json!({"theme": "dark", "size": 1}));
    assert_eq!(rows(pair.b()), r#""mon" "walk" 0"#);
}

#[test]
fn no_query_finds_what_is_inside_a_removed_item() {
    let pair = Pair::with(json!({"tasks": [{"id": 1, "done": false, "by": {"name": "Ida"}}]}));
    let everything = Query::sql("SELECT attribute FROM sys.datoms");
    let mut follower = Follower(pair.b().watch(everything.clone()).unwrap(), Set::new());
    let task = pair.b().query("?- item(value: T).").unwrap();
    let task: String = task.deserialize().unwrap().remove(0);

    put(pair.a(), json!({"tasks": []}));
    let edited = json!({"id": 1, "done": true, "by": {"name": "Uwe"}, "steps": [{"at": {"x": 1}}]});
    put(pair.b(), json!({"tasks": [edited]}));
    edit(pair.b(), |tx| {
        tx.add(&task, "tags", "x")?;
        tx.increment(&task, "views", 1)?;
        tx.splice(&task, "notes", 0, 0, "x")
    });
    let before = pair.b().snapshot().unwrap().heads().unwrap();
    assert_eq!(follower.catch_up().len(), 11);

    assert_eq!(pair.sync(), json!({"tasks": []}));
    assert_eq!(ask(pair.b(), everything), "");
    assert_eq!(follower.catch_up().len(), 0);
    let now = pair.b().snapshot().unwrap();
    assert_eq!(now.entity(&task).unwrap(), None);
    assert_eq!(now.get(&task, "done").unwrap(), None);
    let then = now.as_of(AsOf::Commits(before)).unwrap();
    assert_eq!(show(&then.query("?- _{x: X}.").unwrap()), "1");
}

#[test]
fn an_edit_of_a_nested_object_by_its_name_outlives_its_removal() {
    let pair = Pair::with(json!({"name": "Depot", "site": {"address": {"town": "Emden"}}}));
    let address = pair.b().query("?- _{address: A}.").unwrap();
    let address: String = address.deserialize().unwrap().remove(0);
    put(pair.a(), json!({"name": "Depot"}));
    edit(pair.b(), |tx| tx.set(&address, "town", "Leer"));
    assert_eq!(
        pair.sync(),
        json!({"name": "Depot", "site": {"address": {"town": "Leer"}}})
    );
    assert_eq!(ask(pair.a(), "?- _{town: T}."), r#""Leer""#);
}

#[test]
fn an_object_that_a_single_value_has_replaced_is_not_found() {
    let pair = Pair::with(json!({"address": {"town": "Emden"}}));
    let mut towns = Follower(pair.b().watch("?- _{town: T}.").unwrap(), Set::new());
    put(pair.b(), json!({"address": {"town": "Leer"}}));
    assert_eq!(towns.catch_up().len(), 1);
    put(pair.a(), json!({"address": "unknown"}));
    assert_eq!(pair.sync(), json!({"address": "unknown"}));
    assert_eq!(towns.catch_up().len(), 0);

    put(pair.b(), json!({"address": {"town": "Leer"}}));
    assert_eq!(pair.sync(), json!({"address": {"town": "Leer"}}));
    assert_eq!(towns.catch_up().len(), 1);
}
