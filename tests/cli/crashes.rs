//! `kill -9`.

use std::process::Child;
use std::time::{Duration, Instant};

use crate::support::Device;

/// Whether a command reported success. If it did not, that must be because it was killed.
fn has_succeeded(command: Child) -> bool {
    let output = command.wait_with_output().unwrap();
    assert!(matches!(output.status.code(), Some(0) | None), "{output:?}");
    output.status.success()
}

#[test]
fn a_reported_write_survives_and_no_import_is_half_there() {
    let device = Device::new();
    let rows: String = (0..1500)
        .map(|number| format!("{number},{number}\n"))
        .collect();
    device.file("rows.csv", format!("key,n\n{rows}"));
    let import = |round: usize| {
        device
            .command(&[
                "import",
                "rows.csv",
                "--key",
                "key",
                "--prefix",
                &format!("{round}/"),
            ])
            .spawn()
            .unwrap()
    };
    let started = Instant::now();
    assert!(import(0).wait().unwrap().success());
    let usual = started.elapsed().as_micros() as u64;

    let mut random = fastrand::Rng::with_seed(1);
    let mut reported = vec![0];
    for round in 1..25 {
        let mut child = import(round);
        std::thread::sleep(Duration::from_micros(random.u64(..usual * 3 / 2)));
        child.kill().unwrap();
        if has_succeeded(child) {
            reported.push(round);
        }
    }
    for round in 0..25 {
        let count = device
            .run(&[
                "export",
                "--prefix",
                &format!("{round}/"),
                "--format",
                "json",
            ])
            .lines()
            .count();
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

/// Each round kills a writer, and one of two daemons in turn, at a random moment.
fn kill_during_writes_and_syncs(rounds: u64) {
    let a = Device::new();
    let b = a.member("writer");
    a.write_noise(10, 1_000_000);
    b.sync(&a);
    let mut random = fastrand::Rng::with_seed(rounds);
    let mut reported = Vec::new();
    let commits = |device: &Device| device.json(&["stats"])[0]["commits"].as_u64().unwrap();
    let mut rounds_with_status = 0;
    for round in 0..rounds {
        let (victim, survivor) = if round % 2 == 0 { (&a, &b) } else { (&b, &a) };
        let server = survivor.serve();
        let daemon = victim.serve_with(&["--listen", "127.0.0.1:0", "--peer", &server.address]);
        let writers = (0..6).map(|number| {
            let entity = format!("{round}/{number}");
            let device = [victim, survivor][number % 2];
            (
                device.command(&["set", &entity, "n", "1"]).spawn().unwrap(),
                entity,
            )
        });
        let mut writers: Vec<_> = writers.collect();
        std::thread::sleep(Duration::from_micros(random.u64(..80_000)));
        drop(daemon);
        for (writer, _) in writers.iter_mut().step_by(2) {
            writer.kill().unwrap();
        }
        for (writer, entity) in writers {
            if has_succeeded(writer) {
                reported.push(entity);
            }
        }

        // Linux counts the bytes that a shell's children have read.
        let script = "\"$0\" peer remove \"$1\" && grep rchar /proc/$$/io";
        let mut opening = std::process::Command::new("sh");
        opening
            .args(["-c", script, env!("CARGO_BIN_EXE_pomo"), &server.address])
            .current_dir(victim.path());
        let read =
            String::from_utf8(opening.env_remove("POMO_DB").output().unwrap().stdout).unwrap();
        assert!(
            read.trim_start_matches("rchar:")
                .trim()
                .parse::<u64>()
                .unwrap()
                < 3_000_000,
            "round {round}: {read}"
        );
        let before = commits(survivor);
        let behind = survivor
            .json(&["status"])
            .iter()
            .find_map(|row| row["commits_behind"].as_u64());
        // There is none if the victim has never got through to this survivor.
        if let Some(behind) = behind {
            assert!(commits(victim) >= before - behind, "round {round}");
            rounds_with_status += 1;
        }
    }
    assert!(rounds_with_status > 0);
    // Half of the writers are not killed.
    assert!(reported.len() as u64 >= 3 * rounds);
    b.sync(&a);
    for device in [&a, &b] {
        let stored = device.run(&["query", "?- E{n: 1}.", "--format", "csv"]);
        assert!(
            reported
                .iter()
                .all(|entity| stored.lines().any(|line| line == entity))
        );
        device.run(&["check"]);
    }
}

#[test]
fn kills_during_writes_and_syncs_lose_nothing_and_the_next_open_scans_nothing() {
    kill_during_writes_and_syncs(6);
}

#[test]
#[ignore = "takes minutes"]
fn the_same_holds_for_two_hundred_rounds() {
    kill_during_writes_and_syncs(200);
}
