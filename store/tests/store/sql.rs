//! SQL: where it differs from other databases.

use pomodb::{Query, Space};

use crate::support::{ask, show, space};

pub fn shop() -> Space {
    let space = space();
    let script = "CREATE TABLE parts (name TEXT PRIMARY KEY, grams INTEGER, maker TEXT);
        CREATE TABLE makers (maker TEXT PRIMARY KEY, city TEXT);
        INSERT INTO parts VALUES ('axle', 60, 'Ferro'), ('hub', 60, 'Rima'), \
        ('bell', DEFAULT, DEFAULT);
        INSERT INTO makers VALUES ('Rima', 'Oslo') ('Gomma', 'Pisa')";
    space.execute(script).map(|_| space).unwrap()
}

#[track_caller]
pub fn sql(space: &Space, text: &str) -> String {
    ask(space, Query::sql(text))
}

#[track_caller]
pub fn refuses(space: &Space, script: &str, uri: &str, words: &str) {
    let error = space.execute(script).unwrap_err();
    assert!(
        error.is(&format!("error://{uri}")) && error.message().contains(words),
        "{script}: {error}"
    );
}

#[test]
fn results_are_sets_and_aggregates_see_every_row() {
    let space = shop();
    assert_eq!(sql(&space, "SELECT grams FROM parts"), "60; -");
    assert_eq!(
        sql(
            &space,
            "SELECT count(*), count(grams), sum(grams), group_concat(name) FROM parts"
        ),
        r#"3 2 120 "axle,bell,hub""#
    );
    assert_eq!(
        sql(&space, "SELECT sum(grams) FROM (SELECT grams FROM parts)"),
        "60"
    );
    assert_eq!(
        sql(&space, "SELECT 1 UNION ALL SELECT 1 UNION SELECT 1.0"),
        "1; 1.0"
    );
    assert_eq!(
        sql(&space, "SELECT grams FROM parts ORDER BY name DESC LIMIT 2"),
        "60; -"
    );
    assert_eq!(
        sql(&space, "SELECT 1 WHERE 5 NOT IN (SELECT grams FROM parts)"),
        "1"
    );
    assert_eq!(
        sql(
            &space,
            "SELECT 1 < 'a', 1 <> 'a', 2 > 1, .5, 5., 007, -9223372036854775808"
        ),
        "false true true 0.5 5.0 7 -9223372036854775808"
    );
    assert_eq!(
        sql(
            &space,
            "SELECT round(2.5), round(-0.125, 2), round(2.675, 2), round(7)"
        ),
        "3.0 -0.13 2.67 7.0"
    );
}

#[test]
fn less_common_forms_work() {
    let space = shop();
    space
        .execute(
            "CREATE TABLE f (k INTEGER PRIMARY KEY, lit BOOLEAN); \
             INSERT INTO f VALUES (1, 1), (2, 0), (3, DEFAULT)",
        )
        .unwrap();
    for (text, expected) in [
        ("SELECT k FROM f WHERE lit IS NOT TRUE", "2; 3"),
        ("SELECT k FROM f WHERE lit IS FALSE", "2"),
        ("SELECT k FROM f WHERE coalesce(lit, 0) = 0", "2; 3"),
        ("SELECT k FROM f WHERE (k > 2) = 1", "3"),
        (
            "SELECT CASE lit WHEN 1 THEN 'on' ELSE 'off' END FROM f WHERE k = 1",
            r#""on""#,
        ),
        ("SELECT count(*) FROM parts WHERE (name LIKE 'a%') = 0", "2"),
        (
            "SELECT CAST('1.5' AS INTEGER), CAST(7 AS VARCHAR(3))",
            r#"1 "7""#,
        ),
        (
            "SELECT count(*) FROM parts a JOIN parts b ON a.grams IS b.grams",
            "5",
        ),
        (
            "SELECT j.city FROM (parts JOIN makers USING (maker)) j",
            r#""Oslo""#,
        ),
        ("SELECT b FROM (VALUES (1, 2)) AS t(a, b)", "2"),
        ("SELECT * FROM ((SELECT 1) UNION (SELECT 2))", "1; 2"),
        (
            "SELECT name FROM parts p CROSS JOIN makers m ON p.maker = m.maker",
            r#""hub""#,
        ),
        (
            "SELECT name, (SELECT count(*) FROM f WHERE p.grams IS NULL) FROM parts p",
            r#""axle" 0; "bell" 3; "hub" 0"#,
        ),
    ] {
        assert_eq!(sql(&space, text), expected, "{text}");
    }
    assert_eq!(
        space
            .execute("BEGIN TRANSACTION; DELETE FROM f WHERE lit; COMMIT TRANSACTION")
            .unwrap()
            .changed,
        1
    );
}

