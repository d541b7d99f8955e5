//! The ways to write an address, and tickets with many of them. Only loopback is dialled.

use std::net::{TcpListener, UdpSocket};

use pomodb_sync::Ticket;

use crate::proxy::Proxy;
use crate::support::Device;

fn port_of(address: &str) -> &str {
    address.split('/').nth(4).unwrap()
}

#[test]
fn a_host_and_port_may_name_the_device_and_ipv4_may_be_written_as_ipv6() {
    let a = Device::new();
    let b = a.member("writer");
    let daemon = a.serve_with(&["--listen", "[::ffff:127.0.0.1]:0"]);
    assert!(daemon.address.starts_with("/ip4/127.0.0.1/tcp/"));
    let port = port_of(&daemon.address);
    b.run(&["sync", &format!("[::ffff:127.0.0.1]:{port}")]);
    b.run(&["sync", &format!("/ip6/::ffff:7f00:1/tcp/{port}")]);
    b.run(&["sync", &format!("127.0.0.1:{port}/p2p/{}", a.id())]);
    let error = b.fail(&["sync", &format!("127.0.0.1:{port}/p2p/{}", b.id())]);
    assert!(error.contains("another device answered"), "{error}");
}

#[test]
fn an_ipv6_address_that_cannot_work_says_why() {
    let device = Device::new();
    for (address, cause) in [
        ("::1:7666", "brackets"),
        ("::1", "brackets"),
        ("2001:db8:0:0:0:0:0:1:7666", "brackets"),
        ("[::1]", "not an address"),
        ("[::1]:65536", "not an address"),
        ("[::1]:7666/tcp/1", "not an address"),
        ("[fe80::1]:7666", "link-local"),
        ("[fe80::1%1]:7666", "zone"),
        ("[fe80::1%lo]:7666", "zone"),
    ] {
        let error = device.fail(&["peer", "add", address]);
        assert!(
            error.starts_with("error://sync/address") && error.contains(cause),
            "{address}: {error}"
        );
    }
}

#[test]
fn a_ticket_keeps_some_addresses_of_each_kind() {
    let device = Device::new();
    let mut addresses: Vec<String> = (1..=20).map(|host| format!("192.0.2.{host}:1")).collect();
    addresses.extend((1..=20).map(|host| format!("[2001:db8::{host}]:1")));
    addresses.push(format!("relay.example:1/p2p/{}/p2p-circuit", device.id()));
    let mut arguments = vec!["invite"];
    arguments.extend(addresses.iter().flat_map(|address| ["--address", address]));
    let kept = device
        .run(&arguments)
        .parse::<Ticket>()
        .unwrap()
        .addresses();
    let count = |start| kept.iter().filter(|kept| kept.starts_with(start)).count();
    assert_eq!(["/ip4/", "/ip6/", "/dns/"].map(count), [8, 7, 1]);
    assert!(kept[0].starts_with("/ip4/192.0.2.1/"));
}

/// A ticket lists its maker's loopback, where the other device may have a daemon of its own.
#[test]
fn another_device_at_one_of_a_tickets_addresses_hides_no_other() {
    let a = Device::new();
    let daemon = a.serve();
    let other = Device::new();
    let flags = ["--listen", "127.0.0.1:0", "--log-level", "trace"];
    let quick = other.serve_with(&flags);
    let slow = Proxy::to(&daemon.address);
    slow.stall_after(0);
    let ticket = a.run(&[
        "invite",
        "--address",
        &quick.address,
        "--address",
        &slow.address,
    ]);
    let b = Device::blank();
    let joining = b.command(&["join", ticket.trim()]).spawn().unwrap();
    crate::relays::await_log(&other, "Incoming connection", 1);
    std::thread::sleep(std::time::Duration::from_secs(1));
    slow.mend();
    let output = joining.wait_with_output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// The silent routes get no second chance, so they are still waiting if they held up the last.
#[test]
fn all_of_a_tickets_addresses_are_dialled_at_once() {
    let a = Device::new();
    let silent = [(); 15].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let last = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut addresses = silent
        .each_ref()
        .map(|port| port.local_addr().unwrap().to_string())
        .to_vec();
    addresses.push(format!(
        "/ip4/127.0.0.1/udp/{}/quic-v1",
        last.local_addr().unwrap().port()
    ));
    let mut arguments = vec!["invite"];
    arguments.extend(addresses.iter().flat_map(|address| ["--address", address]));
    let ticket = a.run(&arguments);
    let b = Device::blank();
    let _joining = b.start(&["join", ticket.trim()]);

    last.recv(&mut [0; 2048]).unwrap();
    for port in &silent {
        let (mut caller, _) = port.accept().unwrap();
        caller.set_nonblocking(true).unwrap();
        let end = std::io::copy(&mut caller, &mut std::io::sink());
        assert!(end.is_err(), "the dial had given this route up");
    }
}
