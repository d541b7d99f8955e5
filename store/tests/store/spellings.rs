//! Columns that devices add while apart, and whose names differ only in case.

use pomodb::{Query, Space, Value};

use crate::support::{Device, Follower, Set, ask, devices, set, show, to_set, uri};

#[track_caller]
fn run(space: &Space, script: &str) {
    space.execute(script).unwrap();
}

/// Two devices that shared the rows 1 to 4, ran a script each, the first earlier, and synced.
fn merged(earlier: &str, later: &str) -> [Device; 2] {
    let [a, b] = devices();
    run(
        &a.space,
        "CREATE TABLE jobs (id INTEGER PRIMARY KEY); INSERT INTO jobs VALUES (1), (2), (3), (4)",
    );
    b.pull(&a);
    run(a.at(10), earlier);
    run(b.at(20), later);
    a.pull(&b);
    b.pull(&a);
    [a, b]
}

/// Row 1 has a rank under one spelling, 2 under the other, 3 under both, and 4 none.
fn ranked(earlier: &str, later: &str, of: &str) -> [Device; 2] {
    let script = |name: &str, id: i64| {
        format!(
            "ALTER TABLE jobs ADD {name} {of}; UPDATE jobs SET rank = {id} WHERE id IN ({id}, 3)"
        )
    };
    merged(&script(earlier, 1), &script(later, 2))
}

/// Checks a query on both devices, with the store's indexes and with the library's rules.
#[track_caller]
fn assert_both(devices: &[Device; 2], query: Query, expected: &str) {
    devices[1].pull(&devices[0]);
    for device in devices {
        assert_eq!(ask(&device.space, &query), expected);
        assert_eq!(
            ask(&device.space, query.clone().without_shortcuts()),
            expected
        );
    }
}

#[track_caller]
fn assert_sql(devices: &[Device; 2], query: &str, expected: &str) {
    assert_both(devices, Query::sql(query), expected);
}

/// Imports a record, and returns how many cells that changed.
fn put_row(space: &Space, cells: &[(&str, i64)]) -> pomodb::Result<u64> {
    let table = space.snapshot()?.table("jobs")?.unwrap();
    let row = space.transact(|tx| tx.put_row(&table, None, cells.iter().copied()))?;
    Ok(row.written)
}

#[test]
fn two_spellings_are_one_column_in_each_language_and_the_later_value_counts() {
    for (earlier, later) in [("Rank", "rank"), ("rank", "Rank")] {
        let both = ranked(earlier, later, "INTEGER");
        assert_sql(&both, "SELECT * FROM jobs", "1 1; 2 2; 3 2; 4 -");
        assert_sql(
            &both,
            "SELECT position, name FROM sys.columns",
            r#"1 "id"; 2 "Rank""#,
        );
        assert_sql(&both, "SELECT * FROM sys.violations", "");
        for name in ["Rank", "rank", "RANK"] {
            assert_sql(&both, &format!("SELECT id FROM jobs WHERE {name} = 1"), "1");
            assert_sql(
                &both,
                &format!("SELECT id FROM jobs WHERE {name} > 1"),
                "2; 3",
            );
            assert_sql(
                &both,
                &format!("SELECT id FROM jobs WHERE {name} IS NULL"),
                "4",
            );
            let logic = format!("?- jobs(id: I, {name}: R).");
            assert_both(&both, logic.into(), "1 1; 2 2; 3 2");
            let edn = format!("[:find ?r :where [_ [:jobs :{name}] ?r]]");
            assert_both(&both, Query::edn(edn), "1; 2");
        }
        assert_eq!(
            uri(both[0].space.execute("ALTER TABLE jobs ADD RANK")),
            "error://input/schema"
        );
    }
}

#[test]
fn values_that_were_written_at_one_time_still_make_one() {
    let all = devices::<3>();
    run(
        &all[0].space,
        "CREATE TABLE t (id INTEGER PRIMARY KEY); INSERT INTO t VALUES (1)",
    );
    all[1].pull(&all[0]);
    all[2].pull(&all[0]);
    for (device, (name, value)) in all.iter().zip([("aB", "2"), ("ab", "1.0"), ("AB", "1")]) {
        let script = format!("ALTER TABLE t ADD {name}; UPDATE t SET ab = {value} WHERE id = 1");
        run(&device.space, &script);
    }
    all[0].pull(&all[1]);
    all[0].pull(&all[2]);
    assert_eq!(ask(&all[0].space, Query::sql("SELECT * FROM t")), "1 1");
}

