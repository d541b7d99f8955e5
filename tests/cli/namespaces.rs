//! Daemons on hosts of their own. Each network is made of new namespaces, which have no way out.

use std::process::Command;

use crate::support::{Device, Running, eventually, in_step};

/// Hosts `10.66.0.1` and up, on one bridge.
struct Network {
    name: String,
    hosts: usize,
}

fn shell(script: &str) {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(
        output.status.success(),
        "{script}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
}

impl Network {
    fn new(label: &str, hosts: usize) -> Network {
        let network = Network {
            name: format!("pomo-{}-{label}", std::process::id()),
            hosts,
        };
        let name = &network.name;
        shell(&format!(
            "ip netns add {name}; ip -n {name} link add name lan up type bridge mcast_snooping 0"
        ));
        for host in 1..=hosts {
            shell(&format!(
                "ip netns add {name}-{host}
                 ip -n {name} link add name port{host} type veth peer name eth0 netns {name}-{host}
                 ip -n {name} link set port{host} master lan up
                 ip -n {name}-{host} address add 10.66.0.{host}/24 dev eth0
                 ip -n {name}-{host} link set eth0 gso_max_segs 1 up
                 ip -n {name}-{host} link set lo up"
            ));
        }
        network
    }

    /// Replaces the rule by which a host drops packets that come in.
    fn drop_input(&self, host: usize, rule: &str) {
        let chain = format!("chain input {{ type filter hook input priority 0; {rule}; }}");
        shell(&format!(
            "echo 'flush ruleset; table ip faults {{ {chain}; \
             }}' | ip netns exec {}-{host} nft -f -",
            self.name
        ));
    }

    fn serve(&self, host: usize, device: &Device, flags: &[&str]) -> Running {
        let mut command = Command::new("ip");
        command
            .args([
                "netns",
                "exec",
                &format!("{}-{host}", self.name),
                env!("CARGO_BIN_EXE_pomo"),
                "serve",
            ])
            .args(flags);
        device
            .spawn(command.current_dir(device.path()).env_remove("POMO_DB"))
            .listening()
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        for name in (1..=self.hosts)
            .map(|host| format!("{}-{host}", self.name))
            .chain([self.name.clone()])
        {
            let _ = Command::new("ip").args(["netns", "delete", &name]).status();
        }
    }
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn two_daemons_find_each_other_by_mdns() {
    let network = Network::new("mdns", 2);
    let a = Device::new();
    let b = a.member("writer");
    a.run(&["set", "e", "from a", "1"]);
    let _daemons = [
        network.serve(1, &a, &["--mdns"]),
        network.serve(2, &b, &["--mdns"]),
    ];
    b.run(&["set", "e", "from b", "1"]);
    in_step(&[&a, &b]);
    assert!(
        b.json(&["status"])[0]["address"]
            .as_str()
            .unwrap()
            .starts_with("/ip4/10.66.0.1/")
    );
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn two_daemons_that_cannot_reach_each_other_sync_20_mb_through_a_relay() {
    let network = Network::new("relay", 3);
    let a = Device::new();
    let relay = Device::new();
    let b = a.member("writer");
    network.drop_input(1, "ip saddr 10.66.0.2 drop");
    network.drop_input(2, "ip saddr 10.66.0.1 drop");
    a.write_noise(10, 1_000_000);
    b.write_noise(10, 1_000_000);
    let flags = ["--listen", "10.66.0.3:7666", "--relay-for", "anyone"];
    let hub = network.serve(3, &relay, &flags);
    let _first = network.serve(1, &a, &["--relay", &hub.address]);
    let _second = network.serve(
        2,
        &b,
        &[
            "--peer",
            &format!("{}/p2p-circuit/p2p/{}", hub.address, a.id()),
        ],
    );
    in_step(&[&a, &b]);
    assert!(
        b.json(&["status"])[0]["address"]
            .as_str()
            .unwrap()
            .ends_with("/p2p-circuit")
    );
    assert_eq!(b.log().matches(" connected ").count(), 1, "{}", b.log());

    // Both find their way back to a relay that has restarted.
    drop(hub);
    a.run(&["set", "e", "a", "1"]);
    let _hub = network.serve(3, &relay, &flags);
    in_step(&[&a, &b]);
    assert_eq!(relay.json(&["space", "list"]).len(), 1);
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn five_daemons_converge_after_a_partition_and_under_packet_loss() {
    let network = Network::new("loss", 5);
    let founder = Device::new();
    let others = [(); 4].map(|()| founder.member("writer"));
    let devices: Vec<&Device> = [&founder].into_iter().chain(&others).collect();
    // A ring, over TCP and QUIC in turn.
    let next = |host: usize| {
        format!(
            "/ip4/10.66.0.{}/{}",
            host % 5 + 1,
            ["tcp/7666", "udp/7666/quic-v1"][host % 2]
        )
    };
    let _daemons: Vec<Running> = (1..=5)
        .map(|host| network.serve(host, devices[host - 1], &["--peer", &next(host)]))
        .collect();
    let count = || {
        for device in &devices {
            device.run(&["incr", "e", "n", "1"]);
        }
    };
    in_step(&devices);

    for host in 1..=5 {
        network.drop_input(
            host,
            &format!(
                "ip saddr {} 10.66.0.1-10.66.0.2 drop",
                if host <= 2 { "!=" } else { "" }
            ),
        );
    }
    count();
    in_step(&devices[..2]);
    in_step(&devices[2..]);
    assert_eq!(
        [devices[0], devices[4]].map(|device| device.run(&["get", "e", "n"])),
        ["2\n", "3\n"]
    );
    eventually(|| devices[1].log().contains("fell silent").then_some(()));

    for host in 1..=5 {
        network.drop_input(host, "numgen random mod 100 < 20 drop");
    }
    for _ in 0..5 {
        count();
    }
    devices[2].write_noise(10, 20_000);
    in_step(&devices);
    assert_eq!(founder.run(&["get", "e", "n"]), "30\n");
}
