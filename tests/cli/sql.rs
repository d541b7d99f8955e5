//! Tables and the other languages, from the command line.

use serde_json::{Value as Json, json};

use crate::sqlite;
use crate::support::Device;

#[test]
#[ignore = "needs POMO_TEST_DATA and POMO_PYTHON"]
fn queries_over_the_records_give_what_sqlite_gives() {
    let statements: Vec<String> = include_str!("records.sql")
        .lines()
        .map(str::to_owned)
        .collect();
    let device = Device::new();
    let data = std::env::var("POMO_TEST_DATA").unwrap();
    let mut files = Vec::new();
    let (schema, queries) = statements.split_at(5);
    device.run(&["sql", &schema.concat()]);
    let tables = [
        ("airports", "airports"),
        ("flights", "flights-airport"),
        ("temps", "seattle-temps"),
        ("weather", "seattle-weather"),
    ];
    for (table, file) in tables {
        files.extend([table.to_owned(), format!("{data}/records/{file}.csv")]);
        device.run(&["import", &files[files.len() - 1], "--table", table]);
    }
    assert!(queries.len() >= 60);
    let space = pomodb::Replica::open(device.path().join(".pomo"))
        .unwrap()
        .space("main")
        .unwrap();
    for (query, expected) in queries
        .iter()
        .zip(&sqlite::answers(&statements, &files)[schema.len()..])
    {
        let rows = space
            .query(pomodb::Query::sql(query).allow(pomodb::Gate::Unbounded))
            .unwrap();
        let cell = |value: Option<&pomodb::Value>| {
            value.map_or(Json::Null, |value| value.to_string().parse().unwrap())
        };
        let rows = sqlite::comparable(
            query,
            rows.iter()
                .map(|row| row.values().map(cell).collect())
                .collect(),
        );
        assert!(
            !rows.is_empty() && rows == sqlite::comparable(query, expected.clone().unwrap()),
            "{query}\n{rows:?}\n{expected:?}"
        );
    }
    assert!(
        space
            .query("?- sys::violations(entity: E).")
            .unwrap()
            .is_empty()
    );
}

#[test]
fn two_devices_that_edit_one_table_apart_keep_both_edits() {
    let first = Device::new();
    first.run(&[
        "sql",
        "CREATE TABLE t (k TEXT PRIMARY KEY, a TEXT, b INTEGER DEFAULT 7, n COUNTER); \
         INSERT INTO t VALUES ('old', 'a', 1, 10)",
    ]);
    let second = first.member("writer");
    first.run(&[
        "sql",
        "UPDATE t SET a = 'first', n = n + 1 WHERE k = 'old'; \
         INSERT INTO t (k, a) VALUES ('new', 'first')",
    ]);
    second.run(&[
        "sql",
        "UPDATE t SET b = 2, n = n + 1 WHERE k = 'old'; INSERT INTO t (k, b) VALUES ('new', 3)",
    ]);
    second.run(&["sync", &first.serve().address]);
    for device in [first, second] {
        let rows = [
            json!({"k": "new", "a": "first", "b": 3, "n": 0}),
            json!({"k": "old", "a": "first", "b": 2, "n": 12}),
        ];
        assert_eq!(device.json(&["sql", "SELECT * FROM t"]), rows);
    }
}

#[test]
fn an_import_takes_its_key_and_types_from_the_table() {
    let device = Device::new();
    device.run(&[
        "sql",
        "CREATE TABLE parts (code TEXT, size INTEGER, grams REAL NOT NULL, sold BOOLEAN, \
         PRIMARY KEY (code, size))",
    ]);
    let file = device.file(
        "parts.csv",
        "Code;Size;Grams;Sold\r\n12;007;5;1\r\na/b;2;0,5;\r\n",
    );
    assert_eq!(
        device.json(&["import", file, "--table", "Parts"]),
        [json!({"records": 2, "written": 7, "unchanged": 0})]
    );
    let again = device.file(
        "parts.json",
        r#"[{"code": "12", "size": 7, "grams": 5, "sold": false}]"#,
    );
    assert_eq!(
        device.json(&["import", again, "--table", "parts"]),
        [json!({"records": 1, "written": 1, "unchanged": 3})]
    );
    assert_eq!(
        device.run(&["sql", "SELECT _id, * FROM parts", "--format", "csv"]),
        "_id,code,size,grams,sold\nparts/12/7,\"12\",7,5.0,false\nparts/a%2Fb/2,a/b,2,0.5,\n"
    );

    let heads = device.heads();
    for (content, words) in [
        (
            "code,size,gram\nx,1,1\n",
            "no column \"gram\"; did you mean `grams`",
        ),
        (
            "code,size,grams\nx,1,1\ny,big,1\n",
            "line 3: \"big\" in the column \"size\"",
        ),
        (
            "code,size,grams\nx,1,1\ny,2,\n",
            "line 3: the column \"grams\" of the table `parts` needs a value",
        ),
        ("code,size,grams\nx,1,1\nx,01,2\n", "also on line 2"),
        (
            "_id,code,size,grams\nparts/y/1,x,1,1\n",
            "its key makes it \"parts/x/1\"",
        ),
        (
            "{\"code\": \"x\", \"size\": 1, \"grams\": [1]}\n",
            "\"grams\" of the table `parts` holds only single values",
        ),
    ] {
        let error = device.fail(&["import", device.file("bad", content), "--table", "parts"]);
        assert!(error.contains(words), "{error}");
    }
    assert!(
        device
            .fail(&["import", file, "--table", "nothing"])
            .starts_with("error://store/not-found")
    );
    assert_eq!(device.heads(), heads);
}

