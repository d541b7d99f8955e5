//! Disks that fail, lose power and fill up, and files that have been damaged.

use std::fs;

use pomodb::{Options, Replica, Result};

use crate::disk::Disk;
use crate::support::{ask, seeds, uri};

const STEPS: i64 = 14;
const ROWS: i64 = 12;

fn open(disk: &Disk) -> Replica {
    Options::new()
        .device_key(&[1; 32])
        .cache_bytes(0)
        .open_backend(disk.clone())
        .unwrap()
}

/// Each step gives every row the step's number. With so small a cache, most also merge indexes.
fn step(replica: &Replica, number: i64) -> Result<()> {
    replica.space("main")?.transact(|tx| {
        for row in 0..ROWS {
            tx.set(format!("row/{row}"), "step", number)?;
            tx.set(
                format!("row/{row}"),
                number,
                format!("{:0200}", row * number),
            )?;
            if row == ROWS / 2 {
                tx.split()?;
            }
        }
        Ok(())
    })
}

/// An error is right only if the disk has failed, and it says so.
#[track_caller]
fn assert_blames(disk: &Disk, error: &pomodb::Error) {
    let has_failed = disk.platter().has_failed;
    assert!(has_failed && error.is("error://store/io"), "{error}");
}

/// Takes the last three steps, with a compaction before the third, until one fails.
fn last_steps(replica: &Replica, reported: &mut i64) -> Result<()> {
    for number in STEPS - 2..=STEPS {
        if number == STEPS {
            replica.compact()?;
        }
        step(replica, number)?;
        *reported = number;
    }
    Ok(())
}

/// Returns the last step that was reported as stored.
fn work(disk: &Disk, arm: impl FnOnce(&Disk)) -> i64 {
    let replica = open(disk);
    let mut reported = STEPS - 3;
    arm(disk);
    if let Err(error) = last_steps(&replica, &mut reported) {
        assert_blames(disk, &error);
    }
    if let Err(error) = replica.close() {
        assert_blames(disk, &error);
    }
    reported
}

fn prepared() -> Disk {
    let disk = Disk::default();
    let replica = open(&disk);
    replica.create_space("main").unwrap();
    for number in 1..=STEPS - 3 {
        step(&replica, number).unwrap();
    }
    replica.close().unwrap();
    disk
}

#[track_caller]
fn assert_whole(disk: &Disk, reported: i64, context: &str) {
    let replica = open(disk);
    let space = replica.space("main").unwrap();
    let found = ask(&space, "?- _{step: S}, N := count : _{step: S}.");
    assert!(
        [reported, reported + 1]
            .map(|step| format!("{step} {ROWS}"))
            .contains(&found),
        "{context}: {found} after {reported}"
    );
    space.check(|_| {}).expect(context);
    step(&replica, 100).expect(context);
}

fn fail_at_every(stride: usize) {
    let start = prepared();
    let copy = || start.after_crash(|| true);
    let whole = copy();
    let mut first = 0;
    assert_eq!(
        work(&whole, |disk| first = disk.platter().operations),
        STEPS
    );
    let operations = whole.platter().operations - first;
    assert!(operations > 100, "{operations}");
    for point in (0..operations).step_by(stride) {
        let disk = copy();
        let mut random = fastrand::Rng::with_seed(point);
        let reported = work(&disk, |disk| disk.fail_after(point));
        assert_whole(
            &disk.after_crash(|| false),
            reported,
            &format!("dropped at {point}"),
        );
        assert_whole(
            &disk.after_crash(|| random.bool()),
            reported,
            &format!("torn at {point}"),
        );
        // One operation fails, and the process carries on.
        let disk = copy();
        let reported = work(&disk, |disk| disk.platter().fails_at = Some(first + point));
        assert_whole(
            &disk.after_crash(|| true),
            reported,
            &format!("failed at {point}"),
        );
    }
}

#[test]
fn a_disk_that_fails_in_a_commit_a_merge_or_a_compaction_loses_nothing_reported() {
    fail_at_every(23);
}

#[test]
#[ignore = "takes minutes"]
fn the_same_holds_at_every_single_operation() {
    fail_at_every(1);
}

