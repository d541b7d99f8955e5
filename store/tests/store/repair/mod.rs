//! Repairing replicas whose files are damaged. This file has what the tests of that share.

mod files;
mod lost_commits;
mod members;
mod sweep;

use std::fs;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use pomodb::{Options, Repair, Replica, Result, Role, Space};

use crate::support::{ask, blocks, copy};

const PAGE_BYTES: usize = 4096;

/// The directory of a replica, with a clock that all devices of a test share.
struct Home {
    directory: tempfile::TempDir,
    clock: Arc<AtomicI64>,
}

impl Home {
    fn new() -> Home {
        Home {
            directory: tempfile::tempdir().unwrap(),
            clock: Arc::new(AtomicI64::new(1 << 50)),
        }
    }

    fn with_clock(&self, options: Options) -> Options {
        let clock = self.clock.clone();
        options.clock(move || clock.fetch_add(1, Ordering::Relaxed))
    }

    fn options(&self) -> Options {
        self.with_clock(Options::new().device_key(&[1; 32]))
    }

    fn open(&self) -> Replica {
        self.options().open(self.directory.path()).unwrap()
    }

    /// Another device, in memory.
    fn peer(&self, number: u8) -> Replica {
        let options = Options::new().device_key(&[number + 1; 32]);
        self.with_clock(options).in_memory().unwrap()
    }

    fn file(&self) -> PathBuf {
        self.directory.path().join("replica.redb")
    }

    fn bytes(&self) -> Vec<u8> {
        fs::read(self.file()).unwrap()
    }

    fn write(&self, bytes: &[u8]) {
        fs::write(self.file(), bytes).unwrap();
    }

    fn file_names(&self) -> Vec<String> {
        let files = fs::read_dir(self.directory.path()).unwrap();
        let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<String> = names.collect();
        names.sort();
        names
    }

    /// Changes every copy of a commit's block that the file has.
    fn damage(&self, block: &[u8], change: impl Fn(&mut [u8])) {
        let mut bytes = self.bytes();
        for place in places_of(&bytes, block) {
            change(&mut bytes[place]);
        }
        self.write(&bytes);
    }

    fn destroy(&self, block: &[u8]) {
        self.damage(block, |block| block.fill(0));
    }

    /// What the repair found, and its sentences on what is lost.
    fn repair(&self, accept_loss: bool) -> Result<(Repair, String)> {
        let mut losses = String::new();
        let options = self.options().accept_loss(accept_loss);
        let on_loss = |loss: &str| losses += &format!("{loss}\n");
        let repair = options.repair_with(self.directory.path(), on_loss)?;
        Ok((repair, losses))
    }

    /// The message of a repair that must refuse, and change nothing.
    #[track_caller]
    fn refusal(&self) -> String {
        let before = (self.bytes(), self.file_names());
        let error = self.repair(false).unwrap_err();
        assert!(error.is("error://store/corrupt"), "{error}");
        assert!(!error.message().contains("--repair"), "{error}");
        assert!(before == (self.bytes(), self.file_names()));
        error.message().to_owned()
    }

    /// The replica, which must pass every check.
    #[track_caller]
    fn checked(&self) -> Replica {
        let options = self.options().create(false).verify(true);
        let replica = options.open(self.directory.path()).unwrap();
        for space in replica.spaces().unwrap() {
            space.check(|_| {}).unwrap();
        }
        replica
    }
}

#[track_caller]
fn places_of(bytes: &[u8], wanted: &[u8]) -> Vec<Range<usize>> {
    let starts = (0..bytes.len()).filter(|start| bytes[*start] == wanted[0]);
    let starts = starts.filter(|start| bytes[*start..].starts_with(wanted));
    let places: Vec<_> = starts.map(|start| start..start + wanted.len()).collect();
    assert!(!places.is_empty());
    places
}

/// Compacts and closes, so that the file has one copy of each commit. Returns those of `space`.
fn put_away(replica: Replica, space: &Space) -> Vec<Vec<u8>> {
    let blocks = blocks(space);
    replica.compact().unwrap();
    replica.close().unwrap();
    blocks
}

fn admit(space: &Space, peer: &Replica, role: Role) -> Space {
    space.grant(peer.device(), role).unwrap();
    copy(space, peer).unwrap()
}

/// One commit that edits every data type, and overwrites and removes some of what earlier ones did.
fn edit(space: &Space, step: i64) {
    space
        .transact(|tx| {
            tx.set(format!("item/{step}"), "step", step)?;
            tx.set("shared", "register", step)?;
            tx.increment("shared", "counter", step + 1)?;
            tx.splice("shared", "text", 0, 0, &format!("<{step}>"))?;
            tx.splice("shared", "text", 1, 1, "·")?;
            tx.add("shared", "set", step)?;
            tx.insert_item("shared", "list", 0, step)?;
            tx.move_node(format!("node/{}", step % 4), "root")?;
            if step % 3 == 2 {
                tx.remove("shared", "set", step - 1)?;
                tx.delete(format!("item/{}", step - 2))?;
            }
            Ok(())
        })
        .unwrap();
}

/// All that a space reads as.
fn facts(space: &Space) -> String {
    let snapshot = space.snapshot().unwrap();
    let entities: Vec<_> = snapshot.entities("").unwrap().map(Result::unwrap).collect();
    let current = ask(space, "?- current(entity: E, attribute: A, value: V).");
    let tree = ask(space, "?- child(parent: P, node: N).");
    format!("{entities:?}\n{current}\n{tree}")
}

/// The facts and the members of every space.
fn contents(replica: &Replica) -> Vec<(String, String, String)> {
    let describe = |space: Space| {
        let members = space.snapshot().unwrap().members().unwrap();
        let roles = members.iter().map(|member| (member.device, member.role));
        let roles: Vec<_> = roles.collect();
        (space.name().to_owned(), facts(&space), format!("{roles:?}"))
    };
    replica
        .spaces()
        .unwrap()
        .into_iter()
        .map(describe)
        .collect()
}

/// Syncs both ways. Then both must have the same commits, and read as `expected`.
#[track_caller]
fn assert_converges(replica: &Replica, peer: &Replica, expected: &str) {
    let ours = copy(&peer.space("main").unwrap(), replica).unwrap();
    let theirs = copy(&ours, peer).unwrap();
    copy(&theirs, replica).unwrap();
    let heads = |space: &Space| space.snapshot().unwrap().heads().unwrap().len();
    assert_eq!(heads(&ours), heads(&theirs));
    for space in [ours, theirs] {
        assert_eq!(facts(&space), expected);
        space.check(|_| {}).unwrap();
    }
}
