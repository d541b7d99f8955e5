//! Replicas on disk.

use std::fs;
use std::path::Path;
use std::time::Duration;

use pomodb::{Options, Replica};
use redb::{ReadableTable, TableDefinition};

use crate::support::{ask, set};

fn small(directory: &Path) -> Replica {
    Options::new().cache_bytes(0).open(directory).unwrap()
}

/// Changes the file of a closed replica behind its back.
fn tamper(directory: &Path, change: impl FnOnce(&redb::WriteTransaction)) {
    let database = redb::Database::open(directory.join("replica.redb")).unwrap();
    let transaction = database.begin_write().unwrap();
    change(&transaction);
    transaction.commit().unwrap();
}

#[test]
fn the_files_of_an_open_replica_hold_every_commit() {
    let original = tempfile::tempdir().unwrap();
    let space = small(original.path()).create_space("main").unwrap();
    for number in 1..=60 {
        space
            .transact(|tx| {
                tx.set(format!("e{number}"), "n", number)
                    .and(tx.set("last", "seen", number))
            })
            .unwrap();
        if number % 6 == 0 {
            let crashed = tempfile::tempdir().unwrap();
            for name in ["replica.redb", "device.key"] {
                fs::copy(original.path().join(name), crashed.path().join(name)).unwrap();
            }
            let reopened = small(crashed.path()).space("main").unwrap();
            assert_eq!(
                ask(&reopened, "?- N := count : _{n: _}, _{seen: Last}."),
                format!("{number} {number}")
            );
            assert_eq!(
                reopened.snapshot().unwrap().epoch(),
                space.snapshot().unwrap().epoch()
            );
            reopened.check(|_| {}).unwrap();
        }
    }
}

#[test]
fn a_clean_close_leaves_nothing_to_replay() {
    let directory = tempfile::tempdir().unwrap();
    set(
        &small(directory.path()).create_space("main").unwrap(),
        "e",
        "a",
        1,
    );
    // An open that read the log would now fail.
    tamper(directory.path(), |transaction| {
        transaction
            .open_table(TableDefinition::<&[u8], &[u8]>::new("pomo/log"))
            .unwrap()
            .insert(&1_u128.to_be_bytes()[..], &b"x"[..])
            .unwrap();
    });
    let space = small(directory.path()).space("main").unwrap();
    assert_eq!(space.get("e", "a").unwrap(), Some(1.into()));
    assert!(space.check(|_| {}).unwrap_err().is("error://store/corrupt"));
}

#[test]
fn check_finds_a_changed_index_entry() {
    let directory = tempfile::tempdir().unwrap();
    set(
        &small(directory.path()).create_space("main").unwrap(),
        "e",
        "a",
        "needle",
    );
    tamper(directory.path(), |transaction| {
        let mut blocks = transaction
            .open_table(TableDefinition::<&[u8], &[u8]>::new("pomo/blocks"))
            .unwrap();
        let rows = blocks
            .iter()
            .unwrap()
            .map(Result::unwrap)
            .map(|(key, block)| (key.value().to_vec(), block.value().to_vec()));
        let needle = |block: &[u8]| block.windows(6).position(|window| window == b"needle");
        let (key, mut block) = rows
            .into_iter()
            .find(|(_, block)| needle(block).is_some())
            .unwrap();
        let position = needle(&block).unwrap();
        block[position] = b'N';
        // With a checksum to fit, as a fault of our own would leave it.
        let (content, checksum) = block.split_last_chunk_mut().unwrap();
        *checksum = (xxhash_rust::xxh3::xxh3_64(content) as u32).to_le_bytes();
        blocks.insert(&*key, &*block).unwrap();
    });
    let error = small(directory.path())
        .space("main")
        .unwrap()
        .check(|_| {})
        .unwrap_err();
    assert!(
        error.is("error://store/corrupt") && error.message().contains("Slots"),
        "{error}"
    );
}

#[test]
fn a_split_transaction_is_all_or_nothing_however_large() {
    let directory = tempfile::tempdir().unwrap();
    let space = small(directory.path()).create_space("main").unwrap();
    for commit in [false, true] {
        let mut tx = space.transaction().unwrap();
        for number in 0..2000 {
            tx.set(format!("e{}", number % 700), "n", number).unwrap();
            if number % 100 == 0 {
                tx.split().unwrap();
            }
        }
        assert_eq!(tx.get("e0", "n").unwrap(), Some(1400.into()));
        if commit {
            assert!(tx.commit().unwrap().is_some());
        } else {
            drop(tx);
        }
        assert_eq!(
            ask(&space, "?- N := count : value()."),
            if commit { "700" } else { "0" }
        );
    }
    assert_eq!(space.snapshot().unwrap().epoch(), 2);
    space.check(|_| {}).unwrap();
}

#[test]
fn opening_says_what_is_wrong() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("replica");
    let uri = |options: Options| {
        options
            .lock_timeout(Duration::ZERO)
            .open(&path)
            .unwrap_err()
            .uri()
    };
    assert_eq!(uri(Options::new().create(false)), "error://store/not-found");
    assert!(!path.exists());

    let replica = Replica::open(&path).unwrap();
    let space = replica.create_space("main").unwrap();
    assert_eq!(uri(Options::new()), "error://store/locked");
    replica.close().unwrap();
    assert!(space.transaction().unwrap_err().is("error://store/closed"));
    assert_eq!(
        uri(Options::new().device_key(&[1; 32])),
        "error://store/device-key"
    );
    #[cfg(unix)]
    for name in ["device.key", "replica.redb"] {
        assert_eq!(
            std::os::unix::fs::MetadataExt::mode(&path.join(name).metadata().unwrap()) & 0o777,
            0o600
        );
    }

    tamper(&path, |transaction| {
        transaction
            .open_table(TableDefinition::<&[u8], &[u8]>::new("pomo/meta"))
            .unwrap()
            .insert(&b"format"[..], &[2][..])
            .unwrap();
    });
    let newer = fs::read(path.join("replica.redb")).unwrap();
    assert_eq!(uri(Options::new()), "error://store/format");
    assert!(fs::read(path.join("replica.redb")).unwrap() == newer);
    fs::write(path.join("replica.redb"), "some other file".repeat(1000)).unwrap();
    assert_eq!(uri(Options::new()), "error://store/format");
    assert_eq!(
        fs::read_to_string(path.join("replica.redb")).unwrap(),
        "some other file".repeat(1000)
    );
}

#[test]
fn a_host_can_keep_the_key() {
    let directory = tempfile::tempdir().unwrap();
    let open = || {
        Options::new()
            .device_key(&[5; 32])
            .open(directory.path())
            .unwrap()
    };
    set(&open().create_space("main").unwrap(), "e", "a", 1);
    assert!(!directory.path().join("device.key").exists());
    assert!(
        Replica::open(directory.path())
            .unwrap_err()
            .is("error://store/device-key")
    );
    set(&open().space("main").unwrap(), "e", "a", 2);
}
