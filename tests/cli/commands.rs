//! Each command on one replica.

use serde_json::json;

use crate::support::Device;

#[test]
fn only_init_creates_a_replica_and_only_once() {
    let device = Device::blank();
    assert!(
        device
            .fail(&["set", "e", "a", "1"])
            .starts_with("error://store/not-found")
    );
    assert!(
        device
            .fail(&["init", "--space", ""])
            .starts_with("error://input/name")
    );
    assert!(!device.path().join(".pomo").exists());
    device.run(&["init"]);
    let id = device.id();
    assert!(device.fail(&["init"]).starts_with("error://store/exists"));
    let founded = &device.json(&["log"])[0]["time"];
    assert_eq!(
        device.json(&["members"]),
        [json!({"device": id, "role": "admin", "last_commit": founded})]
    );
    assert!(
        device
            .command(&["init"])
            .env("POMO_DB", "elsewhere")
            .status()
            .unwrap()
            .success()
    );
    assert_ne!(device.run(&["id", "--db", "elsewhere"]).trim(), id);
}

#[test]
fn wrong_usage_exits_with_2() {
    let device = Device::new();
    for arguments in [
        &[][..],
        &["frobnicate"],
        &["set", "e"],
        &["--format", "xml", "heads"],
        &["query"],
        &["grant", "x", "--role", "boss"],
    ] {
        assert_eq!(
            device.output(arguments, "").status.code(),
            Some(2),
            "{arguments:?}"
        );
    }
    assert!(
        device
            .fail(&["grant", "nobody"])
            .contains("not a device ID")
    );
}

#[test]
fn spaces_are_created_listed_and_dropped() {
    let device = Device::new();
    device.run(&["space", "create", "work"]);
    device.run(&["--space", "work", "set", "e", "a", "1"]);
    let spaces = device.json(&["space", "list"]);
    assert_eq!(
        (&spaces[1]["name"], &spaces[1]["role"]),
        (&json!("work"), &json!("admin"))
    );
    assert_eq!(
        (
            device.json(&["get", "e"]),
            device.json(&["get", "e", "--space", "work"])
        ),
        (vec![json!({})], vec![json!({"a": 1})])
    );
    assert!(
        device
            .fail(&["get", "e", "--space", "wrok"])
            .contains("did you mean `work`")
    );
    device.run(&["space", "drop", "work"]);
    assert_eq!(device.json(&["space", "list"]).len(), 1);
}

