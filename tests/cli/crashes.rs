//! `kill -9`.

use std::time::{Duration, Instant};

use crate::support::Device;

#[test]
fn a_reported_write_survives_and_no_import_is_half_there() {
    let device = Device::new();
    let rows: String = (0..1500).map(|number| format!("{number},{number}\n")).collect();
    device.file("rows.csv", format!("key,n\n{rows}"));
    let import = |round: usize| {
        device
            .command(&["import", "rows.csv", "--key", "key", "--prefix", &format!("{round}/")])
            .spawn()
            .unwrap()
    };
    let started = Instant::now();
    assert!(import(0).wait().unwrap().success());
    let usual = started.elapsed().as_micros() as u64;

    let (mut random, mut reported) = (fastrand::Rng::with_seed(1), vec![0]);
    for round in 1..25 {
        let mut child = import(round);
        std::thread::sleep(Duration::from_micros(random.u64(..usual * 3 / 2)));
        child.kill().unwrap();
        reported.extend(child.wait().unwrap().success().then_some(round));
    }
    for round in 0..25 {
        let count =
            device.run(&["export", "--prefix", &format!("{round}/"), "--format", "json"]).lines().count();
        assert!(
            count == 1500 || (count == 0 && !reported.contains(&round)),
            "round {round} has {count} rows"
        );
    }
    device.run(&["check"]);
}

#[test]
fn what_a_killed_server_acknowledged_is_there() {
    let server = Device::new();
    let client = server.member("writer");
    for round in 0..5 {
        client.run(&["set", "e", "a", &round.to_string()]);
        assert_eq!(client.sync(&server)["commits_sent"], 1);
        assert_eq!(server.run(&["get", "e", "a"]), format!("{round}\n"));
    }
    server.run(&["check"]);
}
