//! Replicas that today's `pomo`, or a release, has written under a wrong clock.

use std::path::Path;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value as Json, json};

use crate::released::{RELEASED, output_of, today};
use crate::support::Device;

const FUTURE: &str = "2100-01-01";

/// Runs `program` with its clock at `time`, which is anything that `date` understands.
fn run_at(time: &str, program: &Path, device: &Device, arguments: &[&str]) {
    let mut command = Command::new("faketime");
    command.arg(time).arg(program).args(arguments);
    command
        .env("DONT_FAKE_MONOTONIC", "1")
        .env_remove("POMO_DB");
    output_of(command.current_dir(device.path()));
}

fn now() -> String {
    let since = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let time = jiff::Timestamp::from_microsecond(since.as_micros() as i64);
    time.unwrap().to_string()
}

fn value_as_of(device: &Device, time: &str) -> Json {
    device.json(&["get", "e", "--as-of", time])[0]["a"].clone()
}

fn write_under_wrong_clocks(program: &Path, checker: &Path) {
    for wrong in [FUTURE, "1 hour", "1970-01-02", "1 year ago"] {
        let device = Device::blank();
        let run = |time, arguments: &[&str]| run_at(time, program, &device, arguments);
        let set = |time, value| {
            run(time, &["set", "e", "a", value]);
            now()
        };
        run("now", &["init"]);
        let before = set("now", "1");
        // A wrong time in one space reaches the others too.
        run(wrong, &["space", "create", "other"]);
        let between = set("now", "2");
        set(wrong, "3");
        let during = set(wrong, "4");
        assert_eq!(value_as_of(&device, &during), 4, "{program:?} {wrong}");
        let after = [set("now", "5"), set("now", "6")];

        let times = [&before, &between, &after[0], &after[1]];
        let seen = times.map(|time| value_as_of(&device, time));
        assert_eq!(seen, [1, 2, 5, 6].map(|n| json!(n)), "{program:?} {wrong}");
        run_at("now", checker, &device, &["check"]);
    }
}

fn sync_under_a_future_clock(program: &Path) {
    let source = Device::new();
    let device = source.member("reader");
    let daemon = source.serve();
    let fetch = |time, value| {
        source.run(&["set", "e", "a", value]);
        run_at(time, program, &device, &["sync", &daemon.address]);
        now()
    };
    let last_success = || device.json(&["status"])[0]["last_success"].as_i64();
    let before = fetch("now", "1");
    fetch(FUTURE, "2");
    assert_eq!(last_success(), None);
    let times = [before, fetch("now", "3"), fetch("now", "4")];
    let seen = times.map(|time| value_as_of(&device, &time));
    assert_eq!(seen, [1, 3, 4].map(|n| json!(n)), "{program:?}");
    assert!(last_success().is_some());
}

#[test]
fn a_wrong_clock_spoils_neither_the_past_nor_the_status() {
    write_under_wrong_clocks(today(), today());
    sync_under_a_future_clock(today());
}

#[test]
#[ignore = "needs git history"]
fn what_a_release_wrote_under_one_is_read_rightly_and_it_can_check_ours() {
    for release in RELEASED.iter() {
        write_under_wrong_clocks(release, today());
        write_under_wrong_clocks(today(), release);
        sync_under_a_future_clock(release);
    }
}
