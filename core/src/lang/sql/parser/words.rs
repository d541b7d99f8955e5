//! The keywords, and what other databases have that this one refuses by name.

/// These are names only in quotes.
const RESERVED: [&str; 41] = [
    "AND",
    "AS",
    "BETWEEN",
    "CASE",
    "CROSS",
    "DEFAULT",
    "DISTINCT",
    "ELSE",
    "END",
    "EQUIV",
    "EXCEPT",
    "EXISTS",
    "FALSE",
    "FROM",
    "FULL",
    "GROUP",
    "HAVING",
    "IN",
    "INNER",
    "INTERSECT",
    "IS",
    "JOIN",
    "LEFT",
    "LIKE",
    "LIMIT",
    "NATURAL",
    "NOT",
    "NULL",
    "ON",
    "OR",
    "ORDER",
    "OUTER",
    "RIGHT",
    "SELECT",
    "SET",
    "THEN",
    "TRUE",
    "UNION",
    "USING",
    "WHEN",
    "WHERE",
];

/// These are not reserved, but may start the clause after a table or a value. So they are not taken
/// for its alias.
const FOLLOWING: [&str; 3] = ["OFFSET", "VALUES", "WITH"];

pub fn is_reserved(word: &str) -> bool {
    RESERVED
        .iter()
        .any(|reserved| reserved.eq_ignore_ascii_case(word))
}

pub fn is_following(word: &str) -> bool {
    FOLLOWING
        .iter()
        .any(|following| following.eq_ignore_ascii_case(word))
}

// Advice that several phrases share.
const ATOMIC: &str = "; each script is one transaction";
const GROWS: &str = "; a schema only grows, so add a column or a table";
const UNCHECKED: &str = ", since devices that are apart could not keep to it";
const REPEATABLE: &str = ", so that queries are repeatable; pass the value as a parameter";

/// Phrases, each with what follows "is not supported" in its error. The parser looks here when it
/// is stuck, and before it takes a word for an alias, so most of these words can still be names.
pub const UNSUPPORTED: &[(&str, &str)] = &[
    (
        "NULL",
        ", and no value is null; test a column with EXISTS, and leave it out or set it to DEFAULT",
    ),
    (
        "OVER",
        ", nor is any window function; use GROUP BY or a subquery",
    ),
    ("WINDOW", ", nor is any window function"),
    ("RETURNING", "; add a SELECT to the script"),
    ("LATERAL", "; use a subquery in SELECT or WHERE"),
    ("COLLATE", "; compare `lower(…)` instead"),
    ("GLOB", "; use LIKE"),
    ("REGEXP", "; use LIKE"),
    ("MATCH", "; use LIKE"),
    ("ILIKE", "; LIKE ignores the case of ASCII letters"),
    ("SIMILAR TO", "; use LIKE"),
    ("ANY (", "; use IN or EXISTS"),
    ("ALL (", "; use NOT EXISTS"),
    ("ROLLUP (", "; use UNION"),
    ("CUBE (", "; use UNION"),
    ("GROUPING SETS", "; use UNION"),
    ("SCALARS", "; write the expressions in SELECT"),
    ("TOP", "; use LIMIT"),
    ("FETCH", "; use LIMIT"),
    ("INTO", "; use INSERT INTO … SELECT"),
    ("FOR SYSTEM_TIME", "; write AS OF alone"),
    ("CURRENT_TIMESTAMP", REPEATABLE),
    ("CURRENT_DATE", REPEATABLE),
    ("CURRENT_TIME", REPEATABLE),
    ("::", "; use CAST"),
    (
        "->",
        "; the members of a JSON document are attributes already",
    ),
    ("<<", ""),
    (">>", ""),
    ("&", ""),
    ("|", ""),
    ("~", ""),
    ("UNIQUE", UNCHECKED),
    ("CHECK", UNCHECKED),
    ("REFERENCES", UNCHECKED),
    ("FOREIGN KEY", UNCHECKED),
    (
        "AUTOINCREMENT",
        ", since devices would pick the same number; a table without a key generates its own",
    ),
    ("GENERATED", "; use a view"),
    ("WITHOUT ROWID", ""),
    ("DO UPDATE", "; use INSERT OR REPLACE"),
    ("CREATE INDEX", "; every column has an index already"),
    ("CREATE UNIQUE INDEX", UNCHECKED),
    ("CREATE TRIGGER", "; use a live query"),
    ("CREATE TEMP", "; use WITH"),
    ("CREATE TEMPORARY", "; use WITH"),
    ("CREATE VIRTUAL TABLE", ""),
    ("CREATE OR REPLACE", "; drop it first, in the same script"),
    ("CREATE DATABASE", "; create a space"),
    ("DROP INDEX", ""),
    ("DROP COLUMN", GROWS),
    ("ALTER COLUMN", GROWS),
    ("RENAME", GROWS),
    ("TRUNCATE", "; use DELETE"),
    ("MERGE", "; use INSERT OR REPLACE"),
    ("BEGIN", ATOMIC),
    ("COMMIT", ATOMIC),
    ("ROLLBACK", ATOMIC),
    ("SAVEPOINT", ATOMIC),
    ("EXPLAIN", "; ask for the query's plan, as with `--explain`"),
    ("PRAGMA", "; see sys.tables and sys.columns"),
    ("SHOW", "; see sys.tables and sys.columns"),
    ("DESCRIBE", "; see sys.columns"),
    ("ATTACH", "; read another space as `space.table`"),
    ("VACUUM", "; compact the replica"),
    ("ANALYZE", "; the planner always has current counts"),
    ("GRANT", "; roles are granted for a whole space"),
];
