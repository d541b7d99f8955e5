//! Invitations, revocation, hubs and bundles.

use serde_json::json;

use crate::support::{Device, eventually, in_step};

#[test]
fn a_ticket_pairs_one_device_once_and_only_in_time() {
    let a = Device::new();
    let b = Device::blank();
    let late = Device::blank();
    a.run(&["set", "e", "a", "1"]);
    assert!(a.fail(&["invite"]).contains("pomo serve"));
    let _server = a.serve();
    let [ticket, expired] =
        ["7d", "1ms"].map(|time| a.run(&["invite", "--role", "admin", "--expires", time]));
    assert!(
        late.fail(&["join", &ticket[..ticket.len() - 9]])
            .starts_with("error://input/ticket")
            && !late.path().join(".pomo").exists()
    );
    // As a mail program might pass it on.
    b.run(&[
        "join",
        &format!("\"{}\r\n> {}\"", ticket[..70].to_uppercase(), &ticket[70..]),
    ]);
    assert_eq!(
        (
            b.run(&["get", "e", "a"]),
            &b.json(&["space", "list"])[0]["role"]
        ),
        ("1\n".to_owned(), &json!("admin"))
    );
    b.pipe(&["join", "-"], &ticket);
    for ticket in [&ticket, &expired] {
        assert!(
            late.fail(&["join", ticket])
                .starts_with("error://access/invitation")
        );
    }
    assert_eq!(a.json(&["members"]).len(), 2);

    let _client = b.serve();
    b.run(&["set", "e", "a", "2"]);
    in_step(&[&a, &b]);
    a.run(&["revoke", &b.id()]);
    assert!(
        b.fail(&["join", &ticket])
            .starts_with("error://access/invitation")
    );
}

#[test]
fn an_invitation_waits_for_a_daemon_that_is_starting() {
    let a = Device::new();
    let b = Device::blank();
    let mut invite = a.start(&["invite"]);
    let _server = a.serve();
    b.run(&["join", &invite.line()]);
    assert_eq!(a.json(&["members"]).len(), 2);
}

#[test]
fn without_a_daemon_an_invitation_can_wait_for_its_device() {
    let a = Device::new();
    let b = Device::blank();
    let mut invite = a.start(&[
        "invite",
        "--wait",
        "--listen",
        "127.0.0.1:0",
        "--role",
        "reader",
    ]);
    b.run(&["join", &invite.line()]);
    assert_eq!(invite.line(), "");
    assert!(
        a.log()
            .contains(&format!("{} has joined as a reader", b.id()))
    );
    assert!(
        b.fail(&["invite", "--address", "127.0.0.1:1"])
            .starts_with("error://access/role")
    );
}

