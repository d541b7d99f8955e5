//! Replicas that today's `pomo`, or a release, has written under a wrong clock.

use std::path::Path;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value as Json, json};

use crate::released::{RELEASED, output_of, today};
use crate::support::Device;

const RIGHT: &str = "+0";
const FUTURE: &str = "@2100-01-01 00:00:00";

/// Runs `program` with its clock at `time`, in the spelling of libfaketime.
fn run_at(time: &str, program: &Path, device: &Device, arguments: &[&str]) {
    let mut command = Command::new(program);
    command.args(arguments).env_remove("POMO_DB");
    crate::faketime::preload(&mut command).env("FAKETIME", time);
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
    for wrong in [FUTURE, "+1h", "@1970-01-02 00:00:00", "-1y"] {
        let device = Device::blank();
        let run = |time, arguments: &[&str]| run_at(time, program, &device, arguments);
        let set = |time, value| {
            run(time, &["set", "e", "a", value]);
            now()
        };
        run(RIGHT, &["init"]);
        let before = set(RIGHT, "1");
        // A wrong time in one space reaches the others too.
        run(wrong, &["space", "create", "other"]);
        let between = set(RIGHT, "2");
        set(wrong, "3");
        let during = set(wrong, "4");
        assert_eq!(value_as_of(&device, &during), 4, "{program:?} {wrong}");
        let after = [set(RIGHT, "5"), set(RIGHT, "6")];

        let times = [&before, &between, &after[0], &after[1]];
        let seen = times.map(|time| value_as_of(&device, time));
        assert_eq!(seen, [1, 2, 5, 6].map(|n| json!(n)), "{program:?} {wrong}");
        run_at(RIGHT, checker, &device, &["check"]);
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
    let before = fetch(RIGHT, "1");
    fetch(FUTURE, "2");
    assert_eq!(last_success(), None);
    let times = [before, fetch(RIGHT, "3"), fetch(RIGHT, "4")];
    let seen = times.map(|time| value_as_of(&device, &time));
    assert_eq!(seen, [1, 3, 4].map(|n| json!(n)), "{program:?}");
    assert!(last_success().is_some());
}

#[test]
#[ignore = "needs faketime"]
fn a_wrong_clock_spoils_neither_the_past_nor_the_status() {
    write_under_wrong_clocks(today(), today());
    sync_under_a_future_clock(today());
}

#[test]
#[ignore = "needs git history, and faketime"]
fn what_a_release_wrote_under_one_is_read_rightly_and_it_can_check_ours() {
    for release in RELEASED.iter() {
        write_under_wrong_clocks(release, today());
        write_under_wrong_clocks(today(), release);
        sync_under_a_future_clock(release);
    }
}