#[test]
fn every_write_shows_even_if_the_clock_is_behind() {
    type Write = fn(&Space, i64);
    let sets: [Write; 4] = [
        |space, id| run(space, &format!("UPDATE jobs SET rank = 7 WHERE id = {id}")),
        |space, id| {
            run(
                space,
                &format!("INSERT OR REPLACE INTO jobs VALUES ({id}, 7)"),
            )
        },
        |space, id| assert_eq!(put_row(space, &[("id", id), ("rank", 7)]).unwrap(), 1),
        |space, id| set(space, &format!("jobs/{id}"), "rank", 7),
    ];
    let unsets: [Write; 3] = [
        |space, id| {
            run(
                space,
                &format!("UPDATE jobs SET rank = DEFAULT WHERE id = {id}"),
            )
        },
        |space, id| {
            run(
                space,
                &format!("INSERT OR REPLACE INTO jobs (id) VALUES ({id})"),
            )
        },
        |space, id| {
            space
                .transact(|tx| tx.unset(format!("jobs/{id}"), "rank"))
                .unwrap()
        },
    ];
    for (of, empty) in [("INTEGER", "-"), ("COUNTER", "0")] {
        let sets = sets.iter().map(|write| (write, "7"));
        for (write, shown) in sets.chain(unsets.iter().map(|write| (write, empty))) {
            let both = ranked("Rank", "rank", of);
            let query = Query::sql("SELECT * FROM jobs");
            let mut follower = Follower(both[0].space.watch(&query).unwrap(), Set::new());
            for id in 1..=4 {
                follower.catch_up();
                write(both[0].at(0), id);
            }
            assert_sql(&both, "SELECT rank FROM jobs", shown);
            assert_eq!(
                *follower.catch_up(),
                to_set(&both[0].space.query(query).unwrap())
            );
        }
    }
}

#[test]
fn a_reader_of_one_spelling_sees_what_is_written() {
    let [a, _] = ranked("Rank", "rank", "INTEGER");
    run(
        &a.space,
        "UPDATE jobs SET rank = 7 WHERE id = 1; INSERT INTO jobs VALUES (5, 7)",
    );
    for (entity, name) in [("jobs/1", "Rank"), ("jobs/1", "rank"), ("jobs/5", "rank")] {
        assert_eq!(a.space.get(entity, name).unwrap(), Some(Value::Integer(7)));
    }
    let misfit = a.space.transact(|tx| tx.set("jobs/1", "rank", "high"));
    assert_eq!(uri(misfit), "error://input/schema");
}

#[test]
fn counters_add_up_also_with_a_plain_integer() {
    for of in ["COUNTER", "INTEGER"] {
        let both = merged(
            &format!("ALTER TABLE jobs ADD Hits {of}; UPDATE jobs SET hits = 2 WHERE id IN (1, 3)"),
            "ALTER TABLE jobs ADD hits COUNTER;
             UPDATE jobs SET hits = hits + 2 WHERE id IN (2, 3)",
        );
        assert_sql(&both, "SELECT * FROM jobs", "1 2; 2 2; 3 4; 4 0");
        assert_sql(
            &both,
            "SELECT type FROM sys.columns WHERE position = 2",
            r#""counter""#,
        );
        for device in &both {
            run(
                &device.space,
                "UPDATE jobs SET hits = hits + 1 WHERE id > 0",
            );
        }
        both[0].pull(&both[1]);
        assert_sql(&both, "SELECT * FROM jobs", "1 4; 2 4; 3 6; 4 2");
        assert_eq!(
            put_row(&both[0].space, &[("id", 3), ("hits", 6)]).unwrap(),
            0
        );
        put_row(&both[0].space, &[("id", 4), ("Hits", 3), ("hits", 5)]).unwrap();
        assert_sql(&both, "SELECT hits FROM jobs WHERE id = 4", "8");
    }
}

#[test]
fn a_record_may_repeat_a_value_under_another_spelling() {
    let [a, _] = ranked("Rank", "rank", "INTEGER");
    assert_eq!(
        put_row(&a.space, &[("id", 2), ("Rank", 2), ("rank", 2)]).unwrap(),
        0
    );
    let differing = put_row(&a.space, &[("id", 2), ("Rank", 2), ("rank", 3)]);
    assert_eq!(uri(differing), "error://input/schema");
}