#[test]
fn a_revoked_daemon_is_cut_off_and_what_it_had_spread_is_void() {
    let admin = Device::new();
    let lost = admin.member("writer");
    let honest = admin.member("writer");
    lost.sync(&admin);
    lost.run(&["set", "door", "open", "true"]);
    let server = honest.serve();
    let _thief = lost.serve_with(&["--listen", "127.0.0.1:0", "--peer", &server.address]);
    in_step(&[&lost, &honest]);
    let mut watch = honest.start(&["watch", "?- E{open: true}.", "--format", "json"]);
    assert!(watch.line().contains(r#""added":[{"E":"door"}]"#));

    admin.run(&["revoke", &lost.id()]);
    admin.run(&["set", "safe", "code", "1234"]);
    admin.run(&["sync", &server.address]);
    assert!(watch.line().contains(r#""removed":[{"E":"door"}]"#));
    let void = admin.json(&["voided"]);
    let heads = honest.heads();
    assert_eq!(
        (
            void.len(),
            &void[0]["entity"],
            &void[0]["value"],
            &void[0]["author"]
        ),
        (1, &json!("door"), &json!(true), &json!(lost.id()))
    );
    assert!(
        lost.fail(&["sync", &server.address])
            .starts_with("error://access/not-member")
    );
    eventually(|| {
        lost.json(&["status"])
            .iter()
            .any(|row| {
                row["last_error"]
                    .as_str()
                    .is_some_and(|error| error.contains("revoked"))
            })
            .then_some(())
    });
    assert_eq!(honest.heads(), heads);

    admin.run(&[
        "bundle",
        "create",
        lost.path().join("stolen.car").to_str().unwrap(),
    ]);
    lost.run(&["bundle", "apply", "stolen.car"]);
    assert!(lost.json(&["export"]).is_empty());
}

#[test]
fn admins_who_revoke_each_other_end_the_same_whoever_reaches_the_hub_first() {
    let founder = Device::new();
    let senior = founder.member("admin");
    let junior = founder.member("admin");
    senior.sync(&founder);
    senior.run(&["revoke", &junior.id()]);
    junior.run(&["revoke", &senior.id()]);
    for order in [[&senior, &junior], [&junior, &senior]] {
        let hub = founder.copy();
        let server = hub.serve();
        for (turn, admin) in order.iter().enumerate() {
            let output = admin.copy().output(&["sync", &server.address], "");
            // Whoever comes second has been revoked, as far as the hub knows.
            let is_refused = turn == 1 && output.stderr.starts_with(b"error://access/not-member");
            assert!(output.status.success() || is_refused, "{output:?}");
        }
        let members = hub.run(&["members"]);
        assert!(members.contains(&senior.id()) && !members.contains(&junior.id()));
    }
}

#[test]
fn devices_that_are_never_online_together_converge_through_a_blind_hub() {
    let a = Device::new();
    let hub = Device::blank();
    let unlisted = Device::new();
    hub.run(&["init", "--empty"]);
    let server = hub.serve_with(&[
        "--listen",
        "127.0.0.1:0",
        "--host-for",
        &a.id(),
        "--quota",
        "100kB",
    ]);
    for founder in [&a, &unlisted] {
        founder.run(&["grant", &hub.id(), "--role", "relay"]);
    }
    assert!(
        unlisted
            .fail(&["sync", &server.address])
            .starts_with("error://access/not-member")
    );
    let b = Device::blank();
    b.run(&["init", "--empty"]);
    a.run(&["grant", &b.id()]);
    a.run(&["set", "patient-zero", "diagnosis", "confidential"]);
    let daemon = a.serve_with(&["--listen", "127.0.0.1:0", "--peer", &server.address]);
    eventually(|| {
        a.json(&["status"])
            .iter()
            .any(|row| row["peer"] == hub.id() && row["commits_behind"] == 0)
            .then_some(())
    });
    drop(daemon);
    b.run(&["join", &a.space_id(), &server.address]);
    b.run(&["splice", "patient-zero", "remarks", "0", "0", "improving"]);
    for device in [&b, &a] {
        device.run(&["sync", &server.address]);
    }
    assert_eq!(
        a.json(&["get", "patient-zero"]),
        [json!({"diagnosis": "confidential", "remarks": "improving"})]
    );
    assert_eq!(
        (a.heads(), hub.json(&["space", "list"]).len()),
        (b.heads(), 1)
    );

    // The quota is the founder's, so another space gets no more.
    a.write_noise(3, 30_000);
    a.run(&["sync", &server.address]);
    a.run(&["space", "create", "second"]);
    a.run(&["grant", &hub.id(), "--role", "relay", "--space", "second"]);
    a.run(&[
        "set",
        "e",
        "a",
        &(0..9000)
            .map(|_| fastrand::alphanumeric())
            .collect::<String>(),
        "--space",
        "second",
    ]);
    assert!(
        a.fail(&["sync", &server.address])
            .starts_with("error://limit/quota")
    );
    a.run(&["grant", &b.id(), "--role", "admin"]);
    for _ in 0..9 {
        a.run(&[
            "grant",
            &pomodb::Replica::in_memory().unwrap().device().to_string(),
        ]);
    }
    a.run(&["revoke", &b.id()]);
    a.run(&["sync", &server.address, "--only", "main"]);
    assert!(
        b.fail(&["sync", &server.address])
            .starts_with("error://access/not-member")
    );
    server.terminate();
    for file in std::fs::read_dir(hub.path().join(".pomo"))
        .unwrap()
        .map(|file| file.unwrap().path())
        .chain([hub.path().join("log")])
    {
        let text = String::from_utf8_lossy(&std::fs::read(&file).unwrap()).into_owned();
        assert!(
            ![
                "patient",
                "diagnosis",
                "confidential",
                "remarks",
                "improving",
                "noise"
            ]
            .iter()
            .any(|word| text.contains(word)),
            "{file:?}"
        );
    }
}

#[test]
fn a_key_and_a_bundle_restore_a_replica_and_repair_mends_one() {
    let a = Device::new();
    let restored = Device::blank();
    a.run(&["set", "e", "a", "needle"]);
    let backup = restored.path().join("backup.car");
    assert_eq!(
        a.json(&["bundle", "create", backup.to_str().unwrap()]),
        [json!({"commits": 2})]
    );
    assert!(
        a.fail(&["bundle", "create", ".pomo/replica.redb"])
            .starts_with("error://input/file")
    );
    std::fs::create_dir(restored.path().join(".pomo")).unwrap();
    std::fs::copy(
        a.path().join(".pomo/device.key"),
        restored.path().join(".pomo/device.key"),
    )
    .unwrap();
    restored.run(&["init", "--empty"]);
    assert_eq!(
        restored.json(&["bundle", "apply", "backup.car"]),
        [json!({"space": "main", "commits": 2})]
    );
    restored.run(&["set", "e", "b", "1"]);

    let server = restored.serve();
    let sizes = restored.json(&["compact"]).remove(0);
    assert!(
        sizes["bytes_after"].as_u64().unwrap() < sizes["bytes_before"].as_u64().unwrap(),
        "{sizes}"
    );
    restored.run(&["check", "--repair"]);
    server.terminate();
    let file = restored.path().join(".pomo/replica.redb");
    let mut bytes = std::fs::read(&file).unwrap();
    for at in 0..bytes.len() - 6 {
        bytes[at] ^= u8::from(&bytes[at..at + 6] == b"needle");
    }
    std::fs::write(&file, bytes).unwrap();
    for command in [&["get", "e", "a"][..], &["check"]] {
        assert!(restored.fail(command).contains("check --repair"));
    }
    restored.run(&["check", "--repair"]);
    assert_eq!(
        restored.json(&["get", "e"]),
        [json!({"a": "needle", "b": 1})]
    );
}

#[test]
#[ignore = "needs node with @ipld/car, and Python with dag-cbor"]
fn other_ipld_tools_read_our_car_files_and_encode_their_blocks_alike() {
    let a = Device::new();
    let b = a.member("writer");
    let document = json!({
        "int": -300,
        "big": i64::MAX,
        "double": 0.1,
        "whole": 2.0,
        "text": "жж🙂",
        "yes": true,
        "bytes": {"/": {"bytes": "AAEC"}},
        "link": {"/": a.space_id()},
        "list": [1, {"a": 1}],
    });
    a.pipe(&["put", "e", "-"], &document.to_string());
    b.run(&["set", "e", "int", "7"]);
    a.sync(&b);
    a.run(&["revoke", &b.id()]);
    a.run(&["unset", "e", "yes"]);
    let commits = a.json(&["bundle", "create", "commits.car"])[0]["commits"]
        .as_u64()
        .unwrap();
    let facts = a.json(&["export", "--car", "facts.car"])[0]["facts"]
        .as_u64()
        .unwrap();
    // Besides the facts, there is a root, a page of links to them, and one to the winner of the
    // conflict.
    for (file, blocks) in [("commits.car", commits), ("facts.car", facts + 3)] {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/interop");
        let pipeline = format!(
            "node '{script}/read_car.mjs' {file} >blocks && \"$POMO_PYTHON\" \
             '{script}/reencode.py' <blocks"
        );
        let output = std::process::Command::new("sh")
            .args(["-c", &pipeline])
            .current_dir(a.path())
            .output()
            .unwrap();
        assert_eq!(
            String::from_utf8_lossy(&output.stdout),
            format!("{blocks}\n"),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
    let elsewhere = Device::new();
    elsewhere.run(&["import", a.path().join("facts.car").to_str().unwrap()]);
    assert_eq!(elsewhere.json(&["export"]), a.json(&["export"]));
}
