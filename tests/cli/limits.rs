//! Each limit is refused by name, in a process whose memory is capped.

use std::io::Write;
use std::process::Command;

use pomodb::Replica;
use pomodb::replication::{self, History};
use pomodb_core::model::{Commit, Header};

use crate::support::Device;

/// Standard error of a command that may take 256 MiB.
fn capped(device: &Device, arguments: &[&str]) -> (Option<i32>, String) {
    let mut command = Command::new("sh");
    command
        .args([
            "-c",
            "ulimit -d 262144; exec \"$0\" \"$@\"",
            env!("CARGO_BIN_EXE_pomo"),
        ])
        .args(arguments);
    let output = command
        .current_dir(device.path())
        .env_remove("POMO_DB")
        .output()
        .unwrap();
    (
        output.status.code(),
        String::from_utf8_lossy(&output.stderr)
            .chars()
            .take(2000)
            .collect(),
    )
}

#[test]
fn whatever_is_over_a_limit_is_refused_and_stores_nothing() {
    let device = Device::new();
    let heads = device.heads();
    let set = |entity: &str, bytes: usize| {
        format!(
            r#"{{"op":"set","entity":"{entity}","attribute":"a","value":"{}"}}"#,
            "x".repeat(bytes)
        ) + "\n"
    };
    let huge = "x".repeat(257 << 20);
    for (command, content, uri) in [
        (&["apply"][..], set("e", (4 << 20) + 1), "limit/value"),
        (&["apply"], set(&"e".repeat(1025), 1), "limit/name"),
        (&["apply"], set("e", huge.len()), "limit/commit"),
        (&["import"], format!("a,b\n1,\"{huge}"), "limit/commit"),
        (
            &["import"],
            format!(r#"[{{"a":"{huge}"}}]"#),
            "limit/commit",
        ),
        (
            &["put", "e"],
            format!(r#"{{"a":"{huge}"}}"#),
            "limit/commit",
        ),
        (
            &["put", "e"],
            format!(r#"{{"a":[{}0]}}"#, "0,".repeat(20 << 20)),
            "limit/commit",
        ),
        (
            &["put", "e"],
            r#"{"a":"#.repeat(1 << 20) + "0" + &"}".repeat(1 << 20),
            "limit/nesting",
        ),
        (
            &["query", "-f"],
            format!("?- X := {}1.", "(".repeat(100_000)),
            "limit/nesting",
        ),
        (&["query", "-f"], " ".repeat((1 << 20) + 1), "limit/program"),
        (
            &["query", "--memory", "64MiB", "-f"],
            "?- N := range(0, 1000000000000).".to_owned(),
            "limit/memory",
        ),
        (
            &["query", "--timeout", "50ms", "-f"],
            "?- N := range(0, 1000000000000), N < 0.".to_owned(),
            "limit/deadline",
        ),
        (
            &["bundle", "apply"],
            "\u{7ff}\u{7ff}\u{7ff}".to_owned(),
            "input/car",
        ),
    ] {
        let (status, error) = capped(
            &device,
            &[command, &[device.file("input", &content)]].concat(),
        );
        assert!(
            status == Some(1) && error.starts_with(&format!("error://{uri}")),
            "{command:?} {}: {error}",
            &content[..content.len().min(30)]
        );
    }
    assert_eq!(device.heads(), heads);
}

#[test]
fn a_payload_that_expands_too_far_is_void() {
    let device = Device::new();
    let author = device.copy();
    let replica = Replica::open(author.path().join(".pomo")).unwrap();
    let space = replica.space("main").unwrap();
    let signer = replication::device_key(&replica);
    let id = replication::space_id(&space);
    let history = History::of(&space).unwrap();
    let key = history
        .roster()
        .wraps_for(replica.device())
        .find_map(|(_, wrap)| wrap.open(signer))
        .unwrap();
    let zeros = |count: u32| [&[0x9a][..], &count.to_be_bytes(), &vec![0; count as usize]].concat();
    let four_columns = [
        &b"\x87\x81\x40\x81\x00"[..],
        &zeros(7 << 20).repeat(4),
        b"\x80",
    ]
    .concat();
    for (plaintext, repeats) in [
        (vec![0; 1 << 20], 400),
        ([&b"\x87\x80"[..], &zeros(30 << 20), &[0x80; 5]].concat(), 1),
        (four_columns, 1),
    ] {
        let mut deflate = flate2::write::DeflateEncoder::new(vec![1], flate2::Compression::fast());
        for _ in 0..repeats {
            deflate.write_all(&plaintext).unwrap();
        }
        let header = Header {
            parents: vec![id],
            author: replica.device(),
            time: 0,
        };
        let bomb = Commit::of_payload(
            id,
            header,
            &deflate.finish().unwrap(),
            &key,
            &[0; 24],
            signer,
        )
        .unwrap();
        replication::receive(&replica, id, "main", &[], vec![bomb.block().to_vec()], None).unwrap();
    }
    space
        .snapshot()
        .unwrap()
        .write_bundle(
            &[],
            std::fs::File::create(device.path().join("bombs.car")).unwrap(),
        )
        .unwrap();
    assert_eq!(
        capped(&device, &["bundle", "apply", "bombs.car"]),
        (Some(0), String::new())
    );
    assert_eq!(device.json(&["stats"])[0]["void"], 3);
}
