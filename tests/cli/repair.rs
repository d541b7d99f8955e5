//! `check --repair`: its exit status and messages, syncing afterwards, and who owns the files.

use std::fs;

use crate::support::Device;

const PAGE_BYTES: usize = 4096;

/// Commits that each set an entity, add to a counter, and type into a text.
fn write(device: &Device, steps: std::ops::Range<u32>) {
    let commit = |step| {
        format!(
            r#"{{"op":"set","entity":"e/{step}","attribute":"v","value":{step}}}
            {{"op":"incr","entity":"all","attribute":"n","value":1}}
            {{"op":"commit"}}
            "#
        )
    };
    device.pipe(&["apply", "-"], &steps.map(commit).collect::<String>());
    device.run(&["splice", "all", "text", "0", "0", "typed "]);
}

/// Zeroes the page of the log that holds the middle one of the space's commits.
fn lose_a_page(device: &Device) {
    device.run(&["compact"]);
    device.run(&["bundle", "create", "bundle"]);
    let bundle = fs::read(device.path().join("bundle")).unwrap();
    let file = device.path().join(".pomo/replica.redb");
    let mut bytes = fs::read(&file).unwrap();
    let mut pieces = bundle[bundle.len() / 2..].chunks(120);
    let at = pieces.find_map(|piece| bytes.windows(piece.len()).position(|found| found == piece));
    bytes[at.unwrap() / PAGE_BYTES * PAGE_BYTES..][..PAGE_BYTES].fill(0);
    fs::write(file, bytes).unwrap();
}

/// Standard error of a repair that is made, and loses something.
#[track_caller]
fn repair_with_loss(device: &Device, flags: &[&str]) -> String {
    let output = device.output(&[&["check", "--repair"], flags].concat(), "");
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{error}");
    assert!(
        error.contains("has been rebuilt") && !error.contains("--repair"),
        "{error}"
    );
    device.run(&["check"]);
    error
}

#[test]
fn lost_commits_fail_the_command_though_their_facts_are_kept_and_a_member_brings_them_back() {
    let device = Device::new();
    write(&device, 0..60);
    let member = device.member("writer");
    write(&member, 60..63);
    device.sync(&member);
    let expected = device.run(&["export"]);
    lose_a_page(&device);

    let error = repair_with_loss(&device, &[]);
    assert!(error.contains("keeps all the facts") && error.contains("replica.redb.damaged"));
    assert_eq!(device.run(&["export"]), expected);
    device.sync(&member);
    assert_eq!(
        device.heads().lines().count(),
        member.heads().lines().count()
    );
    assert_eq!(device.run(&["export"]), expected);
    assert_eq!(member.run(&["export"]), expected);
}

#[test]
fn a_reader_that_would_be_poorer_is_repaired_only_when_asked_and_then_syncs() {
    let founder = Device::new();
    write(&founder, 0..60);
    let reader = founder.member("reader");
    let expected = reader.run(&["export"]);
    lose_a_page(&reader);

    let refusal = reader.fail(&["check", "--repair"]);
    assert!(
        refusal.contains("--accept-loss") && !refusal.contains("--repair"),
        "{refusal}"
    );
    assert_eq!(reader.run(&["export"]), expected);
    repair_with_loss(&reader, &["--accept-loss"]);
    assert_eq!(
        reader.run(&["export", "--space", "main-salvaged"]),
        expected
    );
    reader.sync(&founder);
    assert_eq!(reader.run(&["export"]), expected);
}

#[test]
fn a_lost_header_is_mended_and_a_foreign_file_left_alone() {
    let device = Device::new();
    write(&device, 0..3);
    let expected = device.run(&["export"]);
    let file = device.path().join(".pomo/replica.redb");
    let mut bytes = fs::read(&file).unwrap();
    bytes[..PAGE_BYTES].fill(0);
    fs::write(&file, bytes).unwrap();
    assert!(
        device
            .notes(&["check", "--repair"])
            .contains("all its 5 commits")
    );
    assert_eq!(device.run(&["export"]), expected);

    fs::write(&file, "some text").unwrap();
    let refusal = device.fail(&["check", "--repair", "--accept-loss"]);
    assert!(refusal.starts_with("error://store/format"), "{refusal}");
    assert_eq!(fs::read(&file).unwrap(), b"some text");
}

#[test]
#[cfg(unix)]
fn what_root_makes_in_a_services_directory_belongs_to_the_service() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
    let device = Device::blank();
    let directory = device.path().join(".pomo");
    fs::create_dir(&directory).unwrap();
    // Only root can do this. For anybody else, the backup's mode is still tested.
    for path in [device.path(), &directory] {
        let _ = chown(path, Some(4242), Some(4343));
    }
    let service = directory.metadata().unwrap().uid();

    device.run(&["init"]);
    let backup = device.path().join("backup");
    device.run(&["bundle", "create", "backup"]);
    fs::set_permissions(&backup, fs::Permissions::from_mode(0o640)).unwrap();
    device.run(&["bundle", "create", "backup"]);
    let backup = backup.metadata().unwrap();
    assert_eq!((backup.uid(), backup.mode() & 0o777), (service, 0o640));

    let foreign = device.path().join("foreign");
    fs::create_dir(&foreign).unwrap();
    let runner = foreign.metadata().unwrap().uid();
    let _ = chown(&foreign, Some(5252), None);
    device.run(&["export", "--car", "foreign/facts"]);
    assert_eq!(foreign.join("facts").metadata().unwrap().uid(), runner);

    let _daemon = device.serve();
    device.run(&["status"]);
    for name in ["device.key", "replica.redb", "serve.lock", "api.sock"] {
        let file = crate::support::eventually(|| directory.join(name).metadata().ok());
        assert_eq!(file.uid(), service, "{name}");
    }
}

#[test]
fn whichever_page_is_lost_a_replica_that_passes_the_check_takes_writes() {
    let device = Device::new();
    write(&device, 0..5);
    device.run(&["peer", "add", "127.0.0.1:1"]);
    write(&device, 5..10);
    let sound = fs::read(device.path().join(".pomo/replica.redb")).unwrap();
    let pages = sound.chunks(PAGE_BYTES).enumerate();
    for (page, _) in pages.filter(|(_, bytes)| bytes.iter().any(|byte| *byte != 0)) {
        let mut damaged = sound.clone();
        damaged[page * PAGE_BYTES..][..PAGE_BYTES].fill(0);
        device.file(".pomo/replica.redb", damaged);
        let checked = device.output(&["check"], "");
        if checked.status.success() {
            device.run(&["set", "e", "a", "1"]);
        } else {
            let error = String::from_utf8(checked.stderr).unwrap();
            assert!(error.contains("--repair"), "page {page}: {error}");
        }
    }
}
