//! How many peers a relay carries, on loopback.

use std::time::{Duration, Instant};

use pomodb::Role;
use pomodb_sync::{Node, NodeOptions, RelayFor, Report, Task};

use crate::replica;

const TCP: &str = "/ip4/127.0.0.1/tcp/0";
const QUIC: &str = "/ip4/127.0.0.1/udp/0/quic-v1";

/// A relay, and the address at which to wait there.
fn relay(listen: &str, max_connections: u32) -> (Node, String) {
    let options = NodeOptions::new().max_connections(max_connections);
    let node = options
        .relay_for(RelayFor::Anyone)
        .start(&replica())
        .unwrap();
    let address = node.listen(listen).wait().unwrap().remove(0);
    (node, format!("{address}/p2p-circuit"))
}

/// The nodes of a founder and of members that each hold one of its spaces, in groups, since every
/// member checks every grant. None has a port of its own, so no hole is punched between them.
fn members(count: usize) -> Vec<Node> {
    let founder = replica();
    let others: Vec<_> = (1..count).map(|_| replica()).collect();
    for (number, group) in others.chunks(16).enumerate() {
        let space = founder.create_space(&format!("group-{number}")).unwrap();
        for member in group {
            space.grant(member.device(), Role::Reader).unwrap();
        }
        let mut bundle = Vec::new();
        space
            .snapshot()
            .unwrap()
            .write_bundle(&[], &mut bundle)
            .unwrap();
        for member in group {
            member.apply_bundle("main", &bundle[..]).unwrap();
        }
    }
    let all = [&founder].into_iter().chain(&others);
    all.map(|replica| Node::start(replica).unwrap()).collect()
}

fn wait_at(relay: &str, node: &Node) -> String {
    node.listen(relay).wait().unwrap().remove(0)
}

/// The limit only ends a test that has failed.
#[track_caller]
fn await_peers(node: &Node, count: usize) {
    let started = Instant::now();
    loop {
        let connected = node.status().iter().filter(|row| row.connected).count();
        if connected == count {
            return;
        }
        let has_time = started.elapsed() < Duration::from_secs(180);
        assert!(has_time, "{connected} of {count} are connected");
        std::thread::sleep(Duration::from_millis(100));
    }
}

fn a_device_behind_a_relay_has(peers: usize, transport: &str) {
    let (_relay, relay) = relay(transport, 1024);
    let nodes = members(peers + 1);
    let address = wait_at(&relay, &nodes[0]);
    for node in &nodes[1..] {
        node.connect(&address).unwrap();
    }
    await_peers(&nodes[0], peers);
    // Its connection to the relay still has room for a stream of its own.
    nodes[0].sync(&wait_at(&relay, &nodes[1])).wait().unwrap();
}

#[test]
fn a_device_behind_a_relay_has_80_peers_by_quic() {
    a_device_behind_a_relay_has(80, QUIC);
}

#[test]
#[ignore = "takes a minute, and thousands of open files"]
fn a_device_behind_a_relay_has_512_peers() {
    a_device_behind_a_relay_has(512, TCP);
    a_device_behind_a_relay_has(512, QUIC);
}

#[test]
fn a_relay_carries_more_circuits_than_it_has_connections() {
    let (_relay, relay) = relay(TCP, 7);
    let nodes = members(7);
    let (gateways, devices) = nodes.split_at(3);
    for gateway in gateways {
        let address = wait_at(&relay, gateway);
        for device in devices {
            device.connect(&address).unwrap();
        }
    }
    for gateway in gateways {
        await_peers(gateway, devices.len());
    }
}

#[test]
fn many_syncs_with_one_device_behind_a_relay_can_start_at_once() {
    for transport in [TCP, QUIC] {
        let (_relay, relay) = relay(transport, 512);
        let nodes = members(51);
        let address = wait_at(&relay, &nodes[0]);
        all_succeed(nodes[1..].iter().map(|node| node.sync(&address)).collect());
    }
}

#[test]
fn a_device_can_start_many_syncs_through_one_relay_at_once() {
    let (_relay, relay) = relay(TCP, 512);
    let nodes = members(31);
    let addresses: Vec<_> = nodes[1..]
        .iter()
        .map(|node| wait_at(&relay, node))
        .collect();
    all_succeed(
        addresses
            .iter()
            .map(|address| nodes[0].sync(address))
            .collect(),
    );
}

#[track_caller]
fn all_succeed(tasks: Vec<Task<Report>>) {
    let failures: Vec<_> = tasks
        .into_iter()
        .filter_map(|task| task.wait().err())
        .collect();
    assert!(
        failures.is_empty(),
        "{} failed: {}",
        failures.len(),
        failures[0]
    );
}