#[test]
fn values_keep_their_types_in_every_format() {
    let device = Device::new();
    for (attribute, value) in [
        ("n", "-3"),
        ("x", "2.0"),
        ("code", "007"),
        ("s", "\"42\""),
        ("_id", "=1+1"),
        ("raw", r#"{"/":{"bytes":"AQ"}}"#),
    ] {
        device.run(&["set", "e", attribute, value]);
    }
    let fields =
        r#""~\"_id\"":"=1+1","code":"007","n":-3,"raw":{"/":{"bytes":"AQ"}},"s":"42","x":2.0}"#;
    assert_eq!(
        device.run(&["get", "e", "--format", "json"]),
        format!("{{{}\n", fields.replace(r#"~\"_id\""#, "_id"))
    );
    assert_eq!(
        device.run(&["export", "--format", "json"]),
        format!("{{\"_id\":\"e\",{fields}\n")
    );
    assert_eq!(device.run(&["get", "e", "s"]), "\"42\"\n");
    assert!(
        device.run(&["export", "--format", "csv"]).ends_with(
            "\ne,'=1+1,\"007\",-3,\"{\"\"/\"\":{\"\"bytes\"\":\"\"AQ\"\"}}\",\"42\",2.0\n"
        )
    );

    device.run(&["unset", "e", "n"]);
    assert_eq!(device.json(&["get", "e", "n"]), [json!({})]);
    device.run(&["delete", "e"]);
    assert_eq!(device.run(&["export", "--format", "json"]), "");
}

#[test]
fn tables_line_up() {
    let device = Device::new();
    device.pipe(
        &["import", "-", "--key", "name"],
        "name,n\n東京,5\nOslo\u{1b},1234\n",
    );
    assert_eq!(
        device.run(&["query", "?- City{n: N}."]),
        "City           N\n──────────  ────\n\
         Oslo\\u{1b}  1234\n東京           5\n"
    );
    assert_eq!(device.run(&["query", "?- _{n: 5}."]), "yes\n");
}

#[test]
fn operations_see_those_before_them() {
    let device = Device::new();
    let operations = concat!(
        r#"{"op":"set","entity":"e","attribute":7,"value":1.5}
        {"op":"set","entity":"gone","attribute":"a","value":1}
        {"op":"commit"}

        {"op":"delete","entity":"gone"}
        {"op":"fact","entity":{"/":{"bytes":"c2t5"}},"attribute":"color","value":"blue","causes":[]}
        {"op":"fact","entity":"sky","attribute":"color","value":"orange","#,
        r#""causes":[{"/":"bafyr4id3puowx64kmesfftw26v2pr2d7ak3mgebkx2zd4shfisouhxitle"}]}"#
    );
    let preview = device.pipe(&["apply", "-", "--dry-run", "--format", "csv"], operations);
    assert_eq!(
        preview,
        "entity,attribute,before,after\ne,7,,1.5\nsky,color,,orange\n"
    );
    assert_eq!(device.json(&["log"]).len(), 1);

    device.pipe(&["apply", "-"], operations);
    assert_eq!(
        device.json(&["export"]),
        [
            json!({"_id": "e", "~7": 1.5}),
            json!({"_id": "sky", "color": "orange"})
        ]
    );
    let log: Vec<_> = device
        .json(&["log"])
        .iter()
        .map(|row| (row["epoch"].clone(), row["facts"].clone()))
        .collect();
    assert_eq!(
        log,
        [
            (json!(1), json!(0)),
            (json!(2), json!(2)),
            (json!(3), json!(3))
        ]
    );
    assert_eq!(device.json(&["stats"])[0]["facts"], 5);
    assert_eq!(device.json(&["check"])[0]["status"], "ok");
}

#[test]
fn a_bad_operation_names_its_line_and_changes_nothing() {
    let device = Device::new();
    let heads = device.heads();
    let cases = [
        (r#"{"op":"sett"}"#, "no operation"),
        (
            r#"{"op":"set","entity":"e","attribute":"a"}"#,
            "needs the key \"value\"",
        ),
        (
            r#"{"op":"set","entity":"e","attribute":"a","value":null}"#,
            "null is not a value",
        ),
        (
            r#"{"op":"set","entity":"e","attribute":"a","value":[1]}"#,
            "an array",
        ),
        (
            r#"{"op":"set","entity":"e","attribute":"a","value":18446744073709551616}"#,
            "out of range",
        ),
        (
            r#"{"op":"set","entity":"e","attribute":"a","value":1,"value":2}"#,
            "twice",
        ),
        (
            r#"{"op":"set","entity":"e","attribute":"a","value":1,"valu":1}"#,
            "takes no key \"valu\"",
        ),
        (
            r#"{"op":"set","entity":1,"attribute":"a","value":1}"#,
            "an entity is",
        ),
        (
            r#"{"op":"set","entity":"e","attribute":"pomo/x","value":1}"#,
            "error://input/reserved",
        ),
        (
            r#"{"op":"delete","entity":"e","attribute":"a"}"#,
            "takes no key \"attribute\"",
        ),
        (r#"{"op":"set","#, "on one line"),
        ("[]", "one JSON object"),
    ];
    for (line, message) in cases {
        let good = r#"{"op":"set","entity":"e","attribute":"a","value":1}"#;
        let error = device.fail(&[
            "apply",
            device.file(
                "ops.jsonl",
                format!("{good}\r\n{{\"op\":\"commit\"}}\r\n{line}\r\n"),
            ),
        ]);
        assert!(
            error.starts_with("error://input/")
                && error.contains("ops.jsonl, line 3")
                && error.contains(message),
            "{error}"
        );
    }
    assert!(
        device
            .fail(&["apply", "missing.jsonl"])
            .starts_with("error://input/file")
    );
    assert_eq!(device.heads(), heads);
}

#[test]
fn queries_take_parameters_order_and_limits() {
    let device = Device::new();
    device.pipe(
        &["import", "-", "--key", "name"],
        "name,n,m\na,1,1\nb,2,1\nc,3,0\nd,4,0\n",
    );
    let arguments = [
        "query",
        "?- E{n: N, m: _M}, N > $least, M := _M.",
        "--param",
        "least=1",
        "--order-by",
        "M",
        "--order-by",
        "N:desc",
        "--limit",
        "2",
    ];
    assert_eq!(
        device.json(&arguments),
        [
            json!({"E": "d", "N": 4, "M": 0}),
            json!({"E": "c", "N": 3, "M": 0})
        ]
    );

    let error = device.fail(&[
        "query",
        "-f",
        device.file("q.dl", "\u{feff}// Pairs.\r\n?- A{n: _},\r\n   B{m: _}."),
    ]);
    assert!(
        error.starts_with("error://query/danger/cartesian") && error.contains("q.dl:3:4"),
        "{error}"
    );
    assert_eq!(
        device
            .json(&["query", "-f", "q.dl", "--allow", "cartesian"])
            .len(),
        16
    );
    let runaway = "#allow unbounded n(v: 0). n(v: V + 1) :- n(v: V). ?- n(v: V).";
    assert!(
        device
            .fail(&["query", runaway, "--timeout", "50ms"])
            .starts_with("error://limit/deadline")
    );
    assert!(
        device
            .fail(&["query", runaway, "--memory", "1MiB"])
            .starts_with("error://limit/memory")
    );

    assert!(
        device
            .run(&["query", "?- E{n: 2}.", "--explain"])
            .contains("index on attribute, value")
    );
    let stats = device
        .output(&["query", "?- E{n: 2}.", "--stats", "--format", "json"], "")
        .stderr;
    assert_eq!(
        serde_json::from_slice::<serde_json::Value>(&stats).unwrap()["rows_read"],
        1
    );
}

#[test]
fn the_past_and_what_if_are_read_from_the_command_line() {
    let device = Device::new();
    device.run(&["set", "e", "a", "1"]);
    let log = device.run(&["log", "--format", "csv"]);
    let first: Vec<&str> = log.lines().last().unwrap().split(',').collect();
    device.run(&["unset", "e", "a"]);
    for moment in [first[0], first[2], first[3]] {
        assert_eq!(
            device.json(&["get", "e", "--as-of", moment]),
            [json!({"a": 1})],
            "{moment}"
        );
    }
    assert!(
        device
            .fail(&["get", "e", "--as-of", "soon"])
            .starts_with("error://input/value")
    );
    let history = device.json(&["history", "e", "a"]);
    assert_eq!(
        history
            .iter()
            .map(|row| row.get("value"))
            .collect::<Vec<_>>(),
        [Some(&json!(1)), None]
    );

    let with = device.file(
        "with.jsonl",
        r#"{"op":"set","entity":"f","attribute":"a","value":2}"#,
    );
    assert_eq!(
        device.json(&["query", "?- _{a: A}.", "--with", with, "--as-of", "2"]),
        [json!({"A": 1}), json!({"A": 2})]
    );
    assert!(device.json(&["query", "?- _{a: A}."]).is_empty());
}

#[test]
fn modules_come_from_files_and_sync_with_the_data() {
    let a = Device::new();
    a.run(&["set", "e", "n", "5"]);
    a.run(&[
        "rules",
        "put",
        "sizes",
        a.file("sizes.dl", "big(what: E) :- E{n: N}, N > 3.\n"),
    ]);
    assert_eq!(
        a.json(&["query", "#use \"sizes.dl\" ?- big(what: E)."]),
        [json!({"E": "e"})]
    );
    assert!(
        a.fail(&[
            "rules",
            "put",
            "bad",
            a.file("bad.dl", "p(x: X) :- q(y: X).")
        ])
        .starts_with("error://query/semantic/resolution")
    );

    let b = a.member("reader");
    assert_eq!(
        b.json(&["query", "#use sizes ?- big(what: E)."]),
        [json!({"E": "e"})]
    );
    assert_eq!(
        b.run(&["rules", "get", "sizes"]),
        "big(what: E) :- E{n: N}, N > 3.\n"
    );
    a.run(&["rules", "remove", "sizes"]);
    assert!(a.json(&["rules", "list"]).is_empty());
}

#[test]
fn watch_starts_with_the_whole_result_and_stops_cleanly() {
    let device = Device::new();
    device.run(&["set", "e", "a", "1"]);
    let mut watching = device.start(&["watch", "?- E{a: A}.", "--format", "json"]);
    assert_eq!(
        watching.line(),
        r#"{"epoch":2,"added":[{"E":"e","A":1}],"removed":[]}"#
    );
    assert_eq!(watching.terminate(), Some(0));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let device = Device::new();
    let mut child = device
        .command(&["query", "?- I := range(0, 100000)."])
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn every_type_is_edited_and_read_from_the_command_line() {
    let device = Device::new();
    for arguments in [
        &["add", "e", "tags", "red"][..],
        &["add", "e", "tags", "7"],
        &["add", "e", "tags", "gone"],
        &["remove", "e", "tags", "gone"],
        &["incr", "e", "hits", "5"],
        &["incr", "e", "hits", "-2"],
        &["splice", "e", "body", "0", "0", "-мир"],
        &["splice", "e", "body", "0", "1", "🌍 "],
    ] {
        device.run(arguments);
    }
    let operations = concat!(
        r#"{"op":"insert_item","entity":"e","attribute":"list","position":0,"#,
        r#""value":{"a":[1,null]}}
        {"op":"insert_item","entity":"e","attribute":"list","position":1,"value":"e"}
        {"op":"insert_item","entity":"e","attribute":"list","position":2,"value":3}
        {"op":"move_item","entity":"e","attribute":"list","position":1,"to":0}
        {"op":"remove_item","entity":"e","attribute":"list","position":2}
        {"op":"move_node","entity":"leaf","parent":"branch"}"#
    );
    device.pipe(&["apply", "-"], operations);
    let expected = json!({
        "tags": [7, "red"],
        "hits": 3,
        "body": "🌍 мир",
        "list": ["e", {"a": [1, null]}],
    });
    assert_eq!(device.json(&["get", "e"]), std::slice::from_ref(&expected));
    assert_eq!(device.json(&["export"]).len(), 1);
    assert_eq!(
        device.run(&["query", "?- child(parent: P, node: N).", "--format", "csv"]),
        "P,N\nbranch,leaf\nroot,branch\n"
    );
    assert_eq!(
        device
            .json(&["history", "e", "hits"])
            .iter()
            .map(|row| row["value"].clone())
            .collect::<Vec<_>>(),
        [5, -2]
    );
    assert_eq!(
        device.json(&["refs", "e"]).last().unwrap(),
        &json!({"direction": "incoming", "entity": "e", "attribute": "list", "target": "e"})
    );

    let heads = device.heads();
    device.pipe(&["put", "e", "-"], &expected.to_string());
    assert!(
        device
            .fail(&["splice", "e", "body", "6", "0", "x"])
            .starts_with("error://input/position")
    );
    assert!(
        device
            .fail(&["incr", "e", "tags", "1"])
            .starts_with("error://input/type")
    );
    assert!(
        device
            .fail(&[
                "put",
                "e",
                device.file("twice.json", "{\"a\": 1,\n \"a\": 2}")
            ])
            .contains("twice.json: line 2")
    );
    assert_eq!(device.heads(), heads);
}
