//! Random SQL over small tables with missing cells. It keeps to what means the same in SQLite:
//! every subquery says DISTINCT, every LIMIT has a whole order, and no subquery of IN gives a NULL.

use fastrand::Rng;
use pomodb::{Gate, Query, Value};
use serde_json::Value as Json;

use crate::sqlite;
use crate::support::{Follower, seeds, space, to_set};

const SCHEMA: [&str; 3] = [
    "CREATE TABLE t (k INTEGER PRIMARY KEY, i INTEGER, r REAL, s TEXT)",
    "CREATE TABLE u (k INTEGER PRIMARY KEY, i INTEGER DEFAULT 2, r REAL, s TEXT)",
    "CREATE VIEW v AS SELECT DISTINCT t.k + 0 AS k, u.i, t.r, u.s FROM t LEFT JOIN u ON u.k = t.i",
];

struct Writer {
    random: Rng,
    /// The aliases that can be named. Each has the columns k, i, r and s.
    visible: Vec<String>,
    aliases: usize,
}

impl Writer {
    fn pick(&mut self, words: &[&'static str]) -> &'static str {
        words[self.random.usize(..words.len())]
    }

    fn column(&mut self, names: &[&'static str]) -> String {
        let name = self.pick(names);
        format!(
            "{}.{name}",
            self.visible[self.random.usize(..self.visible.len())]
        )
    }

    fn integer(&mut self, depth: u32) -> String {
        match self.random.u32(..if depth == 0 { 3 } else { 10 }) {
            0 => self.random.i32(0..5).to_string(),
            1..=3 => self.column(&["k", "i"]),
            4 => format!(
                "({} {} {})",
                self.integer(depth - 1),
                self.pick(&["+", "-", "*"]),
                self.integer(depth - 1)
            ),
            5 => format!(
                "{}({}, {})",
                self.pick(&["coalesce", "nullif", "max"]),
                self.integer(depth - 1),
                self.integer(depth - 1)
            ),
            6 => format!(
                "CASE WHEN {} THEN {} END",
                self.test(depth - 1),
                self.integer(depth - 1)
            ),
            7 => format!(
                "CASE {} WHEN 1 THEN 0 ELSE length({}) END",
                self.number(depth - 1),
                self.text()
            ),
            8 => self.subquery(
                depth,
                |writer| {
                    format!(
                        "{}({})",
                        writer.pick(&["count", "sum", "min"]),
                        writer.own("i")
                    )
                },
                "",
            ),
            _ => self.subquery(depth, |writer| writer.own("i"), " ORDER BY 1 DESC LIMIT 1"),
        }
    }

    fn own(&self, name: &str) -> String {
        format!("{}.{name}", self.visible.last().unwrap())
    }

    fn number(&mut self, depth: u32) -> String {
        match self.random.u32(..6) {
            0 => self.column(&["r"]),
            1 => self.pick(&["1.0", "1.5"]).to_owned(),
            _ => self.integer(depth),
        }
    }

    fn text(&mut self) -> String {
        if self.random.bool() {
            self.column(&["s"])
        } else {
            self.pick(&["'a'", "'Ab'", "'b'"]).to_owned()
        }
    }

    fn test(&mut self, depth: u32) -> String {
        let not = self.pick(&["", "", "NOT "]);
        match self.random.u32(..if depth == 0 { 7 } else { 13 }) {
            0 | 1 => format!("{} = {}", self.number(depth), self.number(0)),
            2 => format!(
                "{} {} {}",
                self.number(depth),
                self.pick(&["<", ">=", "<>", "IS", "IS NOT"]),
                self.number(0)
            ),
            3 => format!(
                "{} {} {}",
                self.text(),
                self.pick(&["=", "<", "LIKE", "LIKE '%' ||"]),
                self.text()
            ),
            4 => format!("{} IS {not}NULL", self.column(&["i", "r", "s"])),
            5 => format!("{} {not}IN (1, 2.0, {})", self.number(0), self.number(0)),
            6 => format!("{} {not}BETWEEN {} AND 3", self.number(0), self.number(0)),
            7..=9 => format!(
                "{not}({} {} {})",
                self.test(depth - 1),
                self.pick(&["AND", "OR"]),
                self.test(depth - 1)
            ),
            10 => format!(
                "{not}EXISTS {}",
                self.subquery(depth, |_| "1".to_owned(), "")
            ),
            _ => {
                let sought = format!("coalesce({}, 3)", self.number(0));
                format!(
                    "{sought} {not}IN {}",
                    self.subquery(
                        depth,
                        |writer| format!("coalesce({}, 0)", writer.number(0)),
                        ""
                    )
                )
            }
        }
    }

    fn subquery(&mut self, depth: u32, item: fn(&mut Writer) -> String, end: &str) -> String {
        let outer = self.visible.len();
        let from = self.from(depth - 1, 1);
        let test = self.test(depth - 1);
        let query = format!(
            "(SELECT DISTINCT {} FROM {from} WHERE {test}{end})",
            item(self)
        );
        self.visible.truncate(outer);
        query
    }

    fn source(&mut self, depth: u32) -> String {
        let table = match self.random.u32(..8) {
            0 if depth > 0 => {
                let outer = std::mem::take(&mut self.visible);
                let query = self.subquery(
                    depth,
                    |writer| {
                        format!(
                            "{} AS k, {} AS i, {}, {}",
                            writer.integer(0),
                            writer.integer(0),
                            writer.own("r"),
                            writer.own("s")
                        )
                    },
                    "",
                );
                self.visible = outer;
                query
            }
            1 => "(SELECT * FROM t ORDER BY i, k LIMIT 3 OFFSET 1)".to_owned(),
            _ => self.pick(&["t", "t", "u", "u", "v"]).to_owned(),
        };
        self.aliases += 1;
        self.visible.push(format!("x{}", self.aliases));
        format!("{table} x{}", self.aliases)
    }

    fn from(&mut self, depth: u32, most_joins: u32) -> String {
        let mut from = self.source(depth);
        for _ in 0..self.random.u32(..=most_joins) {
            let left = self.column(&["k", "i", "r"]);
            let join = self.pick(&[
                "JOIN",
                "JOIN",
                "LEFT JOIN",
                "LEFT JOIN",
                "RIGHT JOIN",
                "FULL JOIN",
            ]);
            let source = self.source(depth);
            let right = self.pick(&["k", "i"]);
            // SQLite 3.40 loses rows where the condition of an inner join before a right one is
            // constant.
            let more = if join != "JOIN" && self.random.bool() {
                format!(" AND {}", self.test(depth.min(1)))
            } else {
                String::new()
            };
            from += &format!(" {join} {source} ON {left} = {}{more}", self.own(right));
        }
        from
    }

    /// A SELECT of an integer and a text.
    fn select(&mut self) -> String {
        self.visible.clear();
        let from = self.from(1, 2);
        let filter = if self.random.u32(..4) > 0 {
            format!(" WHERE {}", self.test(2))
        } else {
            String::new()
        };
        let aggregate = format!(
            "{}{})",
            self.pick(&["count(", "count(DISTINCT ", "sum(", "max("]),
            self.integer(1)
        );
        let text = self.column(&["s"]);
        match self.random.u32(..6) {
            0 => format!("SELECT DISTINCT {aggregate}, min({text}) FROM {from}{filter}"),
            1 | 2 => format!(
                "SELECT DISTINCT {aggregate}, {text} FROM {from}{filter} GROUP BY {text} \
                 HAVING count(*) <> 2"
            ),
            _ => format!(
                "SELECT DISTINCT {}, {text} FROM {from}{filter}",
                self.integer(2)
            ),
        }
    }

    fn query(&mut self) -> String {
        let mut query = self.select();
        while self.random.u32(..5) == 0 {
            query += &format!(
                " {} {}",
                self.pick(&["UNION", "EXCEPT", "INTERSECT"]),
                self.select()
            );
        }
        query
            + self.pick(&[
                "",
                "",
                " ORDER BY 2 DESC, 1",
                " ORDER BY 1 NULLS LAST, 2 LIMIT 3",
                " ORDER BY 1 DESC, 2 LIMIT 2 OFFSET 1",
            ])
    }

    fn write(&mut self) -> String {
        let table = self.pick(&["t", "u"]);
        self.visible = vec![table.to_owned()];
        match self.random.u32(..8) {
            0 => format!(
                "DELETE FROM {table} WHERE k = {} OR (i = 0 AND {})",
                self.random.u32(..6),
                self.test(0)
            ),
            1 | 2 => format!(
                "UPDATE {table} SET i = coalesce({}, 1) % 5, s = {} WHERE {}",
                self.integer(0),
                self.text(),
                self.test(0)
            ),
            _ => {
                let cells = [
                    ("k", self.random.u32(..6).to_string()),
                    ("i", self.random.u32(..5).to_string()),
                    ("r", self.pick(&["1", "1.5", "2.0"]).to_owned()),
                    ("s", self.pick(&["'a'", "'Ab'", "'ab'"]).to_owned()),
                ];
                let (names, values): (Vec<_>, Vec<_>) = cells
                    .into_iter()
                    .filter(|(name, _)| *name == "k" || self.random.u32(..4) > 0)
                    .unzip();
                format!(
                    "INSERT {}INTO {table} ({}) VALUES ({})",
                    self.pick(&["", "OR IGNORE ", "OR REPLACE "]),
                    names.join(", "),
                    values.join(", ")
                )
            }
        }
    }
}

fn writer(seed: u64) -> Writer {
    Writer {
        random: Rng::with_seed(seed),
        visible: Vec::new(),
        aliases: 0,
    }
}

fn allowed(text: &str) -> Query {
    Query::sql(text).allow(Gate::Cartesian)
}

#[test]
#[ignore = "needs POMO_PYTHON"]
fn random_scripts_give_what_sqlite_gives() {
    let mut with_rows = 0;
    for seed in seeds(30) {
        let mut writer = writer(seed);
        let space = space();
        let random = (0..60).map(|step| {
            if step < 14 || step % 4 == 0 {
                writer.write()
            } else {
                writer.query()
            }
        });
        let statements: Vec<String> = SCHEMA
            .map(str::to_owned)
            .into_iter()
            .chain(random)
            .collect();
        for (statement, expected) in statements.iter().zip(sqlite::answers(&statements, &[])) {
            let cell = |value: Option<&Value>| {
                value.map_or(Json::Null, |value| value.to_string().parse().unwrap())
            };
            let rows = match space.execute(allowed(statement)) {
                Err(error) if error.is("error://input/duplicate-key") => None,
                other => Some(
                    other
                        .unwrap()
                        .results
                        .iter()
                        .flatten()
                        .map(|row| row.values().map(cell).collect())
                        .collect(),
                ),
            };
            let [ours, theirs] =
                [rows, expected].map(|rows| rows.map(|rows| sqlite::comparable(statement, rows)));
            assert_eq!(ours, theirs, "seed {seed}: {statement}");
            with_rows += usize::from(ours.is_some_and(|rows| !rows.is_empty()));
        }
    }
    // Each seed makes 35 queries.
    assert!(
        with_rows > 10 * seeds(30).count(),
        "the queries are too dull: {with_rows}"
    );
}

#[test]
fn live_sql_gives_what_a_single_run_gives() {
    let mut changed = 0;
    for seed in seeds(15) {
        let mut writer = writer(seed);
        let space = space();
        space.execute(SCHEMA.join(";")).unwrap();
        let queries: Vec<String> = (0..4).map(|_| writer.query()).collect();
        let mut followers: Vec<_> = queries
            .iter()
            .map(|query| Follower(space.watch(allowed(query)).unwrap(), Default::default()))
            .collect();
        for _ in 0..25 {
            if let Err(error) = space.execute(writer.write()) {
                assert!(error.is("error://input/duplicate-key"), "{error}");
            }
            for (query, follower) in queries.iter().zip(&mut followers) {
                let before = follower.1.clone();
                let now = follower.catch_up();
                assert_eq!(
                    *now,
                    to_set(&space.query(allowed(query)).unwrap()),
                    "seed {seed}: {query}"
                );
                changed += usize::from(*now != before);
            }
        }
    }
    assert!(
        changed > 4 * seeds(15).count(),
        "the queries are too dull: {changed}"
    );
}
