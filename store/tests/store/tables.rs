//! Schemas: what they refuse here, and how they merge.

use pomodb::{Query, Result, Role, Transaction};

use crate::sql::{refuses, sql};
use crate::support::{Device, ask, devices, show, space, uri};

const LAMPS: &str =
    "CREATE TABLE lamps (name TEXT PRIMARY KEY, room TEXT NOT NULL, watts REAL, uses COUNTER);
    INSERT INTO lamps (name, room, uses) VALUES ('desk', 'study', 5)";

fn sync([first, second]: &[Device; 2]) {
    first.pull(second);
    second.pull(first);
}

#[test]
fn every_local_write_is_held_to_the_schema() {
    let space = space();
    space.execute(LAMPS).unwrap();
    type Edit = fn(&mut Transaction<'_>) -> Result<()>;
    let edits: [(Edit, &str); 12] = [
        (|tx| tx.set("lamps/desk", "watts", "many"), "watts"),
        (
            |tx| {
                tx.fact("lamps/desk", "room", 1, &[])
                    .and(tx.set("lamps/desk", "watts", 1))
            },
            "room",
        ),
        (|tx| tx.unset("lamps/desk", "room"), "room"),
        (|tx| tx.unset("lamps/desk", "name"), "name"),
        (|tx| tx.set("lamps/desk", "name", "other"), "name"),
        (|tx| tx.set("lamps/new", "room", "hall"), "name"),
        (|tx| tx.set("lamps/new", "name", "new"), "room"),
        (|tx| tx.add("lamps/desk", "watts", 1.0), "watts"),
        (|tx| tx.increment("lamps/desk", "watts", 1), "watts"),
        (|tx| tx.splice("lamps/desk", "room", 0, 0, "a"), "room"),
        (
            |tx| {
                tx.put_attribute("lamps/desk", "watts", "[1]".parse::<pomodb::Document>()?)
                    .map(drop)
            },
            "watts",
        ),
        (
            |tx| {
                tx.put_attribute(
                    "lamps/desk",
                    "room",
                    "{\"a\": 1}".parse::<pomodb::Document>()?,
                )
                .map(drop)
            },
            "room",
        ),
    ];
    for (edit, column) in edits {
        let error = space.transact(edit).unwrap_err();
        assert!(
            error.is("error://input/schema")
                && error.message().contains(&format!("column \"{column}\"")),
            "{error}"
        );
    }
    for (script, column) in [
        ("INSERT INTO lamps VALUES ('a', 1, 1, 1)", "room"),
        ("INSERT INTO lamps (name) VALUES ('a')", "room"),
        (
            "INSERT INTO lamps (name, room, colour) VALUES ('a', 'b', 'c')",
            "colour",
        ),
        ("UPDATE lamps SET room = DEFAULT WHERE true", "room"),
        ("UPDATE lamps SET name = 'x' WHERE true", "name"),
        ("UPDATE lamps SET uses = uses + 0.5 WHERE true", "uses"),
        ("UPDATE lamps SET uses = uses + watts WHERE true", "uses"),
        ("UPDATE lamps SET room = room || watts WHERE true", "room"),
        ("ALTER TABLE lamps ADD faults COUNTER DEFAULT 1", "faults"),
        ("ALTER TABLE lamps ADD Watts TEXT", "Watts"),
        ("ALTER TABLE lamps ADD age INTEGER NOT NULL", "age"),
        ("CREATE TABLE t (a INTEGER DEFAULT 'x')", "a"),
    ] {
        refuses(&space, script, "input/schema", &format!("\"{column}\""));
    }
    refuses(
        &space,
        "INSERT INTO lamps (name, room) VALUES ('desk', 'x')",
        "input/duplicate-key",
        "lamps/desk",
    );

    space
        .transact(|tx| {
            tx.set("lamps/desk", "watts", 40)
                .and(tx.increment("lamps/desk", "uses", 1))
                .and(tx.add("lamps/desk", "tags", "red"))
        })
        .unwrap();
    assert_eq!(
        sql(&space, "SELECT * FROM lamps"),
        r#""desk" "study" 40.0 6"#
    );
    space.transact(|tx| tx.delete("lamps/desk")).unwrap();
    assert_eq!(sql(&space, "SELECT * FROM lamps"), "");
}

#[test]
fn a_column_named_as_a_facts_cid_shifts_no_other() {
    let space = space();
    let script = r#"CREATE TABLE z ("$cid" INTEGER PRIMARY KEY, a INTEGER);
        INSERT INTO z VALUES (1, 2)"#;
    space.execute(script).unwrap();
    let rows = space.query("?- z(a: A).").unwrap();
    assert_eq!(rows.deserialize::<i64>().unwrap(), [2]);
}

#[test]
fn a_script_is_one_commit_and_each_statement_sees_those_before_it() {
    let [device, peer] = devices();
    let space = &device.space;
    let commits = device.space.snapshot().unwrap().stats().commits;
    let update =
        "UPDATE lamps SET uses = uses + 1, watts = coalesce(watts, 0) + uses WHERE room = 'study'";
    let executed = space
        .execute(format!(
            "BEGIN; {LAMPS}; {update}; SELECT uses FROM lamps; {update}; SELECT * FROM lamps; \
             COMMIT;"
        ))
        .unwrap();
    assert_eq!(
        (
            executed.changed,
            executed.results.iter().map(show).collect::<Vec<_>>()
        ),
        (
            3,
            vec!["6".to_owned(), r#""desk" "study" 11.0 7"#.to_owned()]
        )
    );
    refuses(
        space,
        &format!("{update}; DROP TABLE lamps; SELECT 1 / 0"),
        "query/evaluation",
        "zero",
    );
    let mut transaction = space.transaction().unwrap();
    assert_eq!(
        uri(transaction.execute(format!("{update}; SELECT x"))),
        "error://query/semantic/resolution"
    );
    assert!(
        transaction
            .commit()
            .unwrap_err()
            .is("error://store/spoiled")
    );
    assert_eq!(space.snapshot().unwrap().stats().commits, commits + 1);
    peer.pull(&device);
    assert_eq!(
        sql(&peer.space, "SELECT * FROM lamps"),
        show(&executed.results[1])
    );
    space.check(|_| ()).unwrap();
}

#[test]
fn a_transaction_queries_its_own_edits_of_every_type() {
    let space = space();
    let read = "?- _E{a: A}, counter(entity: _E, total: N), text(entity: _E, value: T).";
    let shown = space.transact(|tx| {
        let mut shown = Vec::new();
        for round in 0..20 {
            tx.set("e", "a", round)
                .and(tx.increment("e", "n", 2))
                .and(tx.splice("e", "t", 0, 0, &(round % 10).to_string()))?;
            shown.push(show(&tx.query(read)?));
        }
        tx.splice("e", "t", 1, 17, "")?;
        Ok(shown)
    });
    assert_eq!(shown.unwrap()[2], r#"2 6 "210""#);
    assert_eq!(ask(&space, read), r#"19 40 "910""#);
    space.check(|_| ()).unwrap();
}

#[test]
fn a_reader_can_select_and_imagine() {
    let [admin, reader] = devices();
    admin.space.execute(LAMPS).unwrap();
    admin
        .space
        .grant(reader.replica.device(), Role::Reader)
        .unwrap();
    reader.pull(&admin);
    assert_eq!(
        reader
            .space
            .execute("SELECT 1; SELECT name FROM lamps")
            .unwrap()
            .results
            .len(),
        2
    );
    refuses(
        &reader.space,
        "DELETE FROM lamps WHERE true",
        "access/role",
        "",
    );
    let imagined = reader.space.snapshot().unwrap().what_if(|tx| {
        tx.execute(
            "UPDATE lamps SET uses = uses * 2 WHERE true; UPDATE lamps SET watts = uses WHERE true",
        )
        .map(drop)
    });
    assert_eq!(
        show(
            &imagined
                .unwrap()
                .query(Query::sql("SELECT watts, uses FROM lamps"))
                .unwrap()
        ),
        "10.0 10"
    );
}

#[test]
fn counters_add_up_and_start_once() {
    let both = devices::<2>();
    both[0].space.execute(LAMPS).unwrap();
    let apart = |scripts: [&str; 2]| {
        sync(&both);
        for (device, script) in both.iter().zip(scripts) {
            device.space.execute(script).unwrap();
        }
        sync(&both);
        assert_eq!(
            sql(&both[0].space, "SELECT * FROM lamps"),
            sql(&both[1].space, "SELECT * FROM lamps")
        );
        sql(&both[0].space, "SELECT uses FROM lamps ORDER BY name")
    };
    let add = "UPDATE lamps SET uses = uses + 1 WHERE name = 'desk'";
    let set = "UPDATE lamps SET uses = 100 WHERE name = 'desk'";
    assert_eq!(apart([add, add]), "7");
    assert_eq!(apart([set, set]), "100");
    assert_eq!(apart([add, "UPDATE lamps SET uses = 50 WHERE true"]), "51");
    assert_eq!(
        apart(["INSERT INTO lamps VALUES ('wall', 'hall', 1, 9)"; 2]),
        "51; 9"
    );
}

#[test]
fn concurrent_schemas_merge_and_misfits_are_listed() {
    let both = devices::<2>();
    let [first, second] = &both;
    first
        .at(1)
        .execute(
            "CREATE TABLE t (k INTEGER PRIMARY KEY, a TEXT, c TEXT); \
             INSERT INTO t VALUES (1, 'a', 'text')",
        )
        .unwrap();
    first
        .at(2)
        .transact(|tx| {
            tx.set("u/a%b/2", "x", "a/b")
                .and(tx.set("u/a%b/2", "y", 2))
                .and(tx.add("u/a%b/2", "z", 1))
        })
        .unwrap();
    second
        .at(3)
        .execute(
            "CREATE TABLE t (k INTEGER PRIMARY KEY, b TEXT NOT NULL, c INTEGER); \
             INSERT INTO t VALUES (2, 'b', 2);
        CREATE TABLE u (x TEXT, y INTEGER, z INTEGER, PRIMARY KEY (x, y)); \
             INSERT INTO u VALUES ('%/', 1, 1)",
        )
        .unwrap();
    sync(&both);
    for device in &both {
        assert_eq!(
            sql(&device.space, "SELECT * FROM t"),
            r#"1 "a" - "text"; 2 - "b" 2"#
        );
        let listed = [
            r#""t/1" "b" "is missing""#,
            r#""t/1" "c" "holds a value of the type string""#,
            r#""u/a%b/2" "x" "does not match the row's name""#,
            r#""u/a%b/2" "z" "holds a value of the type set""#,
        ];
        assert_eq!(
            sql(
                &device.space,
                "SELECT entity, column_name, problem FROM sys.violations"
            ),
            listed.join("; ")
        );
    }
    first
        .space
        .execute(
            "UPDATE t SET c = 1 WHERE k = 1; UPDATE t SET b = 'b' WHERE k = 1; \
             DELETE FROM u WHERE y = 2",
        )
        .unwrap();
    assert_eq!(sql(&first.space, "SELECT * FROM sys.violations"), "");
}

#[test]
fn an_update_that_outlives_its_row_is_listed_and_does_not_haunt_the_next() {
    let both = devices::<2>();
    both[0].space.execute(LAMPS).unwrap();
    sync(&both);
    both[0]
        .space
        .execute("DELETE FROM lamps WHERE name = 'desk'")
        .unwrap();
    both[1]
        .space
        .execute("UPDATE lamps SET watts = 9 WHERE name = 'desk'")
        .unwrap();
    sync(&both);
    let space = &both[0].space;
    assert_eq!(
        [
            sql(space, "SELECT * FROM lamps"),
            sql(space, "SELECT entity FROM sys.violations")
        ],
        ["", r#""lamps/desk""#]
    );
    space
        .execute("INSERT INTO lamps (name, room) VALUES ('desk', 'hall')")
        .unwrap();
    assert_eq!(sql(space, "SELECT * FROM lamps"), r#""desk" "hall" - 0"#);
}

#[test]
fn a_table_takes_in_what_is_there_and_leaves_its_history() {
    let space = space();
    space
        .transact(|tx| {
            tx.set("t/1", "k", 1)
                .and(tx.set("t/1", "v", "kept"))
                .and(tx.set("other/1", "k", 1))
        })
        .unwrap();
    space
        .execute(
            "CREATE TABLE t (k INTEGER PRIMARY KEY, v); CREATE TABLE log (v); \
             INSERT INTO log VALUES (1), (1)",
        )
        .unwrap();
    assert_eq!(
        [
            sql(&space, "SELECT * FROM t"),
            sql(&space, "SELECT count(DISTINCT rowid), sum(v) FROM log")
        ],
        [r#"1 "kept""#, "2 2"]
    );
    refuses(&space, "CREATE TABLE T (x)", "store/exists", "\"t\"");
    space
        .execute(
            "CREATE TABLE IF NOT EXISTS t (x); DROP TABLE t; DROP TABLE IF EXISTS t; \
             CREATE TABLE t (k TEXT PRIMARY KEY)",
        )
        .unwrap();
    assert_eq!(
        [
            sql(&space, "SELECT * FROM t"),
            sql(
                &space,
                "SELECT name FROM sys.columns WHERE table_name = 't'"
            )
        ],
        ["", r#""k""#]
    );
    assert_eq!(sql(&space, "SELECT * FROM t AS OF 3"), r#"1 "kept""#);
}

#[test]
fn views_that_devices_make_circular_are_an_error() {
    let both = devices::<2>();
    both[0]
        .space
        .execute("CREATE VIEW a AS SELECT 1; CREATE VIEW b AS SELECT 2")
        .unwrap();
    sync(&both);
    both[0]
        .space
        .execute("DROP VIEW a; CREATE VIEW a AS SELECT * FROM b")
        .unwrap();
    both[1]
        .space
        .execute("DROP VIEW b; CREATE VIEW b AS SELECT * FROM a")
        .unwrap();
    sync(&both);
    refuses(
        &both[0].space,
        "SELECT * FROM a",
        "query/semantic/resolution",
        "reads itself",
    );
    both[0].space.execute("DROP VIEW a").unwrap();
}

#[test]
fn a_key_that_loses_is_not_required() {
    let both = devices::<2>();
    both[0]
        .at(1)
        .execute("CREATE TABLE t (a INTEGER PRIMARY KEY)")
        .unwrap();
    both[1]
        .at(2)
        .execute("CREATE TABLE t (b INTEGER PRIMARY KEY)")
        .unwrap();
    sync(&both);
    both[0]
        .space
        .execute("INSERT INTO t (b) VALUES (1)")
        .unwrap();
    assert_eq!(sql(&both[0].space, "SELECT a, b FROM t"), "- 1");
}
