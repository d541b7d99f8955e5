//! Relays with several addresses, of which some are dead or die. All is on loopback.

use std::net::UdpSocket;
use std::time::Duration;

use crate::proxy::Proxy;
use crate::support::{Device, Running, eventually, in_step};

pub const TCP: &str = "/ip4/127.0.0.1/tcp/0";
pub const QUIC: &str = "/ip4/127.0.0.1/udp/0/quic-v1";
pub const NO_PLACE: &str = "no place at the relay";
const HAS_PLACE: &str = "reachable through a relay";

pub fn next_address(daemon: &mut Running) -> String {
    daemon.line().strip_prefix("listening ").unwrap().to_owned()
}

pub fn circuit(relay: &str) -> String {
    format!("{relay}/p2p-circuit")
}

#[track_caller]
pub fn await_log(device: &Device, text: &str, times: usize) {
    eventually(|| (device.log().matches(text).count() >= times).then_some(()));
}

fn serve_relay(relay: &Device) -> Running {
    relay.serve_with(&["--listen", TCP, "--listen", QUIC, "--relay-for", "anyone"])
}

/// A second way to a relay, and its address.
fn detour(relay: &Device, daemon: &Running) -> (Proxy, String) {
    let proxy = Proxy::to(&daemon.address);
    let port = proxy.address.rsplit_once(':').unwrap().1;
    let address = format!("/ip4/127.0.0.1/tcp/{port}/p2p/{}", relay.id());
    (proxy, address)
}

#[test]
fn two_addresses_of_a_relay_are_one_place() {
    let a = Device::new();
    let b = a.member("writer");
    let relay = Device::new();
    let mut hub = serve_relay(&relay);
    let by_quic = next_address(&mut hub);
    let mut daemon = a.serve_with(&[
        "--listen",
        TCP,
        "--relay",
        &hub.address,
        "--relay",
        &by_quic,
    ]);
    let circuits = [next_address(&mut daemon), next_address(&mut daemon)];
    assert_ne!(circuits[0], circuits[1]);
    std::thread::sleep(Duration::from_secs(2));
    assert!(!a.log().contains(NO_PLACE), "{}", a.log());
    for circuit in &circuits {
        b.run(&["sync", circuit]);
    }
}

#[test]
fn a_dead_route_to_a_relay_hides_no_live_one() {
    let a = Device::new();
    let relay = Device::new();
    let hub = serve_relay(&relay);
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = silent.local_addr().unwrap().port();
    let dead = circuit(&format!(
        "/ip4/127.0.0.1/udp/{port}/quic-v1/p2p/{}",
        relay.id()
    ));
    let live = circuit(&hub.address);
    let _daemon = a.start(&["serve", "--listen", &dead, "--listen", &live]);
    await_log(&a, HAS_PLACE, 1);

    let ticket = a.run(&["invite", "--address", &dead, "--address", &live]);
    let b = Device::blank();
    b.run(&["join", ticket.trim()]);
    assert_eq!(b.json(&["peer", "list"]).len(), 2);
    a.run(&["set", "e", "a", "1"]);
    let _follower = b.serve();
    in_step(&[&a, &b]);
    assert!(!a.log().contains(NO_PLACE), "{}", a.log());

    let error = b.fail(&["sync", &format!("{live}/p2p/{}", Device::new().id())]);
    assert!(error.contains("no reservation"), "{error}");
}

#[test]
fn a_relay_that_is_down_is_named_as_the_cause() {
    let a = Device::new();
    let relay = Device::new();
    let hub = serve_relay(&relay);
    let (proxy, address) = detour(&relay, &hub);
    proxy.cut_after(0);
    let error = a.fail(&["sync", &format!("{}/p2p/{}", circuit(&address), a.id())]);
    assert!(error.contains("the relay was not reached"), "{error}");
}

/// Neither end is told of the death, so the relay has two connections to choose from afterwards.
#[test]
fn both_ends_move_to_another_address_of_the_relay_when_theirs_falls_silent() {
    let a = Device::new();
    let b = a.member("writer");
    let c = a.member("writer");
    let relay = Device::new();
    let hub = serve_relay(&relay);
    let (first, by_first) = detour(&relay, &hub);
    let (second, by_second) = detour(&relay, &hub);
    second.cut_after(0);
    let [by_first, by_second] = [circuit(&by_first), circuit(&by_second)];
    let to_a = |circuit: &str| format!("{circuit}/p2p/{}", a.id());
    let daemon = a.serve_with(&["--listen", &by_first, "--listen", &by_second]);
    for circuit in [&by_first, &by_second] {
        b.run(&["peer", "add", &to_a(circuit)]);
    }
    let follower = b.serve();
    await_log(&b, " connected ", 1);

    first.abandon();
    first.stall_after(0);
    second.mend();
    // This only saves the wait for the next probe.
    daemon.signal("CONT");
    follower.signal("CONT");
    a.run(&["set", "e", "a", "1"]);
    in_step(&[&a, &b]);
    await_log(&relay, "no longer answers", 1);
    c.run(&["sync", &to_a(&circuit(&hub.address))]);
}

#[test]
fn a_place_outlasts_a_session_on_the_same_connection() {
    let a = Device::new();
    let b = a.member("writer");
    let relay = a.member("relay");
    let hub = serve_relay(&relay);
    // With this route cut, the place can be had only on the session's connection.
    let (proxy, address) = detour(&relay, &hub);
    proxy.cut_after(0);
    let _daemon = a.serve_with(&["--listen", &circuit(&address), "--peer", &hub.address]);
    a.run(&["peer", "remove", &relay.id()]);
    eventually(|| {
        (a.json(&["status"]).iter())
            .all(|row| row["connected"] == false)
            .then_some(())
    });
    b.run(&["sync", &format!("{}/p2p/{}", circuit(&hub.address), a.id())]);
}

#[test]
fn a_revoked_device_loses_its_place_at_a_relay_for_members() {
    let relay = Device::new();
    let a = relay.member("writer");
    let hub = relay.serve_with(&["--listen", TCP, "--relay-for", "members"]);
    let _daemon = a.serve_with(&["--listen", &circuit(&hub.address)]);
    relay.run(&["revoke", &a.id()]);
    await_log(&a, NO_PLACE, 2);
    assert_eq!(a.log().matches(HAS_PLACE).count(), 1, "{}", a.log());
}
