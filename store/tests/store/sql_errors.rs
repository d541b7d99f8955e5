//! What SQL refuses, and how it says so.

use pomodb::{Gate, Query};

use crate::sql::{refuses, shop};

#[test]
fn gates_are_closed_until_opened() {
    let space = shop();
    refuses(
        &space,
        "DELETE FROM parts",
        "query/danger/unfiltered",
        "every row",
    );
    refuses(
        &space,
        "UPDATE parts SET grams = 1",
        "query/danger/unfiltered",
        "every row",
    );
    refuses(
        &space,
        "SELECT * FROM parts, makers",
        "query/danger/cartesian",
        "CROSS JOIN",
    );
    refuses(
        &space,
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT i FROM n",
        "query/danger/unbounded",
        "#allow",
    );
    assert_eq!(
        space
            .execute("#allow unfiltered UPDATE parts SET grams = 1")
            .unwrap()
            .changed,
        3
    );
    assert_eq!(
        space
            .execute(Query::new("DELETE FROM parts").allow(Gate::Unfiltered))
            .unwrap()
            .changed,
        3
    );
}

#[test]
fn what_is_not_supported_is_named() {
    let space = shop();
    for (script, name) in [
        ("SELECT NULL", "NULL"),
        ("INSERT INTO parts VALUES ('a', NULL, 'b')", "NULL"),
        ("SELECT rank() OVER (ORDER BY grams) FROM parts", "OVER"),
        ("SELECT * FROM parts WHERE name NOT GLOB 'a*'", "GLOB"),
        (
            "SELECT * FROM parts ORDER BY name COLLATE nocase",
            "COLLATE",
        ),
        ("SELECT * FROM parts WHERE grams > ALL (SELECT 1)", "ALL"),
        (
            "SELECT * FROM parts WHERE (name, grams) = ('a', 1)",
            "row values",
        ),
        ("SELECT * FROM generate_series(1, 2)", "generate_series"),
        ("SELECT TOP 1 name FROM parts", "TOP"),
        ("SELECT CURRENT_TIMESTAMP", "CURRENT_TIMESTAMP"),
        ("SELECT grams::TEXT FROM parts", "::"),
        ("FROM parts SCALARS x SELECT x", "SCALARS"),
        (
            "DELETE FROM parts WHERE grams = 1 RETURNING name",
            "RETURNING",
        ),
        (
            "INSERT INTO parts (name) VALUES ('a') ON CONFLICT (name) DO UPDATE SET grams = 1",
            "DO UPDATE",
        ),
        ("UPDATE parts SET grams = 1 FROM makers", "joins in UPDATE"),
        ("CREATE INDEX i ON parts (grams)", "CREATE INDEX"),
        (
            "CREATE TABLE t (k INTEGER PRIMARY KEY AUTOINCREMENT)",
            "AUTOINCREMENT",
        ),
        ("CREATE TABLE t (k UNIQUE)", "UNIQUE"),
        (
            "CREATE TABLE t (k, FOREIGN KEY (k) REFERENCES parts)",
            "FOREIGN KEY",
        ),
        ("ALTER TABLE parts DROP COLUMN grams", "DROP COLUMN"),
        ("ALTER TABLE parts RENAME TO bits", "RENAME"),
        (
            "ALTER TABLE parts ADD CONSTRAINT c UNIQUE (grams)",
            "constraint",
        ),
        (
            "SELECT group_concat(name ORDER BY grams) FROM parts",
            "ORDER BY",
        ),
        (
            "SELECT (SELECT sum(p.grams) FROM makers) FROM parts p",
            "aggregate",
        ),
        ("SELECT 1; ROLLBACK", "ROLLBACK"),
        ("INSERT INTO value VALUES (1, 2, 3)", "not a table"),
    ] {
        refuses(&space, script, "query/unsupported", name);
    }
}