#[test]
fn threads_that_share_a_write_to_disk_share_its_failure() {
    let start = prepared();
    for point in (0..400).step_by(37).chain([u64::from(u32::MAX)]) {
        let disk = start.after_crash(|| true);
        let replica = Options::new()
            .device_key(&[1; 32])
            .open_backend(disk.clone())
            .unwrap();
        let space = replica.space("main").unwrap();
        disk.fail_after(point);
        // Each write reads the one before it, so it must build on commits that are not yet durable.
        let next = || {
            space.transact(|tx| {
                let turn = tx
                    .get("queue", "turn")?
                    .and_then(|turn| turn.as_i64())
                    .unwrap_or(0)
                    + 1;
                tx.set("queue", "turn", turn)?;
                Ok(turn)
            })
        };
        let write_until_failure = || {
            let mut turns = Vec::new();
            for _ in 0..10 {
                match next() {
                    Ok(turn) => turns.push(turn),
                    Err(error) => {
                        assert_blames(&disk, &error);
                        break;
                    }
                }
            }
            turns
        };
        let mut reported: Vec<i64> = std::thread::scope(|scope| {
            let writers = [(); 6].map(|()| scope.spawn(write_until_failure));
            writers
                .into_iter()
                .flat_map(|writer| writer.join().unwrap())
                .collect()
        });
        reported.sort_unstable();
        assert!(
            reported.iter().copied().eq(1..=reported.len() as i64),
            "at {point}: {reported:?}"
        );
        assert_eq!(reported.len() < 60, disk.platter().has_failed, "at {point}");

        let reopened = open(&disk.after_crash(|| false)).space("main").unwrap();
        let kept = reopened
            .get("queue", "turn")
            .unwrap()
            .and_then(|turn| turn.as_i64())
            .unwrap_or(0);
        assert!(
            kept >= reported.len() as i64,
            "at {point}: {kept} of {reported:?}"
        );
        reopened.check(|_| {}).unwrap();
    }
}

#[test]
fn a_full_disk_refuses_a_write_whole_and_works_again_with_room() {
    let start = prepared();
    for room in [0, 100_000, 1_000_000] {
        let disk = start.after_crash(|| true);
        let replica = open(&disk);
        let length = redb::StorageBackend::len(&disk).unwrap() as usize;
        disk.platter().capacity = Some(length + room);
        let (refused, error) = (STEPS - 2..)
            .find_map(|number| Some((number, step(&replica, number).err()?)))
            .unwrap();
        assert_blames(&disk, &error);
        assert_eq!(uri(replica.compact()), "error://store/io");
        drop(replica);
        assert_whole(
            &disk.after_crash(|| true),
            refused - 1,
            &format!("room for {room}"),
        );
    }
}

fn on_disk() -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    let replica = Options::new()
        .cache_bytes(0)
        .open(directory.path())
        .unwrap();
    replica.create_space("main").unwrap();
    for number in 1..=STEPS {
        step(&replica, number).unwrap();
    }
    replica.compact().unwrap();
    directory
}

