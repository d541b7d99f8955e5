//! What an error tells a Rust program: its variant, its source, and who is in the way.

use std::error::Error as _;
use std::io;
use std::net::{TcpListener, UdpSocket};
use std::time::Duration;

use pomodb::{Error, ErrorKind, Options};
use pomodb_sync::Node;

use crate::replica;

fn source_kind(error: &Error) -> Option<io::ErrorKind> {
    Some(error.source()?.downcast_ref::<io::Error>()?.kind())
}

#[test]
fn a_refused_connection_has_the_systems_error() {
    let node = Node::start(&replica()).unwrap();
    // The port of a connection's own end is ours for as long as that lasts, and nothing listens.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let stream = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let port = stream.local_addr().unwrap().port();
    let device = replica().device();
    for address in [
        format!("127.0.0.1:{port}"),
        format!("/ip4/127.0.0.1/tcp/{port}/p2p/{device}"),
    ] {
        let error = node.sync(&address).wait().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Connection);
        assert_eq!(source_kind(&error), Some(io::ErrorKind::ConnectionRefused));
    }
}

#[test]
fn a_port_in_use_has_the_systems_error() {
    let node = Node::start(&replica()).unwrap();
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let tcp_port = tcp.local_addr().unwrap().port();
    let udp_port = udp.local_addr().unwrap().port();
    for address in [
        format!("/ip4/127.0.0.1/tcp/{tcp_port}"),
        format!("/ip4/127.0.0.1/udp/{udp_port}/quic-v1"),
    ] {
        let error = node.listen(&address).wait().unwrap_err();
        assert_eq!(
            source_kind(&error),
            Some(io::ErrorKind::AddrInUse),
            "{error}"
        );
    }
}

#[test]
fn a_replica_that_this_process_has_open_is_not_blamed_on_another() {
    let directory = tempfile::tempdir().unwrap();
    let open = || {
        Options::new()
            .lock_timeout(Duration::ZERO)
            .open(directory.path())
    };
    let assert_blames = |error: Error, culprit: &str| {
        assert_eq!(error.kind(), ErrorKind::Locked);
        assert!(error.message().contains(culprit), "{error}");
    };

    let first = open().unwrap();
    assert_blames(open().unwrap_err(), "this process");

    first.suspend().unwrap();
    // To PomoDB, a lock that it did not take is as good as another process's.
    let foreign = redb::Database::open(&first.files()[0]).unwrap();
    assert_blames(open().unwrap_err(), "another process");
    drop(foreign);
    first.resume().unwrap();

    let space = first.create_space("main").unwrap();
    let stream = space.watch("?- E{n: N}.").unwrap().into_stream();
    drop((first, space));
    assert_blames(open().unwrap_err(), "this process");
    drop(stream);
    open().unwrap();
}

#[test]
fn the_manual_leads_from_each_uri_to_its_variant() {
    let manual = include_str!("../../../docs/errors.md");
    for kind in ErrorKind::ALL {
        let last_segment = kind.uri().rsplit('/').next().unwrap();
        let camel_case: String = last_segment
            .split('-')
            .map(|word| word[..1].to_uppercase() + &word[1..])
            .collect();
        let row = format!("| `{}` | `{kind:?}` |", kind.uri());
        assert!(
            camel_case == format!("{kind:?}") || manual.contains(&row),
            "{row}"
        );
    }
}