#[test]
fn mistakes_are_explained() {
    let space = shop();
    for (script, uri, words) in [
        (
            "SELECT gram FROM parts",
            "query/semantic/resolution",
            "did you mean `grams`",
        ),
        (
            "SELECT * FROM prats",
            "query/semantic/resolution",
            "did you mean `parts`",
        ),
        ("SELECT * FROM nowhere.parts", "store/not-found", "nowhere"),
        (
            "SELECT * FROM parts WHERE name = \"wheel\"",
            "query/semantic/resolution",
            "single quotes",
        ),
        (
            "SELECT maker FROM parts CROSS JOIN makers",
            "query/semantic/resolution",
            "both `parts` and `makers`",
        ),
        (
            "SELECT name, count(*) FROM parts GROUP BY grams",
            "query/semantic/unsafe",
            "GROUP BY",
        ),
        (
            "SELECT 1 FROM parts WHERE count(*) > 1",
            "query/semantic/unsafe",
            "HAVING",
        ),
        (
            "SELECT 1 UNION SELECT 1, 2",
            "query/semantic/arity",
            "2 columns",
        ),
        (
            "SELECT (SELECT name FROM parts)",
            "query/evaluation/type",
            "3 rows",
        ),
        (
            "SELECT grams / 0 FROM parts",
            "query/evaluation/arithmetic",
            "zero",
        ),
        (
            "SELECT name FROM parts WHERE name",
            "query/evaluation/type",
            "condition",
        ),
        ("SELECT order FROM parts", "query/parse", "double quotes"),
        ("SELECT 'open", "query/parse", "never closed"),
        ("SELECT CAST(1 AS CHAR(1 + 1))", "query/parse", "`)`"),
        (
            "WITH r AS (SELECT * FROM r) SELECT * FROM r",
            "query/semantic/resolution",
            "WITH RECURSIVE",
        ),
        ("SELECT $x", "query/parameter", "$x"),
        ("BEGIN; SELECT 1", "query/parse", "COMMIT"),
        ("CREATE VIEW v AS SELECT $x", "query/parameter", "view"),
        (
            "WITH RECURSIVE r(i) AS (SELECT 1 UNION SELECT max(i) FROM r) SELECT * FROM r",
            "query/semantic/stratification",
            "aggregate",
        ),
    ] {
        refuses(&space, script, uri, words);
    }
    assert!(
        space
            .query(Query::sql("DELETE FROM parts WHERE true"))
            .unwrap_err()
            .is("error://query/parse")
    );
}

#[test]
fn deep_and_long_input_is_refused_without_a_crash() {
    let space = shop();
    for (open, close) in [
        ("(", ")"),
        ("NOT ", ""),
        ("- ", ""),
        ("1 + ", ""),
        ("(SELECT ", ")"),
        ("abs(", ")"),
        ("CASE WHEN ", " THEN 1 END"),
        ("1 IN (SELECT ", ")"),
    ] {
        let script = |depth| format!("SELECT {}1{}", open.repeat(depth), close.repeat(depth));
        refuses(&space, &script(5000), "limit/nesting", "100");
        assert!(
            (20..100).step_by(13).all(|depth| space
                .execute(script(depth))
                .err()
                .is_none_or(|error| error.is("error://limit"))),
            "{open}"
        );
    }
    refuses(
        &space,
        &format!("SELECT 1 FROM parts{}", " CROSS JOIN parts".repeat(5000)),
        "limit/program",
        "too many",
    );
    let sum = ["grams"; 3000].join(", ");
    let uses = ["a"; 3000].join(", ");
    let aliases = format!("SELECT coalesce({sum}) AS a FROM parts WHERE coalesce({uses}) > 0");
    refuses(&space, &aliases, "limit/program", "too");
    let views = (1..200).map(|number| {
        format!(
            "CREATE VIEW v{number} AS SELECT * FROM v{} UNION SELECT * FROM v{0};",
            number - 1
        )
    });
    refuses(
        &space,
        &format!("CREATE VIEW v0 AS SELECT 1; {}", String::from_iter(views)),
        "limit/nesting",
        "views",
    );
}
