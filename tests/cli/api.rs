//! The daemon's local API.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use serde_json::{Value as Json, json};

use crate::support::Device;

pub fn send(stream: &mut impl Write, route: &str, body: &str) {
    write!(
        stream,
        "{route} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
    .unwrap();
}

pub fn call(mut stream: impl Read + Write, route: &str, body: &str) -> (u16, String) {
    send(&mut stream, route, body);
    let answer = std::io::read_to_string(stream).unwrap();
    (
        answer[9..12].parse().unwrap(),
        answer.split_once("\r\n\r\n").unwrap().1.to_owned(),
    )
}

pub fn connect(device: &Device) -> UnixStream {
    UnixStream::connect(device.path().join(".pomo/api.sock")).unwrap()
}

fn ask(device: &Device, route: &str, body: &str) -> (u16, Json) {
    let (status, body) = call(connect(device), route, body);
    (status, serde_json::from_str(&body).unwrap())
}

#[test]
fn any_language_can_write_query_watch_and_wait_for_a_peer() {
    let a = Device::new();
    let b = a.member("reader");
    let server = a.serve();
    assert_eq!(
        a.path()
            .join(".pomo/api.sock")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    let mut watch = connect(&a);
    send(
        &mut watch,
        "POST /v1/spaces/main/watch",
        r#"{"program": "?- E{watts: W}, W > $least.", "params": {"least": 4e1}}"#,
    );
    let mut changes = BufReader::new(watch)
        .lines()
        .map(Result::unwrap)
        .skip_while(|line| !line.starts_with('{'));
    let mut change = || serde_json::from_str::<Json>(&changes.next().unwrap()).unwrap();
    assert_eq!(change()["added"], json!([]));

    let set = |entity: &str, watts: i64| {
        json!({
            "op": "set", "entity": entity, "attribute": "watts", "value": watts,
        })
    };
    let (status, written) = ask(
        &a,
        "POST /v1/spaces/main/apply",
        &format!("{:#}", json!([set("lamp/1", 60), set("lamp/2", 25)])),
    );
    assert_eq!((status, &written), (200, &a.json(&["heads"])[0]));
    assert_eq!(change()["added"], json!([{"E": "lamp/1", "W": 60}]));
    a.run(&["set", "lamp/2", "watts", "75"]);
    assert_eq!(
        ask(&a, "GET /v1/spaces/main/entities/lamp/2", "").1,
        json!({"watts": 75})
    );
    assert_eq!(change()["added"], json!([{"E": "lamp/2", "W": 75}]));
    assert_eq!(
        ask(&a, "GET /v1/spaces/main/entities/lamp%2F2?as_of=3", "").1,
        json!({"watts": 25})
    );
    assert_eq!(
        ask(
            &a,
            "PUT /v1/spaces/main/entities/caf%C3%A9",
            r#"{"tags": ["a\nb"]}"#
        )
        .0,
        200
    );
    assert_eq!(a.json(&["get", "café"]), [json!({"tags": ["a\nb"]})]);
    let query = |body: Json| ask(&a, "POST /v1/spaces/main/query", &body.to_string()).1;
    assert_eq!(
        query(json!({"program": "?- _{watts: W}.", "order_by": ["W:desc"]})),
        json!([{"W": 75}, {"W": 60}])
    );
    assert_eq!(
        query(json!({"program": "?- _{watts: W}.", "as_of": 1})),
        json!([])
    );
    assert_eq!(ask(&a, "GET /v1/spaces", "").1[0]["name"], "main");

    let stored = |timeout: &str| {
        ask(
            &a,
            "POST /v1/spaces/main/stored",
            &json!({"peer": b.id(), "commit": written["commit"], "timeout": timeout}).to_string(),
        )
        .0
    };
    assert_eq!(stored("50ms"), 504);
    let _client = b.serve_with(&["--listen", "127.0.0.1:0", "--peer", &server.address]);
    assert_eq!(stored("60s"), 200);
    assert_eq!(server.terminate(), Some(0));
    assert_eq!(change()["error"], "error://query/cancelled");
    assert!(!a.path().join(".pomo/api.sock").exists());
}

#[test]
fn a_bad_request_gets_its_cause_and_changes_nothing() {
    let device = Device::new();
    let _server = device.serve();
    let heads = device.heads();
    device.file("own.dl", "p(n: 1).");
    for (route, body, status, uri) in [
        ("GET /", "", 404, "store/not-found"),
        ("GET /v1/spaces/none/heads", "", 404, "store/not-found"),
        ("GET /v1/spaces/main/entities/%ff", "", 400, "input/request"),
        ("GET /v1/status?as_of=1", "", 400, "input/request"),
        (
            "POST /v1/spaces/main/query",
            "?- E{a: V}.",
            400,
            "input/request",
        ),
        (
            "POST /v1/spaces/main/query",
            r#"{"program": "?- E{a: V}.", "limt": 1}"#,
            400,
            "input/request",
        ),
        (
            "POST /v1/spaces/main/watch",
            r#"{"program": "?- E{"}"#,
            400,
            "query/parse",
        ),
        (
            "POST /v1/spaces/main/query",
            r##"{"program": "#use \"own.dl\"\n?- p(n: N)."}"##,
            400,
            "query/semantic/resolution",
        ),
        (
            "POST /v1/spaces/main/apply",
            r#"[{"op":"set","entity":"e","attribute":"a","value":1}, {"op":"sit"}]"#,
            400,
            "input/operation",
        ),
        (
            "POST /v1/spaces/main/apply",
            r#"[{"op":"set","entity":"e","attribute":"a","value":1}"#,
            400,
            "input/request",
        ),
        ("PUT /v1/spaces/main/entities/e", "{", 400, "input/json"),
    ] {
        let answer = ask(&device, route, body);
        assert_eq!(
            (answer.0, &answer.1["error"]),
            (status, &json!(format!("error://{uri}"))),
            "{route} {body}"
        );
    }
    assert_eq!(device.heads(), heads);
}

#[test]
fn a_long_path_and_a_killed_daemon_do_not_break_the_socket() {
    let device = Device::blank();
    let path = "long/".repeat(60);
    device.run(&["init", "--db", &path]);
    let flags = [
        "--db",
        &path,
        "--listen",
        "127.0.0.1:0",
        "--socket",
        "short.sock",
    ];
    drop(device.serve_with(&flags));
    let _server = device.serve_with(&flags);
    let status = device.output(&["status", "--db", &path], "");
    assert!(
        status.status.success() && status.stderr.is_empty(),
        "{status:?}"
    );
    assert_eq!(
        call(
            UnixStream::connect(device.path().join("short.sock")).unwrap(),
            "GET /v1/status",
            ""
        ),
        (200, "[]\n".to_owned())
    );
    assert!(
        device
            .fail(&[&["serve"], &flags[..]].concat())
            .starts_with("error://store/locked")
    );
}

#[test]
fn scripts_and_the_other_languages_have_routes() {
    let device = Device::new();
    let _server = device.serve();
    let script = concat!(
        r#"{"program": "CREATE TABLE t (a, b); INSERT INTO t (a) VALUES (:a); "#,
        r#"SELECT * FROM t", "#,
        r#""params": {"a": 1}}"#,
    );
    assert_eq!(
        ask(&device, "POST /v1/spaces/main/sql", script),
        (200, json!({"changed": 1, "results": [[{"a": 1}]]}))
    );
    let query = r#"{"program": "[:find ?a :where [_ :a ?a]]", "lang": "edn"}"#;
    assert_eq!(
        ask(&device, "POST /v1/spaces/main/query", query),
        (200, json!([{"a": 1}]))
    );
}
