//! The files of a repair: locks, owners, leftovers, and what only this replica knew.

use std::time::Duration;

use pomodb::{Sharing, replication};
use redb::{BackendError, StorageBackend};

use super::*;
use crate::support::{set, uri};

fn small() -> (Home, Vec<Vec<u8>>) {
    let home = Home::new();
    let replica = home.open();
    let space = replica.create_space("main").unwrap();
    set(&space, "e", "a", 1);
    let commits = put_away(replica, &space);
    (home, commits)
}

#[test]
fn a_replica_that_is_open_in_any_way_is_locked_and_not_damaged() {
    let (home, _) = small();
    for sharing in [Sharing::Exclusive, Sharing::ReadWrite, Sharing::ReadOnly] {
        let _open = home
            .options()
            .sharing(sharing)
            .open(&home.directory)
            .unwrap();
        let options = home.options().lock_timeout(Duration::ZERO);
        assert_eq!(uri(options.repair(&home.directory)), "error://store/locked");
    }
    assert_eq!(home.file_names(), ["replica.redb"]);
}

#[test]
fn a_disk_without_locks_cannot_be_shared_and_is_not_damaged() {
    let shared = Options::new().sharing(Sharing::ReadWrite);
    let error = shared
        .open_backend(crate::disk::Disk::default())
        .unwrap_err();
    assert!(
        error.is("error://store/io") && error.message().contains("locks"),
        "{error}"
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_lock_of_another_version_of_redb_is_a_conflict_and_not_damage() -> Result<(), BackendError> {
    use std::ops::Bound::Included;
    /// The byte that the next generation of redb's locking would hold.
    const NEXT_GENERATION: u64 = (1 << 62) + 6;
    let (home, _) = small();
    let other = redb::backends::FileBackend::new(fs::File::open(home.file())?);
    assert!(other.try_lock_shared_range(Included(NEXT_GENERATION), Included(NEXT_GENERATION))?);
    let options = home.options().lock_timeout(Duration::ZERO);
    let error = options
        .sharing(Sharing::ReadWrite)
        .open(&home.directory)
        .unwrap_err();
    assert!(error.is("error://store/locked") && error.message().contains("another version"));
    Ok(())
}

#[test]
#[cfg(unix)]
fn the_file_keeps_its_owner_group_and_mode() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
    let (home, commits) = small();
    home.destroy(&commits[1]);
    // Only root can do this. For anybody else, the mode is still tested.
    let _ = chown(home.file(), Some(4242), Some(4343));
    fs::set_permissions(home.file(), fs::Permissions::from_mode(0o660)).unwrap();
    let access = |file: PathBuf| {
        let metadata = file.metadata().unwrap();
        (metadata.uid(), metadata.gid(), metadata.mode())
    };
    let before = access(home.file());
    home.repair(false).unwrap();
    assert_eq!(access(home.file()), before);
    assert_eq!(access(home.file().with_extension("redb.damaged")), before);
}

#[test]
fn what_a_crashed_repair_has_left_is_neither_trusted_nor_in_the_way() {
    let (home, commits) = small();
    home.destroy(&commits[1]);
    for leftover in ["redb.new", "redb.scratch", "redb.damaged"] {
        fs::write(home.file().with_extension(leftover), "half").unwrap();
    }
    home.repair(false).unwrap();
    assert_eq!(
        ask(&home.checked().space("main").unwrap(), "?- _{a: A}."),
        "1"
    );
    assert_eq!(
        home.file_names(),
        [
            "replica.redb",
            "replica.redb.damaged",
            "replica.redb.damaged.2"
        ]
    );
}

#[test]
fn a_lost_label_is_found_in_the_checkpoint_and_without_that_only_the_name_is_lost() {
    for (is_closed, name) in [(true, "a rare name"), (false, "main")] {
        let home = Home::new();
        let replica = home.open();
        edit(&replica.create_space("a rare name").unwrap(), 0);
        let expected = facts(&replica.space("a rare name").unwrap());
        let crashed = home.bytes();
        replica.close().unwrap();
        let mut bytes = if is_closed { home.bytes() } else { crashed };
        for place in places_of(&bytes, b"a rare name") {
            let page = &mut bytes[place.start / PAGE_BYTES * PAGE_BYTES..][..PAGE_BYTES];
            if !page.windows(5).any(|word| word == b"heads") {
                page.fill(0);
            }
        }
        home.write(&bytes);
        assert_eq!(home.repair(false).unwrap().1.is_empty(), is_closed);
        assert_eq!(facts(&home.checked().space(name).unwrap()), expected);
    }
}

#[test]
fn a_write_that_was_given_up_does_not_come_back() {
    let home = Home::new();
    let replica = home.options().cache_bytes(0).open(&home.directory).unwrap();
    let space = replica.create_space("main").unwrap();
    edit(&space, 0);
    let mut given_up = space.transaction().unwrap();
    for step in 0..60 {
        given_up.set("given up", step, "x".repeat(999)).unwrap();
        given_up.split().unwrap();
    }
    drop(given_up);
    let expected = contents(&replica);
    let sound = home.bytes();
    replica.close().unwrap();
    let mut repaired = 0;
    for page in 0..24 {
        let mut bytes = sound.clone();
        bytes[page * PAGE_BYTES..][..PAGE_BYTES].fill(0);
        home.write(&bytes);
        if home.repair(false).is_ok() {
            assert_eq!(contents(&home.checked()), expected, "page {page}");
            repaired += 1;
        }
    }
    assert!(repaired >= 22, "{repaired}");
}

#[test]
fn an_open_invitation_outlasts_a_repair() {
    let (home, _) = small();
    let space = home.open().space("main").unwrap();
    let id = replication::space_id(&space);
    let (_, secret) = replication::invite(&space, Role::Writer, None, Duration::MAX).unwrap();
    drop(space);
    home.repair(false).unwrap();
    replication::redeem(&home.checked(), id, &*secret, home.peer(1).device()).unwrap();
}

#[cfg(unix)]
#[test]
fn a_linked_file_is_repaired_where_it_lies() {
    let home = Home::new();
    let replica = home.open();
    let space = replica.create_space("main").unwrap();
    edit(&space, 0);
    let expected = contents(&replica);
    let commits = put_away(replica, &space);
    let larger_disk = tempfile::tempdir().unwrap();
    let target = larger_disk.path().join("data");
    fs::copy(home.file(), &target).unwrap();
    fs::remove_file(home.file()).unwrap();
    std::os::unix::fs::symlink(&target, home.file()).unwrap();
    home.destroy(&commits[1]);

    home.repair(false).unwrap();
    assert_eq!(fs::read_link(home.file()).unwrap(), target);
    assert!(larger_disk.path().join("data.damaged").exists());
    assert_eq!(contents(&home.checked()), expected);
}
