//! What went in comes out, and can be changed and removed, at any size.

use pomodb::{Document, Query, Space, Value};
use serde_json::json;

use super::{Pair, edit, get, put, sql};
use crate::support::{ask, space};

fn commits(space: &Space) -> u64 {
    space.snapshot().unwrap().stats().commits
}

#[test]
fn a_transaction_over_the_size_of_a_commit_is_several_in_one_epoch() {
    let pair = Pair::new();
    let document =
        json!({"parts": (0..6).map(|part| part.to_string().repeat(3 << 20)).collect::<Vec<_>>()});
    let before = (commits(pair.a()), pair.a().snapshot().unwrap().epoch());
    put(pair.a(), document.clone());
    let after = (commits(pair.a()), pair.a().snapshot().unwrap().epoch());
    assert_eq!(after, (before.0 + 2, before.1 + 1));
    pair.b.pull(&pair.a);
    assert!(get(pair.b()) == document);
}

/// Long names make few rows large enough.
#[test]
fn rows_that_take_several_commits_are_updated_and_deleted_at_once() {
    let space = space();
    let columns = ["a", "b", "c"].map(|letter| letter.repeat(250));
    let [a, b, c] = &columns;
    sql(
        &space,
        &format!("CREATE TABLE t (id TEXT PRIMARY KEY, {a}, {b}, {c})"),
    );
    let table = space.snapshot().unwrap().table("t").unwrap().unwrap();
    edit(&space, |tx| {
        for row in 0..5000 {
            let cells = columns
                .iter()
                .map(|column| (column.as_str(), Value::from(0)));
            let key = ("id", Value::from(format!("{row:0900}")));
            tx.put_row(&table, None, cells.chain([key]))?;
        }
        Ok(())
    });
    let update = format!("UPDATE t SET {a} = 1, {b} = 1, {c} = 1 WHERE id > ''");

    let before = commits(&space);
    assert!(space.execute(format!("{update}; SELECT 1 / 0")).is_err());
    assert_eq!(commits(&space), before);
    sql(&space, &update);
    assert!(commits(&space) > before + 1);
    assert_eq!(
        ask(&space, Query::sql(format!("SELECT sum({c}) FROM t"))),
        "5000"
    );
    sql(&space, "DELETE FROM t WHERE id > ''");
    assert_eq!(ask(&space, "?- N := count : value()."), "0");
}

#[test]
fn a_value_that_is_allowed_alone_is_allowed_in_a_list() {
    for large in [Value::from(vec![7; 4 << 20]), "\"".repeat(4 << 20).into()] {
        let space = space();
        let list = Document::List(vec![1.into(), large.clone().into()]);
        edit(&space, |tx| {
            tx.put_attribute("e", "files", list.clone())?;
            assert!(!tx.put_attribute("e", "files", list.clone())?);
            Ok(())
        });
        assert!(space.snapshot().unwrap().read("e", "files").unwrap() == Some(list));
        let query =
            Query::new("?- item(attribute: \"files\", index: I, value: $v).").param("v", large);
        assert_eq!(ask(&space, query.clone()), "1");
        edit(&space, |tx| tx.delete("e"));
        assert_eq!(ask(&space, "?- N := count : value()."), "0");
    }
}

#[test]
fn a_counter_that_has_overflowed_reads_as_a_double_and_can_be_set() {
    let pair = Pair::new();
    for space in [pair.a(), pair.b()] {
        edit(space, |tx| tx.increment("e", "n", 1 << 62));
    }
    pair.a.pull(&pair.b);
    let space = pair.a();
    assert_eq!(get(space), json!({"n": 2_f64.powi(63)}));
    assert_eq!(ask(space, "?- counter(entity: E)."), r#""e""#);

    // Each round adds to what this device has ever added, which soon passes 64 bits.
    for _ in 0..4 {
        edit(space, |tx| tx.set("e", "n", 0));
        edit(space, |tx| tx.increment("e", "n", i64::MAX));
        assert_eq!(get(space), json!({"n": i64::MAX}));
    }
    edit(space, |tx| tx.delete("e"));
    assert_eq!(get(space), json!({}));
}

#[test]
fn a_text_that_has_outgrown_a_value_fails_no_query() {
    let space = space();
    for _ in 0..2 {
        edit(&space, |tx| {
            tx.splice("log", "t", 0, 0, &"🌍".repeat(600_000))
        });
    }
    assert_eq!(
        ask(&space, "?- text(value: _T), N := length(_T)."),
        "1200000"
    );
}

#[test]
fn a_string_that_is_too_long_for_a_value_goes_in_as_a_text() {
    let space = space();
    let long = "a line\n".repeat(700_000);
    for document in [
        json!({"t": long}),
        json!({"t": long + "more", "title": "Log"}),
    ] {
        put(&space, document.clone());
        assert!(get(&space) == document);
    }
}