#[test]
fn a_table_without_a_key_comes_back_from_its_csv() {
    let device = Device::new();
    device.run(&[
        "sql",
        "CREATE TABLE t (v BLOB); INSERT INTO t VALUES (x'00ff')",
    ]);
    let csv = device.run(&["sql", "SELECT _id, v FROM t", "--format", "csv"]);
    let report = device.json(&["import", device.file("t.csv", csv), "--table", "t"]);
    assert_eq!(
        (&report[0]["records"], &report[0]["written"]),
        (&json!(1), &json!(0))
    );
}

#[test]
fn each_language_can_be_watched_explained_and_asked_of_other_moments() {
    let device = Device::new();
    device.run(&[
        "sql",
        "CREATE TABLE t (k INTEGER PRIMARY KEY, v TEXT); INSERT INTO t VALUES (1, 'past')",
    ]);
    let past = device.json(&["heads"])[0]["commit"]["/"]
        .as_str()
        .unwrap()
        .to_owned();
    let imagined = device.file(
        "if.jsonl",
        r#"{"op":"set","entity":"t/1","attribute":"v","value":"imagined"}"#,
    );
    for (lang, text) in [
        ("logic", "?- t(k: $k, v: V)."),
        ("sql", "SELECT v AS V FROM t WHERE k = :k"),
        ("edn", "[:find ?V :in ?k :where [?e :k ?k] [?e :v ?V]]"),
    ] {
        device.run(&["set", "t/1", "v", "now"]);
        let question = [text, "--lang", lang, "--param", "k=1", "--format", "json"];
        let ask = |more: &[&str]| device.run(&[&["query"], &question[..], more].concat());
        assert_eq!(
            [
                ask(&[]),
                ask(&["--as-of", &past]),
                ask(&["--with", imagined])
            ]
            .concat(),
            "{\"V\":\"now\"}\n{\"V\":\"past\"}\n{\"V\":\"imagined\"}\n"
        );
        assert!(ask(&["--explain"]).contains("index on attribute"), "{lang}");
        let mut watch = device.start(&[&["watch"], &question[..]].concat());
        assert!(watch.line().contains(r#""added":[{"V":"now"}]"#));
        device.run(&["sql", "UPDATE t SET v = 'next' WHERE k = 1"]);
        assert!(
            watch
                .line()
                .contains(r#""added":[{"V":"next"}],"removed":[{"V":"now"}]"#),
            "{lang}"
        );
    }
}

#[test]
fn a_graph_marks_conflicts_and_keeps_text_as_text() {
    let first = Device::new();
    first.run(&["set", "lamp", "room", "hall"]);
    let second = first.member("writer");
    first.run(&["set", "lamp", "room", "\"]; x [\n<b>"]);
    second.run(&["set", "lamp", "room", "attic"]);
    second.run(&["incr", "lamp", "uses", "2"]);
    second.run(&["sync", &first.serve().address]);
    let dot = first.run(&["graph", "lamp"]);
    assert!(
        dot.starts_with("digraph {")
            && dot.contains("f1 -> f2\n  f1 -> f3\n")
            && dot.contains("uses: 2"),
        "{dot}"
    );
    assert!(
        dot.contains(r#"room: \"attic\"\nconflict: wins"#)
            && dot.contains(r#"\"\\\"]; x [\\n<b>\"\nconflict: loses"#),
        "{dot}"
    );
    let mermaid = first.run(&["graph", "lamp", "room", "--syntax", "mermaid"]);
    assert_eq!(
        (
            mermaid.matches(":::conflict").count(),
            mermaid.matches('"').count()
        ),
        (2, 6),
        "{mermaid}"
    );
    assert!(
        mermaid.contains("f1 --> f3") && !mermaid.contains("<b>") && !mermaid.contains("uses"),
        "{mermaid}"
    );
}

#[test]
fn a_query_in_another_language_is_told_its_flag() {
    let device = Device::new();
    let file = device.file("parts.sql", "SELECT 1 AS n");
    for command in ["query", "watch"] {
        assert!(
            device
                .fail(&[command, "select * from parts"])
                .contains("`--lang sql`")
        );
        assert!(device.fail(&[command, "-f", file]).contains("`--lang sql`"));
        assert!(
            device
                .fail(&[command, "[:find ?e :where [?e :a]]"])
                .contains("`--lang edn`")
        );
        assert!(!device.fail(&[command, "Lamp{watts: W}"]).contains("--lang"));
        assert!(
            !device
                .fail(&[command, "--lang", "sql", "select from"])
                .contains("--lang")
        );
    }
}
