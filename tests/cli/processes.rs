//! Several processes on one replica.

use serde_json::json;

use crate::support::{Device, eventually};

#[test]
fn commands_started_at_once_queue_with_or_without_a_daemon() {
    let device = Device::new();
    let mut watch = device.start(&["watch", "?- counter(total: N).", "--format", "json"]);
    assert!(watch.line().contains(r#""added":[]"#));
    for round in 1..=3 {
        // In the second round it is killed while the commands run.
        let daemon = (round < 3).then(|| device.serve());
        let commands: Vec<_> = (0..12)
            .map(|_| device.command(&["incr", "e", "n", "1"]).spawn().unwrap())
            .collect();
        if round == 2 {
            drop(daemon);
        }
        for command in commands {
            let output = command.wait_with_output().unwrap();
            assert!(output.status.success(), "{output:?}");
        }
        assert_eq!(device.json(&["get", "e"]), [json!({"n": 12 * round})]);
        eventually(|| {
            watch
                .line()
                .contains(&format!(r#""added":[{{"N":{}}}]"#, 12 * round))
                .then_some(())
        });
    }
    // Each saw the one before it, so the history is a line.
    assert_eq!(
        device
            .json(&[
                "query",
                "?- parent(parent: P), N := count : parent(parent: P), N > 1."
            ])
            .len(),
        0
    );
    device.run(&["check"]);
}

#[test]
fn a_reader_that_has_stopped_blocks_no_writer_and_keeps_its_snapshot() {
    let device = Device::new();
    let rows = |value: &str| {
        format!(
            "k,v\n{}",
            (0..20_000)
                .map(|key| format!("{key},{value}\n"))
                .collect::<String>()
        )
    };
    device.pipe(&["import", "-", "--key", "k"], &rows("old"));
    let mut export = device.start(&["export", "--format", "json"]);
    assert!(export.line().ends_with(r#""v":"old"}"#));
    for value in ["new", "newer"] {
        device.pipe(&["import", "-", "--key", "k"], &rows(value));
    }
    assert!((1..20_000).all(|_| export.line().ends_with(r#""v":"old"}"#)));
}

#[test]
fn of_several_inits_at_once_one_wins_and_the_replica_is_whole() {
    let device = Device::blank();
    let commands: Vec<_> = (0..6)
        .map(|_| device.command(&["init"]).spawn().unwrap())
        .collect();
    let outputs: Vec<_> = commands
        .into_iter()
        .map(|command| command.wait_with_output().unwrap())
        .collect();
    let refused = outputs
        .iter()
        .filter(|output| String::from_utf8_lossy(&output.stderr).contains("error://store/exists"));
    assert_eq!(refused.count(), 5, "{outputs:?}");
    device.run(&["set", "e", "a", "1"]);
}
