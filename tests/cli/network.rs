//! Replicas in separate processes, over loopback.

use serde_json::json;

use crate::support::Device;

const CURRENT: [&str; 2] = ["query", "?- current(attribute: \"color\", value: V)."];

#[test]
fn a_conflict_shows_on_both_sides_until_a_further_write() {
    let a = Device::new();
    a.run(&["set", "sky", "color", "blue"]);
    a.run(&["set", "lamp", "watts", "40"]);
    let b = a.member("writer");
    a.run(&["set", "sky", "color", "orange"]);
    b.run(&["set", "sky", "color", "grey"]);
    b.run(&["set", "lamp", "watts", "60"]);
    a.run(&["delete", "lamp"]);

    let report = b.sync(&a);
    assert_eq!(
        (
            &report["commits_sent"],
            &report["commits_received"],
            &report["round_trips"]
        ),
        (&json!(2), &json!(2), &json!(2))
    );
    assert_eq!(a.heads(), b.heads());
    for device in [&a, &b] {
        assert_eq!(
            device.json(&CURRENT),
            [json!({"V": "grey"}), json!({"V": "orange"})]
        );
        assert_eq!(
            device.json(&["export"]),
            [
                json!({"_id": "lamp", "watts": 60}),
                json!({"_id": "sky", "color": "grey"})
            ]
        );
    }
    a.run(&["set", "sky", "color", "black"]);
    a.sync(&b);
    assert_eq!(b.json(&CURRENT), [json!({"V": "black"})]);
    assert!(b.json(&["query", "?- conflict(entity: E)."]).is_empty());
}

#[test]
fn copies_and_old_backups_of_a_replica_lose_nothing() {
    let original = Device::new();
    let hub = original.member("relay");
    let backup = original.copy();
    original.run(&["set", "sky", "color", "original"]);
    let copy = original.copy();
    original.run(&["set", "sky", "color", "newer"]);
    copy.run(&["set", "sky", "color", "copy"]);
    backup.run(&["set", "sky", "color", "backup"]);

    copy.sync(&original);
    for device in [&backup, &original, &backup, &copy] {
        device.sync(&hub);
    }
    for device in [&original, &copy, &backup] {
        assert_eq!(
            device.json(&CURRENT),
            [
                json!({"V": "backup"}),
                json!({"V": "copy"}),
                json!({"V": "newer"})
            ]
        );
        assert_eq!(device.heads(), hub.heads());
    }
    let stored = std::fs::read(hub.path().join(".pomo/replica.redb")).unwrap();
    assert!(
        !stored
            .windows(5)
            .any(|window| window == b"color" || window == b"newer")
    );
}

#[test]
fn a_stranger_gets_nothing_and_a_reader_cannot_write() {
    let a = Device::new();
    a.run(&["set", "e", "a", "1"]);
    let reader = a.member("reader");
    let stranger = Device::blank();
    let space = a.space_id();
    assert_eq!(reader.run(&["get", "e", "a"]), "1\n");
    assert!(
        reader
            .fail(&["set", "e", "a", "2"])
            .starts_with("error://access/role")
    );

    let server = a.serve();
    let error = stranger.fail(&["join", &space, &server.address]);
    assert!(
        error.starts_with("error://access/not-member")
            && error.contains(&format!("pomo grant {}", stranger.id())),
        "{error}"
    );
    assert!(
        stranger
            .fail(&["sync", &server.address])
            .starts_with("error://access/not-member")
    );
    assert!(stranger.json(&["space", "list"]).is_empty());
    assert!(
        Device::new()
            .fail(&["join", &space, &server.address])
            .starts_with("error://store/exists")
    );
    assert_eq!(server.terminate(), Some(0));
}