#[test]
fn a_damaged_file_gives_the_right_answer_or_an_error_and_repair_keeps_what_is_sound() {
    let directory = on_disk();
    let file = directory.path().join("replica.redb");
    let options = || Options::new().create(false);
    let sound = fs::read(&file).unwrap();
    let read = |options: Options| {
        options
            .open(directory.path())?
            .space("main")?
            .query("?- fact(entity: E, attribute: A, value: V).")
    };
    let expected = format!("{:?}", read(options()).unwrap());
    // How many repairs lost nothing, lost something, and failed.
    let mut outcomes = [0; 3];
    for seed in seeds(80) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bytes = sound.clone();
        let at = std::iter::repeat_with(|| random.usize(4096..bytes.len()))
            .find(|at| bytes[*at] != 0)
            .unwrap();
        match seed % 2 {
            0 => bytes[at] ^= 1 << random.u8(..8),
            _ => bytes[at / 4096 * 4096..][..4096].fill(0),
        }
        fs::write(&file, &bytes).unwrap();
        let damage = match read(options().verify(true)) {
            // The damage is where nothing reads.
            Ok(rows) => {
                assert_eq!(format!("{rows:?}"), expected);
                continue;
            }
            Err(damage) => damage,
        };
        assert!(
            damage.is("error://store/corrupt") && fs::read(&file).unwrap() == bytes,
            "seed {seed}: {damage}"
        );
        match read(options()) {
            Ok(rows) => assert!(format!("{rows:?}") == expected, "seed {seed}"),
            Err(error) => assert!(error.is("error://store"), "seed {seed}: {error}"),
        }

        fs::write(&file, &bytes).unwrap();
        match options().repair(directory.path()) {
            Ok(repair) if repair.lost == 0 => {
                assert_eq!(
                    format!("{:?}", read(options().verify(true)).unwrap()),
                    expected,
                    "seed {seed}"
                );
                if let Err(error) = fs::remove_file(file.with_extension("redb.damaged")) {
                    assert_eq!(error.kind(), std::io::ErrorKind::NotFound);
                }
                outcomes[0] += 1;
            }
            Ok(repair) => {
                assert!(repair.kept <= 2 * STEPS as u64);
                assert_eq!(
                    fs::read(file.with_extension("redb.damaged")).unwrap(),
                    bytes
                );
                fs::remove_file(file.with_extension("redb.damaged")).unwrap();
                let repaired = options().verify(true).open(directory.path()).unwrap();
                for space in repaired.spaces().unwrap() {
                    space.check(|_| {}).unwrap();
                }
                outcomes[1] += 1;
            }
            Err(error) => {
                assert!(
                    error.is("error://store") && fs::read(&file).unwrap() == bytes,
                    "seed {seed}: {error}"
                );
                outcomes[2] += 1;
            }
        }
    }
    assert!(
        outcomes[0] > 20 && outcomes[1] > 0 && outcomes[2] < 8,
        "{outcomes:?}"
    );
}

#[test]
fn a_truncated_or_foreign_file_is_named_as_such_and_left_as_it_is() {
    let directory = on_disk();
    let file = directory.path().join("replica.redb");
    let other = directory.path().join("other.redb");
    let sound = fs::read(&file).unwrap();
    drop(redb::Database::create(&other).unwrap());
    let cuts = [
        0,
        5,
        100,
        4096,
        sound.len() / 2,
        sound.len() - 4096,
        sound.len() - 1,
    ]
    .map(|length| sound[..length].to_vec());
    for bytes in cuts
        .into_iter()
        .chain([fs::read(&other).unwrap(), b"SQLite format 3\0".repeat(999)])
    {
        fs::write(&file, &bytes).unwrap();
        let assert_refused = |error: pomodb::Error| {
            let is_named = error.is("error://store/corrupt") || error.is("error://store/format");
            assert!(
                is_named && fs::read(&file).unwrap() == bytes,
                "{}: {error}",
                bytes.len()
            );
        };
        assert_refused(Replica::open(directory.path()).unwrap_err());
        match Options::new().repair(directory.path()) {
            // The cut took nothing from the log.
            Ok(repair) => assert_eq!((repair.kept, repair.lost), (2 * STEPS as u64 + 1, 0)),
            Err(error) => assert_refused(error),
        }
    }
}

#[test]
fn compaction_gives_back_a_dropped_space_and_waits_for_no_subscription() {
    let directory = on_disk();
    let replica = Replica::open(directory.path()).unwrap();
    let before = replica.file_bytes().unwrap();
    let junk = replica.create_space("junk").unwrap();
    junk.transact(|tx| {
        tx.set(
            "e",
            "a",
            std::iter::repeat_with(|| fastrand::u8(..))
                .take(3 << 20)
                .collect::<Vec<u8>>(),
        )
    })
    .unwrap();
    let mut watch = replica
        .space("main")
        .unwrap()
        .watch("?- _{step: S}.")
        .unwrap();
    watch.try_next().unwrap();
    replica.drop_space("junk").unwrap();
    replica.compact().unwrap();
    assert!(replica.file_bytes().unwrap() < before + 100_000);
    step(&replica, 77).unwrap();
    assert_eq!(
        crate::support::show(&watch.try_next().unwrap().unwrap().added),
        "77"
    );
}
