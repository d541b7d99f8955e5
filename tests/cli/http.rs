//! What the metrics port and the API's socket say over HTTP, and how long they keep a connection.

use std::net::TcpStream;

use crate::api::call;
use crate::support::{Device, Running};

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
