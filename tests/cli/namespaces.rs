//! Daemons on hosts of their own. Each network is made of new namespaces, which have no way out.

use std::process::Command;

use crate::relays::{await_log, circuit};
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
            "echo 'flush ruleset; table inet faults {{ {chain}; \
             }}' | ip netns exec {}-{host} nft -f -",
            self.name
        ));
    }

    fn on_host(&self, host: usize, script: &str) {
        shell(&format!(
            "ip netns exec {}-{host} sh -ec '{script}'",
            self.name
        ));
    }

    /// Gives each host `fd66::HOST` too.
    fn with_ipv6(self) -> Network {
        for host in 1..=self.hosts {
            self.on_host(
                host,
                &format!("ip address add fd66::{host}/64 dev eth0 nodad"),
            );
        }
        self
    }

    fn pomo(&self, host: usize, device: &Device, arguments: &[&str]) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &format!("{}-{host}", self.name)])
            .arg(env!("CARGO_BIN_EXE_pomo"))
            .args(arguments)
            .current_dir(device.path())
            .env_remove("POMO_DB");
        command
    }

    #[track_caller]
    fn run(&self, host: usize, device: &Device, arguments: &[&str]) {
        let output = self.pomo(host, device, arguments).output().unwrap();
        assert!(output.status.success(), "{arguments:?}: {output:?}");
    }

    fn serve(&self, host: usize, device: &Device, flags: &[&str]) -> Running {
        let mut command = self.pomo(host, device, &[&["serve"], flags].concat());
        device.spawn(&mut command).listening()
    }
}

/// Where a device's daemon says that it listens, without the device.
fn routes(device: &Device) -> Vec<String> {
    let (_, body) = crate::api::call(crate::api::connect(device), "GET /v1/addresses", "");
    let addresses: Vec<String> = serde_json::from_str(&body).unwrap();
    let route = |address: &String| address.split("/p2p/").next().unwrap().to_owned();
    addresses.iter().map(route).collect()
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

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn the_wildcards_of_both_families_share_a_port_but_two_daemons_do_not() {
    let network = Network::new("wild", 2).with_ipv6();
    let a = Device::new();
    let b = a.member("writer");
    for [first, second] in [["0.0.0.0:7000", "[::]:7000"], ["[::]:7000", "0.0.0.0:7000"]] {
        let _daemon = network.serve(1, &a, &["--listen", first, "--listen", second]);
        network.run(2, &b, &["sync", "10.66.0.1:7000"]);
        network.run(2, &b, &["sync", "[fd66::1]:7000"]);
        network.run(1, &b, &["sync", "[::1]:7000"]);
        for taken in [first, second] {
            let refused = network.pomo(1, &b, &["serve", "--listen", taken]).output();
            let error = String::from_utf8(refused.unwrap().stderr).unwrap();
            assert!(error.contains("in use"), "{error}");
        }
    }
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn by_default_a_daemon_listens_on_both_families_and_its_tickets_say_so() {
    let network = Network::new("both", 2).with_ipv6();
    let a = Device::new();
    let _daemon = network.serve(1, &a, &[]);
    let hosts = [
        "/ip4/10.66.0.1",
        "/ip4/127.0.0.1",
        "/ip6/::1",
        "/ip6/fd66::1",
    ];
    let on_port = |port: &str| {
        hosts
            .map(|host| {
                [
                    format!("{host}/tcp/{port}"),
                    format!("{host}/udp/{port}/quic-v1"),
                ]
            })
            .concat()
    };
    assert_eq!(routes(&a), on_port("7666"));

    // A second daemon on the host takes another port, and the same for all.
    let neighbour = Device::new();
    let second = network.serve(1, &neighbour, &[]);
    assert_eq!(
        routes(&neighbour),
        on_port(second.address.split('/').nth(4).unwrap())
    );

    network.on_host(2, "ip -4 address flush dev eth0");
    let b = Device::blank();
    network.run(2, &b, &["join", a.run(&["invite"]).trim()]);
    assert!(b.run(&["peer", "list"]).contains("/ip6/fd66::1/"));
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_host_without_ipv6_serves_ipv4_and_takes_up_ipv6_when_it_comes() {
    const SWITCH: &str = "/proc/sys/net/ipv6/conf/all/disable_ipv6";
    let network = Network::new("four", 2);
    network.on_host(1, &format!("echo 1 > {SWITCH}"));
    let a = Device::new();
    let b = a.member("writer");
    let _daemon = network.serve(1, &a, &["--mdns"]);
    assert!(routes(&a).iter().all(|route| route.starts_with("/ip4/")));
    network.run(2, &b, &["sync", "10.66.0.1:7666"]);
    assert!(!a.log().contains("WARN"), "{}", a.log());

    network.on_host(1, &format!("echo 0 > {SWITCH}"));
    let network = network.with_ipv6();
    eventually(|| {
        routes(&a)
            .contains(&"/ip6/fd66::1/tcp/7666".to_owned())
            .then_some(())
    });
    network.run(2, &b, &["sync", "[fd66::1]:7666"]);
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn two_daemons_find_each_other_by_mdns_without_ipv4() {
    let network = Network::new("six", 2).with_ipv6();
    let a = Device::new();
    let b = a.member("writer");
    a.run(&["set", "e", "a", "1"]);
    let _daemons = [(1, &a), (2, &b)].map(|(host, device)| {
        network.on_host(host, "ip -4 address flush dev eth0");
        network.serve(host, device, &["--mdns"])
    });
    in_step(&[&a, &b]);
    assert!(b.run(&["status"]).contains("/ip6/fd66::1/"));
}

/// A connection that dies with its buffers full cannot even say goodbye.
#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_device_moves_to_quic_when_tcp_to_its_relay_dies_in_a_transfer() {
    let network = Network::new("over", 3);
    network.on_host(1, "echo 4096 8192 8192 > /proc/sys/net/ipv4/tcp_wmem");
    let a = Device::new();
    let b = a.member("writer");
    let relay = Device::new();
    let _hub = network.serve(3, &relay, &["--relay-for", "anyone"]);
    let [by_tcp, by_quic] = ["tcp/7666", "udp/7666/quic-v1"]
        .map(|port| circuit(&format!("/ip4/10.66.0.3/{port}/p2p/{}", relay.id())));
    network.drop_input(3, "ip saddr 10.66.0.1 udp dport 7666 drop");
    network.drop_input(2, "ip saddr 10.66.0.1 drop");
    let _daemon = network.serve(1, &a, &["--listen", &by_tcp, "--listen", &by_quic]);
    let _follower = network.serve(2, &b, &["--peer", &format!("{by_tcp}/p2p/{}", a.id())]);
    await_log(&b, " connected ", 1);

    network.drop_input(3, "ip saddr 10.66.0.1 tcp dport 7666 drop");
    a.write_noise(4, 500_000);
    in_step(&[&a, &b]);
}