#[test]
fn a_default_under_either_spelling_fills_only_rows_without_a_value() {
    let both = merged(
        "ALTER TABLE jobs ADD Rank INTEGER; UPDATE jobs SET rank = 1 WHERE id = 1",
        "ALTER TABLE jobs ADD rank INTEGER DEFAULT 9; UPDATE jobs SET rank = 2 WHERE id = 2",
    );
    assert_sql(&both, "SELECT * FROM jobs", "1 1; 2 2; 3 9; 4 9");
    let declared = "SELECT name, default_value FROM sys.columns WHERE position = 2";
    assert_sql(&both, declared, r#""rank" 9"#);
}

#[test]
fn tables_that_were_created_apart_share_their_key() {
    let create = |[shelf, place, name]: [&str; 3], only: i64| {
        format!(
            "CREATE TABLE t ({shelf} INTEGER, {place} INTEGER, {name} TEXT NOT NULL,
                PRIMARY KEY (shelf, place));
             INSERT INTO t VALUES ({only}, 0, 'only'), (3, 0, 'from {only}')"
        )
    };
    let upper = ["Shelf", "Place", "Name"];
    let lower = ["shelf", "place", "name"];
    for (earlier, later) in [(upper, lower), (lower, upper)] {
        let both = merged(&create(earlier, 1), &create(later, 2));
        let space = &both[0].space;
        assert_sql(
            &both,
            "SELECT * FROM t",
            r#"1 0 "only"; 2 0 "only"; 3 0 "from 2""#,
        );
        assert_both(&both, "?- t(shelf: S).".into(), "1; 2; 3");
        assert_sql(&both, "SELECT * FROM sys.violations", "");
        let names = "SELECT name FROM sys.columns WHERE table_name = 't' ORDER BY position";
        let names: Vec<String> = space
            .query(Query::sql(names))
            .unwrap()
            .deserialize()
            .unwrap();
        assert_eq!(names, [later[0], later[1], "Name"]);
        assert_eq!(
            space
                .query(Query::sql("SELECT * FROM t"))
                .unwrap()
                .columns(),
            names
        );

        for shelf in 1..=3 {
            let again = space.execute(format!("INSERT INTO t VALUES ({shelf}, 0, 'again')"));
            assert!(again.unwrap_err().message().contains("has this key"));
        }
        run(
            space,
            "UPDATE t SET name = 'x' WHERE place = 0; INSERT INTO t VALUES (4, 0, 'x')",
        );
        assert_sql(
            &both,
            "SELECT name, count(*) FROM t GROUP BY name",
            r#""x" 4"#,
        );
        run(space, "DELETE FROM t WHERE shelf = 3; DROP TABLE t");
        assert_eq!(space.snapshot().unwrap().entities("t/").unwrap().count(), 0);
    }
}

#[test]
fn only_ascii_letters_match_in_any_case() {
    let both = merged("ALTER TABLE jobs ADD \"É\"", "ALTER TABLE jobs ADD \"é\"");
    assert_sql(&both, "SELECT count(*) FROM sys.columns", "3");
    assert_sql(&both, "SELECT * FROM jobs WHERE id = 1", "1 - -");
}

#[test]
fn finding_a_row_reads_few_others() {
    let insert = |name: &str, from: i64| {
        let rows: Vec<_> = (from..from + 500)
            .map(|id| format!("({id}, {})", id + from))
            .collect();
        let rows = rows.join(", ");
        format!(
            "CREATE TABLE t ({name} INTEGER PRIMARY KEY, {name}x, {name}n COUNTER);
             INSERT INTO t (k, kx) VALUES {rows}"
        )
    };
    let [a, _] = merged(&insert("K", 0), &insert("k", 250));
    for (query, row) in [
        ("SELECT * FROM t WHERE k = 300", "300 550 0"),
        ("SELECT k FROM t WHERE kx = 550", "300"),
    ] {
        let rows = a.space.query(Query::sql(query)).unwrap();
        assert_eq!(show(&rows), row);
        assert!(rows.stats().rows_read < 200, "{query}: {:?}", rows.stats());
    }
}
