//! What the metrics port and the API's socket say over HTTP, and how long they keep a connection.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::api::{call, connect, send};
use crate::support::{Device, Running};

const OK: &str = "HTTP/1.1 200 OK";
const MOST_CONNECTIONS: usize = 256;

/// A daemon, and the `IP:PORT` of its metrics.
fn serve_metrics(device: &Device) -> (Running, String) {
    let daemon = device.serve_with(&["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"]);
    let log = device.log();
    let url = log.split_once("http://").unwrap().1;
    (daemon, url.split_once('/').unwrap().0.to_owned())
}

#[test]
fn a_label_is_escaped_once() {
    let device = Device::new();
    device.run(&["space", "create", r#"a"b\c"#]);
    let (_daemon, port) = serve_metrics(&device);
    let (_, metrics) = call(TcpStream::connect(port).unwrap(), "GET /metrics", "");
    assert!(
        metrics.contains(r#"pomo_space_commits{space="a\"b\\c"} 1"#),
        "{metrics}"
    );
}

/// Asks on a connection that stays open, and returns the answer's status line.
fn ask_again(stream: &mut (impl Read + Write), path: &str) -> String {
    write!(stream, "GET {path} HTTP/1.1\r\nHost: pomo\r\n\r\n").unwrap();
    let mut answer = BufReader::new(stream);
    let head: Vec<String> = (&mut answer)
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty())
        .collect();
    let length = head
        .iter()
        .find_map(|line| line.strip_prefix("content-length: "))
        .expect("the connection is open");
    answer
        .read_exact(&mut vec![0; length.parse().unwrap()])
        .unwrap();
    head[0].clone()
}

/// hyper's own limit is 30 seconds.
#[test]
fn a_pooled_connection_is_still_open_after_a_long_pause() {
    let device = Device::new();
    let (_daemon, port) = serve_metrics(&device);
    let mut api = connect(&device);
    let mut unused = connect(&device);
    let mut metrics = TcpStream::connect(port).unwrap();
    assert_eq!(ask_again(&mut api, "/v1/status"), OK);
    assert_eq!(ask_again(&mut metrics, "/metrics"), OK);
    std::thread::sleep(Duration::from_secs(32));
    assert_eq!(ask_again(&mut api, "/v1/status"), OK);
    assert_eq!(ask_again(&mut unused, "/v1/status"), OK);
    assert_eq!(ask_again(&mut metrics, "/metrics"), OK);
}

/// Takes `places` with connections that do nothing, and shows that only the oldest makes way.
fn crowd<Stream: Read + Write>(places: usize, connect: impl Fn() -> Stream, path: &str) {
    let mut oldest = connect();
    assert_eq!(ask_again(&mut oldest, path), OK);
    oldest.write_all(b"GET /half-a-head").unwrap();
    let mut others: Vec<Stream> = (1..places).map(|_| connect()).collect();
    assert_eq!(ask_again(&mut connect(), path), OK);
    assert!(!matches!(oldest.read(&mut [0]), Ok(1)));
    assert_eq!(ask_again(others.last_mut().unwrap(), path), OK);
}

#[test]
fn in_a_full_server_the_longest_idle_connection_makes_way_but_no_watch() {
    let device = Device::new();
    let (_daemon, port) = serve_metrics(&device);
    let mut watch = connect(&device);
    send(
        &mut watch,
        "POST /v1/spaces/main/watch",
        r#"{"program": "?- E{n: N}."}"#,
    );
    let mut changes = BufReader::new(watch)
        .lines()
        .map(Result::unwrap)
        .filter(|line| line.starts_with('{'));
    changes.next().unwrap();

    crowd(MOST_CONNECTIONS - 1, || connect(&device), "/v1/status");
    device.run(&["set", "e", "n", "1"]);
    assert!(changes.next().unwrap().contains(r#""N":1"#));
    crowd(
        MOST_CONNECTIONS,
        || TcpStream::connect(&port).unwrap(),
        "/metrics",
    );
}
