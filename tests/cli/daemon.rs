//! Daemons left to themselves, on loopback.

use std::time::Duration;

use serde_json::{Value as Json, json};

use crate::proxy::Proxy;
use crate::support::{Device, Running, eventually, in_step};

const TCP: &str = "/ip4/127.0.0.1/tcp/0";

fn without_device(address: &str) -> &str {
    address.rsplit_once("/p2p/").unwrap().0
}

fn follow(device: &Device, peer: &str) -> Running {
    device.serve_with(&["--listen", TCP, "--peer", peer])
}

/// The row of `pomo status` for a peer, once it satisfies `wanted`.
#[track_caller]
fn status(device: &Device, peer: &Device, wanted: impl Fn(&Json) -> bool) -> Json {
    let id = peer.id();
    eventually(|| {
        device
            .json(&["status"])
            .into_iter()
            .find(|row| row["peer"] == id && wanted(row))
    })
}

fn settled(row: &Json) -> bool {
    row["connected"] == true
        && row["commits_behind"] == 0
        && row["commits_missing"] == 0
        && row["last_error"].is_null()
}

#[test]
fn a_write_travels_along_a_line_of_tcp_quic_and_names_into_a_watch() {
    let a = Device::new();
    let b = a.member("relay");
    let c = a.member("writer");
    let first = a.serve_with(&["--listen", "/ip4/127.0.0.1/udp/0/quic-v1"]);
    let second = follow(&b, &first.address);
    let _third = follow(
        &c,
        &format!("localhost:{}", second.address.split('/').nth(4).unwrap()),
    );
    let mut watch = c.start(&["watch", "?- E{n: N}.", "--format", "json"]);
    assert!(watch.line().contains(r#""added":[]"#));
    for number in 0..3 {
        a.run(&["set", &format!("e{number}"), "n", &number.to_string()]);
        assert!(
            watch
                .line()
                .contains(&format!(r#""added":[{{"E":"e{number}","N":{number}}}]"#))
        );
    }
    c.run(&["set", "back", "n", "9"]);
    in_step(&[&a, &b, &c]);
    let row = status(&c, &b, settled);
    assert!(
        row["space"] == "main" && row["last_success"].is_i64(),
        "{row}"
    );
    assert_eq!([watch.terminate(), first.terminate()], [Some(0); 2]);
    status(&b, &a, |row| {
        row["connected"] == false && row["last_error"].is_string()
    });
}

#[test]
fn while_several_peers_push_at_once_every_acknowledged_commit_is_stored() {
    let hub = Device::new();
    let writers = [(); 4].map(|()| hub.member("writer"));
    let server = hub.serve();
    std::thread::scope(|scope| {
        for (number, writer) in writers.iter().enumerate() {
            let address = &server.address;
            let hub = &hub;
            scope.spawn(move || {
                let daemon = (number % 2 == 0).then(|| follow(writer, address));
                for round in 0..8 {
                    writer.run(&["incr", "all", "n", "1"]);
                    hub.run(&["incr", "all", "n", "100"]);
                    if daemon.is_none() {
                        assert_eq!(
                            writer.json(&["sync", address])[0]["commits_sent"],
                            1,
                            "round {round}"
                        );
                    }
                }
                if daemon.is_some() {
                    status(writer, hub, settled);
                }
            });
        }
    });
    drop(server);
    assert_eq!(hub.run(&["get", "all", "n"]), "3232\n");
    hub.run(&["check"]);
}

#[test]
fn edits_made_during_an_outage_arrive_after_it_with_no_further_edit() {
    let a = Device::new();
    let b = a.member("writer");
    let server = a.serve();
    let address = server.address.clone();
    let client = follow(&b, &address);
    status(&b, &a, settled);
    drop(server);
    a.run(&["set", "e", "from a", "1"]);
    b.run(&["set", "e", "from b", "2"]);
    status(&b, &a, |row| {
        row["connected"] == false && row["commits_behind"] == 1
    });

    // The peer is remembered, and the status outlives the daemon.
    assert_eq!(client.terminate(), Some(0));
    assert!(status(&b, &a, |row| row["commits_behind"] == 1)["last_success"].is_i64());
    let _client = b.serve();
    let _server = a.serve_with(&["--listen", without_device(&address)]);
    in_step(&[&a, &b]);
    assert_eq!(a.json(&["get", "e"]), [json!({"from a": 1, "from b": 2})]);

    b.run(&["peer", "remove", &a.id()]);
    assert!(b.json(&["peer", "list"]).is_empty());
    status(&a, &b, |row| row["connected"] == false);
    b.run(&["peer", "add", &address]);
    status(&a, &b, settled);
}

#[test]
fn after_lost_connections_peers_converge_and_then_fall_silent() {
    let a = Device::new();
    let b = a.member("writer");
    let server = a.serve();
    let proxy = Proxy::to(&server.address);
    let _client = follow(&b, &proxy.address);
    for round in 0..10 {
        proxy.cut_after(150 * round);
        for device in [&a, &b] {
            device.run(&["incr", "e", "n", "1"]);
        }
    }
    proxy.mend();
    in_step(&[&a, &b]);
    status(&b, &a, settled);
    assert_eq!(b.run(&["get", "e", "n"]), "20\n");

    std::thread::sleep(Duration::from_secs(3));
    let bytes = proxy.bytes();
    let switches = server.context_switches();
    std::thread::sleep(Duration::from_secs(5));
    assert_eq!(proxy.bytes(), bytes);
    // Idle workers end after ten seconds, which wakes each once.
    assert!(server.context_switches().saturating_sub(switches) < 10);
}

#[test]
fn a_stalled_peer_holds_up_nobody_and_the_status_says_what_is_missing() {
    let hub = Device::new();
    let quick = hub.member("writer");
    let stalled = hub.member("writer");
    let server = hub.serve();
    let proxy = Proxy::to(&server.address);
    let _daemons = [
        follow(&quick, &server.address),
        follow(&stalled, &proxy.address),
    ];
    status(&hub, &stalled, settled);

    proxy.stall_after(100_000);
    stalled.write_noise(20, 50_000);
    status(&hub, &stalled, |row| {
        row["commits_missing"].as_u64() > Some(15)
    });
    quick.write_noise(100, 50_000);
    in_step(&[&hub, &quick]);
    status(&hub, &stalled, |row| row["commits_behind"] == 100);
    proxy.mend();
    in_step(&[&hub, &quick, &stalled]);
}

fn pull_through_a_cut(facts: usize) {
    let a = Device::new();
    let b = a.member("reader");
    a.run(&["set", "early", "n", "1"]);
    let mut random = fastrand::Rng::with_seed(1);
    let rows: String = (0..facts / 4)
        .map(|row| {
            format!(
                "{row},{},{},{}\n",
                random.u32(..),
                random.u32(..),
                random.u32(..)
            )
        })
        .collect();
    a.run(&[
        "import",
        a.file("rows.csv", format!("k,x,y,z\n{rows}")),
        "--key",
        "k",
    ]);
    a.run(&["bundle", "create", "all.car"]);
    let two_thirds = a.path().join("all.car").metadata().unwrap().len() * 2 / 3;
    let server = a.serve();
    let proxy = Proxy::to(&server.address);
    proxy.stall_after(two_thirds);
    let _client = follow(&b, &proxy.address);
    let count = |device: &Device| device.json(&["stats"])[0]["facts"].as_u64().unwrap() as usize;
    eventually(|| (count(&b) > facts / 4 && proxy.bytes() >= two_thirds).then_some(()));
    // Reads are answered while the pull is under way.
    assert!(b.run(&["get", "early", "n"]) == "1\n" && count(&b) < facts);
    proxy.cut_after(0);
    status(&b, &a, |row| {
        row["connected"] == false && row["commits_missing"].as_u64() > Some(0)
    });
    proxy.mend();
    in_step(&[&a, &b]);
    assert_eq!(count(&b), facts + 1);

    let fresh = Device::blank();
    fresh.run(&["init", "--empty"]);
    a.run(&["grant", &fresh.id()]);
    let whole = fresh.json(&["join", &a.space_id(), &server.address])[0]["bytes_received"]
        .as_u64()
        .unwrap();
    assert!(
        proxy.bytes() < whole + two_thirds / 2,
        "it began again: {} of {whole}",
        proxy.bytes()
    );
}

#[test]
fn a_long_pull_resumes_after_a_cut() {
    pull_through_a_cut(100_000);
}

#[test]
#[ignore = "takes minutes"]
fn a_pull_of_a_million_facts_resumes_after_a_cut() {
    pull_through_a_cut(1_000_000);
}

/// The sockets die without a word, as they do when a phone changes networks.
#[test]
fn a_frozen_daemon_whose_sockets_died_syncs_again_when_thawed() {
    let a = Device::new();
    let b = a.member("writer");
    let server = a.serve();
    let proxy = Proxy::to(&server.address);
    let client = follow(&b, &proxy.address);
    status(&b, &a, settled);
    client.signal("STOP");
    proxy.abandon();
    a.run(&["set", "e", "a", "1"]);
    client.signal("CONT");
    in_step(&[&a, &b]);
}

#[test]
fn a_receiver_killed_at_any_point_has_what_it_acknowledged() {
    let sender = Device::new();
    let receiver = sender.member("reader");
    let server = sender.serve();
    let mut random = fastrand::Rng::with_seed(1);
    let commits = |device: &Device| device.json(&["stats"])[0]["commits"].as_u64().unwrap();
    for round in 0..12 {
        sender.write_noise(40, 10_000);
        let before = commits(&receiver);
        let daemon = follow(&receiver, &server.address);
        // However slow the machine is, some kills come while commits are flowing.
        eventually(|| (round % 2 == 0 || commits(&receiver) > before).then_some(()));
        std::thread::sleep(Duration::from_millis(random.u64(..150)));
        drop(daemon);
        let behind = status(&sender, &receiver, |row| row["connected"] == false)["commits_behind"]
            .as_u64()
            .unwrap();
        assert!(commits(&receiver) >= commits(&sender) - behind);
    }
    receiver.run(&["check"]);
}

#[test]
fn spaces_that_come_and_go_are_followed_and_only_chosen_ones_are_synced() {
    let a = Device::new();
    let b = a.member("writer");
    let server = a.serve();
    let _client = b.serve_with(&[
        "--listen",
        TCP,
        "--peer",
        &server.address,
        "--only",
        "main",
        "--only",
        "late",
    ]);
    for name in ["late", "unchosen"] {
        let id = a.json(&["space", "create", name])[0]["id"]
            .as_str()
            .unwrap()
            .to_owned();
        a.run(&["grant", &b.id(), "--space", name]);
        b.run(&["join", &id, &server.address, "--space", name]);
    }
    for name in ["unchosen", "late"] {
        a.run(&["set", "e", "a", "1", "--space", name]);
    }
    eventually(|| (b.run(&["get", "e", "a", "--space", "late"]) == "1\n").then_some(()));
    b.run(&["space", "drop", "late"]);
    a.run(&["set", "e", "a", "2"]);
    in_step(&[&a, &b]);
    assert_eq!(b.run(&["get", "e", "a", "--space", "unchosen"]), "");
    assert_eq!(
        b.json(&["sync", &server.address, "--only", "unchosen"])[0]["commits_received"],
        1
    );
}

#[test]
fn devices_that_met_at_a_relay_move_to_a_direct_connection() {
    let a = Device::new();
    let b = a.member("writer");
    let relay = a.member("relay");
    let stranger = Device::new();
    a.sync(&relay);
    let hub = relay.serve_with(&["--listen", TCP, "--relay-for", "members"]);
    let mut server = a.serve_with(&["--listen", TCP, "--relay", &hub.address]);
    let circuit = server.line().strip_prefix("listening ").unwrap().to_owned();
    assert_eq!(
        circuit,
        format!("{}/p2p-circuit/p2p/{}", hub.address, a.id())
    );
    let _client = follow(&b, &circuit);
    status(&b, &a, |row| {
        settled(row) && !row["address"].as_str().unwrap().contains("circuit")
    });

    let _refused = stranger.serve_with(&["--listen", TCP, "--relay", &hub.address]);
    eventually(|| {
        stranger
            .log()
            .contains("no place at the relay")
            .then_some(())
    });
    drop(hub);
    a.run(&["set", "e", "a", "1"]);
    in_step(&[&a, &b]);
}

#[test]
fn a_config_file_sets_the_log_and_the_metrics() {
    let a = Device::new();
    let b = a.member("writer");
    for (config, cause) in [
        ("lisen = []", "unknown field `lisen`"),
        ("peer = 7", "array of strings"),
        ("mdns = yes", "line 1"),
    ] {
        let error = a.fail(&["serve", "--config", a.file("bad.toml", config)]);
        assert!(
            error.starts_with("error://input/config: bad.toml") && error.contains(cause),
            "{error}"
        );
    }
    a.file(
        ".pomo/config.toml",
        format!(
            "\u{feff}listen = \"{TCP}\"\r\nlog-format = \"json\"\r\nmetrics = \"127.0.0.1:0\"\r\n"
        ),
    );
    let server = a.serve_with(&[]);
    let _client = follow(&b, &server.address);
    status(&a, &b, settled);
    let log: Vec<Json> = a
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        log.iter()
            .any(|line| line["message"] == "connected" && line["peer"] == b.id())
    );

    let host = log
        .iter()
        .find_map(|line| line["url"].as_str())
        .unwrap()
        .split('/')
        .nth(2)
        .unwrap();
    let (status, metrics) = crate::api::call(
        std::net::TcpStream::connect(host).unwrap(),
        "GET /metrics",
        "",
    );
    assert_eq!(status, 200);
    for sample in [
        format!(
            "pomo_peer_connected{{peer=\"{}\",space=\"main\"}} 1\n",
            b.id()
        ),
        "pomo_space_commits{space=\"main\"} 2\n".into(),
        "\npomo_file_bytes ".into(),
    ] {
        assert!(metrics.contains(&sample), "{metrics}");
    }
    assert!(a.run(&["completions", "bash"]).contains("--relay-for"));
}