#[test]
fn both_orders_give_the_same_rows() {
    let space = shop();
    let usual = sql(
        &space,
        "SELECT grams, count(*) FROM parts WHERE EXISTS maker GROUP BY grams HAVING count(*) > 1 \
         ORDER BY 1",
    );
    assert_eq!(usual, "60 2");
    assert_eq!(
        usual,
        sql(
            &space,
            "from parts where exists maker group by grams having count(*) > 1 \
             select grams, count(*) order by 1"
        )
    );
    assert_eq!(
        sql(
            &space,
            "WITH m AS (FROM makers SELECT maker) FROM parts WHERE maker IN m SELECT name"
        ),
        r#""hub""#
    );
    assert_eq!(
        sql(&space, "FROM parts JOIN makers SELECT *"),
        r#""hub" 60 "Rima" "Oslo""#
    );
}

#[test]
fn a_row_that_lacks_a_column_has_none_in_every_form() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Part {
        name: String,
        city: Option<String>,
    }
    let rows = shop()
        .query(Query::sql(
            "SELECT name, city FROM parts LEFT JOIN makers USING (maker) WHERE EXISTS grams \
             ORDER BY city",
        ))
        .unwrap();
    assert_eq!(
        rows.deserialize::<Part>().unwrap(),
        [
            Part {
                name: "axle".into(),
                city: None
            },
            Part {
                name: "hub".into(),
                city: Some("Oslo".into())
            }
        ]
    );
    assert_eq!(
        rows.deserialize::<(String, Option<String>)>().unwrap()[0],
        ("axle".into(), None)
    );
    assert!(
        rows.deserialize::<(String, String)>()
            .unwrap_err()
            .message()
            .contains("Option")
    );
    assert_eq!(rows.iter().next().unwrap().get("city"), None);
    assert_eq!(
        rows.nest("{[city]: [name]}").unwrap().to_string(),
        r#"{"Oslo":["hub"]}"#
    );
}

#[test]
fn columns_of_one_name_are_told_apart() {
    let rows = shop()
        .query(Query::sql(
            "SELECT *, name, grams + 1 FROM parts p JOIN makers m ON m.maker = p.maker",
        ))
        .unwrap();
    assert_eq!(
        rows.columns(),
        [
            "p.name",
            "grams",
            "p.maker",
            "m.maker",
            "city",
            "p.name:6",
            "grams + 1"
        ]
    );
}

#[test]
fn a_table_is_compared_with_its_past() {
    let space = shop();
    let before = space.snapshot().unwrap();
    let changes = "FROM parts t1 OUTER JOIN parts AS OF $then t2 \
        WHERE NOT EXISTS t1.name OR NOT EXISTS t2.name SELECT *";
    let mut live = space
        .watch(Query::sql(changes).param("then", before.epoch() as i64))
        .unwrap();
    assert_eq!(show(&live.try_next().unwrap().unwrap().added), "");
    space
        .execute(
            "UPDATE parts SET grams = 45 WHERE name = 'axle'; DELETE FROM parts WHERE name = 'hub'",
        )
        .unwrap();
    let expected = r#""axle" 45 "Ferro" - - -; - - - "axle" 60 "Ferro"; - - - "hub" 60 "Rima""#;
    for then in [
        pomodb::Value::from(before.epoch() as i64),
        before.heads().unwrap().remove(0).into(),
    ] {
        assert_eq!(
            ask(&space, Query::sql(changes).param("then", then)),
            expected
        );
    }
    assert_eq!(show(&live.try_next().unwrap().unwrap().added), expected);
    assert!(live.try_next().unwrap().is_none());

    space
        .execute(
            "ALTER TABLE parts ADD price REAL DEFAULT 1; \
             INSERT OR IGNORE INTO parts (name, grams) SELECT name, grams FROM parts AS OF 2",
        )
        .unwrap();
    assert_eq!(
        sql(&space, "SELECT * FROM parts p AS OF 2 WHERE name = 'axle'"),
        r#""axle" 60 "Ferro""#
    );
    assert_eq!(
        sql(&space, "SELECT * FROM parts AS OF NOW WHERE name = 'hub'"),
        r#""hub" 60 - 1.0"#
    );
    refuses(
        &space,
        "SELECT * FROM parts AS OF 1",
        "query/semantic/resolution",
        "no relation `parts` as of 1",
    );
    refuses(
        &space,
        "SELECT * FROM parts AS OF 'noon'",
        "input/value",
        "noon",
    );
}

#[test]
fn tables_views_and_relations_are_read_from_either_language() {
    let replica = pomodb::Replica::in_memory().unwrap();
    let space = replica.create_space("main").unwrap();
    let other = replica.create_space("other").unwrap();
    other
        .execute(
            "CREATE TABLE item (k INTEGER PRIMARY KEY, v TEXT, n INTEGER DEFAULT 3); \
             INSERT INTO item (k, v) VALUES (1, 'a'), (2, DEFAULT); \
             CREATE VIEW shown(key, text) AS SELECT k, v FROM item",
        )
        .unwrap();
    assert_eq!(
        ask(&other, "?- item(_id: E, n: N), !item(_id: E, v: _)."),
        r#""item/2" 3"#
    );
    assert_eq!(
        ask(
            &other,
            "?- N := count : item(n: 3), !item(k: 3), !sys::item()."
        ),
        "2"
    );
    assert_eq!(ask(&space, "?- other::shown(key: K, text: T)."), r#"1 "a""#);
    assert_eq!(sql(&space, "SELECT * FROM other.shown"), r#"1 "a"; 2 -"#);
    space
        .transact(|tx| {
            tx.put_module("m", "double(k: 2 * K) :- other::item(k: K).")
                .and(tx.add("e", "tags", "x"))
        })
        .unwrap();
    assert_eq!(
        sql(&space, "SELECT k, value FROM m.double CROSS JOIN element"),
        r#"2 "x"; 4 "x""#
    );
    assert_eq!(
        sql(&other, "SELECT * FROM sys.tables"),
        r#""item" "table"; "shown" "view""#
    );
    let columns = concat!(
        r#""item" 1 "k" "integer" 1 true -; "item" 2 "v" "text" 0 false -; "#,
        r#""item" 3 "n" "integer" 0 false 3"#,
    );
    assert_eq!(sql(&other, "SELECT * FROM sys.columns"), columns);
    assert_eq!(
        sql(
            &other,
            "SELECT count(*), count(DISTINCT author) FROM sys.log"
        ),
        "2 1"
    );
}

#[test]
fn parameters_and_functions_come_from_the_caller() {
    let query = Query::sql(
        "SELECT ?, ?, $a, :a, @a, ?1, twice(grams), longest(name) FROM parts GROUP BY grams \
         HAVING grams = $a",
    );
    let query = query
        .param("1", "'; DROP")
        .param("2", true)
        .param("a", "60")
        .function("twice", |cells| Some((cells[0].as_i64()? * 2).into()));
    let query = query.aggregate("longest", |rows| {
        rows.iter()
            .map(|row| row[0].clone())
            .max_by_key(|name| name.as_str().map(str::len))
    });
    assert_eq!(
        ask(&shop(), query),
        r#""'; DROP" true "60" "60" "60" "'; DROP" 120 "axle""#
    );
}

#[test]
fn a_live_result_keeps_its_order_and_limit() {
    let space = shop();
    let mut lightest = space
        .watch(Query::sql(
            "SELECT name FROM parts WHERE EXISTS grams ORDER BY grams, name DESC LIMIT 2",
        ))
        .unwrap();
    assert_eq!(
        show(&lightest.try_next().unwrap().unwrap().added),
        r#""hub"; "axle""#
    );
    space
        .execute("UPDATE parts SET grams = 1 WHERE name = 'axle'")
        .unwrap();
    assert!(lightest.try_next().unwrap().is_none());
    space
        .execute("UPDATE parts SET grams = 2 WHERE name = 'bell'")
        .unwrap();
    let changes = lightest.try_next().unwrap().unwrap();
    assert_eq!(
        [show(&changes.added), show(&changes.removed)],
        [r#""bell""#, r#""hub""#]
    );
}

#[test]
fn a_lookup_reads_only_its_own_rows() {
    let space = shop();
    let numbers = "#allow unbounded CREATE TABLE big (name TEXT PRIMARY KEY, grams INTEGER);
        WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 2000) \
        INSERT INTO big SELECT 'n' || i, i FROM n";
    assert_eq!(space.execute(numbers).unwrap().changed, 2000);
    for text in [
        "SELECT * FROM parts",
        "SELECT * FROM big WHERE grams BETWEEN 5 AND 7",
        "SELECT * FROM big WHERE name IN ('n1', 'n2')",
        "SELECT * FROM parts p LEFT JOIN big b ON b.grams = p.grams",
        "SELECT (SELECT count(*) FROM big b WHERE b.grams = p.grams) FROM parts p",
        "SELECT * FROM (SELECT name, grams + 1 FROM big) WHERE name = 'n9'",
    ] {
        let rows = space.query(Query::sql(text)).unwrap();
        assert!(
            !rows.is_empty() && rows.stats().rows_read < 100,
            "{text}: {:?}",
            rows.stats()
        );
    }
}
